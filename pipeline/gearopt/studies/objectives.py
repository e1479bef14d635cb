"""Several objectives: maximise the smallest scaled worst case, then raise the others."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile
from math import inf
from typing import Any

from gearopt.errors import InputError, nearest
from gearopt.numeric.evaluator import sampled_range
from gearopt.numeric.warmup import load_kernels
from gearopt.options import Options
from gearopt.problem.file.spec import Objective, Spec
from gearopt.problem.load import derive
from gearopt.problem.points import center_fields, exact_center_of, named
from gearopt.problem.problem import Problem
from gearopt.prover.messages import Prove, RegionProof
from gearopt.result import INTERRUPTIONS, OUT_OF_TIME, Result
from gearopt.rounding import down, shown
from gearopt.runtime.books.ledger import center_records
from gearopt.runtime.methods.tree import ENOUGH, Goals
from gearopt.runtime.outcome import context_fields
from gearopt.runtime.session import EPSILON_SHARE, Listener, Session
from gearopt.storage.checkpoint import open_journal
from gearopt.storage.folder import RESULT, RunFolder
from gearopt.studies.self_check import run_folder, with_check
from gearopt.studies.series import Series
from gearopt.studies.verification import prove_center

_FIRST_EFFORT = 1.5  # seconds of a typical core, for a raising run
_LAST_EFFORT = 1.0  # the same, for all proofs of the chosen centre, once the time is up
_GRACE_SECONDS = 3.0  # past the time limit, for those proofs together
_LEAST_SECONDS = 0.1  # for each that is left after that, to reach its first bound


def solve(
    problem: Problem,
    options: Options,
    open_folder: Callable[[], RunFolder] | None,
    start: float,
    listener: Listener | None,
) -> Result:
    if not problem.objectives:
        return Session(problem, options, start, listener).run(open_folder)
    start += load_kernels(problem)
    problem = with_scales(problem)
    options = replace(options, epsilon=scaled_epsilon(problem, options))
    first = Session(problem, options, start, listener, share=Fraction(1, 2)).run(open_folder)
    if first.center_exact is None:
        return first
    return _Balance(problem, Series(options, start, first.run_dir, listener), first).finish()


def solve_anew(
    problem: Problem, options: Options, run_dir: str | os.PathLike[str] | None, start: float, listener: Listener | None
) -> Result:
    """In a new folder, if any, and with the check of its certificate."""
    with run_folder(run_dir, options) as open_folder:
        result = with_check(solve(problem, options, open_folder, start, listener), options)
    return replace(result, run_dir=None) if run_dir is None else result


def scaled_epsilon(problem: Problem, options: Options) -> Fraction:
    return options.epsilon or problem.spec.epsilon or Fraction(repr(EPSILON_SHARE))


def with_scales(problem: Problem) -> Problem:
    """An objective without a scale gets its sampled range."""
    objectives = {
        name: entry if entry.scale else entry.scaled_by(sampled_range(problem, problem.objectives[name]))
        for name, entry in problem.spec.objectives.items()
    }
    if objectives == problem.spec.objectives:
        return problem
    return derive(problem, replace(problem.spec, objectives=objectives))


def only(problem: Problem, name: str | None, require: tuple[str, ...] = ()) -> Problem:
    """The problem with one of its named objectives."""
    spec = problem.spec
    if name is None and not spec.objectives:
        return problem
    if name is None or name not in spec.objectives:
        raise InputError(f"--objective: name one of the problem's [objectives]; {nearest(name or '', spec.objectives)}")
    objective, require = replace(spec.objectives[name], scale=None), spec.require + require
    return derive(problem, replace(spec, objective=objective, objectives={}, require=require, epsilon=None))


def at_least(entry: Objective, level: float, resolution: float) -> str:
    """The requirement that the maximised form of an objective reaches `level`, rounded down to a short number."""
    bound = shown(-level, resolution, True) if entry.minimize else shown(level, resolution, False)
    return f"({entry.expression}) {'<=' if entry.minimize else '>='} {bound}"


def _shifted(entry: Objective, floor: float) -> Objective:
    """With the scale moved, so that `floor` counts as zero."""
    low, high = entry.scale or (Fraction(0), Fraction(1))
    shift = Fraction(repr(floor)) * entry.width * (-1 if entry.minimize else 1)
    return replace(entry, scale=(low + shift, high + shift))


class _Balance:
    """The first run, at half of epsilon, bounds the smallest scaled objective. The raising runs may give up almost
    another half of it, so that their requirements leave room to move. They only choose the centre: its guarantees
    are proved afresh, into the first run's journal."""

    def __init__(self, problem: Problem, series: Series, first: Result) -> None:
        self._problem, self._series, self._first = problem, series, first
        self._entries, self._epsilon = problem.spec.objectives, series.options.epsilon or Fraction(1)
        self._center = exact_center_of(problem, first.center_exact or {})
        self._reason = first.reason

    def finish(self) -> Result:
        first, problem = self._first, self._problem
        if first.status == "optimal":
            self._raise_others(float(first.lower or 0.0))
        proofs = self._guarantees()
        first = replace(first, seconds=round(max(first.seconds, time.monotonic() - self._series.start), 3))
        if failed := [proof for proof in proofs.values() if proof.status != "proved"]:
            late = failed[0].timed_out and not self._series.seconds_left  # its effort can run out in good time
            cause = OUT_OF_TIME if late else "the balanced centre could not be proved"
            return self._stored(replace(first, status="stopped", reason=self._reason or cause), {})
        lower, point = down(proofs[None].lower), proofs[None].point or self._center
        if self._center == exact_center_of(problem, first.center_exact or {}):
            lower = max(lower, first.lower or lower)
        closed = (
            first.upper is not None and Fraction(first.upper) - Fraction(lower) <= self._epsilon and not self._reason
        )
        result = replace(
            first,
            status="optimal" if closed else "stopped",
            reason=None if closed else self._reason or "the balanced centre could not be proved closely enough",
            lower=lower,
            worst_point=named(problem, point, True),
            **context_fields(problem, self._center, point),
            objectives={name: self._described(name, proofs[name]) for name in self._entries},
            **center_fields(problem, self._center),
        )
        return self._stored(result, proofs)

    def _raise_others(self, level: float) -> None:
        """Each round holds the lowest objective where it is and raises the smallest of the rest. One that was
        tied with another when it was held may not have been the limit, so it gets a last round of its own."""
        held, tied, rest = dict[str, float](), list[str](), list(self._entries)
        while len(rest) > 1 and (values := self._scaled_worst(rest)):
            name, second = sorted(rest, key=values.__getitem__)[:2]
            tied += [name] if values[second] - values[name] < self._epsilon else []
            rest.remove(name)
            held[name] = level
            level = self._raise(rest, level, held)
        held |= dict.fromkeys(rest, level)
        for name in takewhile(lambda _: self._goes_on(), tied):
            held[name] = self._raise([name], held[name], held)

    def _raise(self, names: list[str], level: float, held: Mapping[str, float]) -> float:
        """The level to which `names` rise while the others are held, less some slack.

        As requirements, the holds mostly give it at once. But a centre that misses one by a hair can take ages to
        rule out. So a run that drags on makes way for a bisection, whose question has no close calls: it ends with
        a centre that reaches all floors less the slack, or with a proof that none reaches them whole.
        """
        spec, entries, slack = self._problem.spec, self._entries, 0.4 * float(self._epsilon)
        floors, least = {**held, **dict.fromkeys(names, level)}, float(self._epsilon) + slack
        require = [
            at_least(entries[n], entries[n].unscaled(floor - slack), self._resolution(n) / 100)
            for n, floor in floors.items()
        ]
        asked = replace(spec, objectives={name: entries[name] for name in names}, require=(*spec.require, *require))
        result = self._run(asked, self._epsilon, Goals(effort=_FIRST_EFFORT))
        if result.center_exact and result.lower is not None and result.lower > level:
            self._center, level = exact_center_of(self._problem, result.center_exact), result.lower
        top, step = inf if result.upper is None else result.upper, least
        while result.status == "stopped" and top - level > least * 1.001 and self._goes_on():
            aim = level + max(min(step, (top - level) / 2), least)
            shifted = {n: _shifted(entries[n], aim if n in names else floor) for n, floor in floors.items()}
            found = self._run(replace(spec, objectives=shifted), Fraction(repr(slack)), Goals(-slack, 0.0))
            if found.center_exact and found.lower is not None and found.lower >= -slack:
                self._center = exact_center_of(self._problem, found.center_exact)
                level, step = aim + found.lower, 4 * step
            else:
                top = aim
        return level

    def _run(self, spec: Spec, epsilon: Fraction, goals: Goals) -> Result:
        warm = self._series.warm
        warm.admissible, warm.goals = self._center, goals
        result = self._series.run(derive(self._problem, spec), "raise", epsilon)
        if result.status != "optimal" and result.reason != ENOUGH:
            self._reason = result.reason or "the other objectives could not be raised"
        return result

    def _goes_on(self) -> bool:
        """Asked before each further step. Even one with no time takes some, and there can be thousands."""
        if not self._series.seconds_left:
            self._reason = self._reason or OUT_OF_TIME
        return not self._reason

    def _scaled_worst(self, names: list[str]) -> dict[str, float] | None:
        """None if the run must stop."""
        values = {}
        for name in takewhile(lambda _: self._goes_on(), names):
            left = self._series.seconds_left
            values[name] = self._entries[name].scaled(self._prove(name, left, left).lower)
        return values if self._goes_on() else None

    def _guarantees(self) -> dict[str | None, RegionProof]:
        """The proofs of the chosen centre, up to the first that fails. After a signal they get only the grace."""
        deadline = time.monotonic() + (0.0 if self._reason in INTERRUPTIONS else self._series.seconds_left)
        proofs = {}
        for name in (None, *self._entries):
            left = deadline - time.monotonic()
            proofs[name] = self._prove(name, max(left + _GRACE_SECONDS, _LEAST_SECONDS), left)
            if proofs[name].status != "proved":
                break
        return proofs

    def _resolution(self, name: str | None) -> float:
        return float(self._epsilon * (1 if name is None else self._entries[name].width))

    def _prove(self, name: str | None, seconds: float, effort: float) -> RegionProof:
        """With its share of `effort`. When that is small the bound is loose, but there is one.

        The requirements are proved once, with None.
        """
        problem = self._problem if name is None else replace(self._problem.aimed_at(name), require=())
        options = replace(self._series.options, epsilon=Fraction(self._resolution(name)))
        share = max(effort, _LAST_EFFORT) / (len(self._entries) + 1)
        return prove_center(problem, options, Prove(self._center, seconds, effort=share))

    def _described(self, name: str, proof: RegionProof) -> dict[str, Any]:
        entry = self._entries[name]
        return {
            "expression": entry.expression,
            "sense": "minimize" if entry.minimize else "maximize",
            "guarantee": -down(proof.lower) + 0.0 if entry.minimize else down(proof.lower),
            "scale": [float(end) for end in entry.scale or ()],
            "resolution": self._resolution(name),
        }

    def _stored(self, result: Result, proofs: Mapping[str | None, RegionProof]) -> Result:
        if result.run_dir is None:
            return result
        folder = RunFolder(result.run_dir)
        if result.certified and proofs and result.lower == down(proofs[None].lower):  # these go past the disk limit
            fields = {"lower": result.lower, "objectives": result.objectives}
            result = replace(result, certified=result.certified | fields | center_fields(self._problem, self._center))
        with folder.owned(), closing(open_journal(folder)) as writer:
            for name, proof in proofs.items():
                writer.append(
                    *center_records(proof, f"balanced {writer.size}", {"kind": "guarantee", "objective": name})
                )
            writer.sync()
            folder.write(RESULT, result.to_json())
        return result
