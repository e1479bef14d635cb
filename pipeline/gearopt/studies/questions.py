"""`verify` and `query`: picks the settings and the named questions, and answers each as a plain problem."""

import os
import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from gearopt.errors import InputError, nearest
from gearopt.options import Options
from gearopt.problem.load import Source, derive, load_problem
from gearopt.problem.points import read_point, read_values
from gearopt.problem.problem import Point, Problem
from gearopt.problem.questions import question_spec, questions_of
from gearopt.result import INTERRUPTIONS, Progress, Result
from gearopt.runtime.session import Listener
from gearopt.storage.folder import RESULT, RunFolder
from gearopt.studies.objectives import only, solve_anew
from gearopt.studies.verification import Task, start_folder, verify_center
from gearopt.text import to_fraction
from gearopt.verdict import Answers, Verification, overall, unsupported

Given = Mapping[str, object] | str | None  # values, or the name of one of the problem's settings
Job = Callable[[Options, Path | None], Verification | Result]


def verify(
    problem: Source,
    at: Given = None,
    *,
    threshold: int | float | str | Fraction | None = None,
    largest_radius: bool = False,
    objective: str | None = None,
    assertions: bool | str | Sequence[str] = True,
    model: object = None,
    trust_pickle: bool = False,
    run_dir: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Verification | Answers:
    """Bounds the worst case of one centre, or decides whether it reaches `threshold`.

    A problem with assertions gets a verdict on each instead, unless the question is about its objective.
    """
    start, chosen = time.monotonic(), Options().changed(options)
    loaded = load_problem(problem, model=model, trust_pickle=trust_pickle)
    about_objective = threshold is not None or largest_radius or objective is not None
    if not isinstance(assertions, bool) and about_objective:
        raise InputError("--assertion does not go with --threshold, --largest-radius or --objective")
    if assertions and not about_objective and (loaded.spec.assertions or assertions is not True):
        names = () if isinstance(assertions, bool) else assertions
        return _answers(loaded, "assertions", names, partial(_verifying, loaded, "assertions", at), chosen, run_dir)
    loaded = only(loaded, objective)
    level = None if threshold is None else to_fraction(threshold, "--threshold")
    if not (loaded.spec.has_objective or loaded.spec.require or about_objective):
        mend = "leave --no-assertions out" if loaded.spec.assertions else "`gearopt query` answers its queries"
        raise InputError(f"the problem has no objective and no require to verify; {mend}")
    return verify_center(Task(loaded, _center(loaded, at), chosen, start, level, largest_radius), run_dir)


def query(
    problem: Source,
    at: Given = None,
    *,
    queries: str | Sequence[str] = (),
    certify: bool = False,
    model: object = None,
    trust_pickle: bool = False,
    run_dir: str | os.PathLike[str] | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Answers:
    """Finds a stable setting for each query, or proves that there is none. With `at` or `certify`, judges one."""
    chosen, loaded = Options().changed(options), load_problem(problem, model=model, trust_pickle=trust_pickle)
    if certify or at:
        return _answers(loaded, "witnesses", queries, partial(_verifying, loaded, "witnesses", at), chosen, run_dir)
    return _answers(loaded, "queries", queries, lambda name, p: partial(_search, name, p, progress), chosen, run_dir)


def _search(name: str, asked: Problem, progress: Listener | None, options: Options, run_dir: Path | None) -> Result:
    def tell(state: Progress) -> None:
        if progress:
            progress(replace(state, part=name))

    result = solve_anew(asked, options, run_dir, time.monotonic(), tell)
    return replace(result, warnings=[*result.warnings, *unsupported(result.no_advice)])


def _center(problem: Problem, at: Given) -> Point:
    """Typed values must be allowed ones. A named setting that is not gets the verdict `inadmissible`."""
    if not isinstance(at, str):
        return read_point(problem, at or {}, True)
    if at not in problem.spec.settings:
        raise InputError(f"--setting: {at!r} is not under [settings]; {nearest(at, problem.spec.settings)}")
    free = {v.name for v in problem.variables if v.environment}
    return read_values(problem, {name: x for name, x in problem.spec.settings[at].items() if name not in free}, True)


def _verifying(problem: Problem, kind: str, at: Given, name: str, asked: Problem) -> Job:
    given = at or questions_of(problem.spec, kind)[name].at
    try:
        center = _center(replace(asked, spec=replace(asked.spec, settings=problem.spec.settings)), given)
    except InputError as error:
        if at:
            raise
        cause = str(error).removeprefix("--at: ")
        raise InputError(f"{name}: {cause}; give --at or --setting, or name a full setting under its `at`") from None
    return lambda options, path: verify_center(Task(asked, center, options, time.monotonic()), path)


def _answers(
    problem: Problem,
    kind: str,
    names: str | Sequence[str],
    plan: Callable[[str, Problem], Job],
    options: Options,
    run_dir: str | os.PathLike[str] | None,
) -> Answers:
    """Each question has a folder of its own inside `run_dir`, and an equal share of the time that is left."""
    start, known, table = time.monotonic(), questions_of(problem.spec, kind), kind.replace("witnesses", "queries")
    chosen = ([names] if isinstance(names, str) else list(names)) or list(known)
    if not known:
        raise InputError(f"the problem has no [{table}]")
    for name in chosen:
        if name not in known:
            raise InputError(f"{name!r} is not under [{table}]; {nearest(name, known)}")
    jobs = {name: plan(name, derive(problem, question_spec(problem.spec, kind, name))) for name in chosen}
    entries = {
        name: {"status": "stopped", "folder": f"{k}-" + re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:40]}
        for k, name in enumerate(jobs, 1)
    }

    def summary() -> dict[str, Any]:
        status, seconds = overall(entry["status"] for entry in entries.values()), round(time.monotonic() - start, 3)
        return {"kind": kind, "status": status, "seconds": seconds, "answers": entries}

    answers: dict[str, Verification | Result] = {}
    with ExitStack() as stack:
        if folder := None if run_dir is None else RunFolder.new(run_dir):
            stack.enter_context(folder.owned())
            with folder.starting():
                start_folder(folder, problem, options, summary())
        for name, job in jobs.items():
            if any(answer.reason in INTERRUPTIONS for answer in answers.values()):
                answers[name] = Verification("stopped", reason=INTERRUPTIONS[0]).worded()
                continue
            share = options.timeout and max(start + options.timeout - time.monotonic(), 0) / (len(jobs) - len(answers))
            path = folder.path / entries[name]["folder"] if folder else None
            answers[name] = job(replace(options, timeout=share), path)
            certified = getattr(answers[name], "certified", None)  # past the disk limit, less is on record
            entries[name]["status"] = certified["status"] if certified else answers[name].status
            if folder:
                folder.write(RESULT, summary())
    status = overall(answer.status for answer in answers.values())
    return Answers(kind, status, answers, summary()["seconds"], folder.path if folder else None)
