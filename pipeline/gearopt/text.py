"""Text in and out: files as people save them, and numbers as they wrote them."""

import codecs
import csv
import re
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path

from gearopt.errors import InputError

MAX_TEXT_BYTES = 5_000_000
MAX_EXPONENT = 100
MAX_DIGITS = 1000
_MAX_PART = 4000  # digits on either side of `p/q`: enough for the exact form of any number within the limits
# What word processors and web pages put in place of a sign, or between letters.
LOOKALIKES = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
        "\N{NOT EQUAL TO}": "!=",
        "\N{ZERO WIDTH SPACE}": " ",
        "\N{ZERO WIDTH NO-BREAK SPACE}": " ",
    }
)
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares. Decoding as UTF-8 leaves the mark in the text."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def read_text(path: Path) -> str:
    """A UTF-8, UTF-16 or UTF-32 file, with Unix line ends. A legacy code page is ambiguous, so it is refused."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES // 10**6} MB; is it the right file?")
    unmarked = "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8"
    encoding = marked_encoding(raw) or unmarked
    text = raw.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file; is it the right one?")
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        line = text.count("\n", 0, text.index("\N{REPLACEMENT CHARACTER}")) + 1
        raise InputError(f"{path}, line {line}: not Unicode text; save the file as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def shortened(text: str) -> str:
    """For a message."""
    return text if len(text) <= 60 else text[:57] + "..."


def error_line(error: Exception) -> str:
    """A library's error, for a message."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:160]


def to_fraction(value: object, place: str) -> Fraction:
    """A number as written: a float means its shortest decimal, and text may be a decimal or `p/q`."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, str) and value.count("/") == 1:
        top, bottom = (_decimal(part, place, _MAX_PART) for part in value.split("/"))
        if not bottom:
            raise InputError(f"{place}: {shortened(value)!r} divides by zero")
        number = top / bottom
    else:
        number = _decimal(value, place, MAX_DIGITS)
    if number and not Fraction(1, 10**MAX_EXPONENT) <= abs(number) <= 10**MAX_EXPONENT:
        raise _out_of_range(place)
    return number


def _decimal(value: object, place: str, digits: int) -> Fraction:
    if isinstance(value, int) and abs(value) > 10**MAX_EXPONENT:  # str refuses an int of many digits
        raise _out_of_range(place)
    try:
        number = Decimal(str(value).translate(LOOKALIKES))
    except (InvalidOperation, ValueError):
        found = "a list" if isinstance(value, list) else "a table" if isinstance(value, dict) else repr(value)
        mend = "; the decimal mark is a point" if re.search(r"\d,\d", found) else ""
        raise InputError(f"{place}: expected a number, found {shortened(found)}{mend}") from None
    if not number.is_finite():
        raise InputError(f"{place}: expected a finite number, found {value}")
    if not number:
        return Fraction(0)
    if abs(number.adjusted()) > digits:
        raise _out_of_range(place)
    if len(number.as_tuple().digits) > digits:
        raise InputError(f"{place}: a number has more digits than the limit of {digits}")
    return Fraction(number)


def _out_of_range(place: str) -> InputError:
    return InputError(f"{place}: numbers must lie between 1e-{MAX_EXPONENT} and 1e{MAX_EXPONENT} in size; rescale")


def exact_text(value: Fraction) -> str:
    """A decimal where a short one is exact, else `p/q`."""
    if value.denominator == 1:
        return str(value.numerator)
    short = repr(float(value))
    return short if Fraction(short) == value else str(value)


def csv_cell(value: object) -> str:
    """A cell that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = "" if value is None else str(value)
    number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text)
    return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) and not number else text


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(csv_cell, row) for row in rows)


def count(n: int, noun: str) -> str:
    return f"{n} {noun}{'' if n == 1 else 's'}"


def listed(items: list[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
