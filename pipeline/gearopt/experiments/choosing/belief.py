"""What the measurements so far say about the objective and the conditions, and how surely."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from gearopt.experiments.choosing.space import Space, reads_beyond
from gearopt.learning.gaussian.axes import Axis
from gearopt.learning.gaussian.process import GaussianProcess
from gearopt.learning.question import Question
from gearopt.learning.validation import Mask
from gearopt.models.graph import Floats
from gearopt.problem.file.spec import Spec
from gearopt.problem.variable import Variable

_DRAWS = 6  # pairs of opposite draws of the outputs, which stand for their distribution
_TUNING_ROWS = 300
_MOST_ROWS = 1500


@dataclass(frozen=True, eq=False)
class Rows:
    """Experiments. `values` is NaN where an output is not known. A row with none that has not failed is pending."""

    points: Floats
    values: Floats
    failed: Mask

    @property
    def measured(self) -> Mask:
        return np.asarray(np.isfinite(self.values).any(axis=1) & ~self.failed)

    @property
    def complete(self) -> Mask:
        return np.asarray(np.isfinite(self.values).all(axis=1) & ~self.failed)

    @property
    def pending(self) -> Mask:
        return ~self.measured & ~self.failed

    def repeats_differ(self) -> bool | None:
        """Whether the device is seen to be noisy. None where no experiment was repeated."""
        points, values = self.points[self.complete], self.values[self.complete]
        settings = len(np.unique(points, axis=0))
        return None if settings == len(points) else len(np.unique(np.hstack([points, values]), axis=0)) > settings

    def with_pending(self, points: Floats) -> "Rows":
        blank = np.full((len(points), self.values.shape[1]), np.nan)
        failed = np.append(self.failed, np.zeros(len(points), bool))
        return Rows(np.vstack([self.points, points]), np.vstack([self.values, blank]), failed)


def with_measured_scales(space: Space, rows: Rows) -> Spec:
    """Of several objectives, one without a scale gets the range that the rows show."""
    spec, objectives = space.problem.spec, {}
    seen = space.question.alone(rows.points[rows.complete], rows.values[rows.complete]).objectives
    for (name, entry), column in zip(spec.objectives.items(), seen.T, strict=True):
        objectives[name] = entry.scaled_by(column[np.isfinite(column)])
    return replace(spec, objectives=objectives)


def failure_process(space: Space, rows: Rows) -> GaussianProcess | None:
    """Its mean is the chance of a failure. Failures that strike at random are noise to it, and steer nothing."""
    if not rows.failed.any():
        return None
    ended = ~rows.pending
    return _fitted(space, rows.points[ended], rows.failed[ended].astype(np.float64))


class Belief:
    """The quantities are the objective and then the margins of `atoms`, each in units of its measured spread."""

    def __init__(self, space: Space, rows: Rows) -> None:
        self.space, self._question = space, Question(with_measured_scales(space, rows), list(space.problem.outputs))
        problem = self._question.problem
        known = np.isfinite(rows.values) & ~rows.failed[:, None]
        self.processes = [_fitted(space, rows.points[k], y[k]) for k, y in zip(known.T, rows.values.T, strict=True)]
        self._failures = failure_process(space, rows)
        self._measured = [k for k, atom in enumerate(problem.constraints) if reads_beyond(problem, atom, 2)]
        self.atoms = [*problem.require, *(problem.constraints[k] for k in self._measured)]
        self._at_center = slice(1 + len(problem.require), None)
        draws = np.random.default_rng(0).standard_normal((max(_DRAWS, len(self.processes)), len(self.processes)))
        draws = np.linalg.qr(draws)[0] * len(draws) ** 0.5  # unit variance and no correlation, exactly
        self._draws = np.vstack([draws, -draws])
        self.units = np.ones(1 + len(self.atoms))
        points = rows.points[rows.measured]
        means, deviations, _ = self.at(points, points)
        spread = np.nan_to_num(np.nanstd(means, axis=0) + np.nanmean(deviations, axis=0))
        self.units = np.where(spread > 0, spread, 1.0)

    def expecting(self, points: Floats) -> "Belief":
        """As if these experiments had come out as expected: the means stay, and the doubt around them goes."""
        other = copy(self)
        if len(points):
            other.processes = [
                p.given(np.vstack([p.points, points]), np.append(p.values, p.mean(points))) for p in self.processes
            ]
        return other

    def lessons(self, points: Floats, ahead: Floats, behind: Floats) -> Floats:
        """How much a measurement at each point would tell of the differences between pairs of other points."""
        told, pairs = np.zeros(len(points)), len(ahead)
        for process in self.processes:
            covariance = process.covariance(np.vstack([ahead, behind, points]))[:, 2 * pairs :]
            shared = ((covariance[:pairs] - covariance[pairs : 2 * pairs]) ** 2).sum(axis=0)
            told += shared / (covariance[2 * pairs :].diagonal().clip(0) + process.noise**2) / process.unit**2
        return told

    def at(self, points: Floats, centers: Floats) -> tuple[Floats, Floats, Mask]:
        """The quantities' means and deviations, and whether each point belongs to its centre's region."""
        mean, deviation = np.transpose([process.predict(points) for process in self.processes], (1, 2, 0))
        outputs = mean + self._draws[:, None] * deviation
        answers = self._question.at(points, centers, outputs, outputs)
        values = np.dstack([answers.objective, answers.require, answers.constraints[..., self._measured]])
        defined = np.isfinite(values)  # a draw may leave the domain of a logarithm or a root
        count = np.maximum(defined.sum(axis=0), 1)
        values = np.where(defined, values, 0.0) / self.units
        means = values.sum(axis=0) / count
        deviations = np.sqrt((((values - means) * defined) ** 2).sum(axis=0) / count)
        return np.where(defined.any(axis=0), means, np.nan), deviations, answers.counts.mean(axis=0) >= 0.5

    def levels(self, points: Floats, centers: Floats, hope: float) -> Floats:
        """The quantities `hope` deviations above their means, and last the margin against a failure.

        What does not bind at a point is infinite there.
        """
        means, deviations, counts = self.at(points, centers)
        levels = np.nan_to_num(means + hope * deviations, nan=-10.0)
        levels[(points != centers).any(axis=1), self._at_center] = np.inf
        safety = 0.4 - self._failures.mean(points) if self._failures else np.full(len(points), np.inf)
        return np.where(counts[:, None], np.column_stack([levels, safety]), np.inf)


def _fitted(space: Space, points: Floats, values: Floats) -> GaussianProcess:
    axes = [Axis(float(v.low), float(v.high), len(v.choices), _stretch(v)) for v in space.problem.variables]
    return GaussianProcess.fit(axes, points[-_MOST_ROWS:], values[-_MOST_ROWS:], rows=_TUNING_ROWS)


def _stretch(v: Variable) -> float:
    """What drifts by a share of its size, or spans decades, tends to act by its logarithm."""
    logarithmic = v.low > 0 and v.high >= (3 if v.relative_radius else 100) * v.low
    return min(float(v.high / v.low) - 1, 1e6) if logarithmic else 0.0
