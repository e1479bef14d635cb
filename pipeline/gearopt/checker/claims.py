"""What a result claims, as a claim for each tree of the journal. Its other fields are checked here, exactly."""

from fractions import Fraction
from math import inf
from typing import Any

from gearopt.checker.balls.leaves import Claim
from gearopt.checker.errors import Rejected
from gearopt.problem.points import center_fields, exact_center_of, goal_fields, named, point_of
from gearopt.problem.problem import Point, Problem
from gearopt.result import EXIT_CODES
from gearopt.storage.journal import CENTERS, WHOLE

# Figures of a result that no certificate covers.
UNPROVED = ("relaxed_bound", "device_estimate", "objective_estimates", "require_chance", "best_row")
_BELOW_ZERO = -5e-324

Json = dict[str, Any]


def claims_of(problem: Problem, result: Json, headers: list[Json]) -> dict[str, Claim]:
    """For a result of `optimize`. `headers` are those of the journal's records."""
    _hold_question(problem, result)
    (lower, upper), status, claims = bounds_of(problem, result), result["status"], {}
    if status == "optimal":
        closed = lower is not None and upper is not None and float(upper - lower) <= result["epsilon"]
        if result["center"] is None or (problem.spec.has_objective and not closed):
            raise Rejected("the result says optimal, but has no centre or a gap above epsilon")
    if upper is not None or status == "infeasible":
        target = -inf if upper is None or status == "infeasible" else upper
        whole = any(header.get("tree") == WHOLE and header["bound"] <= target for header in headers)
        claims[WHOLE if whole else CENTERS] = Claim(target)
    if result["center"] is None:
        described = ("objectives", "center_exact", "center_labels", "region", "worst_point")
        if lower is not None or any(result.get(key) for key in described):
            raise Rejected("the result has a guarantee or a region, but no centre")
        return claims
    center = exact_center_of(problem, result["center_exact"])
    hold(result, center_fields(problem, center), "its center_exact")
    guarantees = {None: lower} | {
        name: _read(entry["guarantee"], -1 if problem.spec.objectives[name].minimize else 1, max)
        for name, entry in (result["objectives"] or {}).items()
    }
    claims |= region_claims(problem, center, headers, guarantees, True)
    _hold_worst_point(problem, result, center, headers)
    return claims


def region_claims(
    problem: Problem, center: Point, headers: list[Json], guarantees: dict[str | None, Fraction | None], safe: bool
) -> dict[str, Claim]:
    """The centre is allowed, and its region is not empty, reaches `guarantees` and, if `safe`, meets `require`."""
    if not problem.allows(center):
        raise Rejected("the centre is out of range, off its grid, or breaks a constraint")
    proof = _proof_of(headers, center, None)
    if not problem.counts(tuple(map(Fraction, proof["point"])), center):
        raise Rejected("the centre's region is not shown to hold a point")
    required = range(len(problem.require) if safe else 0)
    claims = {f"{proof['name']}/require {k}": Claim(_BELOW_ZERO, center, k) for k in required}
    for name, bound in guarantees.items():
        if bound is not None:
            tree = f"{_proof_of(headers, center, name)['name']}/objective"
            if tree in claims:
                raise Rejected("two claims share one tree")
            claims[tree] = Claim(-bound, center, None, name)
    return claims


def hold(result: Json, expected: Json, source: str) -> None:
    for key, value in expected.items():
        if result.get(key) != value:
            raise Rejected(f"the result's {key} and {source} disagree")


def bounds_of(problem: Problem, result: Json) -> tuple[Fraction | None, Fraction | None]:
    """The result's bounds, on the maximised objective."""
    if not problem.spec.has_objective:
        hold(result, {"lower": None, "upper": None}, "a problem without an objective")
    if not 0 < result["epsilon"] < inf:
        raise Rejected("the result's epsilon is not a positive number")
    lower, upper = ("lower", "upper")[:: problem.sign]
    return _read(result[lower], problem.sign, max), _read(result[upper], problem.sign, min)


def _hold_question(problem: Problem, result: Json) -> None:
    hold(result, goal_fields(problem), "the problem")
    if result["status"] not in EXIT_CODES or (result["status"] != "stopped" and result["reason"]):
        raise Rejected("the result's status is unknown, or does not fit its reason")
    if result["method"] != "gearsat":
        hold(result, {"relaxed_bound": None}, "its method")
    if result["objectives"] is None:
        return
    if result["objectives"].keys() != problem.spec.objectives.keys():
        raise Rejected("the result's objectives do not fit the problem")
    for name, entry in problem.spec.objectives.items():
        expected = {
            "expression": entry.expression,
            "sense": "minimize" if entry.minimize else "maximize",
            "scale": [float(end) for end in entry.scale or ()],
        }
        hold(result["objectives"][name], expected, f"the objective {name}")


def _hold_worst_point(problem: Problem, result: Json, center: Point, headers: list[Json]) -> None:
    """It claims only to be a point of the region. The journal has it exactly, unless a better proof took its place."""
    if (worst := result["worst_point"]) is not None:
        points = [tuple(map(Fraction, proof["point"])) for proof in _proofs(headers, center)]
        points.append(point_of(problem, worst))
        if not any(named(problem, point, True) == worst and problem.counts(point, center) for point in points):
            raise Rejected("the result's worst_point is not a point of the centre's region")


def _read(bound: float | None, sign: int, stricter: Any) -> Fraction | None:
    """A bound on the maximised objective. A number is read as the stricter of its decimal and binary values."""
    return None if bound is None else stricter(sign * Fraction(bound), sign * Fraction(repr(bound)))


def _proofs(headers: list[Json], center: Point) -> list[Json]:
    proofs = (header for header in headers if header["kind"] in ("center", "guarantee"))
    return [proof for proof in proofs if tuple(map(Fraction, proof["center"])) == center]


def _proof_of(headers: list[Json], center: Point, objective: str | None) -> Json:
    found = [proof for proof in _proofs(headers, center) if proof.get("objective") == objective]
    if not found:
        raise Rejected("the result's centre is not one that the certificate proves")
    return max(found, key=lambda proof: proof["lower"])
