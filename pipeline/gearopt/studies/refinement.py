"""`refine`: experiments on a simulator, then a model of them, then the proof of its stable optimum."""

import math
import os
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gearopt.errors import InputError
from gearopt.experiments.bench import Bench
from gearopt.experiments.campaign import Campaign, first_runs, recorded_rows
from gearopt.experiments.choosing.belief import Rows, with_measured_scales
from gearopt.experiments.choosing.hazards import clear_of_failures
from gearopt.experiments.choosing.layouts import MAX_RUNS
from gearopt.experiments.choosing.space import Space
from gearopt.experiments.folder import SETTINGS
from gearopt.experiments.plans import counted
from gearopt.experiments.record import MEASUREMENTS, Record
from gearopt.experiments.simulator import Function, Simulator, command_words
from gearopt.fitting.advice import fit_problem
from gearopt.options import Options
from gearopt.problem.load import Source, load_problem, load_unmodelled
from gearopt.result import Result
from gearopt.scheduler import connected
from gearopt.smt.backends import find
from gearopt.storage.folder import PROBLEM, RunFolder
from gearopt.studies.objectives import solve
from gearopt.text import count, to_fraction

Device = Function | str | Sequence[object]
Listener = Callable[[Any], None]

TIME_LIMIT = 4 * 3600.0
_MAX_PARALLEL = 1024
_PROOF_SECONDS, _LEAST_PROOF_SECONDS = 600.0, 30.0  # without a timeout, and when the experiments have used it up


@dataclass(frozen=True)
class _Settings:
    """`first` is the size of the spread design. `parallel` None is one, or each thread of a cluster."""

    budget: int
    first: int
    parallel: int | None = None
    time_limit: float = TIME_LIMIT

    def changed(self, budget: object, parallel: object, time_limit: object) -> "_Settings":
        limit = self.time_limit if time_limit is None else float(to_fraction(time_limit, "--time-limit"))
        if limit <= 0:
            raise InputError("--time-limit: must be above zero")
        return _Settings(
            self.budget if budget is None else counted(budget, "--budget", MAX_RUNS),
            self.first,
            self.parallel if parallel is None else counted(parallel, "--parallel", _MAX_PARALLEL),
            limit,
        )


