"""The jobs of the command line, as functions. docs/api.md describes their arguments and results."""

import os
import time
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from gearopt.experiments.folder import is_refinement, proof_folder
from gearopt.options import Options
from gearopt.result import Progress, Result
from gearopt.storage.folder import OPTIONS, RunFolder

if TYPE_CHECKING:
    from gearopt.checker.check import Check
    from gearopt.storage.status import Status

PathLike = str | os.PathLike[str]
Source = PathLike | Mapping[str, Any]  # as in problem.load, which is too heavy to import for `status`
Number = int | float | str | Fraction


def optimize(
    problem: Source,
    *,
    model: object = None,
    trust_pickle: bool = False,
    run_dir: PathLike | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Result:
    """Finds the best stable centre, with proved bounds. Without `run_dir`, nothing is kept on disk."""
    start, chosen = time.monotonic(), Options().changed(options)
    from gearopt.problem.load import load_problem

    loaded = load_problem(problem, model=model, trust_pickle=trust_pickle)
    from gearopt.studies.objectives import solve_anew

    return solve_anew(loaded, chosen, run_dir, start, progress)


def resume(run: PathLike, *, progress: Callable[[Progress], None] | None = None, **options: Any) -> Result:
    """Goes on with a run. The options that are given replace the stored ones."""
    if is_refinement(run):
        from gearopt.studies import refinement

        return refinement.resume(run, progress=progress, **options)
    start, folder = time.monotonic(), RunFolder.existing(run)
    chosen = Options.from_json(folder.read(OPTIONS)).changed(options)
    from gearopt.studies.objectives import solve
    from gearopt.studies.self_check import with_check

    return with_check(solve(folder.load_problem(), chosen, lambda: folder, start, progress), chosen)


def evaluate(
    problem: Source, at: Mapping[str, Number], *, model: object = None, trust_pickle: bool = False
) -> dict[str, Any]:
    """The outputs and the objective at one point, computed exactly and then rounded."""
    from gearopt.problem.load import load_problem
    from gearopt.problem.points import values_at

    return values_at(load_problem(problem, model=model, trust_pickle=trust_pickle), at)


def check(
    run: PathLike,
    *,
    solver: str | None = None,
    solver_command: str | None = None,
    workers: int | None = None,
    progress: Callable[[int, float], None] | None = None,
    exact: bool = False,
    scheduler: str | None = None,
) -> "Check":
    """Re-proves a run's result from its certificate."""
    from gearopt.checker.check import check_run
    from gearopt.smt.backends import find

    chosen = Options().changed({"solver": solver, "solver_command": solver_command, "workers": workers})
    backend = find(chosen.solver, chosen.solver_command)
    return check_run(proof_folder(run), backend, chosen.workers, progress, exact=exact, scheduler=scheduler)


def status(run: PathLike) -> "Status":
    """Looks in on a run, live or ended."""
    if is_refinement(run):
        from gearopt.experiments.status import read_refinement

        return read_refinement(run)
    from gearopt.storage.status import read_status

    return read_status(RunFolder.existing(run))
