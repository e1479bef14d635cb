"""One run of a comparison, turned into a row whatever happens to it."""

import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

from gearopt.comparison.subjects import Subject
from gearopt.comparison.table import Row
from gearopt.errors import InputError, InternalFault
from gearopt.options import Options
from gearopt.problem.problem import Problem
from gearopt.smt.answer import SolverError
from gearopt.smt.backends import find
from gearopt.smt.solver import Solver
from gearopt.studies.objectives import solve

_START_SECONDS = 30.0


@dataclass(frozen=True)
class Job:
    """`blank` is its row before the run."""

    subject: Subject
    blank: Row
    options: Options


def optimized(problem: Problem, blank: Row, options: Options) -> Row:
    start = time.monotonic()
    try:
        result = solve(problem, options, None, start, None)
    except Exception as error:  # a run that fails is a row, not the end
        return failed(blank, error, time.monotonic() - start)
    kept = ("status", "seconds", "lower", "upper", "epsilon", "center_exact", "reason", "statistics")
    return replace(blank, **{name: getattr(result, name) for name in kept})


class Replayer:
    """Keeps each solver running between queries, as a run does, so that its start is in no query's time."""

    def __init__(self) -> None:
        self._solvers: dict[str, Solver] = {}

    def replayed(self, query: bytes, blank: Row, options: Options) -> Row:
        start = time.monotonic()
        try:
            solver = self._started(blank.solver, options)
            with tempfile.NamedTemporaryFile(suffix=".smt2") as file:
                file.write(query)
                file.flush()
                start = time.monotonic()
                answer = solver.solve_file(Path(file.name), options.timeout or 0.0)
                seconds = round(time.monotonic() - start, 4)
        except Exception as error:  # as above
            return failed(blank, error, time.monotonic() - start)
        return replace(blank, status=answer.status, seconds=seconds, reason=answer.reason or None)

    def close(self) -> None:
        for solver in self._solvers.values():
            solver.close()

    def _started(self, label: str, options: Options) -> Solver:
        if label not in self._solvers:
            self._solvers[label] = Solver(find(options.solver, options.solver_command))
        if self._solvers[label].backend.resets:  # any other is started afresh for each query anyway
            self._solvers[label].solve([], timeout=_START_SECONDS)
        return self._solvers[label]


def failed(blank: Row, cause: BaseException | str, seconds: float) -> Row:
    worded = isinstance(cause, str | InputError | InternalFault | SolverError)
    reason = str(cause) if worded else f"{type(cause).__name__}: {cause}"
    return replace(blank, status="failed", seconds=round(seconds, 4), reason=reason)
