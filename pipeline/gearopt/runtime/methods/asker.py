"""What the tree method puts to the solver: nodes that bounds cannot settle, and small problems whole."""

from collections import deque

import numpy as np

from gearopt.models.graph import Forest
from gearopt.numeric.native import TRIES
from gearopt.prover.frontier import OUT, READY, STUCK, WAITING
from gearopt.prover.messages import Decide, Settle, Settled
from gearopt.runtime.books.ledger import Ledger
from gearopt.runtime.crews.tickets import Ticket
from gearopt.storage.lemma import Lemma

_LABEL = "asking the solver"
_TRIES = 3  # times that a parked node goes back to the kernel before it goes to the solver
_MOST_UNSETTLED = 500
_FEW_UNITS, _FREE_HALVINGS = 20, 16
_SETTLE_SECONDS = 3.0
_FIRST_DECISION = 15_000  # nodes
_NODES_A_CALL = 2000  # a solver call takes about as long as this many nodes of a small problem
_LAST_DECIDE_SECONDS = 1000.0


class Asker:
    """`nodes` is always the count that the tree has bounded so far."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._frontier = ledger, ledger.frontier
        self._lemmas: deque[Lemma] = deque(maxlen=8)
        self._lower_at_release, self._deciding = ledger.lower, False
        self._next_decision, self._decide_seconds = _FIRST_DECISION, 2.0
        self._settles = self._improved = self._unsettled = self._halved = 0

    def whole_job(self, nodes: int, last_resort: bool = False) -> Ticket | None:
        """Boxes converge slowly where the worst point runs along the border of an assumption. A small problem that
        drags on goes to the solver whole, which bisects; the tree goes on meanwhile, in case that is slow too.
        One that is not piecewise linear goes only once it has shown ties."""
        ledger, effort = self._ledger, nodes + _NODES_A_CALL * self._settles
        due = effort >= self._next_decision or (last_resort and self._decide_seconds < _LAST_DECIDE_SECONDS)
        fits = ledger.problem.fits_quantifier or (self._settles and ledger.problem.is_small)
        if not due or self._deciding or not fits:
            return None
        self._deciding, level, gap = True, ledger.threshold, ledger.upper - ledger.lower
        if self._improved and 4 * ledger.epsilon < gap < np.inf:
            level = ledger.lower + gap / 2
        elif self._improved and ledger.center and gap == np.inf:
            level = ledger.lower + ledger.epsilon * 2**self._improved
        return Ticket(Decide(level, ledger.lower, self._decide_seconds), _LABEL)

    def parked_job(self, nodes: int, floor: float) -> Ticket | None:
        """Parked nodes waited for the candidates in flight. They go back to the kernel, and at last to the solver."""
        frontier, ledger = self._frontier, self._ledger
        rows = frontier.rows(WAITING)
        if not len(rows):
            return None
        if ledger.lower > self._lower_at_release:
            frontier.states[rows, TRIES], self._lower_at_release = 0, ledger.lower
        again = rows[frontier.states[rows, TRIES] < _TRIES]
        frontier.states[again, TRIES] += 1
        frontier.status[again] = READY
        if len(again) or self._unsettled >= _MOST_UNSETTLED:
            return None
        row = int(rows[frontier.limits[rows].argmax()])
        frontier.status[row] = OUT
        # With many kinks the solver is slow, and a node is mostly parked by a degenerate corner that a cut removes.
        # Each time that the solver fails, it is asked less often.
        trees = sum(len(block.trees.roots) for block in ledger.problem.graph.blocks if isinstance(block, Forest))
        allowed = _FREE_HALVINGS * (1 + 4 * self._unsettled) * (1 + trees // 4) + nodes // 1000
        halve = ledger.problem.units + trees > _FEW_UNITS and self._halved < allowed
        self._halved += halve
        job = Settle(frontier.states[row].copy(), ledger.threshold, floor, tuple(self._lemmas), _SETTLE_SECONDS, halve)
        return Ticket(job, _LABEL, row)

    def absorb(self, ticket: Ticket, settled: Settled) -> None:
        self._ledger.count(solver_calls=settled.solver_calls)
        if isinstance(ticket.job, Decide):
            self._take_decision(settled)
        else:
            self._take_settled(settled, ticket.job, ticket.context)
        if settled.better:
            self._ledger.add_center(settled.better)
        self._frontier.prune(self._ledger.threshold)

    def _take_decision(self, settled: Settled) -> None:
        self._deciding, self._improved = False, self._improved + (settled.better is not None)
        if settled.bound is not None:
            self._ledger.add_whole_bound(settled.bound, settled.lemmas)
        elif not settled.better:
            self._next_decision, self._decide_seconds = 8 * self._next_decision, 4 * self._decide_seconds

    def _take_settled(self, settled: Settled, job: Settle, row: int) -> None:
        self._settles += settled.solver_calls
        self._lemmas.extend(lemma for lemma in settled.lemmas if lemma not in self._lemmas)
        if settled.part:
            self._ledger.add_part(np.array([row]), settled.part)
            self._unsettled += not job.halve_first
            return
        if settled.bound is not None:
            self._ledger.add_solver_bound(row, settled.bound, settled.lemmas)
        self._frontier.status[row] = WAITING if settled.better or settled.bound is not None else STUCK
