"""Problems x solvers x methods x seeds under one time limit, and saved queries on each solver."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import product
from typing import Any

from gearopt.comparison.jobs import Job
from gearopt.comparison.runners import ClusterRunner, LocalRunner
from gearopt.comparison.store import Store, opened
from gearopt.comparison.subjects import Subject, load_subjects
from gearopt.comparison.table import REPLAY, Comparison, Row, contradictions, totals
from gearopt.errors import InputError, nearest
from gearopt.options import Options
from gearopt.problem.load import Source
from gearopt.scheduler import connected
from gearopt.smt.backends import NAMES, Listing, find
from gearopt.version import __version__

METHODS: dict[str, dict[str, Any]] = {
    "tree": {},
    "tree-smt": {"certifier": "smt"},
    **{
        f"{first}-{second}": {"method": "gearsat", "candidates": first, "counterexamples": second}
        for first, second in product(("bo", "smt"), repeat=2)
    },
}
_SHARED = ("timeout", "epsilon", "workers", "memory_limit", "delta", "max_iter", "scheduler")
_DEFAULT_SECONDS = 60.0


def compare(
    problems: Source | Iterable[Source],
    *,
    solvers: str | Iterable[str] | None = None,
    solver_commands: str | Iterable[str] = (),
    methods: str | Iterable[str] = ("tree", "tree-smt"),
    seeds: int | Iterable[int | str] = 0,
    trust_pickle: bool = False,
    run_dir: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Comparison:
    """Runs every combination. `timeout` is for each run. With `run_dir`, a second call goes on where this stopped."""
    shared = _shared_options(options)
    names = None if solvers is None else _chosen(solvers, NAMES, "--solvers")
    commands, chosen = _listed(solver_commands), _chosen(methods, (*METHODS, "all"), "--methods")
    chosen = list(METHODS) if "all" in chosen else chosen
    numbers = _listed([shared.changed({"seed": seed}).seed for seed in _listed(seeds)])
    if not numbers:
        raise InputError("--seeds: give at least one")
    sources = [problems] if isinstance(problems, str | os.PathLike | Mapping) else problems
    subjects = load_subjects(sources, trust_pickle)
    with ExitStack() as stack:
        runner = (
            ClusterRunner(stack.enter_context(connected(shared.scheduler)))
            if shared.scheduler
            else stack.enter_context(closing(LocalRunner()))
        )
        versions = _versions(runner.solvers(), [] if commands and names is None else names)
        contenders = {name: replace(shared, solver=name) for name in versions}
        for command in commands:
            if not shared.scheduler:  # else the program need only be on the workers
                find(shared.solver, command)
            contenders[f"command: {command}"] = replace(shared, solver_command=command)
        jobs = [
            _job(subject, label, versions.get(label), method, seed, base)
            for subject in subjects
            for seed, method in ([(None, REPLAY)] if isinstance(subject.content, bytes) else product(numbers, chosen))
            for label, base in contenders.items()
        ]
        store = None if run_dir is None else stack.enter_context(opened(run_dir))
        return _run(jobs, runner, store, progress)


def _run(
    jobs: list[Job], runner: LocalRunner | ClusterRunner, store: Store | None, progress: Callable[[str], None] | None
) -> Comparison:
    done = store.reusable([job.blank for job in jobs]) if store else {}
    reused, position = len(done), {job.blank.place: k for k, job in enumerate(jobs)}
    left = [job for k, job in enumerate(jobs) if k not in done]
    with suppress(KeyboardInterrupt), closing(runner.rows(left)) as ended:
        for row in ended:
            if store:
                store.add(row)
            done[position[row.place]] = row
            if progress:
                progress(f"{len(done)} of {len(jobs)}  {row}")
    rows, limit = [done[k] for k in sorted(done)], jobs[0].options.timeout or 0.0
    folder = store.folder.path if store else None
    found = Comparison(limit, rows, totals(rows, limit), contradictions(rows), len(rows) == len(jobs), reused, folder)
    if store:
        store.publish(found)
    return found


def _job(subject: Subject, solver: str, version: str | None, method: str, seed: int | None, base: Options) -> Job:
    """A row's settings hold only what bears on it, so that a change to the others does not make it stale."""
    options = replace(base, seed=seed or 0, scheduler=None, **METHODS.get(method, {}))
    bearing = ["timeout"] if method == REPLAY else ["timeout", "epsilon", "workers", "memory_limit"]
    bearing += ["delta", "max_iter"] if options.method == "gearsat" else []
    settings = {name: value for name, value in options.to_json().items() if name in bearing}
    settings |= {"cluster": bool(base.scheduler), "solver_version": version, "gearopt_version": __version__}
    return Job(subject, Row(subject.name, solver, method, seed, subject.sha256, settings), options)


def _shared_options(given: dict[str, Any]) -> Options:
    for name in given:
        if name not in _SHARED:
            raise InputError(f"unknown option {name!r}; {nearest(name, (*_SHARED, 'solvers', 'methods', 'seeds'))}")
    options = Options(timeout=_DEFAULT_SECONDS).changed(given)
    if not options.timeout:
        raise InputError("--timeout: must be above zero")
    if options.scheduler and options.workers:  # more would take cores that Dask gives to other runs
        raise InputError("--workers: on a cluster each run has one process; leave it out")
    return replace(options, workers=0) if options.scheduler else options


def _versions(listings: list[Listing], names: list[str] | None) -> dict[str, str | None]:
    """Of the named solvers, or of all that are present."""
    known = {listing.name: listing for listing in listings}
    if names is None:
        names = [name for name in known if known[name].present] or [NAMES[0]]
    for name in names:
        if not known[name].present:
            raise InputError(f"solver {name} is not installed; to get it: {known[name].how_to_get}")
    return {name: known[name].version for name in names}


def _chosen(given: str | Iterable[str], known: Iterable[str], flag: str) -> list[str]:
    names = [name for item in _listed(given) if (name := str(item).strip().lower())]
    for name in names:
        if name not in known:
            raise InputError(f"{flag}: unknown value {name!r}; {nearest(name, known)}")
    if not names:
        raise InputError(f"{flag}: give at least one of {', '.join(known)}")
    return _listed(names)


def _listed(given: Any) -> list[Any]:
    """One value or several, without repeats."""
    return list(dict.fromkeys(given)) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
