"""The leaves of a lifted tree, taken highest first, and the records that prove their bounds."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gearopt.prover.lifted.leaf import Lift, Lifted
from gearopt.prover.lifted.lifting import Step, Steps
from gearopt.prover.lifted.solver import Iterate
from gearopt.storage.journal import Record

_ITERATE_BYTES = 2**26  # for warm starts; the oldest make way


@dataclass
class _Leaf:
    """Record number `parent` proves `bound` on the leaf's first `proved` steps. Once it is solved, `cut` is a
    step without its side, or a new witness."""

    bound: float = np.inf
    parent: int = -1
    proved: int = 0
    cut: Step | None = None
    out: bool = False
    stuck: bool = False


class LiftedTree:
    """Each leaf is named by its steps, which begin with `first`: on centres, a witness."""

    def __init__(self, name: str, first: Steps = ()) -> None:
        self._name, self._records, self._leaves, self._closed = name, 0, {first: _Leaf()}, -np.inf
        self._iterates: dict[Steps, Iterate] = {}
        self._ages: deque[tuple[Steps, int]] = deque()
        self._bytes = 0

    @staticmethod
    def restored(name: str, headers: Sequence[dict[str, Any]]) -> "LiftedTree | None":
        """From the records of earlier sittings, if there are any. A leaf is solved once more before it is cut."""
        tree, paths = LiftedTree(name), list[Steps]()
        for header in headers:
            paths.append(
                steps := (*(paths[header["parent"]] if header["parent"] >= 0 else ()), *_frozen(header["steps"]))
            )
            known = next(k for k in range(len(steps), -1, -1) if steps[:k] in tree._leaves)
            for k in range(known, len(steps)):
                tree._split(steps[:k], steps[k] if steps[k][0] == "witness" else steps[k][:-1])
            tree._lower(steps, header["bound"])
        return tree if paths else None

    @property
    def bound(self) -> float:
        return max([self._closed, *(leaf.bound for leaf in self._leaves.values())])

    def take(self, level: float, target: float, seconds: float) -> Lift | None:
        """A job on the highest leaf that can be had, unless one that cannot be cut is higher still."""
        leaves = self._leaves
        for steps in [steps for steps, leaf in leaves.items() if leaf.bound <= target and not leaf.out]:
            self._closed = max(self._closed, leaves.pop(steps).bound)
        free = [steps for steps, leaf in leaves.items() if not leaf.out]
        if not free or leaves[steps := max(free, key=lambda s: leaves[s].bound)].stuck:
            return None
        if cut := leaves[steps].cut:
            steps = self._split(steps, cut)
        leaf = leaves[steps]
        leaf.out = True
        enough = 0.5 * (target + leaf.bound) if leaf.bound < np.inf else target
        return Lift(steps, level, target, enough, self._iterates.get(steps[:-1]), seconds)

    def absorb(self, job: Lift, reply: Lifted) -> Record | None:
        """The record of a bound that is an improvement."""
        leaf = self._leaves[job.steps]
        leaf.out, leaf.cut, leaf.stuck = False, reply.cut, reply.cut is None
        if reply.iterate and reply.bound > job.target:
            self._keep(job.steps, reply.iterate)
        if reply.bound >= leaf.bound:
            return None
        header = {"kind": "lifted", "tree": self._name, "parent": leaf.parent, "steps": job.steps[leaf.proved :]}
        self._lower(job.steps, reply.bound)
        return Record(header | {"bound": reply.bound, "total": self.bound}, reply.packed)

    def _split(self, steps: Steps, cut: Step) -> Steps:
        """Returns the first of the new leaves."""
        leaf, lasts = self._leaves.pop(steps), [cut] if cut[0] == "witness" else [(*cut, False), (*cut, True)]
        self._leaves |= {(*steps, last): replace(leaf, cut=None) for last in lasts}
        return *steps, lasts[0]

    def _lower(self, steps: Steps, bound: float) -> None:
        leaf = self._leaves[steps]
        leaf.bound, leaf.parent, leaf.proved = bound, self._records, len(steps)
        self._records += 1

    def _keep(self, steps: Steps, iterate: Iterate) -> None:
        self._iterates[steps], self._bytes = iterate, self._bytes + iterate.nbytes
        self._ages.append((steps, iterate.nbytes))
        while self._bytes > _ITERATE_BYTES:
            oldest, size = self._ages.popleft()
            self._iterates.pop(oldest, None)
            self._bytes -= size


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
