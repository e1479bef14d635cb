"""Puts a threshold where the library's own test flips.

A library tests a number that it has rounded, perhaps after scaling it, and grids and integers often sit exactly on a
threshold. So a value that a library computes from one other value by monotone steps remembers them, as its `origin`.
A test of that value becomes a test of the first one, at the place that replaying the steps shows.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gearopt.models.builder import Linear, Step
from gearopt.models.graph import Floats, Trees
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, lift, vector
from gearopt.models.readers.parts.trees import join, tree

Flags = NDArray[np.bool_]
_FAR = 1e150
_BEYOND_FLOAT32 = 2.0**128
_SIGN = np.int64(-(2**63))


def single(x: Any) -> Any:
    return x.astype(np.float32)


def double(x: Any) -> Any:
    return x.astype(np.float64)


def traced(result: Tensor, x: Tensor, step: Callable[..., Any], *constants: Any) -> Tensor:
    """`result`, which the library computes as step(x, *constants). That must be monotone in each element of x."""

    def one(value: Linear, operand: Linear, *numbers: Any) -> Linear:
        source, steps = operand.origin or (operand, ())
        last = (lambda v: step(v, *numbers)) if numbers else step
        return replace(value, origin=(source, (*steps, last))) if value.terms else value

    columns = [array.flat for array in np.broadcast_arrays(lift(result), lift(x), *constants)]
    return vector(map(one, *columns)).reshape(result.shape)


def forests(builder: TensorBuilder, x: Tensor, parts: Sequence[Trees], rounding: Step) -> Tensor:
    """The sum of each part's trees, for each row of features in x. The trees test rounding(feature)."""
    rows = lift(x).reshape(-1, x.shape[-1])
    origins = [value.origin or (value, ()) for value in rows.flat]
    sources = builder.settle(vector(source for source, _ in origins)).reshape(rows.shape)
    results = []
    for k, features in enumerate(sources):
        chains = [(*steps, rounding) for _, steps in origins[k * len(features) : (k + 1) * len(features)]]
        as_stored = builder.released and rounding is double
        results += [builder.forest(list(features), part if as_stored else _placed(part, chains)) for part in parts]
    return vector(results).reshape(*x.shape[:-1], len(parts))


def stumps(builder: TensorBuilder, x: Linear, tests: Sequence[tuple[float, bool, int]], rounding: Step) -> Linear:
    """A forest that sums the weight of each (threshold, strict, weight) under which x goes left."""
    each = [tree(0, at, [1, -1, -1], 2, [0, weight, 0], strict) for at, strict, weight in tests]
    return Linear.of(forests(builder, vector([x]), [join(each)], rounding)[0])


def at_most(builder: TensorBuilder, x: Linear, threshold: float, strict: bool, rounding: Step) -> Linear:
    """A gate that is 1 where rounding(x) <= threshold (or <, if strict), else 0."""
    source, steps = x.origin or (x, ())
    places, stricts, turned = _flips((*steps, rounding), np.array([threshold], float), np.array([strict]))
    one, margin = Linear.of(1), source - float(places[0])
    left = 1 - builder.gate(margin, one) if stricts[0] else builder.gate(-margin, one)
    return 1 - left if turned[0] else left


def _placed(trees: Trees, chains: Sequence[Sequence[Step]]) -> Trees:
    threshold, strict, turned = trees.threshold.copy(), trees.strict.copy(), np.zeros_like(trees.strict)
    # The builder refuses the splits that this leaves out.
    inner = np.flatnonzero((trees.left >= 0) & ~np.isnan(threshold) & np.isin(trees.feature, range(len(chains))))
    kinds = 2 * trees.feature[inner] + trees.strict[inner]
    for kind in np.unique(kinds):
        at = inner[kinds == kind]
        tests, back = np.unique(trees.threshold[at], return_inverse=True)
        flips = _flips(chains[kind // 2], tests, np.full(len(tests), kind % 2 == 1))
        threshold[at], strict[at], turned[at] = (column[back] for column in flips)
    left, right = np.where(turned, trees.right, trees.left), np.where(turned, trees.left, trees.right)
    return replace(trees, threshold=threshold, strict=strict, left=left, right=right)


def _flips(steps: Sequence[Step], thresholds: Floats, strict: Flags) -> tuple[Floats, Flags, Flags]:
    """The same tests on the first value: thresholds, strictness, and whether the sides change places."""
    if single in steps and set(steps) <= {single, double}:
        return *_float32_flips(thresholds, strict), np.zeros_like(strict)

    def goes_left(keys: NDArray[np.int64]) -> Flags:
        x = _ordinal(keys).view(np.float64)
        with np.errstate(all="ignore"):
            for step in steps:
                x = step(x)
        return np.where(strict, x < thresholds, x <= thresholds)

    if set(steps) == {double}:
        low = _ordinal(np.clip(thresholds, -_FAR, _FAR).view(np.int64)) - strict
        high, first = low + 1, np.ones_like(strict)
    else:
        low, high = (_ordinal(np.full(len(thresholds), end).view(np.int64)) for end in (-_FAR, _FAR))
        first = goes_left(low)
    while (high > low + 1).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        same = goes_left(middle) == first
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    before, after = (_ordinal(keys).view(np.float64) for keys in (low, high))
    late = np.array([*map(_cuts_late, before.tolist(), after.tolist())])
    return np.where(late, after, before), late, ~first


def _ordinal(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """From the bits of floats to integers in the same order, and back."""
    return np.where(bits < 0, _SIGN - bits, bits)


def _cuts_late(before: float, after: float) -> bool:
    """Whether to test `x < after` rather than `x <= before`, for neighbouring floats.

    Both are right for every float. But the decimal that a user writes for one of the two lies a little off it, and
    must go the same way. Only one of two neighbours can have a decimal of up to 15 digits.
    """
    a, b = Decimal(repr(before)), Decimal(repr(after))
    return a > Decimal(before) if len(a.as_tuple().digits) <= len(b.as_tuple().digits) else b >= Decimal(after)


def _float32_flips(thresholds: Floats, strict: Flags) -> tuple[Floats, Flags]:
    """float32(x) goes left when it is at most `below`, the largest float32 that does.

    That holds up to the midpoint of `below` and the next float32, which a float64 holds exactly. The midpoint itself
    rounds to whichever of the two is even.
    """
    with np.errstate(over="ignore"):
        near = thresholds.astype(np.float32)
        goes_left = (near < thresholds) | ((near == thresholds) & ~strict)
        below = np.where(goes_left, near, np.nextafter(near, np.float32(-np.inf)))
        above = np.nextafter(below, np.float32(np.inf))
    low, high = (np.clip(end.astype(np.float64), -_BEYOND_FLOAT32, _BEYOND_FLOAT32) for end in (below, above))
    return (low + high) / 2, below.view(np.uint32) % 2 == 1
