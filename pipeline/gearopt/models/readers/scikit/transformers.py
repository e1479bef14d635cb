"""Reads fitted scikit-learn transformers: forwards for features, backwards for targets."""

import warnings
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special, stats
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from gearopt.errors import InputError
from gearopt.models.builder import MAX_NODES
from gearopt.models.readers.parts.activations import clip
from gearopt.models.readers.parts.categories import one_hot
from gearopt.models.readers.parts.tensors import (
    Tensor,
    TensorBuilder,
    add,
    check_size,
    lift,
    located,
    negate,
    subtract,
    vector,
)
from gearopt.models.readers.parts.ties import traced

Reader = Callable[[TensorBuilder, Any, Tensor], Tensor]  # what a fitted object makes of one sample
_EPSILON = 2.0**-52


def class_name(estimator: Any) -> str:
    """Empty for a class from outside scikit-learn: even a subclass may compute something else."""
    return type(estimator).__name__ if type(estimator).__module__.startswith("sklearn.") else ""


def dense(matrix: Any) -> Tensor:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=np.float64)


def check_fitted(estimator: Any, features: int | None = None) -> None:
    try:
        check_is_fitted(estimator)
    except NotFittedError as error:
        raise InputError("it is not fitted; call fit first") from error
    if features is not None and getattr(estimator, "n_features_in_", features) != features:
        raise InputError(f"it takes {estimator.n_features_in_} features but gets {features}; fit the model again")


