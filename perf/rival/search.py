"""Heuristics in NumPy, so that the MILP solver is asked only what they cannot find."""

import numpy as np

from gearopt.models.graph import Floats
from perf.network import Network
from perf.rival.geometry import Geometry

_STEPS = (1.0, 1.0, 0.5, 0.5, 0.25, 0.25, 0.12, 0.06, 0.03, 0.015)  # as shares of the region
_SAMPLE, _POPULATION, _ELITE, _GENERATIONS = 400, 48, 6, 16


class Search:
    def __init__(self, network: Network, geometry: Geometry, seed: int) -> None:
        self._network, self._geometry, self._rng = network, geometry, np.random.default_rng(seed)

    def worst(self, centers: Floats, starts: int) -> tuple[Floats, Floats]:
        """For each centre, the least value that projected gradient descent finds, and its position in the region."""
        low, high = (np.repeat(side, starts, axis=0) for side in self._geometry.regions(centers))
        width, whole = high - low, self._geometry.whole
        unit = np.where(width > 0, width, 1.0)
        position = np.clip(self._rng.uniform(-0.5, 1.5, low.shape), 0.0, 1.0)
        least, best, slope = np.full(len(low), np.inf), position, np.zeros_like(low)
        for step in (0.0, *_STEPS):
            position = np.clip(best - step * np.sign(slope), 0.0, 1.0)
            position = np.where(whole, (position * width).round() / unit, position)
            values, gradients = self._network.values_and_gradients(low + position * width)
            better = (values < least)[:, None]
            least, best, slope = (
                np.minimum(values, least),
                np.where(better, position, best),
                np.where(better, gradients, slope),
            )
        chosen = least.reshape(-1, starts).argmin(axis=1) + np.arange(0, len(low), starts)
        return least[chosen], best[chosen]

    def good_center(self, near: Floats | None = None) -> Floats:
        """An evolution strategy on the estimated worst case, over the whole space or from a given centre."""
        low, high = self._geometry.range
        shape, spread = (_POPULATION, len(low)), (high - low) * (0.4 if near is None else 0.1)
        # The first sample overshoots the ranges, so that it tries their ends, where regions are smallest.
        elite = low + (high - low) * self._rng.uniform(-0.5, 1.5, (_SAMPLE, len(low))) if near is None else near[None]
        for _ in range(_GENERATIONS):
            moves = self._rng.normal(0.0, 1.0, shape) * spread * (self._rng.random(shape) < 0.5)
            centers = self._geometry.nearest(np.vstack([elite, self._rng.choice(elite, _POPULATION) + moves]))
            elite, spread = centers[np.argsort(-self.worst(centers, 8)[0])[:_ELITE]], 0.8 * spread
        return elite[self.worst(elite, 64)[0].argmax()]
