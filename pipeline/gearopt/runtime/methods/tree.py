"""The default method: branch and bound over boxes of centres, fed by the two searchers."""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from gearopt.models.graph import Floats, Forest
from gearopt.numeric.evaluator import SHARED_POOL, floats
from gearopt.numeric.native import TRIES
from gearopt.options import Options
from gearopt.problem.problem import Point
from gearopt.prover.certifier import TOLERANCE
from gearopt.prover.engine import BOX_LEAN
from gearopt.prover.frontier import OUT, READY, STUCK, WAITING
from gearopt.prover.lifted.leaf import Lifted
from gearopt.prover.messages import Costs, Decide, Grow, Part, Prove, RegionProof, Settle, Settled
from gearopt.prover.oracle import is_small
from gearopt.runtime.books.ledger import Ledger
from gearopt.runtime.crews.stages import log
from gearopt.runtime.crews.tickets import CANDIDATES, COUNTEREXAMPLES, Done, Ticket
from gearopt.runtime.methods.lifter import Lifter
from gearopt.runtime.methods.surveyor import Surveyor
from gearopt.search.messages import Attack, Candidate, Explore, Verdict
from gearopt.storage.lemma import Lemma

Item = TypeVar("Item")
ENOUGH = "it has told the larger run what that needs"
_QUEUE = 4  # suggestions that may wait for each stage; the least promising make way
_FIRST_BUDGET, _BUDGET = 4_000.0, 120_000.0  # kernel work a job; the latter is about a tenth of a second
_MOST_ROOTS = 512
_TRIES = 3  # times that a parked node goes back to the kernel before it goes to the solver
_MOST_UNSETTLED = 500
_FEW_UNITS, _FREE_HALVINGS = 20, 16
_PROVE_SECONDS, _SETTLE_SECONDS = 20.0, 3.0
_FIRST_EFFORT = 0.4  # seconds of a typical core for a region; three times as much after each that it cuts short
_SHORT_PAUSE, _LONG_PAUSE = 0.4, 60.0  # of the trees' cost, between two thorough searches
_FIRST_DECISION = 15_000  # nodes
_NODES_A_CALL = 2000  # a solver call takes about as long as this many nodes of a small problem
_LAST_DECIDE_SECONDS = 1000.0


@dataclass(frozen=True)
class Goals:
    """A run that is a step of a larger one ends once it reaches `lower`, falls below `upper`, or has cost `effort`."""

    lower: float = np.inf
    upper: float = -np.inf
    effort: float = np.inf


@dataclass
class WarmStart:
    """What a run learns that helps another over the same variables. All of it is suggestion.

    `admissible` is proved just as it is: it may meet a requirement so narrowly that the searchers would lose it.
    """

    centers: deque[Floats] = field(default_factory=lambda: deque(maxlen=2))
    pool: deque[Floats] = field(default_factory=lambda: deque(maxlen=SHARED_POOL))
    lean: float = BOX_LEAN
    admissible: Point | None = None
    goals: Goals = field(default_factory=Goals)

    def add_center(self, center: Point) -> None:
        self.centers.append(floats(center))


