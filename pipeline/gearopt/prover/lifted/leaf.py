"""One job of a lifted tree: solve a leaf, prove what the weights give, and say where to cut it."""

import time
from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from gearopt.models.graph import Floats
from gearopt.problem.problem import Problem
from gearopt.prover.lifted.forms import CONSTANT
from gearopt.prover.lifted.lifting import Goal, Joint, Lifting, Step, Steps, Unliftable
from gearopt.prover.lifted.solver import Iterate, Solver, one_thread
from gearopt.storage.journal import pack

_MOST_STEPS = 400
_CLOSE = 0.06  # of the gap: a solve ends once it has less than this to gain
_BITS = 15  # of a weight's mantissa in the certificate


@dataclass(frozen=True)
class Lift:
    """`level` is a value that the goal is known to take, and `target` a bound that closes the leaf. One of `enough`
    will do for now."""

    steps: Steps
    level: float
    target: float
    enough: float
    start: Iterate | None
    seconds: float


@dataclass(frozen=True)
class Lifted:
    """`packed` proves `bound`. `cut` is a step without its side, and `point` is where the relaxation is highest.

    `cost` is the work done, in seconds of a typical core.
    """

    bound: float
    cost: float
    packed: bytes = b""
    cut: Step | None = None
    point: Floats | None = None
    iterate: Iterate | None = None
    symbols: int = 0


def solve_cost(symbols: int, steps: int) -> float:
    return 0.015 + steps * (6e-5 + 3e-8 * symbols**2 + 1.4e-10 * symbols**3)


def lift(problem: Problem, goal: Goal, job: Lift) -> Lifted:
    with one_thread(), np.errstate(all="ignore"):
        try:
            return _lift(problem, goal, job)
        except (Unliftable, np.linalg.LinAlgError):
            return Lifted(np.inf, solve_cost(0, 0))


def _lift(problem: Problem, goal: Goal, job: Lift) -> Lifted:
    deadline = time.monotonic() + job.seconds
    lifting = Lifting(problem, goal, job.steps)
    if lifting.goal is None:
        return Lifted(-np.inf, solve_cost(0, 0), pack(np.array([len(lifting.claims), *lifting.claims])))
    solver, bounds, symbols = (
        Solver(lifting, job.level, None if job.steps and job.steps[-1][0] == "witness" else job.start),
        [np.inf] * 2,
        len(lifting.goal),
    )
    while not _ended(solver, job, bounds[-3:][0]) and (not solver.steps or time.monotonic() < deadline):
        solver.advance()
        bounds.append(solver.bound)
    if not np.isfinite(solver.value):
        return Lifted(np.inf, solve_cost(symbols, solver.steps))
    weights = np.zeros((1, 1)) if solver.best is None else _shortened(solver.best)
    bound = np.inf if solver.best is None else lifting.bound(weights + np.triu(weights, 1).T)
    places = np.flatnonzero(weights)
    stream = np.concatenate([[len(lifting.claims)], lifting.claims, np.diff(places, prepend=0), weights.flat[places]])
    products = solver.products
    mean = np.linalg.lstsq(lifting.rows[:, CONSTANT:], products[0] / max(products[0, 0], 1e-9), rcond=None)[0]
    point = np.array([float(pieces[0][0]) for pieces in lifting.sides])
    for joint in (joint for joint in lifting.joints if joint.kind == "side"):
        point[joint.step[1]] = _place(joint, mean)
    cut = _best_cut(problem, lifting, mean, products, solver.weights, max(solver.value - job.target, 0.0))
    return Lifted(bound, solve_cost(symbols, solver.steps), pack(stream), cut, point, solver.iterate(), symbols)


def _ended(solver: Solver, job: Lift, earlier: float) -> bool:
    room = _CLOSE * (solver.bound - job.target)
    if solver.bound <= max(job.target - 1e-5 * abs(job.target - job.level), job.enough) or solver.steps >= _MOST_STEPS:
        return True
    return solver.bound < np.inf and solver.bound - solver.value < room and earlier - solver.bound < room


def _shortened(weights: Floats) -> Floats:
    """The upper triangle, in few bits. The weight on the constant is most of the bound, and keeps all of its own."""
    mantissas, powers = np.frexp(np.triu(weights))
    short = np.ldexp(np.round(mantissas * 2**_BITS), powers - _BITS)
    short[0, 0] = weights[0, 0]
    return short


def _place(joint: Joint, mean: Floats) -> float:
    return float(np.clip(joint.form[CONSTANT:][: len(mean)] @ mean, joint.low, joint.high))


def _best_cut(
    problem: Problem, lifting: Lifting, mean: Floats, products: Floats, weights: Floats, gap: float
) -> Step | None:
    """A joint's score is its weight times the spread of its rows: what the bound pays for their being undecided."""
    assert lifting.goal is not None
    best, cut, sides = -1.0, None, [joint for joint in lifting.joints if joint.kind == "side"]
    shares = np.zeros(len(sides))  # of the curves' scores: a cut of a side narrows all the curves that read it
    rows = np.maximum(products[0], 0.0)
    for joint in reversed(lifting.joints):
        k, width, at = joint.row, joint.high - joint.low, _place(joint, mean)
        score = abs(weights[k, k + 1]) * max(rows[k] * rows[k + 1] - products[k, k + 1], 0.0)
        middle = float(np.clip(at, joint.low + 0.2 * width, joint.high - 0.2 * width))
        if joint.kind == "curve":
            score += abs(weights[k] @ rows) + abs(weights[k + 1] @ rows) if width > 1e-9 * abs(middle) else -np.inf
            reads = np.abs(joint.form[CONSTANT + 1 :][: len(sides)])
            shares += max(score, 0.0) * reads / (reads.sum() or 1.0)
        elif joint.kind == "side":
            v, pieces = problem.variables[joint.step[1]], lifting.sides[joint.step[1]]
            below = max((min(float(b), at) for a, b in pieces if a <= at), default=at)
            above = min((max(float(a), at) for a, b in pieces if b >= at), default=at)
            if v.integer and not v.grid:
                below, above = floor(at), ceil(at)
            # Between two allowed values the relaxation may be high where no centre is.
            score = score / 2 + gap * 0.2 * min(at - below, above - at) / width
            score += 3 * shares[(k - 1) // 2] + 1e-3 * (gap + 1e-9) * width / float(v.high - v.low or 1)
            if above - below > 0.2 * width or v.integer:
                middle = min(floor(middle), joint.high - 1) + 0.5 if v.integer else (below + above) / 2
            if not joint.low < middle < joint.high:
                continue
            column = CONSTANT + (k + 1) // 2
            if np.count_nonzero(lifting.rows[:, column]) == 2 and not lifting.goal[column]:
                score = 0.0  # where all witnesses stand still, both halves would be the same leaf
        if score > best:
            best, cut = score, (*joint.step, 0.0 if joint.kind == "kink" else middle)
    return cut
