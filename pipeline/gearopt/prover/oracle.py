"""The certifier's solver, and exact confirmation of the points that it or the kernels suggest."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from gearopt.models.exact import Interval, UndefinedError, evaluate
from gearopt.options import Options
from gearopt.problem.problem import Point, Problem

if TYPE_CHECKING:
    from gearopt.smt.queries import Query
    from gearopt.smt.solver import Solver


class Oracle:
    """Most runs never need a solver, so pySMT is imported and the program started by the first query."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self.calls = 0
        self.reason = ""

    @cached_property
    def _solver(self) -> "Solver":
        from gearopt.smt.backends import find
        from gearopt.smt.solver import Solver

        options = self._options
        return Solver(
            find(options.solver, options.solver_command), Path(options.dump_smt) if options.dump_smt else None
        )

    def close(self) -> None:
        if "_solver" in vars(self):
            self._solver.close()

    def ask(self, build: Callable[[], "Query"], seconds: float) -> tuple[str, Point | None]:
        """`sat` with the point, `unsat`, or `unknown`, which includes a query that cannot be stated."""
        from gearopt.smt.encode import NoEncodingError

        try:
            query = build()
        except NoEncodingError as error:
            self.reason = str(error)
            return "unknown", None
        self.calls += 1
        answer = self._solver.solve(query.assertions, query.wanted, seconds)
        self.reason = answer.reason
        return answer.status, query.point(answer) if answer.status == "sat" else None

    def allowed_near(self, center: Point, seconds: float) -> Point | None:
        """The centre if it meets the constraints exactly, else one close by that does."""
        problem = self._problem
        if problem.allows(center):
            return center
        from gearopt.smt.queries import Candidates

        pieces = []
        for v, c in zip(problem.variables, center, strict=True):
            reach = 0 if v.grid or v.integer or v.environment else (v.high - v.low) / 10**6
            pieces.append([(max(c - reach, v.low), min(c + reach, v.high))])
        _, found = self.ask(lambda: Candidates(problem, pieces).allowed(), seconds)
        return found and next(filter(problem.allows, shortened(found, [p[0] for p in pieces])), None)


def shortened(point: Point, box: Sequence[Interval]) -> Iterator[Point]:
    """A solver's point can have a thousand digits. Shorter points of the box come first, and last the point itself."""
    if max(x.denominator for x in point) > 10**18:
        for digits in (9, 16):
            yield tuple(
                min(max(Fraction(f"{float(x):.{digits}e}"), a), b) for x, (a, b) in zip(point, box, strict=True)
            )
    yield point


def refutes(problem: Problem, point: Point, center: Point, goal: int | Fraction | None) -> bool:
    """The point surely counts, and breaks requirement number `goal` or has an objective below `goal`."""
    if not problem.counts(point, center):
        return False
    if isinstance(goal, Fraction):
        value = objective_at(problem, point, center)
        return value is not None and value[1] < goal
    return goal is None or problem.decide([problem.require[goal]], point, center) == [False]


def objective_at(problem: Problem, point: Point, center: Point) -> Interval | None:
    try:
        return evaluate(problem.graph, (*point, *center), [problem.objective])[0]
    except UndefinedError:
        return None


def encoding_fault(problem: Problem) -> str | None:
    """Why a solver cannot take the whole problem, if it cannot."""
    from gearopt.smt.encode import NoEncodingError, require_encoding

    try:
        require_encoding(problem.graph, problem.defined, problem.nodes)
    except NoEncodingError as error:
        return str(error)
    return None
