"""The rule for a kernel model, on batches of boxes. docs/internals/kernel-models.md derives it.

The same formulas run on float64, with a rounding term, and on Arb's balls, which need none.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from gearopt.checker.errors import Rejected
from gearopt.models.exact import ball, precision
from gearopt.models.graph import KernelModel

Array = NDArray[Any]
_ELEMENTS = 1 << 16  # of the largest array, so that it stays in the cache


@dataclass(frozen=True)
class _Arithmetic:
    number: Callable[[Fraction], Any]
    larger: Callable[[Any, Any], Any]
    root: Callable[[Any], Any]
    roundoff: float

    def array(self, values: Any) -> Array:
        return np.array([self.number(Fraction(v)) for v in np.ravel(values).tolist()]).reshape(np.shape(values))

    def smaller(self, a: Any, b: Any) -> Any:
        return -self.larger(-a, -b)


_FLOATS = _Arithmetic(float, np.maximum, np.sqrt, 2.0**-53)
_BALLS = _Arithmetic(
    ball,
    np.frompyfunc(lambda a, b: arb(a).max(b), 2, 1),
    np.frompyfunc(lambda a: arb(a).nonnegative_part().sqrt(), 1, 1),
    0.0,
)


def enclose(block: KernelModel, low: Array, high: Array) -> tuple[Array, ...]:
    """(slopes, below, above, least, most): f - slopes . z is in [below, above], and f in [least, most], on each box.

    `low` and `high` have a row for each box, of float64 or of exact balls. Balls give balls.
    """
    if not _norm_holds(block):
        raise Rejected("a kernel model's norm is larger than the proof assumes")
    arithmetic, step = _BALLS if low.dtype == object else _FLOATS, 1 + _ELEMENTS // block.points.size
    with np.errstate(all="ignore"):
        parts = [_boxes(block, arithmetic, low[k : k + step], high[k : k + step]) for k in range(0, len(low), step)]
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))


def _boxes(block: KernelModel, arithmetic: _Arithmetic, low: Array, high: Array) -> tuple[Array, ...]:
    """Arrays are indexed by box, then input, then point."""
    larger, smaller = arithmetic.larger, arithmetic.smaller
    rates, points, weights = _numbers(block, arithmetic)
    gains, losses = larger(weights, 0), smaller(weights, 0)
    middle = (low + high) / 2
    half = larger(high - middle, middle - low)
    away, under, over = middle[..., None] - points, low[..., None] - points, points - high[..., None]
    u, near, far = (rates @ (x * x) for x in (away, larger(larger(under, over), 0), smaller(under, over)))
    k, first, second = _profile(block, arithmetic, u)
    top, bottom = (_profile(block, arithmetic, end)[0] for end in (near, far))
    lean, pull = away * rates[:, None], first @ weights
    slopes = 2 * (lean @ (first * weights)[..., None])[..., 0]
    spans = rates * half * half
    r = arithmetic.root(spans.sum(axis=1))

    # k is convex in u, so it exceeds its tangent most at an end.
    excess = larger(top - first * (near - u), bottom - first * (far - u)) - k
    below, above = excess @ losses + smaller(pull, 0) * r * r, excess @ gains + larger(pull, 0) * r * r

    down = up = block.norm * _remainder(block, arithmetic, r)
    if second is not None:
        reach = lean * half[..., None]
        quadratic = 2 * (reach * (second * weights)[:, None]) @ reach.swapaxes(1, 2)
        diagonal = np.diagonal(quadratic, axis1=1, axis2=2) + pull[:, None] * spans
        mixed = abs(quadratic[:, ~np.eye(len(rates), dtype=bool)]).sum(axis=1)
        down, up = down + mixed + larger(-diagonal, 0).sum(axis=1), up + mixed + larger(diagonal, 0).sum(axis=1)
    growth = 1 + (len(rates) ** 2 + 2 * len(rates) + 32) * arithmetic.roundoff

    error = _error(block, arithmetic, len(weights))
    extent = (abs(slopes) * (abs(middle) + half)).sum(axis=1)
    margin = error * (1 + 8 * r + 16 * r * r) + (len(rates) + 4) * arithmetic.roundoff * extent
    offset = k @ weights - (slopes * middle).sum(axis=1)
    return (
        slopes,
        offset + larger(below, -down * growth) - margin,
        offset + smaller(above, up * growth) + margin,
        larger(bottom @ gains + top @ losses - error, -block.norm),
        smaller(top @ gains + bottom @ losses + error, block.norm),
    )


def _error(block: KernelModel, arithmetic: _Arithmetic, terms: int) -> float:
    """Of a weighted sum of numbers up to 1, each from a few evaluations of k."""
    roundings = terms + 2 * len(block.rates) + 96
    return float(roundings * arithmetic.roundoff * (np.abs(block.weights).sum() + 1e-150))


@cache
def _numbers(block: KernelModel, arithmetic: _Arithmetic) -> tuple[Array, ...]:
    return tuple(map(arithmetic.array, (block.rates, block.points.T, block.weights)))


def _profile(block: KernelModel, arithmetic: _Arithmetic, u: Array) -> tuple[Array, Array, Array | None]:
    """k and its derivatives by u, as far as they exist at 0."""
    if block.profile == "rbf":
        k = np.exp(-u / 2)
        return k, -k / 2, k / 4
    if block.profile == "rational":
        alpha = arithmetic.number(Fraction(block.alpha))
        ratio = u / (2 * alpha)
        k = np.exp(np.log1p(ratio) * -alpha)
        return k, -k / (1 + ratio) / 2, k / (1 + ratio) / (1 + ratio) * ((alpha + 1) / alpha / 4)
    s = arithmetic.root(u * (5 if block.profile == "matern52" else 3))
    fall = np.exp(-s)
    if block.profile == "matern52":
        return (1 + s + s * s / 3) * fall, (1 + s) * fall * -5 / 6, fall * 25 / 12
    return (1 + s) * fall, fall * -3 / 2, None


def _remainder(block: KernelModel, arithmetic: _Arithmetic, r: Array) -> Array:
    """The norm of the map from a function to the error of its expansion at distance r, or more."""
    root = arithmetic.root
    if block.profile in ("rbf", "rational"):
        spread = 0 if block.profile == "rbf" else 1 / Fraction(block.alpha)
        return r * r * r * root(arithmetic.number(Fraction(15, 36) * (1 + spread) * (1 + 2 * spread)))
    if block.profile == "matern52":
        s = root(5 * r * r)
        return s * s * root(4 * s / 15)
    s = root(3 * r * r)
    return s * root(4 * s / 3)


@cache
def _norm_holds(block: KernelModel) -> bool:
    """Whether norm^2 >= weights' K weights. Balls decide where floats cancel too much."""
    with precision():
        return any(_square_at_most(block, arithmetic) for arithmetic in (_FLOATS, _BALLS))


def _square_at_most(block: KernelModel, arithmetic: _Arithmetic) -> bool:
    rates, points, weights = _numbers.__wrapped__(block, arithmetic)  # not cached: balls are at another precision
    total = 0
    for i, weight in enumerate(weights):
        away = points[:, :i] - points[:, i, None]
        earlier = _profile(block, arithmetic, rates @ (away * away))[0] @ weights[:i] if i else 0
        total += weight * (weight + 2 * earlier)
    norm = arithmetic.number(Fraction(block.norm))
    error = 2 * _error(block, arithmetic, 2 * len(weights)) * float(np.abs(block.weights).sum())
    return bool(block.norm >= 0 and total + error <= norm * norm)
