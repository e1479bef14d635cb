"""Builds a graph from ordinary arithmetic on `Linear` values, folding what is linear without rounding."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from itertools import groupby, starmap
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.graph import (
    KINKS,
    ONE,
    PROFILES,
    ZERO,
    Affine,
    Apply,
    Block,
    Categories,
    Floats,
    Forest,
    Graph,
    KernelModel,
    Model,
    Trees,
)
from gearopt.models.kernel_norm import norm_bound

MAX_NODES = 20_000
MAX_WEIGHTS = 10_000_000
MAX_TREE_NODES = 5_000_000
MAX_KERNEL_POINTS = 10_000
MAX_KERNEL_INPUTS = 64

Number = Fraction | int | float
Step = Callable[[Any], Any]


def exact(number: Number) -> Fraction:
    """A number's exact value; for a float (NumPy's too) its binary value."""
    if isinstance(number, float | np.floating):
        if not np.isfinite(number):
            raise InputError(f"the model holds {number} where a finite number is needed; train or export it again")
        return Fraction(float(number))
    return number if isinstance(number, Fraction) else Fraction(int(number))


@dataclass(frozen=True)
class Linear:
    """constant + sum of coefficient * node. Terms are sorted by node, and none is zero.

    `origin` is another value, and the rounded steps by which a library gets this one from it (see `ties.py`).
    """

    terms: tuple[tuple[int, Fraction], ...] = ()
    constant: Fraction = ZERO
    origin: tuple[Linear, tuple[Step, ...]] | None = field(default=None, compare=False, repr=False)

    @staticmethod
    def of(value: Linear | Number) -> Linear:
        return value if isinstance(value, Linear) else Linear((), exact(value))

    @staticmethod
    def node(index: int) -> Linear:
        return Linear(((index, ONE),))

    def __add__(self, other: Linear | Number) -> Linear:
        other = Linear.of(other)
        terms = dict(self.terms)
        for node, coefficient in other.terms:
            terms[node] = terms.get(node, ZERO) + coefficient
        return Linear(tuple(sorted(term for term in terms.items() if term[1])), self.constant + other.constant)

    def __mul__(self, number: Number) -> Linear:
        factor = exact(number)
        return Linear(tuple((n, c * factor) for n, c in self.terms) if factor else (), self.constant * factor)

    def __truediv__(self, number: Number) -> Linear:
        return self * (1 / exact(number))

    def __neg__(self) -> Linear:
        return self * -1

    def __sub__(self, other: Linear | Number) -> Linear:
        return self + -Linear.of(other)

    def __rsub__(self, other: Number) -> Linear:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


class Builder:
    """Certificates name nodes by number, so the numbering that this class gives is part of the run format."""

    def __init__(self, inputs: int) -> None:
        if inputs > MAX_NODES:
            raise InputError(f"the model has {inputs} inputs; the limit is {MAX_NODES}")
        self.inputs = [Linear.node(i) for i in range(inputs)]
        self.categories: dict[int, Categories] = {}
        self._blocks: list[Block] = []
        self._owner: list[Block | None] = [None] * inputs
        self._weights = 0
        self._nodes: dict[Linear, int] = {}
        self._applied: dict[tuple[str, tuple[int, ...]], list[Linear]] = {}

    def dense(self, values: Sequence[Linear], weights: Floats) -> list[Linear]:
        """weights @ values, for weights of shape (outputs, len(values)). Add a bias with `+`; it folds in."""
        weights = np.array(weights, dtype=np.float64, order="C")
        if weights.ndim != 2 or weights.shape[1] != len(values):
            raise InputError(f"weights of shape {weights.shape} do not fit {len(values)} inputs")
        if not np.isfinite(weights).all():
            raise InputError("the model has NaN or infinite weights; train or export it again")
        values = [v if len(v.terms) <= 1 else Linear.node(self.nodes([v])[0]) for v in values]
        shifts = [(k, v.constant) for k, v in enumerate(values) if v.constant]
        bias = tuple(sum((Fraction(row[k]) * shift for k, shift in shifts), ZERO) for row in weights)
        live = [k for k, v in enumerate(values) if v.terms]
        if not live:
            return [Linear.of(b) for b in bias]
        sources, scales = zip(*(values[k].terms[0] for k in live), strict=True)
        return self._add(Affine(len(self._owner), sources, weights[:, live], scales, (ONE,) * len(bias), bias))

    def apply(self, op: str, values: Sequence[Linear], place: str = "") -> list[Linear]:
        """An op of KINKS or CURVES on each value."""
        if not any(v.terms for v in values) and op in KINKS:
            return [Linear.of(abs(v.constant) if op == "abs" else max(v.constant, ZERO)) for v in values]
        return self._apply(op, values, place)

    def product(self, a: Linear, b: Linear) -> Linear:
        if not a.terms or not b.terms:
            return a * b.constant if a.terms else b * a.constant
        return self.apply("square", [a])[0] if a == b else self._apply("product", [a, b])[0]

    def quotient(self, a: Linear, b: Linear, place: str = "") -> Linear:
        if b.terms:
            return self.product(a, self.apply("reciprocal", [b], place)[0])
        if not b.constant:
            raise InputError(f"{place or 'the model'}: division by zero")
        return a / b.constant

    def power(self, base: Linear, exponent: int) -> Linear:
        """base ** exponent, for exponent >= 0."""
        if exponent <= 1:
            return base if exponent else Linear.of(1)
        half = self.power(base, exponent // 2)
        even = self.product(half, half)
        return self.product(even, base) if exponent % 2 else even

    def monomial(self, powers: Iterable[tuple[Linear, int]]) -> Linear:
        """The product of base ** exponent over the pairs."""
        return reduce(self.product, starmap(self.power, powers), Linear.of(1))

    def gate(self, switch: Linear, value: Linear) -> Linear:
        """`value if switch >= 0 else 0`."""
        if not switch.terms:
            return value if switch.constant >= 0 else Linear()
        return self._apply("gate", [switch, value])[0]

    def maximum(self, a: Linear, b: Linear) -> Linear:
        a, b = (a, b) if a.terms else (b, a)  # constant + relu shows interval arithmetic the floor
        return b + self.apply("relu", [a - b])[0]

    def minimum(self, a: Linear, b: Linear) -> Linear:
        return -self.maximum(-a, -b)

    def forest(self, values: Sequence[Linear], trees: Trees) -> Linear:
        """The sum of the trees, with `values` as their features."""
        _check_trees(trees, len(values))
        sources = self.nodes(values)
        return self._add(Forest(len(self._owner), tuple(sources), trees))[0]

    def kernel_model(
        self,
        values: Sequence[Linear],
        profile: str,
        rates: Sequence[Fraction],
        points: Floats,
        weights: Floats,
        alpha: float,
    ) -> Linear:
        """A weighted sum of kernels around `points`, as `KernelModel` defines it."""
        points, weights = (np.array(a, dtype=np.float64, order="C") for a in (points, weights))
        sources = tuple(self.nodes(values))
        block = KernelModel(len(self._owner), sources, profile, float(alpha), tuple(rates), points, weights, np.inf)
        _check_kernel_model(block)
        return self._add(replace(block, norm=norm_bound(block)))[0]

    def inline(self, model: Model, values: Sequence[Linear]) -> list[Linear]:
        """The model's outputs at `values`."""
        place = self.nodes(values)
        for block in model.graph.blocks:
            moved = replace(block, start=len(self._owner), sources=tuple(place[s] for s in block.sources))
            place += range(moved.start, moved.start + moved.size)
            self._add(moved)
        return [Linear.node(place[node]) for node in model.outputs]

    def nodes(self, values: Sequence[Linear]) -> list[int]:
        """A node for each value."""
        for layer, group in groupby(dict.fromkeys(v for v in values if self._is_new(v)), self._layer_of):
            members = list(group)
            made = self._fold(layer, members) if layer else [self._row(v) for v in members]
            self._nodes.update((v, m.terms[0][0]) for v, m in zip(members, made, strict=True))
        return [self._nodes[v] if v in self._nodes else v.terms[0][0] for v in values]

    def finish(self, values: Sequence[Linear]) -> tuple[Graph, list[int]]:
        """The graph that `values` need, and their nodes in it."""
        wanted = self.nodes(values)
        number = {i: i for i in range(len(self.inputs))}
        blocks = []
        for block in Graph(len(self.inputs), tuple(self._blocks)).needed(wanted):
            blocks.append(replace(block, start=len(number), sources=tuple(number[s] for s in block.sources)))
            number.update({block.start + i: blocks[-1].start + i for i in range(block.size)})
        if len(number) > MAX_NODES:
            raise InputError(f"the function has {len(number)} nodes; the limit is {MAX_NODES}")
        return Graph(len(self.inputs), tuple(blocks)), [number[node] for node in wanted]

    def model(
        self,
        outputs: Sequence[Linear],
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> Model:
        graph, nodes = self.finish(outputs)
        ins, outs = (None if names is None else tuple(names) for names in (input_names, output_names))
        return Model(graph, tuple(nodes), ins, outs, dict(self.categories))

    def _is_new(self, value: Linear) -> bool:
        plain = len(value.terms) == 1 and value.terms[0][1] == 1 and not value.constant
        return not plain and value not in self._nodes

    def _layer_of(self, value: Linear) -> Affine | None:
        owner = self._owner[value.terms[0][0]] if len(value.terms) == 1 else None
        return owner if isinstance(owner, Affine) else None

    def _fold(self, layer: Affine, values: list[Linear]) -> list[Linear]:
        """Scaled and shifted rows of a layer are again one layer."""
        rows = [(v.terms[0][0] - layer.start, v.terms[0][1], v.constant) for v in values]
        weights = layer.weights[[i for i, _, _ in rows]]
        gains = tuple(layer.gains[i] * factor for i, factor, _ in rows)
        bias = tuple(layer.bias[i] * factor + shift for i, factor, shift in rows)
        return self._add(replace(layer, start=len(self._owner), weights=weights, gains=gains, bias=bias))

    def _row(self, value: Linear) -> Linear:
        sources, scales = tuple(n for n, _ in value.terms), tuple(c for _, c in value.terms)
        ones = np.ones((1, len(sources)))
        return self._add(Affine(len(self._owner), sources, ones, scales, (ONE,), (value.constant,)))[0]

    def _apply(self, op: str, values: Sequence[Linear], place: str = "") -> list[Linear]:
        sources = tuple(self.nodes(values))
        if (op, sources) not in self._applied:
            self._applied[op, sources] = self._add(Apply(len(self._owner), sources, op, place))
        return list(self._applied[op, sources])

    def _add(self, block: Block) -> list[Linear]:
        # Folding leaves unused blocks behind until `finish`, hence the factors.
        self._weights += block.weights.size if isinstance(block, Affine) else 0
        if len(self._owner) + block.size > 4 * MAX_NODES or self._weights > 2 * MAX_WEIGHTS:
            raise InputError(f"the function is too large; the limits are {MAX_NODES} nodes and {MAX_WEIGHTS} weights")
        self._blocks.append(block)
        self._owner += [block] * block.size
        return [Linear.node(block.start + i) for i in range(block.size)]


def _check_kernel_model(block: KernelModel) -> None:
    """Within these sizes nothing that a bound computes from the block's own numbers can overflow."""
    count, inputs = len(block.weights), len(block.sources)
    if not (0 < count <= MAX_KERNEL_POINTS and 0 < inputs <= MAX_KERNEL_INPUTS):
        raise InputError(
            f"the kernel model has {count} points in {inputs} inputs; "
            f"the limits are {MAX_KERNEL_POINTS} and {MAX_KERNEL_INPUTS}"
        )
    shapes = (block.points.shape, block.weights.shape, len(block.rates))
    if block.profile not in PROFILES or shapes != ((count, inputs), (count,), inputs):
        raise InputError("the kernel model's parts do not fit each other")
    small = all((np.abs(array) < 1e40).all() for array in (block.points, block.weights))
    if not (small and all(1e-40 < number < 1e40 for number in (*block.rates, exact(block.alpha)))):
        raise InputError("the kernel model holds NaN, or a number beyond 1e-40 to 1e40; rescale and train it again")


def _check_trees(trees: Trees, features: int) -> None:
    """The kernels index these arrays unchecked."""
    count = len(trees.left)
    if count > MAX_TREE_NODES:
        raise InputError(f"the trees have {count} nodes; the limit is {MAX_TREE_NODES}")
    if any(len(a) != count for a in (trees.feature, trees.threshold, trees.strict, trees.right, trees.value)):
        raise InputError("the trees' arrays differ in length")
    inner = np.flatnonzero(trees.left >= 0)
    if not (np.isfinite(trees.value).all() and np.isfinite(trees.threshold[inner]).all()):
        raise InputError("the trees hold NaN or infinite numbers; train or export them again")
    reached = np.concatenate([trees.roots, trees.left[inner], trees.right[inner]])
    ordered = (trees.left[inner] > inner).all() and (trees.right[inner] > inner).all()
    if not ordered or ((reached < 0) | (reached >= count)).any() or len(np.unique(reached)) != len(reached):
        raise InputError("the trees' nodes do not form trees")
    if ((trees.feature[inner] < 0) | (trees.feature[inner] >= features)).any():
        raise InputError(f"the trees read a feature beyond the {features} that the model has")
