"""Questions about one given centre."""

import math
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction

from gearopt.certify.certifier import Certifier
from gearopt.certify.messages import Prove, RegionProof
from gearopt.certify.oracle import objective_at
from gearopt.errors import InputError
from gearopt.numeric.warmup import load_kernels
from gearopt.options import Options
from gearopt.problem.load import derive
from gearopt.problem.points import center_fields, named, read_point
from gearopt.problem.problem import Point, Problem
from gearopt.result import Summarised, table
from gearopt.rounding import down, shown, shown_region, up
from gearopt.runtime.outcome import user_bounds
from gearopt.runtime.session import prepare
from gearopt.text import to_fraction

_RADIUS_PRECISION = Fraction(1, 200)
_LARGEST_SCALE, _SMALLEST_SCALE = 2**20, Fraction(1, 2**20)


@dataclass(frozen=True)
class Verification(Summarised):
    """`status` is proved, refuted, inadmissible or stopped. lower <= the centre's worst case <= upper.

    After `largest_radius`, the threshold holds with all radii scaled by `scale_lower`, and fails at `scale_upper`;
    `region` and the bounds are those of the first, and the counter-example that of the second.
    """

    status: str
    lower: float | None = None
    upper: float | None = None
    center: dict[str, float] | None = None
    center_exact: dict[str, str] | None = None
    region: dict[str, list[float]] | None = None
    seconds: float = 0.0
    threshold: float | None = None
    worst_point: dict[str, float] | None = None
    counterexample: dict[str, float] | None = None
    counterexample_exact: dict[str, str] | None = None
    scale_lower: float | None = None
    scale_upper: float | None = None
    sentences: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        rows = [[name, shown_region(*side)] for name, side in (self.region or {}).items()]
        return "\n".join([*self.sentences, *(["The region:", *table(rows)] if rows else [])])


@dataclass(frozen=True)
class Question:
    problem: Problem
    center: Point
    threshold: Fraction | None
    options: Options
    start: float

    @staticmethod
    def checked(
        problem: Problem, at: Mapping[str, object], threshold: object, options: Options, start: float
    ) -> "Question":
        center = read_point(problem, at, True)
        if threshold is not None and problem.spec.objective is None:
            raise InputError("--threshold needs a problem with an objective")
        level = None if threshold is None else to_fraction(threshold, "--threshold")
        start += load_kernels()
        return Question(problem, center, level, prepare(problem, options), start)


def prove_center(
    problem: Problem, options: Options, center: Point, seconds: float, threshold: Fraction | None = None
) -> RegionProof:
    """In this process. `threshold` is on the maximised objective."""
    with closing(Certifier(problem, options)) as certifier:
        return certifier.prove(Prove(center, seconds, float(options.epsilon or 0) / 16, threshold=threshold))


def scaled(problem: Problem, scale: Fraction) -> Problem:
    variables = [
        replace(v, radius=v.radius * scale, relative_radius=v.relative_radius * scale) for v in problem.spec.variables
    ]
    return derive(problem, replace(problem.spec, variables=tuple(variables)))


def answer(question: Question, largest_radius: bool) -> Verification:
    found = _largest_radius(question) if largest_radius else _verify(question)
    return replace(found, seconds=round(time.monotonic() - question.start, 3))


