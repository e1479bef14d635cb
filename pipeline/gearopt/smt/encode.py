"""The function graph as pySMT terms.

With z a node's source: relu is `ite(z >= 0, z, 0)`, a gate `ite(z >= 0, b, 0)`, and a tree nested `ite`s. A
reciprocal is a symbol y with y z = 1, and a root a symbol y >= 0 with y y = z; those two only where the argument
is proved to be in the domain, since elsewhere the equation would silently drop points. Given a range [l, u]
for z, a stable relu is its branch, and an unstable one a symbol y with the redundant triangle y >= 0, y >= z,
(u - l) y <= u (z - l).

Other curves have no exact encoding. Each is a symbol y with facts that the true value meets, such as
z <= a implies y <= f(a), for a at the ends of z's interval. So `unsat` still holds, and a model must be confirmed.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

from pysmt.environment import Environment
from pysmt.fnode import FNode
from pysmt.typing import INT, REAL

from gearopt.models.exact import Interval, UndefinedError, enclose
from gearopt.models.graph import KINKS, ONE, PAIRS, ZERO, Affine, Apply, Block, Forest, Graph
from gearopt.problem.problem import Atom

# Constants stay fractions, so that what is linear looks linear to the solver.
Value: TypeAlias = Fraction | FNode
Ranges = Mapping[int, tuple[float, float]]
_NEAR_PI = Fraction(3)
_ALGEBRAIC = (*KINKS, *PAIRS, "square")
_SOLVED = ("reciprocal", "sqrt")
_RISING = ("exp", "log", "tanh", "sigmoid", "softplus", "erf")  # strictly


class NoEncodingError(ValueError):
    """The graph has an op that SMT-LIB arithmetic cannot state."""


def require_encoding(
    graph: Graph, defined: frozenset[int], nodes: Iterable[int], exact: bool = True
) -> list[Affine | Apply | Forest]:
    """The blocks that `nodes` need, if each has an encoding. Unless `exact`, facts about a curve count as one."""
    blocks: list[Affine | Apply | Forest] = []
    for block in graph.needed(nodes):
        if not isinstance(block, Affine | Apply | Forest):
            raise NoEncodingError("this kind of model has no SMT encoding")
        if isinstance(block, Apply):
            outside = block.op in (*_SOLVED, "log") and block.start not in defined
            if outside or (exact and _is_relaxed(block)):
                raise NoEncodingError(f"{block.place or 'the model'} uses {block.op}, which has no SMT encoding here")
        blocks.append(block)
    return blocks


def _is_relaxed(block: Block) -> bool:
    return isinstance(block, Apply) and block.op not in (*_ALGEBRAIC, *_SOLVED)


def _curve_on(op: str, span: Interval) -> Interval | None:
    try:
        return enclose(Graph(1, (Apply(1, (0,), op),)), [span], [1])[1]
    except UndefinedError:
        return None


class Encoder:
    """Builds terms in an environment of its own. `definitions` are the assertions that define new symbols."""

    def __init__(self, graph: Graph, defined: frozenset[int]) -> None:
        self.graph, self._defined = graph, defined
        self.make = Environment().formula_manager
        self.definitions: list[FNode] = []
        self._rows: dict[int, list[Fraction]] = {}
        self._symbols = 0

    def symbol(self, integer: bool = False) -> FNode:
        """Symbols are numbered: users' names never reach a solver."""
        self._symbols += 1
        return self.make.Symbol(f"v{self._symbols}", INT if integer else REAL)

    def term(self, value: Value) -> FNode:
        if isinstance(value, Fraction):
            return self.make.Real(value)
        return self.make.ToReal(value) if value.is_symbol(INT) else value

    def linear(self, terms: Iterable[tuple[Fraction, Value]], constant: Fraction = ZERO) -> Value:
        parts = []
        for factor, value in terms:
            if isinstance(value, Fraction):
                constant += factor * value
            elif factor:
                parts.append(self.term(value) if factor == 1 else self.make.Times(self.term(factor), self.term(value)))
        if not parts:
            return constant
        return self.make.Plus([*parts, self.term(constant)] if constant else parts)

    def below(self, a: Value, b: Value, strict: bool = False) -> FNode:
        if isinstance(a, Fraction) and isinstance(b, Fraction):
            return self.make.Bool(a < b if strict else a <= b)
        return (self.make.LT if strict else self.make.LE)(self.term(a), self.term(b))

    def within(self, z: Value, low: Fraction, high: Fraction) -> FNode:
        return self.make.And(self.below(low, z), self.below(z, high))

    def choose(self, test: FNode, then: Value, otherwise: Value) -> Value:
        if test.is_bool_constant():
            return then if test.is_true() else otherwise
        return self.make.Ite(test, self.term(then), self.term(otherwise))

    def magnitude(self, z: Value) -> Value:
        return self.choose(self.below(ZERO, z), z, self.linear([(-ONE, z)]))

    def holds(self, atoms: Iterable[Atom], values: Mapping[int, Value]) -> FNode:
        return self.make.And([self.below(ZERO, values[atom.node], atom.strict) for atom in atoms])

    def values(
        self, inputs: Sequence[Value], nodes: Sequence[int], ranges: Ranges | None = None, box: Sequence[Interval] = ()
    ) -> dict[int, Value]:
        """One copy of the function. `ranges` must hold at every point that the query is about.

        `box` says where the inputs are likely to be, which only chooses the facts about curves. Without it they are
        refused.
        """
        blocks = require_encoding(self.graph, self._defined, nodes, exact=not box)
        known, ranges, spans = dict(enumerate(inputs)), ranges or {}, {}
        fixed = {i for i, value in known.items() if isinstance(value, Fraction)}  # the nodes that no unknown moves
        if any(map(_is_relaxed, blocks)):
            box = [(x, x) if isinstance(x, Fraction) else side for x, side in zip(inputs, box, strict=True)]
            try:
                spans = enclose(self.graph, box, nodes)
            except UndefinedError as error:
                raise NoEncodingError(f"{error} cannot be enclosed on this box") from None
        for block in blocks:
            sources, own = [known[s] for s in block.sources], range(block.start, block.start + block.size)
            fixed.update(own if fixed.issuperset(block.sources) else ())
            results: Sequence[Value]
            if spans and block.start in fixed and all(spans[node][0] == spans[node][1] for node in own):
                results = [spans[node][0] for node in own]
            elif isinstance(block, Affine):
                results = [self._affine(block, i, sources) for i in range(block.size)]
            elif isinstance(block, Forest):
                results = [self._forest(block, sources, ranges)]
            elif block.op == "product":
                results = [self._product(*sources)]
            elif block.op == "gate":
                results = [self.choose(self.below(ZERO, sources[0]), sources[1], ZERO)]
            elif _is_relaxed(block):
                results = [self._curve(block.op, known[s], spans[s]) for s in block.sources]
            else:
                results = [self._single(block.op, known[s], ranges.get(s)) for s in block.sources]
            known.update(enumerate(results, block.start))
        return known

    def _affine(self, block: Affine, i: int, sources: list[Value]) -> Value:
        if block.start + i not in self._rows:
            self._rows[block.start + i] = block.exact_row(i)
        return self.linear(zip(self._rows[block.start + i], sources, strict=True), block.bias[i])

    def _product(self, a: Value, b: Value) -> Value:
        a, b = (b, a) if isinstance(b, Fraction) else (a, b)
        return self.linear([(a, b)]) if isinstance(a, Fraction) else self.make.Times(self.term(a), self.term(b))

    def _single(self, op: str, z: Value, span: tuple[float, float] | None) -> Value:
        if op == "square":
            return self._product(z, z)
        if op in KINKS:
            left = ZERO if op == "relu" else self.linear([(-ONE, z)])
            if span and (span[0] >= 0 or span[1] <= 0):
                return z if span[0] >= 0 else left
            result = self.choose(self.below(ZERO, z), z, left)
            return self._triangle(result, z, *map(Fraction, span)) if span and op == "relu" else result
        if op == "reciprocal" and isinstance(z, Fraction):
            return 1 / z
        y = self.symbol()
        left, right = (self._product(y, z), ONE) if op == "reciprocal" else (self._product(y, y), z)
        self.definitions.append(self.make.Equals(self.term(left), self.term(right)))
        self.definitions += [self.below(ZERO, y)] if op == "sqrt" else []
        return y

    def _curve(self, op: str, z: Value, span: Interval) -> Value:
        """Ties arise where the value is rational, which is only at z = 0, or z = 1 for the logarithm."""
        make, y, special = self.make, self.symbol(), ONE if op == "log" else ZERO
        low, high = (z, z) if isinstance(z, Fraction) else span
        marks = sorted({low, high, min(max(special, low), high)})
        pieces = [(mark, mark) for mark in marks] + ([] if op in _RISING else list(pairwise(marks)))
        for a, b in pieces:
            if (value := _curve_on(op, (a, b))) is None:
                continue
            if op in _RISING:
                for strict in (False, True):
                    self.definitions += [
                        make.Implies(self.below(a, z, strict), self.below(value[0], y, strict)),
                        make.Implies(self.below(z, b, strict), self.below(y, value[1], strict)),
                    ]
            else:
                self.definitions.append(make.Implies(self.within(z, a, b), self.within(y, *value)))
        if op == "sin":  # up to pi, it has the sign of z
            positive, negative = self.below(ZERO, y, True), self.below(y, ZERO, True)
            for a, b, sign in ((ZERO, _NEAR_PI, positive), (-_NEAR_PI, ZERO, negative)):
                inside = make.And(self.below(a, z, True), self.below(z, b, True))
                self.definitions.append(make.Implies(inside, sign))
        return y

    def _triangle(self, relu: Value, z: Value, low: Fraction, high: Fraction) -> Value:
        if isinstance(relu, Fraction):
            return relu
        y = self.symbol()
        chord = self.linear([(high, z), (low - high, y)], -high * low)
        self.definitions += [self.make.Equals(y, relu), self.below(ZERO, y), self.below(z, y), self.below(ZERO, chord)]
        return y

    def _forest(self, block: Forest, sources: list[Value], ranges: Ranges) -> Value:
        trees, tests, reached = block.trees, {}, block.trees.roots.tolist()
        for node in reached:  # grows as it is read, parents first
            if trees.left[node] >= 0:
                feature, threshold = int(trees.feature[node]), float(trees.threshold[node])
                low, high = ranges.get(block.sources[feature], (threshold, threshold))
                test = self.below(sources[feature], Fraction(threshold), bool(trees.strict[node]))
                tests[node] = test = self.make.Bool(high < threshold) if high < threshold or low > threshold else test
                reached += [] if test.is_false() else [int(trees.left[node])]
                reached += [] if test.is_true() else [int(trees.right[node])]
        value: dict[int, Value] = {}
        for node in reversed(reached):
            if node in tests:
                left, right = value.get(int(trees.left[node]), ZERO), value.get(int(trees.right[node]), ZERO)
                value[node] = self.choose(tests[node], left, right)
            else:
                value[node] = Fraction(float(trees.value[node]))
        return self.linear((ONE, value[root]) for root in trees.roots.tolist())
