"""Certifiers on a Dask cluster. The searchers and the journal stay on this machine."""

import threading
import uuid
from collections import OrderedDict
from functools import partial
from typing import Any

from gearopt.errors import InputError
from gearopt.numeric.warmup import load_kernels
from gearopt.options import Options
from gearopt.problem.problem import Problem
from gearopt.runtime.processes import ProcessCrew
from gearopt.runtime.stages import Stage, new_stage, perform
from gearopt.runtime.tickets import CERTIFIER, Done, Failed

_KEPT_STAGES = 4
_local = threading.local()


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect: {error}") from None


def _certify(run: str, setup: tuple[Problem, Options], job: Any) -> Done | Failed:
    """Runs on a Dask worker, where each thread keeps the certifiers of its latest runs."""
    stages: OrderedDict[str, Stage] = vars(_local).setdefault("stages", OrderedDict())
    if run not in stages:
        load_kernels()
        stages[run] = new_stage(CERTIFIER, *setup)
    stages.move_to_end(run)
    if len(stages) > _KEPT_STAGES:
        stages.popitem(last=False)[1].close()
    return perform(stages[run], job)


class ClusterCrew(ProcessCrew):
    """A certifier here is one task at a time. Dask runs a lost worker's task again elsewhere."""

    def __init__(self, problem: Problem, options: Options, client: Any) -> None:
        self._client, self._run = client, uuid.uuid4().hex
        self._futures: dict[str, Any] = {}
        self._waits = 0
        super().__init__(problem, options, 0)
        # A task rather than scattered data, so that it too is made again when its worker is lost.
        self._setup = client.submit(partial(tuple, (problem, options)), key=f"gearopt-problem-{self._run}")
        self._add_certifiers()

    def submit(self, worker: str, job: Any) -> None:
        if worker in self._workers:
            return super().submit(worker, job)
        self._futures[worker] = future = self._client.submit(
            partial(_certify, self._run, job=job), self._setup, pure=False
        )
        future.add_done_callback(lambda finished: self._events.put((worker, finished)))

    def wait(self, seconds: float) -> tuple[str, Done | Failed] | None:
        self._waits += 1
        if self._waits % 50 == 0:  # batch systems bring workers up one by one
            self._add_certifiers()
        return super().wait(seconds)

    def restart(self, worker: str) -> None:
        if worker in self._workers:
            super().restart(worker)
        elif worker in self._futures:
            self._futures.pop(worker).cancel()

    def close(self) -> None:
        super().close()
        self._futures.clear()
        self._client.close()

    def _accept(self, sender: Any, outcome: Any) -> tuple[str, Done | Failed] | None:
        if not isinstance(sender, str):
            return super()._accept(sender, outcome)
        if self._futures.get(sender) is not outcome:
            return None
        try:
            return sender, self._futures.pop(sender).result(timeout=60)
        except Exception as error:  # whatever the cluster reports: a lost worker, a lost scheduler, a bad install
            return sender, Failed(f"the cluster reported {type(error).__name__}: {error}")

    def _add_certifiers(self) -> None:
        try:
            threads = sum(self._client.nthreads().values())
        except OSError:  # the jobs in flight report a lost scheduler
            return
        count = 1 if self._options.method == "gearsat" else self._options.workers or threads + 1
        self._roles |= {f"{CERTIFIER} {k + 1}": CERTIFIER for k in range(count)}
