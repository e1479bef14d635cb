"""The leaves of a proof tree that are still open.

A full frontier of centres is deepened without growing. Its highest leaves are proved down to a *level*, depth first.
The leaves below them have that as their *floor*, and are forgotten when they reach it. Each leaf stays behind with the
level as its limit, to be grown afresh to a lower one. Until a level is proved, some leaf is above it, so `bound` holds.
"""

import math
import os
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gearopt.models.graph import Floats
from gearopt.numeric.native import LIMIT, PARKED
from gearopt.prover.messages import Part
from gearopt.storage.journal import ROOT, Record, leaf_id

Rows = NDArray[np.intp]
FREE, READY, OUT, WAITING, STUCK = range(5)  # OUT is with a worker; WAITING was parked
_BLOCK = 4096  # rows in one record of a checkpoint
_FIRST_SHARE, _GAIN, _FEWEST = 1 / 8, 2.5, 16


class Frontier:
    """Rows of states with their leaf names. Beyond twice `room` rows the states spill to a file in `folder`."""

    def __init__(self, root: Floats, room: int, folder: Path | None = None, deepens: bool = False) -> None:
        self.root, self.room, self._folder, self._deepens = root, room, folder, deepens
        self.parts = 0
        self.start_over()

    def start_over(self) -> None:
        self.states = self.root[None].copy()
        self.limits, self.ids, self.status = self.root[[LIMIT]], np.array([ROOT]), np.array([READY], np.int8)
        self.levels, self._floors = np.array([-np.inf]), np.array([-np.inf])  # a row has a level while it is OUT
        self.closed = -np.inf
        self._share, self._work = _FIRST_SHARE, 0  # of the gap, from a leaf down to its level; bytes of proof

    @property
    def bound(self) -> float:
        return max(self.closed, float(self.limits.max()))

    def rows(self, status: int) -> Rows:
        return np.flatnonzero(self.status == status)

    def count(self) -> int:
        return int(np.count_nonzero(self.status))

    def prune(self, threshold: float) -> None:
        rows = np.flatnonzero((self.limits <= threshold) & (self.status != FREE) & (self.status != OUT))
        self.closed = max(self.closed, float(self.limits[rows].max(initial=-np.inf)))
        self._free(rows)

    def take(self, count: int, threshold: float, ending: bool = False) -> tuple[Rows, float]:
        """The highest nodes, and the bound down to which a worker should go on below them.

        Nodes that are near their floor come first, and the lowest of them: that order needs no more room. A full
        frontier that is not deepened closes its lowest nodes in that way. One that is `ending` skips all levels, since
        each repeats the work of those before.
        """
        rows, full, level = self.rows(READY), self.count() > self.room, -np.inf
        limits, floors = self.limits[rows], self._floors[rows]
        top = float(limits.max(initial=-np.inf))
        deep = self._deepens and 0 < top - threshold < np.inf
        share = 1.0 if ending else self._share
        step = share * (top - threshold) if deep else 0.0
        if deep and floors.max() >= top - 2 * step:
            level = float(floors.max())
            rows = self._first(rows[floors == level], count, 1.0)
        elif deep and full:
            level = min(top - step, np.nextafter(top, -np.inf)) if share < 2 / 3 else threshold
            rows = self._first(rows[(limits > level) & (limits >= top - step / 4)], count, -1.0)
        else:
            rows = self._first(rows, count, 1.0 if full else -1.0)
        self.levels[rows] = level
        self.status[rows] = OUT
        if full or level > -np.inf:
            return rows, max(level, threshold)
        last = float(self.limits[rows].min(initial=np.inf))
        return rows, 0.4 * threshold + 0.6 * last if threshold > -np.inf else np.inf

    def aim(self, rows: Rows, threshold: float) -> float:
        """The bound at which the nodes below these rows need no more work."""
        return float(self.levels[rows].max(initial=threshold))

    def graft(self, rows: Rows, part: Part) -> None:
        """Replaces the rows that the part took up by its open leaves, and gives back the others."""
        level, taken = self.aim(rows, -np.inf), rows[: part.taken]
        stays = level > self._floors[taken]
        self._steer(level, int(stays.sum()), len(part.packed))
        self.status[rows], self.levels[rows] = READY, -np.inf
        self.limits[taken[stays]] = self.states[taken[stays], LIMIT] = level
        self._free(taken[~stays])
        above = part.leaves[:, LIMIT] > level
        new = self._add(part.leaves[above], leaf_id(self.parts, part.places[above]), level)
        self.status[new[self.states[new, PARKED] != 0]] = WAITING
        if part.closed > level:
            self.closed = max(self.closed, part.closed)
        self.parts += 1

    def records(self) -> Iterator[Record]:
        """For a checkpoint. Most of a state is zeros, which are quicker to leave out than to deflate."""
        rows = np.flatnonzero(self.status)
        head = {"parts": self.parts, "closed": self.closed, "share": self._share, "work": self._work}
        yield Record({"kind": "frontier", "count": len(rows), **head})
        for block in (rows[at : at + _BLOCK] for at in range(0, len(rows), _BLOCK)):
            states = self.states[block]
            arrays = self.ids[block].astype("<i8"), self._floors[block], np.packbits(used := states != 0), states[used]
            yield Record({"kind": "leaves", "count": len(block)}, zlib.compress(b"".join(arrays), 1))  # type: ignore[arg-type]

    def load(self, record: Record) -> None:
        """Takes what `records` gave, one by one."""
        header: dict[str, Any] = record.header
        count = header["count"]
        if header["kind"] == "frontier":
            self._free(np.flatnonzero(self.status))
            self._grow(count)
            self.parts, self.closed, self._share, self._work = (header[k] for k in ("parts", "closed", "share", "work"))
            return
        states, data = np.zeros((count, len(self.root))), np.frombuffer(zlib.decompress(record.packed), np.uint8)
        ids, floors, used, values = np.split(data, np.cumsum([8 * count, 8 * count, -(-states.size // 8)]))
        states.ravel()[np.unpackbits(used, count=states.size).view(bool)] = values.view(np.float64)
        self._add(states, ids.view("<i8"), floors.view(np.float64))

    def lower_limit(self, row: int, bound: float) -> None:
        self.limits[row] = self.states[row, LIMIT] = min(self.limits[row], bound)

    def _first(self, rows: Rows, count: int, sign: float) -> Rows:
        keys = sign * self.limits[rows]
        chosen = np.argpartition(keys, count - 1)[:count] if len(rows) > count else np.arange(len(rows))
        return rows[chosen[np.argsort(keys[chosen], kind="stable")]]

    def _steer(self, level: float, leaves: int, work: int) -> None:
        """Least work is repeated when all work so far grows e-fold in each round of the leaves above the level."""
        self._work += work
        if level > -np.inf:
            rounds = leaves / max(int(np.count_nonzero(self.limits > level)), _FEWEST)
            self._share = min(max(self._share * math.exp(_GAIN * (rounds - work / max(self._work, 1))), 1e-3), 1.0)

    def _add(self, states: Floats, ids: NDArray[np.int64], floors: Floats | float) -> Rows:
        if len(states) > len(self.status) - self.count():
            self._grow(self.count() + len(states))
        new = self.rows(FREE)[: len(states)]
        self.states[new], self.limits[new], self.ids[new], self.status[new] = states, states[:, LIMIT], ids, READY
        self._floors[new] = floors
        return new

    def _free(self, rows: Rows) -> None:
        self.status[rows], self.limits[rows] = FREE, -np.inf

    def _grow(self, needed: int) -> None:
        old, size = len(self.status), max(needed + needed // 4, 256)
        if size > len(self.states):
            # Untouched rows cost no memory, so one large step saves a copy at each doubling.
            shape = (
                max(2 * size if size > 2 * self.room else min(16 * size, 2 * self.room), size),
                self.states.shape[1],
            )
            if size > 2 * self.room:
                with tempfile.TemporaryFile(dir=self._folder) as file:
                    if hasattr(os, "posix_fallocate"):  # a full disk must fail here, not on a later page fault
                        os.posix_fallocate(file.fileno(), 0, 8 * shape[0] * shape[1])
                    states = np.asarray(np.memmap(file, np.float64, "w+", shape=shape))
            else:
                states = np.zeros(shape)
            states[:old] = self.states[:old]
            self.states = states
        self.limits, self.levels, self.ids, self.status, self._floors = (
            np.pad(array, (0, size - old), constant_values=-np.inf if array.dtype == np.float64 else 0)
            for array in (self.limits, self.levels, self.ids, self.status, self._floors)
        )
