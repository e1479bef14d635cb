"""Where the runs of a comparison take place: here, one after another, or on a Dask cluster."""

import logging
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from gearopt.comparison.jobs import Job, Replayer, failed, optimized
from gearopt.comparison.table import Row
from gearopt.lifetime import FORK, forking, how_it_ended
from gearopt.numeric.warmup import load_kernels
from gearopt.options import Options
from gearopt.problem.problem import Problem
from gearopt.result import INTERRUPTIONS
from gearopt.smt.backends import Listing, survey

GRACE_SECONDS = 30.0  # past the time limit, before a run is taken to hang
# A run imports these late. Imported here, they are in no row's time.
_LATE = ("runtime.methods.gearsat", "runtime.crews.inline", "runtime.crews.processes", "smt.queries")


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
    def __init__(self, client: Any) -> None:
        self._client = client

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


def _on_worker(sent: tuple[Problem | bytes], blank: Row, options: Options) -> Row:
    if isinstance(content := sent[0], bytes):
        with closing(Replayer()) as replayer:
            return replayer.replayed(content, blank, options)
    try:
        return _in_own_process(content, blank, options)
    except KeyboardInterrupt:  # it must not reach Dask, which would take it for its own
        return failed(blank, "it was stopped by a signal", 0.0)


def _in_own_process(problem: Problem, blank: Row, options: Options) -> Row:
    load_kernels(problem)  # once, and in no row's time
    for name in _LATE:
        import_module(f"gearopt.{name}")
    with forking:
        receiver, sender = FORK.Pipe(duplex=False)
        process = FORK.Process(target=_serve, args=(sender, problem, blank, options), name="comparison", daemon=True)
        start = time.monotonic()
        with sender:
            process.start()
    with receiver:
        try:
            while not receiver.poll(1.0):
                if (seconds := time.monotonic() - start) > (options.timeout or 0.0) + GRACE_SECONDS:
                    return failed(blank, "it did not stop at the time limit, and was killed", seconds)
            row: Row = receiver.recv()
        except (EOFError, OSError):
            return failed(blank, how_it_ended(process), time.monotonic() - start)
        finally:
            process.kill()  # its workers and solvers follow it
            process.join()
    if row.reason in INTERRUPTIONS:  # a run cut short is no measurement
        raise KeyboardInterrupt
    return row


def _serve(sender: Connection, problem: Problem, blank: Row, options: Options) -> None:
    sender.send(optimized(problem, blank, options))
