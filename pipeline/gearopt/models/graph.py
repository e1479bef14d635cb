"""One exact function graph serves evaluation, bounds, the SMT encoding and the checker.

Nodes are real numbers, counted from 0. The inputs come first; each block defines the next `size` nodes
from earlier ones. A float in a block means its exact binary value.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ZERO, ONE = Fraction(0), Fraction(1)
KINKS = ("relu", "abs")
CURVES = ("square", "reciprocal", "sqrt", "exp", "log", "sin", "cos", "tanh", "sigmoid", "softplus", "erf")
PAIRS = ("product", "gate")
PROFILES = ("rbf", "rational", "matern52", "matern32")


@dataclass(frozen=True, eq=False)
class Affine:
    """node[start + i] = bias[i] + gains[i] * (sum over k of weights[i, k] * scales[k] * node[sources[k]]).

    The fractions let scalers and decimal coefficients fold into a layer of floats without rounding.
    """

    start: int
    sources: tuple[int, ...]
    weights: Floats
    scales: tuple[Fraction, ...]
    gains: tuple[Fraction, ...]
    bias: tuple[Fraction, ...]

    @property
    def size(self) -> int:
        return len(self.bias)

    def exact_row(self, i: int) -> list[Fraction]:
        gain = self.gains[i]
        return [gain * scale * Fraction(w) for w, scale in zip(self.weights[i].tolist(), self.scales, strict=True)]


@dataclass(frozen=True, eq=False)
class Apply:
    """node[start + i] = op(node[sources[i]]).

    An op in PAIRS has two sources (a, b) and one node: product is a * b, and gate is `b if a >= 0 else 0`.
    `place` is the text that the op came from, for messages.
    """

    start: int
    sources: tuple[int, ...]
    op: str
    place: str = ""

    @property
    def size(self) -> int:
        return 1 if self.op in PAIRS else len(self.sources)


@dataclass(frozen=True, eq=False)
class Trees:
    """Decision trees in flat arrays, one entry per tree node. Children come after their parent.

    At an inner node, x = input number `feature` goes left when x < threshold, or when x == threshold and
    not `strict`. A leaf has left == -1 and holds `value`.
    """

    roots: NDArray[np.int64]
    feature: NDArray[np.int64]
    threshold: Floats
    strict: NDArray[np.bool_]
    left: NDArray[np.int64]
    right: NDArray[np.int64]
    value: Floats


@dataclass(frozen=True, eq=False)
class Forest:
    """node[start] = the sum of the trees' leaves, where feature k is node[sources[k]]."""

    start: int
    sources: tuple[int, ...]
    trees: Trees

    @property
    def size(self) -> int:
        return 1


@dataclass(frozen=True, eq=False)
class KernelModel:
    """node[start] = sum over i of weights[i] * k(u_i), where u_i = sum over j of rates[j] * (z_j - points[i, j])^2
    and z_j = node[sources[j]]. Rates are positive. By `profile`, k(u) is

        rbf        exp(-u / 2)
        rational   (1 + u / (2 alpha))^-alpha
        matern52   (1 + s + s^2 / 3) exp(-s), with s = sqrt(5 u)
        matern32   (1 + s) exp(-s), with s = sqrt(3 u)

    `norm` is no part of the function. It claims that norm^2 >= weights' K weights, where K holds k between all
    pairs of points. The prover relies on that, and the checker proves it again.
    """

    start: int
    sources: tuple[int, ...]
    profile: str
    alpha: float
    rates: tuple[Fraction, ...]
    points: Floats
    weights: Floats
    norm: float

    @property
    def size(self) -> int:
        return 1


Block = Affine | Apply | Forest | KernelModel


@dataclass(frozen=True, eq=False)
class Graph:
    inputs: int
    blocks: tuple[Block, ...]

    @property
    def size(self) -> int:
        return self.blocks[-1].start + self.blocks[-1].size if self.blocks else self.inputs

    def needed(self, nodes: Iterable[int]) -> tuple[Block, ...]:
        """The blocks that `nodes` depend on, in order."""
        wanted, kept = set(nodes), []
        for block in reversed(self.blocks):
            if not wanted.isdisjoint(range(block.start, block.start + block.size)):
                wanted.update(block.sources)
                kept.append(block)
        return tuple(reversed(kept))

    def inputs_of(self, nodes: Iterable[int]) -> set[int]:
        """The inputs that `nodes` may depend on."""
        nodes = set(nodes)
        read = nodes.union(*(block.sources for block in self.needed(nodes)))
        return {node for node in read if node < self.inputs}


@dataclass(frozen=True)
class Categories:
    """The input takes values[k] for labels[k]. Where the source's categories are numbers, `numeric` is set and the
    values are those numbers. Where they are texts, the values mean nothing to a user."""

    labels: tuple[str, ...]
    values: tuple[Fraction, ...]
    numeric: bool


@dataclass(frozen=True, eq=False)
class Model:
    """A graph with its output nodes. Names are None where the source has none that a user would know.

    `categories` is by the number of the input. The graph equals its source only at the values listed there.
    """

    graph: Graph
    outputs: tuple[int, ...]
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None
    categories: Mapping[int, Categories] = field(default_factory=dict)
