"""What SMLP's alpha asks of a centre. There it binds the candidate too, while `assume` only cuts the region."""

import ast
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

from gearopt.errors import InputError
from gearopt.models.exact import Interval
from gearopt.problem.language.expression import Scope, condition
from gearopt.problem.language.logic import Comparison, conjuncts, narrowed
from gearopt.problem.language.source import KEYWORDS, Source, canonical, in_expression, names_in
from gearopt.text import exact_text

Variables = Mapping[str, Mapping[str, Any]]  # as the problem file writes them


def center_limits(alpha: str, variables: Variables) -> tuple[list[str], list[str]]:
    """Constraints on the centre, and the parts of alpha that read a drifting knob but give none."""
    variables = {canonical(name): table for name, table in variables.items()}
    names, limits, loose = list(variables), list[str](), []
    inputs = {i: table["range"] for i, table in enumerate(variables.values()) if "role" in table}
    ranges = {i: (Fraction(low), Fraction(high)) for i, (low, high) in inputs.items()}
    knobs = {name for i, name in enumerate(names) if i not in ranges}
    drifting = {name for name in knobs if variables[name].keys() & {"radius", "relative_radius"}}
    try:
        source = Source(alpha, names, "alpha")
    except InputError:  # it is reported when the problem is loaded
        return [], []
    parts = {text: _linear(text, names) for text in map(source.text, _parts(source.tree))}
    for margin in (comparison.margin for linear in parts.values() for comparison in linear or ()):
        if len(margin.terms) == 1 and (node := margin.terms[0][0]) in ranges:
            ranges[node] = narrowed(margin, *ranges[node])
    for text, linear in parts.items():
        read = set(names_in(text)) - KEYWORDS
        if not read & drifting:
            continue
        if read <= knobs:
            limits.append(text)
        elif linear is None:
            loose.append(text)
        else:
            limits += filter(None, (_for_some_input(comparison, names, ranges) for comparison in linear))
    return limits, loose


def _parts(node: ast.expr) -> Iterator[ast.expr]:
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        for value in node.values:
            yield from _parts(value)
    else:
        yield node


def _linear(text: str, names: list[str]) -> list[Comparison] | None:
    scope = Scope.of(names)
    try:
        comparisons = conjuncts(scope.builder, condition(text, scope, "alpha"))
    except InputError:  # it reads an output
        return None
    return comparisons if all(node < len(names) for c in comparisons for node, _ in c.margin.terms) else None


def _for_some_input(comparison: Comparison, names: list[str], ranges: Mapping[int, Interval]) -> str | None:
    """A linear comparison holds for some inputs exactly if it does for those at the ends that favour it."""
    terms, constant = [], comparison.margin.constant
    for node, coefficient in comparison.margin.terms:
        if node in ranges:
            constant += max(coefficient * end for end in ranges[node])
        else:
            terms.append(f"{exact_text(coefficient)}*{in_expression(names[node])}")
    return f"{' + '.join(terms)} {'>' if comparison.strict else '>='} {exact_text(-constant)}" if terms else None
