"""Discharges one obligation of a tree: a plane in ball arithmetic, or a leaf by a solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor, inf

from flint import arb

from gearopt.checker.forms import ONE, ZERO, Contradiction, Copy, Form, Node, Rejected, bounded, combine
from gearopt.checker.walk import CENTER, FREE, Box, Plane, SolverLeaf, State
from gearopt.models.exact import Interval, ball, ends
from gearopt.models.graph import Apply
from gearopt.problem.problem import Point, Problem, nodes_of
from gearopt.proof.lemma import Lemma
from gearopt.smt.backends import Backend

AT_LEAST, AT_MOST, RIGHT_BRANCH, LEFT_BRANCH, GOAL, CONTRADICTION = range(6)


@dataclass(frozen=True)
class Claim:
    """With no `center`: no admissible centre has a worst case above `target`. With one: minus the objective is at
    most `target` on its region, or for `broken`, no point of the region breaks that requirement."""

    target: Fraction | float
    center: Point | None = None
    broken: int | None = None
    objective: str | None = None  # which of several


class Judge:
    def __init__(self, problem: Problem, claim: Claim) -> None:
        problem = problem.aimed_at(claim.objective)
        self._problem, self._claim, graph = problem, claim, problem.graph
        self._pieces = [[side] for side in problem.region(claim.center)] if claim.center else problem.centers
        self._blocks = graph.needed(nodes_of(problem.constraints)), graph.needed(problem.point_nodes)
        kinks = [b for b in graph.blocks if isinstance(b, Apply) and b.op in ("relu", "abs")]
        self._kinks = {b.start + k: (z, b.op) for b in kinks for k, z in enumerate(b.sources)}
        self._side, self._line = lru_cache(2**16)(self._exact_side), lru_cache(2**16)(self._witness_line)

    def plane(self, plane: Plane) -> None:
        """Goal rows are >= the goal and the others >= 0, so their weighted sum over the goal weight bounds it."""
        copies: dict[int, tuple[Copy, bool]] = {}
        shared = 1 + sum(a < b for a, b, _, _ in self._sides(plane.state.box))
        sums: dict[int, Form] = {}
        goal = ZERO
        try:
            for code, weight in plane.rows:
                node, slot, fact = code >> 7, (code >> 3) & 15, code & 7
                if slot not in copies:
                    copies[slot] = self._copy(plane.state, slot)
                if not 0 <= weight < inf or fact == CONTRADICTION:
                    raise Rejected(
                        "a weight is negative" if fact != CONTRADICTION else "a box is not shown to be empty"
                    )
                sums[slot] = combine(ONE, sums.get(slot, []), arb(weight), self._row(*copies[slot], node, fact))
                goal += arb(weight) if fact == GOAL else 0
        except Contradiction:
            return
        line, rest = [ZERO] * shared, ZERO
        for form in sums.values():  # a slot's own symbols are not shared with other slots
            line, rest = combine(ONE, line, ONE, form[:shared]), sum(map(abs, form[shared:]), rest)
        for box in plane.boxes:
            highest, rates = line[0] + rest, iter(line[1:])
            for (a, b, middle, half), (low, high, _, _) in zip(
                self._sides(plane.state.box), self._sides(box), strict=True
            ):
                if a < b:
                    rate = next(rates)
                    whole = low is a and high is b
                    highest += (
                        abs(rate)
                        if whole
                        else (rate * (ball(low) - middle) / half).max(rate * (ball(high) - middle) / half)
                    )
            if not self._low_enough(highest, goal):
                raise Rejected("a leaf's plane does not prove the claimed bound")

    def solver_leaf(self, leaf: SolverLeaf, backend: Backend, seconds: float) -> None:
        from gearopt.smt.queries import Candidates, counterexample_query
        from gearopt.smt.solver import Solver

        problem, claim, sides = self._problem, self._claim, [side[:2] for side in self._sides(leaf.box)]
        bound = None if leaf.bound == -inf else Fraction(leaf.bound)
        if claim.center:
            try:
                nodes = self._copy(State(leaf.box, {}, ()), FREE)[0].nodes
            except Contradiction:
                return
            except Rejected:  # unbounded forms give no ranges; the query does without
                nodes = {}
            ranges = {number: (_short(node.low, floor), _short(node.high, ceil)) for number, node in nodes.items()}
            goal = claim.broken if claim.broken is not None else bound and -bound
            query = counterexample_query(problem, claim.center, sides, goal, ranges)
        else:
            pieces = [_meet(parts, *side) for parts, side in zip(self._pieces, sides, strict=True)]
            if leaf.quantified and not problem.fits_quantifier:
                raise Rejected("a quantified leaf in a problem that has no such encoding")
            asked, lemmas = (
                Candidates(problem, pieces, leaf.quantified),
                [Lemma.from_json(entry) for entry in leaf.lemmas],
            )
            query = asked.exact(bound) if leaf.quantified else asked.query(bound, lemmas)
        with Solver(backend) as solver:
            answer = solver.solve(query.assertions, (), seconds)
        if answer.status != "unsat":
            raise Rejected(f"{backend.name} answers {answer.status} on a leaf {answer.reason}".strip())

    def _low_enough(self, highest: arb, goal: arb) -> bool:
        if goal.is_zero() or self._claim.broken is not None:  # a broken requirement has a goal of at least zero
            return highest < 0
        return (
            self._claim.target > -inf and (highest / goal).is_finite() and ends(highest / goal)[1] <= self._claim.target
        )

    def _sides(self, box: Box) -> list[tuple[Fraction, Fraction, arb, arb]]:
        return [self._side(i, low, high) for i, (low, high) in enumerate(box)]

    def _exact_side(self, i: int, low: float, high: float) -> tuple[Fraction, Fraction, arb, arb]:
        """The ends, middle and half width of the allowed values between two cuts."""
        parts = _meet(self._pieces[i], low, high)
        if not parts:
            raise Rejected("a box holds no allowed value")
        a, b = parts[0][0], parts[-1][1]
        a, b = (Fraction(ceil(a)), Fraction(floor(b))) if self._problem.variables[i].integer else (a, b)
        return a, b, ball((a + b) / 2), ball((b - a) / 2)

    def _witness_line(self, i: int, low: float, high: float, t: float, still: float) -> tuple[arb, arb]:
        """(p, q), checked: p + q c lies in the region of every centre c of the side.

        It is tested at both ends and at zero. Between those, the pairs (c, x in region) form a convex set.
        """
        v, (a, b, _, _) = self._problem.variables[i], self._side(i, low, high)
        nearest = min(max(Fraction(0), a), b)
        reach = v.radius + v.relative_radius * abs(nearest)
        if still:
            p, q = Fraction(t), Fraction(0)
        elif v.integer:
            least, most = (v.low, v.high) if v.environment else (Fraction(-floor(reach)), Fraction(floor(reach)))
            if not v.extend and not v.environment:
                least, most = max(least, v.low - a), min(most, v.high - b)
            p, q = Fraction(floor(float(least) + t * float(most - least) + 0.5)), Fraction(not v.environment)
        else:
            narrowed = replace(v, relative_radius=Fraction(0)) if a < 0 < b else v
            left, right = (x + Fraction(t) * (y - x) for x, y in (narrowed.region(a), narrowed.region(b)))
            q = (right - left) / (b - a) if a < b else Fraction(0)
            p = left - q * a
        inside = all(v.region(c)[0] <= p + q * c <= v.region(c)[1] for c in {a, b, nearest})
        if not inside or (v.integer and p.denominator != 1):
            raise Rejected("a witness lies outside its region")
        return ball(p), ball(q)

    def _copy(self, state: State, slot: int) -> tuple[Copy, bool]:
        """A slot's forms, and whether its point is known to count."""
        problem, claim, n, sides = self._problem, self._claim, len(state.box), self._sides(state.box)
        if claim.center and slot != FREE:
            raise Rejected("a region's tree has only its free point")
        clamps: dict[int, list[tuple[arb, bool, bool]]] = {}
        for clamp in state.clamps:
            if clamp.slot == slot:
                clamps.setdefault(clamp.node, []).append((arb(clamp.at), clamp.above, clamp.strict))
        copy, symbols = Copy(sum(a < b for a, b, _, _ in sides), clamps, problem.defined), 0
        for i, (a, b, middle, half) in enumerate(sides):
            side = [middle, *[ZERO] * symbols, half] if a < b else [middle]
            symbols += a < b
            copy.put(n + i, bounded([ball(claim.center[i])] if claim.center else side))
            if claim.center:
                copy.put(i, bounded(side))
            elif slot == FREE:
                copy.put(i, self._free_point(copy, i, side, max(-a, b)))
            elif slot != CENTER:
                witness = state.witnesses[slot]
                p, q = self._line(i, *(witness.anchor or state.box)[i], witness.positions[i], witness.still[i])
                copy.put(i, bounded([p + q * middle, *side[1:-1], q * half] if a < b else [p + q * middle]))
        for block in self._blocks[slot != CENTER]:
            copy.run(block)
        if slot > FREE and not all(copy.nodes[atom.node].surely(ZERO, True, atom.strict) for atom in problem.valid):
            return copy, False
        assumed = problem.valid if claim.center else (*problem.require, *problem.valid)
        for atom in problem.constraints if slot == CENTER else assumed:
            copy.nodes[atom.node].restrict(ZERO, True, atom.strict)
        if claim.broken is not None:
            copy.nodes[problem.require[claim.broken].node].restrict(
                ZERO, False, not problem.require[claim.broken].strict
            )
        return copy, slot != CENTER

    def _free_point(self, copy: Copy, i: int, center: Form, size: Fraction) -> Node:
        """Some point that counts, which every admissible centre has."""
        v = self._problem.variables[i]
        if v.environment:
            return bounded(copy.with_rest([ZERO], ball(v.low), ball(v.high)))
        reach = ball(v.radius + v.relative_radius * size)
        return bounded(copy.with_rest(center, -reach, reach), *(() if v.extend else (ball(v.low), ball(v.high))))

    def _row(self, copy: Copy, counts: bool, number: int, fact: int) -> Form:
        problem, claim = self._problem, self._claim
        if fact == GOAL and counts:
            goal = copy.nodes[problem.objective if claim.broken is None else problem.require[claim.broken].node]
            return combine(-ONE if claim.center else ONE, goal.form, ZERO, [])
        node = copy.nodes[number]
        if fact in (AT_LEAST, AT_MOST):
            return (
                combine(ONE, node.form, -ONE, [node.low])
                if fact == AT_LEAST
                else combine(-ONE, node.form, ONE, [node.high])
            )
        if fact in (RIGHT_BRANCH, LEFT_BRANCH):
            source, op = self._kinks[number]
            return combine(
                ONE, node.form, -ONE if fact == RIGHT_BRANCH else arb(int(op == "abs")), copy.nodes[source].form
            )
        raise Rejected("a plane uses an unknown row, or a witness that is not shown to count")


def _meet(pieces: Sequence[Interval], low: Fraction | float, high: Fraction | float) -> list[Interval]:
    return [(Fraction(max(a, low)), Fraction(min(b, high))) for a, b in pieces if a <= high and low <= b]


def _short(value: arb, rounded: Callable[[Fraction], int]) -> float:
    """Rounded in the given direction to 12 bits, which solvers handle faster."""
    exact = ends(value)[0]
    step = Fraction(2) ** max(exact.numerator.bit_length() - exact.denominator.bit_length() - 12, -1000)
    return float(rounded(exact / step) * step)
