"""Finds the header of a table and reads its columns as numbers or categories."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gearopt.errors import InputError, nearest
from gearopt.models.graph import Floats
from gearopt.problem.language.source import label_key
from gearopt.tables.cells import BLANKS, MISSING, decimal_marks, is_number, number, without_unit
from gearopt.tables.file import Frame, Row, Sheet, frame_sheet, read_sheets
from gearopt.tables.options import TableOptions
from gearopt.text import count

MAX_CATEGORIES = 50
MAX_MAGNITUDE = 1e100  # squares of larger numbers overflow in training
_MIXED_LABELS = 20  # at most so many different cells, if numbers among them are to be read as labels
_HEADER_ROWS = 500
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|(sum|summe|gesamt|mean|average|avg|median|std|stdev):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` is NaN where a cell is missing. A column of text holds positions in `categories`."""

    name: str
    values: Floats
    categories: tuple[str, ...] = ()
    unit: str = ""
    notes: tuple[str, ...] = ()


def matrix(columns: Sequence[Column]) -> Floats:
    return np.column_stack([column.values for column in columns])


@dataclass(frozen=True, eq=False)
class Table:
    """Text cells under a header. A column is parsed only when asked for, so that unused ones may hold anything."""

    path: Path
    names: list[str]
    rows: list[Row]
    separator: str
    decimal: str | None
    notes: list[str]
    categorical: frozenset[int] = frozenset()

    def find(self, name: str) -> int:
        """The position of a column. Letter case and spacing count only where they tell two columns apart."""
        found = [i for i, known in enumerate(self.names) if known == name]
        found = found or [i for i, known in enumerate(self.names) if _key(known) == _key(name)]
        if len(found) > 1:
            raise InputError(f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both {name!r}; rename one")
        if not found:
            guess = "".join(f"\n{note}" for note in self.notes if "--encoding" in note)
            raise InputError(f"{self.path}: no column {name!r}; {nearest(name, filter(None, self.names))}{guess}")
        return found[0]

    def spelling(self, name: str) -> str:
        return self.names[self.find(name)]

    def cells(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self.rows]

    def column(self, index: int, numbers: bool = False) -> Column:
        """With `numbers`, a few words among numbers never make it a category."""
        name = self.names[index]
        cells, unit = without_unit(self.cells(index))
        present = [cell for cell in cells if cell.casefold() not in MISSING]
        sample = present[:: len(present) // 1000 + 1]
        if index in self.categorical or 2 * sum(map(is_number, sample)) < len(sample):
            return _categories(name, self.cells(index))
        if not numbers and _are_labels(Counter(present)):
            return _categories(name, cells, f"Read {name!r} as a category, since it mixes numbers and words.")
        decimal = self.decimal or self._decimal(name, cells)
        values = np.array([number(cell, decimal) for cell in cells], float)
        for i in np.flatnonzero(np.isnan(values)):
            # A word stands for a failed measurement. Dropping a number that is spelled oddly would bias the data.
            if cells[i].casefold() not in MISSING and any(map(str.isdigit, cells[i])):
                raise InputError(
                    f"{self.path}, line {self.rows[i][0]}: {cells[i][:40]!r} in column {name!r} is not a number "
                    f"with the decimal mark {decimal!r}; correct or empty the cell"
                    + ("" if numbers else ", or give --categorical")
                )
        return Column(name, values, (), unit, (f"Read {name!r} as numbers in the unit {unit!r}.",) if unit else ())

    def _decimal(self, name: str, cells: list[str]) -> str:
        proofs, doubtful = decimal_marks(cells)
        if len(proofs) == 2:
            lines = [self.rows[cells.index(cell)][0] for cell in proofs.values()]
            first, second = (f"{cell!r} on line {line}" for cell, line in zip(proofs.values(), lines, strict=True))
            raise InputError(f"{self.path}: column {name!r} has {first} and {second}; use one decimal mark")
        if not proofs and doubtful:
            proofs, _ = decimal_marks(cell for _, row in self.rows[:1000] for cell in row)
            # Semicolons are the sign of a country where 1.234 may be a thousand and more.
            if not proofs and "." in doubtful and self.separator != ";":
                return "."
            if len(proofs) != 1:
                raise InputError(
                    f"{self.path}, line {self.rows[cells.index(doubtful)][0]}: the mark in {doubtful!r} (column "
                    f"{name!r}) may set off decimals or thousands; give --decimal point or --decimal comma"
                )
        return next(iter(proofs), ".")


def read_table(
    source: str | os.PathLike[str] | Frame, names: Sequence[str], options: TableOptions, pending: bool = False
) -> Table:
    """The table whose header holds `names`. They tell the header from title rows, and its sheet from others.

    With `pending`, rows without any number are kept: planned experiments may have nothing but labels.
    """
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        sheets = read_sheets(path, names, options, notes)
    else:
        path = Path("the DataFrame")
        sheets = [frame_sheet(path, source)]
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise InputError(f"{path}: the table is empty; it needs a row of column names and rows of values")
    headers = [_header(sheet, names) for sheet in sheets]
    most = max(matches for matches, _ in headers)
    best = [(sheet, at) for sheet, (matches, at) in zip(sheets, headers, strict=True) if matches == most]
    if most and len(best) > 1:
        titles = ", ".join(repr(sheet.name) for sheet, _ in best)
        raise InputError(f"{path}: the sheets {titles} all have these columns; pick one with --sheet")
    sheet, at = best[0]
    line, header = sheet.rows[at]
    if not most and all(is_number(cell) for cell in header if cell):
        raise InputError(f"{path}, line {line}: numbers where the column names should be; add a row of names")
    if len(sheets) > 1:
        notes.append(f"Read the sheet {sheet.name!r}.")
    if at:
        notes.append(f"The column names are on line {line}; skipped {count(at, 'row')} above it.")
    if not sheet.separator:  # a workbook stores no empty cells at the end of a row
        header = header + [""] * (max(len(cells) for _, cells in sheet.rows) - len(header))
    rows = _body(path, sheet, at, header, notes, pending)
    # A backtick could not be written in an expression.
    table = Table(path, [name.replace("`", "'") for name in header], rows, sheet.separator, options.mark, notes)
    for name in names:
        table.find(name)
    if not rows:
        raise InputError(f"{path}: no rows of numbers below the column names on line {line}")
    return table


def dropped(lines: Sequence[int], reason: str) -> str:
    shown = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
    return f"Dropped {count(len(lines), 'row')} {reason} (line{'s' if len(lines) > 1 else ''} {shown})."


def _are_labels(counts: Counter[str]) -> bool:
    """Grades such as 304, 316 and 316L: few different cells, and those that are no number recur, as no slip would."""
    if len(counts) > _MIXED_LABELS:
        return False
    words = [cell for cell in counts if not is_number(cell)]
    return bool(words) and all(counts[word] > 1 and word[0] not in "<>\u2264\u2265~" for word in words)


def _categories(name: str, cells: list[str], *notes: str) -> Column:
    """Spellings that differ only in case or blanks are one label, written as most rows write it."""
    cells = [re.sub(r"(?<=\d)(\.0|(\.\d+))e0$", r"\2", cell) for cell in cells]  # a number from a workbook
    spellings: dict[str, list[str]] = {}
    for cell, _ in Counter(cells).most_common():
        if cell.casefold() not in BLANKS:
            spellings.setdefault(label_key(cell), []).append(cell)
    groups = sorted(spellings.values())
    codes = {cell: code for code, group in enumerate(groups) for cell in group}
    if merged := [f"{' and '.join(map(repr, group[1:]))} as {group[0]!r}" for group in groups if len(group) > 1]:
        notes += (f"In {name!r}, read {', '.join(merged)}: these labels differ only in case or blanks.",)
    values = np.array([codes.get(cell, np.nan) for cell in cells], float)
    return Column(name, values, tuple(group[0] for group in groups), notes=notes)


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("`", "'").casefold().split())


def _header(sheet: Sheet, names: Sequence[str]) -> tuple[int, int]:
    """How many of the names the best row holds, and its position. Among equals the row with most words wins."""
    wanted = set(map(_key, names))
    top = [cells for _, cells in sheet.rows[:_HEADER_ROWS]]
    for cells in top:
        if cells[0].startswith("# ") and wanted & {_key(cell) for cell in (cells[0][2:], *cells[1:])}:
            cells[0] = cells[0][2:]  # numpy.savetxt writes the header as a comment
        elif cells[0] == "#" and sheet.separator == " ":
            del cells[0]
    ranks = [
        (len(wanted.intersection(map(_key, cells))), sum(bool(cell) and not is_number(cell) for cell in cells))
        for cells in top
    ]
    return max(ranks)[0], ranks.index(max(ranks))


def _body(path: Path, sheet: Sheet, at: int, header: list[str], notes: list[str], pending: bool) -> list[Row]:
    width = len(header)
    rows: list[Row] = []
    skipped: dict[str, list[int]] = {}
    below = sheet.rows[at + 1 :]
    for position, (line, cells) in enumerate(below):
        comment = cells[0].startswith("#") and len(cells) != width
        if comment or cells == header or not (pending or any(map(is_number, cells)) or _has_unit(cells, width)):
            skipped.setdefault("without numbers", []).append(line)
        elif position >= len(below) - 5 and _is_summary(cells, below):
            skipped.setdefault("of totals or means", []).append(line)
        elif any(cells[width:]) or (sheet.separator == " " and len(cells) < width):
            raise InputError(
                f"{path}, line {line}: {count(len(cells), 'cell')} under {count(width, 'column name')}; "
                "give each column a name, and put quotes round cells that hold the separator"
            )
        elif sheet.separator and len(cells) < width and header[len(cells)] and position == len(below) - 1:
            skipped.setdefault("that is cut short", []).append(line)  # its last number may have lost digits
        else:
            rows.append((line, (cells + [""] * width)[:width]))
    notes += [dropped(lines, reason) for reason, lines in skipped.items()]
    return rows


def _has_unit(cells: list[str], width: int) -> bool:
    return len(cells) >= width and sum(bool(without_unit([cell])[1]) for cell in cells) > 1


def _is_summary(cells: list[str], rows: list[Row]) -> bool:
    """A label such as "Total" that is not also a category of its column."""
    labels = [i for i, cell in enumerate(cells) if _SUMMARY.fullmatch(cell)]
    return any(Counter(row[i] for _, row in rows if i < len(row))[cells[i]] == 1 for i in labels)
