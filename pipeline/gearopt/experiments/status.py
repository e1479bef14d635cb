"""What the folder of a `refine` run says about it."""

import os
from dataclasses import asdict, dataclass, replace
from typing import Any

from gearopt.experiments.folder import SETTINGS
from gearopt.experiments.record import Record
from gearopt.result import UNFINISHED, Result
from gearopt.storage.status import Status, read_status


@dataclass(frozen=True, kw_only=True)
class RefineStatus(Status):
    """The bounds are those of the final proof, once that has begun. `best` is estimated, and `summary` words it."""

    budget: int
    measured: int
    failed: int
    pending: int
    best: dict[str, Any] | None
    summary: str

    def __str__(self) -> str:
        made = f"{self.measured + self.failed} of {self.budget} experiments are made, of which {self.failed} failed."
        if self.result.epsilon:
            return f"{made}\n{super().__str__()}"
        cause = (
            "It was killed or broke off" if self.result.reason == UNFINISHED else f"It stopped: {self.result.reason}"
        )
        state = f"Running, with {self.pending} under way." if self.alive else f"Not running. {cause}."
        return "\n".join(filter(None, [state, made, self.summary]))


def read_refinement(run: str | os.PathLike[str]) -> RefineStatus:
    record = Record.existing(run)
    folder, proof, advice = record.folder, record.proof, record.advice
    assert folder
    settings = folder.read(SETTINGS)
    result = Result("stopped", reason=settings.get("reason", UNFINISHED))
    status = read_status(proof) if proof else Status(False, "stopped", None, None, None, 0.0, 0, 0, {}, None, result)
    return RefineStatus(
        **vars(replace(status, alive=folder.in_use(), result=replace(status.result, run_dir=folder.path))),
        budget=settings.get("budget", 0),
        measured=len(record.ended) - len(record.failures),
        failed=len(record.failures),
        pending=len(record.counted) - len(record.ended),
        best=asdict(advice) if advice else None,
        summary=advice.described(record.problem) if advice else "",
    )
