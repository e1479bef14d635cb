"""The rows of a lifted leaf: affine functions of its symbols that lie in [0, 1] at each of its points.

The certificate claims the intervals and lines that shape the rows. Each is confirmed before it is used.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor, inf
from typing import Any

import numpy as np

from gearopt.checker.errors import Rejected
from gearopt.checker.lifted.witness import clips_of, kept_at_start
from gearopt.models.exact import Interval, enclose
from gearopt.models.graph import CURVES, KINKS, Affine, Apply, Block, Floats, Graph
from gearopt.problem.linear import dot, linear_margins
from gearopt.problem.problem import Point, Problem, nodes_of

Step = tuple[Any, ...]
EPSILON = 2.0**-52
_MOST_SYMBOLS = 2048
_UNDERFLOW = 1e-200
_EIGHTHS = {"square": 16, "sin": 8, "cos": 8, "tanh": 8, "erf": 8, "softplus": 2, "sigmoid": 1}  # of 1, at least |f''|


class Nothing(Exception):
    """The leaf is shown to hold no point."""


@dataclass(frozen=True)
class Linear:
    """Quantity k is within slips[k] of terms[k] . (1, v1, v2, ...), where each symbol v is in [-1, 1].

    Symbols beyond the last column have no part in it.
    """

    terms: Floats
    slips: Floats

    @staticmethod
    def of(values: Any) -> "Linear":
        """Constants, given exactly."""
        column = np.array(values, np.float64)
        return Linear(column[:, None], EPSILON * np.abs(column) + _UNDERFLOW)

    @staticmethod
    def stack(parts: list["Linear"], width: int = 1) -> "Linear":
        width, at = max(width, *(part.terms.shape[1] for part in parts)), 0
        terms = np.zeros((sum(len(part.slips) for part in parts), width))
        for part in parts:
            terms[at : at + len(part.slips), : part.terms.shape[1]], at = part.terms, at + len(part.slips)
        return Linear(terms, np.concatenate([part.slips for part in parts]))

    @property
    def lengths(self) -> Floats:
        return np.abs(self.terms).sum(axis=1) + self.slips

    def __getitem__(self, index: Any) -> "Linear":
        return Linear(self.terms[index], self.slips[index])

    def __neg__(self) -> "Linear":
        return Linear(-self.terms, self.slips)

    def __add__(self, other: "Linear") -> "Linear":
        both, count = Linear.stack([self, other]), len(self.slips)
        slips = both.slips + EPSILON * both.lengths
        return Linear(both.terms[:count] + both.terms[count:], slips[:count] + slips[count:])

    def __sub__(self, other: "Linear") -> "Linear":
        return self + -other

    def times(self, factors: Any) -> "Linear":
        """Here and in `under`, a factor may be four roundings from the number that is meant."""
        factors = np.broadcast_to(np.asarray(factors, np.float64), self.slips.shape)
        slips = np.abs(factors) * (self.slips + 4 * EPSILON * self.lengths) + _UNDERFLOW * (1 + self.lengths)
        return Linear(factors[:, None] * self.terms, slips)

    def under(self, matrix: Floats) -> "Linear":
        slips = np.abs(matrix) @ (self.slips + (len(self.slips) + 6) * EPSILON * self.lengths)
        return Linear(matrix @ self.terms, slips + _UNDERFLOW * (1 + self.lengths.sum()))

    def top(self, spans: Floats) -> Floats:
        """`spans` are the largest values of the terms after the first."""
        return self.terms[:, 0] + spans.sum(axis=1) + self.slips + (spans.shape[1] + 4) * EPSILON * self.lengths


class Rows:
    """`rows` and `goal` are coefficients on (1, symbols), within `slips` and `goal_slip` of what they stand for. Row 0
    is exactly 1. A row of `exclusive` and the next have the product zero."""

    def __init__(
        self, problem: Problem, center: Point | None, broken: int | None, path: tuple[Step, ...], claims: Floats
    ) -> None:
        self._problem, self._path, self._claims = problem, path, claims
        self._symbols, self._found, self._count = 1, [Linear(np.ones((1, 1)), np.zeros(1))], 1
        self._kinks: list[tuple[slice, Linear, Floats, Floats]] = []
        self.exclusive: list[int] = []
        pieces = problem.centers if center is None else [[side] for side in problem.region(center)]
        self._sides = [list(parts) for parts in pieces]
        for step in (step for step in path if step[0] == "side"):
            self._narrow(step[1], Fraction(step[2]), step[3])
        for margin in () if center else linear_margins(problem, problem.constraints).values():
            self._constrain(margin.center, margin.constant)
        box = Linear.stack([self._variable(i, side) for i, side in enumerate(self._sides)])
        if center is None:
            goal = self._worst_case(box)
        else:
            node = problem.objective if broken is None else problem.require[broken].node
            nodes = self._run(0, box, Linear.of(center), [node, *nodes_of(problem.valid)])
            for atom in problem.valid:
                self._given(nodes[atom.node])
            goal = -nodes[node]
        whole = Linear.stack([*self._found, goal], self._symbols)
        self.rows, self.slips = whole.terms[:-1], whole.slips[:-1]
        self.goal, self.goal_slip = whole.terms[-1], float(whole.slips[-1])

    def _worst_case(self, box: Linear) -> Linear:
        """An admissible centre meets the constraints, and the requirements at each witness that counts. Its worst
        case is at most the least objective among those."""
        problem, values = self._problem, list[Linear]()
        nodes = self._run(0, box, box, nodes_of(problem.constraints))
        for atom in problem.constraints:
            self._given(nodes[atom.node])
        for slot, step in enumerate((step for step in self._path if step[0] == "witness"), 1):
            point, kept = self._witness(box, *step[1:])
            nodes = self._run(slot, point, box, problem.point_nodes)
            margins = Linear.stack([Linear.of([]), *(nodes[k] for k in nodes_of(problem.valid) if k not in kept)])
            if (self._range(margins)[0] > 0).all():
                for atom in problem.require:
                    self._given(nodes[atom.node])
                value = nodes[problem.objective]
                values.append(value - self._relu(value - values[-1]) if values else value)
        if not values:
            raise Rejected("a lifted bound has no witness that is shown to count")
        return values[-1]

    def _narrow(self, i: int, at: Fraction, above: bool) -> None:
        if self._problem.variables[i].integer:
            at = Fraction(ceil(at) if above else floor(at))
        if above:
            self._sides[i] = [(max(a, at), b) for a, b in self._sides[i] if b >= at]
        else:
            self._sides[i] = [(a, min(b, at)) for a, b in self._sides[i] if a <= at]
        if not self._sides[i]:
            raise Nothing

    def _constrain(self, slopes: tuple[Fraction, ...], constant: Fraction) -> None:
        """Each term must make up for what the others lack even at their largest."""
        tops = [max(s * pieces[0][0], s * pieces[-1][1]) for s, pieces in zip(slopes, self._sides, strict=True)]
        largest = constant + sum(tops)
        for i, slope in enumerate(slopes):
            if slope:
                self._narrow(i, (tops[i] - largest) / slope, slope > 0)

    def _variable(self, i: int, pieces: list[Interval]) -> Linear:
        a, b = pieces[0][0], pieces[-1][1]
        if a < b and (pieces == [(a, a), (b, b)] or (self._problem.variables[i].integer and b == a + 1)):
            self.exclusive.append(self._count)
        return self._between(a, b)

    def _witness(self, box: Linear, offsets: Step, rates: Step, moves: Step) -> tuple[Linear, set[int]]:
        """The point, and the linear conditions that it is sure to meet. It starts inside them all, so each room is
        at least zero, each share is in [0, 1], and no move leaves them."""
        variables, n = self._problem.variables, len(self._sides)
        ends = [(pieces[0][0], pieces[-1][1]) for pieces in self._sides]
        lines = [(Fraction(p), Fraction(q)) for p, q in zip(offsets, rates, strict=True)]
        steps = [[Fraction(step) for step, _ in zip(move, variables, strict=True)] for move in moves]
        clips = clips_of(variables, ends, lines, steps)
        point = box.times([q for _, q in lines]) + Linear.of([p for p, _ in lines])
        if clips:
            excesses = Linear.stack([(point[[i]] - Linear.of([end])).times(sign) for i, sign, end in clips])
            point = point - self._relu(excesses).under(np.array([sign * np.eye(n)[i] for i, sign, _ in clips]).T)
        margins = linear_margins(self._problem, self._problem.valid)
        kept = kept_at_start(self._problem, ends, lines, [i for i, _, _ in clips])
        if steps and kept != set(margins):
            raise Rejected("a witness that moves is not shown to start inside its conditions")
        for move in steps:
            rooms = [
                (Linear.of([v.high if move[i] > 0 else v.low]) - point[[i]]).times(1 / move[i])
                for i, v in enumerate(variables)
                if move[i] and not v.extend
            ]
            for m in (m for m in margins.values() if dot(m.point, move) < 0):
                margin = Linear.stack([point, box]).under(np.array([m.point + m.center], np.float64))
                rooms.append((margin + Linear.of([m.constant])).times(-1 / dot(m.point, move)))
            share = Linear.of([1])
            for room in rooms:
                share = share - self._relu(share - room)
            point = point + share.under(np.array(move, np.float64)[:, None])
        return point, kept

    def _run(self, slot: int, point: Linear, center: Linear, wanted: list[int]) -> dict[int, Linear]:
        """One copy of the function, under the cuts on its nodes."""
        inputs = Linear.stack([point, center])
        nodes = {k: inputs[k : k + 1] for k in range(len(inputs.slips))}
        cuts = [step[2:] for step in self._path if step[:2] == ("node", slot)]
        for block in self._problem.graph.needed(wanted):
            sources = Linear.stack([Linear.of([]), *(nodes[source] for source in block.sources)])
            if isinstance(block, Affine):
                matrix, bias = _layer(block)
                result = sources.under(matrix) + bias
            else:
                ends = np.full((2, len(block.sources)), [[-inf], [inf]])
                for node, at, above in cuts:
                    side, chosen = ends[int(not above)], np.equal(block.sources, node)
                    side[chosen] = (np.maximum if above else np.minimum)(side[chosen], at)
                if isinstance(block, Apply) and block.op in KINKS:
                    result = self._relu(sources, ends)
                    result = result.times(2) - sources if block.op == "abs" else result
                else:
                    result = self._other(block, sources, ends)
            nodes |= {block.start + k: result[k : k + 1] for k in range(block.size)}
        for node, at, above in cuts:
            self._given((nodes[node] - Linear.of([at])).times(1 if above else -1))
        return nodes

    def _given(self, margin: Linear) -> None:
        low, high = (float(end[0]) for end in self._range(margin))
        if high < 0:
            raise Nothing
        if low < 0:
            self._state(margin.times(1 / max(high, -low / 64)))

    def _relu(self, z: Linear, ends: Floats | None = None) -> Linear:
        """Where z may be on either side, h = high * symbol. Then h / high and (h - z) / -low are exclusive rows."""
        low, high = self._range(z, ends)
        passes, stops = -low <= high / 2**20, high <= -low / 2**20
        open_ = np.flatnonzero(~(passes | stops))
        first, symbols = self._symbols, self._new(len(open_))
        terms = Linear.stack([z], self._symbols).terms * passes[:, None]
        slips = np.select([passes, stops], [z.slips + (-low).clip(0), high.clip(0)]) * (1 + 2 * EPSILON)
        terms[open_] = symbols.terms * high[open_, None]
        h = Linear(terms, slips)
        if len(open_):
            below = (h[open_] - z[open_]).times(-1 / low[open_])
            self._kinks.append((slice(first, self._symbols), z[open_], low[open_], high[open_]))
            self.exclusive += range(self._count, self._count + 2 * len(open_), 2)
            self._state(Linear.stack([symbols, below])[np.arange(2 * len(open_)).reshape(2, -1).T.ravel()])
        return h

    def _other(self, block: Block, sources: Linear, ends: Floats) -> Linear:
        """The certificate gives slopes on a node's sources, and the range of what they leave over."""
        ranges = [(Fraction(a), Fraction(b)) for a, b in zip(*self._range(sources, ends), strict=True)]
        if isinstance(block, Apply) and block.op == "sqrt" and block.start in self._problem.defined:
            ranges = [(max(a, Fraction(0)), max(b, Fraction(0))) for a, b in ranges]
        results = []
        for k in range(block.size):
            read = slice(None) if block.size == 1 else slice(k, k + 1)
            *slopes, least, most = map(Fraction, self._take(len(ranges[read]) + 2).tolist())
            if not all(least <= rest <= most for rest in _leftovers(block, ranges[read], slopes)):
                raise Rejected("a lifted bound's line does not hold its node")
            results.append(sources[read].under(np.array([slopes], np.float64)) + self._between(least, most))
            if isinstance(block, Apply) and block.op in CURVES:
                (least, most), (low, high) = self._take(2).tolist(), _values(block, ranges[read])
                if low < least or most < high:
                    raise Rejected("a lifted bound claims a range that does not hold")
                self._given(results[-1] - Linear.of([least]))
                self._given(Linear.of([most]) - results[-1])
        return Linear.stack(results)

    def _between(self, low: Fraction, high: Fraction) -> Linear:
        if low == high:
            return Linear.of([low])
        symbol = self._new(1)
        self._state((Linear.stack([symbol, -symbol]) + Linear.of([1, 1])).times(0.5))
        return symbol.times((high - low) / 2) + Linear.of([(low + high) / 2])

    def _new(self, count: int) -> Linear:
        self._symbols += count
        if self._symbols > _MOST_SYMBOLS:
            raise Rejected("a lifted bound is too large")
        return Linear(np.eye(count, self._symbols, self._symbols - count), np.zeros(count))

    def _state(self, rows: Linear) -> None:
        self._found.append(rows)
        self._count += len(rows.slips)

    def _take(self, count: int) -> Floats:
        taken, self._claims = self._claims[:count], self._claims[count:]
        if len(taken) < count:
            raise Rejected("a lifted bound lacks an interval")
        return taken

    def _range(self, quantities: Linear, ends: Floats | None = None) -> tuple[Floats, Floats]:
        """The claimed interval, met with the ends that cuts give."""
        both = Linear.stack([-quantities, quantities], self._symbols)
        claimed, spans = self._take(len(both.slips)), np.abs(both.terms)
        for columns, _, _, _ in self._kinks:  # these symbols are not negative
            spans[:, columns] = both.terms[:, columns].clip(0)
        holds = both.top(spans[:, 1:]) <= claimed
        for columns, z, low, high in reversed(self._kinks):
            # The symbol is at most (z - low) / (high - low), at least z / high, and at least 0.
            terms = both.terms.copy()
            weights, terms[:, columns] = terms[:, columns].copy(), 0.0
            lines = Linear.stack([(z - Linear.of(low)).times(1 / (high - low)), z.times((high > -low) / high)])
            both = Linear(terms, both.slips) + lines.under(np.hstack([weights.clip(0), weights.clip(None, 0)]))
        if not ((holds | (both.top(np.abs(both.terms[:, 1:])) <= claimed)) & (np.abs(claimed) < 1e100)).all():
            raise Rejected("a lifted bound claims an interval that does not hold")
        low, high = claimed.reshape(2, -1) * [[-1], [1]]
        if ends is not None:
            low, high = np.maximum(low, ends[0]), np.minimum(high, ends[1])
        if (low > high).any():
            raise Nothing
        return low, high


