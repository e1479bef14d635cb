"""Trains a scikit-learn estimator on a dataset, measures it on held-out rows, and makes it an exact model."""

import warnings
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from gearopt.importers.dataset import Dataset, held_out, matrix
from gearopt.importers.options import LAYERS, TrainingOptions
from gearopt.importers.table import Column
from gearopt.models.builder import Builder, Linear
from gearopt.models.graph import Floats, Model

MAX_TERMS = 300
POOR_R2 = 0.8
_FULL_BATCH_ROWS = 10_000  # L-BFGS fits small tables much better than Adam, but each step reads every row


@dataclass(frozen=True)
class Score:
    """A target's error on held-out rows. `r2` is None where those rows all have one value."""

    target: str
    rmse: float
    largest: float
    r2: float | None


@dataclass(frozen=True, eq=False)
class Trained:
    """`measured` and `predicted` have one row for each held-out row and one column for each target."""

    model: Model
    description: str
    scores: list[Score]
    measured: Floats
    predicted: Floats


def train(data: Dataset, options: TrainingOptions) -> Trained:
    """The model that is returned is the one that was measured: it has not seen the held-out rows."""
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    points, y = matrix(data.inputs), matrix(data.targets)
    x = np.column_stack([_features(column) for column in data.inputs])
    test = held_out(points, options.seed)
    inner = held_out(points[~test], options.seed + 1)
    candidates = _candidates(options, *x[~test].shape)
    # Scaling by powers of two loses no digits, and keeps values such as 1e-12 clear of scikit-learn's tolerances.
    x_unit, y_unit = _unit(x), _unit(y)
    x_train, y_train = x[~test] / x_unit, (y[~test] / y_unit)[:, 0 if y.shape[1] == 1 else slice(None)]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):

        def inner_error(candidate: tuple[str, Any]) -> float:
            guess = candidate[1].fit(x_train[~inner], y_train[~inner]).predict(x_train[inner])
            spread = y_train.std(axis=0)
            return float(np.mean(((guess - y_train[inner]) / np.where(spread > 0, spread, 1)) ** 2))

        description, estimator = min(candidates, key=inner_error) if len(candidates) > 1 else candidates[0]
        estimator.fit(x_train, y_train)
        predicted = estimator.predict(x[test] / x_unit).reshape(-1, y.shape[1]) * y_unit
    scores = [_score(column.name, y[test, k], predicted[:, k]) for k, column in enumerate(data.targets)]
    return Trained(_exact(estimator, data, x_unit, y_unit), description, scores, y[test], predicted)


def describe(data: Dataset, trained: Trained) -> list[str]:
    """Sentences on the fit, with a warning where it is poor or barely tested."""
    rows, tested = len(data.targets[0].values), len(trained.measured)
    said = [f"Trained {trained.description} on {rows - tested} rows. Error on the {tested} held-out rows:"]
    worst = worst_scores(trained, 8)
    for score in (trained.scores[k] for k in worst):
        r2 = "" if score.r2 is None else f", R2 {score.r2:.4f}"
        said.append(f"  {score.target}: root mean square {score.rmse:.3g}, largest {score.largest:.3g}{r2}")
    if len(worst) < len(trained.scores):
        said.append(f"  and {len(trained.scores) - len(worst)} targets that fit better")
    poor = [score.target for score in trained.scores if score.r2 is not None and score.r2 < POOR_R2]
    if poor:
        which = ", ".join(poor) if len(poor) <= 8 else f"{len(poor)} targets"
        said.append(
            f"Warning: the fit of {which} is poor (R2 below {POOR_R2}), so the model's optimum may say little "
            "about the real system. Try more rows, other inputs or another --model."
        )
    if tested < 10:
        said.append("Warning: so few held-out rows say little about the model's error.")
    return said


