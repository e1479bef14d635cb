"""The centres of a problem, as pieces on which the region's ends are linear."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from gearopt.models.exact import Interval
from gearopt.models.graph import Floats
from gearopt.problem.problem import Problem
from gearopt.problem.variable import Variable
from perf.network import Unsupported

CENTER, LOW, HIGH = range(3)


class Geometry:
    """`pieces[i][p, end]` is the centre and the two ends of its region, at one end of variable i's piece p.

    It starts from `Problem.centers`, so the rival too is spared the centres that only widen a region.
    """

    def __init__(self, problem: Problem) -> None:
        variables = problem.variables
        if problem.constraints or problem.require or problem.valid:
            raise Unsupported("it has constraints, require, assume or guard")
        if problem.objectives or not problem.spec.has_objective:
            raise Unsupported("it does not have exactly one objective")
        if any(v.integer and v.drifts and not v.environment for v in variables):
            raise Unsupported("an int variable has a radius")
        self.pieces = [_pieces(v, centers) for v, centers in zip(variables, problem.centers, strict=True)]
        self.whole = np.array([v.integer for v in variables])
        self.range = np.array([[v.low, v.high] for v in variables], np.float64).T

    def nearest(self, centers: Floats) -> Floats:
        """The nearest allowed centre to each row."""
        columns = []
        for wanted, pieces, whole in zip(centers.T, self.pieces, self.whole, strict=True):
            offers = np.clip((wanted.round() if whole else wanted)[:, None], *pieces[:, :, CENTER].T)
            columns.append(offers[np.arange(len(offers)), np.abs(offers - wanted[:, None]).argmin(axis=1)])
        return np.column_stack(columns)

    def regions(self, centers: Floats) -> tuple[Floats, Floats]:
        knots = [pieces.reshape(-1, 3) for pieces in self.pieces]
        low, high = (
            np.column_stack([np.interp(c, k[:, CENTER], k[:, side]) for c, k in zip(centers.T, knots, strict=True)])
            for side in (LOW, HIGH)
        )
        return low, high

    def reach(self, position: Floats) -> Floats:
        """The box that a witness at this position in the region sweeps, over all centres."""
        ends = [(1 - t) * p[..., LOW] + t * p[..., HIGH] for t, p in zip(position, self.pieces, strict=True)]
        return np.array([[x.min(), x.max()] for x in ends]).T


def _pieces(v: Variable, centers: tuple[Interval, ...]) -> Floats:
    """A region's end bends where the centre is zero, and where it meets an end of the range."""
    bends = {Fraction(0)} if v.relative_radius else set()
    if v.drifts and not v.extend:
        rates = [rate for rate in (1 - v.relative_radius, 1 + v.relative_radius) if rate]
        lows = {
            c for rate in rates if (c := (v.low + v.radius) / rate) - v.radius - v.relative_radius * abs(c) == v.low
        }
        highs = {
            c for rate in rates if (c := (v.high - v.radius) / rate) + v.radius + v.relative_radius * abs(c) == v.high
        }
        bends |= lows | highs
    spans = (span for a, b in centers for span in pairwise([a, *sorted(c for c in bends if a < c < b), b]))
    return np.array([[[c, *v.region(c)] for c in span] for span in spans], np.float64)
