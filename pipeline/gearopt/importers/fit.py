"""From a table of measurements to a model and a problem that runs as it is."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gearopt.errors import InputError, nearest
from gearopt.importers.dataset import Dataset, select
from gearopt.importers.folder import refuse_existing
from gearopt.importers.options import TableOptions, TrainingOptions
from gearopt.importers.problem_file import (
    FILES,
    PLOT,
    Written,
    comment,
    entry,
    in_expression,
    model_entries,
    short,
    write_problem,
)
from gearopt.importers.table import Column, Table, count, read_table
from gearopt.importers.training import Score, describe, train
from gearopt.problem.data_summary import DataSummary, summarize

EPSILON = 0.005  # as a share of the target's range
ABOUT_THE_MODEL = "What gearopt proves is about this model, which only approximates the system behind the table."
_MAX_STEPS = 20  # whole numbers with more values than this are taken for rounded measurements


@dataclass(frozen=True)
class Fit(Written):
    inputs: tuple[str, ...]
    scores: tuple[Score, ...]


def fit(
    table: str | os.PathLike[str],
    targets: str | Sequence[str],
    out: str | os.PathLike[str],
    *,
    inputs: str | Sequence[str] | None = None,
    minimize: bool | str | Sequence[str] = False,
    model: str = "network",
    layers: Sequence[int] | None = None,
    radius: float = 0.02,
    seed: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Trains a model of the `targets` columns, and writes it to the folder `out` with a problem.toml.

    `minimize` is True for all targets, or names some. `radius` is each real input's tolerance, as a share of its
    range. `decimal` is "point" or "comma". Print the result to read what was taken as input and how good the fit is.
    """
    path, folder = Path(table), Path(out)
    if not 0 <= radius <= 0.5:
        raise InputError(f"--radius: {radius} is no share of the range from 0 to 0.5; for 2% give 0.02")
    if not targets:
        raise InputError("--target: name at least one column")
    training = TrainingOptions(model, None if layers is None else tuple(layers), seed)
    refuse_existing(folder, FILES)
    wanted, chosen = _names(targets), _names(inputs or ())
    source = read_table(path, [*wanted, *chosen], TableOptions(encoding, decimal, sheet))
    data = select(source, wanted, chosen)
    for column in data.targets:
        if not np.ptp(column.values):
            raise InputError(f"{path}: {column.name!r} is {column.values[0]} in every row; pick a target that varies")
    lowered = _minimized(source, data, minimize)
    trained = train(data, training)
    quality = describe(data, trained)
    lines = [
        *map(comment, [f"Written by `gearopt fit` from {path.name}.", *quality, ABOUT_THE_MODEL]),
        entry("format", 1),
        *model_entries(trained.model),
        *_goal(data.targets, lowered),
        "",
        "[variables]",
        comment(f"Each range is the data's. Each radius is {radius * 100:g}% of it: put your real tolerances here."),
        comment('For an input that you cannot set, replace its radius with role = "environment".'),
        *(_variable(column, radius) for column in data.inputs),
    ]
    problem = write_problem(folder, path, lines, trained.model, summary_of(data), trained)
    notes = [
        f"Read {count(len(source.rows), 'row')} from {path}.",
        f"Inputs: {', '.join(_described(column) for column in data.inputs)}.",
        *data.notes,
        *quality,
        f"Wrote {problem} and the plot {folder / PLOT}.",
        f"The tolerance of each real input is {radius * 100:g}% of its range; put your own in the problem file.",
        ABOUT_THE_MODEL,
    ]
    return Fit(problem, tuple(notes), tuple(column.name for column in data.inputs), tuple(trained.scores))


def summary_of(data: Dataset) -> DataSummary:
    return summarize(*({column.name: column.values for column in side} for side in (data.inputs, data.targets)))


def _names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _minimized(table: Table, data: Dataset, minimize: bool | str | Sequence[str]) -> set[str]:
    targets = [column.name for column in data.targets]
    if isinstance(minimize, bool):
        return set(targets if minimize else ())
    names = {table.names[table.find(name)] for name in _names(minimize)}
    for name in names.difference(targets):
        raise InputError(f"--minimize: {name!r} is not a target; {nearest(name, targets)}")
    return names


def _span(column: Column) -> list[float]:
    return [float(column.values.min()), float(column.values.max())]


def _goal(targets: list[Column], lowered: set[str]) -> list[str]:
    senses = ["minimize" if column.name in lowered else "maximize" for column in targets]
    last = targets[-1]
    condition = f"{in_expression(last.name)} {'<=' if last.name in lowered else '>='} {np.median(last.values):.3g}"
    hint = comment(entry("require", [condition], "a condition that must hold across the tolerances"))
    if len(targets) == 1:
        epsilon = short(EPSILON * np.ptp(last.values))
        return [
            entry(senses[0], in_expression(last.name), "its worst case within the tolerances"),
            entry("epsilon", epsilon, "stop when the proved bounds are this close"),
            hint,
        ]
    return [
        entry("epsilon", EPSILON, "stop when the proved bounds are this close, in scaled units"),
        hint,
        "",
        "[objectives]",
        comment("One balanced point is sought. `scale` is the data's range, which counts as 0 to 1."),
        *(
            entry(column.name, {sense: in_expression(column.name), "scale": _span(column)})
            for column, sense in zip(targets, senses, strict=True)
        ),
    ]


def _is_whole(column: Column) -> bool:
    """Counts and switches: a few whole numbers with none missing between them."""
    levels = np.unique(column.values)
    return bool(len(levels) <= _MAX_STEPS and (levels % 1 == 0).all() and (np.diff(levels) == 1).all())


def _variable(column: Column, radius: float) -> str:
    low, high = _span(column)
    if column.categories:
        codes = ", ".join(f"{code} = {category}" for code, category in enumerate(column.categories))
        return entry(column.name, {"range": [0, int(high)], "type": "int"}, codes)
    if _is_whole(column):
        return entry(column.name, {"range": [int(low), int(high)], "type": "int"})
    return entry(column.name, {"range": [low, high], "radius": short(radius * (high - low))}, column.unit)


def _described(column: Column) -> str:
    if column.categories:
        return f"{column.name!r} (one of {', '.join(column.categories)})"
    low, high = _span(column)
    return f"{column.name!r} ({'whole, ' if _is_whole(column) else ''}{low:g} to {high:g})"
