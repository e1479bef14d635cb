"""Affine forms and intervals for every node, in Arb's outward-rounded ball arithmetic.

A form [a0, a1, ...] says: node = a0 + a1 e1 + ..., where each symbol e lies in [-1, 1] and each a in its ball. A
node that is not linear in its sources gets a new symbol for the part that a line leaves over.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from flint import arb, arb_mat

from gearopt.checker.errors import Rejected
from gearopt.models.exact import ball, curve
from gearopt.models.graph import Affine, Apply, Block, Forest, KernelModel

Form = list[arb]
ZERO, ONE = arb(0), arb(1)
T = TypeVar("T")


class Contradiction(Exception):
    """No point meets all that was assumed."""


@dataclass(slots=True)
class Node:
    """`low` and `high` are exact numbers; an open end is not attained."""

    form: Form
    low: arb
    high: arb
    low_open: bool = False
    high_open: bool = False

    def restrict(self, at: arb, above: bool, strict: bool) -> None:
        if above and at >= self.low:
            self.low, self.low_open = at, strict or (self.low_open and at == self.low)
        if not above and at <= self.high:
            self.high, self.high_open = at, strict or (self.high_open and at == self.high)
        if self.low > self.high or (self.low == self.high and (self.low_open or self.high_open)):
            raise Contradiction

    def surely(self, at: arb, above: bool, strict: bool) -> bool:
        if above:
            return self.low > at or (self.low == at and (self.low_open or not strict))
        return self.high < at or (self.high == at and (self.high_open or not strict))


def per_block(prepare: Callable[[Any], T]) -> Callable[[Any], T]:
    """Keeps what `prepare` makes of a block for as long as the block lives."""
    kept: WeakKeyDictionary[Block, T] = WeakKeyDictionary()
    return lambda block: kept[block] if block in kept else kept.setdefault(block, prepare(block))


def bounded(form: Form, low: arb | None = None, high: arb | None = None) -> Node:
    """A node whose interval is the range of its form, met with [low, high]."""
    radius = sum(map(abs, form[1:]), ZERO)
    if not (form[0] + radius).is_finite():
        raise Rejected("a value is unbounded")
    least, most = (form[0] - radius).lower(), (form[0] + radius).upper()
    node = Node(
        form, least if low is None else max(least, low.lower()), most if high is None else min(most, high.upper())
    )
    if node.low > node.high:
        raise Contradiction
    return node


def combine(first: arb, a: Form, second: arb, b: Form) -> Form:
    return [first * x + second * y for x, y in zip_longest(a, b, fillvalue=ZERO)]


class Copy:
    """One copy of the function. `clamps` maps a node to the (at, above, strict) that the tree's cuts put on it."""

    def __init__(self, shared: int, clamps: dict[int, list[tuple[arb, bool, bool]]], defined: frozenset[int]) -> None:
        self.nodes: dict[int, Node] = {}
        self.symbols, self._clamps, self._defined = shared, clamps, defined

    def put(self, number: int, node: Node) -> None:
        self.nodes[number] = node
        for clamp in self._clamps.get(number, ()):
            node.restrict(*clamp)

    def with_rest(self, form: Form, below: arb, above: arb) -> Form:
        """form + something in [below, above]."""
        below, above = below.lower(), above.upper()
        padding = [ZERO] * (1 + self.symbols - len(form))
        self.symbols += 1
        return [form[0] + (below + above) / 2, *form[1:], *padding, (above - below) / 2]

    def run(self, block: Block) -> None:
        sources = [self.nodes[source] for source in block.sources]
        if isinstance(block, Affine):
            results = _affine(block, sources)
        elif isinstance(block, Forest):
            results = [self._forest(block, sources)]
        elif isinstance(block, KernelModel):
            results = [self._kernel_model(block, sources)]
        elif block.op in ("product", "gate"):
            results = [self._product(*sources) if block.op == "product" else self._gate(*sources)]
        else:
            results = [(self._kink if block.op in ("relu", "abs") else self._curve)(block, z) for z in sources]
        for number, node in enumerate(results, block.start):
            self.put(number, node)

    def _kink(self, block: Apply, z: Node) -> Node:
        """y = max(z, left z). For any k in [left, 1], y - k z is convex, zero at the kink and largest at an end."""
        left = ZERO if block.op == "relu" else -ONE
        if z.low >= 0:
            return Node(z.form, z.low, z.high)
        if z.high <= 0:
            return Node([ZERO], ZERO, ZERO) if block.op == "relu" else Node([-a for a in z.form], -z.high, -z.low)
        k = min(max(((z.high - left * z.low) / (z.high - z.low)).mid(), left), ONE)
        form = self.with_rest([k * a for a in z.form], ZERO, ((1 - k) * z.high).max((left - k) * z.low))
        return Node(form, ZERO, max(z.high, (left * z.low).upper()))

    def _gate(self, switch: Node, value: Node) -> Node:
        if switch.surely(ZERO, True, False):
            return Node(value.form, value.low, value.high)
        low, high = (ZERO, ZERO) if switch.surely(ZERO, False, True) else (min(value.low, ZERO), max(value.high, ZERO))
        return Node(self.with_rest([ZERO], low, high), low, high)

    def _product(self, a: Node, b: Node) -> Node:
        """a b = n a + m b - m n + (a - m)(b - n), for any m and n."""
        m, n = ((a.low + a.high) / 2).mid(), ((b.low + b.high) / 2).mid()
        reach = (a.high - m).max(m - a.low) * (b.high - n).max(n - b.low)
        corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        return bounded(self.with_rest(combine(n, a.form, m, b.form), -m * n - reach, -m * n + reach), *_hull(corners))

    def _curve(self, block: Apply, z: Node) -> Node:
        """f - k z differs from its chord by at most |f''| width^2 / 8, on the side that the sign of f'' gives."""
        op, low, high = block.op, z.low, z.high
        if op == "sqrt" and block.start in self._defined:
            low, high = max(low, ZERO), max(high, ZERO)
        if {"sqrt": low < 0, "log": low <= 0, "reciprocal": low <= 0 <= high}.get(op):
            raise Rejected(f"{block.place or op} is not shown to be defined")
        left, right = curve(op, low), curve(op, high)
        least, most = _hull([left, right, *_peaks(op, low, high)])
        least = max(least, ZERO) if op in ("square", "sqrt", "exp", "sigmoid", "softplus") else least
        if high - low > 1e-12 * max(-low, high) and not (op == "sqrt" and low == 0):
            flat, steep = (-most, -least) if op in ("sin", "cos") else _hull(_second_derivatives(op, low, high))
            k, span = ((right - left) / (high - low)).mid(), (high - low) * (high - low) / 8
            below, above = _hull([left - k * low, right - k * high])
            below, above = below - max(steep, ZERO) * span, above - min(flat, ZERO) * span
            if above - below < most - least:
                return bounded(self.with_rest([k * a for a in z.form], below, above), least, most)
        return Node(self.with_rest([ZERO], least, most), least, most)

    def _kernel_model(self, block: KernelModel, sources: list[Node]) -> Node:
        from gearopt.checker.kernel_model import enclose

        low, high = np.array([[(source.low, source.high) for source in sources]], object).transpose(2, 0, 1)
        slopes, below, above, least, most = (part[0] for part in enclose(block, low, high))
        form = [ZERO]
        for slope, source in zip(slopes, sources, strict=True):
            form = combine(ONE, form, slope, source.form)
        return bounded(self.with_rest(form, below, above), least, most)

    def _forest(self, block: Forest, sources: list[Node]) -> Node:
        roots, records = _tree_records(block)
        low = high = ZERO
        for root in roots:
            leaves, stack = [], [root]
            while stack:
                feature, threshold, strict, left, right, value = records[stack.pop()]
                if left < 0:
                    leaves.append(value)
                    continue
                if not sources[feature].surely(threshold, True, not strict):
                    stack.append(left)
                if not sources[feature].surely(threshold, False, strict):
                    stack.append(right)
            low, high = low + min(leaves), high + max(leaves)
        return Node(self.with_rest([ZERO], low, high), low.lower(), high.upper())


