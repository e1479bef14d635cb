"""Turns a leaf into rows that lie in [0, 1], and weights on their products into a rigorous bound.

The checker builds the same rows in the same order, so that order is part of the certificate's format.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import pairwise
from math import ceil, floor, inf, nextafter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gearopt.models.exact import Interval, UndefinedError, enclose
from gearopt.models.graph import CURVES, KINKS, Affine, Apply, Block, Floats, Graph
from gearopt.problem.linear import linear_margins
from gearopt.problem.problem import Point, Problem, nodes_of
from gearopt.prover.lifted.forms import CONSTANT, ERROR, ROUNDING, TINY, mixed, negated, scaled, shifted, sizes, summed
from gearopt.prover.lifted.witness import Witness, admitted, rooms

# ("side", variable, at, above), ("node", slot, node, at, above) or ("witness", offsets, rates, moves)
Step = tuple[Any, ...]
Steps = tuple[Step, ...]

MOST_SYMBOLS = 512  # a step of the solver is cubic in their number
MOST_WITH_WITNESSES = 1024  # a further witness is worth more, since no cut can take its place
_FLAT = 2.0**-20  # a kink this close to an end of its interval gets no symbol
_PIECES, _BENT_PIECES = 32, 8  # of a curve's interval; fewer serve where its second derivative has a bound
_BENDS: dict[str, Fraction | int] = {
    "square": 2,
    "sin": 1,
    "cos": 1,
    "tanh": 1,
    "erf": 1,
    "sigmoid": Fraction(1, 8),
    "softplus": Fraction(1, 4),
}


class Unliftable(Exception):
    """The leaf is too large, or a value in it is not shown to be defined and finite."""


class _Empty(Exception):
    """The leaf holds no point."""


@dataclass(frozen=True)
class Goal:
    """What is bounded: a centre's worst case or, on the region of `center`, minus the objective or minus the
    margin of requirement `broken`."""

    center: Point | None = None
    broken: int | None = None


class Joint(NamedTuple):
    """A place to cut. `row` and the next are the rows of its symbol, and `form` is what `step` would cut."""

    row: int
    kind: str
    step: Step
    form: Floats
    low: float
    high: float


class Lifting:
    """`rows` and `goal` are forms; `goal` is None where the leaf is empty. Row 0 is the constant 1, and a row of
    `pairs` has the product zero with the next. A row times its `unit` is a quantity that its `key` names in other
    leaves too. `claims` are the numbers that the checker takes over, once it has confirmed them."""

    def __init__(self, problem: Problem, goal: Goal, steps: Steps) -> None:
        self._problem, n = problem, len(problem.variables)
        witnesses = [step[1:] for step in steps if step[0] == "witness"]
        walks = sum(len(moves) for _, _, moves in witnesses) * (n + len(problem.valid))
        most = MOST_WITH_WITNESSES if len(witnesses) > 1 else MOST_SYMBOLS
        self._width = 2 + min(n + walks + (1 + len(witnesses)) * (problem.units + 2 * n + 1), most)
        self._used = 2
        self._layers: list[tuple[NDArray[np.intp], Floats, Floats]] = []
        self._rows = [shifted(np.zeros((1, self._width)), 1.0)]
        self._rows[0][0, ERROR] = 0.0
        self.keys: list[Hashable] = ["one"]
        self.units = [1.0]
        self.pairs: list[int] = []
        self.claims: list[float] = []
        self.joints: list[Joint] = []
        self.goal: Floats | None = None
        self.linear = -inf
        self.sides = allowed(problem, goal, steps)
        try:
            with np.errstate(all="ignore"):
                found = self._lift(goal, witnesses, [step[1:] for step in steps if step[0] == "node"])
                self.goal, self.linear = found[0, : self._used], float(self._highest(found)[0])
        except _Empty:
            pass
        except (UndefinedError, OverflowError):
            raise Unliftable from None
        self.rows = np.vstack(self._rows)[:, : self._used]
        if not (np.isfinite(self.rows).all() and self.linear < inf):
            raise Unliftable

    def bound(self, weights: Floats) -> float:
        """For symmetric `weights` W and the rows r = R v: goal = r' W r + v' Q v, where Q is what is left over.

        Each product of rows is at most 1. For any F, v' Q v <= v' (Q + F F') v, which is bounded entry by entry.
        So the eigenvalues that suggest F need not be right.
        """
        if self.goal is None:
            return -inf
        rows, errors, size = self.rows[:, CONSTANT:], self.rows[:, ERROR], sizes(self.rows)
        rest = -rows.T @ weights @ rows
        rest[0] += self.goal[CONSTANT:] / 2
        rest[:, 0] += self.goal[CONSTANT:] / 2
        if not np.isfinite(rest).all():
            return inf
        values, vectors = np.linalg.eigh(-rest)
        factor = vectors * np.sqrt(np.maximum(values, 0.0))
        tops, magnitudes, pairs = np.maximum(weights, 0.0), np.abs(weights), np.array(self.pairs, np.intp)
        tops[0, 0], tops[pairs, pairs + 1], tops[pairs + 1, pairs] = weights[0, 0], 0.0, 0.0
        slips = self.goal[ERROR] + errors @ magnitudes @ (2 + errors)
        extent = (1 + size) @ magnitudes @ (1 + size) + np.square(sizes(factor.T)).sum() + sizes(self.goal)
        total = tops.sum(axis=0).sum() + sizes(rest + factor @ factor.T).sum() + slips
        total += 8 * (len(rows) + 8) * ROUNDING * extent + TINY
        return float(total + 2.0**-30 * extent / len(rows)) if np.isfinite(total) else inf  # the checker's F differs

    def _lift(self, goal: Goal, witnesses: list[Step], cuts: list[Step]) -> Floats:
        problem, box = self._problem, self._box()
        if goal.center is not None:
            center = shifted(np.zeros_like(box), np.array(goal.center, np.float64))
            node = problem.objective if goal.broken is None else problem.require[goal.broken].node
            table = self._copy(0, np.vstack([box, center]), [node, *nodes_of(problem.valid)], cuts)
            self._assert(0, table, nodes_of(problem.valid))
            return negated(table[[node]])
        table = self._copy(0, np.vstack([box, box]), nodes_of(problem.constraints), cuts)
        self._assert(0, table, nodes_of(problem.constraints))
        least = None
        for slot, texts in enumerate(witnesses, 1):
            if (witness := admitted(problem, self.sides, *texts)) is None:
                raise Unliftable
            point = self._walked(slot, self._clipped(slot, box, witness), box, witness)
            table = self._copy(slot, np.vstack([point, box]), problem.point_nodes, cuts)
            doubted = [node for node in nodes_of(problem.valid) if node not in witness.held]
            if (self._interval(table[doubted])[0] > 0).all():
                self._assert(slot, table, nodes_of(problem.require))
                value = table[[problem.objective]]
                least = value if least is None else self._least(value, least, (slot, "least"))
        if least is None:
            raise Unliftable
        return least

    def _box(self) -> Floats:
        box = np.zeros((len(self.sides), self._width))
        for i, (v, pieces) in enumerate(zip(self._problem.variables, self.sides, strict=True)):
            if not pieces:
                raise _Empty
            a, b = pieces[0][0], pieces[-1][1]
            box[[i]] = self._spread(a, b, ("side", i))
            if a < b:
                self.joints.append(Joint(len(self.keys) - 2, "side", ("side", i), box[i], float(a), float(b)))
                if (v.integer and b - a == 1) or list(pieces) == [(a, a), (b, b)]:
                    self.pairs.append(len(self.keys) - 2)
        return box

    def _clipped(self, slot: int, box: Floats, witness: Witness) -> Floats:
        line = shifted(scaled(np.array(witness.rates, np.float64), box), np.array(witness.offsets, np.float64))
        if not witness.clips:
            return line
        variables, signs, ends = (np.array(part, np.float64) for part in zip(*witness.clips, strict=True))
        excess = scaled(signs, shifted(line[variables.astype(int)], -ends))
        excess = self._relu(excess, [(slot, "clip", *clip) for clip in witness.clips])
        return summed(line, mixed(np.equal.outer(np.arange(len(line)), variables) * -signs, excess))

    def _walked(self, slot: int, point: Floats, box: Floats, witness: Witness) -> Floats:
        for k, move in enumerate(witness.moves):
            share = shifted(np.zeros((1, self._width)), 1.0)
            for j, (*slopes, constant) in enumerate(rooms(self._problem, move)):
                room = shifted(mixed(np.array([slopes], np.float64), np.vstack([point, box])), constant)
                share = self._least(share, room, (slot, "move", k, j))
            point = summed(point, mixed(np.array([move], np.float64).T, share))
        return point

    def _least(self, first: Floats, second: Floats, key: Hashable) -> Floats:
        return summed(first, negated(self._relu(summed(first, negated(second)), [key])))

    def _copy(self, slot: int, inputs: Floats, wanted: list[int], cuts: list[Step]) -> Floats:
        """The forms of one copy of the function, by node."""
        graph = self._problem.graph
        table, limits = np.zeros((graph.size, self._width)), np.full((2, graph.size), [[-inf], [inf]])
        table[: len(inputs)], cuts = inputs, [cut[1:] for cut in cuts if cut[0] == slot]
        for node, at, above in cuts:
            limits[0 if above else 1, node] = max(at, limits[0, node]) if above else min(at, limits[1, node])
        for block in graph.needed(wanted):
            sources, nodes = table[list(block.sources)], slice(block.start, block.start + block.size)
            if isinstance(block, Affine):
                weights, bias = _rounded(block)
                table[nodes] = shifted(mixed(weights, sources), bias)
            elif isinstance(block, Apply) and block.op in KINKS:
                keys = [("node", slot, source) for source in block.sources]
                h = self._relu(sources, keys, limits[:, list(block.sources)])
                table[nodes] = h if block.op == "relu" else summed(scaled(2.0, h), negated(sources))
            else:
                table[nodes] = self._relaxed(slot, block, sources, limits[:, list(block.sources)])
        for node, at, above in cuts:
            margin = shifted(table[[node]], -at)
            self._condition(margin if above else negated(margin), (("node", slot, node), int(not above), at))
        return table

    def _assert(self, slot: int, table: Floats, nodes: list[int]) -> None:
        for k, node in enumerate(nodes):
            self._condition(table[[node]], ("atom", slot, k))

    def _condition(self, margin: Floats, key: Hashable) -> None:
        """Takes margin >= 0 as given."""
        (low,), (high,) = self._interval(margin)
        if high < 0:
            raise _Empty
        if low < 0:
            unit = max(high, -low / 64)
            self._add_rows(scaled(1 / unit, margin), [key], [unit])

    def _relu(self, z: Floats, keys: Sequence[Hashable], limits: Floats | None = None) -> Floats:
        """With z in [l, u] around zero, h = u s for a new symbol s. Both s and (h - z) / -l lie in [0, 1], and one
        of them is zero. Where `limits` are given, the keys are steps that could cut there."""
        low, high = self._interval(z, limits)
        on = -low <= _FLAT * high
        off = ~on & (high <= _FLAT * -low)
        h = z * on[:, None]
        h[:, ERROR] += np.where(on, np.maximum(-low, 0.0), np.where(off, np.maximum(high, 0.0), 0.0))
        kinks = np.flatnonzero(~on & ~off)
        if len(kinks):
            z, low, high, (columns, up) = z[kinks], low[kinks], high[kinks], self._symbols(len(kinks))
            h[kinks] = up * high[:, None]
            down = scaled(-1 / low, summed(h[kinks], negated(z)))
            self._layers.append((columns, down, high / -low))
            for j, key in enumerate(keys[k] for k in kinks.tolist()):
                self.pairs.append(len(self.keys))
                if limits is not None and isinstance(key, tuple):
                    self.joints.append(Joint(len(self.keys), "kink", key, z[j], low[j], high[j]))
                self._add_rows(np.vstack([up[j], down[j]]), [(key, 0, 0.0), (key, 1, 0.0)], [high[j], -low[j]])
        return h

    def _relaxed(self, slot: int, block: Block, sources: Floats, limits: Floats) -> Floats:
        """Any other node is a linear function of its sources, plus a symbol for what that leaves over."""
        low, high = self._interval(sources, limits)
        if isinstance(block, Apply) and block.op == "sqrt" and block.start in self._problem.defined:
            low, high = np.maximum(low, 0.0), np.maximum(high, 0.0)
        intervals, results = [(Fraction(a), Fraction(b)) for a, b in zip(low, high, strict=True)], []
        for k in range(block.size):
            own = [k] if block.size > 1 else list(range(len(sources)))
            slopes, below, above = _line(block, [intervals[j] for j in own])
            least, most = _outward(below, above)
            self.claims += [*slopes, least, most]
            rest = self._spread(Fraction(least), Fraction(most), (slot, "rest", block.start + k))
            results.append(summed(mixed(np.array([slopes]), sources[own]), rest))
            for j in own if isinstance(block, Apply) and block.op != "gate" else ():
                step = ("node", slot, block.sources[j])
                self.joints.append(Joint(len(self.keys) - 2, "curve", step, sources[j], low[j], high[j]))
            if isinstance(block, Apply) and block.op in CURVES:  # the band around the line overshoots the curve's range
                self.claims += (ends := _outward(*_span(block, intervals[k])))
                self._condition(shifted(results[-1], -ends[0]), (slot, "floor", block.start + k))
                self._condition(negated(shifted(results[-1], -ends[1])), (slot, "ceiling", block.start + k))
        return np.vstack(results)

    def _spread(self, low: Fraction, high: Fraction, key: Hashable) -> Floats:
        """Any value in [low, high]."""
        form = np.zeros((1, self._width))
        if low < high:
            symbol = self._symbols(1)[1]
            ends = shifted(scaled(0.5, np.vstack([symbol, negated(symbol)])), 0.5)
            self._add_rows(ends, [(key, 0), (key, 1)], [1.0, 1.0])
            form = scaled(float((high - low) / 2), symbol)
        return shifted(form, (low + high) / 2)

    def _symbols(self, count: int) -> tuple[NDArray[np.intp], Floats]:
        if self._used + count > self._width:
            raise Unliftable
        columns, forms = self._used + np.arange(count), np.eye(count, self._width, self._used)
        self._used += count
        return columns, forms

    def _add_rows(self, forms: Floats, keys: list[Any], units: list[float]) -> None:
        self._rows.append(forms)
        self.keys += keys
        self.units += units

    def _interval(self, forms: Floats, limits: Floats | None = None) -> tuple[Floats, Floats]:
        tops = self._highest(np.vstack([negated(forms), forms]))
        # The last digits are dropped upward: the claims pack well, and leave the checker room.
        mantissas, powers = np.frexp(tops)
        tops = np.ldexp(np.floor(mantissas * 2**24) + 1, powers - 24)
        if not (np.abs(tops) < 1e100).all():
            raise Unliftable
        self.claims += tops.tolist()
        low, high = -tops[: len(forms)], tops[len(forms) :]
        if limits is not None:
            low, high = np.maximum(low, limits[0]), np.minimum(high, limits[1])
        if (low > high).any():
            raise _Empty
        return low, high

    def _highest(self, forms: Floats) -> Floats:
        """Back-substitution: cancels each kink's symbol by adding a multiple of something that is not negative."""
        plain = np.abs(forms)
        for columns, _, _ in self._layers:
            plain[:, columns] = np.maximum(forms[:, columns], 0.0)
        direct = _top(forms, plain)
        for columns, down, ratio in reversed(self._layers):
            weight, up = forms[:, columns], np.eye(len(columns), self._width, columns[0])
            chord = shifted(negated(summed(up, down)), 1.0)
            branch = np.where((ratio > 1)[:, None], down, up)
            multiples = np.hstack([np.maximum(weight, 0.0) / (1 + ratio), np.maximum(-weight, 0.0) / ratio.clip(1)])
            forms = summed(forms, mixed(multiples, np.vstack([chord, branch])))
        return np.minimum(direct, _top(forms, np.abs(forms)))


def allowed(problem: Problem, goal: Goal, steps: Steps) -> list[list[Interval]]:
    """For each variable, the pieces that the cuts leave, and for centres one pass over the linear constraints."""
    sides = [list(p) for p in problem.centers] if goal.center is None else [[s] for s in problem.region(goal.center)]

    def keep(i: int, at: Fraction, above: bool) -> None:
        at = Fraction(ceil(at) if above else floor(at)) if problem.variables[i].integer else at
        met = [(max(a, at), b) if above else (a, min(b, at)) for a, b in sides[i]]
        sides[i] = [(a, b) for a, b in met if a <= b]

    for _, i, at, above in (step for step in steps if step[0] == "side"):
        keep(i, Fraction(at), above)
    for margin in linear_margins(problem, problem.constraints).values() if goal.center is None else ():
        if all(sides):
            best = {i: sides[i][-1][1] if a > 0 else sides[i][0][0] for i, a in enumerate(margin.center) if a}
            room = margin.constant + sum(margin.center[i] * end for i, end in best.items())
            for i, end in best.items():
                keep(i, end - room / margin.center[i], margin.center[i] > 0)
    return sides


def _top(forms: Floats, terms: Floats) -> Floats:
    top = forms[:, ERROR] + forms[:, CONSTANT] + terms[:, CONSTANT + 1 :].sum(axis=1)
    return top + forms.shape[1] * ROUNDING * sizes(forms) + TINY


@lru_cache(256)
def _rounded(block: Affine) -> tuple[Floats, Floats]:
    """No product of a gain and a scale underflows: a problem with such factors is refused when it is lowered."""
    gains, scales, bias = (np.array(part, np.float64) for part in (block.gains, block.scales, block.bias))
    return block.weights * np.outer(gains, scales), bias


def _outward(low: Fraction, high: Fraction) -> tuple[float, float]:
    return nextafter(float(low), -inf), nextafter(float(high), inf)


def _span(block: Block, *sources: Interval) -> Interval:
    """The exact range of one node of the block."""
    count = len(sources)
    return enclose(Graph(count, (replace(block, start=count, sources=tuple(range(count))),)), sources, [count])[count]


def _line(block: Block, intervals: list[Interval]) -> tuple[list[float], Fraction, Fraction]:
    """Slopes on the sources of one node, and the exact range of the node less that linear function."""
    count, op, span = len(intervals), block.op if isinstance(block, Apply) else "", partial(_span, block)
    if op == "product":
        n, m = (Fraction(float(sum(interval) / 2)) for interval in reversed(intervals))
        corners = [a * b - n * a - m * b for a in intervals[0] for b in intervals[1]]
        return [float(n), float(m)], min(corners), max(corners)
    if op == "gate" and intervals[0][0] >= 0:
        return [0.0, 1.0], Fraction(0), Fraction(0)
    low, high = intervals[0]
    if op not in CURVES or low == high:
        return [0.0] * count, *span(*intervals)
    slope = Fraction(float((span((high, high))[0] - span((low, low))[0]) / (high - low)))
    if op in _BENDS and high - low < 8:  # between two points, a curve is within f'' h^2 / 8 of their chord
        step = (high - low) / _BENT_PIECES
        rests = [y - slope * x for x in (low + k * step for k in range(_BENT_PIECES + 1)) for y in span((x, x))]
        return [float(slope)], min(rests) - _BENDS[op] * step**2 / 8, max(rests) + _BENDS[op] * step**2 / 8
    pieces = pairwise(low + (high - low) * k / _PIECES for k in range(_PIECES + 1))
    rests = [y - slope * x for piece in pieces for y in span(piece) for x in piece]
    return [float(slope)], min(rests), max(rests)
