"""The range of each objective on the training data, by which SMLP weighs several objectives."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from gearopt.errors import InputError
from gearopt.models.exact import Interval, UndefinedError, enclose
from gearopt.problem.language.expression import Scope, number
from gearopt.tables.table import Column

_ROWS = 2000  # exact arithmetic is slow, and a scale needs no last digit

Span = tuple[float, float] | None


def span_on_rows(formula: str, columns: Sequence[Column]) -> Span:
    for column in columns:
        if column.name == formula:
            return _span([(column.values.min(), column.values.max())])
    step = len(columns[0].values) // _ROWS + 1
    rows = zip(*(map(Fraction, column.values[::step].tolist()) for column in columns), strict=True)
    return _span_on(formula, [column.name for column in columns], [[(x, x) for x in row] for row in rows])


def span_on_bounds(formula: str, bounds: Mapping[str, tuple[Decimal, Decimal]]) -> Span:
    """With only each column's range known, an interval that holds the formula's values."""
    return _span_on(formula, list(bounds), [[(Fraction(low), Fraction(high)) for low, high in bounds.values()]])


def _span_on(formula: str, names: list[str], boxes: list[list[Interval]]) -> Span:
    scope = Scope.of(names)
    try:
        graph, nodes = scope.builder.finish([number(formula, scope, "objectives")])
        return _span([enclose(graph, box, nodes)[nodes[0]] for box in boxes])
    except (InputError, UndefinedError, OverflowError):  # a faulty formula is reported when the problem is loaded
        return None


def _span(values: list[Interval]) -> Span:
    low, high = float(min(low for low, _ in values)), float(max(high for _, high in values))
    low, high = float(f"{low:.12g}"), float(f"{high:.12g}")
    return (low, high) if low < high else None
