"""Turns an SMLP spec, with a table, a saved model or its own `system` formulas, into a problem file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from gearopt.errors import InputError, nearest
from gearopt.fitting.advice import ABOUT_THE_MODEL
from gearopt.fitting.dataset import select
from gearopt.fitting.fit import EPSILON
from gearopt.fitting.folder import refuse_existing
from gearopt.fitting.options import TrainingOptions
from gearopt.fitting.problem_file import (
    FILES,
    Written,
    comment,
    entry,
    model_entries,
    short,
    write_problem,
)
from gearopt.fitting.training import Trained, describe, summary_of, train
from gearopt.models.graph import Model
from gearopt.problem.data_summary import DataSummary
from gearopt.problem.language.source import in_expression
from gearopt.smlp.alpha import center_limits
from gearopt.smlp.saved import read_saved
from gearopt.smlp.scale import Span, span_on_bounds, span_on_rows
from gearopt.smlp.spec import SmlpSpec, SmlpVariable, read_spec
from gearopt.tables.options import TableOptions
from gearopt.tables.table import read_table


@dataclass(frozen=True)
class SmlpOptions:
    data: Path | None = None
    saved: Path | None = None
    objective: str | None = None
    trust_pickle: bool = False
    table: TableOptions = field(default_factory=TableOptions)
    training: TrainingOptions = field(default_factory=TrainingOptions)
    mode: str = "optimize"


@dataclass(frozen=True)
class _Source:
    """Where the outputs come from. `span` gives a formula's range on the data."""

    notes: list[str]
    span: Callable[[str], Span] = lambda formula: None
    model: Model | None = None
    summary: DataSummary | None = None
    trained: Trained | None = None


def import_smlp(path: Path, out: Path, options: SmlpOptions) -> Written:
    refuse_existing(out, FILES)
    spec = read_spec(path)
    changes: list[str] = []
    if options.mode != "optimize" and not (spec.assertions or "beta" in spec.conditions):
        raise InputError(f"{path}: --mode {options.mode} needs beta or assertions, and the spec has neither")
    if options.mode == "synthesize" and options.objective:
        raise InputError("--mode synthesize has no objective; use --mode optsyn, or leave --objective out")
    objectives = {} if options.mode == "synthesize" else _objectives(path, spec, options.objective, changes)
    source = _source(path, spec, options)
    changes += [f"Not carried over: {what}." for what in spec.left_out]
    if source.model and spec.system:
        changes.append("Not carried over: the system formulas (the model takes their place).")
    ranges = source.summary.inputs if source.summary else {}
    variables = {v.name: _variable(path, v, ranges, changes) for v in spec.variables}
    conditions = _conditions(spec, variables, options.mode, changes)
    questions = _questions(spec)
    goal = _goal(objectives, source, changes)
    formulas = [entry(name, text) for name, text in spec.system.items()]
    lines = [
        *map(comment, [f"Written by `gearopt import-smlp` from {path.name}.", *source.notes, *changes]),
        entry("format", 2 if questions else 1),
        *(model_entries(source.model) if source.model else []),
        entry("edges", "extend", "as in SMLP, a region may reach beyond a knob's range"),
        *conditions,
        *goal,
        *([] if source.model else ["", "[outputs]", *formulas]),
        "",
        "[variables]",
        *(entry(name, table) for name, table in variables.items()),
        *questions,
    ]
    problem = write_problem(out, path, lines, source.model, source.summary, source.trained)
    hints = ["`gearopt verify` judges its assertions."] * bool(spec.assertions)
    hints += ["`gearopt query` answers its queries."] * bool(spec.queries)
    return Written(problem, (*source.notes, *changes, " ".join([f"Wrote {problem}.", *hints])))


def _source(path: Path, spec: SmlpSpec, options: SmlpOptions) -> _Source:
    if options.data:
        return _trained(options.data, spec, options)
    if options.table != TableOptions() or options.training != TrainingOptions():
        raise InputError("options for reading a table or for training need --data TABLE; leave them out")
    if options.saved:
        saved = read_saved(options.saved, spec, options.trust_pickle)
        ranges = {name: (float(low), float(high)) for name, (low, high) in saved.bounds.items()}
        outputs = {name: ranges.pop(name) for name in spec.outputs}
        summary = DataSummary(ranges, outputs, np.empty((0, len(ranges))))
        return _Source(saved.notes, partial(span_on_bounds, bounds=saved.bounds), saved.model, summary)
    for name in spec.outputs:
        if name not in spec.system:
            raise InputError(
                f"{path}: no `system` formula for the output {name!r}; give --data TABLE or --saved FOLDER"
            )
    return _Source(["The outputs are the spec's system formulas."])


def _trained(path: Path, spec: SmlpSpec, options: SmlpOptions) -> _Source:
    inputs, outputs = [v.name for v in spec.variables], list(spec.outputs)
    data = select(read_table(path, [*outputs, *inputs], options.table), outputs, inputs)
    for column in data.inputs:
        if column.categories:
            raise InputError(f"{path}: column {column.name!r} holds text, but the spec makes it a number; use codes")
    data = data.renamed(inputs, outputs)  # the formulas use the spec's spelling
    trained = train(data, options.training)
    notes = [*data.notes, *describe(data, trained), ABOUT_THE_MODEL]
    span = partial(span_on_rows, columns=data.inputs + data.targets)
    return _Source(notes, span, trained.model, summary_of(data, trained), trained)


