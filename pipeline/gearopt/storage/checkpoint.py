"""A run's state at one place in its journal, so that only the rest need be read. No certificate rests on it.

The file has the journal's frames: a head, the ledger's records, and an end. The head names the place by its offset
and a hash of the bytes before it. It names two while a compacted journal is about to take over. The end names its own
offset, since a frame that went missing would take open leaves with it, and so lower the bound.
"""

import hashlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from gearopt.storage import journal
from gearopt.storage.folder import CHECKPOINT, JOURNAL, RunFolder
from gearopt.storage.journal import Record

_HASHED = 4096


class TooLarge(Exception):
    pass


@dataclass(frozen=True)
class Checkpoint:
    """`start` is the offset in the journal from which to read on."""

    path: Path
    head: dict[str, Any]
    start: int

    def records(self) -> Iterator[Record]:
        return islice(journal.read(self.path), 1, None)


def write(
    folder: RunFolder, name: str, head: dict[str, Any], records: Iterable[Record], journals: list[Path], room: int
) -> None:
    """The records are the state at the end of each of the journals, which must be synced."""
    places = [[size := path.stat().st_size, _hash_before(path, size)] for path in journals]
    first = Record({"kind": "checkpoint", "format": journal.FORMAT, "places": places, **head})
    with folder.replacing(name) as file:

        def put(record: Record) -> None:
            if file.tell() + len(data := journal.frame(record)) > room:
                raise TooLarge(f"it needs more than {room >> 10} kB")
            file.write(data)

        for record in chain([first], records):
            put(record)
        put(Record({"kind": "end", "at": file.tell()}))


def find(folder: RunFolder, name: str, whole: bool) -> Checkpoint | None:
    """None if it is missing, damaged, or not of this journal. Unless `whole`, it is tested only up to its frontier."""
    path = folder.path / name
    with suppress(OSError, ValueError, LookupError, TypeError, StopIteration):
        headers = (record.header for record in journal.read(path, False))
        head = next(headers)
        starts = [at for at, digest in head["places"] if _hash_before(folder.path / JOURNAL, at) == digest]
        sound = _is_whole(path) if whole else any(header["kind"] == "frontier" for header in headers)
        if head["format"] == journal.FORMAT and sound:
            return Checkpoint(path, head, starts[0])
    return None


def open_journal(folder: RunFolder) -> journal.Writer:
    """For appending to the journal of a run that has ended."""
    found = find(folder, CHECKPOINT, whole=False)
    return journal.Writer(folder.path / JOURNAL, found.start if found else 0)


def _is_whole(path: Path) -> bool:
    (_, at), (last, _) = deque(journal.frames(path, False, 0), 2)
    return last.header in ({"kind": "end", "at": at}, {"kind": "end"})  # earlier files name no offset


def _hash_before(path: Path, offset: int) -> str:
    with path.open("rb") as file:
        file.seek(max(offset - _HASHED, 0))
        return hashlib.sha256(file.read(min(offset, _HASHED))).hexdigest()