def refine(
    problem: Source,
    function: Device,
    budget: int,
    *,
    parallel: int | None = None,
    time_limit: float | None = None,
    run_dir: str | os.PathLike[str] | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Result:
    """Spends `budget` experiments on a function or a command, fits a model to them and proves its stable optimum.

    The function takes a dict of inputs and returns a dict of outputs, or a number where there is only one.
    """
    start, chosen, space = time.monotonic(), Options().changed(options), Space(load_unmodelled(problem))
    budget = counted(budget, "--budget", MAX_RUNS)
    settings = _Settings(budget, first_runs(space, budget)).changed(None, parallel, time_limit)
    with ExitStack() as stack:
        sitting = _Sitting(space, settings, chosen, start, progress)
        sitting.prepare(function, time_limit is not None, stack)
        if run_dir is None:
            return sitting.run(Record(space.problem, None))
        folder = RunFolder.new(run_dir)
        stack.enter_context(folder.owned())
        return sitting.run(Record.new(space.problem, folder))


def resume(
    run: str | os.PathLike[str],
    function: Device | None = None,
    budget: int | None = None,
    *,
    parallel: int | None = None,
    time_limit: float | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Result:
    """The folder does not hold the function or the command, so further experiments need it again."""
    start, folder = time.monotonic(), RunFolder(Path(run).absolute())
    with ExitStack() as stack:
        stack.enter_context(folder.owned())
        record, stored = Record.existing(run), folder.read(SETTINGS)
        try:
            settings = _Settings(0, counted(stored["first"], "first", MAX_RUNS))
            settings = settings.changed(stored["budget"], stored["parallel"], stored["time_limit"])
            chosen = Options.from_json(stored["options"])
        except (KeyError, AttributeError) as error:
            raise InputError(f"{folder.path / SETTINGS}: damaged ({error})") from None
        settings = settings.changed(budget, parallel, time_limit)
        sitting = _Sitting(Space(record.problem), settings, chosen.changed(options), start, progress)
        if function is not None:
            sitting.prepare(function, time_limit is not None, stack)
        elif (done := len(record.ended)) < settings.budget and (budget is not None or not record.proof):
            ending = f", or --budget {done} to end with these" if done else ""
            raise InputError(
                f"{run}: {done} of {settings.budget} experiments are made, and a run folder never names a program "
                f"to run; give --command again{ending}"
            )
        return sitting.run(record)


class _Sitting:
    def __init__(
        self, space: Space, settings: _Settings, options: Options, start: float, listener: Listener | None
    ) -> None:
        self._space, self._settings, self._options, self._listener = space, settings, options, listener
        self._start, self._deadline = start, start + (math.inf if options.timeout is None else options.timeout)
        self._simulator: Simulator | None = None
        self._client: Any = None
        find(options.solver, options.solver_command)  # to be refused now, and not in the morning

    def prepare(self, device: Device, limited: bool, stack: ExitStack) -> None:
        """Checks what can be refused before a folder is made."""
        if callable(device) and limited:
            raise InputError("time_limit: a Python function cannot be stopped from outside; give a command")
        scheduler = self._options.scheduler
        words = device if callable(device) else command_words(device, not scheduler)
        self._simulator = Simulator(words, tuple(self._space.problem.outputs), self._settings.time_limit)
        self._campaign = Campaign(self._space, self._settings.budget, self._settings.first, self._options.seed)
        self._client = stack.enter_context(connected(scheduler)) if scheduler else None

    def run(self, record: Record) -> Result:
        folder, stored = record.folder, asdict(self._settings) | {"options": self._options.to_json()}
        if folder:
            folder.write(SETTINGS, stored)
            record.write_table()
        try:
            cut = self._measure(record, self._simulator) if self._simulator else ""
            with TemporaryDirectory() as scratch:
                result = self._conclude(record, cut, record.place("model") if folder else Path(scratch))
        except KeyboardInterrupt:
            if not folder:
                raise
            result = Result("stopped", reason="interrupted")
        result = replace(
            result, seconds=round(time.monotonic() - self._start, 3), run_dir=folder.path if folder else None
        )
        if folder and result.reason:
            folder.write(SETTINGS, stored | {"reason": result.reason})
        return result

    def _measure(self, record: Record, simulator: Simulator) -> str:
        threads = sum(self._client.nthreads().values()) if self._client else 1
        with closing(Bench(simulator, record, self._settings.parallel or threads or 1, self._client)) as bench:
            cut = self._campaign.run(record, bench, self._start, self._deadline, self._listener)
            if bench.lost:
                self._options = replace(self._options, scheduler=None)
            return cut

    def _conclude(self, record: Record, cut: str, place: Path) -> Result:
        rows = recorded_rows(record)
        if not (proof := record.folder and record.proof):
            try:
                self._fit(record, rows, place)
            except InputError as error:
                return Result("stopped", reason=f"no model fits {count(int(rows.complete.sum()), 'result')}: {error}")
        problem = proof.load_problem() if proof else load_problem(place / PROBLEM)
        left = self._deadline - time.monotonic()
        seconds = _PROOF_SECONDS if left == math.inf else max(left, _LEAST_PROOF_SECONDS)
        opened = (lambda: proof or RunFolder.new(record.place("proof"))) if record.folder else None
        result = solve(problem, replace(self._options, timeout=seconds), opened, time.monotonic(), self._listener)
        return replace(result, warnings=[*result.warnings, *self._warnings(record, cut, result)])

    def _fit(self, record: Record, rows: Rows, place: Path) -> None:
        if self._listener:
            self._listener(f"{time.monotonic() - self._start:7.1f} s  fitting a model to the results")
        if not rows.complete.any():
            raise InputError("make more experiments")
        shutil.rmtree(place, ignore_errors=True)  # what a killed fit left
        spec = with_measured_scales(self._space, rows)
        spec = replace(spec, require=(*spec.require, *clear_of_failures(self._space, rows)))
        values = self._space.question.values(rows.points)
        fit_problem(spec, values, rows.values, place, self._options.seed, record.lines())

    def _warnings(self, record: Record, cut: str, result: Result) -> list[str]:
        ended, budget = record.ended, self._settings.budget
        said = [f"only {len(ended)} of {budget} experiments were made{f': {cut}' * bool(cut)}"] * (len(ended) < budget)
        if failed := record.failures:
            where = f"; {MEASUREMENTS} has them all" * bool(record.folder)
            said.append(
                f"{len(failed)} of {len(ended)} experiments failed, the first with this cause: {failed[0]}{where}"
            )
        if result.status == "infeasible" and record.advice:
            doubt = (
                "that is proved of a model which takes its own doubt for a failure, so more experiments may find one"
            )
            said.append(f"{doubt}. {record.advice.described(record.problem)}")
        return said
