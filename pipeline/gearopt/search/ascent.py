"""Climbs on smoothed gradients, for problems with many variables.

A centre's worst case has a ridge wherever two corners tie, and near a good centre dozens do. Steps that follow one
corner stall there. These follow a soft minimum of many.
"""

import numpy as np

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import Estimate, Evaluator
from gearopt.problem.problem import nodes_of
from gearopt.search.ties import Ties

_WITNESSES = 16
_ROUNDS, _MOVES = 16, 5
_PENALTY = 4.0  # on a broken condition, against the objective's slope


class Ascent:
    """Works in units of each range. Grids and integers are taken as continuous, and snapped to at the end."""

    def __init__(self, evaluator: Evaluator, ties: Ties) -> None:
        self._evaluator, self._ties, problem = evaluator, ties, evaluator.problem
        variables = problem.variables
        self._low, self._high = evaluator.hull
        self._span, self._free = self._high - self._low, np.flatnonzero(self._low < self._high)
        self._radius, self._relative = np.array([(v.radius, v.relative_radius) for v in variables], np.float64).T
        self._ends = np.array([(v.low, v.high) for v in variables], np.float64).T
        self._environment = np.array([v.environment for v in variables])
        self._clips = np.where([v.extend and not v.environment for v in variables], [[-np.inf], [np.inf]], self._ends)
        self._smooth = np.array([not (v.integer or v.grid) for v in variables])
        self._nodes = [
            problem.objective,
            *nodes_of(problem.require),
            *(a.node for a in problem.constraints if not a.tight),
        ]

    def scout(self, centers: Floats, rng: np.random.Generator, steps: int = 30) -> Floats:
        """Moves many centres uphill at once, each judged at a random point of its region."""
        heading = np.zeros_like(centers)
        for step in range(steps):
            length = 0.3 * (1 - step / steps) ** 2 + 0.01
            slopes = self._slopes(centers, rng.random(centers.shape), length / 4)[1]
            heading = 0.5 * heading + _unit(slopes)
            centers = np.array([*map(self._ties.settled, self._moved(centers, heading, length))])
        return centers

    def polish(self, start: Estimate, length: float) -> Estimate:
        """The best centre on a path whose steps shrink from `length`. Each round adds its worst point as a witness."""
        evaluator, best, found, heading = self._evaluator, start, start, np.zeros(len(start.center))
        positions = np.empty((0, len(start.center)))
        for round_ in range(_ROUNDS):
            center, step = found.center, length * 0.02 ** (round_ / _ROUNDS)
            for _ in range(_MOVES):
                low, high = self._region(found.center)
                position = ((found.worst - low) / np.where(low < high, high - low, 1.0)).clip(0, 1)
                if not (np.abs(positions - position).max(axis=1) < 0.05).any():
                    positions = np.vstack([positions, position])
                values, slopes = self._slopes(np.broadcast_to(center, positions.shape), positions, step / 4)
                softness = 0.3 * step * np.median(np.linalg.norm(slopes, axis=1)) + 1e-300
                weights = np.exp((values.min() - values) / softness)
                heading = 0.6 * heading + weights @ slopes / weights.sum()
                center = self._ties.settled(self._moved(center, heading * self._smooth, step))
                positions = positions[np.argsort(values)[:_WITNESSES]]
                found = evaluator.estimate(center)
                best = max(best, found, key=lambda estimate: estimate.rank)
        return best

    def _moved(self, centers: Floats, heading: Floats, length: float) -> Floats:
        blocked = np.where(heading > 0, centers >= self._high, centers <= self._low)
        return np.clip(centers + length * self._span * _unit(heading * ~blocked), self._low, self._high)

    def _region(self, centers: Floats) -> Floats:
        reach = np.where(self._environment, np.inf, self._radius + self._relative * np.abs(centers))
        return np.clip([centers - reach, centers + reach], *self._clips)

    def _slopes(self, centers: Floats, positions: Floats, width: float) -> tuple[Floats, Floats]:
        """The merit at a position in each centre's region, and its differences over `width`, towards the middle."""
        free = self._free
        steps = np.where(centers < (self._low + self._high) / 2, width, -width)[:, free]
        shifted = np.repeat(centers[:, None], len(free) + 1, axis=1)
        shifted[:, 1 + np.arange(len(free)), free] += steps * self._span[free]
        low, high = self._region(shifted)
        points, n = low + positions[:, None] * (high - low), centers.shape[1]
        values = self._evaluator.values(points.reshape(-1, n), shifted.reshape(-1, n), self._nodes)
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0).reshape(len(centers), len(free) + 1, -1)
        sizes = np.linalg.norm(values[:, 1:] - values[:, :1], axis=1).mean(axis=0) + 1e-100
        merits = values[..., 0] + np.minimum(values[..., 1:], 0.0) @ (_PENALTY * sizes[0] / sizes[1:])
        slopes = np.zeros(centers.shape)
        slopes[:, free] = (merits[:, 1:] - merits[:, :1]) / steps
        return merits[:, 0], slopes


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-100)
