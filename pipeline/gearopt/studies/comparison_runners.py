"""Where the runs of a comparison take place: here, one after another, or on a Dask cluster."""

import logging
import multiprocessing
import signal
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection

from gearopt.lifetime import become_worker
from gearopt.numeric.warmup import load_kernels
from gearopt.options import Options
from gearopt.problem.problem import Problem
from gearopt.result import INTERRUPTIONS
from gearopt.smt.backends import Listing, survey
from gearopt.studies.comparison_jobs import Job, Replayer, failed, optimized
from gearopt.studies.comparison_table import Row

GRACE_SECONDS = 30.0  # past the time limit, before a run is taken to hang
_SIGNALS = {signal.SIGINT, signal.SIGTERM}
_FORK = multiprocessing.get_context("fork")
# A run imports these late. Imported here, they are in no row's time.
_LATE = ("runtime.gearsat_method", "runtime.inline", "runtime.processes", "smt.queries")


class LocalRunner:
    """Each problem runs in a process of its own: a crash loses one row, and no run warms a cache for the next."""

    def __init__(self) -> None:
        self._replayer = Replayer()

    def solvers(self) -> list[Listing]:
        return survey()

    def rows(self, jobs: Sequence[Job]) -> Generator[Row, None, None]:
        for job in jobs:
            if isinstance(content := job.subject.content, bytes):
                yield self._replayer.replayed(content, job.blank, job.options)
            else:
                yield _in_own_process(content, job.blank, job.options)

    def close(self) -> None:
        self._replayer.close()


class ClusterRunner:
    def __init__(self, address: str) -> None:
        from gearopt.runtime.cluster import connect

        self._client = connect(address)

    def solvers(self) -> list[Listing]:
        """As one of the workers has them."""
        if not self._client.nthreads():
            logging.getLogger("gearopt").warning("Waiting for the cluster's first worker")
        return list(self._client.submit(survey, pure=False).result())

    def rows(self, jobs: Sequence[Job]) -> Generator[Row, None, None]:
        """In the order in which they end. They stop early if the scheduler is lost."""
        from distributed import KilledWorker, as_completed

        # A task rather than scattered data, so that it is made again when its worker is lost.
        subjects = {job.subject.name: job.subject for job in jobs}
        sent = {name: self._client.submit(partial(tuple, [s.content]), pure=False) for name, s in subjects.items()}
        blanks = {}
        for job in jobs:
            work = partial(_on_worker, blank=job.blank, options=job.options)
            blanks[self._client.submit(work, sent[job.subject.name], pure=False)] = job.blank
        for future in as_completed(blanks, loop=self._client.loop):
            if future.cancelled():
                logging.getLogger("gearopt").warning("The cluster was lost, or it cancelled the runs")
                return
            try:
                row = future.result()
            except KilledWorker:
                row = failed(blanks[future], "each worker that tried it died", 0.0)
            except Exception as error:  # whatever else the cluster reports, such as a bad install
                row = failed(blanks[future], error, 0.0)
            yield row

    def close(self) -> None:
        self._client.close()


def _load_late_parts() -> None:
    load_kernels()
    for name in _LATE:
        import_module(f"gearopt.{name}")


def _on_worker(sent: tuple[Problem | bytes], blank: Row, options: Options) -> Row:
    if isinstance(content := sent[0], bytes):
        with closing(Replayer()) as replayer:
            return replayer.replayed(content, blank, options)
    _load_late_parts()
    return optimized(content, blank, options)


def _in_own_process(problem: Problem, blank: Row, options: Options) -> Row:
    _load_late_parts()
    receiver, sender = _FORK.Pipe(duplex=False)
    process = _FORK.Process(target=_serve, args=(sender, problem, blank, options), name="comparison")
    start = time.monotonic()
    with receiver:
        # Python drops a KeyboardInterrupt that lands in a fork hook, and the child needs its own handlers first.
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        try:
            with sender:
                process.start()
        except BaseException:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
            raise
        try:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
            while not receiver.poll(1.0):
                if (seconds := time.monotonic() - start) > (options.timeout or 0.0) + GRACE_SECONDS:
                    return failed(blank, "it did not stop at the time limit, and was killed", seconds)
            row: Row = receiver.recv()
        except (EOFError, OSError):
            process.join(1.0)
            code = process.exitcode or 0
            cause = f"it was ended by signal {-code}" if code < 0 else f"it exited with code {code}"
            return failed(blank, cause, time.monotonic() - start)
        finally:
            process.kill()  # its workers and solvers follow it
            process.join()
    if row.reason in INTERRUPTIONS:  # a run cut short is no measurement
        raise KeyboardInterrupt
    return row


def _serve(sender: Connection, problem: Problem, blank: Row, options: Options) -> None:
    become_worker()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
    sender.send(optimized(problem, blank, options))
