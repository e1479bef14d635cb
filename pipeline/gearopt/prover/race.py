"""Shares work between the linear bound and the lifted one, by what each has gained for its cost."""

from bisect import bisect_left
from math import inf, log2

from gearopt.models.graph import KINKS, Apply
from gearopt.options import Options
from gearopt.problem.problem import Problem
from gearopt.prover.lifted.leaf import solve_cost
from gearopt.prover.lifted.lifting import MOST_SYMBOLS

_FEWEST_KINKS = 24
_FIRST_STEPS = 150  # of a typical first solve
_TRAILING = 1 / 10  # of the favourite's cost goes to the other, which may yet overtake it
_HORIZON = 4  # times the cost so far
_NEAR = 200.0  # seconds
_FEWEST_SOLVES = 200  # that the lifted tree needs to close a problem
_OVERRUN = 4  # times the linear tree's estimated cost; then the estimate was wrong
_FORCED_JOBS = 12


def linear_cost(problem: Problem, work: float) -> float:
    """The kernel's count of work, in seconds of a typical core."""
    return work * (5e-7 + 6e-9 * problem.units)


class Course:
    """One method's bound against its total cost."""

    def __init__(self) -> None:
        self.spent, self.jobs = 0.0, 0
        self._costs: list[float] = []
        self._bounds: list[float] = []

    def note(self, cost: float, bound: float) -> None:
        self.spent, self.jobs = self.spent + cost, self.jobs + 1
        if bound < inf and not (self._costs and self.spent < 1.01 * self._costs[-1]):
            self._costs.append(max(self.spent, 1e-6))
            self._bounds.append(min([bound, *self._bounds[-1:]]))

    def gap(self, target: float, more: float = 0.0) -> float:
        """What is left above `target` after `more` cost, if each doubling takes off the share that the last two did."""
        if not self._costs:
            return inf
        k, now = max(bisect_left(self._costs, self.spent / 4) - 1, 0), self._bounds[-1] - target
        if not 0 < now < inf:
            return max(now, 0.0)
        doublings = log2(1 + more / self._costs[-1]) / max(log2(self.spent / self._costs[k] + 1e-9), 1.0)
        return now * (now / (self._bounds[k] - target)) ** doublings


class Race:
    """The linear bound goes first, alone, for `patience` times the cost of one lifted solve. So what it closes
    quickly is not slowed. From then on the method that promises the lower bound gets most of the work."""

    def __init__(self, problem: Problem, options: Options, patience: float, tied: bool = False) -> None:
        self.linear, self.lifted = Course(), Course()
        self._linear_left, self._linear_overdue = 0.0, 0.0
        self.linear_done = 0.0  # counted, as its estimate is, so that a slow machine decides as a fast one does
        blocks = problem.graph.needed(problem.point_nodes)
        kinks = sum(block.size for block in blocks if isinstance(block, Apply) and block.op in KINKS)
        self._forced = "linear-first" in options.without
        # Only kinks gain from lifting. But only the lifted tree's witnesses move along conditions that are `tied`.
        suits = tied or kinks >= max(_FEWEST_KINKS, problem.units / 2)
        self._open = "lifted" not in options.without and (suits or self._forced)
        self._solve = solve_cost(min(len(problem.variables) + kinks, MOST_SYMBOLS), _FIRST_STEPS)
        self._patience = patience

    def expect_linear(self, cost: float) -> None:
        """An estimate of what is left of the linear tree."""
        self._linear_left, self._linear_overdue = cost, self.linear.spent + _OVERRUN * cost

    def linear_ends_within(self, cost: float = _NEAR) -> bool:
        """Of its whole cost, so that an estimate that is too hopeful runs out."""
        return 0 < self._linear_left < cost - self.linear_done

    def lifted_due(self, target: float) -> bool:
        """`target` is the bound that would end the race."""
        linear, lifted = self.linear, self.lifted
        if not self._open or (self._forced and lifted.jobs < _FORCED_JOBS):
            return self._open
        if not lifted.jobs:
            needless = self.linear_ends_within(_FEWEST_SOLVES * self._solve) and linear.spent < self._linear_overdue
            return linear.spent >= self._patience * self._solve and not needless
        more = _HORIZON * (linear.spent + lifted.spent)
        remote = self._linear_left > more + _NEAR  # then the steep start of its course says nothing
        ours, theirs = lifted.gap(target, more), linear.gap(target, 0.0 if remote else more)
        # The linear tree is the better at closing a last small gap, so it wins what is near a draw.
        leads = ours < 0.4 * theirs and lifted.gap(target) < linear.gap(target)
        odds = 1 / _TRAILING if leads else 1.0 if ours < 0.8 * theirs else _TRAILING
        return lifted.spent <= odds * linear.spent
