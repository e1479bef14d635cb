"""Turns the ledger into the user's terms."""

import math

import numpy as np

from gearopt.numeric.evaluator import floats, node_values
from gearopt.options import Options
from gearopt.problem.points import center_fields, named
from gearopt.problem.problem import Point, Problem
from gearopt.result import Result
from gearopt.rounding import down, up
from gearopt.runtime.ledger import Ledger


def user_bounds(problem: Problem, lower: float, upper: float) -> tuple[float | None, float | None]:
    """Bounds on the maximised objective as bounds on the user's, rounded outward. None stands for unknown."""
    low, high = (lower, upper) if problem.sign > 0 else (-upper, -lower)
    known = problem.spec.has_objective
    return down(low) if known and math.isfinite(low) else None, up(high) if known and math.isfinite(high) else None


def describe(ledger: Ledger, options: Options, seconds: float, reason: str) -> Result:
    problem, center, status, objective = ledger.problem, ledger.center, ledger.status, ledger.problem.spec.objective
    relaxed = problem.sign * ledger.relaxed_upper
    return Result(
        status,
        *user_bounds(problem, ledger.lower, ledger.upper),
        seconds=round(seconds, 3),
        **(center_fields(problem, center) if center else {}),
        worst_point=named(problem, ledger.worst, True) if ledger.worst else None,
        objective=objective.expression
        if objective
        else "the smallest scaled objective"
        if problem.objectives
        else None,
        sense="maximize" if problem.sign > 0 else "minimize",
        epsilon=float(options.epsilon or 0),
        require=list(problem.spec.require),
        method=options.method,
        solver=options.solver if options.solver_command is None else "command",
        relaxed_bound=relaxed if math.isfinite(relaxed) else None,
        reason=reason if status == "stopped" else None,
        warnings=data_warnings(problem, center, ledger.worst) if center and ledger.worst else [],
        statistics={name: round(value, 4) for name, value in sorted(ledger.statistics.items())},
    )


def data_warnings(problem: Problem, center: Point, worst: Point) -> list[str]:
    if problem.data_path is None:
        return []
    from gearopt.problem.data_summary import warnings_for

    point = np.where([v.environment for v in problem.variables], floats(worst), floats(center))
    values = node_values(problem, point[None], list(problem.outputs.values()))[0].tolist()
    outputs = dict(zip(problem.outputs, values, strict=True))
    return warnings_for(problem.data_path, named(problem, center, False), outputs)
