"""Reads fitted scikit-learn estimators: a regressor's `predict`, a classifier's `predict_proba`.

Every tensor here is one sample: a vector.
"""

from functools import reduce
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.builder import Linear
from gearopt.models.graph import Model
from gearopt.models.readers.boosters.sources import from_object
from gearopt.models.readers.parts.links import both_classes, class_names, linked
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, add, lift, located, subtract, total, vector
from gearopt.models.readers.scikit import kernels
from gearopt.models.readers.scikit.transformers import Reader, check_fitted, class_name, dense, transform, untransform
from gearopt.models.readers.scikit.trees import histogram_scores, tree_sum

_ACTIVATIONS = {"logistic": "sigmoid"}
_LINKS = {
    "IdentityLink": "identity",
    "LogLink": "exp",
    "LogitLink": "binary",
    "HalfLogitLink": "binary",
    "MultinomialLogit": "softmax",
}


def read_estimator(estimator: Any) -> Model:
    with located(type(estimator).__name__):
        if booster := from_object(estimator):
            return booster.model()
        _reader(class_name(estimator))
        first = estimator
        while class_name(first) == "Pipeline":
            first = next(step for _, step in first.steps if step not in (None, "passthrough"))
        check_fitted(first)
        builder = TensorBuilder(int(first.n_features_in_))
        names = getattr(first, "feature_names_in_", None)
    outputs = _predict(builder, estimator, vector(builder.inputs))
    classes = getattr(estimator, "classes_", ())
    named = len(classes) == len(outputs)
    return builder.close([outputs], None if names is None else map(str, names), class_names(classes) if named else None)


def _predict(builder: TensorBuilder, estimator: Any, x: Tensor) -> Tensor:
    with located(type(estimator).__name__):
        if booster := from_object(estimator):
            if booster.inputs != len(x):
                raise InputError(f"it takes {booster.inputs} features but gets {len(x)}; fit the model again")
            return booster.predict(builder, x)
        reader = _reader(class_name(estimator))
        if reader is not _pipeline:
            check_fitted(estimator, len(x))
        return reader(builder, estimator, x)


def _reader(name: str) -> Reader:
    if name in ("SVC", "NuSVC", "LinearSVC"):
        raise InputError("its probabilities have no closed form; wrap it in CalibratedClassifierCV")
    if name not in _READERS:
        raise InputError(
            "this estimator is not supported; gearopt reads networks, linear and kernel models, trees and their "
            "ensembles, alone or in a Pipeline (see docs/models.md)"
        )
    return _READERS[name]


def _pipeline(builder: TensorBuilder, pipeline: Any, x: Tensor, last: Reader = _predict) -> Tensor:
    for _, step in pipeline.steps[:-1]:
        x = transform(builder, step, x)
    return last(builder, pipeline.steps[-1][1], x)


def _network(builder: TensorBuilder, network: Any, x: Tensor) -> Tensor:
    activations = [network.activation] * (len(network.coefs_) - 1) + [network.out_activation_]
    for weights, bias, activation in zip(network.coefs_, network.intercepts_, activations, strict=True):
        x = linked(builder, _ACTIVATIONS.get(activation, activation), add(builder.matmul(x, np.asarray(weights)), bias))
    return both_classes(x) if hasattr(network, "classes_") and len(x) == 1 else x


