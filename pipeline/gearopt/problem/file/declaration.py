"""An entry of [variables], read and written."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from gearopt.errors import InputError
from gearopt.problem.file import fields
from gearopt.problem.variable import Variable, whole_ends
from gearopt.text import exact_text, to_fraction

MAX_INTEGER = 10**12
_VARIABLE_KEYS = ("range", "grid", "choices", "type", "role", "radius", "relative_radius")


def parse_variable(name: str, raw: object, extend: bool) -> Variable:
    place = f"variables.{name}"
    table = fields.keyed(raw, place, _VARIABLE_KEYS)
    integer = fields.choice(table, "type", ("real", "float", "int", "integer"), f"{place}.").startswith("int")
    environment = fields.choice(table, "role", ("design", "environment"), f"{place}.") == "environment"
    if "choices" in table:
        if extra := [key for key in table if key not in ("choices", "role")]:
            raise InputError(f"{place}: a variable with choices has no {extra[0]}; drop it")
        choices = fields.labels(table["choices"], f"{place}.choices")
        return replace(_counter(name, len(choices), environment, extend), choices=choices)
    if environment and table.keys() & {"radius", "relative_radius"}:
        raise InputError(f"{place}: an environment variable takes all its values; drop its radius")
    grid = sorted(set(fields.numbers(table["grid"], f"{place}.grid"))) if "grid" in table else []
    if "range" not in table and not grid:
        raise InputError(f"{place}: give a range, such as range = [0, 1], or a grid")
    low, high = fields.pair(table["range"], f"{place}.range") if "range" in table else (grid[0], grid[-1])
    for value in grid:
        if not low <= value <= high or (integer and value.denominator != 1):
            cause = "outside the range" if not low <= value <= high else "not whole, but the type is int"
            raise InputError(f"{place}.grid: {exact_text(value)} is {cause}")
    if len({float(value) for value in grid}) < len(grid):
        raise InputError(f"{place}.grid: two values agree in their first 16 digits; drop one")
    if environment and grid:
        if len(grid) > fields.MAX_CHOICES:
            raise InputError(f"{place}.grid: the environment takes at most {fields.MAX_CHOICES} values; give a range")
        return replace(_counter(name, len(grid), True, extend), levels=tuple(grid))
    radius, relative = (to_fraction(table.get(key, 0), f"{place}.{key}") for key in ("radius", "relative_radius"))
    if radius < 0 or relative < 0:
        raise InputError(f"{place}: a radius cannot be negative")
    if integer:
        low, high = whole_ends(low, high)
        if low > high:
            raise InputError(f"{place}.range: holds no whole number")
        if max(-low, high) * (1 + relative) + radius > MAX_INTEGER:
            raise InputError(f"{place}: an int must stay within {MAX_INTEGER:.0e}; make it real")
    return Variable(name, low, high, integer, tuple(grid), radius, relative, environment, extend)


def _counter(name: str, count: int, environment: bool, extend: bool) -> Variable:
    return Variable(name, Fraction(0), Fraction(count - 1), True, environment=environment, extend=extend)


def variable_table(v: Variable) -> dict[str, Any]:
    table = {
        "range": [fields.written(v.low), fields.written(v.high)],
        "grid": [fields.written(g) for g in v.grid],
        "type": v.integer and "int",
        "role": v.environment and "environment",
        "radius": fields.written(v.radius),
        "relative_radius": fields.written(v.relative_radius),
    }
    if v.choices or v.levels:
        table = {"choices": list(v.choices), "grid": [fields.written(g) for g in v.levels], "role": table["role"]}
    return {key: value for key, value in table.items() if value}
