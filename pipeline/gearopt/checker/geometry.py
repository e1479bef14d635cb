"""The sides of a box and the lines of witnesses, exactly."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import ceil, floor, inf, nextafter

from gearopt.checker.errors import Rejected
from gearopt.models.exact import Interval
from gearopt.problem.variable import Variable

INWARD = -1.0  # the position of a real witness that keeps nearest to the middle of the box


def float_below(value: Fraction | float) -> float:
    """The largest float that is at most `value`."""
    return nextafter(x, -inf) if (x := float(value)) > value else x


def meet(pieces: Sequence[Interval], low: Fraction | float, high: Fraction | float) -> list[Interval]:
    return [(Fraction(max(a, low)), Fraction(min(b, high))) for a, b in pieces if a <= high and low <= b]


def side(v: Variable, pieces: Sequence[Interval], low: float, high: float) -> Interval:
    """The ends of the allowed values between two cuts."""
    parts = meet(pieces, low, high)
    if not parts:
        raise Rejected("a box holds no allowed value")
    a, b = parts[0][0], parts[-1][1]
    return (Fraction(ceil(a)), Fraction(floor(b))) if v.integer else (a, b)


def witness_line(v: Variable, a: Fraction, b: Fraction, t: float, still: float) -> tuple[Fraction, Fraction]:
    """(p, q), checked: p + q c lies in the region of every centre c in [a, b].

    It is tested at both ends and at zero. Between those, the pairs (c, x in region) form a convex set.
    """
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
        ends = narrowed.region(a), narrowed.region(b)
        left, right = (min(max((a + b) / 2, x), y) if t == INWARD else x + Fraction(t) * (y - x) for x, y in ends)
        q = (right - left) / (b - a) if a < b else Fraction(0)
        p = left - q * a
    inside = all(v.region(c)[0] <= p + q * c <= v.region(c)[1] for c in {a, b, nearest})
    if (
        not inside
        or not (still or 0 <= t <= 1 or (t == INWARD and not v.integer))
        or (v.integer and p.denominator != 1)
    ):
        raise Rejected("a witness lies outside its region")
    return p, q
