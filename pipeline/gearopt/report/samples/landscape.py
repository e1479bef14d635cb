"""Samples of the function along lines and planes through one point. Nothing here is proved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gearopt.learning.validation import Mask
from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import Evaluator, floats, node_values, random_points
from gearopt.problem.problem import Atom, Point, Problem, nodes_of
from gearopt.problem.variable import Variable

_INFLUENCE_SAMPLES = 256
_EQUAL = 1e-9  # rounding must not make an equation look broken


@dataclass(frozen=True)
class Cut:
    """`height` and `broken` have one dimension for each axis. `height` is NaN at a point that does not count."""

    axes: tuple[Floats, ...]
    height: Floats
    broken: Mask


def is_stepped(v: Variable) -> bool:
    """Whether the variable has no values between its steps. One that drifts off its grid does have them."""
    return v.integer or (bool(v.grid) and not v.drifts) or v.low == v.high


def axis_values(v: Variable, count: int, extra: Sequence[float] = ()) -> Floats:
    if v.grid and not v.drifts:
        return floats(v.grid)
    low, high = floats(v.hull(v.low, v.high))
    values = np.append(np.linspace(low, high, count), np.array(extra))
    return np.unique(values.round() if v.integer else values)


def heights(problem: Problem, evaluator: Evaluator, points: Floats, centers: Floats) -> Floats:
    """The user's objective, or without one the smallest margin of a requirement."""
    nodes = [problem.objective] if problem.spec.has_objective else nodes_of(problem.require) or [problem.objective]
    values = problem.sign * evaluator.values(points, centers, nodes).min(axis=1)
    return np.where(np.isfinite(values), values, np.nan)


def best_sample(problem: Problem) -> Floats:
    points = random_points(problem, 4096, np.random.default_rng(0))
    values = problem.sign * heights(problem, Evaluator(problem), points, points)
    return points[np.argmax(np.nan_to_num(values, nan=-np.inf))]


def by_influence(problem: Problem) -> list[int]:
    """The variables, ordered by the mean change in height when one alone is drawn afresh."""
    evaluator, rng = Evaluator(problem), np.random.default_rng(0)
    points, others = (random_points(problem, _INFLUENCE_SAMPLES, rng) for _ in range(2))
    before, changes = heights(problem, evaluator, points, points), []
    for i in range(len(problem.variables)):
        moved = points.copy()
        moved[:, i] = others[:, i]
        changes.append(np.nansum(np.abs(heights(problem, evaluator, moved, moved) - before)))
    return sorted(range(len(changes)), key=lambda i: -changes[i])


class Landscape:
    """Cuts through the settings of `center`, with the environment variables as they are at `worst`."""

    def __init__(self, problem: Problem, center: Point, worst: Point) -> None:
        self.problem, self._evaluator, self._center = problem, Evaluator(problem), floats(center)
        self.anchor = np.where([v.environment for v in problem.variables], floats(worst), self._center)
        self.box = np.array(problem.region(center), np.float64)

    def line(self, i: int) -> Cut:
        # A narrow region still gets its samples.
        near = [*np.linspace(self.box[i, 0], self.box[i, 1], 21), self.anchor[i]]
        return self._cut({i: axis_values(self.problem.variables[i], 240, near)})

    def plane(self, i: int, j: int) -> Cut:
        return self._cut({k: axis_values(self.problem.variables[k], 120) for k in (i, j)})

    def _cut(self, axes: dict[int, Floats]) -> Cut:
        problem, mesh = self.problem, np.meshgrid(*axes.values(), indexing="ij")
        points = np.tile(self.anchor, (mesh[0].size, 1))
        points[:, list(axes)] = np.column_stack([part.ravel() for part in mesh])
        inside = ((self.box[:, 0] <= points) & (points <= self.box[:, 1])).all(axis=1)
        # A guard shapes only this region, and a constraint only rules out moving the centre elsewhere.
        assumed = [atom for atom in problem.valid if atom.text in problem.spec.assume]
        counts = np.where(inside, self._hold(problem.valid, points), self._hold(assumed, points))
        allowed = _all_hold(problem.constraints, node_values(problem, points, nodes_of(problem.constraints)))
        broken = counts & ~(self._hold(problem.require, points) & (inside | allowed))
        height = np.where(counts, heights(problem, self._evaluator, points, self._center), np.nan)
        return Cut(tuple(axes.values()), height.reshape(mesh[0].shape), broken.reshape(mesh[0].shape))

    def _hold(self, atoms: Sequence[Atom], points: Floats) -> Mask:
        return _all_hold(atoms, self._evaluator.values(points, self._center, nodes_of(atoms)))


def _all_hold(atoms: Sequence[Atom], margins: Floats) -> Mask:
    least = np.array([-_EQUAL if atom.tight else 0.0 for atom in atoms])
    return np.asarray(np.where([atom.strict for atom in atoms], margins > 0, margins >= least).all(axis=1))
