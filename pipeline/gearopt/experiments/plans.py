"""`design` and `suggest`: the experiments to make first, and those to make next."""

import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gearopt.errors import InputError, nearest
from gearopt.experiments import sheets
from gearopt.experiments.choosing import layouts
from gearopt.experiments.choosing.choice import Chooser, fewest_rows
from gearopt.experiments.choosing.space import Inputs, Space
from gearopt.experiments.record import Advice, columns, own_column
from gearopt.options import Options
from gearopt.problem.load import Source, load_unmodelled
from gearopt.problem.problem import Problem
from gearopt.result import Summarised, table
from gearopt.tables.options import TableOptions
from gearopt.tables.table import read_table
from gearopt.text import count, to_fraction

KINDS = ("space-filling", "factorial", "composite", "box-behnken")
MAX_BATCH = 500


@dataclass(frozen=True)
class Design(Summarised):
    """`experiments` holds the inputs of each run, by name and in run order."""

    experiments: list[Inputs]
    kind: str
    notes: list[str] = field(default_factory=list)

    def headline(self) -> str:
        return f"A {self.kind} design of {count(len(self.experiments), 'run')}, in random order."

    def __str__(self) -> str:
        return "\n".join([self.headline(), *_listed(self.experiments), *self.notes])


@dataclass(frozen=True)
class Suggestions(Summarised):
    """Nothing here is proved. `best` is the estimated best setting so far, and `gain` what an optimist hopes to add.

    `settled` says that more experiments are unlikely to pay.
    """

    experiments: list[Inputs]
    reasons: list[str]
    measured: int
    pending: int
    failed: int
    best: dict[str, Any] | None
    gain: float | None
    settled: bool
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        rows = f"The table has {count(self.measured, 'result')}, {self.pending} pending and {self.failed} failed."
        listed = _listed(self.experiments, self.reasons)
        return "\n".join([f"{rows} Measure next:", *listed, *self.notes] if listed else [rows, *self.notes])


def design(
    problem: Source,
    runs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    kind: str = "space-filling",
    seed: int = 0,
) -> Design:
    """The first experiments. `out` gets them as a CSV or xlsx table, with empty columns for the results."""
    if kind not in KINDS:
        raise InputError(f"--kind: unknown design {kind!r}; {nearest(kind, KINDS)}")
    runs = None if runs is None else counted(runs, "--runs", layouts.MAX_RUNS)
    if out is not None:
        sheets.check_new(Path(out))
    space, rng, notes = Space(load_unmodelled(problem)), _generator(seed), list[str]()
    if kind == "space-filling":
        points = layouts.space_filling(space, runs or max(10, 5 * len(space.low)), rng)
        if runs and len(points) < runs:
            notes.append(f"Found only {count(len(points), 'different setting')}, so some are repeated.")
            points = np.resize(points, (runs, points.shape[1]))
    else:
        points = layouts.classical(space, kind, runs, notes)
    experiments = [space.named(point) for point in rng.permutation(points)]
    if out is not None:
        sheets.write_table(Path(out), columns(space.problem), experiments)
    return Design(experiments, kind, notes)


def suggest(
    problem: Source,
    data: Any,
    batch: int = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    append: bool = False,
    seed: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Suggestions:
    """The next experiments, given a table or a DataFrame. They go to a new table `out`, or are appended to `data`."""
    batch = counted(batch, "--batch", MAX_BATCH)
    if out is not None:
        sheets.check_new(Path(out))
    if append and not isinstance(data, str | os.PathLike):
        raise InputError("append adds rows to a file; add the answer's `experiments` to a DataFrame yourself")
    space = Space(loaded := load_unmodelled(problem))
    found = read_table(data, columns(loaded), TableOptions(encoding, decimal, sheet), pending=True)
    rows = sheets.rows_of(found, space)
    chooser = Chooser(space, rows, _generator(seed, len(rows.points)))
    advice, (gain, settled), chosen = chooser.advice(), chooser.prospect(), chooser.take(batch)
    experiments, reasons = [space.named(one.point) for one in chosen], [one.reason for one in chosen]
    notes = [*found.notes, *(_outlook(loaded, advice, gain, settled) if advice else [_too_few(space)])]
    if len(chosen) < batch:
        notes.append("Every other setting is in the table already.")
    if out is not None:
        why = own_column("reason", loaded)
        lines = [inputs | {why: reason} for inputs, reason in zip(experiments, reasons, strict=True)]
        sheets.write_table(Path(out), [*columns(loaded), why], lines)
    if append:
        sheets.append_rows(found, loaded, experiments)
    measured, pending, failed = (int(mask.sum()) for mask in (rows.measured, rows.pending, rows.failed))
    best = asdict(advice) if advice else None
    return Suggestions(experiments, reasons, measured, pending, failed, best, gain, settled, notes)


def counted(value: object, flag: str, most: int) -> int:
    number = to_fraction(value, flag)
    if number.denominator != 1 or not 1 <= number <= most:
        raise InputError(f"{flag}: expected a whole number from 1 to {most}, found {value}")
    return int(number)


def _generator(seed: int, *more: int) -> np.random.Generator:
    return np.random.default_rng([Options().changed({"seed": seed}).seed, *more])


def _too_few(space: Space) -> str:
    return f"Until {fewest_rows(space)} rows have all their results, experiments are only spread out."


def _outlook(problem: Problem, advice: Advice, gain: float | None, settled: bool) -> list[str]:
    said = [advice.described(problem)]
    more = "" if gain is None else f"an optimistic estimate of what is left to gain is {gain:.2g}"
    if settled:
        said.append(f"More experiments are unlikely to pay: {more or 'this setting seems safe'}.")
    elif more:
        said.append(f"More experiments may pay: {more}.")
    return said


def _listed(experiments: list[Inputs], reasons: list[str] | None = None) -> list[str]:
    if not experiments:
        return []
    rows = [list(experiments[0]), *(list(map(str, inputs.values())) for inputs in experiments)]
    if reasons:
        rows = [[*row, reason] for row, reason in zip(rows, ["why", *reasons], strict=True)]
    return ["", *table(rows), ""]
