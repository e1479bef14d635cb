"""The rows of a comparison, their totals, and the check that they agree."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from gearopt.result import Summarised, bound_cells, table

REPLAY = "replay"  # the method of a saved query
_SOLVED = ("optimal", "infeasible", "sat", "unsat")
_COLUMNS = ("problem", "solver", "method", "seed", "status", "seconds", "lower", "upper", "reason")
_TICK = 1e-4  # times are rounded to this


@dataclass(frozen=True)
class Row(Summarised):
    """One run. `sha256` stands for the content of its problem, and `settings` for all else that shaped it."""

    problem: str
    solver: str
    method: str
    seed: int | None
    sha256: str
    settings: dict[str, Any]
    status: str = "failed"
    seconds: float = 0.0
    lower: float | None = None
    upper: float | None = None
    epsilon: float | None = None
    center_exact: dict[str, str] | None = None
    reason: str | None = None
    statistics: dict[str, float] = field(default_factory=dict, repr=False)

    @property
    def solved(self) -> bool:
        return self.status in _SOLVED

    @property
    def place(self) -> tuple[str, str, str, int | None]:
        return self.problem, self.solver, self.method, self.seed

    @property
    def runner(self) -> str:
        return self.solver if self.method == REPLAY else f"{self.method} on {self.solver}, seed {self.seed}"

    def cells(self) -> list[str]:
        bounds = bound_cells(self.lower, self.upper, self.epsilon or 1.0)
        seed = "" if self.seed is None else str(self.seed)
        reason = "" if self.reason is None else " ".join(self.reason.split())[:100]
        return [self.problem, self.solver, self.method, seed, self.status, f"{self.seconds:.3f}", *bounds, reason]

    def __str__(self) -> str:
        return f"{self.problem}: {self.runner}: {self.status} in {self.seconds:.2f} s"


@dataclass(frozen=True)
class Total(Summarised):
    """`seconds` is the geometric mean, with each unsolved run counted at the time limit."""

    solver: str
    method: str
    runs: int
    solved: int
    failed: int
    seconds: float

    def cells(self) -> list[str]:
        mean = f"{'> ' * (self.solved < self.runs)}{self.seconds:.3f}"
        return [self.solver, self.method, f"{self.solved} of {self.runs}", str(self.failed), mean]


@dataclass(frozen=True)
class Comparison(Summarised):
    """`reused` of the rows come from an earlier call. Any entry in `contradictions` means that a proof is wrong."""

    timeout: float
    rows: list[Row]
    totals: list[Total]
    contradictions: list[str]
    complete: bool
    reused: int
    run_dir: Path | None = None

    def csv_rows(self) -> list[Sequence[object]]:
        return [_COLUMNS, *([getattr(row, name) for name in _COLUMNS] for row in self.rows)]

    def __str__(self) -> str:
        # A folder can hold thousands of queries, so only those in trouble are listed.
        listed = [row.cells() for row in self.rows if row.method != REPLAY or row.status == "failed"]
        lines = [*table([list(_COLUMNS), *listed]), ""] if listed else []
        lines += table([["solver", "method", "solved", "failed", "mean seconds"], *(t.cells() for t in self.totals)])
        lines += ["", f"Means are geometric; '>' marks one with unsolved runs, counted at {self.timeout:g} s."]
        lines += [f"{self.reused} of these rows come from an earlier call."] if self.reused else []
        lines += [] if self.complete else ["The comparison was stopped before its end."]
        lines += [f"CONTRADICTION: {text}" for text in self.contradictions] or ["No two rows contradict each other."]
        return "\n".join(lines)


def by_contender(rows: Iterable[Row]) -> dict[tuple[str, str], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.solver, row.method].append(row)
    return groups


def totals(rows: Iterable[Row], timeout: float) -> list[Total]:
    """The best first, with the replays apart from the rest."""
    found = []
    for (solver, method), group in by_contender(rows).items():
        mean = geometric_mean(max(row.seconds if row.solved else timeout, _TICK) for row in group)
        solved, failed = sum(row.solved for row in group), sum(row.status == "failed" for row in group)
        found.append(Total(solver, method, len(group), solved, failed, round(mean, 4)))
    return sorted(found, key=lambda total: (total.method == REPLAY, -total.solved, total.seconds))


def contradictions(rows: Iterable[Row]) -> list[str]:
    """Rows of equal content answer one question, whatever their names. A stopped run's bounds are proofs too."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.sha256].append(row)
    return [f"{group[0].problem}: {text}" for group in groups.values() for text in _clashes(group)]


def _clashes(rows: list[Row]) -> Iterator[str]:
    lowers = [(row.lower, row.runner) for row in rows if row.lower is not None]
    uppers = [(row.upper, row.runner) for row in rows if row.upper is not None]
    if lowers and uppers and (lower := max(lowers))[0] > (upper := min(uppers))[0]:
        yield f"the lower bound {lower[0]!r} ({lower[1]}) is above the upper bound {upper[0]!r} ({upper[1]})"
    said = {row.status: row.runner for row in rows}
    centered = [row.runner for row in rows if row.center_exact is not None]
    if centered and "infeasible" in said:
        yield f"infeasible ({said['infeasible']}) against a proved centre ({centered[0]})"
    if "sat" in said and "unsat" in said:
        yield f"sat ({said['sat']}) against unsat ({said['unsat']})"
