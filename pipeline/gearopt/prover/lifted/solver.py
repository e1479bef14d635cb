"""Suggests weights for the products of a leaf's rows, by Douglas-Rachford splitting in single precision.

The matrix of products must lie entry by entry in [0, 1], and be positive semidefinite on the span of the rows.
Each step projects on one set and then the other. What the first projection clips off is the weights.
"""

from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gearopt.models.graph import Floats
from gearopt.prover.lifted.forms import CONSTANT
from gearopt.prover.lifted.lifting import Lifting

Singles = NDArray[np.float32]

_PENALTY = 0.012  # of the linear bound's distance from the level
_STRIDE = np.float32(1.8)
_BALANCE = 0.7  # between the sizes of products and weights
_COLD, _WARM = (15, 30, 60, 110, 200), (20, 70, 160)  # the steps at which the rows are scaled anew
_RENEW = 5  # steps between two exact projections
_LOOK = 10  # steps between two looks at the weights


@dataclass(frozen=True)
class Iterate:
    """Where a solve ended, in terms that carry over to the leaves below. The products are factor @ factor.T."""

    keys: tuple[Hashable, ...]
    units: Floats
    scales: Floats
    factor: Singles
    places: NDArray[np.int32]
    weights: Singles
    level: float
    penalty: float
    margin: float

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes + self.places.nbytes + self.weights.nbytes + 100 * len(self.keys)


@dataclass(frozen=True)
class _Tangent:
    """The projection on the semidefinite cone, to first order around the last exact one. It needs no eigenvalues.

    In that one's `axes`, an entry keeps a share of itself: all between two positive eigenvalues, nothing between two
    negative ones, and a / (a - b) between a > 0 > b. Only the rows of the positive ones, the last, are stored. The
    result is added to its transpose, so their block has the share 1/2. `shift` is the goal in those rows.
    """

    axes: Singles
    shares: Singles
    shift: Singles

    def project(self, point: Singles) -> Singles:
        kept = self.axes[:, self.axes.shape[1] - len(self.shares) :]
        half: Any = kept @ ((self.shares * (kept.T @ point @ self.axes + self.shift)) @ self.axes.T)
        return half + half.T


