"""Picks the inputs and targets from a table, and keeps the rows that have them all."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gearopt.errors import InputError
from gearopt.importers.cells import is_number
from gearopt.importers.table import Column, Table, count, dropped
from gearopt.models.graph import Floats

MIN_ROWS = 5
MAX_CATEGORIES = 50
MAX_MAGNITUDE = 1e100  # squares of larger numbers overflow in training
_INDEX_NAME = re.compile(r"unnamed: \d+|#|index|idx|id|no\.?|nr\.?|row|run|trial|sample|(.+[ _])(id|no\.?|nr\.?)", re.I)
_DATE_NAME = re.compile(r"(.+[ _])?(date|datum|datetime|timestamp)", re.I)  # may hold a spreadsheet's day numbers
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|\d{1,2}:\d\d")
_TEST_ROWS = 1500  # enough to see whether one column follows from others
_FOLLOWS = 0.6  # held-out R2; columns that were set independently score about 0


@dataclass(frozen=True, eq=False)
class Dataset:
    """Columns of equal length without missing values."""

    inputs: list[Column]
    targets: list[Column]
    notes: list[str]

    def renamed(self, inputs: Sequence[str], targets: Sequence[str]) -> "Dataset":
        ins, outs = (
            [replace(column, name=name) for column, name in zip(columns, names, strict=True)]
            for columns, names in ((self.inputs, inputs), (self.targets, targets))
        )
        return Dataset(ins, outs, self.notes)


def matrix(columns: Sequence[Column]) -> Floats:
    return np.column_stack([column.values for column in columns])


def held_out(points: Floats, seed: int) -> NDArray[np.bool_]:
    """A fifth of the distinct points. Repeats of a point stay on one side, or remembering would pass for skill."""
    distinct, group = np.unique(points, axis=0, return_inverse=True)
    chosen = np.random.default_rng(seed).permutation(len(distinct))[: max(1, round(len(distinct) / 5))]
    return np.isin(group.ravel(), chosen)


def select(table: Table, targets: Sequence[str], inputs: Sequence[str] | None) -> Dataset:
    """Without `inputs`, every column that looks like a setting is one. The notes name the others."""
    notes = list(table.notes)
    named = [table.find(name) for name in (*targets, *(inputs or ()))]
    for index in named:
        if named.count(index) > 1:
            raise InputError(f"{table.path}: column {table.names[index]!r} is named twice among targets and inputs")
    outs = [table.column(index) for index in named[: len(targets)]]
    for column in outs:
        if column.categories:
            raise InputError(
                f"{table.path}: column {column.name!r} holds text such as {column.categories[0][:40]!r}; "
                "a target needs numbers"
            )
    ins = [table.column(index) for index in named[len(targets) :]] if inputs else _settings(table, named, notes)
    keep = np.ones(len(table.rows), bool)
    for column in outs + ins:
        missing = keep & np.isnan(column.values)
        if missing.any():
            lines = [table.rows[i][0] for i in np.flatnonzero(missing)]
            notes.append(dropped(lines, f"with no value for {column.name!r}"))
        keep &= ~missing
        if column.unit:
            notes.append(f"Read {column.name!r} as numbers in the unit {column.unit!r}.")
    if len(np.unique(matrix(ins)[keep], axis=0)) < MIN_ROWS:
        raise InputError(
            f"{table.path}: {count(int(keep.sum()), 'complete row')} of {len(keep)}, with fewer than {MIN_ROWS} "
            f"different settings of {_names(ins)}; add rows, or pick other columns with --inputs"
        )
    return Dataset([_kept(table, c, keep) for c in ins], [_kept(table, c, keep) for c in outs], notes)


def _kept(table: Table, column: Column, keep: NDArray[np.bool_]) -> Column:
    values = column.values[keep]
    if np.abs(values).max() > MAX_MAGNITUDE:
        raise InputError(f"{table.path}: column {column.name!r} has values beyond {MAX_MAGNITUDE}; empty those cells")
    if not column.categories:
        return replace(column, values=values)
    used, codes = np.unique(values, return_inverse=True)
    if len(used) > MAX_CATEGORIES:
        raise InputError(
            f"{table.path}: column {column.name!r} has {len(used)} different texts; "
            f"the limit for an input is {MAX_CATEGORIES}"
        )
    return replace(column, values=codes.astype(float), categories=tuple(column.categories[int(i)] for i in used))


def _settings(table: Table, targets: list[int], notes: list[str]) -> list[Column]:
    kept: list[Column] = []
    left_out: dict[str, list[str]] = {}
    others = [i for i in range(len(table.names)) if i not in targets and any(table.cells(i))]
    for index in others:
        name, cells = table.names[index], table.cells(index)
        reason = _label_reason(name, cells, index == others[0] and len(others) > 1)
        if not reason:
            column = table.column(table.find(name))
            reason = _value_reason(column, kept)
        if reason:
            left_out.setdefault(reason, []).append(repr(name) if name else f"column {index + 1}")
        else:
            kept.append(column)
    said = [f"{reason}: {_listed(names)}" for reason, names in left_out.items()]
    if not kept:
        raise InputError(f"{table.path}: no column looks like an input ({'; '.join(said) or 'none is left'})")
    notes += [f"Left out, {text}." for text in said]
    after = [column for column in kept if table.find(column.name) > min(targets)]
    if 0 < len(after) < len(kept):  # a noisy result passes the test above, but tables tend to list results last
        notes.append(f"Warning: taken as inputs, but to the right of a target, so perhaps results: {_names(after)}.")
    notes.append("Every input is taken as a setting that you can choose freely. To pick the columns, give --inputs.")
    return kept


def _label_reason(name: str, cells: list[str], first: bool) -> str:
    """Why a column only labels the rows, or ""."""
    present = [cell for cell in cells if cell]
    if not name:
        return "without a name"
    if 2 * len(present) < len(cells):
        return "mostly empty"
    counts_up = first and cells[0] in ("0", "1") and cells == [str(int(cells[0]) + i) for i in range(len(cells))]
    if counts_up or (_INDEX_NAME.fullmatch(name) and len(set(present)) > 0.9 * len(present)):
        return "as row labels"
    if _DATE_NAME.fullmatch(name) or all(_DATE.match(cell) and not is_number(cell) for cell in present[:20]):
        return "as dates or times"
    return ""


def _value_reason(column: Column, earlier: list[Column]) -> str:
    """Why a column is no setting, or ""."""
    present = column.values[~np.isnan(column.values)]
    if 2 * len(present) < len(column.values):
        return "mostly empty"
    if present.min() == present.max():
        return "constant"
    if len(column.categories) > min(MAX_CATEGORIES, len(present) / 2):
        return "as text with too many different values"
    if earlier and not column.categories and _follows(column, earlier):
        return "as results (they follow from the inputs, so they cannot be set freely)"
    return ""


def _follows(column: Column, earlier: list[Column]) -> bool:
    data = matrix([*earlier, column])
    data = data[(np.abs(data) <= MAX_MAGNITUDE).all(axis=1)]
    data = data[np.random.default_rng(0).permutation(len(data))[:_TEST_ROWS]]
    if len(np.unique(data[:, :-1], axis=0)) < 20:
        return False
    from sklearn.ensemble import ExtraTreesRegressor
    from sklearn.linear_model import Ridge

    test = held_out(data[:, :-1], 0)
    spread = data.std(axis=0)
    data = (data - data.mean(axis=0)) / np.where(spread > 0, spread, 1)
    x, y = data[:, :-1], data[:, -1]
    estimators = (Ridge(), ExtraTreesRegressor(20, min_samples_leaf=2, random_state=0))
    return bool(np.ptp(y[test])) and any(
        estimator.fit(x[~test], y[~test]).score(x[test], y[test]) > _FOLLOWS for estimator in estimators
    )


def _names(columns: Sequence[Column]) -> str:
    return _listed([repr(column.name) for column in columns])


def _listed(names: list[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
