"""Questions about one given centre."""

import math
import os
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from gearopt.errors import InputError
from gearopt.numeric.warmup import load_kernels
from gearopt.options import Options
from gearopt.problem.cuts import region_cuts
from gearopt.problem.points import center_fields, faults, goal_fields, named, written
from gearopt.problem.problem import Point, Problem
from gearopt.problem.questions import scaled
from gearopt.prover.certifier import TOLERANCE, Certifier
from gearopt.prover.messages import Prove, RegionProof
from gearopt.prover.oracle import objective_at, refutes
from gearopt.rounding import up
from gearopt.runtime.books.ledger import center_records
from gearopt.runtime.outcome import context_fields, user_bounds
from gearopt.runtime.session import prepare
from gearopt.storage import journal
from gearopt.storage.folder import JOURNAL, OPTIONS, RESULT, RunFolder
from gearopt.storage.journal import Record
from gearopt.studies.self_check import run_folder, self_check
from gearopt.text import exact_text
from gearopt.verdict import EMPTY, VERIFY, Verification, unsupported

_RADIUS_PRECISION = Fraction(1, 200)
_LARGEST_SCALE, _SMALLEST_SCALE = 2**20, Fraction(1, 2**20)

Proved = tuple[Verification, list[Record]]  # an answer and its certificate


@dataclass(frozen=True)
class Task:
    """`start` is when the clock of `options.timeout` began."""

    problem: Problem
    center: Point
    options: Options
    start: float
    threshold: Fraction | None = None
    largest_radius: bool = False

    def __post_init__(self) -> None:
        if self.threshold is not None and self.problem.spec.objective is None:
            raise InputError("--threshold needs a problem with an objective")
        if self.largest_radius and self.threshold is None and not self.problem.spec.require:
            raise InputError("--largest-radius needs --threshold, or a problem with require")
        if self.largest_radius and not any(v.drifts for v in self.problem.variables):
            raise InputError("--largest-radius scales the radii, but the problem has none; give some variable a radius")


def prove_center(problem: Problem, options: Options, job: Prove) -> RegionProof:
    """In this process, to the tolerance that goes with the options' epsilon."""
    with closing(Certifier(problem, options)) as certifier:
        return certifier.prove(replace(job, tolerance=TOLERANCE * float(options.epsilon or 0)))


def verify_center(task: Task, run_dir: str | os.PathLike[str] | None) -> Verification:
    task = replace(task, start=task.start + load_kernels(task.problem))
    task = replace(task, options=prepare(task.problem, task.options))
    with run_folder(run_dir, task.options) as open_folder:
        if open_folder is None:
            return _answer(task)[0]
        folder = open_folder()
        with folder.owned():
            with folder.starting():
                found, records = _answer(task)
                start_folder(folder, task.problem, task.options, _stored(found), records)
            if self_check(folder, task.options, task.problem):
                folder.write(RESULT, _stored(found := replace(found, checked=True)))
    return replace(found, run_dir=None if run_dir is None else folder.path)


def start_folder(
    folder: RunFolder, problem: Problem, options: Options, result: dict[str, Any], records: Sequence[Record] = ()
) -> None:
    folder.store_problem(problem)
    with closing(journal.Writer(folder.path / JOURNAL)) as writer:
        writer.append(journal.start_record(folder), *records)
        writer.sync()
    folder.write(RESULT, result)
    folder.write(OPTIONS, options.to_json())


def _stored(found: Verification) -> dict[str, Any]:
    """Without the sentences, which follow from the rest and which no checker could hold to it."""
    fields = {key: value for key, value in found.to_json().items() if key not in ("sentences", "format")}
    return {"kind": VERIFY} | fields


def _answer(task: Task) -> Proved:
    found, records = _largest_radius(task) if task.largest_radius else _verify(task)
    context = context_fields(task.problem, None, None)  # what is known of the model, whatever the centre
    warnings = [*found.warnings, *context["warnings"], *unsupported(context.get("no_advice"))]
    return replace(found, seconds=round(time.monotonic() - task.start, 3), warnings=warnings).worded(), records


def _undecided(task: Task, reason: str | None) -> Verification:
    return Verification(
        "stopped",
        threshold=None if task.threshold is None else float(task.threshold),
        threshold_exact=None if task.threshold is None else exact_text(task.threshold),
        epsilon=float(task.options.epsilon or 1),
        reason=reason,
        **center_fields(task.problem, task.center),
        **goal_fields(task.problem),
    )


