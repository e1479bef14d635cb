"""Activations and normalisations that are compositions of the graph's own ops."""

from collections.abc import Sequence
from itertools import accumulate
from math import pi, sqrt
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.builder import Linear
from gearopt.models.readers.parts.tensors import (
    Tensor,
    TensorBuilder,
    add,
    each,
    is_constant,
    lift,
    negate,
    rounded_root,
    subtract,
    summed,
    vector,
)

SELU_ALPHA, SELU_GAIN = 1.6732632423543772, 1.0507009873554805


def maximum(builder: TensorBuilder, a: Any, b: Any) -> Tensor:
    """b + relu(a - b), with the constant as b, which shows interval arithmetic the floor."""
    a, b = lift(a), lift(b)
    if is_constant(a):
        a, b = b, a
    if not is_constant(b):
        b = builder.settle(b)
    return add(b, builder.activate("relu", subtract(a, b)))


def minimum(builder: TensorBuilder, a: Any, b: Any) -> Tensor:
    return negate(maximum(builder, negate(a), negate(b)))


def clip(builder: TensorBuilder, x: Tensor, low: Any, high: Any) -> Tensor:
    """min(max(x, low), high). An end that is None or infinite is no end."""
    if low is not None and not np.all(low == -np.inf):
        x = maximum(builder, x, low)
    return x if high is None or np.all(high == np.inf) else minimum(builder, x, high)


def leaky_relu(builder: TensorBuilder, x: Tensor, slope: Any) -> Tensor:
    """slope * x + (1 - slope) * relu(x)."""
    x = builder.settle(x)
    return add(builder.multiply(x, slope), builder.multiply(builder.activate("relu", x), subtract(1, slope)))


def elu(builder: TensorBuilder, x: Tensor, alpha: float, gain: float = 1.0) -> Tensor:
    """gain * (relu(x) + alpha * (exp(-relu(-x)) - 1)); the exponential's argument is never positive."""
    x = builder.settle(x)
    tail = builder.activate("exp", negate(builder.activate("relu", negate(x))))
    return builder.multiply(add(builder.activate("relu", x), builder.multiply(subtract(tail, 1), alpha)), gain)


def swish(builder: TensorBuilder, x: Tensor) -> Tensor:
    x = builder.settle(x)
    return builder.multiply(x, builder.activate("sigmoid", x))


def gelu(builder: TensorBuilder, x: Tensor, approximate: bool = False) -> Tensor:
    """x (1 + erf(x / sqrt 2)) / 2, or with tanh in the place of erf. The constants are float64."""
    x = builder.settle(x)
    if approximate:
        inner = add(x, builder.multiply(builder.multiply(x, builder.multiply(x, x)), 0.044715))
        curve = builder.activate("tanh", builder.multiply(inner, sqrt(2 / pi)))
    else:
        curve = builder.activate("erf", builder.multiply(x, sqrt(0.5)))
    return builder.multiply(x, builder.divide(add(curve, 1), 2))


def mish(builder: TensorBuilder, x: Tensor) -> Tensor:
    x = builder.settle(x)
    return builder.multiply(x, builder.activate("tanh", builder.activate("softplus", x)))


def softsign(builder: TensorBuilder, x: Tensor) -> Tensor:
    x = builder.settle(x)
    return builder.divide(x, add(builder.activate("abs", x), 1))


def mean(builder: TensorBuilder, x: Tensor, axes: int | Sequence[int]) -> Tensor:
    sums = summed(x, axes)
    return builder.divide(sums, x.size // sums.size)


def layer_normalize(builder: TensorBuilder, x: Tensor, axes: Sequence[int], epsilon: float, place: str) -> Tensor:
    """(x - mean) / sqrt(variance + epsilon) over the axes."""
    x = builder.settle(x)
    centered = builder.settle(subtract(x, mean(builder, x, axes)))
    variance = mean(builder, builder.activate("square", centered), axes)
    return builder.divide(centered, builder.root(add(variance, epsilon), place), place)


def unit_norm(builder: TensorBuilder, x: Tensor, axis: int, order: int, place: str) -> Tensor:
    """x over its norm of order 1 or 2."""
    x = builder.settle(x)
    sums = summed(builder.activate("abs" if order == 1 else "square", x), axis)
    return builder.divide(x, sums if order == 1 else builder.root(sums, place), place)


def softmax(builder: TensorBuilder, x: Tensor, axis: int, logarithm: bool = False) -> Tensor:
    """With r = log(sum of exp over the other elements): sigmoid(x - r), or its logarithm -softplus(r - x).

    r comes from log(exp(a) + exp(b)) = b + softplus(a - b). With no exp, log or division, no interval can
    overflow or leave a domain.
    """

    def join(a: Linear, b: Linear) -> Linear:
        return b + builder.apply("softplus", [a - b])[0]

    def others(row: Tensor) -> Tensor:
        before, after = list(accumulate(row[:-1], join)), list(accumulate(row[:0:-1], join))[::-1]
        return vector([after[0], *map(join, before[:-1], after[1:]), before[-1]])

    if x.shape[axis] == 1:
        return lift(np.full(x.shape, 0 if logarithm else 1))
    x = builder.settle(x)
    rest = np.apply_along_axis(others, axis, x)
    if logarithm:
        return negate(builder.activate("softplus", subtract(rest, x)))
    return builder.activate("sigmoid", subtract(x, rest))


def batch_normalize(builder: TensorBuilder, x: Tensor, axis: int, weights: list[Tensor], epsilon: float) -> Tensor:
    """`weights` are scale, shift, mean and variance. 1 / sqrt(variance + epsilon) is rounded to the nearest float64."""

    def inverse_root(value: Linear) -> Linear:
        if value.terms or value.constant <= 0:
            raise InputError("the variance must be a positive constant; export the model in inference mode")
        return Linear.of(rounded_root(1 / value.constant))

    shape = [1] * x.ndim
    shape[axis] = x.shape[axis]
    scale, shift, mean, variance = (tensor.reshape(shape) for tensor in weights)
    factor = builder.multiply(scale, each(inverse_root, add(variance, epsilon)))
    return add(builder.multiply(subtract(x, mean), factor), shift)
