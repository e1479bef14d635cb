"""From a question and measurements to a problem whose answer can be trusted on the device."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gearopt.errors import InputError
from gearopt.fitting.dataset import MIN_ROWS, Dataset
from gearopt.fitting.folder import refuse_existing
from gearopt.fitting.options import AUTO, AdviceOptions, TrainingOptions
from gearopt.fitting.problem_file import (
    FILES,
    PLOT,
    Written,
    comment,
    entry,
    model_entries,
    toml_value,
    write_problem,
)
from gearopt.fitting.roles import names_of
from gearopt.fitting.training import Report, Score, describe, summary_of, train
from gearopt.learning.caution import Caution
from gearopt.learning.fence import Fence, find_fence
from gearopt.learning.question import Question
from gearopt.learning.student import Student
from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import exact_in
from gearopt.problem.file.spec import FORMAT, Spec, spec_table
from gearopt.problem.language.source import canonical, names_in
from gearopt.problem.variable import Variable
from gearopt.tables.table import Column, matrix

ABOUT_THE_MODEL = "What gearopt proves is about this model, which only approximates the system behind the table."
_REMARKS = {
    "maximize": "its worst case within the tolerances",
    "minimize": "its worst case within the tolerances",
    "epsilon": "stop when the proved bounds are this close",
    "require": "must hold across the tolerances",
}


@dataclass(frozen=True)
class Fit(Written):
    """`no_advice` is the reason why no answer to the problem should be acted on, or None."""

    inputs: tuple[str, ...]
    scores: tuple[Score, ...]
    no_advice: str | None = None


def fit_problem(
    spec: Spec, points: Floats, values: Floats, out: Path, seed: int = 0, lines: Collection[int] = ()
) -> Fit:
    """Gives a model to a problem that names its outputs. Rows with a NaN are dropped.

    `points` hold what the model sees of each variable. The problem says where to look, so it gets no fence.
    """
    refuse_existing(out, FILES)
    whole = np.isfinite(np.hstack([points, values])).all(axis=1)
    if len(np.unique(points[whole], axis=0)) < MIN_ROWS:
        raise InputError(f"a model needs results at {MIN_ROWS} different settings or more; add rows")
    data = Dataset(
        [Column(v.name, x, v.choices) for v, x in zip(spec.variables, points[whole].T, strict=True)],
        [Column(name, y) for name, y in zip(spec.outputs or (), values[whole].T, strict=True)],
        [],
        np.array(list(lines) or range(2, len(points) + 2))[whole].tolist(),
    )
    options = TrainingOptions(AUTO, seed=seed), AdviceOptions(fence=False)
    return advise(spec, data, Path("the measurements"), out, *options, lambda text: None)


def advise(
    spec: Spec,
    data: Dataset,
    source: Path,
    out: Path,
    training: TrainingOptions,
    options: AdviceOptions,
    report: Report,
) -> Fit:
    """The variables of `spec` are the inputs of `data`, in order, and its expressions read the targets."""
    from threadpoolctl import threadpool_limits

    points, names = matrix(data.inputs), [column.name for column in data.targets]
    plain = Question(spec, names)
    rows = plain.coordinates(points)
    answers = plain.alone(rows, matrix(data.targets))
    best_row = np.lexsort([np.nan_to_num(answers.objective, nan=-np.inf), (answers.require >= 0).all(axis=1)])[-1]
    trained = train(data, training, report, [best_row])

    taken = {canonical(column.name) for column in (*data.inputs, *data.targets)}
    spreads = {} if trained.model else {name: _unused(f"{name}_sd", taken) for name in names}
    distance = _unused("off_data", taken)
    fence = find_fence(spec.variables, points, distance) if options.fence else Fence()
    outputs = [*names, *spreads.values(), *[distance] * bool(fence.ellipsoid)]
    some = np.random.default_rng(0).integers(len(rows), size=(2, 500))
    caution = Caution(spreads, options.caution, rows[some[0]], trained.measured[some[1]])
    spec = caution.rewritten(spec) if spreads and options.caution else spec
    spec = replace(spec, constraints=(*spec.constraints, *(limit.condition for limit in fence.limits)))

    builder, held = data.builder(), {}
    if trained.model:
        values = builder.inline(trained.model, builder.inputs)
    else:
        used = {(names.index(name), sign): factor for (name, sign), factor in caution.used.items()}
        student = Student(trained.learned, Question(spec, outputs), fence.outputs, used, training.seed)
        with threadpool_limits(1):
            held = student.learn(
                points[trained.kept], options.free, lambda share: report(f"making it quick to prove, {share:.0%}")
            )
        values = student.build(builder)
        spec = replace(
            spec, variables=tuple(_held(v, held[k]) if k in held else v for k, v in enumerate(spec.variables))
        )
    values += [fence.ellipsoid.build(builder, builder.inputs)] if fence.ellipsoid else []
    model = builder.model(values, [column.name for column in data.inputs], outputs)

    goals = [goal.expression for goal in (spec.objective, *spec.objectives.values()) if goal]
    wanted = [name for name in names if any(canonical(name) in names_in(goal) for goal in goals)]
    summary = summary_of(data, trained, spreads, {limit.expression: limit.slack for limit in fence.limits}, wanted)
    refusal = summary.measured.no_advice if summary.measured else None
    quality = describe(data, trained)
    guards = list(_guards(spreads, options.caution, fence, [data.inputs[k] for k in sorted(held)]))
    head = map(comment, [f"Written by `gearopt fit` from {source.name}.", *quality, ABOUT_THE_MODEL])
    lines = [*head, entry("format", FORMAT), *model_entries(model), "", *map(comment, guards), *_question(spec, data)]
    problem = write_problem(out, source, lines, model, summary, trained)
    notes = [*quality, *guards, f"Wrote {problem} and the plot {out / PLOT}.", ABOUT_THE_MODEL]
    notes += [f"No advice: {refusal}."] if refusal else []
    return Fit(problem, tuple(notes), tuple(column.name for column in data.inputs), tuple(trained.scores), refusal)


def _held(v: Variable, x: float) -> Variable:
    return replace(v, grid=(min(v.grid, key=lambda g: abs(g - x)) if v.grid else exact_in(x, v.low, v.high),))


def _unused(name: str, taken: set[str]) -> str:
    while canonical(name) in taken:
        name += "_"
    taken.add(canonical(name))
    return name


def _guards(spreads: dict[str, str], caution: float, fence: Fence, held: list[Column]) -> Iterator[str]:
    if spreads:
        name, spread = next(iter(spreads.items()))
        yield f"The model is a small network that copies the prediction {name} and its standard deviation {spread}."
        if caution:
            yield f"For caution, terms such as {spread} count against each prediction. To go without, delete them."
    if held:
        yield f"For a quick proof, grids hold the weakest inputs at their best values: {names_of(held)}."
        yield "They still drift. To search them too, delete the grids or raise --free."
    if fence.limits:
        yield "The inputs move together in the table, so the constraints keep the advice among its rows."
        yield "To look further, loosen or delete them."
    if fence.ellipsoid:
        yield f"{fence.limits[0].expression} is a squared distance: 0 amid the rows, and 1 where they end."


def _question(spec: Spec, data: Dataset) -> Iterator[str]:
    table = spec_table(spec)
    for key in ("maximize", "minimize", "epsilon", "require", "assume", "guard"):
        if key in table:
            scaled = ", in scaled units" if key == "epsilon" and spec.objectives else ""
            yield entry(key, table[key], _REMARKS.get(key, "") + scaled)
    if spec.constraints:
        yield from ("constraints = [", *(f"    {toml_value(text)}," for text in spec.constraints), "]")
    yield entry(
        "edges", table["edges"], "the whole tolerance counts, even beyond a range" * (table["edges"] == "extend")
    )
    if spec.objectives:
        yield from ("", "[objectives]", comment("One balanced point is sought. Each `scale` counts as 0 to 1."))
        yield from (entry(name, goal) for name, goal in table["objectives"].items())
    yield from (
        "",
        "[variables]",
        comment('Put your real tolerances here. An input that you cannot set has role = "environment" and no radius.'),
    )
    yield from (entry(column.name, table["variables"][column.name], column.unit) for column in data.inputs)
