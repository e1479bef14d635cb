"""What the device itself may do over a region, by draws from what the measurements leave possible."""

from dataclasses import dataclass

import numpy as np

from gearopt.learning.gaussian.axes import Axis, features, owners
from gearopt.learning.gaussian.process import GaussianProcess
from gearopt.learning.question import Question
from gearopt.learning.validation import Mask, rms
from gearopt.models.graph import Floats
from gearopt.problem.data_summary import Measurements, OutputFit

LEVEL = 0.9
_DRAWS = 1000
_PROBES = 128
_NEIGHBOURS = 20
# A process trusts its own form, and the optimiser picks the place where that trust flatters most. So each draw is
# also shifted as a whole. The sizes below were set on simulated devices, to make the intervals hold at LEVEL.
_LOCAL = 0.4  # of the cross-validated error of the nearest rows
_TAIL = 0.03  # of a prediction's distance from the mean, for each standard deviation that it lies out; up to 5


@dataclass(frozen=True, eq=False)
class Worst:
    """For each draw the region's worst objective and worst `objectives`, maximised, and whether `require` held."""

    objective: Floats
    objectives: Floats
    safe: Mask


def stored(process: GaussianProcess) -> dict[str, object]:
    """All of a process but its rows."""
    axes = [list(vars(axis).values()) for axis in process.axes]
    return {
        "axes": axes,
        "kind": process.kind,
        "parameters": process.parameters.tolist(),
        "level": process.level,
        "unit": process.unit,
    }


def restored(fit: OutputFit, points: Floats, values: Floats) -> GaussianProcess:
    axes, kind, parameters, level, unit = (fit.process[key] for key in ("axes", "kind", "parameters", "level", "unit"))
    return GaussianProcess(tuple(Axis(*a) for a in axes), points, values, kind, np.array(parameters), level, unit)


def probe_points(question: Question, center: Floats, worst: Floats) -> Floats:
    """Points of the region; the first is its middle."""
    points = question.within(center, question.probes(_PROBES, np.random.default_rng(0)))
    return np.vstack([points, worst])


def output_draws(
    measured: Measurements, name: str, points: Floats, modelled: Floats, rng: np.random.Generator
) -> Floats:
    """A row for each draw. `points` are in the table's terms, and `modelled` is the written model's output there."""
    fit, column = measured.fits[name], list(measured.fits).index(name)
    process = restored(fit, measured.points, measured.values[:, column])
    mean = process.mean(points)
    errors = measured.predicted[:, column] - measured.values[:, column]
    tested = features(process.axes, measured.points[np.isfinite(errors)])
    apart = (tested - features(process.axes, points[:1])) ** 2
    weights = np.array(list(fit.importance.values()))[owners(process.axes)]
    near = errors[np.isfinite(errors)][np.argsort(apart @ weights)[:_NEIGHBOURS]]
    out = abs(mean.mean() - process.level) / process.unit
    size = np.hypot(_LOCAL * (rms(near) if len(near) else fit.rmse), _TAIL * min(out, 5) * out * process.unit)
    shift = size * rng.standard_normal((_DRAWS, 1))
    spread = fit.scale * (process.draws(points, _DRAWS, rng) - mean)
    return np.asarray((modelled if fit.follows_model else mean) + spread + shift)


def worst_cases(question: Question, points: Floats, center: Floats, outputs: Floats) -> Worst:
    """`outputs` has the axes draw, point and output."""
    answers = question.at(points, center, outputs, outputs[:, :1])
    counts = answers.counts | ~answers.counts.any(axis=1, keepdims=True)
    return Worst(
        np.where(counts, answers.objective, np.inf).min(axis=1),
        np.where(counts[..., None], answers.objectives, np.inf).min(axis=1),
        np.asarray(((answers.require >= 0).all(axis=2) | ~counts).all(axis=1)),
    )


def interval(draws: Floats) -> dict[str, float] | None:
    """None where the objective is undefined in many draws."""
    finite = draws[np.isfinite(draws)]
    if len(finite) < LEVEL * len(draws):
        return None
    low, high = np.quantile(finite, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    return {"low": low, "high": high, "level": LEVEL}
