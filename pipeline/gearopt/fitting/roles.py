"""Tells a table's settings from its labels and its results."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from gearopt.errors import InputError
from gearopt.learning.validation import cross_predict, folds, rms
from gearopt.tables.cells import is_number
from gearopt.tables.table import MAX_CATEGORIES, MAX_MAGNITUDE, Column, Table, matrix
from gearopt.text import listed

_INDEX_NAME = re.compile(
    r"unnamed: \d+|#|index|idx|row|run|trial|sample|entry|item|record|serial|case|test|exp(eriment)?|obs(ervation)?"
    r"|(run|std)?[ _.]?order|(.+[ _])?(id|no\.?|nr\.?)|number",
    re.I,
)
_DATE_NAME = re.compile(r"(.+[ _])?(date|datum|datetime|timestamp)", re.I)  # may hold a spreadsheet's day numbers
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{1,2}:\d\d")
_RECORDS = ("run", "status", "reason", "seconds")  # in the tables of `design` and `refine`
_TEST_ROWS = 1000  # enough to see whether one column follows from others
_TEST_SETTINGS = 20
_LEVELS = 5  # a column with no more values than this was set, not measured
_FOLLOWS = 0.6  # held-out R2; columns that were set independently score about 0
_HELPS = 0.003  # a gain in held-out R2
_NUMBERED = "as results (they follow a target, and are numbered like it)"
_LATE = "as results (they stand after a target, and add little to the fit)"
_RESULTS = "as results (they follow from the inputs, and add nothing to the fit)"


@dataclass
class Roles:
    """`results` are the mentioned columns that are no settings. `doubts` are warnings to repeat with the answer."""

    settings: list[Column] = field(default_factory=list)
    results: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def find_roles(table: Table, targets: Sequence[Column], known: Collection[int], mentioned: Collection[int]) -> Roles:
    """The columns at `known` are settings. Those at `mentioned` are needed, be it as settings or as results."""
    roles, left_out = Roles(), defaultdict[str, list[str]](list)
    places = [table.find(column.name) for column in targets]
    others = [i for i in range(len(table.names)) if i not in places and any(table.cells(i))]
    columns = {}
    for index in others:
        name, needed = table.names[index], index in known or index in mentioned
        reason = "" if needed else _label_reason(table, index, index == others[0] and len(others) > 1)
        if not reason:
            column = table.column(table.find(name))
            reason = "" if needed else _value_reason(column)
        if reason:
            left_out[reason].append(repr(name) if name else f"column {index + 1}")
        else:
            columns[index] = column

    # Tables tend to list results last, and to name them alike.
    before = [column for index, column in columns.items() if index < min(places)]
    late = {i for i, c in columns.items() if before and i > min(places) and i not in known and not c.categories}
    family = {_stem(column.name) for column in targets} - {_stem(column.name) for column in before}
    kept: dict[int, Column] = {}
    suspects = {}
    for index, column in columns.items():
        if index in late and index in mentioned:
            roles.results.append(column)
        elif index in late and _stem(column.name) in family:
            left_out[_NUMBERED].append(repr(column.name))
        elif (
            index not in known
            and not column.categories
            and (_follows(column, list(kept.values())) or (index in late and len(late) < len(before) / 2))
        ):
            suspects[index] = column
        else:
            kept[index] = column
    tied = []
    for index, column in suspects.items():
        if _helps(column, list(kept.values()), targets, index in late):
            kept[index] = column
            tied += [] if index in late else [column]
        elif index in mentioned:
            roles.results.append(column)
        else:
            left_out[_LATE if index in late else _RESULTS].append(repr(column.name))

    said = [f"{reason}: {listed(names, 20)}" for reason, names in left_out.items()]
    if not kept:
        raise InputError(f"{table.path}: no column looks like an input ({'; '.join(said) or 'none is left'})")
    roles.settings = [kept[index] for index in sorted(kept)]
    roles.notes = [f"Left out, {text}." for text in said]
    if tied:
        roles.notes.append(
            f"Warning: correlated with other inputs, but kept since they help the fit: {names_of(tied)}. "
            "If one is a result that you cannot set, leave it out of --inputs."
        )
    if after := [column for index, column in kept.items() if index in late]:
        roles.doubts.append(f"taken as inputs, but to the right of a target, so perhaps results: {names_of(after)}.")
    return roles


def names_of(columns: Sequence[Column]) -> str:
    return listed([repr(column.name) for column in columns], 20)


def _stem(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _label_reason(table: Table, index: int, first: bool) -> str:
    """Why a column only labels the rows, or ""."""
    name, cells = table.names[index], table.cells(index)
    present = [cell for cell in cells if cell]
    if not name:
        return "without a name"
    if name in _RECORDS and {"run", "status"} <= set(table.names):
        return "as records of the runs"
    if 2 * len(present) < len(cells):
        return "mostly empty"
    counts_up = first and cells[0] in ("0", "1") and cells == [str(int(cells[0]) + i) for i in range(len(cells))]
    if counts_up or (_INDEX_NAME.fullmatch(name) and len(set(present)) > 0.9 * len(present)):
        return "as row labels"
    if _DATE_NAME.fullmatch(name) or all(_DATE.match(cell) and not is_number(cell) for cell in present[:20]):
        return "as dates or times"
    return ""


def _value_reason(column: Column) -> str:
    """Why a column is no setting, or ""."""
    present = column.values[~np.isnan(column.values)]
    if 2 * len(present) < len(column.values):
        return "mostly empty"
    if present.min() == present.max():
        return "constant"
    if len(column.categories) > min(MAX_CATEGORIES, len(present) / 2):
        return "as text with too many different values"
    return ""


def _follows(column: Column, earlier: list[Column]) -> bool:
    varied = len(np.unique(column.values)) > _LEVELS
    return varied and bool(earlier) and bool(_skill(earlier, column, [], 1).max() > _FOLLOWS)


def _helps(column: Column, settings: list[Column], targets: Sequence[Column], late: bool) -> bool:
    """A result often mirrors a target, which flatters a crude model. So a late column must help the better one."""
    for target in targets[:4]:
        without, with_it = _skill(settings, target, [column], 3), _skill([*settings, column], target, [], 3)
        gain = np.max(with_it) - np.max(without)
        if np.isnan(gain) or gain > (0.2 * (1 - without.max()) + _HELPS if late else _HELPS):
            return True
        if not late and with_it[0] - without[0] > _HELPS:
            return True
    return False


def _skill(inputs: list[Column], output: Column, present: list[Column], rounds: int) -> np.ndarray:
    """The held-out R2 of a polynomial and of trees, on the rows that also have `present`. NaN if they are too few."""
    from sklearn.ensemble import ExtraTreesRegressor
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures

    data = matrix([*inputs, *present, output])
    data = data[(np.abs(data) <= MAX_MAGNITUDE).all(axis=1)]
    data = data[np.random.default_rng(0).permutation(len(data))[:_TEST_ROWS]]
    if len(np.unique(data[:, : len(inputs)], axis=0)) < _TEST_SETTINGS or not np.ptp(data[:, -1]):
        return np.full(2, np.nan)
    tests = folds(data[:, : len(inputs) + len(present)], 0, 4)[:rounds]
    data = (data - data.mean(axis=0)) / np.where(np.ptp(data, axis=0), data.std(axis=0), 1)
    x, y = data[:, : len(inputs)], data[:, -1]
    degree = 2 if (len(inputs) + len(present)) ** 2 < len(y) / 2 else 1
    estimators = (
        make_pipeline(PolynomialFeatures(degree), Ridge(0.1)),
        ExtraTreesRegressor(20, min_samples_leaf=2, random_state=0),
    )
    guesses = (cross_predict(tests, lambda test, e=e: e.fit(x[~test], y[~test]).predict(x[test])) for e in estimators)  # type: ignore[misc]
    return np.array([1 - rms(guess - y) ** 2 for guess in guesses])
