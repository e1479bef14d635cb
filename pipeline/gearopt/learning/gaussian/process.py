"""A Gaussian process on noisy measurements of one output."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cho_solve, cholesky, lapack

from gearopt.learning.gaussian.axes import Axis, features
from gearopt.learning.gaussian.covariance import COVARIANCES, Covariance
from gearopt.models.graph import Floats

_NOISE_PRIOR = (-4.0, 3.0)  # of the logarithm of the noise's share of the variance
_LEAST_NOISE = -13.0
_LEVEL = 1.0  # the variance of the unknown constant
_BATCH = 200_000  # covariances at a time, which stay in the cache


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """Points and values are in the user's units. Means, deviations and draws are of the output without its noise.

    `parameters` are those of the covariance and then the noise's variance, as logarithms, for (value - level) / unit.
    """

    axes: tuple[Axis, ...]
    points: Floats
    values: Floats
    kind: str
    parameters: Floats
    level: float
    unit: float

    @staticmethod
    def fit(
        axes: Sequence[Axis], points: Floats, values: Floats, kind: str = "smooth", rows: int = 1000
    ) -> "GaussianProcess":
        """The most probable parameters, found on at most `rows` of the rows."""
        start = np.append(COVARIANCES[kind](axes).prior[:, 0], _NOISE_PRIOR[0])
        unit = float(values.std()) or 1.0
        process = GaussianProcess(tuple(axes), points, values, kind, start, float(values.mean()), unit)
        if min(rows, len(points)) > 500:  # most of the way is gone on a few rows, where steps are cheap
            return process.tuned(300).tuned(rows, 25)
        return process.tuned(rows)

    def tuned(self, rows: int = 1000, steps: int = 60) -> "GaussianProcess":
        """With better parameters, found from the present ones."""
        from scipy.optimize import minimize

        some = np.random.default_rng(0).permutation(len(self.points))[:rows]
        sample = self.given(self.points[some], self.values[some])
        bounds = [(mean - 4 * spread, mean + 4 * spread) for mean, spread in self._covariance.prior]
        found = minimize(
            sample.surprise,
            self.parameters,
            jac=True,
            method="L-BFGS-B",
            bounds=[*bounds, (_LEAST_NOISE, 1.0)],
            options={"maxfun": steps, "ftol": 1e-5},
        )
        return replace(self, parameters=found.x)

    def given(self, points: Floats, values: Floats) -> "GaussianProcess":
        """The same parameters on other rows."""
        return replace(self, points=points, values=values)

    @property
    def noise(self) -> float:
        """The standard deviation of a measurement about the mean."""
        return float(self.unit * np.exp(self.parameters[-1] / 2))

    def mean(self, points: Floats) -> Floats:
        return self.level + self.unit * np.concatenate([self._cross(a) @ self._weights for a in self._batches(points)])

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation."""
        means, variances = [], []
        for a in self._batches(points):
            cross = self._cross(a)
            means.append(cross @ self._weights)
            known = self._whitened(cross)
            variances.append(self._covariance.variance(self.parameters[:-1], a) + _LEVEL - (known**2).sum(axis=0))
        deviation = np.sqrt(np.maximum(np.concatenate(variances), 0))
        return self.level + self.unit * np.concatenate(means), self.unit * deviation

    def covariance(self, points: Floats) -> Floats:
        a = features(self.axes, points)
        known = self._whitened(self._cross(a))
        prior = self._covariance.between(self.parameters[:-1], a, a) + _LEVEL
        return np.asarray(prior - known.T @ known) * self.unit**2

    def draws(self, points: Floats, count: int, rng: np.random.Generator) -> Floats:
        """`count` rows, each one possible device at all of `points`."""
        sizes, shapes = np.linalg.eigh(self.covariance(points))
        root = shapes * np.sqrt(np.maximum(sizes, 0))
        return self.mean(points) + rng.standard_normal((count, len(points))) @ root.T

    def surprise(self, parameters: Floats) -> tuple[float, Floats]:
        """Minus the logarithm of the parameters' posterior density, up to a constant, and its gradient."""
        matrix, slope = self._covariance.with_slope(parameters[:-1], self._features)
        factor = _factor(matrix, parameters[-1])
        weights = cho_solve((factor, True), self._standard, check_finite=False)
        lower = lapack.dpotri(factor, lower=True)[0]
        w = lower + lower.T - np.outer(weights, weights)
        w.flat[:: len(w) + 1] -= lower.diagonal()
        mean, spread = np.vstack([self._covariance.prior, _NOISE_PRIOR]).T
        off = (parameters - mean) / spread
        value = 0.5 * (self._standard @ weights + off @ off) + np.log(factor.diagonal()).sum()
        return float(value), 0.5 * np.append(slope(w), np.exp(parameters[-1]) * w.trace()) + off / spread

    @cached_property
    def _covariance(self) -> Covariance:
        return COVARIANCES[self.kind](self.axes)

    @cached_property
    def _features(self) -> Floats:
        return features(self.axes, self.points)

    @cached_property
    def _standard(self) -> Floats:
        return (self.values - self.level) / self.unit

    @cached_property
    def _root(self) -> Floats:
        matrix = self._covariance.between(self.parameters[:-1], self._features, self._features)
        return _factor(matrix, self.parameters[-1])

    @cached_property
    def _weights(self) -> Floats:
        return np.asarray(cho_solve((self._root, True), self._standard, check_finite=False))

    def _batches(self, points: Floats) -> list[Floats]:
        return np.array_split(features(self.axes, points), len(points) * len(self.points) // _BATCH + 1)

    def _cross(self, a: Floats) -> Floats:
        return self._covariance.between(self.parameters[:-1], a, self._features) + _LEVEL

    def _whitened(self, cross: Floats) -> Floats:
        return np.asarray(blas.dtrsm(1.0, self._root, cross.T, lower=True))


def _factor(matrix: Floats, noise: float) -> Floats:
    """The Cholesky factor with the constant and the noise added. Rounding needs a floor under the noise."""
    matrix = matrix + _LEVEL
    matrix.flat[:: len(matrix) + 1] += np.exp(noise) + 1e-12 * matrix.trace()
    return np.asarray(cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False))
