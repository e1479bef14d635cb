"""What the measurements behind a fitted problem say of its answer, as fields of a result. None of it is proved."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.learning.estimate import LEVEL, interval, output_draws, probe_points, worst_cases
from gearopt.learning.question import Question
from gearopt.learning.support import warnings_for
from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import floats, node_values
from gearopt.problem.data_summary import DataSummary, Measurements, read_summary
from gearopt.problem.language.source import label_key
from gearopt.problem.points import named
from gearopt.problem.problem import Point, Problem, nodes_of
from gearopt.text import listed

_NEAREST = 3
_AT_END = 0.005  # of a range
_MATTERS = 0.02  # an input's share of the importance
_GUARDED = (
    "The conditions may include the fit's own guards: a margin for its uncertainty, or limits that keep to the data. "
    "The device may still have such a setting; loosen those terms in the problem file, or measure more."
)


def data_fields(
    problem: Problem, center: Point | None, worst: Point | None, infeasible: bool = False
) -> dict[str, Any]:
    """An unreadable summary is one more warning: it must not cost the user a finished result."""
    if problem.data_path is None:
        return {}
    try:
        summary = read_summary(problem.data_path)
    except InputError as error:
        return {"warnings": [f"The optimum could not be compared with the data: {error}."]}
    measured = summary.measured
    warnings, refusal = (list(measured.warnings), measured.no_advice) if measured else ([], None)
    fields: dict[str, Any] = {"warnings": warnings, "no_advice": refusal}
    if infeasible and measured and (measured.fence or any(fit.spread for fit in measured.fits.values())):
        warnings.append(_GUARDED)
    if center is None or worst is None:
        return fields
    point = np.where([v.environment for v in problem.variables], floats(worst), floats(center))
    if not refusal:
        values = node_values(problem, point[None], list(problem.outputs.values()))[0].tolist()
        labelled = {v.name for v in problem.variables if v.choices}
        numbers = {name: x for name, x in named(problem, center, False).items() if name not in labelled}
        warnings += warnings_for(summary, numbers, dict(zip(problem.outputs, values, strict=True)))
    if measured:
        try:
            evidence = _Evidence(problem, summary, measured, point)
            fields |= evidence.rows()
            if not refusal:
                fields |= evidence.estimates(floats(worst))
                warnings += evidence.limits(fields["require_chance"])
        except (InputError, ValueError, KeyError, TypeError, IndexError) as error:  # as after an edit of either file
            warnings.append(f"The device could not be estimated from {problem.data_path.name}: {error}.")
    return fields


class _Evidence:
    """The user may have reordered the variables and choices since the fit, or dropped choices: names tell."""

    def __init__(self, problem: Problem, summary: DataSummary, measured: Measurements, center: Floats) -> None:
        self._problem, self._summary, self._measured, self._center = problem, summary, measured, center
        places = {v.name: k for k, v in enumerate(problem.variables)}
        for name in (*summary.inputs, *summary.outputs):
            if name not in places and name not in problem.outputs:
                raise InputError(f"the problem no longer has the name {name!r}")
        self._question = Question(problem.spec, list(problem.outputs))
        self._places = [places[name] for name in summary.inputs]
        self._spreads = {fit.spread: name for name, fit in measured.fits.items() if fit.spread}
        # For each constraint, the margin within which it binds if it is of the fence, and else None.
        self._slacks = [measured.fence.get(atom.text.rpartition(" <= ")[0]) for atom in problem.constraints]
        self._codes: dict[int, Floats] = {}  # for a column of the table, its number for each choice of the problem
        for column, name in enumerate(summary.inputs):
            if name in measured.choices and (choices := problem.variables[places[name]].choices):
                keys = [label_key(label) for label in measured.choices[name]]
                self._codes[column] = np.array([keys.index(label_key(label)) for label in choices], float)

    def estimates(self, worst: Floats) -> dict[str, Any]:
        problem, rng = self._problem, np.random.default_rng(0)
        points = probe_points(self._question, self._center, worst)
        modelled, in_table = self._modelled(points), self._in_table(points)
        columns = [
            output_draws(self._measured, name, in_table, column, rng) if name in self._measured.fits else column[None]
            for name, column in zip(problem.outputs, modelled.T, strict=True)
        ]
        cases = worst_cases(self._question, points, self._center, np.stack(np.broadcast_arrays(*columns), axis=-1))
        entries = zip(problem.spec.objectives.items(), cases.objectives.T, strict=True)
        each = {name: interval(-draws if entry.minimize else draws) for (name, entry), draws in entries}
        return {
            "device_estimate": interval(problem.sign * cases.objective) if problem.spec.has_objective else None,
            "objective_estimates": {name: found for name, found in each.items() if found} or None,
            "require_chance": float(cases.safe.mean()) if problem.require else None,
            "spreads": self._spreads or None,
        }

    def rows(self) -> dict[str, Any]:
        problem, measured = self._problem, self._measured
        values = np.tile(self._question.values(self._center), (len(measured.points), 1))
        offered = np.ones(len(values), bool)
        values[:, self._places] = measured.points
        for column, codes in self._codes.items():
            matches = measured.points[:, column, None] == codes
            values[:, self._places[column]], offered = matches.argmax(axis=1), offered & matches.any(axis=1)
        points = self._question.coordinates(values)
        outputs = self._modelled(points)
        outputs[:, [list(problem.outputs).index(name) for name in measured.fits]] = measured.values
        own = [slack is None for slack in self._slacks]
        answers = self._question.alone(points, outputs)
        in_range = points - self._question.low, self._question.high - points
        margins = np.hstack([answers.require, answers.constraints[:, own], *in_range])
        allowed = offered & answers.counts & (margins >= 0).all(axis=1) & np.isfinite(answers.objective)
        best = int(np.where(allowed, answers.objective, -np.inf).argmax())

        ranges = np.array([high - low or 1 for low, high in self._summary.inputs.values()])
        apart = (measured.points - self._in_table(self._center[None])) / ranges
        apart = np.where([name in measured.choices for name in self._summary.inputs], apart != 0, apart)
        design = [not problem.variables[k].environment for k in self._places]
        nearest = np.argsort((apart[:, design] ** 2).sum(axis=1), kind="stable")[:_NEAREST]
        return {
            "best_row": self._row(best) if allowed[best] and problem.spec.has_objective else None,
            "nearest_rows": [self._row(k) for k in nearest],
        }

    def limits(self, require_chance: float | None) -> Iterator[str]:
        """What holds the answer where it is, and what may fail there."""
        problem, measured = self._problem, self._measured
        margins = node_values(problem, self._center[None], nodes_of(problem.constraints))[0]
        constraints = zip(problem.constraints, margins, self._slacks, strict=True)
        held = [atom.text for atom, margin, slack in constraints if slack is not None and margin <= slack]
        for name, place in zip(self._summary.inputs, self._places, strict=True):
            v, (low, high) = problem.variables[place], self._summary.inputs[name]
            matters = any(fit.importance[name] > _MATTERS for fit in measured.fits.values())
            for end, side in ((low, "lowest"), (high, "highest")):
                if matters and v.drifts and abs(self._center[place] - end) <= _AT_END * (high - low):
                    held.append(f"{name} at its {side} measured value")
        if held:
            yield (
                f"The advice stops where the data end: {listed(held, 6)}. Better settings may lie beyond, "
                "so that is where to measure next."
            )
        if require_chance is not None and require_chance < LEVEL:
            yield "On the device, the requirements may well fail in this region. Tighten them, or measure there."

    def _modelled(self, points: Floats) -> Floats:
        """The model's outputs, but with no uncertainty: the device has none."""
        outputs = node_values(self._problem, points, list(self._problem.outputs.values()))
        return np.where([name in self._spreads for name in self._problem.outputs], 0.0, outputs)

    def _in_table(self, points: Floats) -> Floats:
        values = self._question.values(points)[:, self._places]
        for column, codes in self._codes.items():
            values[:, column] = codes[values[:, column].astype(int)]
        return values

    def _row(self, k: int) -> dict[str, Any]:
        measured = self._measured
        inputs = zip(self._summary.inputs, measured.points[k].tolist(), strict=True)
        return {
            "line": measured.lines[k],
            "inputs": {name: measured.choices[name][int(x)] if name in measured.choices else x for name, x in inputs},
            "outputs": dict(zip(measured.fits, measured.values[k].tolist(), strict=True)),
        }
