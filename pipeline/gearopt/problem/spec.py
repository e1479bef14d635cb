"""The keys of a problem file, checked and put in one spelling. Expressions stay text here."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, floor
from typing import Any

from gearopt.errors import InputError, nearest
from gearopt.problem.expression import canonical
from gearopt.problem.variable import Variable
from gearopt.text import exact_text, to_fraction

FORMAT = 1
MAX_VARIABLES = 2000
MAX_INTEGER = 10**12
_CONDITIONS = ("constraints", "require", "assume", "guard")
_SENSES = ("maximize", "minimize")
_KEYS = ("format", "model", "data", "inputs", "outputs", "objectives", "epsilon", "edges", "variables")
_VARIABLE_KEYS = ("range", "grid", "type", "role", "radius", "relative_radius")


@dataclass(frozen=True)
class Objective:
    """Beside other objectives, the worse end of `scale` counts as 0 and the better as 1."""

    expression: str
    minimize: bool = False
    scale: tuple[Fraction, Fraction] | None = None

    @property
    def width(self) -> Fraction:
        return self.scale[1] - self.scale[0] if self.scale else Fraction(1)

    @property
    def origin(self) -> Fraction:
        """The value of the maximised form (minus a minimised expression) that counts as 0."""
        return Fraction(0) if not self.scale else -self.scale[1] if self.minimize else self.scale[0]

    def scaled(self, value: float) -> float:
        return (value - self.origin) / self.width

    def unscaled(self, level: float) -> float:
        return level * self.width + self.origin


@dataclass(frozen=True)
class Spec:
    variables: tuple[Variable, ...]
    objective: Objective | None = None
    objectives: Mapping[str, Objective] = field(default_factory=dict)
    epsilon: Fraction | None = None
    model: str | None = None
    data: str | None = None
    inputs: tuple[str, ...] | None = None
    outputs: tuple[str, ...] | None = None
    formulas: Mapping[str, str] = field(default_factory=dict)
    constraints: tuple[str, ...] = ()
    require: tuple[str, ...] = ()
    assume: tuple[str, ...] = ()
    guard: tuple[str, ...] = ()

    @property
    def has_objective(self) -> bool:
        return bool(self.objective or self.objectives)


def parse_spec(raw: Mapping[str, Any]) -> Spec:
    keys = {str(key).lower(): value for key, value in raw.items()}
    if keys.get("format", FORMAT) != FORMAT:
        raise InputError(f"format: this release reads format {FORMAT}, not {keys['format']}; upgrade gearopt")
    table = _table(raw, "the problem", (*_KEYS, *_SENSES, *_CONDITIONS))
    extend = _choice(table, "edges", ("clip", "extend"), "") == "extend"
    entries = _named(table.get("variables", {}), "variables")
    if not 0 < len(entries) <= MAX_VARIABLES:
        raise InputError(f"[variables] needs 1 to {MAX_VARIABLES} entries, such as x = {{ range = [0, 1] }}")
    objective = _objective(table, "")
    objectives = {}
    for name, entry in _named(table.get("objectives", {}), "objectives").items():
        named = _objective(_table(entry, f"objectives.{name}", (*_SENSES, "scale")), f"objectives.{name}.")
        if named is None:
            raise InputError(f"objectives.{name}: give maximize or minimize")
        objectives[name] = named
    if objective and objectives:
        raise InputError("give either one objective or an [objectives] table, not both")
    conditions = {key: _texts(table.get(key, ()), key) for key in _CONDITIONS}
    if not (objective or objectives or conditions["require"]):
        raise InputError("nothing is asked: give maximize, minimize, [objectives] or require")
    outputs = table.get("outputs")
    formulas = _named(outputs, "outputs") if isinstance(outputs, Mapping) else {}
    return Spec(
        variables=tuple(_variable(name, entry, extend) for name, entry in entries.items()),
        objective=objective,
        objectives=objectives,
        epsilon=positive(table["epsilon"], "epsilon") if "epsilon" in table else None,
        model=_text(table["model"], "model") if "model" in table else None,
        data=_text(table["data"], "data") if "data" in table else None,
        inputs=_texts(table["inputs"], "inputs") if "inputs" in table else None,
        outputs=None if outputs is None or formulas else _texts(outputs, "outputs"),
        formulas={name: _text(text, f"outputs.{name}") for name, text in formulas.items()},
        **conditions,
    )


def spec_table(spec: Spec) -> dict[str, Any]:
    """The inverse of `parse_spec`, ready for TOML. Numbers that are not whole go as exact text."""
    table: dict[str, Any] = {"format": FORMAT, "model": spec.model, "data": spec.data, "inputs": spec.inputs}
    table |= {"outputs": dict(spec.formulas) or spec.outputs, "epsilon": spec.epsilon and _written(spec.epsilon)}
    table |= _objective_table(spec.objective) if spec.objective else {}
    table |= {key: getattr(spec, key) for key in _CONDITIONS}
    table["edges"] = "extend" if spec.variables[0].extend else "clip"
    table["objectives"] = {name: _objective_table(entry) for name, entry in spec.objectives.items()}
    table["variables"] = {v.name: _variable_table(v) for v in spec.variables}
    return {key: value for key, value in table.items() if value}


def positive(value: object, place: str) -> Fraction:
    number = to_fraction(value, place)
    if number <= 0:
        raise InputError(f"{place}: must be above zero, found {value}")
    return number


def _written(value: Fraction) -> int | float | str:
    text = exact_text(value)
    if value.denominator == 1:
        return int(value) if abs(value) < 2**63 else text
    return text if "/" in text else float(text)


def _objective_table(objective: Objective) -> dict[str, Any]:
    scale = {"scale": [_written(end) for end in objective.scale]} if objective.scale else {}
    return {_SENSES[objective.minimize]: objective.expression, **scale}


def _variable_table(v: Variable) -> dict[str, Any]:
    table = {
        "range": [_written(v.low), _written(v.high)],
        "grid": [_written(g) for g in v.grid],
        "type": v.integer and "int",
        "role": v.environment and "environment",
        "radius": _written(v.radius),
        "relative_radius": _written(v.relative_radius),
    }
    return {key: value for key, value in table.items() if value}


def _variable(name: str, raw: object, extend: bool) -> Variable:
    place = f"variables.{name}"
    table = _table(raw, place, _VARIABLE_KEYS)
    integer = _choice(table, "type", ("real", "float", "int", "integer"), f"{place}.").startswith("int")
    environment = _choice(table, "role", ("design", "environment"), f"{place}.") == "environment"
    if environment and table.keys() & {"grid", "radius", "relative_radius"}:
        raise InputError(f"{place}: an environment variable takes its whole range; drop its grid and radius")
    grid = sorted(set(_numbers(table["grid"], f"{place}.grid"))) if "grid" in table else []
    if "range" not in table and not grid:
        raise InputError(f"{place}: give a range, such as range = [0, 1], or a grid")
    low, high = _pair(table["range"], f"{place}.range") if "range" in table else (grid[0], grid[-1])
    for value in grid:
        if not low <= value <= high or (integer and value.denominator != 1):
            cause = "outside the range" if not low <= value <= high else "not whole, but the type is int"
            raise InputError(f"{place}.grid: {exact_text(value)} is {cause}")
    if len({float(value) for value in grid}) < len(grid):
        raise InputError(f"{place}.grid: two values agree in their first 16 digits; drop one")
    radius, relative = (to_fraction(table.get(key, 0), f"{place}.{key}") for key in ("radius", "relative_radius"))
    if radius < 0 or relative < 0:
        raise InputError(f"{place}: a radius cannot be negative")
    if integer:
        low, high = Fraction(ceil(low)), Fraction(floor(high))
        if low > high:
            raise InputError(f"{place}.range: holds no whole number")
        if max(-low, high) * (1 + relative) + radius > MAX_INTEGER:
            raise InputError(f"{place}: an int must stay within {MAX_INTEGER:.0e}; make it real")
    return Variable(name, low, high, integer, tuple(grid), radius, relative, environment, extend)


def _objective(table: Mapping[str, Any], prefix: str) -> Objective | None:
    senses = [sense for sense in _SENSES if sense in table]
    if len(senses) == 2:
        raise InputError(f"{prefix}maximize and minimize are both given; keep one, or use an [objectives] table")
    if not senses:
        return None
    scale = _pair(table["scale"], f"{prefix}scale") if "scale" in table else None
    if scale and scale[0] == scale[1]:
        raise InputError(f"{prefix}scale: its two ends must differ")
    return Objective(_text(table[senses[0]], prefix + senses[0]), senses[0] == "minimize", scale)


def _table(raw: object, place: str, known: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(raw, Mapping):
        raise InputError(f"{place}: expected a table with keys such as {known[0]}, found {raw!r}")
    table = {}
    for key, value in raw.items():
        if str(key).lower() not in known:
            raise InputError(f"{place}: unknown key {key!r}; {nearest(str(key), known)}")
        if key.lower() in table:
            raise InputError(f"{place}: {key!r} is given twice")
        table[key.lower()] = value
    return table


def _named(raw: object, place: str) -> dict[str, Any]:
    if not isinstance(raw, Mapping):
        raise InputError(f"{place}: expected a table of names, found {raw!r}")
    for name, entry in raw.items():
        if place == "variables" and not isinstance(entry, Mapping) and name.lower() in (*_KEYS, *_SENSES, *_CONDITIONS):
            raise InputError(f"{name}: stands below [variables], so it is read as a variable; move it above that line")
    check_names(list(raw), place)
    return dict(raw)


def check_names(names: list[str], place: str) -> None:
    seen = set()
    for name in names:
        if not isinstance(name, str) or not name.strip() or "`" in name or any(ord(c) < 32 for c in name):
            raise InputError(f"{place}: {name!r} cannot be a name; use text without backticks or control characters")
        if canonical(name) in seen:
            raise InputError(f"{place}: the name {name!r} is used twice")
        seen.add(canonical(name))


def _choice(table: Mapping[str, Any], key: str, choices: tuple[str, ...], prefix: str) -> str:
    value = _text(table.get(key, choices[0]), prefix + key).strip().lower()
    if value not in choices:
        raise InputError(f"{prefix}{key}: unknown value {value!r}; {nearest(value, choices)}")
    return value


def _text(value: object, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{place}: expected text in quotes, found {value!r}")
    return value


def _texts(value: object, place: str) -> tuple[str, ...]:
    return tuple(_text(item, place) for item in (value if isinstance(value, list | tuple) else [value]))


def _numbers(value: Any, place: str) -> list[Fraction]:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__") or not len(value):
        raise InputError(f"{place}: expected a list of numbers, found {value!r}")
    return [to_fraction(item, place) for item in value]


def _pair(value: object, place: str) -> tuple[Fraction, Fraction]:
    ends = _numbers(value, place)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{place}: expected [low, high] with low <= high and a point as the decimal mark")
    return ends[0], ends[1]
