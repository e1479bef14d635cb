"""The cutting-set method. Its bounds hold to HiGHS's tolerances, and it leaves no certificate.

The master problem has one copy of the network for each witness. A witness is a position in the region, so it moves
with the centre. Gradient descent finds the witnesses, and a MILP over the region only confirms a better centre.
"""

import time

import numpy as np

from gearopt.models.graph import Floats
from gearopt.problem.problem import Problem
from perf.network import Network, Unsupported
from perf.rival.encoding import Milp
from perf.rival.geometry import CENTER, HIGH, LOW, Geometry
from perf.rival.search import Search
from perf.run import Run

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
        region, whole, width = Milp(), self._geometry.whole, high - low
        steps = np.where(whole, np.maximum(width, 1.0), 1.0)
        columns = [region.columns(np.zeros(1), np.array([top]), w) for top, w in zip(steps, whole, strict=True)]
        positions = np.vstack([region.wide(column) for column in columns]) / steps[:, None]
        x = width[:, None] * positions
        x[:, 0] += low
        region.cap_goal(self._network.negated(), x, np.array([low, high]))
        found = region.maximize(self._epsilon / 50 - value, self._epsilon / 50, self._seconds_left)
        self.lower, self.region_milps = max(self.lower, -found.bound), self.region_milps + 1
        if found.columns is None:
            return position
        return np.where(whole, (found.of(positions) * steps).round() / steps, np.clip(found.of(positions), 0.0, 1.0))
