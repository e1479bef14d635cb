"""Discharges one obligation of a tree: a plane in ball arithmetic, or a leaf by a solver."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor, inf
from typing import Any

from flint import arb

from gearopt.checker.balls.forms import ONE, ZERO, Contradiction, Copy, Form, Node, bounded, combine
from gearopt.checker.balls.weights import proposals
from gearopt.checker.errors import Rejected
from gearopt.checker.geometry import meet, side, witness_line
from gearopt.checker.walk import CENTER, CLAMP, FREE, Box, Plane, Slot, pairs
from gearopt.models.exact import ball, ends, precision
from gearopt.models.graph import KINKS, Affine, Apply
from gearopt.problem.problem import Point, Problem, nodes_of
from gearopt.smt.answer import SolverError
from gearopt.smt.backends import Backend
from gearopt.storage.lemma import Lemma

AT_LEAST, AT_MOST, RIGHT_BRANCH, LEFT_BRANCH, GOAL, CONTRADICTION = range(6)  # the facts that a row can state
PRECISION = 64
_NEAR = 1e-9  # of the size of a plane's terms: a miss that the prover's rounding could explain

Row = tuple[int, int, int]  # slot, node, fact
Copies = dict[int, tuple[Copy, bool]]


@dataclass(frozen=True)
class Claim:
    """With no `center`: no admissible centre has a worst case above `target`. With one: minus the objective is at
    most `target` on its region, or for `broken`, no point of the region breaks that requirement."""

    target: Fraction | float
    center: Point | None = None
    broken: int | None = None
    objective: str | None = None  # which of several


class Judge:
    """`pieces` are the allowed values of each variable. `blocks` are those of the centre's slot and of the others.

    The goal is `sign` times the node `goal`. `kinks` gives each kink's source and op.
    """

    def __init__(self, problem: Problem, claim: Claim) -> None:
        problem = problem.aimed_at(claim.objective)
        self.problem, self.claim, graph = problem, claim, problem.graph
        self.pieces = [[side] for side in problem.region(claim.center)] if claim.center else problem.centers
        self.blocks = graph.needed(nodes_of(problem.constraints)), graph.needed(problem.point_nodes)
        self.goal = problem.objective if claim.broken is None else problem.require[claim.broken].node
        self.sign = -1 if claim.center else 1
        kinks = [b for b in graph.blocks if isinstance(b, Apply) and b.op in KINKS]
        self.kinks = {b.start + k: (z, b.op) for b in kinks for k, z in enumerate(b.sources)}
        self._jumps = any(not isinstance(b, Affine) and b.start not in self.kinks for b in graph.blocks)
        self._side, self._line = lru_cache(2**14)(self._exact_side), lru_cache(2**14)(self._witness_line)

    def assumed(self, slot: int) -> list[tuple[int, bool, bool]]:
        """(node, above, strict): the side of zero that a node is on, if the slot's point counts."""
        problem, claim = self.problem, self.claim
        atoms = problem.valid if claim.center else (*problem.require, *problem.valid)
        facts = [(atom.node, True, atom.strict) for atom in (problem.constraints if slot == CENTER else atoms)]
        return facts + ([] if claim.broken is None else [(self.goal, False, not problem.require[claim.broken].strict)])

    def plane(self, plane: Plane) -> None:
        """The recorded weights suit the prover's relaxations. Ours may be others: where a gate or a curve is on the
        brink between two of them, or a kink is unstable only by rounding. There, other weights are tried."""
        rows = [(((int(code) >> 3) & 15, int(code) >> 7, int(code) & 7), arb(w)) for code, w in pairs(plane.rows)]
        if not all(0 <= weight < inf for _, weight in pairs(plane.rows)):
            raise Rejected("a weight is negative")
        slots = {row[0] for row, _ in rows}
        with precision(PRECISION):
            try:
                copies = {slot: self._copy(plane.box, plane.slots[slot], slot) for slot in slots}
            except Contradiction:
                return
            for leaf, near in self._missed(plane.box, copies, rows, plane.leaves):
                if not ((near or self._jumps) and self._reweighed(plane.box, copies, leaf)):
                    raise Rejected("a leaf's plane does not prove the claimed bound")

    def solver_leaf(self, box: Box, header: dict[str, Any], backend: Backend, seconds: float) -> None:
        from gearopt.smt.queries import Candidates, counterexample_query
        from gearopt.smt.solver import Solver

        problem, claim, quantified = self.problem, self.claim, "quantified" in header
        bound = None if bound_of(header) == -inf else Fraction(bound_of(header))
        with precision(PRECISION):
            sides = [side[:2] for side in self._sides(box)]
            try:
                nodes = self._copy(box, (b"", b"", b""), FREE)[0].nodes if claim.center else {}
                ranges = {number: (_short(node.low, floor), _short(node.high, ceil)) for number, node in nodes.items()}
            except Contradiction:
                return
            except (Rejected, OverflowError):  # unbounded forms give no ranges; the query does without
                ranges = {}
        if claim.center:
            goal = claim.broken if claim.broken is not None else bound and -bound
            query = counterexample_query(problem, claim.center, sides, goal, ranges)
        else:
            if quantified and not problem.fits_quantifier:
                raise Rejected("a quantified leaf in a problem that has no such encoding")
            pieces = [meet(parts, *side) for parts, side in zip(self.pieces, sides, strict=True)]
            asked, lemmas = Candidates(problem, pieces, quantified), map(Lemma.from_json, header.get("lemmas", []))
            query = asked.exact(bound) if quantified else asked.query(bound, list(lemmas))
        with Solver(backend) as solver:
            answer = solver.solve(query.assertions, (), seconds)
        if answer.status != "unsat":
            failure = Rejected if answer.status == "sat" else SolverError
            raise failure(f"{backend.name} answers {answer.status} on a leaf {answer.reason}".strip())

    def _missed(
        self, box: Box, copies: Copies, rows: list[tuple[Row, arb]], leaves: list[Box]
    ) -> list[tuple[Box, bool]]:
        """The leaves on which the rows prove too little, and whether that is a near miss.

        Goal rows are >= the goal and the others >= 0, so their weighted sum over the goal weight bounds the goal.
        """
        sums, goal, size = dict[int, Form](), ZERO, ZERO
        for (slot, number, fact), weight in rows:
            if fact != CONTRADICTION:  # the slot's forms show none, or they would not be here
                sums[slot] = combine(ONE, sums.get(slot, []), weight, self._row(*copies[slot], number, fact))
                node = copies[slot][0].nodes[self.goal if fact == GOAL else number]
                goal, size = goal + (weight if fact == GOAL else 0), size + weight * sum(map(abs, node.form), ONE)
        shared = 1 + sum(a < b for a, b, _, _ in self._sides(box))
        line, rest, missed = [ZERO] * shared, ZERO, []
        for form in sums.values():  # a slot's own symbols are not shared with other slots
            line, rest = combine(ONE, line, ONE, form[:shared]), sum(map(abs, form[shared:]), rest)
        for leaf in leaves:
            rates = zip(line[1:], self._symbols(box, leaf), strict=True)
            highest = sum(((rate * low).max(rate * high) for rate, (low, high) in rates), line[0] + rest)
            if not self._low_enough(highest, goal):
                missed.append((leaf, self._low_enough(highest - _NEAR * size, goal)))
        return missed

    def _reweighed(self, box: Box, copies: Copies, leaf: Box) -> bool:
        rows = [(slot, self.goal, GOAL) for slot, (_, counts) in copies.items() if counts]
        for slot, (copy, _) in copies.items():
            rows += [(slot, node, fact) for node in copy.nodes for fact in (AT_LEAST, AT_MOST)]
            rows += [(slot, node, RIGHT_BRANCH) for node in copy.nodes if node in self.kinks]
            rows += [(slot, node, LEFT_BRANCH) for node in copy.nodes if node in self.kinks]
        forms = [(slot, self._row(*copies[slot], node, fact)) for slot, node, fact in rows]
        sides = [(float(low), float(high)) for low, high in self._symbols(box, leaf)]
        return any(
            not self._missed(
                box, copies, [(row, arb(w)) for row, w in zip(rows, weights, strict=True) if w > 0], [leaf]
            )
            for weights in proposals(forms, [row[2] == GOAL for row in rows], sides)
        )

    def _low_enough(self, highest: arb, goal: arb) -> bool:
        if goal.is_zero() or self.claim.broken is not None:  # a broken requirement has a goal of at least zero
            return highest < 0
        target, bound = self.claim.target, highest / goal
        return target > -inf and bound.is_finite() and ends(bound)[1] <= target

    def _symbols(self, box: Box, leaf: Box) -> list[tuple[arb, arb]]:
        """The range that each of the box's symbols takes on a part of it."""
        return [
            (-ONE, ONE) if low is a and high is b else ((ball(low) - middle) / half, (ball(high) - middle) / half)
            for (a, b, middle, half), (low, high, _, _) in zip(self._sides(box), self._sides(leaf), strict=True)
            if a < b
        ]

    def _sides(self, box: Box) -> list[tuple[Fraction, Fraction, arb, arb]]:
        return [self._side(i, low, high) for i, (low, high) in enumerate(pairs(box))]

    def _exact_side(self, i: int, low: float, high: float) -> tuple[Fraction, Fraction, arb, arb]:
        """The ends, middle and half width."""
        a, b = side(self.problem.variables[i], self.pieces[i], low, high)
        return a, b, ball((a + b) / 2), ball((b - a) / 2)

    def _witness_line(self, i: int, low: float, high: float, t: float, still: float) -> list[arb]:
        return [*map(ball, witness_line(self.problem.variables[i], *self._side(i, low, high)[:2], t, still))]

    def _copy(self, box: Box, content: Slot, slot: int) -> tuple[Copy, bool]:
        """A slot's forms, and whether its point is known to count."""
        problem, claim, sides = self.problem, self.claim, self._sides(box)
        if claim.center and slot != FREE:
            raise Rejected("a region's tree has only its free point")
        n, witness, anchor = len(sides), array("d", content[0]), list(pairs(content[1] or box))
        clamps: dict[int, list[tuple[arb, bool, bool]]] = {}
        for node, at, above, strict in CLAMP.iter_unpack(content[2]):
            clamps.setdefault(int(node), []).append((arb(at), bool(above), bool(strict)))
        copy, symbols = Copy(sum(a < b for a, b, _, _ in sides), clamps, problem.defined), 0
        for i, (a, b, middle, half) in enumerate(sides):
            form = [middle, *[ZERO] * symbols, half] if a < b else [middle]
            symbols += a < b
            copy.put(n + i, bounded([ball(claim.center[i])] if claim.center else form))
            if claim.center:
                copy.put(i, bounded(form))
            elif slot == FREE:
                copy.put(i, self._free_point(copy, i, form, max(-a, b)))
            elif slot != CENTER:
                p, q = self._line(i, *anchor[i], witness[i], witness[n + i])
                copy.put(i, bounded([p + q * middle, *form[1:-1], q * half] if a < b else [p + q * middle]))
        for block in self.blocks[slot != CENTER]:
            copy.run(block)
        if slot > FREE and not all(copy.nodes[atom.node].surely(ZERO, True, atom.strict) for atom in problem.valid):
            return copy, False
        for number, is_above, is_strict in self.assumed(slot):
            copy.nodes[number].restrict(ZERO, is_above, is_strict)
        return copy, slot != CENTER

    def _free_point(self, copy: Copy, i: int, center: Form, size: Fraction) -> Node:
        """Some point that counts, which every admissible centre has."""
        v = self.problem.variables[i]
        if v.environment:
            return bounded(copy.with_rest([ZERO], ball(v.low), ball(v.high)))
        reach = ball(v.radius + v.relative_radius * size)
        return bounded(copy.with_rest(center, -reach, reach), *(() if v.extend else (ball(v.low), ball(v.high))))

    def _row(self, copy: Copy, counts: bool, number: int, fact: int) -> Form:
        if fact == GOAL and counts:
            return combine(arb(self.sign), copy.nodes[self.goal].form, ZERO, [])
        node = copy.nodes[number]
        if fact == AT_LEAST:
            return combine(ONE, node.form, -ONE, [node.low])
        if fact == AT_MOST:
            return combine(-ONE, node.form, ONE, [node.high])
        if fact in (RIGHT_BRANCH, LEFT_BRANCH):
            source, op = self.kinks[number]
            rate = -ONE if fact == RIGHT_BRANCH else arb(int(op == "abs"))
            return combine(ONE, node.form, rate, copy.nodes[source].form)
        raise Rejected("a plane uses an unknown row, or a witness that is not shown to count")


def bound_of(header: dict[str, Any]) -> Fraction | float:
    """What a solver's record claims."""
    return Fraction(header["exact"]) if "exact" in header else float(header["bound"])


def _short(value: arb, rounded: Callable[[Fraction], int]) -> float:
    """Rounded in the given direction to 12 bits, which solvers handle faster."""
    exact = ends(value)[0]
    step = Fraction(2) ** max(exact.numerator.bit_length() - exact.denominator.bit_length() - 12, -1000)
    return float(rounded(exact / step) * step)
