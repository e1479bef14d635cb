"""Fractions to floats and short decimals, in a chosen direction."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction


def down(value: Fraction | float) -> float:
    """A float that is at most `value`, both as a binary number and as the decimal that it prints as."""
    x = float(value)
    while math.isfinite(x) and max(Fraction(x), Fraction(repr(x))) > value:
        x = math.nextafter(x, -math.inf)
    return x + 0.0


def up(value: Fraction | float) -> float:
    return -down(-value) + 0.0


def shown(value: float, resolution: float, upward: bool) -> str:
    """For people: rounded outward, to a step well below `resolution`."""
    if not math.isfinite(value) or not value:
        return f"{value:g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(resolution)) + 3
    return _decimal(value, min(max(digits, 2), 17), upward)


def shown_region(low: float, high: float) -> str:
    """For people: rounded inward, so that all of it is covered by the proof."""
    if low == high:
        return "(fixed)"
    ends = ((_decimal(low, digits, True), _decimal(high, digits, False)) for digits in (8, 17))
    return " to ".join(next(pair for pair in ends if float(pair[0]) < float(pair[1])))


def _decimal(value: float, digits: int, upward: bool) -> str:
    context = Context(prec=digits, rounding=ROUND_CEILING if upward else ROUND_FLOOR)
    number = context.plus(Decimal(repr(value))).normalize()
    return f"{number:f}" if -7 < number.adjusted() < 15 else f"{number:e}"
