"""Follows the trees of a journal from their roots, until no leaf is open."""

import marshal
import sqlite3
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import count
from math import inf

from gearopt.checker.balls.leaves import Claim, bound_of
from gearopt.checker.crew import Crew
from gearopt.checker.errors import Rejected
from gearopt.checker.examiner import Finding
from gearopt.checker.lifted.bounds import Path
from gearopt.checker.walk import root_state
from gearopt.storage.journal import ROOT, Record, leaf_id

_EXACT_BATCH = 32  # planes
_PART = leaf_id(1, 0)
_MOST_NAMES = 900  # in one statement
_SCHEMA = """
PRAGMA page_size = 16384; PRAGMA cache_size = -65536; PRAGMA journal_mode = OFF; PRAGMA secure_delete = OFF;
CREATE TABLE leaves (name INTEGER PRIMARY KEY, state BLOB)
"""


class Tree:
    """The open leaves are in a temporary database, which goes to disk beyond 64 MB.

    `counts` takes the leaves that are proved, by the solver that they rest on.
    """

    def __init__(self, claim: Claim, n: int, crew: Crew, counts: Counter[str], patience: Callable[[], float]) -> None:
        self._claim, self._crew, self._counts, self._patience = claim, crew, counts, patience
        self._root, self._parts, self._walking = marshal.dumps(root_state(n)), 0, set[int]()
        self._open = sqlite3.connect("")
        self._open.executescript(_SCHEMA)
        self._start_over()

    def take(self, record: Record) -> None:
        header, claim = record.header, self._claim
        if header["kind"] == "restart":  # a new tree must cover it all, unless the old one has done so
            if self._count_open():
                self._start_over()
        elif header["kind"] == "solver":
            if bound_of(header) <= claim.target and (state := self._pop([header["leaf"]])[0]):
                self._crew.submit(self._note, "solver_leaf", claim, header, state, self._patience())
        elif header["kind"] == "part":
            number, self._parts = self._parts, self._parts + 1
            # A part that aims above the target is passed over: its roots stay open, and are grown again later.
            if header.get("level", -inf) <= claim.target and any(roots := self._pop(header["roots"])):
                self._walking.add(number)
                self._crew.submit(partial(self._graft, number), "part", claim, record, roots)

    def finish(self) -> None:
        if left := self._count_open():
            raise Rejected(f"{left} leaves have no proof of the claimed bound")

    def close(self) -> None:
        self._open.close()

    def _start_over(self) -> None:
        self._open.execute("DELETE FROM leaves")
        self._open.execute("INSERT INTO leaves VALUES (?, ?)", (ROOT, self._root))

    def _count_open(self) -> int:
        while self._walking:
            self._crew.collect()
        return int(self._open.execute("SELECT count(*) FROM leaves").fetchone()[0])

    def _pop(self, leaves: list[int]) -> list[bytes | None]:
        """Takes the leaves' states, once the parts that hold them have been walked. One that is not open has none."""
        parts, found = {leaf // _PART for leaf in leaves}, dict[int, bytes]()
        while not parts.isdisjoint(self._walking):
            self._crew.collect()
        for names in (leaves[at : at + _MOST_NAMES] for at in range(0, len(leaves), _MOST_NAMES)):
            chosen = f"FROM leaves WHERE name IN ({','.join('?' * len(names))})"
            found.update(self._open.execute(f"SELECT name, state {chosen}", names))
            self._open.execute(f"DELETE {chosen}", names)
        return [found.pop(leaf, None) for leaf in leaves]

    def _graft(self, number: int, finding: Finding) -> None:
        leaves = ((leaf_id(number, place), state) for place, state in finding.opened.items())
        self._open.executemany("INSERT INTO leaves VALUES (?, ?)", leaves)
        self._walking.remove(number)
        self._note(finding)
        for at in range(0, len(finding.doubtful), _EXACT_BATCH):
            self._crew.submit(self._note, "planes", self._claim, finding.doubtful[at : at + _EXACT_BATCH])

    def _note(self, finding: Finding) -> None:
        self._counts[finding.solver] += finding.leaves


class LiftedTree:
    """The lifted records that cover a claim: `chosen` has their paths, by their number among the tree's."""

    def __init__(self, claim: Claim, chosen: dict[int, Path], crew: Crew, counts: Counter[str]) -> None:
        self._claim, self._chosen, self._crew, self._counts, self._number = claim, chosen, crew, counts, count()

    def take(self, record: Record) -> None:
        if record.header["kind"] == "lifted" and (path := self._chosen.pop(next(self._number), None)) is not None:
            self._crew.submit(lambda _: self._counts.update([""]), "lifted_leaf", self._claim, path, record)

    def finish(self) -> None:
        if self._chosen:
            raise Rejected(f"{len(self._chosen)} leaves have no proof of the claimed bound")
