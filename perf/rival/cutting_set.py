"""The cutting-set method. Its bounds hold to HiGHS's tolerances, and it leaves no certificate.

The master problem has one copy of the network for each witness. A witness is a position in the region, so it moves
with the centre. Gradient descent finds the witnesses, and a MILP over the region only confirms a better centre.
"""

import time
from itertools import product

import numpy as np
from numpy.typing import NDArray

from gearopt.models.graph import Floats
from gearopt.problem.problem import Problem
from perf.network import Network, Unsupported
from perf.rival.encoding import Milp
from perf.rival.geometry import CENTER, HIGH, LOW, Geometry
from perf.rival.search import Search
from perf.run import Run

_MOST_CASES = 256
_TOLERANCE = 1e-5  # of a bound's size; ten times HiGHS's own, which a big-M magnifies


def solve(problem: Problem, limit: float, seed: int = 0) -> Run:
    start = time.perf_counter()
    try:
        method = _CuttingSet(problem, start + limit, seed)
    except Unsupported as reason:
        return Run("skipped", reason=str(reason))
    closed = method.run()
    ends = (method.lower, method.upper) if problem.sign > 0 else (-method.upper, -method.lower)
    lower, upper = (float(end) if np.isfinite(end) else None for end in ends)
    return Run(
        "optimal" if closed else "stopped",
        time.perf_counter() - start,
        lower,
        upper,
        has_center=bool(np.isfinite(method.lower)),
        tolerance=_TOLERANCE * max(1.0, abs(lower or 0.0), abs(upper or 0.0)),
        statistics={"witnesses": method.witnesses, "region_milps": method.region_milps},
    )


class _CuttingSet:
    def __init__(self, problem: Problem, deadline: float, seed: int) -> None:
        self._geometry, self._network = Geometry(problem), Network.of(problem)
        if problem.spec.epsilon is None:
            raise Unsupported("the problem states no epsilon")
        self._epsilon, self._deadline = float(problem.spec.epsilon), deadline
        self._search, self._master = Search(self._network, self._geometry, seed), Milp()
        sides = [self._add_variable(*v) for v in zip(self._geometry.pieces, self._geometry.whole, strict=True)]
        self._sides = np.stack([self._master.wide(side) for side in sides], axis=1)
        self.lower, self.upper = -np.inf, np.inf
        self.witnesses = self.region_milps = 0

    def run(self) -> bool:
        """Whether the gap closed in time."""
        witness = self._judge(self._search.good_center())
        while self._seconds_left > 0:
            low, high = self._sides[LOW], self._sides[HIGH]
            self._master.cap_goal(self._network, low + witness[:, None] * (high - low), self._geometry.reach(witness))
            self.witnesses += 1
            target = self.lower + self._epsilon
            found = self._master.maximize(target, self._epsilon / 4, self._seconds_left, enough=target)
            self.upper = min(self.upper, found.bound)
            if found.columns is not None:
                center, before = self._geometry.nearest(found.of(self._sides[CENTER])[None])[0], self.lower
                witness = self._judge(center)
                if self.lower > before:
                    self._judge(self._search.good_center(center))
            if self.upper <= self.lower + self._epsilon:
                return True
        return False

    @property
    def _seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def _add_variable(self, pieces: Floats, whole: bool) -> Floats:
        """The centre and its region's ends: a binary chooses the piece, and a second column moves along it."""
        master, count, span = self._master, len(pieces), pieces[:, 1] - pieces[:, 0]
        steps = np.maximum(span[:, CENTER], 1.0) if whole else np.ones(count)
        chosen = master.columns(np.zeros(count), np.ones(count), whole=count > 1)
        along = master.columns(np.zeros(count), steps * (span[:, CENTER] > 0), whole) / steps[:, None]
        chosen = master.wide(chosen)
        master.constrain(chosen.sum(axis=0, keepdims=True), 1.0, 1.0)
        master.constrain(chosen - along, 0.0, np.inf)
        return pieces[:, 0].T @ chosen + span.T @ along

    def _judge(self, center: Floats) -> Floats:
        """The position of the centre's worst point. Raises `lower` if the centre is better."""
        (value,), (position,) = self._search.worst(center[None], 256)
        if value <= self.lower + self._epsilon / 20:
            return position
        (low,), (high,) = self._geometry.regions(center[None])
        proved, margin = np.inf, self._epsilon / 50
        for box in _cases(low, high, self._geometry.whole):
            bound, point = self._least(box, value - margin, margin)
            proved = min(proved, bound)
            if point is not None:
                value, position = (
                    float(self._network.values(point)),
                    (point - low) / np.where(low < high, high - low, 1),
                )
            if proved <= self.lower:
                break
        self.lower = max(self.lower, proved)
        return position

    def _least(self, box: Floats, ceiling: float, gap: float) -> tuple[float, Floats | None]:
        """A lower bound on the box, and its lowest point if that is below `ceiling`."""
        (bound,), _ = self._network.bounds(*box)[-1]
        if bound >= ceiling or self._seconds_left <= 0:
            return bound, None
        region, whole, width = Milp(), self._geometry.whole, box[1] - box[0]
        steps = np.where(whole, np.maximum(width, 1.0), 1.0)
        columns = [region.columns(np.zeros(1), np.array([top]), w) for top, w in zip(steps, whole, strict=True)]
        x = np.vstack([region.wide(column) for column in columns]) * (width / steps)[:, None]
        x[:, 0] += box[0]
        region.cap_goal(self._network.negated(), x, box)
        found = region.maximize(-ceiling, gap, self._seconds_left)
        self.region_milps += 1
        point = None if found.columns is None else np.clip(np.where(whole, found.of(x).round(), found.of(x)), *box)
        return max(bound, -found.bound), point


def _cases(low: Floats, high: Floats, whole: NDArray[np.bool_]) -> list[Floats]:
    """A box for each value of the integers, if they are few: with those fixed, most neurons are stable."""
    if np.prod((high - low + 1)[whole]) > _MOST_CASES:
        return [np.array([low, high])]
    sides = ([(x, x) for x in np.arange(a, b + 1)] if w else [(a, b)] for a, b, w in zip(low, high, whole, strict=True))
    return [np.array(box).T for box in product(*sides)]
