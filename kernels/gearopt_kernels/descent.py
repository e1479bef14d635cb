"""Local search for the worst point of a region. It finds witnesses and estimates, and proves nothing."""

from typing import NamedTuple

import numpy as np

from gearopt_kernels.evaluate import backward, forward
from gearopt_kernels.jit import inner, tiny
from gearopt_kernels.program import CONSTRAINT, GROUP, NODE, REQUIRE, STRICT, TIGHT, VALID, Program
from gearopt_kernels.simd import Floats, Ints
from gearopt_kernels.space import INTEGER, Space, region

# Rows of `points`. The search stays in [BOTTOM, TOP] around AROUND. It starts at POINT and improves it.
AROUND, BOTTOM, TOP, POINT, TRIAL, GRADIENT, KEPT, START_POINT, WORST, WORST_GRADIENT, BEST, HEADING = range(12)
# `counters`. PINNED says that the last search ended in a pit too narrow for a moving witness.
RANDOM, POOL_SIZE, POOL_NEXT, PINNED, EVALUATIONS = range(5)
QUICK, THOROUGH, RESTARTS = range(3)

_HAIR = 1e-7  # of a side
_EQUAL = 1e-9  # the search takes an equation as met within this; the certifier repairs the centre exactly


class Probe(NamedTuple):
    """A row of `pool` is a known bad point and its position in its region. `work` has three rows of nodes."""

    work: Floats
    points: Floats
    pool: Floats
    counters: Ints


@tiny
def uniform(counters: Ints) -> float:
    counters[RANDOM] = (counters[RANDOM] * 25214903917 + 11) & (2**48 - 1)
    return counters[RANDOM] / 2.0**48


@tiny
def copy_point(points: Floats, source: int, target: int) -> None:
    for i in range(points.shape[1]):
        points[target, i] = points[source, i]


@tiny
def holds(atoms: Ints, a: int, value: float) -> bool:
    return value > 0.0 if atoms[a, STRICT] else value >= (-_EQUAL if atoms[a, TIGHT] else 0.0)


@inner
def shortfall(atoms: Ints, values: Floats, group: int) -> float:
    """Zero when all atoms of the group hold, else how far they are from it."""
    missing = 0.0
    for a in range(len(atoms)):
        value = values[atoms[a, NODE]]
        if atoms[a, GROUP] == group and not holds(atoms, a, value):
            missing += max(-value, 1e-30) if value == value else 1e30
    return missing


@inner
def open_region(program: Program, space: Space, probe: Probe) -> float:
    """Takes the region of the centre AROUND, and returns the shortfall of its constraints."""
    points, n = probe.points, probe.points.shape[1]
    for i in range(n):
        points[BOTTOM, i], points[TOP, i] = region(space, i, points[AROUND, i])
        probe.work[0, n + i] = points[AROUND, i]
    forward(program.ops, program.index, program.data, 0, program.split, probe.work[0], probe.work[1])
    return shortfall(program.atoms, probe.work[0], CONSTRAINT)


@inner
def measure(program: Program, probe: Probe, row: int, node: int) -> float:
    """A node at a point; infinite where the point does not count."""
    values = probe.work[0]
    for i in range(probe.points.shape[1]):
        values[i] = probe.points[row, i]
    forward(program.ops, program.index, program.data, program.split, len(program.ops), values, probe.work[1])
    probe.counters[EVALUATIONS] += 1
    return values[node] if values[node] == values[node] and shortfall(program.atoms, values, VALID) == 0.0 else np.inf


@tiny
def _inside(space: Space, points: Floats, i: int, x: float) -> float:
    return min(max(np.floor(x + 0.5) if space.facts[i, INTEGER] else x, points[BOTTOM, i]), points[TOP, i])


@tiny
def position(points: Floats, row: int, i: int) -> float:
    width = points[TOP, i] - points[BOTTOM, i]
    return min(max((points[row, i] - points[BOTTOM, i]) / width, 0.0), 1.0) if width > 0.0 else 0.5


