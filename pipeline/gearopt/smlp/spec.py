"""Reads an SMLP spec of version 1.1 or 1.2. Numbers keep their decimal digits."""

import json
import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from gearopt.errors import InputError, nearest
from gearopt.text import LOOKALIKES, read_text, to_fraction

# For each version, the keys that hold a variable's role, its type and its range.
_KEYS = {"1.1": ("type", "range", "bounds"), "1.2": ("interface", "type", "range")}
_ROLES = {"knob": "knob", "input": "input", "output": "output", "response": "output"}
_TYPES = {"real": False, "float": False, "int": True}
_SETTING_KEYS = ("grid", "rad-abs", "rad-rel")
_SPEC_KEYS = (
    "version", "variables", "spec", "alpha", "beta", "eta", "objectives", "system",
    "assertions", "queries", "witnesses", "configurations",
)  # fmt: skip


@dataclass(frozen=True)
class SmlpVariable:
    """An end of the range is None where the spec leaves it open."""

    name: str
    role: str
    integer: bool
    low: Decimal | None
    high: Decimal | None
    grid: tuple[Decimal, ...]
    radius: Decimal | None
    relative_radius: Decimal | None


@dataclass(frozen=True)
class SmlpSpec:
    """`variables` are the knobs and inputs. `conditions` holds those of alpha, beta and eta that are given."""

    variables: tuple[SmlpVariable, ...]
    outputs: tuple[str, ...]
    conditions: dict[str, str]
    objectives: dict[str, str]
    system: dict[str, str]
    left_out: tuple[str, ...]
    assertions: dict[str, str]
    queries: dict[str, str]
    configurations: dict[str, dict[str, Decimal]]
    witnesses: dict[str, dict[str, Decimal]]


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = json.loads(text, parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}; "
            "JSON needs straight double quotes, and has no comments or trailing commas"
        ) from None
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: cannot read the JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object, in braces")
    return content


