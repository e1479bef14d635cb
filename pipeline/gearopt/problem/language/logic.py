"""Conditions in negation normal form, and their encoding as numbers in the graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor, gcd, lcm

from gearopt.models.builder import Builder, Linear

HALF = Fraction(1, 2)


@dataclass(frozen=True)
class Comparison:
    """margin >= 0, or margin > 0 when strict. `tight` marks one half of an equation."""

    margin: Linear
    strict: bool = False
    tight: bool = False


@dataclass(frozen=True)
class Junction:
    every: bool
    parts: tuple[Truth, ...]


Truth = Comparison | Junction


def common_step(values: list[Fraction]) -> Fraction:
    """The largest number of which all values are whole multiples."""
    return Fraction(gcd(*(v.numerator for v in values)), lcm(*(v.denominator for v in values)))


def negate(truth: Truth) -> Truth:
    if isinstance(truth, Comparison):
        return Comparison(-truth.margin, not truth.strict)
    return Junction(not truth.every, tuple(negate(part) for part in truth.parts))


def compare(margin: Linear, strict: bool, steps: Mapping[int, Fraction], tight: bool = False) -> Comparison:
    """Where the margin moves only in steps, put the border midway between two, so that no tie can arise."""
    if not margin.terms or any(node not in steps for node, _ in margin.terms):
        return Comparison(margin, strict, tight)
    step = common_step([coefficient * steps[node] for node, coefficient in margin.terms])
    border = -margin.constant / step
    least = floor(border) + 1 if strict else ceil(border)
    return Comparison(Linear(margin.terms, (HALF - least) * step))


def narrowed(margin: Linear, low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
    """The part of a node's range where a margin of that node alone is at least 0. Its ends cross if it is empty."""
    ((_, coefficient),) = margin.terms
    border = -margin.constant / coefficient
    return (max(low, border), high) if coefficient > 0 else (low, min(high, border))


def as_comparison(builder: Builder, truth: Truth) -> Comparison:
    return truth if isinstance(truth, Comparison) else _counted(builder, truth)


def select(builder: Builder, truth: Truth, then: Linear, otherwise: Linear) -> Linear:
    truth = as_comparison(builder, truth)
    if truth.strict:
        return then + builder.gate(-truth.margin, otherwise - then)
    return otherwise + builder.gate(truth.margin, then - otherwise)


def conjuncts(builder: Builder, truth: Truth) -> list[Comparison]:
    """Comparisons that all hold exactly when `truth` does."""
    if isinstance(truth, Comparison):
        margin = truth.margin
        always = not margin.terms and (margin.constant > 0 or (margin.constant == 0 and not truth.strict))
        return [] if always else [truth if margin.terms else Comparison(Linear.of(-1))]
    if truth.every or len(truth.parts) == 1:
        return [comparison for part in truth.parts for comparison in conjuncts(builder, part)]
    return conjuncts(builder, _counted(builder, truth))


def _counted(builder: Builder, junction: Junction) -> Comparison:
    count = sum((select(builder, part, Linear.of(1), Linear()) for part in junction.parts), Linear())
    return Comparison(count + HALF - (len(junction.parts) if junction.every else 1))
