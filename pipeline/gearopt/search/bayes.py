"""Bayesian optimisation by ask and tell, with three acquisition functions under GP-Hedge."""

import math
from collections.abc import Sequence

import numpy as np

from gearopt.search.space import Axis, Floats, Space, UsedPoints
from gearopt_kernels.posterior import Posterior, acquisitions

SAMPLES = 96  # of each kind: anywhere, and near the best observations
REFINEMENTS = 32  # samples near each acquisition function's favourite
KAPPA = 1.96  # deviations in the confidence bound
MARGIN = 0.001  # an improvement counts from this share of the values' spread
HEDGE_MEMORY = 0.9  # gains fade, or an early lead would decide every later choice
FIT_POINTS = 64  # the cubic fit of the length scales sees at most this many observations
FIT_STEPS = 8
LARGEST = 1e100  # the posterior squares its values


class BayesianOptimizer:
    """Suggests where a function may be largest; the caller evaluates it and reports back.

    The model holds at most `capacity` observations, then restarts from half of them. No point is suggested
    twice, or after it was observed. The same seed and calls give the same suggestions.
    """

    def __init__(
        self,
        axes: Sequence[Axis],
        seed: int,
        points: Floats | None = None,
        values: Floats | None = None,
        *,
        capacity: int = 128,
    ) -> None:
        self._inputs = len(axes)
        self._space = Space(axes)
        self._used = UsedPoints(self._space)
        self._random = np.random.default_rng(seed)
        dims = self._space.dims
        self._capacity = max(capacity, 4)
        self._warm_up = min(dims + 2, 10, self._capacity // 2)
        self._units: list[Floats] = []
        self._values: list[float] = []
        self._usual_log_scale = math.log(0.4 * math.sqrt(max(dims, 1)))  # distances grow with the root of dims
        self._log_scales = np.full(dims, self._usual_log_scale)
        self._posterior: Posterior | None = None  # made when a suggestion needs it
        self._until_fit = 8
        self._gains = np.zeros(3)
        self._nominees: Floats | None = None
        for point, value in zip(() if points is None else points, () if values is None else values, strict=True):
            self.observe(point, value)

    def suggest(self) -> Floats | None:
        """A new point, or None when the space has none left."""
        if self._space.size == 0:
            return None
        if self._space.dims and len(self._values) >= self._warm_up:
            ranked = self._ranked_points()
        else:
            ranked = self._space.nearest(self._random.random((4, self._space.dims)))
        point = self._claim_first(ranked[:32])
        if point is None:
            point = self._claim_first(self._space.nearest(self._random.random((256, self._space.dims))))
        return self._used.claim_next() if point is None else point

    def observe(self, x: Floats, y: float) -> None:
        """Take the value at any point. NaN and -inf count as the worst finite value, +inf as the best."""
        point = np.array(x, dtype=np.float64)
        if point.shape != (self._inputs,) or not np.isfinite(point).all():
            raise ValueError(f"a point must have {self._inputs} finite coordinates, not {x}")
        self._used.claim(point)
        if len(self._values) == self._capacity:
            self._restart()
        self._units.append(self._space.to_unit(point).clip(-LARGEST, LARGEST))
        self._values.append(float(y))
        self._until_fit -= 1
        if self._posterior is not None:
            self._posterior.add(self._units[-1], y if abs(y) <= LARGEST else self._finite_values()[-1])

    def _claim_first(self, points: Floats) -> Floats | None:
        return next((point.copy() for point in points if self._used.claim(point)), None)

    def _finite_values(self) -> Floats:
        values = np.array(self._values)
        finite = np.isfinite(values)
        if not finite.all():
            worst, best = (values[finite].min(), values[finite].max()) if finite.any() else (0.0, 0.0)
            values = np.nan_to_num(values, nan=worst, neginf=worst, posinf=best)
        return values.clip(-LARGEST, LARGEST)

    def _restart(self) -> None:
        """Keep the best quarter, and a quarter spread over the rest so that poor places stay known."""
        order = np.argsort(-self._finite_values(), kind="stable")
        units = np.array(self._units)[order]
        squares = (units * units).sum(axis=1)
        distances = squares[:, None] + squares - 2 * units @ units.T
        np.fill_diagonal(distances, -np.inf)
        kept = list(range(self._capacity // 4))
        gaps = distances[kept].min(axis=0)
        while len(kept) < self._capacity // 2:
            kept.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, distances[kept[-1]])
        self._units = [self._units[i] for i in order[kept]]
        self._values = [self._values[i] for i in order[kept]]
        self._posterior = None

    def _model(self, values: Floats) -> Posterior:
        if self._until_fit <= 0:
            self._fit_scales(values)
            self._until_fit = max(8, len(values) // 2)
            self._posterior = None
        if self._posterior is None:
            self._posterior = Posterior(np.exp(self._log_scales), self._capacity)
            self._posterior.extend(np.array(self._units), values)
        return self._posterior

    def _fit_scales(self, values: Floats) -> None:
        """Climb the likelihood times a log-normal prior. Steps follow signs alone (Rprop), so need no line search."""
        chosen = self._random.permutation(len(values))[:FIT_POINTS]
        units, values = np.array(self._units)[chosen], values[chosen]
        steps, last = np.full(self._space.dims, 0.3), np.zeros(self._space.dims)
        for _ in range(FIT_STEPS):
            trial = Posterior(np.exp(self._log_scales), len(values))
            trial.extend(units, values)
            signs = np.sign(trial.likelihood_gradient() - (self._log_scales - self._usual_log_scale))
            steps *= np.where(signs * last < 0, 0.5, 1.1)
            self._log_scales = (self._log_scales + signs * steps).clip(-5, 4)
            last = signs

    def _ranked_points(self) -> Floats:
        """Samples of the space, best first by the acquisition function that the hedge draws."""
        values = self._finite_values()
        posterior = self._model(values)
        spread = float(values.std()) or 1.0
        if self._nominees is not None:
            means = posterior.predict(self._nominees)[0]
            self._gains = HEDGE_MEMORY * self._gains + ((means - means.max()) / spread).clip(-1, 0)
        target = values.max() + MARGIN * spread

        def scored(units: Floats) -> tuple[Floats, Floats, Floats]:
            points = self._space.nearest(units)
            units = self._space.to_unit(points)
            return points, units, acquisitions(*posterior.predict(units), target, KAPPA)

        leaders = np.array([self._units[i] for i in np.argsort(-values, kind="stable")[:3]])
        anywhere = self._random.random((SAMPLES, self._space.dims))
        _, units, scores = scored(np.vstack([anywhere, self._around(leaders, SAMPLES // len(leaders))]))
        for _ in range(2):
            favorites = units[scores.argmax(axis=1)]
            points, units, scores = scored(self._around(favorites, REFINEMENTS))
        self._nominees = units[scores.argmax(axis=1)]
        # With Gumbel noise, the largest is drawn with probability proportional to exp(gain).
        drawn = (self._gains + self._random.gumbel(size=3)).argmax()
        return points[np.argsort(-scores[drawn], kind="stable")]

    def _around(self, centers: Floats, count: int) -> Floats:
        """`count` samples for each centre: itself, and others at distances of many sizes."""
        reach = np.exp(self._random.uniform(-5, -0.5, (len(centers), count, 1)))
        reach[:, 0] = 0
        moves = self._random.standard_normal((len(centers), count, self._space.dims))
        moves *= reach * np.exp(self._log_scales.clip(max=0))
        return (centers[:, None] + moves).reshape(-1, self._space.dims)
