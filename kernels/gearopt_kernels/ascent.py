"""What the searchers call: the estimated worst case of a centre, and a climb to a better centre."""

import numpy as np

from gearopt_kernels.descent import (
    AROUND, BEST, HEADING, POINT, QUICK, THOROUGH, WORST, WORST_GRADIENT, Probe, copy_point, estimate, open_region,
    place, position, remember, uniform,
)  # fmt: skip
from gearopt_kernels.jit import entry, inner
from gearopt_kernels.program import Program
from gearopt_kernels.space import ENVIRONMENT, FIRST, INTEGER, LAST, SPAN, Space, snap

_POSITION = HEADING + 1  # a row of `points`: where in the region the best centre's worst point lies


@inner
def _assess(program: Program, space: Space, probe: Probe, effort: int, resolution: float) -> tuple[float, float]:
    missing = open_region(program, space, probe)
    for i in range(len(space.limits)):
        place(space, probe.points, POINT, i, probe.points[_POSITION, i])
    value, broken = estimate(program, space, probe, effort, resolution)
    return (value, missing + broken) if value < np.inf else (-np.inf, 1e30)


@inner
def _accept(probe: Probe, share: float) -> None:
    """Keeps the centre. The heading averages recent gradients, which cancel across a kink and add up along it."""
    points = probe.points
    copy_point(points, AROUND, BEST)
    for i in range(points.shape[1]):
        points[_POSITION, i] = position(points, WORST, i)
        points[HEADING, i] = share * points[WORST_GRADIENT, i] + (1.0 - share) * points[HEADING, i]
    remember(probe)


@entry
def climb(
    program: Program, space: Space, probe: Probe, effort: int, steps: int, resolution: float
) -> tuple[float, float]:
    """Estimates the worst case of the centre AROUND with `effort`, then tries `steps` moves.

    Returns the best (worst case, shortfall of its conditions), with the centre in BEST. After no steps, WORST
    is the point that gave the estimate.
    """
    points, n = probe.points, len(space.limits)
    for i in range(n):
        points[_POSITION, i], points[HEADING, i] = 0.5, 0.0
    value, missing = _assess(program, space, probe, effort, resolution)
    _accept(probe, 1.0)
    length = 0.5
    for step in range(steps):
        copy_point(points, BEST, AROUND)
        along = step % 2 == 0 and missing == 0.0 and not program.rough
        if along:
            size = 1e-300
            for i in range(n):
                free = (
                    snap(space, i, points[BEST, i] + np.sign(points[HEADING, i]) * space.limits[i, SPAN])
                    != points[BEST, i]
                )
                size = max(size, abs(points[HEADING, i]) * space.limits[i, SPAN] * free)
            for i in range(n):
                points[AROUND, i] += length * space.limits[i, SPAN] ** 2 * points[HEADING, i] / size
        else:
            i = int(uniform(probe.counters) * n)
            while space.facts[i, ENVIRONMENT] and uniform(probe.counters) < 0.95:
                i = int(uniform(probe.counters) * n)
            jump = space.facts[i, INTEGER] or space.facts[i, LAST] - space.facts[i, FIRST] > 2
            size = 1.0 if jump else uniform(probe.counters) ** 4
            points[AROUND, i] += (2.0 * uniform(probe.counters) - 1.0) * size * space.limits[i, SPAN]
        moved = False
        for i in range(n):
            points[AROUND, i] = (
                snap(space, i, points[AROUND, i]) if points[AROUND, i] == points[AROUND, i] else points[BEST, i]
            )
            moved |= points[AROUND, i] != points[BEST, i]
        better = False
        for care in range(QUICK, THOROUGH + 1 if moved else QUICK):
            trial, lack = _assess(program, space, probe, care, resolution)
            better = lack < missing or (lack == missing and trial > value)
            if not better:
                break
        if better:
            value, missing = trial, lack
            _accept(probe, 0.5)
        elif along and moved:
            for i in range(n):
                points[HEADING, i] = 0.7 * points[HEADING, i] + 0.3 * points[WORST_GRADIENT, i]
        if along:
            length = min(2.0 * length, 1.0) if better else 0.6 * length if length > 1e-4 else 0.25
    return value, missing