@lru_cache(256)
def _layer(block: Affine) -> tuple[Floats, Linear]:
    if any(factor and not 1e-150 < abs(factor) < 1e150 for factor in (*block.gains, *block.scales)):
        raise Rejected("a factor is too small or too large for a lifted bound")
    factors = np.array(block.gains, np.float64)[:, None] * np.array(block.scales, np.float64)
    return factors * block.weights, Linear.of(block.bias)


def _values(block: Block, ranges: list[Interval]) -> Interval:
    alone = replace(block, start=len(ranges), sources=tuple(range(len(ranges))))
    return enclose(Graph(alone.start, (alone,)), ranges, [alone.start])[alone.start]


def _leftovers(block: Block, ranges: list[Interval], slopes: list[Fraction]) -> list[Fraction]:
    """Numbers between which the node less its linear part lies, in exact arithmetic."""
    op, (low, high) = block.op if isinstance(block, Apply) else "", ranges[0]
    if op == "product":
        return [a * b - slopes[0] * a - slopes[1] * b for a in ranges[0] for b in ranges[1]]
    if op == "gate" and low >= 0:
        return [b - slopes[0] * a - slopes[1] * b for a in ranges[0] for b in ranges[1]]
    if op not in CURVES and any(slopes):
        raise Rejected("a lifted bound has a slope on a node that takes none")
    count, found = 32 if op in CURVES else 1, []
    if op in _EIGHTHS and high - low < 8:  # nine points, and how far the curve can sag between two of them
        sag = _EIGHTHS[op] * (high - low) ** 2 / 8**4
        for x in (low + k * (high - low) / 8 for k in range(9)):
            least, most = _values(block, [(x, x)])
            found += [least - slopes[0] * x - sag, most - slopes[0] * x + sag]
        return found
    for k in range(count):
        piece = low + k * (high - low) / count, low + (k + 1) * (high - low) / count
        values = _values(block, [piece, *ranges[1:]])
        found += [value - slopes[0] * x for value in values for x in piece]
    return found
