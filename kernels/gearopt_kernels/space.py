"""The variables: where a centre may lie, and the region and witnesses around it.

A float here is the nearest one to an exact number. SLACK covers that and the arithmetic of this module.
"""

from typing import NamedTuple

import numpy as np

from gearopt_kernels.jit import inner, tiny
from gearopt_kernels.simd import Floats, Ints

# Columns of `limits`. A region is clipped to [FLOOR, CEILING]; SPAN is the width of the range.
FLOOR, CEILING, RADIUS, RELATIVE, SLACK, SPAN = range(6)
# Columns of `facts`. An integer reaches (REACH + REACH_RATE |c|) // REACH_DIVISOR steps, exactly.
# GATED variables are read by assume or guard. FIRST and LAST are rows of `pieces`.
INTEGER, ENVIRONMENT, GATED, REACH, REACH_RATE, REACH_DIVISOR, FIRST, LAST = range(8)


class Space(NamedTuple):
    """`pieces` are the sorted, disjoint intervals that the tree searches: of centres, or of one region's points."""

    limits: Floats
    facts: Ints
    pieces: Floats


@tiny
def _reach(space: Space, i: int, size: float) -> float:
    if space.facts[i, INTEGER]:
        return float((space.facts[i, REACH] + space.facts[i, REACH_RATE] * int(size)) // space.facts[i, REACH_DIVISOR])
    return space.limits[i, RADIUS] + space.limits[i, RELATIVE] * size


@tiny
def _around(space: Space, i: int, center: float, reach: float) -> tuple[float, float]:
    if space.facts[i, ENVIRONMENT]:
        return space.limits[i, FLOOR], space.limits[i, CEILING]
    return max(center - reach, space.limits[i, FLOOR]), min(center + reach, space.limits[i, CEILING])


@inner
def region(space: Space, i: int, center: float) -> tuple[float, float]:
    return _around(space, i, center, _reach(space, i, abs(center)))


@inner
def common_region(space: Space, i: int, a: float, b: float) -> tuple[float, float]:
    """Values that surely lie in the region of every centre in [a, b]. It may be empty."""
    low, high = -np.inf, np.inf
    for center in (a, b, min(max(0.0, a), b)):
        bottom, top = region(space, i, center)
        low, high = max(low, bottom), min(high, top)
    slack = 0.0 if space.facts[i, INTEGER] else space.limits[i, SLACK]
    return low + slack, high - slack


@inner
def witness_line(space: Space, i: int, a: float, b: float, t: float) -> tuple[float, float]:
    """(p, q) such that p + q c is in the region of every centre c in [a, b], at position t in [0, 1].

    The pairs (c, x) with x in the region of c form a convex set on each side of zero, so the line between two
    such pairs stays inside. Across zero only the fixed radius is used. An integer moves by a whole offset.
    """
    across = a < 0.0 < b
    if space.facts[i, INTEGER]:
        low, high = space.limits[i, FLOOR], space.limits[i, CEILING]
        if space.facts[i, ENVIRONMENT]:
            return np.floor(low + t * (high - low) + 0.5), 0.0
        reach = _reach(space, i, 0.0 if across else min(abs(a), abs(b)))
        low, high = max(-reach, low - a), min(reach, high - b)
        return np.floor(low + t * (high - low) + 0.5), 1.0
    low, high = _around(space, i, a, _reach(space, i, 0.0 if across else abs(a)))
    left = low + t * (high - low)
    if a == b:
        return left, 0.0
    low, high = _around(space, i, b, _reach(space, i, 0.0 if across else abs(b)))
    steepest = 1.0 + space.limits[i, RELATIVE]  # the exact slope is no steeper, whatever cancels here
    q = min(max((low + t * (high - low) - left) / (b - a), -steepest), steepest)
    return left - q * a, q


@inner
def piece_below(space: Space, i: int, x: float) -> int:
    """The last piece that starts at or below x, or else the first."""
    first, last = space.facts[i, FIRST], space.facts[i, LAST]
    while first < last:
        middle = (first + last + 1) // 2
        if space.pieces[middle, 0] <= x:
            first = middle
        else:
            last = middle - 1
    return first


@inner
def neighbours(space: Space, i: int, x: float) -> tuple[float, float]:
    """The allowed values next to x, below and above. Beyond an end, both are that end."""
    piece = piece_below(space, i, x)
    if x <= space.pieces[piece, 1]:
        x = max(x, space.pieces[piece, 0])
        return (np.floor(x), np.ceil(x)) if space.facts[i, INTEGER] else (x, x)
    return space.pieces[piece, 1], space.pieces[piece + 1, 0] if piece < space.facts[i, LAST] else space.pieces[
        piece, 1
    ]


@inner
def snap(space: Space, i: int, x: float) -> float:
    below, above = neighbours(space, i, x)
    return below if x - below <= above - x else above


@inner
def cut_near(space: Space, i: int, a: float, b: float, x: float) -> float:
    """A place close to x at which [a, b] can be split, or NaN.

    It is never the end of a piece: there the float and the exact end could fall on different sides.
    """
    if space.facts[i, INTEGER]:
        x = min(max(np.floor(x), a), b - 1.0) + 0.5
        return x if a < b else np.nan
    if not a < x < b:
        return np.nan
    piece = piece_below(space, i, x)
    if x == space.pieces[piece, 0]:
        x = 0.5 * (x + space.pieces[piece - 1, 1])
    elif x == space.pieces[piece, 1]:
        x = 0.5 * (x + space.pieces[piece + 1, 0])
    piece = piece_below(space, i, x)
    return x if a < x < b and x != space.pieces[piece, 0] and x != space.pieces[piece, 1] else np.nan
