"""Checks lifted bounds: that a tree's records cover its domain, and that each one's weights prove the claim.

docs/internals/lifted.md has the argument and the format.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import inf, isfinite
from typing import Any

import numpy as np

from gearopt.checker.balls.leaves import Claim
from gearopt.checker.errors import Rejected
from gearopt.checker.lifted.rows import EPSILON, Nothing, Rows, Step
from gearopt.models.graph import Floats
from gearopt.problem.problem import Problem
from gearopt.storage.journal import Record

Path = tuple[Step, ...]


def covering(headers: Sequence[dict[str, Any]], target: Fraction | float) -> dict[int, Path] | None:
    """The records, by their number among `headers`, whose claims prove `target` on the whole domain, each with the
    steps to its leaf. None if there are no such records.

    A node is covered by a record of its own, by the node below a new witness, or by both sides of one cut.
    """
    parents: list[tuple[int, Step]] = [(-1, ())]
    numbers, ends, own = dict[tuple[int, Step], int](), list[int](), dict[int, int]()
    for k, header in enumerate(headers):
        node = ends[header["parent"]] if header["parent"] >= 0 else 0
        for step in map(_frozen, header["steps"]):
            if (node, step) not in numbers:
                numbers[node, step] = len(parents)
                parents.append((node, step))
            node = numbers[node, step]
        ends.append(node)
        if header["bound"] <= target:
            own[node] = k
    below: dict[int, list[int]] = {node: [] for node in own}  # the covered nodes, and the children that do it
    for node in range(len(parents) - 1, 0, -1):  # children come after their parents
        parent, step = parents[node]
        if node in below and step[0] == "witness":
            below.setdefault(parent, [node])
        elif node in below and (other := numbers.get((parent, (*step[:-1], not step[-1])), -1)) in below:
            below.setdefault(parent, [node, other])
    if 0 not in below:
        return None
    chosen, stack = {}, [(0, tuple[Step, ...]())]
    while stack:
        node, path = stack.pop()
        stack += [(child, (*path, parents[child][1])) for child in below[node]]
        if not below[node]:
            chosen[own[node]] = path
    return chosen


def verify(problem: Problem, claim: Claim, path: Path, record: Record) -> None:
    stream = record.stream
    if not np.isfinite(stream).all():
        raise Rejected("a lifted bound holds something that is not a number")
    slots, count = 0, int(stream[0])
    for step in path:  # both sides of a cut must mean the same copy of the function
        slots += step[0] == "witness"
        if step[0] == "node" and step[1] > slots:
            raise Rejected("a lifted tree cuts a witness that it does not have yet")
    with np.errstate(all="ignore"):
        try:
            rows = Rows(problem.aimed_at(claim.objective), claim.center, claim.broken, path, stream[1 : 1 + count])
        except Nothing:
            return
        gaps, values = stream[1 + count :].reshape(2, -1)
        weights = np.zeros((len(rows.rows),) * 2)
        weights.flat[np.cumsum(gaps).astype(np.int64)] = values
        highest = _highest(rows, weights + np.triu(weights, 1).T)
    if not (isfinite(highest) and Fraction(highest) <= claim.target):
        raise Rejected("a leaf's lifted bound does not prove the claimed bound")


def _frozen(step: list[Any]) -> Step:
    """A cut ends in its place and its side."""
    match step:
        case ["witness", [*offsets], [*rates], [*moves]]:
            return "witness", tuple(offsets), tuple(rates), tuple(map(tuple, moves))
        case ["side", int(), float(at), bool()] | ["node", int(), int(), float(at), bool()] if isfinite(at):
            if min(step[1:-2]) >= 0:
                return tuple(step)
    raise Rejected("a lifted tree has an unknown step")


def _highest(rows: Rows, weights: Floats) -> float:
    """goal = sum of weight * row * row + v' Q v, and v' Q v <= v' (Q + F F') v whatever F is."""
    matrix, slips, goal = rows.rows, rows.slips, rows.goal
    tops = np.where(weights > 0, weights, 0.0)
    for k in rows.exclusive:
        tops[k, k + 1] = tops[k + 1, k] = 0.0
    tops[0, 0] = weights[0, 0]
    rest = np.outer(matrix[0], goal / 2)
    rest = rest + rest.T - matrix.T @ (weights @ matrix)
    if not np.isfinite(rest).all():
        return inf
    values, vectors = np.linalg.eigh(rest)
    factor = vectors[:, values < 0] * np.sqrt(-values[values < 0])
    left = np.abs(rest + factor @ factor.T).sum(axis=0).sum()
    # Each true row is at most 1, and its form is within its slip of it.
    slipped = rows.goal_slip + slips @ np.abs(weights) @ (slips + 2)
    lengths, columns = np.abs(matrix).sum(axis=1) + slips + 1, np.abs(factor).sum(axis=0)
    terms = lengths @ np.abs(weights) @ lengths + columns @ columns + np.abs(goal).sum() + rows.goal_slip
    return float(tops.sum(axis=0).sum() + left + slipped + 6 * (len(matrix) + 8) * EPSILON * terms + 1e-200)
