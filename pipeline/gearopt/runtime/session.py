"""One sitting of a run: sets up the folder, the log and the workers, and publishes the bounds as they move."""

import errno
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from fractions import Fraction
from logging.handlers import RotatingFileHandler
from pathlib import Path

from gearopt.errors import InputError
from gearopt.numeric.evaluator import Evaluator, check_samples, sampled_range
from gearopt.numeric.warmup import load_kernels
from gearopt.options import Options
from gearopt.problem.problem import Problem
from gearopt.prover.oracle import encoding_fault
from gearopt.result import UNFINISHED, Progress, Result
from gearopt.runtime.books.archive import Archive
from gearopt.runtime.books.budget import LOG_FILES, RESERVE_BYTES, DiskBudget
from gearopt.runtime.books.ledger import Ledger
from gearopt.runtime.coordinator import GRACE_SECONDS, Coordinator
from gearopt.runtime.crews.stages import log
from gearopt.runtime.crews.tickets import Crew, CrewLost, Method
from gearopt.runtime.interrupts import Interrupts
from gearopt.runtime.memory import DEFAULT_LIMIT, frontier_share, memory_used
from gearopt.runtime.methods.tree import TreeMethod, WarmStart
from gearopt.runtime.outcome import describe
from gearopt.scheduler import connected
from gearopt.smt.backends import find
from gearopt.storage.folder import LOG, OPTIONS, PROGRESS, RESERVE, RESULT, RunFolder

Listener = Callable[[Progress], None]
EPSILON_SHARE = 0.005
_PUBLISH_SECONDS = 2.0
_MEASURE_SECONDS = 2.0  # between two looks at the memory in use


def prepare(problem: Problem, options: Options) -> Options:
    """Checks all that can be refused, and settles epsilon."""
    problem.spec.check_goal()
    find(options.solver, options.solver_command)
    if options.dump_smt:
        from gearopt.smt.dump import require_writable

        require_writable(Path(options.dump_smt))
    if (options.method == "gearsat" or options.certifier == "smt") and (fault := encoding_fault(problem)):
        raise InputError(f"{fault}; use the default method and certifier, which prove it by bounds")
    load_kernels(problem)
    check_samples(problem)
    epsilon = options.epsilon or problem.spec.epsilon
    if epsilon is None:
        low, high = sampled_range(problem, problem.objective)
        epsilon = Fraction(f"{EPSILON_SHARE * (high - low if 0 < high - low < 1e300 else 1.0):.1e}")
    return replace(options, epsilon=epsilon)


