"""Keeps a ledger in its run folder and within the disk limit: the journal, its checkpoints and its compaction."""

import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import chain
from math import inf
from pathlib import Path

from gearopt.runtime.books.budget import DiskBudget
from gearopt.runtime.books.ledger import Ledger
from gearopt.runtime.crews.stages import log
from gearopt.storage import checkpoint, compaction, journal
from gearopt.storage.checkpoint import Checkpoint
from gearopt.storage.folder import CHECKPOINT, JOURNAL, UNRECORDED, UNRECORDED_CHECKPOINT, RunFolder
from gearopt.storage.journal import Record
from gearopt.version import __version__

TAIL_BYTES = 2**23  # what `resume` replays in about a second
_RECORD_BYTES = 2**13  # each record costs about as much time as this many more bytes
_PATIENCE = 15  # times as long as a checkpoint took must pass before the next
_GROWTH = 1.25  # of the journal, between two looks for records to drop
_STEP_SECONDS = 0.02
_QUICK_BYTES = 2**25  # a journal that is compacted in a fraction of a second, and read in a few


class Archive:
    def __init__(self, folder: RunFolder, ledger: Ledger, budget: DiskBudget) -> None:
        self._folder, self._path, self._ledger, self._budget = folder, folder.path / JOURNAL, ledger, budget
        self._compaction: Generator[None, None, bool] | None = None
        self._looked_at = 0  # the journal's size at the last look for records to drop
        self._saved_at = 0, 0  # its size and the count of its records at the last checkpoint
        self._next_save = 0.0

    def begin(self) -> None:
        """For a folder that holds only its problem."""
        self._attach(0).append(journal.start_record(self._folder))

    def reopen(self) -> None:
        """Restores the ledger from the latest checkpoint that can serve, and from all that was written after it."""
        folder, ledger = self._folder, self._ledger
        first = journal.require_start(folder)
        found = self._usable(UNRECORDED_CHECKPOINT) or self._usable(CHECKPOINT)
        start, recorded = found.start if found else 0, not found or found.path.name == CHECKPOINT
        if not found and (size := self._path.stat().st_size) > _QUICK_BYTES:
            log.warning("no checkpoint serves, so all %d MB of the journal are read before work starts", size >> 20)

        def records() -> Iterator[Record]:
            return chain(found.records() if found else (), journal.read(self._path, True, start))

        latest = journal.read_if_whole(folder.path / UNRECORDED)
        ledger.restore((record.header for record in chain(records(), latest)), records(), recorded)
        self._attach(start).raise_format(first)
        self._saved_at = start, 0
        if recorded:
            (folder.path / UNRECORDED_CHECKPOINT).unlink(missing_ok=True)
        for name in (JOURNAL, CHECKPOINT, UNRECORDED_CHECKPOINT):  # what a kill left
            folder.scratch(name).unlink(missing_ok=True)

    def mark(self, seconds: float) -> None:
        """Makes the bounds durable. It comes before each result is published."""
        self._ledger.mark(seconds)
        if self._ledger.covered and self._ledger.recording:
            (self._folder.path / UNRECORDED).unlink(missing_ok=True)
        else:
            with self._folder.replacing(UNRECORDED) as file:
                file.writelines(map(journal.frame, self._ledger.unrecorded_notes()))

    def published(self) -> None:
        """Compaction starts only here, where the stored result rests on no more than the ledger does."""
        if self._ledger.recording and not self._compaction and self._writer.size > _GROWTH * self._looked_at:
            self._start_compaction()

    def tend(self) -> None:
        """A short step of housekeeping, between two replies."""
        self._compact(_STEP_SECONDS)
        writer, (size, count) = self._writer, self._saved_at
        behind = writer.size - size + _RECORD_BYTES * (writer.count - count)
        if time.monotonic() > self._next_save and (behind > TAIL_BYTES or not self._ledger.recording):
            self._save(self._path)

    def finish(self) -> None:
        """After the last result is published."""
        if not self._ledger.recording:
            self._save(self._path)
        elif self._writer.size < _QUICK_BYTES:
            self._start_compaction()
            self._compact(inf)

    def close(self) -> None:
        self._end_compaction()
        if self._ledger.writer:
            self._ledger.writer.close()

    @property
    def _writer(self) -> journal.Writer:
        assert self._ledger.writer
        return self._ledger.writer

    def _attach(self, start: int) -> journal.Writer:
        earlier, self._ledger.writer = self._ledger.writer, journal.Writer(self._path, start)
        if earlier:
            earlier.close()
        self._ledger.caps = self._budget.journal_caps(self._folder.problem_bytes())
        return self._writer

    def _usable(self, name: str) -> Checkpoint | None:
        """A smaller epsilon needs leaves that a checkpoint has closed. A higher limit asks for recording to go on."""
        if not (found := checkpoint.find(self._folder, name, whole=True)):
            if (self._folder.path / name).exists():
                log.warning("%s is damaged or out of date, so more of the journal is read", name)
            return None
        head, now = found.head, self._head()
        raised = name == UNRECORDED_CHECKPOINT and head["disk_limit"] < now["disk_limit"]
        return found if head["layout"] == now["layout"] and head["epsilon"] <= now["epsilon"] and not raised else None

    def _head(self) -> dict[str, object]:
        layout = [__version__, len(self._ledger.frontier.root)]
        return {"layout": layout, "epsilon": float(self._ledger.epsilon), "disk_limit": self._budget.limit}

    def _save(self, *journals: Path) -> None:
        """The run can do without a checkpoint, so a failure here does not stop it."""
        ledger, begun = self._ledger, time.monotonic()
        name = CHECKPOINT if ledger.recording else UNRECORDED_CHECKPOINT
        try:
            self._writer.sync()
            checkpoint.write(self._folder, name, self._head(), ledger.snapshot(), [*journals], self._budget.checkpoint)
            ledger.count(checkpoints=1)
        except (OSError, checkpoint.TooLarge) as error:
            log.info("no checkpoint: %s", error)
        now, self._saved_at = time.monotonic(), (journals[-1].stat().st_size, self._writer.count)
        self._next_save = now + max(_PATIENCE * (now - begun), 0.0 if ledger.recording else 2.0)

    def _start_compaction(self) -> None:
        self._end_compaction()
        self._looked_at = self._writer.size
        if self._writer.size > compaction.LEAST_BYTES:
            copy, needs = self._folder.scratch(JOURNAL), self._ledger.needs()
            self._compaction = compaction.compact(
                self._path, copy, needs, lambda: self._ledger.caps.centers - self._writer.size
            )

    def _compact(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        try:
            while self._compaction and self._ledger.recording:
                next(self._compaction)
                if time.monotonic() > deadline:
                    return
        except StopIteration as end:
            if end.value:
                self._take_over(self._folder.scratch(JOURNAL))
        except (OSError, journal.DamagedError) as error:
            log.warning("the journal was not compacted: %s", error)
        if self._compaction:
            self._end_compaction()

    def _take_over(self, copy: Path) -> None:
        """The checkpoint fits both journals before the one replaces the other, so a kill may come at any moment."""
        before, size = self._writer.size, copy.stat().st_size
        if size > TAIL_BYTES or (self._folder.path / CHECKPOINT).exists():
            self._save(self._path, copy)
            self._saved_at = size, 0
        copy.replace(self._path)
        self._looked_at = self._attach(size).size
        self._folder.sync()
        self._ledger.count(compactions=1)
        log.info("compacted the journal from %d to %d kB", before >> 10, size >> 10)

    def _end_compaction(self) -> None:
        with suppress(OSError):
            if self._compaction:
                self._compaction.close()
        self._compaction = None
        self._folder.scratch(JOURNAL).unlink(missing_ok=True)