def _affine(block: Affine, sources: list[Node]) -> list[Node]:
    weights, sizes = _matrices(block)
    width = max((len(source.form) for source in sources), default=1)
    rows = [[*s.form, *[ZERO] * (width - len(s.form)), (s.low + s.high) / 2] for s in sources]
    products = (weights * arb_mat([*rows, [ONE, *[ZERO] * (width - 1), ONE]])).tolist()
    reaches = (sizes * arb_mat([*([(s.high - s.low) / 2] for s in sources), [ZERO]])).entries()
    return [bounded(row[:-1], row[-1] - reach, row[-1] + reach) for row, reach in zip(products, reaches, strict=True)]


@per_block
def _matrices(block: Affine) -> tuple[arb_mat, arb_mat]:
    """The weights with the bias as a last column, and their magnitudes."""
    scales, rows = list(map(ball, block.scales)), []
    for weights, gain, bias in zip(block.weights.tolist(), map(ball, block.gains), block.bias, strict=True):
        rows.append([*(gain * scale * weight for weight, scale in zip(weights, scales, strict=True)), ball(bias)])
    return arb_mat(rows), arb_mat([[abs(weight) for weight in row] for row in rows])


@per_block
def _tree_records(block: Forest) -> tuple[list[int], list[tuple[int, arb, bool, int, int, float]]]:
    t = block.trees
    thresholds = map(arb, t.threshold.tolist())
    columns = (t.feature.tolist(), thresholds, t.strict.tolist(), t.left.tolist(), t.right.tolist(), t.value.tolist())
    return t.roots.tolist(), list(zip(*columns, strict=True))


