"""Turns the ledger into the user's terms."""

import math
from typing import Any

from gearopt.options import Options
from gearopt.problem.cuts import region_cuts
from gearopt.problem.points import center_fields, goal_fields, named
from gearopt.problem.problem import Point, Problem
from gearopt.result import UNFINISHED, Result
from gearopt.rounding import down, up
from gearopt.runtime.books.ledger import Ledger
from gearopt.runtime.forecast import forecast


def user_bounds(problem: Problem, lower: float, upper: float) -> tuple[float | None, float | None]:
    """Bounds on the maximised objective as bounds on the user's, rounded outward. None stands for unknown."""
    low, high = (lower, upper) if problem.sign > 0 else (-upper, -lower)
    known = problem.spec.has_objective
    return down(low) if known and math.isfinite(low) else None, up(high) if known and math.isfinite(high) else None


def describe(ledger: Ledger, options: Options, seconds: float, reason: str) -> Result:
    problem, center, status = ledger.problem, ledger.center, ledger.status
    relaxed = problem.sign * ledger.relaxed_upper
    gap, still_open = ledger.upper - ledger.lower, status == "stopped" and problem.spec.has_objective
    lower, upper = user_bounds(problem, ledger.lower, ledger.upper)
    return Result(
        status,
        lower,
        upper,
        seconds=round(seconds, 3),
        **(center_fields(problem, center) if center else {}),
        worst_point=named(problem, ledger.worst, True) if ledger.worst else None,
        **goal_fields(problem),
        epsilon=float(options.epsilon or 0),
        method=options.method,
        solver=options.solver if options.solver_command is None else "command",
        relaxed_bound=relaxed if math.isfinite(relaxed) else None,
        reason=reason if status == "stopped" else None,
        **context_fields(problem, center, ledger.worst, status == "infeasible") if reason != UNFINISHED else {},
        outlook=forecast(ledger.course, seconds, gap, float(options.epsilon or 0)) if still_open else None,
        statistics={name: round(value, 4) for name, value in sorted(ledger.statistics.items())},
        certified=None if ledger.covered else _certified(ledger),
    )


def context_fields(
    problem: Problem, center: Point | None, worst: Point | None, infeasible: bool = False
) -> dict[str, Any]:
    """The fields that prove nothing: warnings, and what the measurements behind a fitted problem say."""
    fields: dict[str, Any] = {}
    if problem.data_path:
        from gearopt.learning.evidence import data_fields

        fields = data_fields(problem, center, worst, infeasible)
    cuts = region_cuts(problem, center) if center else ()
    return fields | {"warnings": [*problem.warnings, *cuts, *fields.get("warnings", ())]}


def _certified(ledger: Ledger) -> dict[str, Any]:
    """The fields of a result as far as the certificate covers them."""
    problem, (center, worst, lower, upper) = ledger.problem, ledger.certified
    low, high = user_bounds(problem, lower, upper)
    fields: dict[str, Any] = {"status": ledger.status_of(center, lower, upper), "lower": low, "upper": high}
    fields |= dict.fromkeys(("center", "center_exact", "region", "center_labels", "worst_point", "objectives"))
    if center and worst:
        fields |= center_fields(problem, center) | {"worst_point": named(problem, worst, True)}
    return fields
