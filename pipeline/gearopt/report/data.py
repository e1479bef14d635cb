"""The table that a problem was fitted to, in the problem's coordinates."""

from dataclasses import dataclass

import numpy as np

from gearopt.models.graph import Floats
from gearopt.problem.data_summary import DataSummary, Measurements, read_summary
from gearopt.problem.language.source import label_key
from gearopt.problem.problem import Problem

MOST_DOTS = 300


@dataclass(frozen=True)
class Data:
    summary: DataSummary
    measured: Measurements

    def near_slice(self, problem: Problem, anchor: Floats, i: int, output: str) -> tuple[Floats, Floats, Floats] | None:
        """Of the rows nearest to the line through `anchor` along variable i: the coordinate, the measured output
        (NaN if the table has none of that name), and a nearness from 0 to 1."""
        names, variables = list(self.summary.inputs), {v.name: k for k, v in enumerate(problem.variables)}
        if (own := problem.variables[i].name) not in names:
            return None
        squares, points = np.zeros(len(self.measured.points)), self.measured.points
        for name in set(names) & set(variables) - {own}:
            (low, high), column = self.summary.inputs[name], self._coordinates(problem, variables[name])
            v, away = problem.variables[variables[name]], column - anchor[variables[name]]
            squares += away != 0 if v.choices else (away / (float(v.high) if v.levels else high - low or 1)) ** 2
        rows, outputs = np.argsort(squares, kind="stable")[:MOST_DOTS], list(self.summary.outputs)
        values = self.measured.values[:, outputs.index(output)] if output in outputs else np.full(len(points), np.nan)
        nearness = np.exp(-squares[rows] / (np.quantile(squares[rows], 0.2) or 1e-9))
        return self._coordinates(problem, i)[rows], values[rows], nearness

    def _coordinates(self, problem: Problem, i: int) -> Floats:
        """The user may have reordered the choices since the fit. One that was dropped gives NaN."""
        v = problem.variables[i]
        column = self.measured.points[:, list(self.summary.inputs).index(v.name)]
        if v.choices and v.name in self.measured.choices:
            numbers = {label_key(label): k for k, label in enumerate(v.choices)}
            known = [numbers.get(label_key(label), np.nan) for label in self.measured.choices[v.name]]
            return np.array(known, float)[column.astype(int)]
        return np.interp(column, np.array(v.levels, float), range(len(v.levels))) if v.levels else column


def read_data(problem: Problem) -> Data | None:
    summary = read_summary(problem.data_path) if problem.data_path and problem.data_path.is_file() else None
    return Data(summary, summary.measured) if summary and summary.measured else None
