"""All that the sections of a report are written from."""

from dataclasses import dataclass

import numpy as np

from gearopt.errors import InputError
from gearopt.numeric.evaluator import exact_point, floats
from gearopt.numeric.warmup import load_kernels
from gearopt.problem.points import exact_center_of, point_of
from gearopt.problem.problem import Point, Problem
from gearopt.report.data import Data, read_data
from gearopt.report.history import History, read_history
from gearopt.report.samples.peak import naive_peak
from gearopt.report.samples.worst import Pit, lowest_pit, pit_at
from gearopt.result import Result
from gearopt.storage.folder import RESULT, RunFolder
from gearopt.storage.status import read_status

_LONGEST_LABEL = 40


@dataclass(frozen=True)
class Subject:
    """`center` is the proved centre and `worst` the worst known point of its region. `peak` is the naive peak."""

    problem: Problem
    result: Result
    alive: bool
    history: History
    center: Point | None
    worst: Pit | None
    peak: Point | None
    data: Data | None

    @property
    def quantity(self) -> str:
        """What the pictures show. A long formula is spelt out only in the guarantee."""
        name = self.result.objective or "the smallest margin of a requirement"
        return name if len(name) <= _LONGEST_LABEL else "the objective"

    @property
    def has_environment(self) -> bool:
        return any(v.environment for v in self.problem.variables)

    @property
    def center_name(self) -> str:
        return "stable optimum" if self.result.status == "optimal" and self.result.objective else "proved setting"


def read_subject(folder: RunFolder) -> Subject:
    status, problem = read_status(folder), folder.load_problem()
    result, history = status.result, read_history(folder, problem.sign)
    load_kernels(problem)
    try:
        center = None if result.center_exact is None else exact_center_of(problem, result.center_exact)
        stored = result.worst_point and floats(point_of(problem, result.worst_point))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder.path / RESULT}: its settings do not fit the problem: {error}") from None
    worst = None
    if center:
        worst = lowest_pit(problem, center)
        if isinstance(stored, np.ndarray):
            # The run's own point comes first, but a proof against a threshold need not meet a low one.
            own = pit_at(problem, exact_point(problem, stored, center), center)
            worst = worst if worst.ceiling is not None and worst.value < own.value - result.epsilon / 100 else own
    peak = naive_peak(problem, center, result.epsilon) if problem.spec.has_objective else None
    return Subject(problem, result, status.alive, history, center, worst, peak, read_data(problem))
