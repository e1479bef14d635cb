"""What a result claims, as a claim for each tree of the journal. The centre itself is checked here, exactly."""

from fractions import Fraction
from math import inf
from typing import Any

from gearopt.checker.forms import Rejected
from gearopt.checker.leaves import Claim
from gearopt.problem.points import center_fields, exact_center_of
from gearopt.problem.problem import Point, Problem
from gearopt.proof.journal import CENTERS, WHOLE
from gearopt.result import EXIT_CODES

_BELOW_ZERO = -5e-324


def claims_of(problem: Problem, result: dict[str, Any], headers: list[dict[str, Any]]) -> dict[str, Claim]:
    """`headers` are those of the journal's records."""
    proofs = [header for header in headers if header["kind"] in ("center", "guarantee")]
    sides = ("lower", "upper") if problem.sign > 0 else ("upper", "lower")
    lower, upper = (
        _read(result[side], problem.sign, stricter) for side, stricter in zip(sides, (max, min), strict=True)
    )
    status, claims = result["status"], {}
    if status not in EXIT_CODES or result["sense"] != ("maximize" if problem.sign > 0 else "minimize"):
        raise Rejected("the result's status or sense does not fit the problem")
    if status == "optimal":
        closed = lower is not None and upper is not None and float(upper - lower) <= result["epsilon"]
        if result["center"] is None or (problem.spec.has_objective and not closed):
            raise Rejected("the result says optimal, but has no centre or a gap above epsilon")
    if upper is not None or status == "infeasible":
        target = -inf if upper is None or status == "infeasible" else upper
        whole = any(header.get("tree") == WHOLE and header["bound"] <= target for header in headers)
        claims[WHOLE if whole else CENTERS] = Claim(target)
    if result["center"] is None:
        if lower is not None or result["objectives"]:
            raise Rejected("the result has a guarantee but no centre")
        return claims
    center = exact_center_of(problem, result["center_exact"])
    if any(result[key] != value for key, value in center_fields(problem, center).items()):
        raise Rejected("center, center_exact and region disagree")
    if not problem.allows(center):
        raise Rejected("the centre is out of range, off its grid, or breaks a constraint")
    proof = _proof_of(proofs, center, None)
    if not problem.counts(tuple(map(Fraction, proof["point"])), center):
        raise Rejected("the centre's region is not shown to hold a point")
    claims |= {f"{proof['name']}/require {k}": Claim(_BELOW_ZERO, center, k) for k in range(len(problem.require))}
    guarantees = {None: lower} | {
        name: _read(entry["guarantee"], -1 if problem.spec.objectives[name].minimize else 1, max)
        for name, entry in (result["objectives"] or {}).items()
    }
    for name, bound in guarantees.items():
        if bound is not None:
            tree = f"{_proof_of(proofs, center, name)['name']}/objective"
            if tree in claims:
                raise Rejected("two claims share one tree")
            claims[tree] = Claim(-bound, center, None, name)
    return claims


def _read(bound: float | None, sign: int, stricter: Any) -> Fraction | None:
    """A bound on the maximised objective. A number is read as the stricter of its decimal and binary values."""
    return None if bound is None else stricter(sign * Fraction(bound), sign * Fraction(repr(bound)))


def _proof_of(proofs: list[dict[str, Any]], center: Point, objective: str | None) -> dict[str, Any]:
    found = [p for p in proofs if p.get("objective") == objective and tuple(map(Fraction, p["center"])) == center]
    if not found:
        raise Rejected("the result's centre is not one that the certificate proves")
    return max(found, key=lambda proof: proof["lower"])
