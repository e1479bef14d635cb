"""Fast, unproved values of a problem: for the searchers, the default epsilon and pictures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from gearopt.models.graph import Apply, Floats, Graph
from gearopt.numeric.batch import Batch
from gearopt.numeric.lowering import lower_problem, lower_space
from gearopt.problem.domain import NEEDS, undefined
from gearopt.problem.problem import Point, Problem
from gearopt.problem.variable import Variable
from gearopt_kernels.guides.ascent import climb
from gearopt_kernels.guides.descent import THOROUGH, Probe


@dataclass(frozen=True)
class Estimate:
    """A centre's estimated worst case. `shortfall` is above zero where it seems to break a condition."""

    center: Floats
    value: float
    shortfall: float
    worst: Floats

    @property
    def rank(self) -> tuple[float, float]:
        return -self.shortfall, self.value


class Evaluator:
    def __init__(self, problem: Problem, resolution: float = 0.0, seed: int = 0) -> None:
        self.problem, self.resolution = problem, resolution
        self.program = lower_problem(problem)
        self.space = lower_space(problem, problem.centers)
        self.probe = Probe(self.program, seed)
        self.hull = np.reshape(self.space.box(), (2, -1))  # the lowest centre and the highest

    @cached_property
    def _batch(self) -> Batch:
        return Batch(self.problem.graph, self.problem.nodes)

    def share_pool(self, rows: Floats) -> None:
        """Puts the coordinator's known witnesses in front of those that this process found itself."""
        self.probe.share_pool(np.ascontiguousarray(rows, np.float64))

    def pool_row(self, point: Floats, center: Floats) -> Floats:
        low, high = self.region(center)
        return np.concatenate([point, np.clip((point - low) / np.where(low < high, high - low, 1.0), 0.0, 1.0)])

    def region(self, center: Floats) -> Floats:
        return np.array(self.problem.region(tuple(map(Fraction, center.tolist()))), np.float64).T

    def estimate(self, center: Floats, effort: int = THOROUGH, steps: int = 0) -> Estimate:
        """Of the centre itself, or of the best one that a climb of `steps` moves reaches from it."""
        return Estimate(*climb(self.probe, self.space, center, effort, steps, self.resolution))

    def values(self, points: Floats, centers: Floats, nodes: Sequence[int]) -> Floats:
        """A row of `nodes` for each point. They must be among the nodes that the problem's conditions need."""
        n, count = len(self.problem.variables), len(np.atleast_2d(points))
        inputs = np.empty((len(centers) if count == 1 and np.ndim(centers) == 2 else count, 2 * n))
        inputs[:, :n], inputs[:, n:] = points, centers
        return self._batch.values(inputs, nodes)

    def judge(self, points: Floats, centers: Floats) -> Floats:
        """The objective; infinite at a point that does not count, minus infinity where it breaks a requirement."""
        atoms = (*self.problem.require, *self.problem.valid)
        values = self.values(points, centers, self.problem.point_nodes)
        holds = np.where([atom.strict for atom in atoms], values[:, 1:] > 0, values[:, 1:] >= 0)
        safe, counts = (part.all(axis=1) for part in np.split(holds, [len(self.problem.require)], axis=1))
        return np.where(counts & ~np.isnan(values[:, 0]), np.where(safe, values[:, 0], -np.inf), np.inf)


def random_points(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """Uniform over the ranges, on the grids and integers."""
    columns = []
    for v in problem.variables:
        if v.grid or v.integer:
            columns.append(
                rng.choice(floats(v.grid), count) if v.grid else rng.integers(int(v.low), int(v.high) + 1, count)
            )
        else:
            columns.append(rng.uniform(float(v.low), float(v.high), count))
    return np.column_stack(columns).astype(np.float64)


def sample(problem: Problem, nodes: Sequence[int], count: int = 4096) -> Floats:
    """Any nodes at a fixed set of random points, a row for each point."""
    return node_values(problem, random_points(problem, count, np.random.default_rng(0)), nodes)


def node_values(problem: Problem, points: Floats, nodes: Sequence[int]) -> Floats:
    """Any nodes at points that are their own centres."""
    return batch_function(problem.graph, nodes)(np.hstack([points, points]))


def batch_function(graph: Graph, nodes: Sequence[int]) -> Callable[[Floats], Floats]:
    """From rows of the graph's inputs to rows of `nodes`."""
    return partial(Batch(graph, nodes).values, nodes=nodes)


def sampled_range(problem: Problem, node: int) -> tuple[float, float]:
    values = sample(problem, [node])
    return float(np.nanmin(values)), float(np.nanmax(values))


def check_samples(problem: Problem) -> None:
    """Refuses an op behind a model whose argument is seen to leave its domain."""
    for block in problem.graph.blocks:
        if isinstance(block, Apply) and block.op in NEEDS and block.start not in problem.defined:
            values = sample(problem, block.sources)
            low, high = values.min(axis=0), values.max(axis=0)
            outside = {"reciprocal": (low <= 0) & (high >= 0), "sqrt": low < 0, "log": low <= 0, "exp": high > 700}
            if outside[block.op].any():
                raise undefined(block)


def floats(values: Sequence[Fraction]) -> Floats:
    return np.array([float(value) for value in values])


def exact_in(x: float, low: Fraction, high: Fraction) -> Fraction:
    """The float's shortest decimal, kept in [low, high]; the float of an end means that end."""
    return low if x <= float(low) else high if x >= float(high) else min(max(Fraction(repr(float(x))), low), high)


def exact_center(problem: Problem, center: Floats) -> Point:
    return tuple(_allowed(v, x) for v, x in zip(problem.variables, center.tolist(), strict=True))


def exact_point(problem: Problem, point: Floats, center: Point) -> Point:
    return tuple(exact_in(x, *side) for x, side in zip(point.tolist(), problem.region(center), strict=True))


def _allowed(v: Variable, x: float) -> Fraction:
    if v.environment or v.grid:
        return min(v.grid, key=lambda g: abs(float(g) - x)) if v.grid else v.low
    return exact_in(round(x) if v.integer else x, v.low, v.high)
