"""What one timed run found."""

from collections.abc import Callable
from dataclasses import dataclass, field

from gearopt.result import Result

REPEAT_UNDER = 5.0  # seconds


@dataclass(frozen=True)
class Run:
    """`status` is a Result's, or `skipped` or `failed` with a reason. The bounds may be off by `tolerance`."""

    status: str
    seconds: float = 0.0
    lower: float | None = None
    upper: float | None = None
    has_center: bool = False
    tolerance: float = 0.0
    reason: str | None = None
    statistics: dict[str, float] = field(default_factory=dict)
    pairs: list[tuple[float, float]] = field(default_factory=list)

    @staticmethod
    def of(result: Result, seconds: float) -> "Run":
        found = result.lower, result.upper, result.center is not None
        return Run(result.status, seconds, *found, reason=result.reason, statistics=result.statistics)

    @property
    def closed(self) -> bool:
        return self.status in ("optimal", "infeasible")

    @property
    def quick(self) -> bool:
        return self.closed and self.seconds < REPEAT_UNDER

    @property
    def interval(self) -> str:
        ends = ("?" if end is None else f"{end:.7g}" for end in (self.lower, self.upper))
        return f"[{', '.join(ends)}]"

    @property
    def outcome(self) -> str:
        return f"{self.status}: {self.reason}" if self.reason else self.status

    def contradicts(self, other: "Run") -> bool:
        return self._above(other) or other._above(self)

    def _above(self, other: "Run") -> bool:
        if other.status == "infeasible":
            return self.has_center
        if self.lower is None or other.upper is None:
            return False
        return self.lower - self.tolerance > other.upper + other.tolerance


def repeated(once: Callable[[int], Run]) -> list[Run]:
    """One run, or three if the first is quick. `once` is told the repetition, which serves as its seed."""
    first = once(0)
    return [first, once(1), once(2)] if first.quick else [first]


def median_run(runs: list[Run]) -> Run:
    """The slower of two in the middle. A run that did not close is the slowest."""
    return sorted(runs, key=lambda run: (not run.closed, run.seconds))[len(runs) // 2]