def _linear(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    return add(builder.matmul(np.atleast_2d(dense(model.coef_)), x), model.intercept_)


def _logistic(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    """Several classes share a softmax, or else each was fitted against the rest."""
    if getattr(model, "loss", "log_loss") != "log_loss":
        raise InputError("only loss='log_loss' is supported; or wrap it in CalibratedClassifierCV")
    scores, mode = _linear(builder, model, x), getattr(model, "multi_class", "auto")
    if len(scores) == 1:
        return linked(builder, "binary", builder.multiply(scores, 2 if mode == "multinomial" else 1))
    if mode == "ovr" or getattr(model, "solver", "") == "liblinear" or hasattr(model, "loss"):
        return _shares(builder, linked(builder, "sigmoid", scores))
    return linked(builder, "softmax", scores)


def _shares(builder: TensorBuilder, values: Tensor) -> Tensor:
    return builder.divide(values, vector([total(values)]), "the sum of the classes' probabilities")


def _calibrated(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    if model.method != "sigmoid":
        raise InputError("only method='sigmoid' is supported")
    members = []
    for member in model.calibrated_classifiers_:
        slopes, shifts = -np.array([(c.a_, c.b_) for c in member.calibrators]).T
        scores = add(builder.multiply(_decision(builder, member.estimator, x), slopes), shifts)
        each = linked(builder, "sigmoid", scores)
        members.append(both_classes(each) if len(each) == 1 else _shares(builder, each))
    return _mean(builder, members)


def _decision(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    """What calibration starts from: `decision_function` where there is one."""
    name = class_name(model)
    if name == "Pipeline":
        return _pipeline(builder, model, x, _decision)
    if name in ("SVC", "NuSVC") and len(model.classes_) == 2:
        return kernels.support_vectors(builder, model, x)
    if name in (*_LOGISTIC, "LinearSVC", "RidgeClassifier"):
        return _linear(builder, model, x)
    if hasattr(model, "decision_function"):
        raise InputError(f"calibration of this {type(model).__name__} is not supported; use a linear or two-class SVC")
    probabilities = _predict(builder, model, x)
    return probabilities[1:] if len(probabilities) == 2 else probabilities


def _unlink(builder: TensorBuilder, loss: Any, x: Tensor) -> Tensor:
    link = type(loss.link).__name__
    return linked(builder, _LINKS[link], builder.multiply(x, 2) if link == "HalfLogitLink" else x)


def _forest(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    members, classes = getattr(model, "estimators_", [model]), getattr(model, "classes_", ())
    if len(classes) and model.n_outputs_ > 1:
        raise InputError("a classifier of several targets is not supported; fit one for each")
    mean = builder.divide(tree_sum(builder, members, x, start=int(len(classes) == 2)), len(members))
    return both_classes(mean) if len(classes) == 2 else mean


def _boosting(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    if isinstance(model.init_, str) or class_name(model.init_) in ("DummyRegressor", "DummyClassifier"):
        start = model._raw_predict_init(np.zeros((1, len(x))))[0]
    elif hasattr(model, "classes_"):
        raise InputError("a classifier as init is not supported; train with the default")
    else:
        start = _predict(builder, model.init_, x)
    sums = np.concatenate([tree_sum(builder, column, x) for column in model.estimators_.T])
    return _unlink(builder, model._loss, add(builder.multiply(sums, model.learning_rate), start))


def _mean(builder: TensorBuilder, members: list[Tensor]) -> Tensor:
    return builder.divide(reduce(add, members), len(members))


def _bagging(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    members = []
    for member, columns in zip(model.estimators_, model.estimators_features_, strict=True):
        members.append(_predict(builder, member, x[columns]))
        if hasattr(model, "classes_"):  # a member may have seen only some classes
            shares = lift(np.zeros(len(model.classes_)))
            shares[member.classes_] = members[-1]
            members[-1] = shares
    return _mean(builder, members)


def _voting(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    if getattr(model, "voting", "soft") != "soft":
        raise InputError("hard voting gives no probabilities; use voting='soft'")
    weights = [1] * len(model.estimators) if model.weights is None else model.weights
    kept = [Linear.of(w) for w, (_, member) in zip(weights, model.estimators, strict=True) if member != "drop"]
    votes = [builder.multiply(_predict(builder, m, x), w) for m, w in zip(model.estimators_, kept, strict=True)]
    return builder.divide(reduce(add, votes), total(kept))


LINEAR = (
    *("LinearRegression", "Ridge", "RidgeCV", "Lasso", "LassoCV", "ElasticNet", "ElasticNetCV", "Lars", "LarsCV"),
    *("LassoLars", "LassoLarsCV", "LassoLarsIC", "OrthogonalMatchingPursuit", "OrthogonalMatchingPursuitCV"),
    *("MultiTaskLasso", "MultiTaskLassoCV", "MultiTaskElasticNet", "MultiTaskElasticNetCV", "BayesianRidge"),
    *("ARDRegression", "HuberRegressor", "QuantileRegressor", "TheilSenRegressor", "SGDRegressor", "LinearSVR"),
)
_LOGISTIC = ("LogisticRegression", "LogisticRegressionCV", "SGDClassifier", "LinearDiscriminantAnalysis")
_OF_BOTH_KINDS: dict[str, Reader] = {
    **dict.fromkeys(("DecisionTree", "ExtraTree", "RandomForest", "ExtraTrees"), _forest),
    "GradientBoosting": _boosting,
    "HistGradientBoosting": lambda b, m, x: _unlink(b, m._loss, histogram_scores(b, m, x)),
    "MLP": _network,
    "Bagging": _bagging,
    "Voting": _voting,
}
_READERS: dict[str, Reader] = {
    **{name + kind: reader for name, reader in _OF_BOTH_KINDS.items() for kind in ("Regressor", "Classifier")},
    "Pipeline": _pipeline,
    "TransformedTargetRegressor": lambda b, m, x: untransform(b, m.transformer_, _predict(b, m.regressor_, x)),
    "MultiOutputRegressor": lambda b, m, x: np.concatenate([_predict(b, member, x) for member in m.estimators_]),
    "RANSACRegressor": lambda b, m, x: _predict(b, m.estimator_, x),
    **dict.fromkeys(("GridSearchCV", "RandomizedSearchCV"), lambda b, m, x: _predict(b, m.best_estimator_, x)),
    "DummyRegressor": lambda b, m, x: lift(np.ravel(m.constant_)),
    **dict.fromkeys(LINEAR, _linear),
    **dict.fromkeys(("PLSRegression", "PLSCanonical", "CCA"), lambda b, m, x: _linear(b, m, subtract(x, m._x_mean))),
    **dict.fromkeys(
        ("PoissonRegressor", "GammaRegressor", "TweedieRegressor"),
        lambda b, m, x: _unlink(b, m._base_loss, _linear(b, m, x)),
    ),
    **dict.fromkeys(_LOGISTIC, _logistic),
    "CalibratedClassifierCV": _calibrated,
    **dict.fromkeys(("SVR", "NuSVR"), kernels.support_vectors),
    "KernelRidge": kernels.kernel_ridge,
    "GaussianProcessRegressor": kernels.gaussian_process,
}