class TreeMethod:
    def __init__(self, ledger: Ledger, warm: WarmStart | None = None, options: Options | None = None) -> None:
        self._ledger, self._frontier, self._lifter = ledger, ledger.frontier, Lifter(ledger, options or Options())
        self._tolerance = TOLERANCE * float(ledger.epsilon)
        self._hints: list[tuple[float, Floats]] = []
        self._candidates: list[tuple[float, Floats]] = []
        self._survivors: list[tuple[float, Prove]] = []
        self._pending: dict[int, float] = {}  # the values of suggestions that a stage is working on, by job
        self._proving: float | None = None  # the value of the centre whose region is being proved
        self._deciding = False
        self._effort, self._proof_costs = _FIRST_EFFORT, 0.0
        self._next_thorough, self._pause = 2 * _SHORT_PAUSE, _SHORT_PAUSE
        self._leads: deque[Floats] = deque(maxlen=_QUEUE)
        self._tried: deque[Point] = deque(maxlen=1000)
        self._lemmas: deque[Lemma] = deque(maxlen=8)
        self._budget, self._roots = _FIRST_BUDGET, 8
        self._grown = self._next_explore = self._explored = self._nodes = self._unsettled = self._halved = 0
        self._next_decision, self._decide_seconds, self._settles, self._improved = _FIRST_DECISION, 2.0, 0, 0
        self._lower_at_release = ledger.lower
        self._frontier.prune(ledger.threshold)
        self._warm = warm or WarmStart()
        self._surveyor = Surveyor(ledger, self._warm.lean)
        if ledger.center and ledger.worst:
            self._learn(ledger.center, floats(ledger.worst))
        if center := ledger.center or self._warm.admissible:  # a smaller epsilon asks for a tighter proof
            self._warm.add_center(center)
            self._offer(self._survivors, np.inf, Prove(center, _PROVE_SECONDS, self._tolerance))
        for hint in self._warm.centers:
            self._offer(self._hints, np.inf, hint)

    def next_job(self, role: str) -> Ticket | None:
        if self._enough:
            return None
        if role == CANDIDATES:
            if hint := self._best(self._hints):
                return self._suggestion(
                    Explore(self._known(), hint[1], (), self._thorough()), "polishing a hint", hint[0]
                )
            if self._grown < self._next_explore:
                return None
            self._explored += 1
            self._next_explore = self._grown + 1 + self._explored // 3
            leads, self._leads = tuple(self._leads), deque(maxlen=_QUEUE)
            return self._suggestion(
                Explore(self._known(), None, leads, self._thorough()), "searching for centres", -np.inf
            )
        if role == COUNTEREXAMPLES:
            best = self._best(self._candidates)
            return best and self._suggestion(
                Attack(best[1], self._floor, self._known()), "attacking a candidate", best[0]
            )
        return (
            self._region_job(False)
            or self._whole_job(False)
            or self._lifted_job()
            or self._tree_job()
            or self._region_job(not self._frontier.rows(OUT).size)
            or self._whole_job(not self._frontier.rows(OUT).size and not self._pending)
        )

    def absorb(self, ticket: Ticket, done: Done) -> None:
        hope = self._pending.pop(id(ticket.job), -np.inf)
        match done.reply:
            case Candidate() as found:
                self._ledger.count(bo_candidate_steps=found.steps)
                if found.center is not None and found.value > self._floor:
                    if found.value > max([self._floor, *self._hopes()]) + 4 * self._tolerance:
                        self._pause = max(self._pause / 3, _SHORT_PAUSE)
                    self._offer(self._candidates, found.value, found.center)
                elif ticket.job.hint is not None:  # the tree missed a bad point there, and needs it as a witness
                    self._offer(self._candidates, hope, ticket.job.hint)
            case Verdict() as verdict:
                self._take_verdict(verdict)
            case RegionProof() as proof:
                self._proving = None
                self._proof_costs += self._lifter.cost(proof.cost, done.seconds)
                self._take_proof(proof, ticket.job)
            case Part() as part:
                self._ledger.add_part(ticket.context, part)
                self._ledger.count(center_boxes=part.nodes)
                self._grown, self._nodes = self._grown + 1, self._nodes + part.nodes
                self._lifter.note_linear(part.work, done.seconds)
                self._roots = min(2 * part.taken + 4, _MOST_ROOTS)
                if part.hint is not None:
                    self._offer(self._hints, part.hint_value, part.hint)
            case Lifted() as lifted:
                self._grown += 1
                if lead := self._lifter.absorb(ticket.job, lifted, done.seconds):
                    self._leads.append(lead[1])
                    self._offer(self._candidates, *lead)
            case Costs() as costs:
                self._warm.lean = self._surveyor.conclude(ticket.job, costs, self._nodes)
                self._lifter.note_linear(costs.spent, done.seconds)
                self._lifter.expect_linear(self._surveyor.expected)
            case Settled() as settled if isinstance(ticket.job, Decide):
                self._take_decision(settled)
            case Settled() as settled:
                self._take_settled(settled, ticket.job, ticket.context)

    def why_stalled(self) -> str:
        if self._enough:
            return ENOUGH
        return (
            "neither bounds nor the solver can decide some centres: look for a condition that holds only with "
            "equality, a formula that is undefined there, or an epsilon near the rounding error"
        )

    @property
    def _enough(self) -> bool:
        ledger, goals = self._ledger, self._warm.goals
        return ledger.lower >= goals.lower or ledger.upper < goals.upper or self._lifter.spent > goals.effort

    @property
    def _floor(self) -> float:
        """A centre is worth proving if its worst case seems to be above this."""
        return self._ledger.lower + 2 * self._tolerance

    def _thorough(self) -> bool:
        """Whether the next search is a thorough one. None is in a short run. They thin out until one pays."""
        due = self._lifter.spent >= self._next_thorough
        if due:
            self._next_thorough, self._pause = self._lifter.spent + self._pause, min(1.4 * self._pause, _LONG_PAUSE)
        return due

    def _known(self) -> Floats:
        return np.array(self._warm.pool).reshape(-1, 2 * len(self._ledger.problem.variables))

    def _offer(self, waiting: list[tuple[float, Item]], value: float, item: Item) -> None:
        waiting.append((value, item))
        waiting.sort(key=lambda entry: entry[0])
        del waiting[:-_QUEUE]

    def _best(self, waiting: list[tuple[float, Item]]) -> tuple[float, Item] | None:
        """Stale suggestions are dropped here."""
        waiting[:] = [entry for entry in waiting if entry[0] > self._floor]
        return waiting.pop() if waiting else None

    def _suggestion(self, job: object, label: str, value: float) -> Ticket:
        self._pending[id(job)] = value
        return Ticket(job, label)

    def _hopes(self) -> list[float]:
        queued = (value for waiting in (self._hints, self._candidates, self._survivors) for value, _ in waiting)
        return [value for value in (*self._pending.values(), *queued) if self._floor < value < np.inf]

    def _region_job(self, idle: bool) -> Ticket | None:
        """Once a proof has been cut short, regions share the work with the trees by how much of the gap is theirs."""
        ledger = self._ledger
        if self._proving is not None or not (survivor := self._best(self._survivors)):
            return None
        value, job = survivor
        if self._effort > _FIRST_EFFORT and value < ledger.upper and not idle:
            odds = max(4 * (value - ledger.lower) / (ledger.upper - value), 0.25)
            if self._proof_costs + self._effort / 2 > odds * self._lifter.spent:
                self._survivors.append(survivor)
                return None
        self._proving = value
        job = replace(job, floor=self._floor, effort=self._effort, seconds=max(job.seconds, 4 * self._effort))
        return self._suggestion(job, "proving a region", value)

    def _lifted_job(self) -> Ticket | None:
        attacked = [value for value, _ in self._survivors] + ([] if self._proving is None else [self._proving])
        job = self._lifter.next_job(max([self._ledger.lower, *(value for value in attacked if value < np.inf)]))
        return Ticket(job, "lifting a bound") if job else None

    def _tree_job(self) -> Ticket | None:
        frontier, threshold, hopes = self._frontier, self._ledger.threshold, self._hopes()
        incumbent = max(hopes, default=self._floor)
        if self._ledger.center is None and self._grown and hopes:
            return None  # nothing closes without a first bound, and one is on its way
        if self._surveyor.restarting():
            return None
        if not hopes and (ticket := self._parked_job()):
            return ticket
        ready = frontier.rows(READY)
        if not len(ready):
            return None
        if self._surveyor.due(self._nodes):
            return Ticket(self._surveyor.survey(incumbent, self._known()), "choosing how to cut")
        count = min(self._roots, (len(ready) + 1) // 2)
        rows, floor = frontier.take(count, threshold, self._lifter.linear_end_is_near)
        aim = frontier.aim(rows, threshold)
        job = Grow(frontier.states[rows], aim, floor, incumbent, self._budget, self._warm.lean, self._known())
        self._budget = min(1.5 * self._budget, _BUDGET)
        return Ticket(job, "bounding centres", rows)

    def _whole_job(self, last_resort: bool) -> Ticket | None:
        """Boxes converge slowly where the worst point runs along the border of an assumption. A small problem that
        drags on goes to the solver whole, which bisects; the tree goes on meanwhile, in case that is slow too.
        One that is not piecewise linear goes only once it has shown ties."""
        ledger, effort = self._ledger, self._nodes + _NODES_A_CALL * self._settles
        due = effort >= self._next_decision or (last_resort and self._decide_seconds < _LAST_DECIDE_SECONDS)
        fits = ledger.problem.fits_quantifier or (self._settles and is_small(ledger.problem))
        if not due or self._deciding or not fits:
            return None
        self._deciding, level, gap = True, ledger.threshold, ledger.upper - ledger.lower
        if self._improved and 4 * ledger.epsilon < gap < np.inf:
            level = ledger.lower + gap / 2
        elif self._improved and ledger.center and gap == np.inf:
            level = ledger.lower + ledger.epsilon * 2**self._improved
        return Ticket(Decide(level, ledger.lower, self._decide_seconds), "asking the solver")

    def _take_decision(self, settled: Settled) -> None:
        self._deciding, self._improved = False, self._improved + (settled.better is not None)
        self._ledger.count(solver_calls=settled.solver_calls)
        if settled.bound is not None:
            self._ledger.add_whole_bound(settled.bound, settled.lemmas)
        elif settled.better:
            self._ledger.add_center(settled.better)
            self._frontier.prune(self._ledger.threshold)
        else:
            self._next_decision, self._decide_seconds = 8 * self._next_decision, 4 * self._decide_seconds

    def _parked_job(self) -> Ticket | None:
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
        allowed = _FREE_HALVINGS * (1 + 4 * self._unsettled) * (1 + trees // 4) + self._nodes // 1000
        halve = ledger.problem.units + trees > _FEW_UNITS and self._halved < allowed
        self._halved += halve
        state = frontier.states[row].copy()
        job = Settle(state, ledger.threshold, self._floor, tuple(self._lemmas), _SETTLE_SECONDS, halve)
        return Ticket(job, "asking the solver", row)

    def _learn(self, center: Point, point: Floats) -> None:
        row = self._ledger.evaluator.pool_row(point, floats(center))
        if not any(np.array_equal(row, known) for known in self._warm.pool):
            self._warm.pool.append(row)

    def _take_verdict(self, verdict: Verdict) -> None:
        self._ledger.count(candidates=1, bo_counterexample_steps=verdict.steps)
        self._ledger.add_pair(verdict.center, verdict.point)
        self._learn(verdict.center, verdict.point)
        if self._floor < verdict.value < np.inf and verdict.center not in self._tried:
            self._offer(
                self._survivors, verdict.value, Prove(verdict.center, _PROVE_SECONDS, self._tolerance, verdict.value)
            )

    def _take_proof(self, proof: RegionProof, job: Prove) -> None:
        ledger = self._ledger
        ledger.count(region_proofs=1, region_boxes=proof.nodes, solver_calls=proof.solver_calls)
        if proof.point:
            self._learn(proof.center, floats(proof.point))
        if ledger.add_center(proof):
            log.info("proved %.9g at %s", ledger.problem.sign * proof.lower, [float(c) for c in proof.center])
            self._frontier.prune(ledger.threshold)
            self._warm.add_center(proof.center)
        if proof.timed_out and proof.point and proof.status == "proved" and proof.cost >= job.effort:
            value = min(job.estimate, float(ledger.evaluator.judge(floats(proof.point), floats(proof.center))[0]))
            self._effort *= 3
            self._offer(self._survivors, value, replace(job, estimate=value))
        elif proof.timed_out:
            self._offer(self._survivors, job.estimate, replace(job, seconds=4 * job.seconds))
        self._tried.append(job.center)

    def _take_settled(self, settled: Settled, job: Settle, row: int) -> None:
        frontier, ledger = self._frontier, self._ledger
        ledger.count(solver_calls=settled.solver_calls)
        self._settles += settled.solver_calls
        self._lemmas.extend(lemma for lemma in settled.lemmas if lemma not in self._lemmas)
        if settled.part:
            ledger.add_part(np.array([row]), settled.part)
            self._unsettled += not job.halve_first
            return
        if settled.bound is not None:
            ledger.add_solver_bound(row, settled.bound, settled.lemmas)
        if settled.better and settled.better.point:
            self._learn(settled.better.center, floats(settled.better.point))
            ledger.add_center(settled.better)
        frontier.status[row] = WAITING if settled.better or settled.bound is not None else STUCK
        frontier.prune(ledger.threshold)