def read_spec(path: Path) -> SmlpSpec:
    content = read_json(path)
    try:
        return _spec(_keywords(content, "the spec"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def to_decimal(value: object, place: str) -> Decimal:
    if isinstance(value, bool) or not isinstance(value, int | Decimal | str) or "/" in str(value):
        raise InputError(f"{place}: expected a number, found {value!r}")
    to_fraction(value, place)  # refuses what is not finite, or absurdly long
    return Decimal(str(value).translate(LOOKALIKES))


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} is given twice; keep one")
        table[key] = value
    return table


def _keywords(raw: object, place: str) -> dict[str, Any]:
    if not isinstance(raw, dict):
        raise InputError(f"{place}: expected an object in braces, found {raw!r}")
    return _unique([(key.strip().lower(), value) for key, value in raw.items() if value is not None])


def _unknown(table: dict[str, Any], known: tuple[str, ...], place: str) -> list[str]:
    """Notes on extra keys. One that looks like a slip is refused: without it, a different problem would be proved."""
    extra = [key for key in table if key not in known]
    for key in extra:
        hint = nearest(key, [name for name in known if name not in table])
        if hint.startswith("did you mean") and not key.startswith("delta-"):
            raise InputError(f"{place}: unknown key {key!r}; {hint}")
    return [f"the key {key!r} of {place}" for key in extra]


def _spec(table: dict[str, Any]) -> SmlpSpec:
    version = str(table.get("version", "missing")).strip()
    if version not in _KEYS:
        raise InputError(f'the version is {version}; specs with "version": "1.1" or "1.2" can be read')
    left_out = _unknown(table, _SPEC_KEYS, "the spec")
    entries = table.get("variables", table.get("spec"))
    if not isinstance(entries, list) or ("variables" in table and "spec" in table):
        raise InputError('expected one list of variables, under "variables" or "spec"')
    declared = [_variable(raw, number, _KEYS[version], left_out) for number, raw in enumerate(entries, 1)]
    _unique([(v.name, v) for v in declared])
    outputs = tuple(v.name for v in declared if v.role == "output")
    if not outputs or len(outputs) == len(declared):
        raise InputError("the variables need at least one output, and one knob or input")
    conditions = _formulas({key: table[key] for key in ("alpha", "beta", "eta") if key in table}, "the spec")
    return SmlpSpec(
        tuple(v for v in declared if v.role != "output"),
        outputs,
        {key: text for key, text in conditions.items() if text},
        _formulas(table.get("objectives", {}), "objectives"),
        _formulas(table.get("system", {}), "system"),
        tuple(left_out),
        _formulas(table.get("assertions", {}), "assertions"),
        _formulas(table.get("queries", {}), "queries"),
        _settings(table.get("configurations", {}), outputs, "configurations"),
        _settings(table.get("witnesses", {}), outputs, "witnesses"),
    )


def _settings(raw: object, outputs: tuple[str, ...], place: str) -> dict[str, dict[str, Decimal]]:
    """A witness that is copied from SMLP's results has the outputs too, which follow from the rest."""
    if not isinstance(raw, dict) or not all(isinstance(values, dict) for values in raw.values()):
        raise InputError(f'{place}: expected names with values, such as {{"first": {{"p1": 4, "p2": 3}}}}')

    def numbers(name: str, values: dict[str, object]) -> dict[str, Decimal]:
        return {k.strip(): to_decimal(x, f"{place}: {name}") for k, x in values.items() if k not in outputs}

    return _unique([(name.strip(), numbers(name, values)) for name, values in raw.items()])


def _formulas(raw: object, place: str) -> dict[str, str]:
    if not isinstance(raw, dict):
        raise InputError(f'{place}: expected names with formulas, such as {{"gain": "y1 - y2"}}')
    for name, text in raw.items():
        if not isinstance(text, str):
            raise InputError(f"{place}: {name!r} needs a formula in quotes, found {text!r}")
    return _unique([(name.strip(), _with_words(text)) for name, text in raw.items()])


def _with_words(text: str) -> str:
    """`& | ~` as `and or not`. Among themselves they bind in the same order, but not when the two sets are mixed."""
    if not re.search(r"\b(and|or|not)\b", text):
        text = text.translate({ord("&"): " and ", ord("|"): " or ", ord("~"): " not "})
    return " ".join(text.split())


def _word(table: dict[str, Any], key: str, choices: dict[str, Any], place: str) -> Any:
    if key not in table:
        raise InputError(f"{place}: {key!r} is missing; give one of {', '.join(choices)}")
    word = str(table[key]).strip().lower()
    if word not in choices:
        raise InputError(f"{place}: the {key} {word!r} cannot be carried over; {nearest(word, choices)}")
    return choices[word]


def _variable(raw: object, number: int, keys: tuple[str, str, str], left_out: list[str]) -> SmlpVariable:
    table = _keywords(raw, f"variable {number}")
    if not isinstance(table.get("label"), str):
        raise InputError(f'variable {number}: give it a name, as in "label": "x"')
    name = table["label"].strip()
    place = f"variable {name!r}"
    role, integer = _word(table, keys[0], _ROLES, place), _word(table, keys[1], _TYPES, place)
    left_out += _unknown(table, ("label", *keys, *_SETTING_KEYS), place)
    for key in _SETTING_KEYS:
        if key in table and role != "knob":
            raise InputError(f"{place}: only a knob can have {key!r}; remove it, or make the variable a knob")
    if "rad-abs" in table and "rad-rel" in table:
        raise InputError(f"{place}: has both rad-abs and rad-rel; keep one")
    if role == "output" and keys[2] in table:
        left_out.append(f"the {keys[2]} of the output {name!r} (to demand it, add it to `require`)")
    if role == "output" and integer:
        left_out.append(f"the type int of the output {name!r} (outputs are real numbers)")
    ends, grid = table.get(keys[2], [None, None]), table.get("grid", [])
    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError(f"{place}: {keys[2]!r} must be [low, high]")
    if not isinstance(grid, list) or ("grid" in table and not grid):
        raise InputError(f"{place}: 'grid' must be a list of one or more numbers")
    low, high, radius, relative = (
        None if value is None else to_decimal(value, place)
        for value in (*ends, table.get("rad-abs"), table.get("rad-rel"))
    )
    if low is not None and high is not None and low > high:
        raise InputError(f"{place}: {keys[2]!r} is [{low}, {high}]; put the low end first")
    values = tuple(to_decimal(value, f"{place}, grid") for value in grid)
    return SmlpVariable(name, role, integer, low, high, values, radius, relative)
