"""The values of a problem file, each checked for its kind. `place` says where it stands, for messages."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from gearopt.errors import InputError, nearest
from gearopt.problem.language.source import canonical, label_key
from gearopt.text import exact_text, shortened, to_fraction

MAX_NUMBERS = 100_000
MAX_CHOICES = 1000


def keyword(word: object) -> str:
    """The one spelling of a key or a choice."""
    return canonical(str(word)).strip().lower()


def keyed(raw: object, place: str, known: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(raw, Mapping):
        raise InputError(f"{place}: expected a table such as {{ {known[0]} = ... }}, found {_described(raw)}")
    table = {}
    for key, value in raw.items():
        if keyword(key) not in known:
            raise InputError(f"{place}: unknown key {shortened(str(key))!r}; {nearest(keyword(key), known)}")
        if keyword(key) in table:
            raise InputError(f"{place}: {key!r} is given twice")
        table[keyword(key)] = value
    return table


def named(raw: object, place: str) -> dict[str, Any]:
    if not isinstance(raw, Mapping):
        raise InputError(f"{place}: expected a table of names, found {_described(raw)}")
    check_names(raw, place)
    return dict(raw)


def check_names(names: Iterable[str], place: str) -> None:
    seen = set()
    for name in names:
        if not isinstance(name, str) or not name.strip() or "`" in name or _has_controls(name):
            raise InputError(f"{place}: {name!r} cannot be a name; use text without backticks or control characters")
        if canonical(name) in seen:
            raise InputError(f"{place}: the name {name!r} is used twice")
        seen.add(canonical(name))


def choice(table: Mapping[str, Any], key: str, choices: tuple[str, ...], prefix: str) -> str:
    """The first choice is the default."""
    value = keyword(text(table.get(key, choices[0]), prefix + key))
    if value not in choices:
        raise InputError(f"{prefix}{key}: unknown value {shortened(value)!r}; {nearest(value, choices)}")
    return value


def text(value: object, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{place}: expected text in quotes, found {_described(value)}")
    return value


def texts(value: object, place: str) -> tuple[str, ...]:
    return tuple(text(item, place) for item in (value if isinstance(value, list | tuple) else [value]))


def labels(value: object, place: str) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not 0 < len(value) <= MAX_CHOICES:
        raise InputError(f"{place}: expected a list of 1 to {MAX_CHOICES} labels, found {_described(value)}")
    seen: dict[str, str] = {}
    for label in value:
        if not isinstance(label, str):
            raise InputError(f"{place}: a label goes in quotes, found {_described(label)}; numbers go in a grid")
        if not label.strip() or _has_controls(label):
            raise InputError(f"{place}: {label!r} cannot be a label; use text without control characters")
        if label_key(label) in seen:
            raise InputError(f"{place}: {seen[label_key(label)]!r} and {label!r} are one label; drop one")
        seen[label_key(label)] = label
    return tuple(value)


def path(value: object, place: str) -> str:
    name = text(value, place)
    if not name.strip():
        raise InputError(f"{place}: the path is empty")
    if _has_controls(name):
        raise InputError(f"{place}: in double quotes, a backslash changed the path to {name!r}; write / instead")
    return name


def numbers(value: Any, place: str) -> list[Fraction]:
    listed = hasattr(value, "__len__") and getattr(value, "ndim", 1) == 1
    if isinstance(value, str | bytes | Mapping) or not listed or not len(value):
        raise InputError(f"{place}: expected a list of numbers, found {_described(value)}")
    if len(value) > MAX_NUMBERS:
        raise InputError(f"{place}: has more values than the limit of {MAX_NUMBERS}; give a range")
    return [to_fraction(item, place) for item in value]


def pair(value: object, place: str) -> tuple[Fraction, Fraction]:
    ends = numbers(value, place)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{place}: expected [low, high] with low <= high and a point as the decimal mark")
    return ends[0], ends[1]


def positive(value: object, place: str) -> Fraction:
    number = to_fraction(value, place)
    if number <= 0:
        raise InputError(f"{place}: must be above zero, found {value}")
    return number


def written(value: Fraction) -> int | float | str:
    """For TOML. A number that no float prints as goes as text."""
    text = exact_text(value)
    if value.denominator == 1:
        return int(value) if abs(value) < 2**63 else text
    return text if "/" in text else float(text)


def _has_controls(text: str) -> bool:
    return any(ord(character) < 32 for character in text)


def _described(value: object) -> str:
    if isinstance(value, list | tuple | Mapping):
        return ("a " if value else "an empty ") + ("table" if isinstance(value, Mapping) else "list")
    if isinstance(value, str):
        return repr(shortened(value))
    return shortened(str(Decimal(value) if type(value) is int else value))  # str refuses an int of many digits
