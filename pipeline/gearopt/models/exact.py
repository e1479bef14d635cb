"""Evaluates a graph in fractions: exactly where it is algebraic, and by Arb enclosures elsewhere."""

import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from math import isqrt

from flint import arb, ctx, fmpq

from gearopt.models.graph import ONE, PAIRS, ZERO, Affine, Apply, Forest, Graph, KernelModel, Trees
from gearopt.models.logarithms import Form, sharpen

Interval = tuple[Fraction, Fraction]
PRECISION = 128
_LARGEST_EXPONENT = 700  # exp beyond this overflows a float
_turn = threading.RLock()


def _renew_turn() -> None:
    """A forked child lacks the thread that may hold the lock."""
    global _turn
    _turn = threading.RLock()


os.register_at_fork(after_in_child=_renew_turn)


@contextmanager
def precision(bits: int = PRECISION) -> Iterator[None]:
    """Arb's precision is shared by all threads, so they take turns."""
    with _turn, ctx.workprec(bits):
        yield


class UndefinedError(ArithmeticError):
    """The argument of `block` may lie outside its domain."""

    def __init__(self, block: Apply) -> None:
        super().__init__(block.place or block.op)
        self.block = block


def enclose(graph: Graph, inputs: Sequence[Interval], nodes: Iterable[int]) -> dict[int, Interval]:
    """Intervals that hold `nodes`, and all that they depend on, while the inputs stay in theirs."""
    known, forms = dict(enumerate(inputs)), dict[int, Form]()
    for block in graph.needed(nodes):
        sources = [known[s] for s in block.sources]
        if isinstance(block, Affine):
            results = [_affine(block, i, sources) for i in range(block.size)]
        elif isinstance(block, Forest):
            results = [_forest(block.trees, sources)]
        elif isinstance(block, KernelModel):
            results = [_kernel_model(block, sources)]
        elif block.op in PAIRS:
            results = [_pair(block.op, *sources)]
        else:
            results = [_single(block, *source) for source in sources]
        known.update(enumerate(results, block.start))
        sharpen(block, known, forms)
    return known


def evaluate(graph: Graph, point: Sequence[Fraction], nodes: Sequence[int]) -> list[Interval]:
    """The value of each node at a point. Both ends are equal unless an irrational value takes part."""
    known = enclose(graph, [(x, x) for x in point], nodes)
    return [known[node] for node in nodes]


def ball(value: Fraction) -> arb:
    return arb(fmpq(value.numerator, value.denominator))


def ends(value: arb) -> Interval:
    """The exact ends of a finite ball."""
    middle, radius = (
        Fraction(int(m)) * Fraction(2) ** int(e) for m, e in (value.mid().man_exp(), value.rad().man_exp())
    )
    return middle - radius, middle + radius


def curve(op: str, x: arb) -> arb:
    """An op of CURVES on a ball."""
    if op == "sigmoid":
        return 1 / (1 + (-x).exp())
    if op == "softplus":
        return x.exp().log1p()
    if op == "square":
        return x * x
    return 1 / x if op == "reciprocal" else getattr(x, op)()


def _affine(block: Affine, i: int, sources: list[Interval]) -> Interval:
    low = high = block.bias[i]
    for weight, (a, b) in zip(block.exact_row(i), sources, strict=True):
        low += weight * (a if weight > 0 else b)
        high += weight * (b if weight > 0 else a)
    return low, high


def _forest(trees: Trees, sources: list[Interval]) -> Interval:
    low = high = ZERO
    for root in trees.roots:
        leaves, stack = [], [root]
        while stack:
            at = stack.pop()
            if trees.left[at] < 0:
                leaves.append(float(trees.value[at]))
                continue
            (a, b), threshold = sources[trees.feature[at]], float(trees.threshold[at])
            if a < threshold or (a == threshold and not trees.strict[at]):
                stack.append(trees.left[at])
            if b > threshold or (b == threshold and trees.strict[at]):
                stack.append(trees.right[at])
        low, high = low + Fraction(min(leaves)), high + Fraction(max(leaves))
    return low, high


def _kernel_model(block: KernelModel, sources: list[Interval]) -> Interval:
    """Term by term. Each profile falls as u grows."""
    with precision():
        sides = [
            (ball(low).union(ball(high)), ball(rate)) for (low, high), rate in zip(sources, block.rates, strict=True)
        ]
        total = arb(1)  # taken off again below; it keeps the ends short where every term is tiny
        for point, weight in zip(block.points.tolist(), block.weights.tolist(), strict=True):
            u = sum((rate * (z - p) * (z - p) for (z, rate), p in zip(sides, point, strict=True)), arb(0))
            total += weight * _profile(block, max(u.lower(), arb(0))).union(_profile(block, u.upper()))
        low, high = ends(total)
    return low - 1, high - 1


def _profile(block: KernelModel, u: arb) -> arb:
    if block.profile == "rbf":
        return (-u / 2).exp()
    if block.profile == "rational":
        return (-block.alpha * (u / 2 / block.alpha).log1p()).exp()
    s = (u * (5 if block.profile == "matern52" else 3)).sqrt()
    return (1 + s + (s * s / 3 if block.profile == "matern52" else 0)) * (-s).exp()


def _pair(op: str, a: Interval, b: Interval) -> Interval:
    if op == "product":
        values = [x * y for x in a for y in b]
    else:
        values = [*(b if a[1] >= 0 else ()), *((ZERO,) if a[0] < 0 else ())]
    return min(values), max(values)


def _single(block: Apply, low: Fraction, high: Fraction) -> Interval:
    op = block.op
    if op == "relu":
        return max(low, ZERO), max(high, ZERO)
    if op in ("abs", "square"):
        near, far = max(low, -high, ZERO), max(-low, high)
        return (near, far) if op == "abs" else (near * near, far * far)
    outside = {"reciprocal": low <= 0 <= high, "sqrt": low < 0, "log": low <= 0, "exp": high > _LARGEST_EXPONENT}
    if outside.get(op):
        raise UndefinedError(block)
    if op == "reciprocal":
        return 1 / high, 1 / low
    with precision():
        if op in ("sin", "cos"):
            a, b = ends(curve(op, ball(low).union(ball(high))))
            return max(a, -ONE), min(b, ONE)
        # The rest are increasing. Far to the left they are flat, and their exact ends would have endless digits.
        floor = Fraction(-_LARGEST_EXPONENT)
        if op in ("exp", "sigmoid", "softplus") and low < floor:
            return ZERO, ends(curve(op, ball(max(high, floor))))[1]
        return _value(op, low)[0], _value(op, high)[1]


def _value(op: str, x: Fraction) -> Interval:
    """Exact wherever the value is rational. But for roots, that is only at 0 or 1, where Arb is exact too."""
    if op == "sqrt" and (root := Fraction(isqrt(x.numerator), isqrt(x.denominator))) ** 2 == x:
        return root, root
    return ends(curve(op, ball(x)))