def _verify(question: Question) -> Verification:
    problem, center, options = question.problem, question.center, question.options
    base = Verification(
        "inadmissible",
        threshold=None if question.threshold is None else float(question.threshold),
        **center_fields(problem, center),
    )
    for atom, holds in zip(problem.constraints, problem.decide(problem.constraints, center, center), strict=True):
        if not holds:
            return replace(base, sentences=[f"These settings do not provably meet the constraint {atom.text}."])
    level = None if question.threshold is None else problem.sign * question.threshold
    seconds = math.inf if options.timeout is None else question.start + options.timeout - time.monotonic()
    proof = prove_center(problem, options, center, seconds, level)
    if proof.status == "inadmissible":
        return replace(base, sentences=["No point of this region meets assume and guard."])
    value = objective_at(problem, proof.point, center) if proof.point and problem.counts(proof.point, center) else None
    lower, upper = user_bounds(problem, proof.lower, up(value[1]) if value else math.inf)
    base = replace(
        base, lower=lower, upper=upper, worst_point=named(problem, proof.point, True) if proof.point and value else None
    )
    text, epsilon = problem.spec.objective and problem.spec.objective.expression, float(options.epsilon or 1)
    if proof.status == "refuted" and proof.point:
        cause = (
            f"{text} is {problem.sign * float(value[0]):.8g}"
            if proof.broken is None and value
            else f"{problem.require[proof.broken or 0].text} fails"
        )
        point = named(problem, proof.point, True)
        place = ", ".join(f"{name}={x:.12g}" for name, x in point.items())
        exact = {v.name: str(x) for v, x in zip(problem.variables, proof.point, strict=True)}
        return replace(
            base,
            status="refuted",
            counterexample=point,
            counterexample_exact=exact,
            sentences=[f"Counter-example: at {place}, {cause}."],
        )
    claims = list(problem.spec.require)
    if level is not None:
        claims.insert(0, f"{text} is at {'least' if problem.sign > 0 else 'most'} {base.threshold:.15g}")
    done = proof.status == "proved" and proof.complete
    said = [f"Proved: everywhere in the region, {', and '.join(claims)}."] if done and claims else []
    said += (
        []
        if done
        else [
            "Stopped: the time ran out." if proof.timed_out else "Stopped: neither bounds nor the solver can decide it."
        ]
    )
    if text:
        ends = (
            shown(-math.inf if lower is None else lower, epsilon, False),
            shown(math.inf if upper is None else upper, epsilon, True),
        )
        said.append(f"The worst case of {text} lies between {ends[0]} and {ends[1]}.")
    return replace(base, status="proved" if done else "stopped", sentences=said)


def _largest_radius(question: Question) -> Verification:
    """Regions grow with the scale, so the scales that hold form an interval, and bisection finds its end."""
    problem = question.problem
    if question.threshold is None and not problem.require:
        raise InputError("--largest-radius needs --threshold, or a problem with require")
    if not any(v.drifts for v in problem.variables):
        raise InputError("--largest-radius scales the radii, but the problem has none; give some variable a radius")
    good, bad, low, high, scale = None, None, Fraction(0), None, Fraction(1)
    while True:
        wider = scaled(problem, scale)
        found = _verify(replace(question, problem=wider))
        if found.status == "proved":
            good, low = found, scale
        elif found.status == "refuted" and scale:
            bad, high = found, scale
        elif found.status == "stopped" or not scale or not problem.allows(question.center):
            break
        else:  # too small a region to hold a point that counts
            low = scale
        if high is None:
            sides = zip(wider.variables, wider.region(question.center), strict=True)
            whole = all(not v.drifts or (not v.extend and side == (v.low, v.high)) for v, side in sides)
            if whole or scale >= _LARGEST_SCALE:
                break
            scale *= 2
        elif high - low <= _RADIUS_PRECISION * high or not scale:
            break
        else:
            scale = (low + high) / 2 if high > _SMALLEST_SCALE else Fraction(0)
    if good is None:
        return found
    said = [f"Proved: the settings may drift {down(low):.6g} times their stated radii.", *good.sentences[:1]]
    said += [f"At {up(high):.6g} times they fail. {bad.sentences[0]}"] if bad and high else []
    said += found.sentences[:1] if found.status == "stopped" else [] if bad else ["No larger drift was found to fail."]
    return replace(
        good,
        status="stopped" if found.status == "stopped" else "proved",
        scale_lower=down(low),
        scale_upper=None if high is None else up(high),
        counterexample=bad.counterexample if bad else None,
        counterexample_exact=bad.counterexample_exact if bad else None,
        sentences=said,
    )
