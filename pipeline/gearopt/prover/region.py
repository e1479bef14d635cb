"""Proves a centre: its region is not empty, meets every requirement, and has a lower bound."""

import time
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from gearopt.models.exact import Interval
from gearopt.numeric.evaluator import exact_point, floats, sampled_range
from gearopt.numeric.lowering import lower_space
from gearopt.numeric.native import TINY, Claim, Space
from gearopt.options import Options
from gearopt.problem.problem import Point, nodes_of
from gearopt.prover.engine import Engine, Levels, exact_box, root_state
from gearopt.prover.frontier import READY, STUCK, WAITING, Frontier, Rows
from gearopt.prover.lifted.leaf import lift
from gearopt.prover.lifted.lifting import Goal
from gearopt.prover.lifted.tree import LiftedTree
from gearopt.prover.messages import Part, Prove, RegionProof
from gearopt.prover.oracle import Oracle, objective_at, refutes, shortened
from gearopt.prover.race import Race, linear_cost
from gearopt.rounding import down, up
from gearopt.storage.journal import ROOT, Record

_SLICE = 100_000.0  # work between two looks at the clock
_ROOM = 20_000
_PATIENCE = 2.0
_FIRST_ASK = 10_000  # nodes
_LEAF_SECONDS = 2.0  # for the solver on one leaf, before the leaf is halved instead


class RegionProver:
    def __init__(self, engine: Engine, oracle: Oracle, options: Options) -> None:
        self.engine, self.oracle, self.options = engine, oracle, options
        self.problem = engine.evaluator.problem
        self.patience = _PATIENCE  # less, once a region has gone to the lifted bound

    @cached_property
    def resolutions(self) -> list[float]:
        """A difference that matters in each requirement, whose units may be picoseconds or gigahertz."""
        ranges = (sampled_range(self.problem, atom.node) for atom in self.problem.require)
        return [1e-6 * (high - low if 0 < high - low < np.inf else 1.0) for low, high in ranges]

    def prove(self, job: Prove) -> RegionProof:
        problem, deadline, calls = self.problem, time.monotonic() + job.seconds, self.oracle.calls
        center = self.oracle.allowed_near(job.center, job.seconds)
        if center is None:
            return RegionProof("inadmissible", job.center, solver_calls=self.oracle.calls - calls)
        space = lower_space(problem, [[side] for side in problem.region(center)])
        trees = []
        for broken in (*range(len(problem.require)), None):
            trees.append(tree := _Tree(self, replace(job, center=center), space, broken, deadline))
            tree.run()
            if tree.refuted or (broken is not None and not tree.complete):
                break
        proof = self._outcome(center, trees, deadline)
        self.patience = _PATIENCE / 8 if any(tree.lifted_leads for tree in trees) else _PATIENCE
        return replace(
            proof,
            timed_out=not proof.complete and trees[-1].exhausted,
            nodes=sum(tree.nodes for tree in trees),
            solver_calls=self.oracle.calls - calls,
            cost=sum(tree.cost for tree in trees),
        )

    def _outcome(self, center: Point, trees: list["_Tree"], deadline: float) -> RegionProof:
        last = trees[-1]
        if last.refuted:
            return RegionProof("refuted", center, point=last.point, broken=last.broken)
        if last.broken is not None or last.bound == np.inf:
            return RegionProof("undecided", center, point=last.point, complete=False)
        status, point = "sat", next((p for p in (last.point, center) if p and self.problem.counts(p, center)), None)
        if point is None and last.bound > -np.inf:
            status, point = last.find(self.problem.region(center), None, deadline - time.monotonic(), {})
        if status == "unknown":
            return RegionProof("undecided", center, complete=False)
        if point is None:
            empty = Record({"kind": "solver", "tree": "objective", "leaf": ROOT, "bound": -np.inf})
            records = tuple(last.proof) if last.bound == -np.inf else (empty,)
            return RegionProof("inadmissible", center, records=records)
        records = tuple(record for tree in trees for record in tree.proof)
        return RegionProof("proved", center, -last.bound, point, None, last.complete, records=records)


