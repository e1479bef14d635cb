"""The exact part of checking a lifted tree's witness: its lines p + q c, and its moves, on a box of centres."""

from collections.abc import Sequence
from fractions import Fraction

from gearopt.checker.errors import Rejected
from gearopt.models.exact import Interval
from gearopt.problem.linear import dot, linear_margins
from gearopt.problem.problem import Problem
from gearopt.problem.variable import Variable

Lines = list[tuple[Fraction, Fraction]]


def clips_of(
    variables: Sequence[Variable], box: list[Interval], lines: Lines, moves: list[list[Fraction]]
) -> list[tuple[int, int, Fraction]]:
    """(variable, sign, end) for each end of a range that a line passes. The witness must stay within its radii.

    Clipping moves a point towards its centre. The pairs of a centre and a point within its radius form a convex set
    on each side of zero, so a line that is inside at both ends and at zero is inside throughout.
    """
    clips = []
    for i, (v, (a, b), (p, q)) in enumerate(zip(variables, box, lines, strict=True)):
        down, up = (sum(move[i] for move in moves if sign * move[i] > 0) for sign in (-1, 1))
        reaches = {c: v.radius + v.relative_radius * abs(c) for c in (a, b, sorted((a, Fraction(0), b))[1])}
        near = all(c - reach <= p + q * c + down and p + q * c + up <= c + reach for c, reach in reaches.items())
        whole = p.denominator == q.denominator == 1 or not v.integer
        movable = p == 0 and q == 1 and not v.integer
        if not (whole and (q == 0 and v.low <= p <= v.high if v.environment else near) and (movable or down == up)):
            raise Rejected("a witness lies outside its region")
        ends = () if v.extend else ((-1, v.low), (1, v.high))
        clips += [(i, sign, end) for sign, end in ends if any(sign * (p + q * c - end) > 0 for c in (a, b))]
    return clips


def kept_at_start(problem: Problem, box: list[Interval], lines: Lines, clipped: list[int]) -> set[int]:
    """The nodes of the linear assumptions and guards that the lines meet at each centre that meets the constraints."""

    def least(slopes: list[Fraction], constant: Fraction) -> Fraction:
        return constant + dot(slopes, [a if slope > 0 else b for slope, (a, b) in zip(slopes, box, strict=True)])

    kept, constraints = set(), linear_margins(problem, problem.constraints).values()
    for node, margin in linear_margins(problem, problem.valid).items():
        slopes = [margin.point[i] * q + margin.center[i] for i, (_, q) in enumerate(lines)]
        constant = margin.constant + dot(margin.point, [p for p, _ in lines])
        bounds = [least(slopes, constant)]
        for other in constraints:  # taking off something that is not negative keeps a lower bound
            factors = {slope / rate for slope, rate in zip(slopes, other.center, strict=True) if rate}
            for factor in (factor for factor in factors if factor > 0):
                rest = [slope - factor * rate for slope, rate in zip(slopes, other.center, strict=True)]
                bounds.append(least(rest, constant - factor * other.constant))
        if max(bounds) >= 0 and not any(margin.point[i] for i in clipped):
            kept.add(node)
    return kept
