"""How a run went, from the marks in its journal. It takes little room however long the run."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import chain, takewhile
from typing import Any

from gearopt.storage import checkpoint, journal
from gearopt.storage.folder import CHECKPOINT, JOURNAL, UNRECORDED, RunFolder

_SPACING = 1.02  # of two points' times


@dataclass
class Course:
    """A point is (seconds, lower, upper), on the maximised objective. A pair is a distance and a drop."""

    points: list[list[float]] = field(default_factory=list)
    pairs: list[list[float]] = field(default_factory=list)
    statistics: Counter[str] = field(default_factory=Counter)

    @property
    def seconds(self) -> float:
        return self.points[-1][0] if self.points else 0.0

    def take(self, mark: dict[str, Any]) -> None:
        """A mark with `points` sums up all that came before it."""
        self.statistics = Counter(mark["statistics"])
        if "points" in mark:
            self.points, self.pairs = list(mark["points"]), list(mark["pairs"])
        else:
            self.add_point(mark["seconds"], mark["lower"], mark["upper"])
            self.pairs += mark["pairs"]

    def add_point(self, seconds: float, lower: float, upper: float) -> None:
        if len(self.points) > 1 and self.points[-1][0] < _SPACING * self.points[-2][0]:
            self.points.pop()
        self.points.append([seconds, lower, upper])


def read_course(folder: RunFolder) -> Course:
    """Refuses a folder whose problem is not the proved one."""
    journal.require_start(folder)
    course, found = Course(), checkpoint.find(folder, CHECKPOINT, whole=False)
    notes = takewhile(lambda record: record.header["kind"] != "frontier", found.records() if found else ())
    tail = journal.read(folder.path / JOURNAL, False, found.start if found else 0)
    for record in chain(notes, tail, journal.read_if_whole(folder.path / UNRECORDED)):
        if record.header["kind"] == "mark":
            course.take(record.header)
    return course