class Solver:
    """`bound` is what the `best` weights seem to prove, and `value` the goal at the present products.

    The goal is raised by `margin` times the trace of the scaled products. So the weights leave a strictly concave
    rest as soon as their error is below the margin, long before they converge.
    """

    def __init__(self, lifting: Lifting, level: float, start: Iterate | None) -> None:
        assert lifting.goal is not None
        self._lifting, self._level, count = lifting, level, len(lifting.rows)
        # The constant goes last, where it stays apart from the symbols in a triangular factor.
        self._rows, self._goal = (np.roll(forms[..., CONSTANT:], -1, axis=-1) for forms in (lifting.rows, lifting.goal))
        self._goal[-1] -= level
        self._penalty = _PENALTY * max(lifting.linear - level, 0.01 * np.abs(self._goal).sum(), 1e-100)
        self._margin, self.steps, self._schedule = 0.0, 0, _WARM if start else _COLD
        self.bound, self.value = np.inf, -np.inf
        self.best: Floats | None = None
        self._point: Singles
        self._safe: tuple[float, Singles, Singles] | None = None
        self._tangent: _Tangent | None = None
        scales, factor, weights = np.full(count, 0.5), np.eye(count, 1), np.zeros((count, count))
        scales[0], scales[1 + 2 * sum(joint.kind == "side" for joint in lifting.joints) :] = 4.0, 2.0
        if start:
            scales, factor, weights = self._carried(start, scales)
        self._set(scales, factor, weights)

    @property
    def products(self) -> Floats:
        return (self._factor @ self._factor.T) / self._outer

    @property
    def weights(self) -> Floats:
        return (self._point - self._clipped()) * self._outer * self._penalty

    def iterate(self) -> Iterate:
        lifting, weights = self._lifting, np.triu(self._point - self._clipped()).ravel()
        places, factor = np.flatnonzero(weights).astype(np.int32), self._factor
        state = (factor, places, weights[places], self._level, self._penalty, self._margin)
        return Iterate(tuple(lifting.keys), np.array(lifting.units), self._scales, *state)

    def advance(self) -> None:
        """Some steps, and a look at the weights."""
        for _ in range(_LOOK):
            if self.steps in self._schedule and len(self._rows) > 1:
                self._rebalance()
            clipped, self.steps = self._clipped(), self.steps + 1
            mirrored = clipped - self._point
            mirrored += clipped
            step = self._tangent.project(mirrored) if self._tangent and self.steps % _RENEW else self._project(mirrored)
            step -= clipped
            step *= _STRIDE
            self._point += step
        inner = self._basis.T @ self._factor
        self.value = self._level + self._penalty * float(((self._cost @ inner) * inner).sum())
        if self.steps >= self._schedule[0] * (2.5 if self._schedule is _COLD else 0):
            self._look()

    def _project(self, point: Singles) -> Singles:
        shift = self._cost + np.float32(self._margin) * np.eye(len(self._cost), dtype=np.float32)
        values, vectors = _eigen(self._basis.T @ point @ self._basis + shift, True)
        first, axes = int(np.searchsorted(values, 0.0, "right")), self._basis @ vectors
        self._factor, kept = axes[:, first:] * np.sqrt(values[first:]), values[first:, None]
        shares = np.hstack([kept / (kept - values[:first]), np.full((len(kept), len(kept)), 0.5, np.float32)])
        self._tangent = _Tangent(axes, shares, vectors[:, first:].T @ shift @ vectors)
        return self._factor @ self._factor.T

    def _look(self) -> None:
        """The largest eigenvalue of the rest is convex in the weights, so a mix with the last safe ones is safe.

        The constant's own weight is then the least that makes the whole rest concave: a Schur complement.
        """
        weights, room = self._point - self._clipped(), 0.03 * self._margin + 1e-6
        rest = self._cost - self._basis.T @ weights @ self._basis
        rest[np.diag_indices(len(rest))] += room
        excess = float(_eigen(rest[:-1, :-1], False)[0].max(initial=-1.0))
        error = max(excess + self._margin, 0.0)
        self._margin = float(np.clip(error, 0.6 * self._margin, 1.1 * self._margin)) if self._margin else error / 2
        if excess < 0:
            self._safe = excess, weights, rest
        elif self._safe:
            share = np.float32(min(excess / (excess - self._safe[0]) + 0.15, 1.0))
            weights, rest = share * self._safe[1] + (1 - share) * weights, share * self._safe[2] + (1 - share) * rest
        else:
            return
        rise = (rest[-1, -1] - rest[-1, :-1] @ np.linalg.solve(rest[:-1, :-1], rest[:-1, -1])) * self._one**2
        constant = self._level + self._penalty * float(rise)
        bound = constant + self._penalty * float(np.maximum(weights * self._low, weights * self._high).sum())
        if bound < self.bound:
            self.bound, self.best = bound, weights * self._outer * self._penalty
            self.best[0, 0] += constant

    def _clipped(self) -> Singles:
        clipped = np.maximum(self._point, self._low)
        return np.minimum(clipped, self._high, out=clipped)

    def _set(self, scales: Floats, factor: Floats, weights: Floats, products: Floats | None = None) -> None:
        basis, triangle = np.linalg.qr(self._rows * scales[:, None])
        cost, pairs, self._one = np.zeros_like(triangle), np.array(self._lifting.pairs, np.intp), triangle[-1, -1]
        cost[-1] = np.linalg.solve(triangle.T, self._goal) / (2 * self._penalty * self._one)
        self._scales, self._outer, self._safe, self._tangent = scales, np.outer(scales, scales), None, None
        self._basis, self._cost = basis.astype(np.float32), (cost + cost.T).astype(np.float32)
        self._high, self._low = self._outer.astype(np.float32), np.zeros(self._outer.shape, np.float32)
        self._high[pairs, pairs + 1] = self._high[pairs + 1, pairs] = 0.0
        self._low[0, 0] = self._high[0, 0]
        self._factor = (factor * scales[:, None]).astype(np.float32)
        clipped = ((factor @ factor.T if products is None else products) * self._outer).clip(self._low, self._high)
        self._point = (clipped + weights / self._outer / self._penalty).astype(np.float32)

    def _rebalance(self) -> None:
        """Scales each row so that its products and their weights are of like size. This saves nine steps in ten."""
        products, weights, scales = self.products, self.weights, self._scales.copy()
        squares, duals = np.maximum(products, 4e-4) ** 2, (weights / self._penalty) ** 2
        for _ in range(6):
            primal, dual = np.sqrt(squares @ scales**2) * scales, np.sqrt(duals @ scales**-2) / scales
            scales *= (_BALANCE * (dual + 0.05 * np.median(dual) + 1e-3 * dual.mean() + 1e-9) / primal) ** 0.25
            scales[0] = 8 * np.sqrt(np.mean(np.sqrt(np.diag(squares))[1:] * scales[1:] ** 2))
        scales = (self._scales * (scales / self._scales) ** 0.7).clip(1e-2, 1e2)
        self._set(scales, self._factor / self._scales[:, None], weights, self._clipped() / self._outer)

    def _carried(self, start: Iterate, scales: Floats) -> tuple[Floats, Floats, Floats]:
        """The scaled iterate stays as it was, on the rows that the two leaves share."""
        place, count = {key: k for k, key in enumerate(start.keys)}, len(scales)
        new = np.array([k for k, key in enumerate(self._lifting.keys) if key in place])
        old = np.array([place[self._lifting.keys[k]] for k in new])
        scales[new] = start.scales[old] * np.array(self._lifting.units)[new] / start.units[old]
        before = np.zeros((len(place), len(place)))
        before.flat[start.places] = start.weights
        weights, factor = np.zeros((count, count)), np.zeros((count, start.factor.shape[1]))
        weights[np.ix_(new, new)] = (before + np.triu(before, 1).T)[np.ix_(old, old)]
        factor[new], self._penalty, self._margin = start.factor[old], start.penalty, max(start.margin, 2e-3)
        weights *= np.outer(scales, scales) * self._penalty
        weights[0, 0] += start.level - self._level
        return scales, factor / scales[:, None], weights


def one_thread() -> AbstractContextManager[Any]:
    """More threads only slow matrices of this size, and would make results depend on their number."""
    return _libraries()[1].limit(limits=1)


def _eigen(matrix: Singles, vectors: bool) -> Any:
    """NumPy would work in double precision, at twice the time."""
    return _libraries()[0](matrix, compute_v=vectors)[:2]


@cache
def _libraries() -> tuple[Any, Any]:
    from scipy.linalg.lapack import ssyevd
    from threadpoolctl import ThreadpoolController

    return ssyevd, ThreadpoolController()
