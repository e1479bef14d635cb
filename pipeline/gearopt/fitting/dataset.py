"""Picks the inputs and targets from a table, and keeps the rows that have them all."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from gearopt.errors import InputError
from gearopt.fitting.roles import Roles, find_roles, names_of
from gearopt.learning.validation import Mask
from gearopt.models.builder import Builder
from gearopt.models.graph import Categories
from gearopt.tables.table import MAX_CATEGORIES, MAX_MAGNITUDE, Column, Table, dropped, matrix
from gearopt.text import count, listed

MIN_ROWS = 5
_STRAY = 8  # a gap of so many times the range of all other values


@dataclass(frozen=True, eq=False)
class Dataset:
    """Columns of equal length without missing values. `doubts` are those of the notes to repeat with an answer."""

    inputs: list[Column]
    targets: list[Column]
    notes: list[str]
    lines: list[int]
    doubts: list[str] = field(default_factory=list)

    def renamed(self, inputs: Sequence[str], targets: Sequence[str]) -> "Dataset":
        ins, outs = (
            [replace(column, name=name) for column, name in zip(columns, names, strict=True)]
            for columns, names in ((self.inputs, inputs), (self.targets, targets))
        )
        return replace(self, inputs=ins, targets=outs)

    def builder(self) -> Builder:
        """For a model of these inputs. It knows the labels, so a problem may drop or reorder them."""
        builder = Builder(len(self.inputs))
        for k, labels in enumerate(column.categories for column in self.inputs):
            if labels:
                builder.categories[k] = Categories(labels, tuple(map(Fraction, range(len(labels)))), False)
        return builder


def select(
    table: Table,
    targets: Sequence[str],
    inputs: Sequence[str] | None,
    settings: Sequence[str] = (),
    mentioned: Sequence[str] = (),
    keep_outliers: bool = True,
) -> Dataset:
    """Without `inputs`, every column that looks like a setting is one. The notes name the others.

    `settings` are inputs in any case. A `mentioned` column that is no input becomes a further target.
    """
    named = [table.find(name) for name in (*targets, *(inputs or ()))]
    for index in named:
        if named.count(index) > 1:
            raise InputError(f"{table.path}: column {table.names[index]!r} is named twice among targets and inputs")
    places, known = named[: len(targets)], [table.find(name) for name in settings]
    for index in set(places) & set(known):
        raise InputError(f"{table.path}: {table.names[index]!r} is a target, but an option names it as an input")
    outs = [table.column(index, numbers=True) for index in places]
    needed = [index for index in map(table.find, mentioned) if index not in (*named, *known)]
    if inputs:
        roles = Roles([table.column(i) for i in dict.fromkeys([*named[len(targets) :], *known])])
        roles.results = [table.column(index, numbers=True) for index in needed]
    else:
        roles = find_roles(table, outs, known, needed)
        roles.notes.append(
            "Every input is taken as a setting that you can choose freely. To pick the columns, give --inputs."
        )
    if roles.results:
        roles.notes.append(f"Predicted too, since a requirement reads them: {names_of(roles.results)}.")
    ins, outs, notes = roles.settings, outs + roles.results, [*table.notes, *roles.notes]
    for column in outs:
        if column.categories:
            raise InputError(
                f"{table.path}: column {column.name!r} holds text such as {column.categories[0][:40]!r}; "
                "a target needs numbers"
            )
    keep = np.ones(len(table.rows), bool)
    for column in outs + ins:
        missing = keep & np.isnan(column.values)
        if missing.any():
            lines = [table.rows[i][0] for i in np.flatnonzero(missing)]
            notes.append(dropped(lines, f"with no value for {column.name!r}"))
        keep &= ~missing
        notes += column.notes
    doubts = roles.doubts
    for column in ins if keep_outliers else ins + outs:
        if len(strays := _strays(column, keep)):
            where = [f"line {table.rows[i][0]}, where {column.name} is {column.values[i]:g}" for i in strays]
            rest = np.delete(np.where(keep, column.values, np.nan), strays)
            fate = "was left out; --keep-outliers keeps it" if column in outs else "is kept, and stretches the range"
            doubts.append(
                f"check {listed(where)}: the other rows have {np.nanmin(rest):g} to {np.nanmax(rest):g}. "
                f"Such an outlier {fate}."
            )
            keep[strays] = column not in outs
    if len(np.unique(matrix(ins)[keep], axis=0)) < MIN_ROWS:
        raise InputError(
            f"{table.path}: {count(int(keep.sum()), 'complete row')} of {len(keep)}, with fewer than {MIN_ROWS} "
            f"different settings of {names_of(ins)}; add rows, or pick other columns with --inputs"
        )
    ins, outs = ([_kept(table, column, keep) for column in side] for side in (ins, outs))
    lines = [table.rows[i][0] for i in np.flatnonzero(keep)]
    return Dataset(ins, outs, [*notes, *(f"Warning: {text}" for text in doubts)], lines, doubts)


def _strays(column: Column, keep: Mask) -> NDArray[np.intp]:
    """The rows of a few values far from all others, as a slip of the decimal mark makes them."""
    order = np.flatnonzero(keep)[np.argsort(column.values[keep])]
    if len(order) >= MIN_ROWS + 5 and not column.categories:
        for few in range(1 + min(len(order) // 100, 20), 0, -1):
            for rows in (order, order[::-1]):
                stray, first, last = column.values[rows[[few - 1, few, -1]]]
                if 0 < _STRAY * abs(last - first) < abs(first - stray):
                    return np.sort(rows[:few])
    return order[:0]


def _kept(table: Table, column: Column, keep: Mask) -> Column:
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
