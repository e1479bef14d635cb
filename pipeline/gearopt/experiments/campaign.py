"""One sitting of experiments: a spread design first, then one choice after another until the budget is spent."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gearopt.errors import InputError
from gearopt.experiments.bench import Bench
from gearopt.experiments.choosing.belief import Rows
from gearopt.experiments.choosing.choice import Chooser, fewest_rows
from gearopt.experiments.choosing.layouts import space_filling
from gearopt.experiments.choosing.space import Space
from gearopt.experiments.record import Record, Trial
from gearopt.result import OUT_OF_TIME
from gearopt.text import count

# Failures in a row that are laid to the command: before it has worked in this sitting, and after.
_FIRST_FAILURES, _LATER_FAILURES = 5, 20
_CLOSING = 0.75  # share of the budget


@dataclass(frozen=True)
class Tally:
    """A look at the experiments. `value` is the estimated worst objective of the best setting so far."""

    seconds: float
    budget: int
    measured: int
    failed: int
    running: int
    value: float | None

    def __str__(self) -> str:
        counts = "".join(f", {n} {what}" for n, what in ((self.failed, "failed"), (self.running, "running")) if n)
        best = "" if self.value is None else f"; best worst case about {self.value:.4g} (estimated)"
        return f"{self.seconds:7.1f} s  {self.measured + self.failed} of {self.budget} experiments{counts}{best}"


def first_runs(space: Space, budget: int) -> int:
    """A third of a small budget goes to the spread design, and a fifth of a large one."""
    most = max(20, 2 * len(space.low), budget // 5)
    return min(budget, max(fewest_rows(space), min(budget // 3, most)))


def recorded_rows(record: Record) -> Rows:
    trials, variables, names = record.counted, record.problem.variables, record.problem.outputs
    points = [[v.read(t.inputs[v.name], v.name) for v in variables] for t in trials]
    values = [[t.output(name) for name in names] for t in trials]
    return Rows(
        np.array(points, np.float64).reshape(-1, len(variables)),
        np.array(values, np.float64).reshape(-1, len(names)),
        np.array([bool(t.failure) for t in trials], bool),
    )


class Campaign:
    def __init__(self, space: Space, budget: int, first: int, seed: int) -> None:
        self._space, self._budget, self._seed = space, budget, seed
        self._design = space_filling(space, first, np.random.default_rng(seed))
        self._streak: list[int] = []
        self._worked = False

    def run(
        self, record: Record, bench: Bench, start: float, deadline: float, listener: Callable[[Tally], None] | None
    ) -> str:
        """Returns why it ended before the budget did, if it did so."""
        waiting = [number for number, trial in enumerate(record.trials) if not trial.outcome]
        waiting = waiting[: max(self._budget - len(record.ended), 0)]
        while not bench.lost and time.monotonic() < deadline:
            if not waiting:
                waiting = self._asked(record, min(bench.free, self._budget - len(record.counted)))
            while waiting and bench.free:
                bench.start(waiting.pop(0))
            if not bench.running:
                if self._streak and not recorded_rows(record).measured.any():
                    self._give_up(record, bench)
                return "every setting has been measured" * (len(record.ended) < self._budget)
            self._note(record, bench.collect(0.5))
            # Failures come back sooner than results, so those after a run that is still going prove nothing yet.
            certain = [number for number in self._streak if number < min(bench.running, default=math.inf)]
            if len(certain) >= (_LATER_FAILURES if self._worked else _FIRST_FAILURES):
                self._give_up(record, bench)
            if listener:
                failed, advice = len(record.failures), record.advice
                counts = self._budget, len(record.ended) - failed, failed, len(bench.running)
                listener(Tally(time.monotonic() - start, *counts, advice.value if advice else None))
        return "the scheduler was lost" if bench.lost else OUT_OF_TIME

    def _asked(self, record: Record, wanted: int) -> list[int]:
        space = self._space
        if wanted <= 0:
            return []
        if len(designed := self._design[len(record.trials) :][:wanted]):
            return [record.ask(Trial(space.named(point), "part of the first design")) for point in designed]
        rng = np.random.default_rng([self._seed, len(record.trials)])
        chooser = Chooser(space, recorded_rows(record), rng, off_grid=True)
        advice = chooser.advice()
        chosen = chooser.take(wanted, closing=len(record.counted) >= _CLOSING * self._budget)
        return [record.ask(Trial(space.named(one.point), one.reason, advice)) for one in chosen]

    def _note(self, record: Record, numbers: list[int]) -> None:
        for number in numbers:
            if record.trials[number].status == "ok":
                self._streak, self._worked = [], True
            elif record.trials[number].outcome:
                self._streak.append(number)

    def _give_up(self, record: Record, bench: Bench) -> None:
        bench.close()
        failed = [*self._streak, *(n for n in bench.running if record.trials[n].failure)]
        cause = record.trials[failed[-1]].failure
        record.make_void(failed)
        mend = f"; `gearopt resume` with --command then goes on with {record.folder.path}" if record.folder else ""
        raise InputError(
            f"{count(len(failed), 'experiment')} in a row failed, the last with this cause: {cause}\n"
            f"None counts against the budget. Mend what measures them{mend}"
        )
