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
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """A UTF-8, UTF-16 or UTF-32 file, with Unix line ends. A legacy code page is ambiguous, so it is refused."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES // 10**6} MB; is it the right file?")
    unmarked = "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not Unicode text; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def to_fraction(value: object, place: str) -> Fraction:
    """A number as written: a float means its shortest decimal, and text may be a decimal or `p/q`."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, str) and value.count("/") == 1:
        top, bottom = (to_fraction(part, place) for part in value.split("/"))
        if not bottom:
            raise InputError(f"{place}: {value!r} divides by zero")
        return top / bottom
    try:
        number = Decimal(str(value))
    except (InvalidOperation, ValueError):
        raise InputError(f"{place}: expected a number, found {value!r}") from None
    if not number.is_finite():
        raise InputError(f"{place}: expected a finite number, found {value}")
    if not number:
        return Fraction(0)
    if abs(number.adjusted()) > MAX_EXPONENT or len(number.as_tuple().digits) > MAX_DIGITS:
        raise InputError(f"{place}: numbers must lie between 1e-{MAX_EXPONENT} and 1e{MAX_EXPONENT} in size; rescale")
    return Fraction(number)


def exact_text(value: Fraction) -> str:
    """A decimal where a short one is exact, else `p/q`."""
    if value.denominator == 1:
        return str(value.numerator)
    short = repr(float(value))
    return short if Fraction(short) == value else str(value)


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """A cell that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> str:
        text = "" if value is None else str(value)
        number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text)
        return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) and not number else text

    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([cell(value) for value in row] for row in rows)
