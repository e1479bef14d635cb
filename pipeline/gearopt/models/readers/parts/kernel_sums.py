"""Weighted sums of kernels between x and stored points. `weights` has a row for each output."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np

from gearopt.errors import InputError
from gearopt.models.builder import Linear, exact
from gearopt.models.graph import Floats
from gearopt.models.readers.parts.tensors import (
    MAX_POWER,
    Tensor,
    TensorBuilder,
    add,
    lift,
    negate,
    subtract,
    total,
    vector,
)

_MAX_MONOMIALS = 300


def radial(
    builder: TensorBuilder,
    x: Tensor,
    points: Floats,
    weights: Floats,
    profile: str,
    rates: Sequence[Fraction],
    alpha: float = 1.0,
) -> Tensor:
    """`profile` is one of the graph's, or matern12: exp(-sqrt(u)), which has no slope at its points."""
    if profile == "matern12":
        return builder.matmul(weights, builder.activate("exp", negate(distances(builder, x, points, rates))))
    x = builder.settle(x)
    return vector(builder.kernel_model(list(x), profile, rates, points, row, alpha) for row in weights)


def distances(builder: TensorBuilder, x: Tensor, points: Floats, rates: Sequence[Fraction]) -> Tensor:
    """sqrt(u) for each point. All share the squares of x; the relu only shows a bound that u is not negative."""
    centered = builder.settle(subtract(x, points[0]))
    offsets = subtract(points, points[0])
    scaled = builder.multiply(offsets, vector(map(Linear.of, rates)))
    square = total(value * rate for value, rate in zip(builder.activate("square", centered), rates, strict=True))
    (square,) = builder.settle(vector([square]))
    rows = zip(scaled, offsets, strict=True)
    u = vector(total([square, *map(builder.product, a, subtract(b, builder.multiply(centered, 2)))]) for a, b in rows)
    return builder.root(builder.activate("relu", u), "the kernel's distance")


def polynomial(
    builder: TensorBuilder, x: Tensor, points: Floats, weights: Floats, gain: float, shift: Fraction, degree: float
) -> Tensor:
    """Of (gain * x . point + shift) ** degree. Where there are few monomials, the weights cancel in their factors."""
    if degree != int(degree) or not 0 <= degree <= MAX_POWER:
        raise InputError(f"the kernel's degree must be a whole number up to {MAX_POWER}")
    degree, x = int(degree), builder.settle(x)
    if degree > 1 and comb(len(x) + degree, degree) > _MAX_MONOMIALS:
        inner = add(builder.multiply(builder.matmul(points, x), gain), shift)
        return builder.matmul(weights, builder.raised(inner, np.array(degree)))
    fractions = np.vectorize(exact, otypes=[object])
    columns, rows = [np.full(len(points), shift), *fractions(points.T) * exact(gain)], fractions(weights)
    bases, terms = [Linear.of(1), *x], []
    for chosen in map(Counter, combinations_with_replacement(range(len(bases)), degree)):
        monomial = builder.monomial((bases[k], n) for k, n in chosen.items())
        ways = factorial(degree) // prod(map(factorial, chosen.values()))
        factors = (rows * prod(columns[k] ** n for k, n in chosen.items())).sum(axis=1)
        terms.append([monomial * (ways * factor) for factor in factors])
    return vector(map(total, zip(*terms, strict=True)))


def named(
    builder: TensorBuilder,
    x: Tensor,
    points: Floats,
    weights: Floats,
    kind: str,
    gamma: float,
    shift: float,
    degree: float,
) -> Tensor:
    """The kernels of support vector machines and of kernel ridge regression."""
    if not len(points):
        return lift(np.zeros(len(weights)))
    if kind == "rbf":
        return radial(builder, x, points, weights, "rbf", [2 * exact(gamma)] * len(x))
    if kind == "linear":
        return polynomial(builder, x, points, weights, 1, Fraction(0), 1)
    if kind in ("poly", "polynomial"):
        return polynomial(builder, x, points, weights, gamma, exact(shift), degree)
    if kind == "sigmoid":
        inner = add(builder.multiply(builder.matmul(points, x), gamma), shift)
        return builder.matmul(weights, builder.activate("tanh", inner))
    if kind == "laplacian":
        steps = builder.activate("abs", subtract(x, points))
        return builder.matmul(weights, builder.activate("exp", vector(total(row) * -gamma for row in steps)))
    raise InputError(f"the kernel {kind!r} is not supported; use rbf, linear, poly, sigmoid or laplacian")
