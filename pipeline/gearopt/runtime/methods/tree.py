"""The default method: branch and bound over boxes of centres, fed by the two searchers."""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import floats
from gearopt.numeric.native import SHARED_POOL
from gearopt.options import Options
from gearopt.problem.problem import Point
from gearopt.prover.certifier import TOLERANCE
from gearopt.prover.engine import BOX_LEAN
from gearopt.prover.frontier import OUT, READY
from gearopt.prover.lifted.leaf import Lifted
from gearopt.prover.messages import Costs, Grow, Part, Prove, RegionProof, Settled
from gearopt.runtime.books.ledger import Ledger
from gearopt.runtime.crews.stages import log
from gearopt.runtime.crews.tickets import CANDIDATES, COUNTEREXAMPLES, Done, Ticket
from gearopt.runtime.methods.asker import Asker
from gearopt.runtime.methods.lifter import Lifter
from gearopt.runtime.methods.surveyor import Surveyor
from gearopt.search.messages import Attack, Candidate, Explore, Verdict

Item = TypeVar("Item")
ENOUGH = "it has told the larger run what that needs"
_QUEUE = 4  # suggestions that may wait for each stage; the least promising make way
_FIRST_BUDGET, _BUDGET = 4_000.0, 120_000.0  # kernel work a job; the latter is about a tenth of a second
_MOST_ROOTS = 512
_PROVE_SECONDS = 20.0
_FIRST_EFFORT = 0.4  # seconds of a typical core for a region; three times as much after each that it cuts short
_SHORT_PAUSE, _LONG_PAUSE = 0.4, 60.0  # of the trees' cost, between two thorough searches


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
        self._effort, self._proof_costs = _FIRST_EFFORT, 0.0
        self._next_thorough, self._pause = 2 * _SHORT_PAUSE, _SHORT_PAUSE
        self._leads: deque[Floats] = deque(maxlen=_QUEUE)
        self._tried: deque[Point] = deque(maxlen=1000)
        self._budget, self._roots = _FIRST_BUDGET, 8
        self._grown = self._next_explore = self._explored = self._nodes = 0
        self._frontier.prune(ledger.threshold)
        self._warm = warm or WarmStart()
        self._surveyor, self._asker = Surveyor(ledger, self._warm.lean), Asker(ledger)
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
            or self._asker.whole_job(self._nodes)
            or self._lifted_job()
            or self._tree_job()
            or self._region_job(not self._frontier.rows(OUT).size)
            or self._asker.whole_job(self._nodes, not self._frontier.rows(OUT).size and not self._pending)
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
            case Settled() as settled:
                if settled.better and settled.better.point:
                    self._learn(settled.better.center, floats(settled.better.point))
                self._asker.absorb(ticket, settled)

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
        if not hopes and (ticket := self._asker.parked_job(self._nodes, self._floor)):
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