def worst_scores(trained: Trained, limit: int) -> list[int]:
    """The positions of the targets that fit worst, in their own order."""
    r2 = [1.0 if score.r2 is None else score.r2 for score in trained.scores]
    return sorted(np.argsort(r2, kind="stable")[:limit].tolist())


def _features(column: Column) -> Floats:
    return np.eye(len(column.categories))[column.values.astype(int)] if column.categories else column.values


def _unit(values: Floats) -> Floats:
    """For each column 1, or a power of two near its spread where that is extreme."""
    spread = np.ptp(values, axis=0)
    extreme = (spread > 0) & ((spread < 1e-2) | (spread > 1e9))
    return np.where(extreme, np.ldexp(1.0, np.frexp(spread)[1]), 1.0)


def _candidates(options: TrainingOptions, rows: int, features: int) -> list[tuple[str, Any]]:
    """Estimators of one kind that differ in how closely they follow the rows; noise decides which is best."""
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import Ridge
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures, StandardScaler
    from sklearn.tree import DecisionTreeRegressor

    def scaled(*steps: Any) -> Any:
        return TransformedTargetRegressor(make_pipeline(*steps), transformer=StandardScaler(), check_inverse=False)

    kind, layers, seed = options.kind, options.layers or LAYERS, options.seed
    if kind == "tree":
        trees = (DecisionTreeRegressor(max_depth=10, min_samples_leaf=leaf, random_state=seed) for leaf in (1, 5))
        return [("a decision tree", scaled(tree)) for tree in trees]
    if kind == "forest":
        forest = RandomForestRegressor(50, max_depth=8, max_samples=min(rows, 20_000), random_state=seed)
        return [("a random forest of 50 trees", scaled(forest))]
    if kind == "poly":
        degrees = [d for d in (1, 2, 3) if d == 1 or comb(features + d, d) <= min(MAX_TERMS, rows / 2)]
        return [
            (f"a polynomial of degree {d}", scaled(StandardScaler(), PolynomialFeatures(d), Ridge(1e-3)))
            for d in degrees
        ]
    if rows > _FULL_BATCH_ROWS:
        steps = {"batch_size": 256, "learning_rate_init": 0.003, "max_iter": max(5, 4_000_000 // rows)}
        networks = [MLPRegressor(hidden_layer_sizes=layers, early_stopping=True, tol=1e-5, random_state=seed, **steps)]
    else:
        networks = [
            MLPRegressor(
                hidden_layer_sizes=layers, solver="lbfgs", alpha=alpha, max_iter=500, tol=1e-6, random_state=seed
            )
            for alpha in (0.03, 1, 10)
        ]
    return [(f"a ReLU network ({', '.join(map(str, layers))})", scaled(StandardScaler(), n)) for n in networks]


def _score(target: str, measured: Floats, predicted: Floats) -> Score:
    error = predicted - measured
    square = float(np.mean(error**2))
    r2 = 1 - square / float(measured.var()) if np.ptp(measured) else None
    return Score(target, square**0.5, float(np.abs(error).max()), r2)


def _exact(estimator: Any, data: Dataset, x_unit: Floats, y_unit: Floats) -> Model:
    from gearopt.models.load import from_estimator

    builder = Builder(len(data.inputs))
    features: list[Linear] = []
    for value, column in zip(builder.inputs, data.inputs, strict=True):
        features += _one_hot(builder, value, len(column.categories)) if column.categories else [value]
    outputs = builder.inline(from_estimator(estimator), [f / unit for f, unit in zip(features, x_unit, strict=True)])
    return builder.model(
        [output * unit for output, unit in zip(outputs, y_unit, strict=True)],
        [column.name for column in data.inputs],
        [column.name for column in data.targets],
    )


def _one_hot(builder: Builder, code: Linear, categories: int) -> list[Linear]:
    """Hats relu(1 - |code - k|): on whole codes, 1 at k and 0 elsewhere."""
    distances = builder.apply("abs", [code - k for k in range(categories)])
    return builder.apply("relu", [1 - distance for distance in distances])