class _Tree:
    """One claim on the region, for which a linear tree and a lifted one race. Its goal is minus the objective, or
    minus the margin of requirement `broken`."""

    def __init__(self, prover: RegionProver, job: Prove, space: Space, broken: int | None, deadline: float) -> None:
        self._prover, self._job, self._space, self._deadline = prover, job, space, deadline
        self._problem = problem = prover.problem
        self._by_solver = prover.options.certifier == "smt" or prover.options.method == "gearsat"
        self.broken, self.refuted, self.nodes = broken, False, 0
        self._stride = 0.0  # how far below the solver's last point it is asked to look
        self.point: Point | None = None
        self.records: list[Record] = []
        self.frontier = Frontier(root_state(space, False), _ROOM)
        node, atom = (
            (problem.objective, -1)
            if broken is None
            else (problem.require[broken].node, len(problem.constraints) + broken)
        )
        resolution = prover.engine.evaluator.resolution if broken is None else prover.resolutions[broken]
        self._claim = Claim(True, node, -1.0, atom, floats(job.center), resolution, False)
        if broken is not None:
            self._levels = Levels(-TINY, 0.0, -np.inf)
        elif job.threshold is not None:
            self._levels = Levels(down(-job.threshold), 0.0, -np.inf, give_up=float(-job.threshold))
        else:
            self._levels = Levels(job.tolerance - job.estimate, 0.0, -np.inf, job.tolerance, -job.floor)
        self._name = "objective" if broken is None else f"require {broken}"
        self._race, self._lifted = Race(problem, prover.options, prover.patience), LiftedTree(self._name)
        self._lifted_records: list[Record] = []

    @property
    def bound(self) -> float:
        return min(self.frontier.bound, self._lifted.bound)

    @property
    def lifted_leads(self) -> bool:
        return self._lifted.bound < self.frontier.bound

    @property
    def proof(self) -> list[Record]:
        return self._lifted_records if self.lifted_leads else self.records

    @property
    def complete(self) -> bool:
        return not self.frontier.count() or self._lifted.bound <= self._levels.threshold

    @property
    def cost(self) -> float:
        return self._race.linear.spent + self._race.lifted.spent

    @property
    def exhausted(self) -> bool:
        spent = self.broken is None and self.cost >= self._job.effort and self.bound < np.inf
        return spent or time.monotonic() >= self._deadline

    def run(self) -> None:
        frontier, budget = self.frontier, _SLICE / 16
        frontier.status[0] = WAITING if self._by_solver else READY
        ask_at = _FIRST_ASK if self._problem.valid and self._problem.is_small else np.inf
        while not self.refuted and not self.exhausted:
            frontier.prune(self._levels.threshold)
            if self.complete:
                break
            if not self._by_solver and self._race.lifted_due(self._levels.threshold) and self._lift():
                continue
            if self.nodes >= ask_at:
                ask_at *= 8
                self._ask_whole(min(self.nodes / _FIRST_ASK / 4, self._deadline - time.monotonic()))
                frontier = self.frontier
            elif len(frontier.rows(READY)):
                rows, floor = frontier.take(64, self._levels.threshold)
                levels, budget = replace(self._levels, floor=floor, budget=budget), min(2 * budget, _SLICE)
                part, self._levels = self._prover.engine.grow(self._space, self._claim, frontier.states[rows], levels)
                self._graft(rows, part)
                self._race.linear.note(linear_cost(self._problem, self._prover.engine.work), frontier.bound)
                if part.hint is not None:
                    self._consider(exact_point(self._problem, part.hint, self._job.center))
            elif len(waiting := frontier.rows(WAITING)):
                self._settle(int(waiting[frontier.limits[waiting].argmax()]))
            else:
                break
        frontier.prune(self._levels.threshold)

    def find(
        self, box: list[Interval], goal: int | Fraction | None, seconds: float, ranges: dict[int, tuple[float, float]]
    ) -> tuple[str, Point | None]:
        """Asks the solver for a point. One that cannot be confirmed, being irrational, is `unknown`."""
        from gearopt.smt.queries import counterexample_query

        problem, center = self._problem, self._job.center
        status, point = self._prover.oracle.ask(
            lambda: counterexample_query(problem, center, box, goal, ranges), seconds
        )
        if point is None:
            return status, None
        point = next((short for short in shortened(point, box) if refutes(problem, short, center, goal)), None)
        return "sat" if point else "unknown", point

    def _lift(self) -> bool:
        """One leaf of the lifted tree, if it has any to work on. The relaxation may point to a lower point."""
        problem, levels, center = self._problem, self._levels, self._job.center
        level = levels.incumbent if levels.incumbent > -np.inf else levels.threshold
        job = self._lifted.take(level, levels.threshold, self._deadline - time.monotonic()) if level > -np.inf else None
        if job is None:
            return False
        reply = lift(problem, Goal(center, self.broken), job)
        self._lifted_records += filter(None, [self._lifted.absorb(job, reply)])
        self._race.lifted.note(reply.cost, self._lifted.bound)
        self.nodes += 1
        if reply.point is not None:
            point = np.where([v.integer for v in problem.variables], reply.point.round(), reply.point)
            nodes = [problem.objective if self.broken is None else problem.require[self.broken].node]
            nodes += nodes_of(problem.valid)
            value, *margins = self._prover.engine.evaluator.values(point, floats(center), nodes)[0]
            if -value > levels.incumbent and min(margins, default=1.0) > 0:
                threshold = max(levels.threshold, levels.tolerance - value)
                self._levels = replace(levels, incumbent=float(-value), threshold=float(threshold))
                self._consider(exact_point(problem, point, center))
        return True

    def _ask_whole(self, seconds: float) -> None:
        """Boxes never settle where the points that count are thin, as under `p == 1 or p == 4`. A solver may."""
        whole = _Tree(self._prover, self._job, self._space, self.broken, time.monotonic() + seconds)
        whole._by_solver, whole._levels = True, self._levels
        whole.run()
        self.point, self.refuted, self._levels = whole.point or self.point, whole.refuted, whole._levels
        if whole.complete:
            self.records, self.frontier = whole.records, whole.frontier

    def _graft(self, rows: Rows, part: Part) -> None:
        roots = self.frontier.ids[rows[: part.taken]].tolist()
        self.records.append(Record({"kind": "part", "tree": self._name, "roots": roots}, part.packed))
        self.frontier.graft(rows, part)
        self.nodes += part.nodes

    def _consider(self, point: Point) -> None:
        """The lowest point so far may be a counter-example."""
        self.point, goal = point, self._job.threshold if self.broken is None else self.broken
        if self.broken is None and self._levels.incumbent <= self._levels.give_up:
            return
        if self.broken is None or self._levels.incumbent > -1e-3 * self._claim.resolution:
            self.refuted = goal is None or refutes(self._problem, point, self._job.center, goal)

    def _settle(self, row: int) -> None:
        engine, frontier, job = self._prover.engine, self.frontier, self._job
        state, threshold = frontier.states[row].copy(), self._levels.threshold
        goal: int | Fraction | None = job.threshold if self.broken is None else self.broken
        if goal is None and threshold > -np.inf:
            room = (frontier.limits[row] - threshold) / 2  # a solver's point barely clears its level, so bisect
            threshold += min(self._stride, room) if room > job.tolerance else 0.0
            goal = Fraction(-threshold)
        box = [pieces[0] for pieces in exact_box(state, [[side] for side in self._problem.region(job.center)])]
        ranges = {} if self._prover.options.method == "gearsat" else engine.ranges(self._space, self._claim, state)
        seconds = min(self._deadline - time.monotonic(), np.inf if self._by_solver else _LEAF_SECONDS)
        status, point = self.find(box, goal, seconds, ranges)
        if status == "unsat":
            bound = up(-goal) if isinstance(goal, Fraction) else -np.inf
            self.records.append(
                Record({"kind": "solver", "tree": self._name, "leaf": int(frontier.ids[row]), "bound": bound})
            )
            strided = threshold > self._levels.threshold
            frontier.lower_limit(row, bound if strided else min(bound, threshold))
            if bound > threshold and not strided:  # the two roundings of an exact threshold
                frontier.closed = max(frontier.closed, bound)
        elif point is not None:
            self._found(point)
        elif not self._by_solver and (part := engine.halve(self._space, state)):
            self._graft(np.array([row]), part)
        else:
            frontier.status[row] = STUCK

    def _found(self, point: Point) -> None:
        self.point, value = point, objective_at(self._problem, point, self._job.center)
        if self.broken is not None or self._job.threshold is not None or value is None or value[1] < self._job.floor:
            self.refuted = True
        else:
            threshold = max(up(self._job.tolerance - value[0]), self._levels.threshold)
            self._levels = replace(self._levels, threshold=threshold, incumbent=float(-value[0]))
            self._stride = 8 * self._stride or self._job.tolerance
