"""Reads scikit-learn's kernel models: support vector machines, kernel ridge and the mean of a Gaussian process."""

from fractions import Fraction
from functools import reduce
from itertools import product
from math import inf, pi, prod
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.builder import exact
from gearopt.models.graph import Floats
from gearopt.models.readers.parts import kernel_sums
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, add, lift
from gearopt.models.readers.scikit.transformers import class_name, dense

_MATERN = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52", inf: "rbf"}
_MAX_EXPONENT = 8


def support_vectors(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    points, weights = dense(model.support_vectors_), dense(model.dual_coef_)
    sums = kernel_sums.named(builder, x, points, weights, _name(model.kernel), model._gamma, model.coef0, model.degree)
    return add(sums, model.intercept_)


def kernel_ridge(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    points, gamma = dense(model.X_fit_), 1 / len(x) if model.gamma is None else model.gamma
    weights = model.dual_coef_.reshape(len(points), -1).T
    return kernel_sums.named(builder, x, points, weights, _name(model.kernel), gamma, model.coef0, model.degree)


def gaussian_process(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    if not hasattr(model, "X_train_"):
        raise InputError("it is not fitted; call fit first")
    points = dense(model.X_train_)
    weights = model.alpha_.reshape(len(points), -1).T
    sums = [_weighted(builder, factors, x, points, weights) for factors in _products(model.kernel_)]
    mean = reduce(add, sums, lift(np.zeros(len(weights))))
    return add(builder.multiply(mean, model._y_train_std), model._y_train_mean)


def _name(kernel: Any) -> str:
    return kernel if isinstance(kernel, str) else "of your own"


def _products(kernel: Any) -> list[list[Any]]:
    """The kernel as a sum of products. White noise takes no part in a prediction."""
    name = class_name(kernel)
    if name == "Sum":
        return _products(kernel.k1) + _products(kernel.k2)
    if name == "Product":
        return [a + b for a, b in product(_products(kernel.k1), _products(kernel.k2))]
    if name == "Exponentiation" and kernel.exponent in range(_MAX_EXPONENT + 1):
        choices = product(_products(kernel.kernel), repeat=int(kernel.exponent))
        return [[factor for part in choice for factor in part] for choice in choices]
    known = ("ConstantKernel", "RBF", "RationalQuadratic", "DotProduct", "ExpSineSquared", "WhiteKernel")
    if name not in known and not (name == "Matern" and kernel.nu in _MATERN):
        raise InputError(f"the kernel {kernel} is not supported; use Matern (nu 0.5, 1.5, 2.5) or {', '.join(known)}")
    return [] if name == "WhiteKernel" else [[kernel]]


def _weighted(builder: TensorBuilder, factors: list[Any], x: Tensor, points: Floats, weights: Floats) -> Tensor:
    scale = prod(exact(k.constant_value) for k in factors if class_name(k) == "ConstantKernel")
    factors = [k for k in factors if class_name(k) != "ConstantKernel"]
    kinds = {_profile(k) for k in factors}
    if kinds <= {"DotProduct"} and len({k.sigma_0 for k in factors}) <= 1:
        shift = exact(factors[0].sigma_0) ** 2 if factors else Fraction(1)
        sums = kernel_sums.polynomial(builder, x, points, weights, 1, shift, len(factors))
    elif kinds == {"rbf"} or (len(factors) == 1 and kinds != {"ExpSineSquared"}):
        rates = list(np.sum([_rates(k, len(x)) for k in factors], axis=0))
        sums = kernel_sums.radial(builder, x, points, weights, kinds.pop(), rates, getattr(factors[0], "alpha", 1))
    else:
        sums = builder.matmul(weights, reduce(builder.multiply, (_terms(builder, k, x, points) for k in factors)))
    return builder.multiply(sums, scale)


def _profile(kernel: Any) -> str:
    name = class_name(kernel)
    return _MATERN[kernel.nu] if name == "Matern" else {"RBF": "rbf", "RationalQuadratic": "rational"}.get(name, name)


def _rates(kernel: Any, inputs: int) -> Any:
    return np.array([1 / exact(scale) ** 2 for scale in np.broadcast_to(np.ravel(kernel.length_scale), inputs)])


def _terms(builder: TensorBuilder, kernel: Any, x: Tensor, points: Floats) -> Tensor:
    """The kernel's value for each point, for a product that no block of the graph holds."""
    profile = _profile(kernel)
    if profile == "DotProduct":
        return add(builder.matmul(points, x), exact(kernel.sigma_0) ** 2)
    if profile == "ExpSineSquared":
        turns = kernel_sums.distances(builder, x, points, [(exact(pi) / exact(kernel.periodicity)) ** 2] * len(x))
        square = builder.activate("square", builder.activate("sin", turns))
        return builder.activate("exp", builder.multiply(square, -2 * _rates(kernel, 1)[0]))
    rates, alpha = list(_rates(kernel, len(x))), getattr(kernel, "alpha", 1)
    return np.concatenate(
        [kernel_sums.radial(builder, x, p[None], np.ones((1, 1)), profile, rates, alpha) for p in points]
    )