def _objectives(path: Path, spec: SmlpSpec, chosen: str | None, changes: list[str]) -> dict[str, str]:
    objectives = spec.objectives
    if not objectives and (chosen is not None or "beta" not in spec.conditions):
        objectives = {name: name for name in spec.outputs}
        changes.append(f"The spec has no objectives, so {chosen or 'each output'} is maximised.")
    if chosen is not None:
        if chosen not in objectives:
            raise InputError(f"{path}: no objective {chosen!r}; {nearest(chosen, objectives)}")
        objectives = {chosen: objectives[chosen]}
    return objectives


def _goal(objectives: dict[str, str], source: _Source, changes: list[str]) -> list[str]:
    """Top-level keys first; a table of objectives, if any, comes last."""
    spans = {name: source.span(formula) for name, formula in objectives.items()}
    names = source.model.output_names if source.model else None
    formulas = {name: in_expression(text) if text in (names or ()) else text for name, text in objectives.items()}
    if len(objectives) == 1:
        ((name, span),) = spans.items()
        epsilon = [entry("epsilon", short(EPSILON * (span[1] - span[0])), "in the objective's units")] if span else []
        return [entry("maximize", formulas[name], name), *epsilon]
    if not objectives:
        return []
    if unscaled := [name for name, span in spans.items() if not span]:
        changes.append(f"No data gives a range for {', '.join(unscaled)}; to weigh the objectives, add a `scale`.")
    entries = [entry(n, {"maximize": formulas[n]} | ({"scale": span} if span else {})) for n, span in spans.items()]
    return [entry("epsilon", EPSILON, "in scaled units"), "", "[objectives]", *entries]


def _conditions(spec: SmlpSpec, variables: Mapping[str, Mapping[str, Any]], mode: str, changes: list[str]) -> list[str]:
    limits, loose = center_limits(spec.conditions.get("alpha", "True"), variables)
    changes += [f"alpha's {text} removes points from a region, but cannot bind its centre." for text in loose]
    groups: dict[str, dict[str, Sequence[str | None]]] = {
        "constraints": {"eta": [spec.conditions.get("eta")], "alpha, for the centre": limits},
        "assume": {"alpha": [spec.conditions.get("alpha")]},
        "require": {
            "beta": [spec.conditions.get("beta")],
            "the assertions": list(spec.assertions.values()) if mode != "optimize" else [],
        },
    }
    return [
        entry(key, list(dict.fromkeys(texts)), " and ".join(name for name, part in group.items() if any(part)))
        for key, group in groups.items()
        if (texts := [text for part in group.values() for text in part if text])
    ]


def _questions(spec: SmlpSpec) -> list[str]:
    """In SMLP, a configuration goes with the assertion of its name, and a witness with the query of its name."""
    tables: dict[str, dict[str, object]] = {"assertions": {}, "queries": {}, "settings": {}}
    for key, asked, given in (
        ("assertions", spec.assertions, spec.configurations),
        ("queries", spec.queries, spec.witnesses),
    ):
        renamed = {}
        for name, values in given.items():
            renamed[name] = name
            while renamed[name] in tables["settings"]:
                renamed[name] += "_witness"
            tables["settings"][renamed[name]] = values
        tables[key] = {n: {"condition": text, "at": renamed[n]} if n in given else text for n, text in asked.items()}
    return [line for key, table in tables.items() if table for line in ("", f"[{key}]", *starmap(entry, table.items()))]


def _variable(
    path: Path, v: SmlpVariable, ranges: Mapping[str, tuple[float, float]], changes: list[str]
) -> dict[str, object]:
    low, high = v.low, v.high
    table: dict[str, object] = {}
    if v.grid:
        fits = [
            g
            for g in v.grid
            if (low is None or low <= g) and (high is None or g <= high) and (not v.integer or g == int(g))
        ]
        if not fits:
            raise InputError(f"{path}: variable {v.name!r}: no grid value fits its range and type; correct one of them")
        if unfit := [str(g) for g in v.grid if g not in fits]:
            changes.append(f"Not carried over: {', '.join(unfit)} in the grid of {v.name} (not in its range or type).")
        table = ({} if low is None or high is None else {"range": [low, high]}) | {"grid": fits}
    else:
        if low is None or high is None:
            if v.name not in ranges:
                raise InputError(f"{path}: variable {v.name!r} is unbounded; give both ends of its range in the spec")
            low, high = (
                Decimal(repr(d)) if end is None else end for end, d in zip((low, high), ranges[v.name], strict=True)
            )
            changes.append(f"The spec leaves the range of {v.name} open; from the data it is [{low}, {high}].")
        table["range"] = [low, high]
    if v.role == "knob" and v.radius is None and v.relative_radius is None:
        changes.append(f"The knob {v.name} has no radius, so it does not drift.")
    extras = {"type": v.integer and "int", "role": v.role == "input" and "environment"}
    radii = {"radius": v.radius, "relative_radius": v.relative_radius}
    return table | {key: value for key, value in {**extras, **radii}.items() if value}
