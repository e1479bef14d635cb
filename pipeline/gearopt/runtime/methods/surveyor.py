"""Chooses between cuts of the box and cuts on kinks, by the estimated size of the tree that each would need."""

import numpy as np

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import floats
from gearopt.numeric.native import END, FIRST_WITNESS, SHARE, WITNESS
from gearopt.prover.engine import BOX_LEAN, KINK_LEAN, written_part
from gearopt.prover.frontier import OUT, READY
from gearopt.prover.messages import Costs, Part, Survey
from gearopt.runtime.books.ledger import Ledger
from gearopt.runtime.crews.stages import log
from gearopt.search.cover import covering_witness

_FIRST = 1500  # nodes; each later survey comes after four times as many
_SAMPLE = 2000
_AT_STAKE = 100  # times the work of a survey
_YOUNG = 100_000  # nodes, or some seconds: the estimates are too rough to throw away more than that
_OTHER = {BOX_LEAN: KINK_LEAN, KINK_LEAN: BOX_LEAN}


class Surveyor:
    """The wrong cuts at the top multiply all work below them, so a young tree may be given up for a new one."""

    def __init__(self, ledger: Ledger, lean: float) -> None:
        self._ledger, self._frontier = ledger, ledger.frontier
        self._lean = self._top_lean = lean
        self._next: float = _FIRST
        self._restart, self.expected = False, np.inf  # the work that is left
        self._doubted: tuple[float, ...] = ()

    def due(self, nodes: int) -> bool:
        return nodes >= self._next and self._ledger.threshold > -np.inf

    def survey(self, incumbent: float, pool: Floats) -> Survey:
        self._next, ready = np.inf, self._frontier.rows(READY)
        sample = self._frontier.states[ready[:: len(ready) // _SAMPLE + 1]]
        sample[:, SHARE] = len(ready) / len(sample)
        plans = [(sample, self._lean), (sample, _OTHER[self._lean])]
        if self._ledger.statistics["center_boxes"] < _YOUNG:
            plans.append((self._top(self._best_witness()).leaves, _OTHER[self._top_lean]))
        return Survey(tuple(plans), self._ledger.threshold, incumbent, pool)

    def conclude(self, survey: Survey, costs: Costs, nodes: int) -> float:
        """The lean from now on. The estimates have a long upper tail, so one that leaps up is not believed at
        once, and a change must promise much. Where much is at stake, it must do so by the lower of two surveys."""
        present, other, *afresh = map(min, zip(costs.work, self._doubted or costs.work, strict=False))
        present = min(present, 4 * self.expected)
        chosen = 2 if afresh and afresh[0] < min(present / 16, other / 2) else int(other < present / 2)
        self._doubted = costs.work if chosen and not self._doubted and present > _AT_STAKE * costs.spent else ()
        if self._doubted:
            self._next = nodes
            return self._lean
        self.expected = (present, other, *afresh)[chosen]
        log.info("work left by plan: %s; taking plan %d", ", ".join(f"{work:.2g}" for work in costs.work), chosen + 1)
        self._lean, self._next = survey.plans[chosen][1], 4 * nodes
        self._restart = chosen == 2
        return self._lean

    def restarting(self) -> bool:
        """Whether a restart still waits for parts of the old tree. Once all are in, it is carried out.

        Cuts on kinks tie a whole tree to its first witness. Where that one is not low enough, each leaf needs a
        second tree for another, so it is chosen with care.
        """
        if self._restart and not self._frontier.rows(OUT).size:
            log.info("starting the tree again")
            ledger, rng = self._ledger, np.random.default_rng(0)
            witness = covering_witness(ledger.evaluator, self._best_witness(), floats(ledger.center or ()), rng)
            ledger.restart_tree()
            ledger.add_part(self._frontier.rows(READY), self._top(witness))
            self._restart, self._top_lean = False, self._lean
        return self._restart

    def _top(self, witness: Floats) -> Part:
        steps = [WITNESS, FIRST_WITNESS, *witness, *[0] * len(witness), END, 0]
        return written_part(self._ledger.evaluator.space, self._frontier.root, steps)

    def _best_witness(self) -> Floats:
        """The position of the best centre's worst point."""
        ledger, n = self._ledger, len(self._ledger.problem.variables)
        return ledger.evaluator.pool_row(floats(ledger.worst or ()), floats(ledger.center or ()))[n:]
