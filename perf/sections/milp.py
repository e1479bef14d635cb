"""The default method against a cutting-set MILP on HiGHS."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from gearopt.options import Options
from perf.harness.bench import IN_PROCESS, Bench
from perf.harness.figures import ratio
from perf.run import Run, median_run
from perf.task import Task


def measure(bench: Bench) -> None:
    note = (
        "HiGHS on one thread, with big-M constants from linear bounds, stable neurons dropped and one copy of the "
        "network for each moving witness. Centres and counter-examples come from NumPy searches first. Its bounds hold "
        f"to its tolerances, with no certificate. gearopt uses all cores, and one with `--workers 0`. {IN_PROCESS}"
    )
    table = bench.report.table("Against a MILP on HiGHS", note, ("HiGHS / gearopt", "HiGHS / one core"))
    ours = [[bench.timed(Task(path, Options(workers=workers))) for workers in (None, 0)] for path in bench.problems]
    for path, own, run in zip(bench.problems, ours, highs_runs(bench), strict=True):
        default, alone, theirs = map(bench.seconds, (*own, run))
        table.add(
            {
                "problem": path.stem,
                "gearopt s": default,
                "one core s": alone,
                "HiGHS s": theirs,
                "HiGHS / gearopt": ratio(theirs, default),
                "HiGHS / one core": ratio(theirs, alone),
                "HiGHS status": run.outcome,
                "HiGHS bounds": run.interval,
                "witnesses": run.statistics.get("witnesses"),
            }
        )


def highs_runs(bench: Bench) -> Iterator[Run]:
    found = bench.baselines([partial(_solve, path, bench.limit) for path in bench.problems])
    for path, runs in zip(bench.problems, found, strict=True):
        bench.record(path.stem, "HiGHS", runs)
        yield median_run(runs)


def _solve(path: Path, limit: float, seed: int) -> Run:
    from gearopt.problem.load import load_problem
    from perf.rival.cutting_set import solve

    return solve(load_problem(path), limit, seed)
