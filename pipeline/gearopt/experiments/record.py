"""The folder of a `refine` run. Its journal is the truth; measurements.csv is written from it for people."""

import hashlib
import json
import math
import os
import threading
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from gearopt.errors import InputError
from gearopt.experiments.simulator import Outcome
from gearopt.problem.load import load_unmodelled, stored_text
from gearopt.problem.problem import Problem
from gearopt.storage.folder import OPTIONS, PROBLEM, RunFolder
from gearopt.text import write_csv

FORMAT = 1
JOURNAL, MEASUREMENTS = "experiments.jsonl", "measurements.csv"


@dataclass(frozen=True)
class Advice:
    """The best centre so far, and its worst objective. Both are estimates. `unmet` are conditions that seem to fail."""

    center: dict[str, float | str]
    value: float | None
    unmet: list[str]

    def described(self, problem: Problem) -> str:
        setting = ", ".join(f"{name} = {value}" for name, value in self.center.items())
        if self.unmet:
            return f"No setting yet seems to meet {' and '.join(self.unmet)} throughout; the closest is {setting}."
        name = problem.spec.objective.expression if problem.spec.objective else "the smallest scaled objective"
        value = "" if self.value is None else f", where {name} is about {self.value:.4g} at worst"
        return f"Best so far (estimated, not proved): {setting}{value}."


@dataclass(frozen=True)
class Trial:
    """`advice` is what was believed when it was chosen. A `void` failure is laid to the command, not to the setting."""

    inputs: dict[str, float | str]
    reason: str
    advice: Advice | None = None
    outcome: Outcome | None = None
    void: bool = False

    @property
    def failure(self) -> str | None:
        return self.outcome.failure if self.outcome else None

    def output(self, name: str) -> float:
        """NaN while it is pending, or if it failed."""
        return self.outcome.outputs.get(name, math.nan) if self.outcome else math.nan

    @property
    def status(self) -> str:
        if self.failure:
            return f"{'void' if self.void else 'failed'}: {self.failure}"
        return "ok" if self.outcome else "pending"


