"""Learns a dataset's targets, and says how well."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gearopt.fitting.dataset import Dataset
from gearopt.fitting.estimators import train_estimator
from gearopt.fitting.options import AUTO, TrainingOptions
from gearopt.learning.candidates import MARGIN, Learned, Predictor, best_process, challenged, importance
from gearopt.learning.estimate import stored
from gearopt.learning.gaussian.axes import Axis, features
from gearopt.learning.validation import Mask, folds, method, rms
from gearopt.models.graph import Floats, Model
from gearopt.problem.data_summary import DataSummary, Measurements, OutputFit
from gearopt.tables.table import Column, matrix
from gearopt.text import listed

POOR_R2 = 0.8
KEPT_ROWS = 2000  # what a Gaussian process can take, and data.json keeps
_KEPT_NUMBERS = 400_000
_POOL = 20_000  # rows from which they are chosen
_SHOWN = 8

Report = Callable[[str], None]


@dataclass(frozen=True)
class Score:
    """A target's cross-validated error. `r2` is None where the tested rows all have one value."""

    target: str
    rmse: float
    largest: float
    r2: float | None
    model: str = ""


@dataclass(frozen=True, eq=False)
class Trained:
    """`learned` is the best that is known of each target. `model` is None where one is yet to be made of that.

    `measured` and `predicted` have a column for each target; the latter is NaN for a row that was not tested.
    """

    model: Model | None
    method: str
    scores: list[Score]
    measured: Floats
    predicted: Floats
    learned: list[Learned]
    kept: Mask


def train(
    data: Dataset, options: TrainingOptions, report: Report = lambda text: None, keep: Sequence[int] = ()
) -> Trained:
    """`keep` are rows that must be among the kept ones."""
    from threadpoolctl import threadpool_limits

    points, y = matrix(data.inputs), matrix(data.targets)
    axes = [Axis(*span(column), len(column.categories)) for column in data.inputs]
    tests, kept, learned = folds(points, options.seed), _kept(axes, points, y, keep), []
    with threadpool_limits(1):
        report(f"training the model on {len(y)} rows")
        estimator = None if options.kind == AUTO else train_estimator(data, options)
        for k, column in enumerate(data.targets):
            place = f"{column.name} ({k + 1} of {y.shape[1]})" if y.shape[1] > 1 else column.name
            tell = partial(_tell, report, place)
            best = best_process(axes, points, y[:, k], tests, kept, tell)
            if estimator is None:
                best = challenged(best, points, y[:, k], tests, options.seed, tell)
            elif rms(estimator.predicted[:, k] - y[:, k]) < MARGIN * best.errors[best.name]:
                best = best.replaced(
                    estimator.name, y[:, k], estimator.predicted[:, k], partial(_one, estimator.predict, k)
                )
            learned.append(best)
    predicted = estimator.predicted if estimator else np.column_stack([one.predicted for one in learned])
    scores = [_score(column, predicted[:, k], (estimator or learned[k]).name) for k, column in enumerate(data.targets)]
    model, how = (estimator.model, estimator.method) if estimator else (None, method(points, tests))
    return Trained(model, how, scores, y, predicted, learned, kept)


def span(column: Column) -> tuple[float, float]:
    return float(column.values.min()), float(column.values.max())


def describe(data: Dataset, trained: Trained) -> list[str]:
    """Sentences on the fit, with warnings."""
    said = [f"Learned from all {len(trained.measured)} rows. Errors, {trained.method}:"]
    worst = worst_scores(trained, _SHOWN)
    for k in worst:
        score, errors = trained.scores[k], trained.learned[k].errors
        r2 = "" if score.r2 is None else f", R2 {score.r2:.4f}"
        said.append(
            f"  {score.target}: {score.model}; root mean square {score.rmse:.3g}, largest {score.largest:.3g}{r2}"
        )
        if trained.model is None:
            rivals = [
                f"{name} ({errors[name]:.3g})" for name in sorted(errors, key=errors.__getitem__) if name != score.model
            ]
            why = (
                "Its error is the least"
                if score.rmse <= min(errors.values())
                else "It is close to the least error, and the likeliest of those that know their uncertainty"
            )
            said.append(f"    {why}, against {', '.join(rivals)}.")
    if len(worst) < len(trained.scores):
        said.append(f"  and {len(trained.scores) - len(worst)} targets that fit better")
    return [*said, *(f"Warning: {text}" for text in _doubts(data, trained))]


def worst_scores(trained: Trained, limit: int) -> list[int]:
    """The positions of the targets that fit worst, in their own order."""
    r2 = [1.0 if score.r2 is None else score.r2 for score in trained.scores]
    return sorted(np.argsort(r2, kind="stable")[:limit].tolist())


