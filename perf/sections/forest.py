"""A random forest, closed to a share of its range."""

from perf import command
from perf.apart import apart
from perf.bench import Bench
from perf.generated import problem_path

INPUTS, TREES, DEPTH, SHARE, LIMIT = 6, 100, 8, 0.005, 60.0


def measure(bench: Bench) -> None:
    path, limit = problem_path(bench.report.folder, f"forest{INPUTS}"), min(LIMIT, bench.limit)
    note = (
        f"A scikit-learn forest of {TREES} trees of depth {DEPTH} on {INPUTS} inputs, each with a radius of 5% of its "
        f"range, to be closed to {SHARE:.1%} of the forest's range within {limit:g} s. {command.NOTE}"
    )
    table = bench.report.table("A random forest", note)

    def train() -> None:
        from perf.suite import write_forest

        write_forest(path, INPUTS, TREES, DEPTH, SHARE)

    apart(train)
    found = bench.optimized(path, limit=limit)
    table.add({"problem": path.stem, **found.cells(limit)})
