"""The kinds of model that are written as they were trained: scikit-learn estimators, made exact."""

import warnings
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.fitting.dataset import Dataset
from gearopt.fitting.options import LAYERS, TrainingOptions
from gearopt.learning.candidates import MARGIN, Predictor
from gearopt.learning.gaussian.axes import one_hot
from gearopt.learning.validation import Mask, cross_predict, folds, method, rms
from gearopt.models.builder import Linear
from gearopt.models.graph import Floats, Model
from gearopt.tables.table import matrix

MAX_TERMS = 300
MAX_ASKED_TERMS = 3000  # under --degree
_FULL_BATCH_ROWS = 10_000  # L-BFGS fits small tables much better than Adam, but each step reads every row
_ALL_FOLDS_ROWS = 200  # beyond, a network is tested on one fold


@dataclass(frozen=True, eq=False)
class Estimator:
    """`predicted` is cross-validated by `method`. `predict` and `model` have learned from all rows."""

    name: str
    method: str
    predicted: Floats
    predict: Predictor
    model: Model


def train_estimator(data: Dataset, options: TrainingOptions) -> Estimator:
    from sklearn.exceptions import ConvergenceWarning

    points, y = matrix(data.inputs), matrix(data.targets)
    x = _features(data, points)
    tests = folds(points, options.seed, 30 if options.kind in ("poly", "tree") else 5)
    tests = tests[:1] if options.kind == "network" and len(x) > _ALL_FOLDS_ROWS else tests
    # Scaling by powers of two loses no digits, and keeps values such as 1e-12 clear of scikit-learn's tolerances.
    x_unit, y_unit = _unit(x), _unit(y)

    def learned(estimator: Any, rows: Mask) -> Predictor:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            estimator.fit(x[rows] / x_unit, (y[rows] / y_unit)[:, 0 if y.shape[1] == 1 else slice(None)])
        return lambda at: estimator.predict(_features(data, at) / x_unit).reshape(len(at), -1) * y_unit

    def tested(estimator: Any) -> Floats:
        return cross_predict(tests, lambda test: learned(estimator, ~test)(points[test]))

    candidates = _candidates(options, *x.shape)
    predicted = [tested(estimator) for _, estimator in candidates]
    errors = [rms((guess - y) / np.where(np.ptp(y, axis=0), y.std(axis=0), 1)) for guess in predicted]
    best = next(k for k, error in enumerate(errors) if MARGIN * error <= min(errors))
    name, estimator = candidates[best]
    predict = learned(estimator, np.ones(len(x), bool))
    return Estimator(name, method(points, tests), predicted[best], predict, _exact(estimator, data, x_unit, y_unit))


def _features(data: Dataset, points: Floats) -> Floats:
    columns = zip(data.inputs, points.T, strict=True)
    return np.column_stack([np.eye(len(c.categories))[x.astype(int)] if c.categories else x for c, x in columns])


def _unit(values: Floats) -> Floats:
    """For each column 1, or a power of two near its spread where that is extreme."""
    spread = np.ptp(values, axis=0)
    extreme = (spread > 0) & ((spread < 1e-2) | (spread > 1e9))
    return np.where(extreme, np.ldexp(1.0, np.frexp(spread)[1]), 1.0)


def _candidates(options: TrainingOptions, rows: int, features: int) -> list[tuple[str, Any]]:
    """Estimators of one kind, from the plainest to the one that follows the rows most closely."""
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
        trees = (DecisionTreeRegressor(max_depth=10, min_samples_leaf=leaf, random_state=seed) for leaf in (5, 1))
        return [("a decision tree", scaled(tree)) for tree in trees]
    if kind == "forest":
        share = min(1.0, 20_000 / rows)  # not a count, which older scikit-learn refuses for a fold with fewer rows
        forest = RandomForestRegressor(50, max_depth=8, max_samples=share, random_state=seed)
        return [("a random forest of 50 trees", scaled(forest))]
    if kind == "poly":
        room = {2: 2 * rows, 3: rows / 2}  # a category's columns make many terms alike, so a quadratic gets leeway
        degrees = [1, *(d for d in room if comb(features + d, d) <= min(MAX_TERMS, room[d]))]
        if options.degree is not None:
            degrees = [options.degree]
            if (terms := comb(features + options.degree, features)) > MAX_ASKED_TERMS:
                raise InputError(f"--degree: the polynomial would have {terms} terms; the limit is {MAX_ASKED_TERMS}")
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
            for alpha in (10, 1, 0.03)
        ]
    return [(f"a ReLU network ({', '.join(map(str, layers))})", scaled(StandardScaler(), n)) for n in networks]


def _exact(estimator: Any, data: Dataset, x_unit: Floats, y_unit: Floats) -> Model:
    from gearopt.models.load import from_estimator

    builder = data.builder()
    features: list[Linear] = []
    for value, column in zip(builder.inputs, data.inputs, strict=True):
        features += one_hot(builder, value, len(column.categories)) if column.categories else [value]
    outputs = builder.inline(from_estimator(estimator), [f / unit for f, unit in zip(features, x_unit, strict=True)])
    return builder.model(
        [output * unit for output, unit in zip(outputs, y_unit, strict=True)],
        [column.name for column in data.inputs],
        [column.name for column in data.targets],
    )
