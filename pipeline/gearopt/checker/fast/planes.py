"""Takes a batch of planes through `Copies`, and says which of them are not shown to prove their claim."""

from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from gearopt.checker.balls.leaves import AT_LEAST, AT_MOST, GOAL, LEFT_BRANCH, RIGHT_BRANCH, Judge
from gearopt.checker.fast.copies import Copies, Function
from gearopt.checker.fast.relaxations import TINY, Relaxed, U
from gearopt.checker.geometry import INWARD, float_below, side, witness_line
from gearopt.checker.walk import CENTER, FREE, Plane, Slot
from gearopt.models.graph import Floats
from gearopt.problem.problem import nodes_of

_MOST_PLANES = 256
_MOST_CELLS = 2**24


def _table(parts: list[bytes], width: int) -> tuple[Floats, Any]:
    """The parts' records as columns, and the part that each record came from."""
    counts = np.fromiter(map(len, parts), np.intp, len(parts)) // (8 * width)
    return np.frombuffer(b"".join(parts)).reshape(-1, width).T, np.repeat(np.arange(len(parts)), counts)


class Sieve:
    def __init__(self, judge: Judge) -> None:
        self._judge, problem, claim = judge, judge.problem, judge.claim
        variables, nodes = problem.variables, problem.graph.size
        tested = set(nodes_of((*problem.constraints, *problem.require, *problem.valid)))
        with np.errstate(all="ignore"):
            self._functions = [
                Function(blocks, len(variables), nodes, problem.defined, tested) for blocks in judge.blocks
            ]
        self._batch = min(_MOST_CELLS // max(f.cells for f in self._functions) + 1, _MOST_PLANES)
        self._target = 0.0 if claim.broken is not None else float_below(claim.target)
        self._source, self._left = np.full(nodes, -1), np.zeros(nodes)
        for node, (source, op) in judge.kinks.items():
            self._source[node], self._left[node] = source, op == "abs"
        # Each piece's ends, rounded outward and inward. The NaN is for a box that holds no piece.
        self._pieces = [
            np.array(
                [
                    *((float_below(a), -float_below(-b), -float_below(-a), float_below(b)) for a, b in pieces),
                    [np.nan] * 4,
                ]
            ).T.copy()
            for pieces in judge.pieces
        ]
        self._integers = [i for i, v in enumerate(variables) if v.integer]
        self._integer_line = lru_cache(2**14)(self._exact_line)
        limits = [
            (
                *((-np.inf, np.inf) if v.extend and not v.environment else (v.low, v.high)),
                np.inf if v.environment else v.radius,
                v.relative_radius,
                (max(-v.low, v.high) * (1 + v.relative_radius) + v.radius) * (1 + v.relative_radius),
            )
            for v in variables
        ]
        self._floor, self._ceiling, self._radius, self._relative, size = np.array(limits, float).T[:, :, None]
        self._slack = 32 * U * size + TINY  # see `_lines`

    def doubtful(self, planes: list[Plane]) -> list[Plane]:
        np.empty(2**25 - 2**13, np.uint8)  # once glibc has freed this much, it keeps the batches' pages for the next
        with np.errstate(all="ignore"):  # an overflow or a NaN clears nothing
            count = -(-len(planes) // self._batch)
            batches = (planes[k * len(planes) // count : (k + 1) * len(planes) // count] for k in range(count))
            return [batch[k] for batch in batches for k in self._uncleared(batch)]

    def _uncleared(self, planes: list[Plane]) -> list[int]:
        """With the target taken off each goal row, no row is negative at a point that would refute the claim."""
        count, n = len(planes), len(self._pieces)
        (codes, weights), plane_of = _table([plane.rows for plane in planes], 2)
        sound = (codes >= 0) & (codes < 128 * len(self._source)) & (weights >= 0)
        codes, weights = np.where(sound, codes, 0).astype(np.intp), np.where(sound, weights, np.nan)
        leaves, owner = _table([b"".join(plane.leaves) for plane in planes], 2 * n)
        low, high = self._sides(np.hstack([_table([plane.box for plane in planes], 2 * n)[0], leaves]))
        slopes, (constant, extent), empty = np.zeros((n, count)), np.zeros((2, count)), np.zeros(count, bool)
        slots = (codes >> 3) & 15
        for kind in np.flatnonzero(np.bincount(np.minimum(slots, FREE + 1))).tolist():
            rows = np.flatnonzero(np.minimum(slots, FREE + 1) == kind)
            keys, copy_of = np.unique(16 * plane_of[rows] + slots[rows], return_inverse=True)
            owners, contents = keys >> 4, [planes[key >> 4].slots[key & 15] for key in keys.tolist()]
            copies, counts = self._copies(kind, contents, low[:, owners], high[:, owners])
            line, shift, size = self._sum(kind, copies, counts, copy_of, codes[rows], weights[rows])
            np.add.at(slopes.T, owners, line.T)
            constant += np.bincount(owners, np.where(copies.bounded, shift, np.nan), count)
            extent += np.bincount(owners, size, count)
            empty[owners[copies.empty]] = True
        roundings = max(f.roundings for f in self._functions) + 4 * np.bincount(plane_of, minlength=count) + n + 32
        slopes = slopes[:, owner]
        highest = np.maximum(slopes * low[:, count:], slopes * high[:, count:]).sum(0)
        cleared = highest + constant[owner] < -(roundings * U * extent)[owner]
        return sorted(set(owner[~(cleared | empty[owner])].tolist()))

    def _sum(
        self, kind: int, copies: Copies, counts: Any, copy_of: Any, codes: Any, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For each copy, the weighted sum of its rows, as `Copies.backward` gives it."""
        judge, count, facts = self._judge, len(counts), codes & 7
        nodes = np.where(facts == GOAL, judge.goal, codes >> 7)
        cells = nodes, copy_of
        branch = ((facts == RIGHT_BRANCH) | (facts == LEFT_BRANCH)) & (self._source[nodes] >= 0)
        shifts = np.select(
            [~self._functions[kind != CENTER].known[nodes], branch, facts == AT_LEAST, facts == AT_MOST],
            [np.nan, 0.0, -copies.ranges.low[cells], copies.ranges.high[cells]],
            np.where((facts == GOAL) & counts[copy_of], -self._target, np.nan),
        )
        first = weights * np.where(facts == GOAL, judge.sign, np.where(facts == AT_MOST, -1, 1))
        second = weights * branch * np.where(facts == RIGHT_BRANCH, -1, self._left[nodes])
        cells = np.append(nodes, np.where(branch, self._source[nodes], nodes)) * count + np.tile(copy_of, 2)
        terms = np.append(first, second)
        rates: Any = np.bincount(cells, terms, copies.magnitude.size).reshape(-1, count)
        slopes, constant, extent = copies.backward(rates)
        extent += np.bincount(np.tile(copy_of, 2), np.abs(terms) * copies.magnitude.ravel()[cells], count)
        extent += np.bincount(copy_of, weights * np.abs(shifts), count)
        return slopes, constant + np.bincount(copy_of, weights * shifts, count), extent

    def _copies(self, kind: int, contents: list[Slot], low: Floats, high: Floats) -> tuple[Copies, Any]:
        """The copies of one kind of slot, and whether each one's point is known to count."""
        judge, copies = self._judge, Copies(self._functions[kind != CENTER], len(contents))
        (nodes, at, above, strict), copy_of = _table([content[2] for content in contents], 4)
        real = (nodes >= 0) & (nodes < len(self._source))
        copies.clamp(nodes[real].astype(np.intp), copy_of[real], at[real], above[real] != 0, strict[real] != 0)
        copies.forward(low, high, self._inputs(kind, contents, low, high), kind == FREE and not judge.claim.center)
        counts = np.ones(len(contents), bool)
        for atom in judge.problem.valid if kind > FREE else ():
            counts &= copies.ranges.above(atom.node, 0.0, atom.strict)
        for fact in judge.assumed(kind):
            copies.assume(*fact, counts)
        return copies, counts & (kind != CENTER)

    def _inputs(self, kind: int, contents: list[Slot], low: Floats, high: Floats) -> Relaxed:
        """The point and then the centre, as lines over the sides."""
        n, center = len(low), self._judge.claim.center
        slopes, middle, reach = np.ones((2 * n, len(contents))), *np.zeros((2, 2 * n, len(contents)))
        least, most = np.full_like(middle, -np.inf), np.full_like(middle, np.inf)
        if center:
            slopes[n:], middle[n:] = 0, np.array(center, float)[:, None] if kind == FREE else np.nan
            reach[n:] = 4 * U * np.abs(middle[n:]) + TINY
        elif kind > FREE:
            (middle[:n], slopes[:n]), reach[:n] = self._lines(contents, low, high), self._slack
        else:  # some point of the region; the centre's slot has none, and reads none
            fixed = self._radius == np.inf
            slopes[:n], middle[:n] = ~fixed, np.where(fixed, (self._floor + self._ceiling) / 2, 0)
            drift = self._radius + self._relative * np.maximum(-low, high)
            reach[:n] = np.where(fixed, (self._ceiling - self._floor) / 2, drift) + self._slack
            least[:n], most[:n] = self._floor - self._slack, self._ceiling + self._slack
        return Relaxed(slopes[None], middle - reach, middle + reach, least, most)

    def _sides(self, cuts: Floats) -> tuple[Floats, Floats]:
        """`geometry.side`, rounded outward. A cut is a float, so it is exact to compare it with the inward ends."""
        low, high = cuts[::2].copy(), cuts[1::2].copy()
        for i, (starts, ends, inner_starts, inner_ends) in enumerate(self._pieces):
            np.maximum(low[i], starts[inner_ends[:-1].searchsorted(low[i])], out=low[i])
            np.minimum(high[i], ends[inner_starts[:-1].searchsorted(high[i], "right") - 1], out=high[i])
        low[self._integers], high[self._integers] = np.ceil(low[self._integers]), np.floor(high[self._integers])
        return np.where(low <= high, low, np.nan), high

    def _lines(self, contents: list[Slot], low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """`geometry.witness_line`, within the slack on all of its side; NaN if it is not shown to be in the region.

        In units of U times the variable's size, an end of a region errs by 6, a place between the ends by 11, and the
        line by 22 at either end of the side. No exact slope is steeper than `steepest`.
        """
        n, witnesses = len(low), _table([content[0] for content in contents], 2 * len(low))[0]
        (anchors, anchored), (t, still) = _table([c[1] for c in contents], 2 * n), (witnesses[:n], witnesses[n:] != 0)
        a, b = low.copy(), high.copy()
        if len(anchored):
            a[:, anchored], b[:, anchored] = self._sides(anchors)
        relative, steepest = np.where((a < 0) & (b > 0), 0, self._relative), 1 + self._relative
        ends, inward = (self._region(a, relative), self._region(b, relative)), t == INWARD
        left, right = (np.where(inward, np.clip((a + b) / 2, x, y), x + t * (y - x)) for x, y in ends)
        q = np.where(a < b, np.clip((right - left) / (b - a), -steepest, steepest), 0)
        p = np.where(((t >= 0) & (t <= 1)) | inward, left - q * a, np.nan)
        if still.any():
            x, y = self._region(np.stack([a, b, np.clip(0, a, b)]), self._relative)
            inside = (x.max(0) + self._slack <= t) & (t <= y.min(0) - self._slack)
            p, q = np.where(still, np.where(inside, t, np.nan), p), np.where(still, 0, q)
        for i in self._integers:  # these round, so they are found exactly; few of them differ
            lines = map(self._integer_line, [i] * len(contents), *(x[i].tolist() for x in (a, b, t, still)))
            p[i], q[i] = np.fromiter(chain.from_iterable(lines), float).reshape(-1, 2).T
        return p, q

    def _region(self, center: Floats, relative: Floats) -> tuple[Floats, Floats]:
        reach = self._radius + relative * np.abs(center)
        return np.maximum(center - reach, self._floor), np.minimum(center + reach, self._ceiling)

    def _exact_line(self, i: int, low: float, high: float, t: float, still: bool) -> tuple[float, ...]:
        v = self._judge.problem.variables[i]
        if not low <= high:
            return np.nan, np.nan
        return tuple(map(float, witness_line(v, *side(v, self._judge.pieces[i], low, high), t, still)))
