"""What a folder claims, by the command that wrote it. The results of `verify` and `query` are held here."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import inf

from gearopt.checker.balls.leaves import Claim
from gearopt.checker.claims import Json, bounds_of, claims_of, hold, region_claims
from gearopt.checker.errors import Rejected
from gearopt.models.exact import evaluate
from gearopt.problem.points import center_fields, exact_center_of, faults, goal_fields, named, read_values
from gearopt.problem.problem import Point, Problem
from gearopt.problem.questions import question_spec, scaled
from gearopt.storage.folder import PROBLEM, RESULT, RunFolder
from gearopt.verdict import EMPTY, EXIT_CODES, KINDS, VERIFY, Verification, overall, verdict_of


@dataclass(frozen=True)
class Case:
    """All that is left to prove: `claims` about `problem`, and each folder of `parts`.

    `statement` says what then holds, where that is not a bound on the optimum.
    """

    problem: Problem
    claims: dict[str, Claim]
    statement: str | None = None
    parts: list[RunFolder] = field(default_factory=list)


def case_of(folder: RunFolder, problem: Problem, result: Json, headers: list[Json]) -> Case:
    kind, certified = result.get("kind"), result.get("certified") or {}
    if certified and (kind or "kind" in certified):
        raise Rejected("only a run of optimize can go beyond its certificate")
    if certified:  # it stands in for the bounds, not for the question
        hold(folder.read(RESULT), goal_fields(problem), "the problem")
        result = result | {"worst_point": None}  # that is of the later centre, which has no proof on record
    if kind is None:
        return Case(problem, claims_of(problem, result, headers))
    if kind != VERIFY and kind not in KINDS:
        raise Rejected(f"the result has the unknown kind {kind!r}")
    return _verification(problem, result, headers) if kind == VERIFY else _answers(folder, problem, result)


def _verification(stated: Problem, result: Json, headers: list[Json]) -> Case:
    found = Verification.from_json(result)
    low, high = (None if scale is None else Fraction(repr(scale)) for scale in (found.scale_lower, found.scale_upper))
    scales = [scale for scale in (low, high) if scale is not None]
    if found.status not in EXIT_CODES or min(scales, default=0) < 0 or stated.objectives:
        raise Rejected("the result's status or scales are not those of a verification")
    problem = scaled(stated, scales[0]) if scales else stated
    center, threshold = exact_center_of(problem, result["center_exact"]), found.threshold_exact
    level = None if threshold is None else problem.sign * Fraction(threshold)
    hold(result, goal_fields(problem) | center_fields(problem, center), "the problem")
    hold(result, {"threshold": threshold and problem.spec.objective and float(Fraction(threshold))}, "the problem")
    statement = " ".join(found.findings()) or "The result claims nothing."
    if found.status == "inadmissible":
        hold(result, dict.fromkeys(("lower", "upper", "worst_point", "scale_lower", "scale_upper")), "its status")
        hold(result, dict.fromkeys(("counterexample", "counterexample_exact")), "its status")
        if found.broken is not None and found.broken not in faults(problem, center):
            raise Rejected("the centre is not shown to be inadmissible")
        return Case(problem, {} if found.broken else {f"{EMPTY}/objective": Claim(-inf, center)}, statement)

    if faults(problem, center) or (found.status == "refuted" and low is not None):
        raise Rejected("the result's status does not fit its centre or its scales")
    if found.status == "refuted" or high is not None:
        _hold_counterexample(stated if high is None else scaled(stated, high), result, center, level)
    else:
        hold(result, dict.fromkeys(("counterexample", "counterexample_exact", "broken")), "its status")
    if found.status == "proved" and low is None and high is not None:
        raise Rejected("the result says proved, but has only a scale that fails")
    lower, upper = bounds_of(problem, result)
    if upper is not None or found.worst_point or found.worst_point_exact:
        value = _value(problem, _point(problem, result, "worst_point", center), center)
        if upper is not None and value > upper:
            raise Rejected("the result's worst_point does not prove its bound")
    reached = [bound for bound in (lower, level if found.holds else None) if bound is not None]
    if not (reached or found.holds):
        return Case(problem, {}, statement)
    claims = region_claims(problem, center, headers, {None: max(reached, default=None)}, found.holds)
    return Case(problem, claims, statement)


def _hold_counterexample(problem: Problem, result: Json, center: Point, level: Fraction | None) -> None:
    point = _point(problem, result, "counterexample", center)
    if result["broken"] is None:
        refutes = level is not None and _value(problem, point, center) < level
    else:
        refutes = False in problem.decide([a for a in problem.require if a.text == result["broken"]], point, center)
    if not refutes:
        raise Rejected("the result's counterexample refutes nothing")


def _point(problem: Problem, result: Json, key: str, center: Point) -> Point:
    point = read_values(problem, result[f"{key}_exact"], False)
    if named(problem, point, True) != result[key] or not problem.counts(point, center):
        raise Rejected(f"the result's {key} is not a point of the centre's region")
    return point


def _value(problem: Problem, point: Point, center: Point) -> Fraction:
    """The maximised objective is at most this."""
    return evaluate(problem.graph, (*point, *center), [problem.objective])[0][1]


def _answers(folder: RunFolder, problem: Problem, result: Json) -> Case:
    """An undecided answer claims nothing, and its folder may have been resumed since."""
    kind, entries, parts = result["kind"], result["answers"], []
    hold(result, {"status": overall(entry["status"] for entry in entries.values())}, "its answers")
    for name, entry in entries.items():
        if entry["status"] != "stopped":
            part = RunFolder.existing(folder.path / entry["folder"])
            same_model = part.hashes() | {PROBLEM: ""} == folder.hashes() | {PROBLEM: ""}
            if not same_model or part.load_problem().spec != question_spec(problem.spec, kind, name):
                raise Rejected(f"the folder of {name} is about another problem")
            expected = {"kind": None if kind == "queries" else VERIFY, "status": entry["status"]}
            stated = part.read(RESULT)
            hold(stated | (stated.get("certified") or {}), expected | {"scale_lower": None, "scale_upper": None}, name)
            parts.append(part)
    verdicts = (f"{name} {verdict_of(kind, entry['status'])}." for name, entry in entries.items())
    return Case(problem, {}, " ".join(verdicts), parts)
