"""From a table of measurements to a model and a problem that runs as it is."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gearopt.errors import InputError, nearest
from gearopt.fitting.advice import Fit, advise
from gearopt.fitting.dataset import Dataset, select
from gearopt.fitting.folder import refuse_existing
from gearopt.fitting.options import FREE, OTHERS, RADIUS, AdviceOptions, TrainingOptions, share
from gearopt.fitting.problem_file import FILES, short
from gearopt.fitting.training import span
from gearopt.problem.file.spec import parse_spec
from gearopt.problem.language.source import canonical, in_expression, names_in
from gearopt.tables.file import Frame
from gearopt.tables.options import TableOptions
from gearopt.tables.table import Column, Table, read_table
from gearopt.text import count, to_fraction

EPSILON = 0.005  # as a share of the target's range
_MAX_STEPS = 20  # whole numbers with more values than this are taken for rounded measurements

Names = str | Sequence[str]


def fit(
    table: str | os.PathLike[str] | Frame,
    targets: Names,
    out: str | os.PathLike[str],
    *,
    inputs: Names | None = None,
    minimize: bool | Names = False,
    model: str | None = None,
    layers: Sequence[int] | None = None,
    radius: float | Mapping[str, float | str] = RADIUS,
    seed: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    degree: int | None = None,
    categorical: Names = (),
    environment: Names = (),
    require: Names = (),
    outputs: Names = (),
    caution: float = 1.0,
    fence: bool = True,
    free: int = FREE,
    keep_outliers: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """Learns the `targets` columns of a file or a DataFrame, and writes the model to `out` with a problem.toml.

    `minimize` is True for all targets, or names some. `radius` is each real input's tolerance as a share of its
    range, or maps inputs to tolerances in their own units, and "*" to the share for the rest. docs/tables.md has
    the other keywords. Print the result to read what was taken as input and how good the fit is.
    """
    folder, report = Path(out), progress or (lambda text: None)
    radii = dict(radius) if isinstance(radius, Mapping) else {OTHERS: radius}
    usual = share(radii.pop(OTHERS, RADIUS))
    if not len(targets):
        raise InputError("--target: name at least one column")
    training, advice = TrainingOptions.chosen(model, layers, seed, degree), AdviceOptions(caution, fence, free)
    refuse_existing(folder, FILES)
    wanted, chosen, others, labels, outside, conditions = map(
        _names, (targets, inputs, outputs, categorical, environment, require)
    )
    report("reading the table")
    source = read_table(
        table, [*wanted, *chosen, *others, *labels, *outside, *radii], TableOptions(encoding, decimal, sheet)
    )
    source = replace(source, categorical=frozenset(map(source.find, labels)))
    read = {name for text in conditions for name in names_in(text)}
    mentioned = [name for name in source.names if canonical(name) in read]
    data = select(source, [*wanted, *others], chosen, [*labels, *outside, *radii], mentioned, keep_outliers)
    goals = data.targets[: len(wanted)]
    for column in goals:
        if not np.ptp(column.values):
            raise InputError(
                f"{source.path}: {column.name!r} is {column.values[0]} in every row; pick a target that varies"
            )
    own = {source.spelling(name): value for name, value in radii.items()}
    variables = _variables(data, usual, own, set(map(source.spelling, outside)))
    question = _goal(goals, _minimized(source, goals, minimize)) | {"require": conditions, "edges": "extend"}
    try:
        spec = parse_spec(question | {"variables": variables})
    except InputError as error:
        raise InputError(f"{source.path}: gives no valid problem: {error}") from None
    written = advise(spec, data, source.path, folder, training, advice, report)
    notes = [
        f"Read {count(len(source.rows), 'row')} from {source.path}.",
        f"Inputs: {', '.join(_described(name, variable) for name, variable in variables.items())}.",
        *data.notes,
        *_tolerances(variables, own, usual),
    ]
    return replace(written, notes=(*notes, *written.notes))


def _names(names: Names | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(map(str, names))


def _minimized(table: Table, goals: list[Column], minimize: bool | Names) -> set[str]:
    targets = [column.name for column in goals]
    if isinstance(minimize, bool):
        return set(targets if minimize else ())
    names = set(map(table.spelling, _names(minimize)))
    for name in names.difference(targets):
        raise InputError(f"--minimize: {name!r} is not a target; {nearest(name, targets)}")
    return names


def _goal(targets: list[Column], lowered: set[str]) -> dict[str, Any]:
    goals = {c.name: {"minimize" if c.name in lowered else "maximize": in_expression(c.name)} for c in targets}
    if len(targets) == 1:
        return {**goals[targets[0].name], "epsilon": short(EPSILON * np.ptp(targets[0].values))}
    return {"epsilon": EPSILON, "objectives": {c.name: {**goals[c.name], "scale": span(c)} for c in targets}}


def _is_whole(column: Column) -> bool:
    """Counts and switches: a few whole numbers with none missing between them. -1, 0, 1 are coded levels instead."""
    levels = np.unique(column.values)
    steps = len(levels) <= _MAX_STEPS and (levels % 1 == 0).all() and (np.diff(levels) == 1).all()
    return bool(steps and levels[0] != -levels[-1])


def _variables(
    data: Dataset, usual: float, radii: Mapping[str, float | str], environment: set[str]
) -> dict[str, dict[str, Any]]:
    variables: dict[str, dict[str, Any]] = {}
    for column in data.inputs:
        name, (low, high) = column.name, span(column)
        given = radii.get(name)
        if given is not None and (column.categories or name in environment):
            raise InputError(
                f"--radius: {name!r} is {'a category' if column.categories else 'of the environment'}, which has none"
            )
        if given is None or str(given).endswith("%"):
            radius = to_fraction(short(share(usual if given is None else given) * (high - low)), name)
        elif (radius := to_fraction(given, f"--radius {name}")) < 0:
            raise InputError(f"--radius {name}: a radius cannot be negative")
        variable: dict[str, Any] = {"range": [low, high], "radius": radius}
        if column.categories:
            variable = {"choices": list(column.categories)}
        elif _is_whole(column) and (given is None or radius.denominator == 1):
            variable |= {"type": "int", "radius": 0 if given is None else radius}
        if name in environment:
            variable = {key: value for key, value in variable.items() if key != "radius"} | {"role": "environment"}
        variables[name] = variable
    if environment.issuperset(variables):
        raise InputError("--environment: names every input, so nothing is left to choose; leave one out")
    return variables


def _tolerances(variables: Mapping[str, Mapping[str, Any]], own: Mapping[str, object], usual: float) -> list[str]:
    if any(variable.get("radius") and name not in own for name, variable in variables.items()):
        which = "other real input" if own else "real input"
        return [
            f"The tolerance of each {which} is {usual * 100:g}% of its range; give your own as --radius NAME=VALUE."
        ]
    if any(variable.get("radius") or "role" in variable for variable in variables.values()):
        return []
    return ["No input has a tolerance. If one may drift, give --radius NAME=VALUE."]


def _described(name: str, variable: Mapping[str, Any]) -> str:
    kind = "environment, " * ("role" in variable) + "whole, " * ("type" in variable)
    if "choices" in variable:
        return f"{name!r} ({kind}one of {', '.join(variable['choices'])})"
    return f"{name!r} ({kind}{variable['range'][0]:g} to {variable['range'][1]:g})"
