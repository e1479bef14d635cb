"""What a run folder says about its run."""

import time
from contextlib import suppress
from dataclasses import dataclass

from gearopt.errors import InputError
from gearopt.result import UNFINISHED, Result, Summarised, table
from gearopt.storage.folder import PROGRESS, RESULT, RunFolder


@dataclass(frozen=True)
class Status(Summarised):
    """The rate and the stages are those of the last look that the run took at itself, `age` seconds ago."""

    alive: bool
    status: str
    lower: float | None
    upper: float | None
    gap: float | None
    boxes_per_second: float
    open_boxes: int
    memory_bytes: int
    stages: dict[str, str]
    age: float | None
    result: Result

    def __str__(self) -> str:
        gap = "unknown" if self.gap is None else f"{self.gap:.3g}"
        rows = [["bounds", f"[{self.lower}, {self.upper}]"], ["gap", f"{gap} (goal {self.result.epsilon:g})"]]
        rows += [["rate", f"{self.boxes_per_second:,.0f} boxes/s, {self.open_boxes:,} open"]] * (self.age is not None)
        if self.alive:
            rows += [["memory", f"{self.memory_bytes >> 20} MB"], *([name, job] for name, job in self.stages.items())]
            late = f"; its last sign of life was {self.age:.0f} s ago" if self.age and self.age > 10 else ""
            return "\n".join(
                [f"Running for {self.result.seconds:.0f} s{late}.", *table(rows), *self.result.sentences()]
            )
        ended = "It was killed; `gearopt resume` goes on." if self.result.reason == UNFINISHED else "It has ended."
        return "\n".join([f"Not running. {ended}", *table(rows), str(self.result)])


def _read_result(folder: RunFolder) -> Result:
    try:
        return Result.from_json(folder.read(RESULT), folder.path)
    except TypeError as error:
        raise InputError(f"{folder.path / RESULT}: not a result: {error}") from None


def read_status(folder: RunFolder) -> Status:
    folder.require_optimization()
    result, alive = _read_result(folder), folder.in_use()
    latest = {}
    with suppress(InputError):  # it is not synced, so a power cut can leave it empty
        latest = folder.read(PROGRESS)
    return Status(
        alive=alive,
        status=result.status,
        lower=result.lower,
        upper=result.upper,
        gap=None if result.lower is None or result.upper is None else result.upper - result.lower,
        boxes_per_second=latest.get("boxes_per_second", 0.0),
        open_boxes=latest.get("open_boxes", 0) if result.status == "stopped" else 0,
        memory_bytes=latest.get("memory_bytes", 0),
        stages=latest.get("stages", {}) if alive else {},
        age=time.time() - latest["time"] if "time" in latest else None,
        result=result,
    )
