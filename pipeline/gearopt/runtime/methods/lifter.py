"""The lifted tree over centres, which runs beside the linear one: when it gets a turn, and with which witnesses."""

from dataclasses import replace
from typing import cast

import numpy as np

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import exact_center, floats
from gearopt.options import Options
from gearopt.problem.linear import ties
from gearopt.prover.lifted.leaf import Lift, Lifted
from gearopt.prover.lifted.lifting import MOST_WITH_WITNESSES, Goal, allowed
from gearopt.prover.lifted.tree import LiftedTree
from gearopt.prover.race import Race, linear_cost
from gearopt.runtime.books.ledger import Ledger
from gearopt.search.ties import Ties
from gearopt.search.witnesses import Witness, witness_towards, witness_value
from gearopt.storage.journal import CENTERS

_PATIENCE = 10.0
_SOLVE_SECONDS = 60.0
_SPENT = 0.3  # a leaf's witnesses are spent when cuts can gain at most this share of the gap


class Lifter:
    """Costs are measured seconds. In one process they are counted work instead, so that a seed repeats its run."""

    def __init__(self, ledger: Ledger, options: Options) -> None:
        self._ledger, self._timed = ledger, options.workers != 0
        self._ties, self._tree = Ties(ledger.evaluator), LiftedTree.restored(CENTERS, ledger.lifted)
        self._race = Race(ledger.problem, options, 0.0 if ledger.lifted else _PATIENCE, bool(ties(ledger.problem)))

    @property
    def spent(self) -> float:
        return self._race.linear.spent + self._race.lifted.spent

    @property
    def linear_end_is_near(self) -> bool:
        return self._race.linear_ends_within()

    def cost(self, counted: float, seconds: float) -> float:
        return seconds if self._timed else counted

    def note_linear(self, work: float, seconds: float) -> None:
        counted = linear_cost(self._ledger.problem, work)
        self._race.linear.note(self.cost(counted, seconds), self._ledger.frontier.bound)
        self._race.linear_done += counted

    def expect_linear(self, work: float) -> None:
        self._race.expect_linear(linear_cost(self._ledger.problem, work))

    def next_job(self, level: float) -> Lift | None:
        """`level` is the best worst case that some centre has kept under attack."""
        ledger = self._ledger
        if ledger.center is None or ledger.worst is None or not self._race.lifted_due(ledger.threshold):
            return None
        if self._tree is None:
            self._tree = LiftedTree(
                CENTERS, (witness_towards(ledger.problem, floats(ledger.center), floats(ledger.worst)),)
            )
        return self._tree.take(level, ledger.threshold, _SOLVE_SECONDS)

    def absorb(self, job: Lift, reply: Lifted, seconds: float) -> tuple[float, Floats] | None:
        """Returns a centre that looks good to the relaxation, after its value by the witnesses."""
        assert self._tree is not None
        ledger, lead = self._ledger, None
        if reply.point is not None:
            witnesses = cast(tuple[Witness, ...], tuple(step for step in job.steps if step[0] == "witness"))
            center = self._ties.settled(floats(exact_center(ledger.problem, reply.point)))
            lead = witness_value(ledger.evaluator, witnesses, center), center
            if reply.symbols * (1 + 1 / len(witnesses)) + 2 * len(center) < MOST_WITH_WITNESSES:
                reply = replace(reply, cut=self._new_witness(*lead, reply.bound, job) or reply.cut)
        if record := self._tree.absorb(job, reply):
            ledger.add_lifted(record)
        ledger.count(lifted_boxes=1)
        self._race.lifted.note(self.cost(reply.cost, seconds), self._tree.bound)
        return lead

    def _new_witness(self, value: float, center: Floats, bound: float, job: Lift) -> Witness | None:
        """No cut takes a leaf's bound below the witnesses' value at one of its centres."""
        if not (self._ledger.threshold < value and bound - value < _SPENT * (bound - job.level) < np.inf):
            return None
        found = self._ties.deepened(self._ledger.evaluator.estimate(center))
        useful = found.shortfall or found.value < (job.level + value) / 2
        problem = self._ledger.problem
        return witness_towards(problem, center, found.worst, allowed(problem, Goal(), job.steps)) if useful else None