@inner
def place(space: Space, points: Floats, row: int, i: int, t: float) -> None:
    x = points[BOTTOM, i] + t * (points[TOP, i] - points[BOTTOM, i])
    points[row, i] = points[TOP, i] if t == 1.0 else _inside(space, points, i, x)


@inner
def _offer(program: Program, probe: Probe, node: int, value: float) -> float:
    """Moves to TRIAL if it is lower."""
    trial = measure(program, probe, TRIAL, node)
    if trial < value:
        copy_point(probe.points, TRIAL, POINT)
    return min(trial, value)


@inner
def _descend(program: Program, space: Space, probe: Probe, node: int, steps: int) -> float:
    """Heads for the corner that the gradient points to, in shorter steps when the full one fails."""
    points, n = probe.points, probe.points.shape[1]
    value = measure(program, probe, POINT, node)
    for _ in range(steps if value < np.inf else 0):
        backward(program, node, probe.work[0], probe.work[2], probe.work[1])
        for i in range(n):
            points[GRADIENT, i] = probe.work[2, i]
        step, before = 1.0, value
        while step > 0.1 and value == before:
            moved = False
            for i in range(n):
                rate, x = points[GRADIENT, i], points[POINT, i]
                corner = points[BOTTOM, i] if rate > 0.0 else points[TOP, i] if rate < 0.0 else x
                points[TRIAL, i] = corner if step == 1.0 else _inside(space, points, i, x + step * (corner - x))
                moved |= points[TRIAL, i] != x
            if not moved:
                return value
            value = _offer(program, probe, node, value)
            step *= 0.4
        if value == before:
            break
    return value


@inner
def _sweep(program: Program, space: Space, probe: Probe, node: int, value: float, ends: bool) -> float:
    """Tries one variable at a time: the ends of its side, then each value of a small integer or a random step."""
    points = probe.points
    for i in range(points.shape[1]):
        bottom, width = points[BOTTOM, i], points[TOP, i] - points[BOTTOM, i]
        every = ends and space.facts[i, INTEGER] and width <= 16
        for k in range(0 if ends else 2, 0 if width <= 0.0 else int(width) + 1 if every else 4):
            copy_point(points, POINT, TRIAL)
            if every or k < 2:
                place(space, points, TRIAL, i, k / width if every else float(k))
            else:
                points[TRIAL, i] = _inside(
                    space, points, i, points[POINT, i] + (2 * k - 5) * width * uniform(probe.counters) ** 2
                )
            if points[TRIAL, i] != points[POINT, i] and points[TRIAL, i] >= bottom:
                value = _offer(program, probe, node, value)
    return value


@inner
def _try_pool(program: Program, space: Space, probe: Probe, node: int, value: float, fixed: bool) -> float:
    points, n = probe.points, probe.points.shape[1]
    for entry in range(probe.counters[POOL_SIZE]):
        inside = True
        for i in range(n):
            if fixed:
                points[TRIAL, i] = probe.pool[entry, i]
                inside &= points[BOTTOM, i] <= points[TRIAL, i] <= points[TOP, i]
            else:
                place(space, points, TRIAL, i, probe.pool[entry, n + i])
        if inside:
            value = _offer(program, probe, node, value)
    return value


@inner
def _back_off(program: Program, space: Space, probe: Probe, node: int, value: float) -> float:
    """Moves POINT a hair inside assume and guard: bounds can never show that a point on their border counts."""
    points, atoms = probe.points, program.atoms
    for a in range(len(atoms) if value < np.inf else 0):
        if atoms[a, GROUP] != VALID:
            continue
        margin = measure(program, probe, POINT, atoms[a, NODE])
        for k in range(2 * points.shape[1]):
            i, step = k // 2, _HAIR * (2 * (k % 2) - 1)
            copy_point(points, POINT, TRIAL)
            points[TRIAL, i] = _inside(space, points, i, points[POINT, i] + step * (points[TOP, i] - points[BOTTOM, i]))
            if points[TRIAL, i] != points[POINT, i]:
                trial = measure(program, probe, TRIAL, atoms[a, NODE])
                if 1.5 * margin < trial < np.inf:
                    margin, value = trial, probe.work[0, node]
                    copy_point(points, TRIAL, POINT)
    return value