class Session:
    """`start` is when the user's clock began. A folder that holds a run is resumed.

    The run closes the gap to `share` of epsilon; the rest is for a caller that goes on to move the centre.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        start: float,
        listener: Listener | None = None,
        share: Fraction = Fraction(1),
    ) -> None:
        self._share = share
        self._start = start + load_kernels(problem)
        self._problem, self._options, self._listener = problem, prepare(problem, options), listener
        self._evaluator, self._interrupts = Evaluator(problem), Interrupts()
        self._folder: RunFolder | None = None
        self._archive: Archive | None = None
        self._budget, self._memory_limit = DiskBudget(options.disk_limit), options.memory_limit or DEFAULT_LIMIT
        self._measured = time.monotonic()
        self._published = self._measured, 0
        self._memory = 0

    def run(self, open_folder: Callable[[], RunFolder] | None, warm: WarmStart | None = None) -> Result:
        options = self._options
        with ExitStack() as stack:
            stack.enter_context(self._interrupts.caught())
            client = stack.enter_context(connected(options.scheduler)) if options.scheduler else None
            self._folder = folder = open_folder() if open_folder else None
            room = frontier_share(self._memory_limit)
            room = min(room, self._budget.frontier) if folder else room
            self._ledger = ledger = Ledger(
                self._evaluator, self._share * (options.epsilon or 1), room, folder.path if folder else None
            )
            if folder:
                stack.enter_context(folder.owned())
                try:
                    self._open(folder, stack)
                except OSError as error:
                    raise InputError(f"{folder.path}: cannot write the run: {error.strerror}") from None
            self._published = time.monotonic(), ledger.statistics["center_boxes"]
            reason = "gearopt failed"
            try:
                reason = self._work(client, warm) if ledger.unfinished else ""
            except OSError as error:
                full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
                reason = "the disk is full; make room and resume" if full else f"the system refused: {error}"
            except MemoryError:
                reason = "the machine ran out of memory; resume with a lower --memory-limit"
            except CrewLost as error:
                reason = str(error)
            finally:
                result = self._finish(reason)
        return result

    def _open(self, folder: RunFolder, stack: ExitStack) -> None:
        self._archive = archive = Archive(folder, self._ledger, self._budget)
        stack.callback(archive.close)
        resumed = (folder.path / OPTIONS).exists()
        with nullcontext() if resumed else folder.starting():
            if resumed:
                folder.require_optimization()
                with self._interrupts.breaking():  # without a checkpoint, a long journal takes minutes
                    archive.reopen()
                if self._interrupts.reason:
                    raise KeyboardInterrupt  # as before the run starts: the stored result stands
            else:
                folder.store_problem(self._problem)
                archive.begin()
            (folder.path / RESERVE).write_bytes(bytes(RESERVE_BYTES))
            self._publish(UNFINISHED)
            folder.write(OPTIONS, self._options.to_json())  # last: this file makes it a run folder
        handler = _QuietFileHandler(
            folder.path / LOG, maxBytes=self._budget.log, backupCount=LOG_FILES - 1, encoding="utf-8"
        )
        handler.setFormatter(logging.Formatter("%(asctime)s %(processName)s: %(message)s"))
        log.addHandler(handler)
        log.setLevel(min(log.getEffectiveLevel(), logging.INFO))
        stack.callback(handler.close)
        stack.callback(log.removeHandler, handler)
        log.info("log format 1; options %s", self._options.to_json())

    def _work(self, client: object, warm: WarmStart | None) -> str:
        problem, options = self._problem, replace(self._options, epsilon=self._ledger.epsilon)
        method: Method
        if options.method == "gearsat":
            from gearopt.runtime.methods.gearsat import GearsatMethod

            method = GearsatMethod(self._ledger, options)
        else:
            method = TreeMethod(self._ledger, warm, options)
        crew: Crew
        if client:
            from gearopt.runtime.crews.cluster import ClusterCrew

            crew = ClusterCrew(problem, options, client)
        elif options.workers == 0:
            from gearopt.runtime.crews.inline import InlineCrew

            crew = InlineCrew(problem, options, self._interrupts)
        else:
            from gearopt.runtime.crews.processes import ProcessCrew

            crew = ProcessCrew(problem, options, options.certifiers)
        deadline = self._start + (float("inf") if options.timeout is None else options.timeout)
        coordinator = Coordinator(self._ledger, method, crew, deadline, GRACE_SECONDS * (10 if client else 1))
        try:
            return coordinator.run(lambda: self._look_up(coordinator, crew))
        finally:
            crew.close()

    def _look_up(self, coordinator: Coordinator, crew: Crew) -> str:
        """Publishes now and then, and says whether the run must stop."""
        now, ledger, limit = time.monotonic(), self._ledger, self._memory_limit
        if now - self._measured > _MEASURE_SECONDS:
            self._memory, self._measured = memory_used(), now
            if self._memory > limit:
                return f"it needs more than the memory limit of {limit >> 20} MB; resume with a higher --memory-limit"
        if self._archive:
            self._archive.tend()
        since, boxes_before = self._published
        if now - since > min(0.1 + (now - self._start) / 8, _PUBLISH_SECONDS):
            boxes = ledger.statistics["center_boxes"]
            self._published = now, boxes
            result = self._publish(UNFINISHED)
            rate = (boxes - boxes_before) / (now - since)
            progress = Progress(
                result.lower,
                result.upper,
                result.epsilon,
                result.seconds,
                rate,
                ledger.frontier.count(),
                self._memory,
                coordinator.activity(),
            )
            if self._folder:
                self._folder.write(PROGRESS, vars(progress) | {"pids": crew.pids(), "time": time.time()}, durable=False)
            if self._listener:
                self._listener(progress)
        return self._interrupts.reason

    def _result(self, reason: str) -> Result:
        return describe(self._ledger, self._options, self._ledger.seconds + time.monotonic() - self._start, reason)

    def _publish(self, reason: str) -> Result:
        result = self._result(reason)
        if self._folder and self._archive:
            self._archive.mark(result.seconds)
            self._folder.write(RESULT, result.to_json())
            self._archive.published()
        else:
            self._ledger.mark(result.seconds)
        return result

    def _finish(self, reason: str) -> Result:
        """The journal already holds every proof, so a result that cannot be written loses nothing."""
        result = self._result(reason)
        log.info("%s %s", result.status, result.reason or "")
        if self._folder and self._archive:
            (self._folder.path / RESERVE).unlink(missing_ok=True)
            with suppress(OSError):
                self._archive.mark(result.seconds)
            try:
                self._folder.write(RESULT, result.to_json())
                self._archive.finish()
            except OSError as error:
                log.warning("could not write %s: %s", RESULT, error.strerror)
        return replace(result, run_dir=self._folder.path if self._folder else None)


class _QuietFileHandler(RotatingFileHandler):
    """A full disk is reported once, as the reason for the stop."""

    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()