def _hull(values: list[arb]) -> tuple[arb, arb]:
    if not all(value.is_finite() for value in values):
        raise Rejected("a value is unbounded")
    return min(value.lower() for value in values), max(value.upper() for value in values)


def _peaks(op: str, low: arb, high: arb) -> list[arb]:
    """The values at turning points that may lie in [low, high]."""
    if op not in ("sin", "cos"):
        return [ZERO] if op == "square" and low < 0 < high else []
    peaks = []
    for turn, value in ((0.0, ONE), (0.5, -ONE)):
        a, b = (end / (2 * arb.pi()) - turn - (0.25 if op == "sin" else 0.0) for end in (low, high))
        peaks += [] if a.lower().ceil() > b else [value]
    return peaks


def _second_derivatives(op: str, low: arb, high: arb) -> list[arb]:
    """f'' at the ends, and at each turning point of f'' that may lie between them."""
    bend = 1 / arb(2).sqrt() if op == "erf" else (2 + arb(3).sqrt()).log() / (2 if op == "tanh" else 1)
    turns = [ZERO] if op == "softplus" else [-bend, bend] if op in ("sigmoid", "tanh", "erf") else []
    places = [low, high, *(x for x in turns if not (x < low or x > high))]
    if op in ("sigmoid", "tanh", "softplus"):
        values = [curve("sigmoid", 2 * x if op == "tanh" else x) for x in places]
        return [s * (1 - s) * (1 if op == "softplus" else (8 if op == "tanh" else 1) * (1 - 2 * s)) for s in values]
    if op == "erf":
        return [-4 * x * (-x * x).exp() / arb.pi().sqrt() for x in places]
    if op in ("square", "exp"):
        return [arb(2) if op == "square" else x.exp() for x in places]
    return [
        2 / (x * x * x) if op == "reciprocal" else -1 / (x * x) if op == "log" else -1 / (4 * x * x.sqrt())
        for x in places
    ]
