"""Turns a table file, however it was saved, into rows of text cells."""

import bz2
import csv
import gzip
import io
import lzma
import math
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

from gearopt.errors import InputError, nearest
from gearopt.tables.encodings import guess_encoding
from gearopt.tables.options import TableOptions
from gearopt.text import marked_encoding

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ": lzma}
_ZIP = b"PK\x03\x04"
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\0\x1a\ufeff\u200b\u200e\u200f\u2060]")

Row = tuple[int, list[str]]  # the line number and the cells


class Frame(Protocol):
    """A DataFrame of pandas or polars, neither of which is imported."""

    @property
    def columns(self) -> Any: ...


@dataclass(frozen=True)
class Sheet:
    """Rows that are not empty. `separator` is "" in a workbook and " " for any run of blanks."""

    name: str
    rows: list[Row]
    separator: str


def clean(cell: str) -> str:
    """The cell without padding, line breaks and invisible characters."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    if cell.startswith(("'=", "'+", "'-", "'@")):  # the guard against being run as a spreadsheet's formula
        cell = cell[1:]
    return " ".join(cell.split())


def frame_sheet(path: Path, frame: Any) -> Sheet:
    """Lines are counted as in the frame's CSV form: the names are line 1."""
    if hasattr(frame, "itertuples"):
        rows = frame.itertuples(index=False, name=None)
    elif hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    else:
        raise InputError(f"the table is a {type(frame).__name__}; give a path, or a DataFrame of pandas or polars")
    _refuse_many(path, math.prod(frame.shape))
    cells = ([_cell_text(value) for value in row] for row in rows)
    return Sheet("", _kept(path, enumerate(chain([list(map(str, frame.columns))], cells), 1)), "")


def read_sheets(path: Path, names: Sequence[str], options: TableOptions, notes: list[str]) -> list[Sheet]:
    """The sheets of a workbook, or the one of a text file. Guesses are added to `notes`."""
    try:
        with path.open("rb") as file:
            data = _unpack(path, _limited(path, file))
    except (OSError, EOFError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or f"the archive is damaged or locked ({error})"
        raise InputError(f"{path}: {cause}; name a readable CSV, TSV or xlsx file") from None
    if data.startswith(_ZIP):
        return _workbook(path, data, options.sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or password-protected Excel file; save it as plain xlsx or as CSV")
    if options.sheet is not None:
        raise InputError(f"{path}: a text table has no sheets; leave out --sheet")
    return [_split(path, _decode(path, data, names, options.encoding, notes))]


def _limited(path: Path, file: Any) -> bytes:
    data: bytes = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: the table is larger than {MAX_BYTES // 10**6} MB; use a sample of its rows")
    return data


def _unpack(path: Path, data: bytes) -> bytes:
    for start, module in _STREAMS.items():
        if re.match(start, data):
            with module.open(io.BytesIO(data)) as file:
                data = _limited(path, file)
            break
    if not data.startswith(_ZIP):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX/")]
        if "[Content_Types].xml" in archive.namelist():
            if sum(member.file_size for member in members) > 5 * MAX_BYTES:
                raise InputError(f"{path}: the workbook is too large; save a sample of its rows as CSV")
            return data
        if len(members) != 1:
            raise InputError(f"{path}: the archive holds {len(members)} files; give one CSV, TSV or xlsx file")
        with archive.open(members[0]) as file:
            return _limited(path, file)


def _decode(path: Path, data: bytes, names: Sequence[str], encoding: str | None, notes: list[str]) -> str:
    encoding = marked_encoding(data) or encoding
    if encoding is None:
        encoding = guess_encoding(data, names)
        if not encoding.startswith("utf-"):
            notes.append(f"The file is not UTF-8 and was read as {encoding}. If names look wrong, give --encoding.")
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}; try cp1252, cp1251, shift_jis or gbk") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: not {encoding} text; give --encoding, or save as UTF-8") from None
    if re.search(r"[\x01-\x08\x0e-\x19]", text):
        raise InputError(f"{path}: not a text table; save it as CSV, TSV or xlsx")
    return text.replace("\0", "").lstrip("\ufeff")


def _split(path: Path, text: str) -> Sheet:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    separator = declared[1] if declared else _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    if text.count(separator) + text.count("\n") > MAX_CELLS:  # counting is quick, and keeping the cells is not
        with suppress(csv.Error):
            _refuse_many(path, sum(map(len, split(line[0] for line in re.finditer(r".+", text)))))
    reader = split(io.StringIO(text))

    def rows() -> Iterable[Row]:
        line = 1
        try:
            for cells in reader:
                # A stray quote swallows the rows after it, which would be lost without a word.
                if any(cell.count("\n") > 1 and cell.count(separator) > cell.count("\n") / 2 + 1 for cell in cells):
                    raise csv.Error("a quoted cell runs over several rows")
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{path}, line {line}: {error}; look for a quote that is not closed") from None

    return Sheet("", _kept(path, rows()), separator)


def _separator(text: str) -> str:
    """The first mark that most rows hold. Commas come last, since they are also decimal marks."""
    bare = re.sub(r'"[^"]*"', "q", text[:500_000])
    lines = [line.strip(" \t") for line in bare.split("\n") if line.strip() and not line.startswith("#")][-200:]
    lines = [re.sub(r"\t*([,;])\t*", r"\1", line) for line in lines]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    most = max(counts.values())
    if most <= len(lines) / 4:
        return " "
    return next(mark for mark, count in counts.items() if count > most / 2)


def _refuse_many(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path}: the table has more than {MAX_CELLS} cells; use a sample of its rows")


def _kept(path: Path, rows: Iterable[Row]) -> list[Row]:
    kept, count = [], 0
    for line, raw in rows:
        count += len(raw) or 1
        _refuse_many(path, count)
        cells = [clean(cell) for cell in raw]
        if any(cells):
            kept.append((line, cells))
    return kept


def _workbook(path: Path, data: bytes, wanted: str | None) -> list[Sheet]:
    import openpyxl

    sheets = []
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which carry no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if wanted is not None and wanted not in titles:
                raise InputError(f"{path}: no sheet {wanted!r}; {nearest(wanted, titles)}")
            for page in book.worksheets:
                if wanted in (None, page.title):
                    page.reset_dimensions()  # some programs declare a wrong size
                    cells = ([_cell_text(value) for value in row] for row in page.iter_rows(values_only=True))
                    sheets.append(Sheet(page.title, _kept(path, enumerate(cells, 1)), ""))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{path}: cannot read the workbook ({error}); save it again as xlsx or CSV") from None
    return sheets


def _cell_text(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):
        text = repr(float(value))
        return text if "e" in text else text + "e0"  # with an exponent, its point cannot pass for a group mark
    return "" if value is None else str(value)
