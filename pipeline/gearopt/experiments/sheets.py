"""The table of experiments that a person fills in: reads it, writes a new one, and adds rows to one."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gearopt.errors import InputError
from gearopt.experiments.choosing.belief import Rows
from gearopt.experiments.choosing.space import Space
from gearopt.experiments.record import own_column
from gearopt.models.graph import Floats
from gearopt.problem.problem import Problem
from gearopt.problem.variable import Variable
from gearopt.tables.cells import BLANKS, MISSING, decimal_marks, number
from gearopt.tables.table import MAX_MAGNITUDE, Table, dropped
from gearopt.text import count, csv_cell, write_csv

_FAILED = re.compile(r"fail|error|crash", re.IGNORECASE)
_WAITING = MISSING - {"inf", "-inf"} | {"pending", "planned", "running", "tbd", "todo"}


def rows_of(table: Table, space: Space) -> Rows:
    """A word in place of a result marks a failed row, and so does a status such as "failed"."""
    problem = space.problem
    results = [table.find(name) for name in problem.outputs]
    marks = [i for i, name in enumerate(table.names) if name.casefold() == own_column("status", problem)]
    kept, failed = [], []
    for line, cells in table.rows:
        if not any(cells[i].startswith("void:") for i in marks):
            words = [i for i in results if _is_word(cells[i])]
            said = any(cells[i].casefold() not in _WAITING for i in words)
            failed.append(said or any(_FAILED.match(cells[i]) for i in marks))
            kept.append((line, ["" if i in words else cell for i, cell in enumerate(cells)]))
    table = replace(table, rows=kept)
    points = np.column_stack([_coordinates(table, v) for v in problem.variables])
    values = np.column_stack([_numbers(table, name) for name in problem.outputs])
    whole = np.isfinite(points).all(axis=1)
    if not whole.all():
        table.notes.append(dropped([kept[k][0] for k in np.flatnonzero(~whole)], "without all settings"))
    outside = (points < space.floor) | (points > space.ceiling)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        table.notes.append(
            f"Used {count(int(outside.any(axis=1).sum()), 'row')} outside the ranges too, such as "
            f"{problem.variables[column].name} = {points[row, column]:g} on line {kept[row][0]}."
        )
    return Rows(points[whole], values[whole], np.array(failed, bool)[whole])


def _is_word(cell: str) -> bool:
    return bool(_FAILED.match(cell)) or not any(map(str.isdigit, cell))


def _numbers(table: Table, name: str) -> Floats:
    column = table.column(table.find(name), numbers=True)
    for (line, _), cell, value in zip(table.rows, table.cells(table.find(name)), column.values, strict=True):
        if abs(value) > MAX_MAGNITUDE or (cell in column.categories and number(cell, ".") is None):
            raise InputError(f"{table.path}, line {line}: {cell[:40]!r} in column {name!r} is no usable number")
    return column.values


def _coordinates(table: Table, v: Variable) -> Floats:
    if not (v.choices or v.levels):
        return _numbers(table, v.name)
    places = [f"{table.path}, line {line}" for line, _ in table.rows]
    if v.levels:
        pairs = zip(_numbers(table, v.name).tolist(), places, strict=True)
        return np.array([x if np.isnan(x) else v.read(x, f"{place}, {v.name}") for x, place in pairs], np.float64)
    try:
        return np.array([_choice(v, *pair) for pair in zip(table.cells(table.find(v.name)), places, strict=True)])
    except InputError as error:
        raise InputError("\n".join([str(error), *(note for note in table.notes if "--encoding" in note)])) from None


def _choice(v: Variable, cell: str, place: str) -> float:
    """A spreadsheet respells a label that looks like a number, as 1.5 for 1.50."""
    try:
        return float(v.numbered(cell, place))
    except InputError:
        value = number(cell, ".")
        alike = [k for k, label in enumerate(v.choices) if value is not None and number(label, ".") == value]
        if len(alike) == 1 or cell.casefold() in BLANKS:
            return alike[0] if alike else np.nan
        raise


def check_new(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: the name of the table must end in .csv or .xlsx")
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and may hold results; name another file")


def write_table(path: Path, names: Sequence[str], rows: Sequence[Mapping[str, object]]) -> None:
    cells: list[list[object]] = [list(names), *([row.get(name) for name in names] for row in rows)]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        (_write_workbook if path.suffix.lower() == ".xlsx" else write_csv)(path, cells)
    except OSError as error:
        raise InputError(f"{path}: cannot write the table: {error.strerror}") from None


def _write_workbook(path: Path, rows: Sequence[Sequence[object]]) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    page = book.active
    page.title, page.freeze_panes = "experiments", "A2"
    for row in rows:
        page.append(row)
    for column in page.columns:
        page.column_dimensions[column[0].column_letter].width = 3 + max(len(str(cell.value)) for cell in column)
        for cell in column:
            if isinstance(cell.value, str):  # or one that starts with = would be a formula
                cell.data_type, cell.number_format = "s", "@"
    book.save(path)


def append_rows(table: Table, problem: Problem, rows: Sequence[Mapping[str, object]]) -> None:
    """In the table's own columns, separator, decimal mark and line ends. No byte that is there changes."""
    path = Path(table.path)
    try:
        text = path.read_bytes().decode()
    except (UnicodeDecodeError, OSError):
        text = "\0"
    if "\0" in text or table.separator in ("", " "):
        raise InputError(f"{path}: --append adds only to a CSV or TSV file in UTF-8; use --out, and copy the rows")
    numeric = [*(v.name for v in problem.variables if not v.choices), *problem.outputs]
    proofs, _ = decimal_marks(cell for name in numeric for cell in table.cells(table.find(name)))
    mark = table.decimal or ("," if list(proofs) == [","] else ".")
    ending, lines = "\r\n" if "\r\n" in text else "\r" if "\r" in text else "\n", io.StringIO()
    writer = csv.writer(lines, delimiter=table.separator, lineterminator=ending)
    for row in rows:
        cells = {table.find(name): value for name, value in row.items()}
        writer.writerow(_spelt(cells.get(i), mark) for i in range(len(table.names)))
    with path.open("ab") as file:
        file.write((ending * (not text.endswith(("\n", "\r"))) + lines.getvalue()).encode())


def _spelt(value: object, mark: str) -> str:
    """Three decimals get a fourth, since 1.234 may be read as a thousand and more."""
    if not isinstance(value, float):
        return csv_cell(value)
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)).replace(".", mark)
