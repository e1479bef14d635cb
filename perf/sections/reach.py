"""Problems too hard to close: the gap that is left, beside HiGHS and another checkout, and where the time goes."""

import json
from math import inf

from perf.harness import command
from perf.harness.bench import Bench
from perf.harness.report import Row
from perf.run import Run
from perf.sections.milp import highs_runs
from perf.sections.release import other_run

_JOBS = {
    "lifting a bound": "lifted",
    "bounding centres": "linear",
    "proving a region": "regions",
    "searching for centres": "search",
}


def measure(bench: Bench) -> None:
    note = (
        f"One `gearopt optimize` of at most {bench.limit:g} s, then `gearopt check` on its folder. The rivals run "
        "in-process, with the same limit. The last columns are the workers' seconds by job."
    )
    table = bench.report.table("The gap that is left", note)
    for path, highs in zip(bench.problems, list(highs_runs(bench)), strict=True):
        run = (whole := bench.optimized(path)).first
        ended = command.gearopt(["check", str(whole.folder), "--json"], 10 * bench.limit + command.GRACE)
        found = json.loads(ended.output or "{}")
        if not found.get("valid"):
            bench.report.fail(f"{path.stem}: check did not accept the run: {found.get('reason') or ended.reason}")
        row: Row = {"problem": path.stem, "command s": bench.seconds(run), "bounds": run.interval, "gap": _gap(run)}
        rivals = {"HiGHS": highs} | ({"other": other_run(bench, bench.release, path)} if bench.release else {})
        for name, rival in rivals.items():
            row |= {f"{name} s": bench.seconds(rival), f"{name} gap": _gap(rival)}
        row |= {"check": "valid" if found.get("valid") else "NOT ACCEPTED", "check s": ended.seconds}
        row["lifted leaves"] = int(run.statistics.get("lifted_boxes", 0))
        table.add(row | {f"{name} s": run.statistics.get(f"seconds {job}", 0.0) for job, name in _JOBS.items()})


def _gap(run: Run) -> float:
    return inf if run.lower is None or run.upper is None else run.upper - run.lower
