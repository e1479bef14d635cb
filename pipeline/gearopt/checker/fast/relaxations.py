"""Lines that enclose the blocks that are not linear. The last axis of every array runs over a batch.

Here and in the rest of the package, an operation on doubles errs by at most U times its result, or by an underflow.
Values stay below HUGE, so TINY covers the underflows of a sum even where each is multiplied by a value.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gearopt.models.graph import Floats, Trees

U, TINY, HUGE = 2.0**-53, 1e-200, 1e100
LIBRARY = 32 * U  # allowed for each of the functions below, whose parts are within a few units in the last place

Flags = NDArray[np.bool_]


class Ranges(NamedTuple):
    """low <= node <= high, and over < node < under."""

    low: Floats
    high: Floats
    over: Floats
    under: Floats

    def above(self, cells: Any, at: Floats | float, strict: Flags | bool) -> Flags:
        low = self.low[cells]
        return (low > at) | ((low == at) & (np.logical_not(strict) | (self.over[cells] == at)))

    def below(self, cells: Any, at: Floats | float, strict: Flags | bool) -> Flags:
        high = self.high[cells]
        return (high < at) | ((high == at) & (np.logical_not(strict) | (self.under[cells] == at)))


class Relaxed(NamedTuple):
    """For each node, node - slopes . its sources lies in [below, above], and the node in [least, most].

    `slopes` has a leading axis for the sources of one node. A NaN anywhere says that nothing is known.
    """

    slopes: Floats
    below: Floats
    above: Floats
    least: Floats
    most: Floats


def kink(op: str, low: Floats, high: Floats) -> Relaxed:
    """y = max(z, left z). For any k in [left, 1], y - k z is convex, zero at the kink and largest at an end."""
    left, a, b = 0.0 if op == "relu" else -1.0, np.minimum(low, 0), np.maximum(high, 0)
    k = (b - left * a) / np.maximum(b - a, TINY)
    gap = np.maximum((1 - k) * b, (left - k) * a) * (1 + 4 * U)
    least, most = np.maximum(np.maximum(low, left * high), 0), np.maximum(high, left * low)
    return Relaxed(k[None], np.zeros_like(gap), gap, least, most)


def product(low: Floats, high: Floats) -> Relaxed:
    """a b = n a + m b - m n + (a - m)(b - n), for any m and n."""
    middle, corners = (low + high) / 2, np.stack([a * b for a in (low[:1], high[:1]) for b in (low[1:], high[1:])])
    slack, shift = 12 * U * np.abs(corners).max(0) + TINY, -middle[:1] * middle[1:]
    reach = np.maximum(high - middle, middle - low).prod(0, keepdims=True) + slack
    return Relaxed(middle[::-1, None], shift - reach, shift + reach, corners.min(0) - slack, corners.max(0) + slack)


def gate(ranges: Ranges, switch: int, value: int) -> Relaxed:
    on, off = ranges.above([switch], 0.0, False), ranges.below([switch], 0.0, True)
    low, high = np.where(off, 0, ranges.low[value]), np.where(off, 0, ranges.high[value])
    below, above = np.where(on, 0, np.minimum(low, 0)), np.where(on, 0, np.maximum(high, 0))
    return Relaxed(np.stack([0.0 * on, 1.0 * on]), below, above, np.where(on, low, below), np.where(on, high, above))


def forest(trees: Trees, ranges: Ranges, sources: tuple[int, ...]) -> Relaxed:
    """Goes down all trees of all copies at once, level by level."""
    count, nodes = ranges.low.shape[1], np.array(sources, np.intp)
    at = np.repeat(trees.roots, count)
    path, least, most = np.arange(len(at)), np.full(len(at), np.inf), np.full(len(at), -np.inf)
    while len(at):
        leaf = trees.left[at] < 0
        np.minimum.at(least, path[leaf], trees.value[at[leaf]])
        np.maximum.at(most, path[leaf], trees.value[at[leaf]])
        at, path = at[~leaf], path[~leaf]
        cells, threshold, strict = (nodes[trees.feature[at]], path % count), trees.threshold[at], trees.strict[at]
        left, right = ~ranges.above(cells, threshold, ~strict), ~ranges.below(cells, threshold, strict)
        at, path = np.append(trees.left[at[left]], trees.right[at[right]]), np.append(path[left], path[right])
    low, high = least.reshape(-1, count), most.reshape(-1, count)
    error = (len(low) + 2) * U * np.maximum(-low, high).sum(0, keepdims=True)
    low, high = low.sum(0) - error, high.sum(0) + error
    return Relaxed(np.zeros((len(nodes), 1, count)), low, high, low, high)


def _sigmoid(x: Floats) -> Floats:
    return 1 / (1 + np.exp(-x))


def _bell(x: Floats) -> Floats:
    return _sigmoid(x) * _sigmoid(-x)


_Elementwise = Callable[[Floats], Floats]
_BEND = math.log(2 + math.sqrt(3))
# f, f'' in a form in which nothing cancels, and the turning points of f''. For sin and cos, f'' is -f.
CURVES: dict[str, tuple[_Elementwise, _Elementwise, tuple[float, ...]]] = {
    "square": (np.square, lambda x: 0 * x + 2, ()),
    "reciprocal": (np.reciprocal, lambda x: 2 / x / x / x, ()),
    "sqrt": (np.sqrt, lambda x: -0.25 / x / np.sqrt(x), ()),
    "exp": (np.exp, np.exp, ()),
    "log": (np.log, lambda x: -1 / x / x, ()),
    "sin": (np.sin, np.negative, ()),
    "cos": (np.cos, np.negative, ()),
    "tanh": (np.tanh, lambda x: -8 * np.tanh(x) * _bell(2 * x), (-_BEND / 2, _BEND / 2)),
    "sigmoid": (_sigmoid, lambda x: -np.tanh(x / 2) * _bell(x), (-_BEND, _BEND)),
    "softplus": (lambda x: np.logaddexp(x, 0), _bell, (0.0,)),
    "erf": (np.vectorize(math.erf), lambda x: -4 / math.sqrt(math.pi) * x * np.exp(-x * x), (-(0.5**0.5), 0.5**0.5)),
}


def curve(op: str, low: Floats, high: Floats, defined: bool) -> Relaxed:
    """f - k z differs from its chord by at most |f''| width^2 / 8, on the side that the sign of f'' gives."""
    f, second, turns = CURVES[op]
    if op == "sqrt" and defined:
        low, high = np.maximum(low, 0), np.maximum(high, 0)
    if op == "reciprocal":  # the others give a NaN or an infinity outside their domains
        low = np.where((low <= 0) & (high >= 0), np.nan, low)
    left, right = f(low), f(high)
    least, most = np.minimum(left, right), np.maximum(left, right)
    if op in ("sin", "cos"):
        peak = 0.25 if op == "sin" else 0.0
        least = np.where(_may_reach(peak + 0.5, low, high), -1, least)
        most = np.where(_may_reach(peak, low, high), 1, most)
    elif op == "square":
        least = np.where((low < 0) & (high > 0), 0, least)
    places = [least, most] if op in ("sin", "cos") else [low, high, *(np.clip(x, low, high) for x in turns)]
    least, most = least - LIBRARY * np.abs(least) - TINY, most + LIBRARY * np.abs(most) + TINY
    if op in ("square", "sqrt", "exp", "sigmoid", "softplus"):
        least = np.maximum(least, 0)
    bends, width, size = second(np.stack(places)), high - low, np.maximum(-low, high)
    span = width * width * (1 + 32 * LIBRARY) / 8 + TINY  # the factor is for the error of f''
    sag, bulge = (bends.max(0, initial=0) + TINY) * span, (TINY - bends.min(0, initial=0)) * span
    k = (right - left) / width
    error = 2 * LIBRARY * (np.abs(left) + np.abs(right) + np.abs(k) * size + sag + bulge) + TINY
    a, b = left - k * low, right - k * high
    below, above = np.minimum(a, b) - sag - error, np.maximum(a, b) + bulge + error
    line = (above - below < most - least) & (width > 1e-12 * size)
    return Relaxed(np.where(line, k, 0)[None], np.where(line, below, least), np.where(line, above, most), least, most)


def _may_reach(phase: float, low: Floats, high: Floats) -> Flags:
    """False only if no whole number of turns, plus `phase`, lies in [low, high]."""
    a, b = low / (2 * math.pi) - phase, high / (2 * math.pi) - phase
    margin = 8 * U * (1 + np.abs(a) + np.abs(b))
    return np.ceil(a - margin) <= b + margin
