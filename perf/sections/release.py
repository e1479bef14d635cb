"""This checkout against another, such as the last release, each timed by its own `perf.task`."""

import json
import subprocess
from functools import partial
from pathlib import Path

from perf.harness.bench import IN_PROCESS, Bench
from perf.harness.figures import ratio
from perf.run import Run, median_run
from perf.task import Task

_PROGRAM = """
import json, pathlib, sys
from functools import partial
from perf.run import repeated
from perf.task import Task, warm_up
warm_up()
runs = repeated(partial(Task(pathlib.Path(sys.argv[1])).solve, float(sys.argv[2])))
print(json.dumps([vars(run) for run in runs]))
"""


def measure(bench: Bench) -> None:
    if bench.release is None:
        return
    table = bench.report.table("Against another checkout", IN_PROCESS, ("other / this",))
    for path in bench.problems:
        ours, theirs = bench.timed(Task(path)), other_run(bench, bench.release, path)
        this, other = bench.seconds(ours), bench.seconds(theirs)
        times = {"this s": this, "other s": other, "other / this": ratio(other, this)}
        table.add({"problem": path.stem, **times, "these bounds": ours.interval, "other bounds": theirs.interval})


def other_run(bench: Bench, checkout: Path, problem: Path) -> Run:
    runs = bench.runs(partial(_solve, checkout, problem, bench.limit), 6)  # it may have to compile first
    bench.record(problem.stem, "the other checkout", runs)
    return median_run(runs)


def _solve(checkout: Path, problem: Path, limit: float) -> list[Run]:
    words = [str(checkout.absolute() / ".venv/bin/python"), "-c", _PROGRAM, str(problem.absolute()), str(limit)]
    done = subprocess.run(words, cwd=checkout, capture_output=True, text=True)
    if done.returncode:
        return [Run("failed", reason=done.stderr.strip()[-300:])]
    return [Run(**entry) for entry in json.loads(done.stdout)]
