"""The tasks of a check. Each stands alone, so it can run in any process, and run again."""

import marshal
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from gearopt.checker.balls.leaves import Claim, Judge
from gearopt.checker.errors import MALFORMED, Rejected, malformed
from gearopt.checker.fast.planes import Sieve
from gearopt.checker.geometry import float_below
from gearopt.checker.lifted import bounds
from gearopt.checker.walk import Plane, walk
from gearopt.problem.problem import Problem
from gearopt.smt.backends import Backend, find
from gearopt.storage.journal import Record


@dataclass(frozen=True)
class Finding:
    """`leaves` are proved, by `solver` if there is one. The `doubtful` planes and the `opened` leaves are not yet."""

    leaves: int
    solver: str = ""
    doubtful: list[Plane] = field(default_factory=list)
    opened: dict[int, bytes] = field(default_factory=dict)


class Examiner:
    """A leaf's state travels marshalled. Only the checker's own states do, never anything from the run folder."""

    def __init__(self, problem: Problem, backend: Backend, exact: bool) -> None:
        self._problem, self._backend, self._exact = problem, backend, exact
        self._judge = judge = cache(lambda claim: Judge(problem, claim))
        self._sieve = cache(lambda claim: Sieve(judge(claim)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Examiner, (self._problem, self._backend, self._exact)

    def perform(self, task: str, *arguments: Any) -> Finding | Rejected:
        """A verdict is returned, so that whatever is raised says nothing about the proof."""
        try:
            finding: Finding = getattr(self, task)(*arguments)
        except Rejected as verdict:
            return verdict
        except MALFORMED as error:
            return malformed(error)
        return finding

    def part(self, claim: Claim, record: Record, roots: list[bytes | None]) -> Finding:
        states = [marshal.loads(root) if root else None for root in roots]
        planes, opened = walk(record.stream, states, len(self._problem.variables), float_below(claim.target))
        doubtful = planes if self._exact or not planes else self._sieve(claim).doubtful(planes)
        states_by_place = {place: marshal.dumps(state) for place, state in opened.items()}
        return Finding(_leaves(planes) - _leaves(doubtful), "", doubtful, states_by_place)

    def planes(self, claim: Claim, planes: list[Plane]) -> Finding:
        for plane in planes:
            self._judge(claim).plane(plane)
        return Finding(_leaves(planes))

    def lifted_leaf(self, claim: Claim, path: bounds.Path, record: Record) -> Finding:
        bounds.verify(self._problem, claim, path, record)
        return Finding(1)

    def solver_leaf(self, claim: Claim, header: dict[str, Any], state: bytes, seconds: float) -> Finding:
        backend = find("z3") if "quantified" in header else self._backend  # the others take no quantifier
        self._judge(claim).solver_leaf(marshal.loads(state)[0], header, backend, seconds)
        return Finding(1, backend.name)


def _leaves(planes: list[Plane]) -> int:
    return sum(len(plane.leaves) for plane in planes)