def no_advice(data: Dataset, trained: Trained, wanted: Sequence[str]) -> str | None:
    """The reason, if no model predicts any of the `wanted` targets better than chance would."""
    settings = len(np.unique(matrix(data.inputs), axis=0))
    chance = max(0.02, 1 - np.exp(-5 / settings))  # an R2 that the best of a few models seldom reaches on noise
    pairs = zip(data.targets, trained.learned, strict=True)
    best = max(_score(column, one.predicted, "").r2 or 0.0 for column, one in pairs if column.name in wanted)
    if best > chance:
        return None
    return (
        f"no model predicts {listed(list(wanted))} from the inputs better than chance would (cross-validated R2 "
        f"{best:.2f} on {settings} settings). The table may be noise, lack an input that matters, or need more rows"
    )


def summary_of(
    data: Dataset,
    trained: Trained,
    spreads: Mapping[str, str] | None = None,
    fence: Mapping[str, float] | None = None,
    wanted: Sequence[str] = (),
) -> DataSummary:
    """`wanted` are the targets on which the answer depends most; by default all."""
    kept, names = trained.kept, [column.name for column in data.inputs]
    points, fits = matrix(data.inputs)[kept], {}
    for score, one in zip(trained.scores, trained.learned, strict=True):
        shares = dict(zip(names, importance(one.mean, points).tolist(), strict=True))
        quality = (score.model, score.rmse, score.largest, score.r2, shares)
        spread = (spreads or {}).get(score.target)
        fits[score.target] = OutputFit(*quality, spread, stored(one.process), one.scale, one.other is not None)
    measured = Measurements(
        points,
        trained.measured[kept],
        trained.predicted[kept],
        np.array(data.lines)[kept].tolist(),
        len(kept),
        {column.name: list(column.categories) for column in data.inputs if column.categories},
        fits,
        dict(fence or {}),
        [text[0].upper() + text[1:] for text in (*data.doubts, *_doubts(data, trained))],
        no_advice(data, trained, wanted or list(fits)),
    )
    ins, outs = ({column.name: span(column) for column in side} for side in (data.inputs, data.targets))
    return DataSummary.of(ins, outs, measured)


def _tell(report: Report, place: str, name: str) -> None:
    report(f"{place}: trying {name}")


def _one(predict: Predictor, k: int, points: Floats) -> Floats:
    return predict(points)[:, k]


def _kept(axes: Sequence[Axis], points: Floats, y: Floats, keep: Sequence[int]) -> Mask:
    """All rows of a small table. Of a large one the extremes, lone rows (by farthest-point sampling) and a sample."""
    limit = min(KEPT_ROWS, _KEPT_NUMBERS // (len(axes) + 2 * y.shape[1]))
    kept = np.full(len(points), len(points) <= limit)
    if not kept.all():
        kept[[*keep, *y[:, :_SHOWN].argmin(axis=0), *y[:, :_SHOWN].argmax(axis=0)]] = True
        pool = np.random.default_rng(0).permutation(len(points))[:_POOL]
        rows, gap = features(axes, points[pool]), np.full(len(pool), np.inf)
        norms = (rows * rows).sum(axis=1)
        for _ in range(limit // 4):
            kept[pool[at := gap.argmax()]] = True
            gap = np.minimum(gap, norms - 2 * (rows @ rows[at]) + norms[at])
        kept[pool[~kept[pool]][: max(limit - kept.sum(), 0)]] = True
    return kept


def _score(column: Column, predicted: Floats, model: str) -> Score:
    measured, errors = column.values[np.isfinite(predicted)], predicted - column.values
    r2 = 1 - rms(errors) ** 2 / float(measured.var()) if np.ptp(measured) else None
    return Score(column.name, rms(errors), float(np.nanmax(np.abs(errors))), r2, model)


def _doubts(data: Dataset, trained: Trained) -> list[str]:
    said = []
    if poor := [f"{s.target} is poor (R2 {s.r2:.2f})" for s in trained.scores if s.r2 is not None and s.r2 < POOR_R2]:
        mend = "more rows or other inputs" if trained.model is None else "more rows, other inputs or another --model"
        said.append(f"the fit of {listed(poor)}, so the model's optimum may say little about the device. Try {mend}.")
    odd = [
        text for column, one in zip(data.targets, trained.learned, strict=True) for text in _outliers(data, column, one)
    ]
    if odd:
        said.append(f"check {listed(odd)}. Such an outlier is kept, and may mislead the fit; correct or remove it.")
    return said


def _outliers(data: Dataset, column: Column, learned: Learned) -> list[str]:
    """Errors that dwarf the others and the column's usual spread. An outlier spoils its neighbours' too, but less."""
    predicted = learned.predicted
    untested = np.flatnonzero(np.isnan(predicted))
    if len(untested):
        predicted = predicted.copy()
        predicted[untested] = learned.mean(matrix(data.inputs)[untested])
    errors = np.abs(column.values - predicted - np.median(column.values - predicted))
    usual = np.ptp(np.quantile(column.values, [0.1, 0.9]))
    gross = np.flatnonzero(errors > max(5 * np.quantile(errors, 0.8), 0.7 * usual, 0.6 * errors.max()))
    if not usual or len(gross) > 2 + len(errors) / 200:  # so many are the device's own way
        return []
    return [
        f"line {data.lines[k]}, where {column.name} is {column.values[k]:g} but other rows suggest {predicted[k]:.3g}"
        for k in gross[np.argsort(-errors[gross])]
    ]