@inner
def lowest(program: Program, space: Space, probe: Probe, node: int, effort: int, resolution: float) -> float:
    """Lowers a node from POINT on, and leaves POINT at the lowest place found. Infinite if no point counts."""
    points, n = probe.points, probe.points.shape[1]
    value = _descend(program, space, probe, node, 4)
    if program.rough:
        value = _sweep(program, space, probe, node, value, False)
    if effort == QUICK:
        return _back_off(program, space, probe, node, value)
    for i in range(n):
        points[TRIAL, i] = _inside(space, points, i, points[AROUND, i])
    value = _try_pool(program, space, probe, node, _offer(program, probe, node, value), False)
    for start in range(1 if effort == THOROUGH and value < np.inf else 12):
        kept = value
        copy_point(points, POINT, KEPT)
        for i in range(n if start else 0):
            t = uniform(probe.counters)
            place(space, points, POINT, i, np.floor(t + 0.5) if start % 2 and not space.facts[i, INTEGER] else t)
        value = _descend(program, space, probe, node, 6)
        for _ in range(4):
            before = value
            value = _sweep(program, space, probe, node, value, True)
            if not value < before:
                break
            value = _descend(program, space, probe, node, 6)
        if kept < value:
            value = kept
            copy_point(points, KEPT, POINT)
    fixed = _try_pool(program, space, probe, node, value, True)
    if fixed < value - resolution:
        rise = 0.0
        for side in (-1e-3, 1e-3):
            for i in range(n):
                points[TRIAL, i] = _inside(
                    space, points, i, points[POINT, i] + side * (points[TOP, i] - points[BOTTOM, i])
                )
            rise = max(rise, measure(program, probe, TRIAL, node) - fixed)
        probe.counters[PINNED] = rise > 0.25 * (min(value, 1e300) - fixed)
    return _back_off(program, space, probe, node, fixed)


@inner
def estimate(program: Program, space: Space, probe: Probe, effort: int, resolution: float) -> tuple[float, float]:
    """(the lowest objective found, the largest shortfall of a requirement), searching from POINT.

    WORST becomes a point that breaks a requirement if one was found, else that of the lowest objective.
    WORST_GRADIENT is the gradient of that requirement or objective near it.
    """
    points, atoms, missing = probe.points, program.atoms, 0.0
    copy_point(points, POINT, START_POINT)
    probe.counters[PINNED] = 0
    value = lowest(program, space, probe, program.objective, effort, resolution)
    copy_point(points, POINT, WORST)
    copy_point(points, GRADIENT, WORST_GRADIENT)
    pinned = probe.counters[PINNED]
    for a in range(len(atoms)):
        if atoms[a, GROUP] == REQUIRE:
            copy_point(points, START_POINT, POINT)
            probe.counters[PINNED] = 0
            margin = lowest(program, space, probe, atoms[a, NODE], effort, 0.0)
            if not holds(atoms, a, margin) and max(-margin, 1e-30) > missing:
                missing, pinned = max(-margin, 1e-30), probe.counters[PINNED]
                copy_point(points, POINT, WORST)
                copy_point(points, GRADIENT, WORST_GRADIENT)
    probe.counters[PINNED] = pinned
    return value, missing


@inner
def remember(probe: Probe) -> None:
    """Puts WORST in the pool's second half, unless its position is known. The caller fills the first half."""
    n, pool, counters = probe.points.shape[1], probe.pool, probe.counters
    for entry in range(counters[POOL_SIZE]):
        distance = 0.0
        for i in range(n):
            distance = max(distance, abs(pool[entry, n + i] - position(probe.points, WORST, i)))
        if distance < 0.05:
            return
    entry = counters[POOL_SIZE]
    if entry == len(pool):
        counters[POOL_NEXT] += 1
        entry = len(pool) // 2 + counters[POOL_NEXT] % (len(pool) // 2)
    counters[POOL_SIZE] = max(counters[POOL_SIZE], entry + 1)
    for i in range(n):
        pool[entry, i], pool[entry, n + i] = probe.points[WORST, i], position(probe.points, WORST, i)
