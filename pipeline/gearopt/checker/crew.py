"""Runs an examiner's tasks: in this process, in forked ones, or on a Dask cluster. A task that the machine fails is
tried again."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

from gearopt.checker.errors import Rejected, Unchecked
from gearopt.checker.examiner import Examiner, Finding
from gearopt.checker.pool import Pool
from gearopt.lifetime import cores
from gearopt.scheduler import answers, is_lost

ALONE_SECONDS = 0.1  # a check that ends sooner is not worth starting processes for
_TRIES = 3
_PATIENCE = 5.0  # seconds between two looks at the scheduler
_CLUSTER_WORKERS = 32  # assumed, since batch systems bring them up one by one


@dataclass
class _Task:
    call: tuple[Any, ...]
    then: Callable[[Finding], None]
    future: Any = None
    failures: int = 0


class Crew:
    """Findings are handed back in the order of their tasks. `client` is Dask's, or None."""

    def __init__(self, examiner: Examiner, workers: int | None, client: Any, deadline: float) -> None:
        self._examiner, self._client, self._deadline = examiner, client, deadline
        self._workers = workers if workers is not None else _CLUSTER_WORKERS if client else cores()
        self._tasks, self._start = deque[_Task](), time.monotonic()
        self._pool: Pool | None = None
        if client:  # a task rather than scattered data, so that it too is made again when its worker is lost
            self._remote = self._delegate(partial(copy, examiner))

    @property
    def idle(self) -> bool:
        return not self._tasks

    @property
    def full(self) -> bool:
        """A few tasks wait for each worker, and no more, so that memory stays small however long the journal is."""
        return len(self._tasks) > 4 * self._workers

    def submit(self, then: Callable[[Finding], None], *call: Any) -> None:
        """`call` is for `Examiner.perform`."""
        self._tasks.append(task := _Task(call, then))
        self._send(task)

    def collect(self) -> None:
        """Waits for the oldest task."""
        if self._workers and not (self._client or self._pool) and time.monotonic() >= self._start + ALONE_SECONDS:
            self._pool = Pool(self._examiner.perform, self._workers)
            for task in self._tasks:
                self._send(task)
        task = self._tasks[0]
        try:
            outcome = self._outcome(task)
        except Unchecked:
            raise
        except Exception as error:  # a killed worker, a lack of memory, a solver that crashed or gave up
            task.failures += 1
            if task.failures == _TRIES:
                cause = str(error) or type(error).__name__
                raise Unchecked(f"one task failed {_TRIES} times: {cause}") from error
            return self._send(task)
        if isinstance(outcome, Rejected):
            raise outcome
        self._tasks.popleft().then(outcome)

    def close(self) -> None:
        if self._pool:
            self._pool.close()

    def _send(self, task: _Task) -> None:
        if self._pool:
            task.future = self._pool.submit(task.call)
        elif self._client:  # inside a partial, Dask does not search the arguments for its own keys
            task.future = self._delegate(partial(_examine, call=task.call), self._remote)

    def _delegate(self, *call: Any) -> Any:
        """Whatever Dask raises here must not pass for a malformed certificate."""
        self._require_scheduler()
        try:
            return self._client.submit(*call, pure=False)
        except Exception as error:
            raise Unchecked(f"Dask did not take a task: {str(error) or type(error).__name__}") from error

    def _outcome(self, task: _Task) -> Finding | Rejected:
        while (left := self._deadline - time.monotonic()) > 0:
            if task.future is None:
                return self._examiner.perform(*task.call)
            if self._pool and not task.future.done():
                self._pool.poll(min(left, _PATIENCE))
                continue
            self._require_scheduler()
            with suppress(TimeoutError):
                return task.future.result(min(left, _PATIENCE))
            if not answers(self._client):
                raise Unchecked("the Dask scheduler stopped answering; check with another, or with none")
        raise Unchecked("the time for it ran out")

    def _require_scheduler(self) -> None:
        if self._client and is_lost(self._client):
            raise Unchecked("the Dask scheduler was lost")


def _examine(examiner: Examiner, call: tuple[Any, ...]) -> Finding | Rejected:
    return examiner.perform(*call)
