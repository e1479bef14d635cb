"""The questions that a solver is asked: is there a counter-example, and is there a candidate?"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from pysmt.fnode import FNode

from gearopt.models.exact import Interval
from gearopt.models.graph import ONE, ZERO
from gearopt.problem.problem import Point, Problem, nodes_of
from gearopt.problem.variable import Variable
from gearopt.smt.answer import Answer
from gearopt.smt.encode import Encoder, Ranges, Value
from gearopt.storage.lemma import Lemma

Pieces = Sequence[Sequence[Interval]]


@dataclass(frozen=True)
class Query:
    """`unknowns` are the coordinates of the point or centre that is asked for."""

    assertions: list[FNode]
    unknowns: list[Value]

    @property
    def wanted(self) -> list[FNode]:
        return _symbols(self.unknowns)

    def point(self, answer: Answer) -> Point:
        return tuple(u if isinstance(u, Fraction) else answer.values[u.symbol_name()] for u in self.unknowns)


def counterexample_query(
    problem: Problem, center: Point, box: Sequence[Interval], goal: int | Fraction | None, ranges: Ranges | None = None
) -> Query:
    """A point of `box` that counts for `center`, and that breaks requirement number `goal` (an int), or has an
    objective below `goal` (a Fraction). With no goal, any point that counts."""
    encoder = Encoder(problem.graph, problem.defined)
    point, bounds = _unknowns(encoder, problem.variables, [[side] for side in box])
    target = [] if goal is None else [problem.objective if isinstance(goal, Fraction) else problem.require[goal].node]
    inputs = [*box, *((c, c) for c in center)]
    values = encoder.values([*point, *center], [*target, *nodes_of(problem.valid)], ranges, inputs)
    assertions = [*bounds, encoder.holds(problem.valid, values)]
    if isinstance(goal, Fraction):
        assertions.append(encoder.below(values[problem.objective], goal, strict=True))
    elif goal is not None:
        assertions.append(encoder.make.Not(encoder.holds([problem.require[goal]], values)))
    return Query([*assertions, *encoder.definitions], point)


class Candidates:
    """Asks for a centre in `pieces` that no lemma rules out. `unsat` bounds the worst case of all of them.

    An admissible centre whose worst case is above the threshold meets the constraints, has a point that counts,
    and meets the requirements and the threshold at every point that counts. The query states that for one such
    point (the centre itself, where all points count) and for each lemma's point.
    """

    def __init__(self, problem: Problem, pieces: Pieces, reals_only: bool = False) -> None:
        self._problem = problem
        self._encoder = encoder = Encoder(problem.graph, problem.defined)
        self._center, self._bounds = _unknowns(encoder, problem.variables, pieces, reals_only)
        self._box = [(parts[0][0], parts[-1][1]) for parts in pieces]
        values = encoder.values(2 * self._center, nodes_of(problem.constraints), box=2 * self._box)
        self._bounds += [encoder.holds(problem.constraints, values), *encoder.definitions]
        self._copies: dict[Lemma | None, tuple[list[Value], dict[int, Value], list[FNode]]] = {}

    def allowed(self) -> Query:
        """Only the constraints."""
        return Query(self._bounds, self._center)

    def query(self, threshold: Fraction | None, lemmas: Sequence[Lemma], delta: Fraction = ZERO) -> Query:
        """With `delta`, a share of each real range, the lemmas act as if the regions were that much wider."""
        problem, encoder, make = self._problem, self._encoder, self._encoder.make
        assertions = list(self._bounds)
        for lemma in (None, *lemmas):
            point, values, definitions = self._copy(lemma)
            counts = encoder.holds(problem.valid, values)
            good = self._good(values, threshold)
            if lemma is None:
                assertions += [self._inside(point, ZERO), counts, *good, *definitions]
            elif not all(part.is_true() for part in good):
                inside = make.TRUE() if lemma.moves else self._inside(point, delta)
                assertions += [make.Implies(make.And(inside, counts), make.And(good)), *definitions]
        return Query(assertions, self._center)

    def exact(self, threshold: Fraction | None) -> Query:
        """The problem itself, with a quantifier over the region. It needs `reals_only` and `fits_quantifier`."""
        problem, encoder, make = self._problem, self._encoder, self._encoder.make
        hulls = [[v.hull(v.low, v.high)] for v in problem.variables]
        parts = []
        for _ in range(2):  # a point that counts, and then any point
            point, bounds = _unknowns(encoder, problem.variables, hulls, reals_only=True)
            values = encoder.values([*point, *self._center], problem.point_nodes)
            parts.append(make.And(*bounds, self._inside(point, ZERO), encoder.holds(problem.valid, values)))
        everywhere = make.Implies(parts[1], make.And(self._good(values, threshold)))
        return Query([*self._bounds, parts[0], make.ForAll(_symbols(point), everywhere)], self._center)

    def _good(self, values: dict[int, Value], threshold: Fraction | None) -> list[FNode]:
        problem, encoder = self._problem, self._encoder
        above = [] if threshold is None else [encoder.below(threshold, values[problem.objective], strict=True)]
        return [encoder.holds(problem.require, values), *above]

    def _copy(self, lemma: Lemma | None) -> tuple[list[Value], dict[int, Value], list[FNode]]:
        if lemma not in self._copies:
            problem, encoder, point = self._problem, self._encoder, list[Value]()
            before, box = len(encoder.definitions), []
            for i, (v, c, side) in enumerate(zip(problem.variables, self._center, self._box, strict=True)):
                if lemma is None:
                    free = v.environment or (v.drifts and problem.valid)
                    point.append(encoder.symbol(v.integer) if free else c)
                    box.append(v.hull(*side) if free else side)
                else:
                    lemma.validate(v, i)
                    t = lemma.values[i]
                    x, *ends = (self._moved(v, at, t) if lemma.moves else t for at in (c, *side))
                    point.append(x)
                    box.append((min(ends), max(ends)))
            values = encoder.values([*point, *self._center], problem.point_nodes, box=[*box, *self._box])
            self._copies[lemma] = (
                point,
                {node: values[node] for node in problem.point_nodes},
                encoder.definitions[before:],
            )
        return self._copies[lemma]

    def _reach(self, v: Variable, c: Value) -> Value:
        return self._encoder.linear([(v.relative_radius, c if v.low >= 0 else self._encoder.magnitude(c))], v.radius)

    def _inside(self, point: Sequence[Value], delta: Fraction) -> FNode:
        encoder, parts = self._encoder, []
        for v, c, x in zip(self._problem.variables, self._center, point, strict=True):
            if x is not c and (v.environment or not v.extend):
                parts += [encoder.below(v.low, x), encoder.below(x, v.high)]
            if x is not c and not v.environment:
                reach, extra = self._reach(v, c), ZERO if v.integer or v.grid else delta * (v.high - v.low)
                parts += [
                    encoder.below(ZERO, encoder.linear([(ONE, reach), (s, c), (-s, x)], extra)) for s in (ONE, -ONE)
                ]
        return encoder.make.And(parts)

    def _moved(self, v: Variable, c: Value, t: Fraction) -> Value:
        """A point that is in the region of every centre: at position t, or for an integer at offset t if that fits."""
        encoder = self._encoder
        if v.environment:
            return t
        reach = self._reach(v, c)
        low, high = encoder.linear([(ONE, c), (-ONE, reach)]), encoder.linear([(ONE, c), (ONE, reach)])
        if not v.extend and v.drifts:
            low = encoder.choose(encoder.below(low, v.low), v.low, low)
            high = encoder.choose(encoder.below(v.high, high), v.high, high)
        if not v.integer:
            return encoder.linear([(1 - t, low), (t, high)])
        x = encoder.linear([(ONE, c)], t)
        return encoder.choose(encoder.below(low, x), encoder.choose(encoder.below(x, high), x, c), c)


def _symbols(values: Sequence[Value]) -> list[FNode]:
    return [value for value in values if isinstance(value, FNode)]


def _unknowns(
    encoder: Encoder, variables: Sequence[Variable], pieces: Pieces, reals_only: bool = False
) -> tuple[list[Value], list[FNode]]:
    """A value in its pieces for each variable. With `reals_only`, an integer is a real from a list of whole numbers."""
    unknowns, bounds = list[Value](), []
    for v, parts in zip(variables, pieces, strict=True):
        if reals_only and v.integer:
            parts = [(Fraction(k), Fraction(k)) for low, high in parts for k in range(int(low), int(high) + 1)]
        if len(parts) == 1 and parts[0][0] == parts[0][1]:
            unknowns.append(parts[0][0])
        else:
            unknowns.append(x := encoder.symbol(v.integer and not reals_only))
            bounds.append(encoder.make.Or([encoder.within(x, *part) for part in parts]))
    return unknowns, bounds