def _verify(task: Task) -> Proved:
    problem, center, options, base = task.problem, task.center, task.options, _undecided(task, None)
    if reasons := faults(problem, center):
        return replace(base, status="inadmissible", broken=reasons[0]), []
    for atom, holds in zip(problem.constraints, problem.decide(problem.constraints, center, center), strict=True):
        if not holds:
            return _undecided(task, f"it is too close to call whether these settings meet {atom.text}"), []
    level = None if task.threshold is None else problem.sign * task.threshold
    seconds = math.inf if options.timeout is None else task.start + options.timeout - time.monotonic()
    proof = prove_center(problem, options, Prove(center, seconds, threshold=level))
    if proof.status == "inadmissible":
        return replace(base, status="inadmissible"), center_records(proof, EMPTY, {})[:-1]
    point = proof.point if proof.point and problem.counts(proof.point, center) else None
    value = point and objective_at(problem, point, center)
    lower, upper = user_bounds(problem, proof.lower, up(value[1]) if value else math.inf)
    base = replace(base, lower=lower, upper=upper)
    if point and value:
        base = replace(base, worst_point=named(problem, point, True), worst_point_exact=written(problem, point))
    if proof.status == "refuted" and point:
        point = _plainest(problem, point, center, level if proof.broken is None else proof.broken)
        return replace(
            base,
            status="refuted",
            counterexample=named(problem, point, True),
            counterexample_exact=written(problem, point),
            broken=None if proof.broken is None else problem.require[proof.broken].text,
        ), []
    records = _certificate(proof, level) if proof.status == "proved" else []
    if proof.status == "proved" and proof.complete:
        return replace(base, status="proved", warnings=list(region_cuts(problem, center))), records
    reason = "the time ran out" if proof.timed_out else "neither bounds nor the solver can decide it"
    return replace(base, reason=reason), records


def _plainest(problem: Problem, point: Point, center: Point, goal: int | Fraction | None) -> Point:
    """A counter-example with few digits, which a user can type."""
    for digits in (3, 6):
        sides = zip(problem.variables, point, problem.region(center), strict=True)
        short = tuple(x if v.integer else min(max(Fraction(f"{float(x):.{digits}e}"), a), b) for v, x, (a, b) in sides)
        if refutes(problem, short, center, goal):
            return short
    return point


def _certificate(proof: RegionProof, level: Fraction | None) -> list[Record]:
    """The solver was asked about the threshold itself, which a leaf's bound, being a float, may just miss."""
    records = [
        replace(record, header=record.header | {"exact": str(-level)})
        if level is not None and (record.header["kind"], record.header["tree"]) == ("solver", "objective")
        else record
        for record in proof.records
    ]
    return center_records(replace(proof, records=tuple(records)), "verified", {"kind": "guarantee"})


def _largest_radius(task: Task) -> Proved:
    """Regions grow with the scale, so the scales that hold form an interval, and bisection finds its end."""
    good, bad, low, high, scale = None, None, Fraction(0), None, Fraction(1)
    stated = last = _verify(task)
    if last[0].status == "inadmissible" and last[0].broken:
        return stated
    while last[0].status != "stopped":
        if last[0].status == "refuted":
            bad, high = last[0], scale
        else:  # it holds, or the region is too small to have a point that counts
            good, low = last if last[0].status == "proved" else good, scale
        if high is None:
            if scale >= _LARGEST_SCALE or _covers_all(task, scale):
                break
            scale *= 2
        elif high - low <= _RADIUS_PRECISION * high or not scale:
            break
        else:  # a short decimal is exact as a float's repr and in words
            scale = Fraction(f"{float(low + high) / 2:.3e}") if high > _SMALLEST_SCALE else Fraction(0)
        last = _verify(replace(task, problem=scaled(task.problem, scale), largest_radius=False))
    stopped = last[0].status == "stopped"
    if good is None and bad is None:
        return (_undecided(task, last[0].reason), []) if stopped else stated
    found, records = (replace(good[0], scale_lower=float(low)), good[1]) if good else (bad or stated[0], [])
    if bad and high is not None:
        refutation = {key: getattr(bad, key) for key in ("counterexample", "counterexample_exact", "broken")}
        found = replace(found, scale_upper=float(high), **refutation)
    if stopped:
        found = replace(found, status="stopped", reason=f"at {float(scale):.15g} times the radii, {last[0].reason}")
    return found, records


def _covers_all(task: Task, scale: Fraction) -> bool:
    """Whether no larger scale adds a point."""
    wider = scaled(task.problem, scale)
    sides = zip(wider.variables, wider.region(task.center), strict=True)
    return all(not v.drifts or (not v.extend and side == (v.low, v.high)) for v, side in sides)
