"""A problem's objective and conditions, for outputs whose values are given rather than computed by a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gearopt.learning.validation import Mask
from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import batch_function, floats
from gearopt.problem.compile import compile_problem
from gearopt.problem.file.spec import Spec
from gearopt.problem.problem import nodes_of


@dataclass(frozen=True, eq=False)
class Answers:
    """The last axis of `objectives`, `require` and `constraints` has one entry for each; the latter two are margins.

    Objectives are in their maximised form.
    """

    objective: Floats
    objectives: Floats
    require: Floats
    constraints: Floats
    counts: Mask


class Question:
    """Points are in the variables' coordinates, with the variables along their last axis."""

    def __init__(self, spec: Spec, outputs: Sequence[str]) -> None:
        self.problem = problem = compile_problem(spec, None, tuple(outputs))
        self.variables = variables = problem.variables
        self.low, self.high = floats([v.low for v in variables]), floats([v.high for v in variables])
        self._radius, self._rate = floats([v.radius for v in variables]), floats([v.relative_radius for v in variables])
        self.whole = np.array([v.integer for v in variables])
        self.discrete = np.array([v.integer or bool(v.grid) for v in variables])
        self.categorical = np.array([bool(v.choices) for v in variables])
        self.environment = np.array([v.environment for v in variables])
        self.grids = {k: floats(v.grid) for k, v in enumerate(variables) if v.grid}
        atoms = (problem.require, problem.constraints, problem.valid)
        groups = [[problem.objective], list(problem.objectives.values()), *map(nodes_of, atoms)]
        self._function = batch_function(problem.graph, [node for group in groups for node in group])
        self._ends = np.cumsum([len(group) for group in groups])[:-1]

    def at(self, points: Floats, centers: Floats, outputs: Floats, at_centers: Floats) -> Answers:
        """The leading axes of the four arrays broadcast."""
        parts = (points, centers, outputs, at_centers)
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        inputs = np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)
        values = self._function(inputs.reshape(-1, inputs.shape[-1])).reshape(*shape, -1)
        objective, objectives, require, constraints, valid = np.split(values, self._ends, axis=-1)
        return Answers(objective[..., 0], objectives, require, constraints, np.asarray((valid >= 0).all(axis=-1)))

    def alone(self, points: Floats, outputs: Floats) -> Answers:
        """At points that are their own centres."""
        return self.at(points, points, outputs, outputs)

    def values(self, points: Floats) -> Floats:
        """What the model sees at the points: the two differ for an environment variable with a grid."""
        values = points.copy()
        for k, v in enumerate(self.variables):
            if v.levels:
                values[..., k] = floats(v.levels)[points[..., k].astype(int)]
        return values

    def coordinates(self, values: Floats) -> Floats:
        """The inverse of `values`, by the nearest level."""
        points = values.copy()
        for k, v in enumerate(self.variables):
            if v.levels:
                points[:, k] = np.abs(values[:, k, None] - floats(v.levels)).argmin(axis=1)
        return points

    def snapped(self, centers: Floats) -> Floats:
        """The nearest centres that are in range, whole and on their grids."""
        centers = np.clip(np.where(self.whole, np.rint(centers), centers), self.low, self.high)
        for k, grid in self.grids.items():
            centers[:, k] = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, centers[:, k])]
        return centers

    def within(self, centers: Floats, shares: Floats) -> Floats:
        """The points that lie at `shares`, from 0 to 1, of each side of the centres' regions."""
        reach = self._radius + self._rate * np.abs(centers)
        reach = np.where(self.whole, np.floor(reach), reach)
        low, high = centers - reach, centers + reach
        if not self.variables[0].extend:
            low, high = np.maximum(low, self.low), np.minimum(high, self.high)
        low, high = np.where(self.environment, self.low, low), np.where(self.environment, self.high, high)
        return np.where(
            self.whole, np.minimum(low + np.floor(shares * (high - low + 1)), high), low + shares * (high - low)
        )

    def probes(self, count: int, rng: np.random.Generator) -> Floats:
        """Shares at which to look for a region's worst point: its middle, opposite corners, and some inside.

        The environment ranges widely, so its worst value may well lie inside.
        """
        shares = rng.random((count // 2, len(self.variables)))
        corner = (np.arange(len(shares)) % 4 < 3)[:, None] & ~(self.environment & (rng.random(shares.shape) < 0.6))
        shares = np.where(corner, shares.round(), shares)
        return np.vstack([np.full(len(self.variables), 0.5), shares, 1 - shares])
