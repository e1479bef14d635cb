"""Hands jobs to idle workers and their replies to the method, until the bounds meet or something says stop."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from gearopt.errors import InternalFault
from gearopt.result import OUT_OF_TIME
from gearopt.runtime.books.ledger import Ledger
from gearopt.runtime.crews.stages import log
from gearopt.runtime.crews.tickets import Crew, Done, Failed, Method, Ticket

_RETRIES = 3
GRACE_SECONDS = 60.0  # beyond a job's own time limit, its worker counts as hung
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class _Assignment:
    ticket: Ticket
    since: float
    failures: int = 0


class Coordinator:
    def __init__(self, ledger: Ledger, method: Method, crew: Crew, deadline: float, grace: float) -> None:
        self._ledger, self._method, self._crew, self._deadline, self._grace = ledger, method, crew, deadline, grace
        self._busy: dict[str, _Assignment] = {}

    def activity(self) -> dict[str, str]:
        return {name: self._busy[name].ticket.label if name in self._busy else "idle" for name in self._crew.roles()}

    def run(self, should_stop: Callable[[], str]) -> str:
        """Returns why it stopped early, or nothing. `should_stop` is called between any two replies."""
        while self._ledger.unfinished:
            if reason := should_stop() or (OUT_OF_TIME if time.monotonic() >= self._deadline else ""):
                return reason
            self._dispatch()
            if not self._busy:
                return self._method.why_stalled()
            match self._crew.wait(_POLL_SECONDS) or self._overdue():
                case name, Done() as done:
                    self._absorb(name, done)
                case name, Failed() as failed:
                    if reason := should_stop() or self._retry(name, failed):
                        return reason
        return ""

    def _dispatch(self) -> None:
        for name, role in list(self._crew.roles().items()):
            if name not in self._busy and (ticket := self._method.next_job(role)):
                self._submit(name, ticket, 0)

    def _submit(self, name: str, ticket: Ticket, failures: int) -> None:
        now, job = time.monotonic(), ticket.job
        if hasattr(job, "seconds"):  # it must end with the run, also where it cannot be killed
            job = replace(job, seconds=min(job.seconds, max(self._deadline - now, 0.0)))
        self._busy[name] = _Assignment(ticket, now, failures)
        self._crew.submit(name, job)

    def _absorb(self, name: str, done: Done) -> None:
        ticket = self._busy.pop(name).ticket
        self._ledger.count(**{f"seconds {ticket.label}": done.seconds})
        self._method.absorb(ticket, done)

    def _overdue(self) -> tuple[str, Failed] | None:
        for name, assignment in self._busy.items():
            allowed = 2 * getattr(assignment.ticket.job, "seconds", 0.0) + self._grace * 2**assignment.failures
            if time.monotonic() - assignment.since > allowed:
                return name, Failed(f"it gave no answer in {allowed:.0f} s")
        return None

    def _retry(self, name: str, failed: Failed) -> str:
        assignment = self._busy.pop(name, None)
        if failed.fault:
            log.info("%s", failed.fault)
            raise InternalFault(f"the {name} failed: {failed.cause}")
        if assignment and assignment.failures == _RETRIES:
            return f"the {name} failed {_RETRIES + 1} times while {assignment.ticket.label}: {failed.cause}"
        log.warning("restarting the %s: %s", name, failed.cause)
        self._ledger.count(restarts=1)
        self._crew.restart(name)
        if assignment:
            self._submit(name, assignment.ticket, assignment.failures + 1)
        return ""