class Record:
    """Any thread may add to it. Without a folder it is kept in memory only."""

    def __init__(self, problem: Problem, folder: RunFolder | None) -> None:
        self.problem, self.folder = problem, folder
        self.trials: list[Trial] = []
        self._whole_bytes, self._lock = 0, threading.RLock()

    @staticmethod
    def new(problem: Problem, folder: RunFolder) -> "Record":
        with folder.replacing(PROBLEM) as file:
            file.write(stored_text(problem.spec).encode())
        record = Record(problem, folder)
        record._add({"format": FORMAT, "sha256": _hash(folder)})
        return record

    @staticmethod
    def existing(path: str | os.PathLike[str]) -> "Record":
        folder = RunFolder(Path(path).absolute())
        record = Record(load_unmodelled(folder.path / PROBLEM), folder)
        # What follows the last line end was cut short by a kill, or is being written.
        for number, line in enumerate((folder.path / JOURNAL).read_bytes().split(b"\n")[:-1], 1):
            try:
                record._apply(json.loads(line))
            except InputError:
                raise
            except (ValueError, TypeError, LookupError, RecursionError) as error:
                raise InputError(f"{folder.path / JOURNAL}, line {number}: damaged ({error})") from None
            record._whole_bytes += len(line) + 1
        return record

    @property
    def counted(self) -> list[Trial]:
        """The trials that the budget has paid for, or is paying for."""
        return [trial for trial in self.trials if not trial.void]

    @property
    def ended(self) -> list[Trial]:
        return [trial for trial in self.counted if trial.outcome]

    @property
    def failures(self) -> list[str]:
        """The cause of each that counts."""
        return [trial.failure for trial in self.counted if trial.failure]

    @property
    def advice(self) -> Advice | None:
        return next((trial.advice for trial in reversed(self.trials) if trial.advice), None)

    def place(self, kind: str) -> Path:
        """The folder of the model, or of the proof, for the experiments that have ended."""
        assert self.folder
        return self.folder.path / f"{kind}-{len(self.ended)}"

    @property
    def proof(self) -> RunFolder | None:
        path = self.place("proof")
        return RunFolder(path) if (path / OPTIONS).is_file() else None

    def ask(self, trial: Trial) -> int:
        with self._lock:
            advice = trial.advice and asdict(trial.advice)
            self._add({"asked": len(self.trials), "inputs": trial.inputs, "reason": trial.reason, "advice": advice})
            return len(self.trials) - 1

    def end(self, number: int, outcome: Outcome) -> None:
        self._add({"ended": number, **asdict(outcome)})

    def make_void(self, numbers: list[int]) -> None:
        self._add({"void": numbers})

    def _add(self, event: dict[str, Any]) -> None:
        with self._lock:
            if self.folder:
                line = json.dumps(event, allow_nan=False).encode() + b"\n"
                with (self.folder.path / JOURNAL).open("ab") as file:
                    file.truncate(self._whole_bytes)
                    file.write(line)
                    file.flush()
                    os.fsync(file.fileno())
                self._whole_bytes += len(line)
            self._apply(event)
            if "asked" not in event:
                self.write_table()

    def _apply(self, event: dict[str, Any]) -> None:
        if "asked" in event:
            inputs = {v.name: event["inputs"][v.name] for v in self.problem.variables}
            self.trials.append(Trial(inputs, event["reason"], event["advice"] and Advice(**event["advice"])))
        elif "ended" in event:
            outputs = {} if event["failure"] else {name: float(event["outputs"][name]) for name in self.problem.outputs}
            outcome = Outcome(outputs, event["failure"], float(event["seconds"]))
            self.trials[event["ended"]] = replace(self.trials[event["ended"]], outcome=outcome)
        elif "void" in event:
            for number in event["void"]:
                self.trials[number] = replace(self.trials[number], void=True)
        elif self.folder and event["format"] != FORMAT:
            raise InputError(f"{self.folder.path / JOURNAL}: has format {event['format']}; upgrade gearopt")
        elif self.folder and event["sha256"] != _hash(self.folder):
            raise InputError(
                f"{self.folder.path / PROBLEM} was edited; undo that, or give its {MEASUREMENTS} to `gearopt suggest`"
            )

    def write_table(self) -> None:
        if self.folder:
            write_csv(self.folder.scratch(MEASUREMENTS), self._table())
            self.folder.scratch(MEASUREMENTS).replace(self.folder.path / MEASUREMENTS)

    def lines(self) -> list[int]:
        """The line of measurements.csv for each trial that counts. That of a pending one means nothing."""
        lines = accumulate(trial.outcome is not None for trial in self.trials)
        return [1 + line for line, trial in zip(lines, self.trials, strict=True) if not trial.void]

    def _table(self) -> Iterator[list[object]]:
        names = columns(self.problem)
        run, *rest = (own_column(name, self.problem) for name in ("run", "status", "seconds", "reason"))
        yield [run, *names, *rest]
        for number, trial in enumerate(self.trials, 1):
            if trial.outcome:
                values = trial.inputs | trial.outcome.outputs
                yield [number, *map(values.get, names), trial.status, trial.outcome.seconds, trial.reason]


def columns(problem: Problem) -> list[str]:
    """The user's columns in a table of experiments."""
    return [*(v.name for v in problem.variables), *problem.outputs]


def own_column(name: str, problem: Problem) -> str:
    """The name of a column that gearopt adds, kept apart from the user's."""
    taken = {other.casefold() for other in columns(problem)}
    while name in taken:
        name += "_"
    return name


def _hash(folder: RunFolder) -> str:
    return hashlib.sha256((folder.path / PROBLEM).read_bytes()).hexdigest()