def transform(builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    return _run(_FORWARDS, builder, step, x)


def untransform(builder: TensorBuilder, step: Any, y: Tensor) -> Tensor:
    return _run(_BACKWARDS, builder, step, y)


def _run(table: dict[str, Reader], builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    if step in (None, "passthrough"):
        return x
    name = class_name(step)
    with located(type(step).__name__):
        if name not in table:
            raise InputError("this transformer is not supported; see docs/models.md for those that are")
        if name not in ("Pipeline", "FunctionTransformer", "FeatureUnion"):
            check_fitted(step, len(x))
        return table[name](builder, step, x)


def _shift_and_scale(scaler: Any) -> tuple[Any, Any]:
    """Of a scaler that computes (x - shift) / scale."""
    if class_name(scaler) == "StandardScaler":
        return scaler.mean_ if scaler.with_mean else 0, scaler.scale_ if scaler.with_std else 1
    if class_name(scaler) == "RobustScaler":
        return scaler.center_ if scaler.with_centering else 0, scaler.scale_ if scaler.with_scaling else 1
    return 0, scaler.scale_


def _scale(builder: TensorBuilder, scaler: Any, x: Tensor) -> Tensor:
    shift, scale = _shift_and_scale(scaler)
    x = traced(builder.divide(subtract(x, shift), scale), x, lambda v, a, b: (v - a) / b, shift, scale)
    return _clip(builder, x, -1, 1) if getattr(scaler, "clip", False) else x


def _unscale(builder: TensorBuilder, scaler: Any, y: Tensor) -> Tensor:
    shift, scale = _shift_and_scale(scaler)
    return add(builder.multiply(y, scale), shift)


def _min_max(builder: TensorBuilder, scaler: Any, x: Tensor) -> Tensor:
    x = _line(builder, x, scaler.scale_, scaler.min_)
    return _clip(builder, x, *scaler.feature_range) if scaler.clip else x


def _line(builder: TensorBuilder, x: Tensor, slope: Any, shift: Any) -> Tensor:
    return traced(add(builder.multiply(x, slope), shift), x, lambda v, a, b: v * a + b, slope, shift)


def _clip(builder: TensorBuilder, x: Tensor, low: float, high: float) -> Tensor:
    return traced(clip(builder, x, low, high), x, np.clip, low, high)


def _polynomial(builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    check_size([step.n_output_features_], MAX_NODES)
    x = builder.settle(x)
    return vector(builder.monomial((x[k], int(row[k])) for k in np.flatnonzero(row)) for row in step.powers_)


def _components(builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    x = builder.matmul(step.components_, subtract(x, step.mean_))
    return builder.divide(x, np.maximum(np.sqrt(step.explained_variance_), _EPSILON)) if step.whiten else x


def _union(builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    return _side_by_side(builder, step, [(name, member, x) for name, member in step.transformer_list])


def _encode(builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    """The encoder itself says what each category gives. Every result depends on one input alone."""
    known = [[label for label in labels if label is not None and label == label] for labels in step.categories_]
    flags = [one_hot(builder, value, labels) for value, labels in zip(x, known, strict=True)]
    result = None
    for k, labels in enumerate(known):
        rows = np.array([[others[0] for others in known]] * len(labels), dtype=object)
        rows[:, k] = labels
        with warnings.catch_warnings(action="ignore"):  # of missing column names
            table = dense(step.transform(rows))
        result = lift(table[0]) if result is None else result
        varies = (table != table[0]).any(axis=0)
        result[varies] = builder.matmul(flags[k], table[:, varies])
    return np.asarray(result)


def _box_cox(builder: TensorBuilder, x: Tensor, power: float) -> Tensor:
    logarithm = builder.activate("log", x, "the model's power transform")
    if abs(power) < _EPSILON:
        return logarithm
    return builder.divide(subtract(builder.activate("exp", builder.multiply(logarithm, power)), 1), power)


def _box_cox_inverse(builder: TensorBuilder, y: Tensor, power: float) -> Tensor:
    place = "the inverse of the model's power transform"
    if abs(power) >= _EPSILON:
        y = builder.divide(builder.activate("log", add(builder.multiply(y, power), 1), place), power)
    return builder.activate("exp", y, place)


def _by_sign(builder: TensorBuilder, curve: Callable[[Tensor, float], Tensor], x: Tensor, power: float) -> Tensor:
    """Yeo-Johnson bends the positive part by `power`, and the negative part by 2 - power."""
    positive, negative = builder.activate("relu", x), builder.activate("relu", negate(x))
    return subtract(curve(positive, power), curve(negative, 2 - power))


def _power(builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    def one(value: Tensor, power: float) -> Tensor:
        if step.method == "box-cox":
            result = _box_cox(builder, value, power)
            return traced(result, value, lambda v: special.boxcox(np.maximum(v, 0), power))
        result = _by_sign(builder, lambda v, p: _box_cox(builder, add(v, 1), p), value, power)
        own = getattr(step, "_yeo_johnson_transform", stats.yeojohnson)  # older versions have their own formula
        return traced(result, value, lambda v: own(v, power))

    x = np.concatenate([*map(one, x[:, None], step.lambdas_)])
    return _scale(builder, step._scaler, x) if step.standardize else x


def _power_inverse(builder: TensorBuilder, step: Any, y: Tensor) -> Tensor:
    curve = partial(_box_cox_inverse, builder)
    one = curve if step.method == "box-cox" else partial(_by_sign, builder, curve)
    y = _unscale(builder, step._scaler, y) if step.standardize else y
    return np.concatenate([*map(one, y[:, None], step.lambdas_)])


def _imputer(builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    """A real number is never missing."""
    if step.add_indicator or step.missing_values == step.missing_values or (step.statistics_ != step.statistics_).any():
        raise InputError("only an imputer of NaN with no indicator and no empty column is supported")
    return x


def _columns(builder: TensorBuilder, step: Any, x: Tensor) -> Tensor:
    columns = step._transformer_to_input_indices
    return _side_by_side(builder, step, [(name, member, x[columns[name]]) for name, member, _ in step.transformers_])


def _side_by_side(builder: TensorBuilder, step: Any, members: list[tuple[str, Any, Tensor]]) -> Tensor:
    parts = []
    for name, member, x in members:
        if member != "drop" and len(x):
            part, weight = transform(builder, member, x), (step.transformer_weights or {}).get(name)
            parts.append(part if weight is None else _line(builder, part, weight, 0))
    return np.concatenate(parts)


def _function(builder: TensorBuilder, function: Any, arguments: Any, x: Tensor) -> Tensor:
    if function is None:
        return x
    name = getattr(function, "__name__", type(function).__name__)
    if arguments or function not in (np.log, np.exp, np.log1p, np.expm1, np.sqrt, np.square):
        raise InputError(f"the function {name!r} is not supported; use NumPy's log, exp, log1p, expm1, sqrt or square")
    place = f"the model's numpy.{name}"
    if function is np.log1p:
        result = builder.activate("log", add(x, 1), place)
    elif function is np.expm1:
        result = subtract(builder.activate("exp", x, place), 1)
    else:
        result = builder.activate(name, x, place)
    floor = {"log": 0, "sqrt": 0, "log1p": -1}.get(name, -np.inf)
    return result if function is np.square else traced(result, x, lambda v: function(np.maximum(v, floor)))


_SCALERS = ("StandardScaler", "RobustScaler", "MaxAbsScaler")
_SELECTORS = (
    *("SelectKBest", "SelectPercentile", "SelectFpr", "SelectFdr", "SelectFwe", "GenericUnivariateSelect"),
    *("VarianceThreshold", "SelectFromModel", "RFE", "RFECV", "SequentialFeatureSelector"),
)
_FORWARDS: dict[str, Reader] = {
    **dict.fromkeys(_SCALERS, _scale),
    "MinMaxScaler": _min_max,
    "PolynomialFeatures": _polynomial,
    "PCA": _components,
    "SimpleImputer": _imputer,
    "PowerTransformer": _power,
    "FeatureUnion": _union,
    **dict.fromkeys(("OneHotEncoder", "OrdinalEncoder", "TargetEncoder"), _encode),
    **dict.fromkeys(_SELECTORS, lambda b, m, x: x[m.get_support()]),
    "ColumnTransformer": _columns,
    "FunctionTransformer": lambda b, m, x: _function(b, m.func, m.kw_args, x),
    "Pipeline": lambda b, m, x: reduce(lambda x, step: transform(b, step[1], x), m.steps, x),
}
_BACKWARDS: dict[str, Reader] = {
    **dict.fromkeys(_SCALERS, _unscale),
    "PowerTransformer": _power_inverse,
    "MinMaxScaler": lambda b, m, y: b.divide(subtract(y, m.min_), m.scale_),
    "FunctionTransformer": lambda b, m, y: _function(b, m.inverse_func, m.inv_kw_args, y),
    "Pipeline": lambda b, m, y: reduce(lambda y, step: untransform(b, step[1], y), reversed(m.steps), y),
}
