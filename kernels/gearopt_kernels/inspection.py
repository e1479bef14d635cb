"""Looks at the true function where the simplex method ended: for a new witness, a candidate, or blame."""

from typing import NamedTuple

import numpy as np

from gearopt_kernels import simplex as lpx
from gearopt_kernels.descent import (
    AROUND, BEST, BOTTOM, PINNED, POINT, QUICK, THOROUGH, TOP, TRIAL, WORST, WORST_GRADIENT, Probe, copy_point,
    estimate, holds, lowest, measure, open_region, place, position, remember, shortfall,
)  # fmt: skip
from gearopt_kernels.forms import HIGH, LOW
from gearopt_kernels.jit import inner
from gearopt_kernels.linear import add_magnitudes, norm
from gearopt_kernels.program import NODE, REQUIRE, Program
from gearopt_kernels.relaxation import (
    BLAMED, COUNTS, DOUBT, END_ROW, FIRST_ROW, HALF, LOADED, MIDDLE, OFFSET, Claim, Relaxation,
)  # fmt: skip
from gearopt_kernels.simd import LANES, Floats
from gearopt_kernels.space import GATED, SLACK, SPAN, Space, common_region, snap, witness_line
from gearopt_kernels.state import (
    BOX, CENTER_SLOT, FIRST_WITNESS, FLOATING, FREE_SLOT, MODES, SLOTS, TRIES, line_of, witness_at,
)  # fmt: skip

# `levels`. A node at or below THRESHOLD is closed; one at or below FLOOR is left for later. INCUMBENT is the
# best value seen: the highest estimate of a centre, or the highest goal in a region. BUDGET is work left.
# In a region the threshold keeps TOLERANCE above the incumbent, and a goal above GIVE_UP ends the work.
# LEAN weighs cuts on kinks against cuts of the box.
THRESHOLD, FLOOR, INCUMBENT, TOLERANCE, GIVE_UP, LEAN, BUDGET, NODES = range(8)
# Rows of `notes`, by variable. LOSS is what the witnesses lose on that side, BORDER a cut that a pit asks for,
# and NEW_WITNESS two rows in the layout of the stream.
OPTIMUM, LOSS, BORDER, SCORE, NEW_WITNESS = range(5)

_BROKEN = -1e250
_WORTH = 0.45  # a new witness must close this share of the gap at the point


class Effort(NamedTuple):
    levels: Floats
    notes: Floats


@inner
def locate(
    space: Space, relaxation: Relaxation, notes: Floats, probe: Probe, state: Floats, row: int, pull: float
) -> None:
    """Puts the simplex method's point, pulled towards the middle and snapped to allowed values, in a row."""
    n = len(relaxation.column)
    for i in range(n):
        column, a, b = relaxation.column[i], state[BOX + i], state[BOX + n + i]
        symbol = relaxation.lp.vectors[lpx.VALUE, LANES + column] * (1.0 - pull) if column >= 0 else 0.0
        x = relaxation.sides[MIDDLE, i] + relaxation.sides[HALF, i] * (symbol if symbol == symbol else 0.0)
        notes[OPTIMUM, i] = a if symbol <= -1.0 else b if symbol >= 1.0 else min(max(x, a), b)
        notes[LOSS, i], notes[BORDER, i] = 0.0, np.nan
        probe.points[row, i] = min(max(snap(space, i, notes[OPTIMUM, i]), a), b)


@inner
def _blame_row(relaxation: Relaxation, slot: int, row: int, weight: float) -> None:
    lp, shared = relaxation.lp, relaxation.lp.sizes[lpx.SHARED]
    source, width = lp.links[row, lpx.FORM] + shared, lp.links[row, lpx.WIDTH] - shared
    target = lpx.BLAME * lp.vectors.shape[1] + relaxation.slots[slot, OFFSET] + shared
    add_magnitudes(weight * lp.terms[row, lpx.SCALE], lp.table, source, lp.vectors, target, width)
    relaxation.slots[slot, BLAMED] = 1


@inner
def _blame(relaxation: Relaxation, values: Floats, slot: int, weight: float) -> None:
    """A condition that the relaxation meets and the true point breaks blames the symbols in its form."""
    lp, numbers = relaxation.lp, relaxation.forms.numbers[slot]
    relaxation.slots[slot, BLAMED] = 0
    if not relaxation.slots[slot, LOADED]:
        return
    for row in range(relaxation.slots[slot, FIRST_ROW], relaxation.slots[slot, END_ROW]):
        node = lp.links[row, lpx.CODE] >> 7
        excess = max(numbers[LOW, node] - values[node], values[node] - numbers[HIGH, node]) * lp.terms[row, lpx.SCALE]
        if excess > 1e-8:
            _blame_row(relaxation, slot, row, weight)


@inner
def _blame_goal(relaxation: Relaxation, slot: int, error: float) -> None:
    """The slot's true goal is `error` below the relaxation's. The plane may not show why: the slot can have no
    say only because its relaxation is loose, and on a plateau the plane has no symbols at all."""
    lp, row = relaxation.lp, relaxation.slots[slot, END_ROW]  # the goal row follows the conditions
    if lp.terms[row, lpx.WEIGHT] > 0.0:
        first = LANES + lp.sizes[lpx.SHARED]
        error -= 8 * norm(lp.vectors, lpx.PLANE_ROW * lp.vectors.shape[1] + first, lp.sizes[lpx.COLUMNS] - first)
    if error > 0.0:
        _blame_row(relaxation, slot, row, 0.25 * error)


@inner
def inspect_point(
    program: Program,
    space: Space,
    claim: Claim,
    relaxation: Relaxation,
    probe: Probe,
    effort: Effort,
    state: Floats,
    gap: float,
) -> None:
    """In a region's tree: a lower point raises the threshold, since nothing below it can be proved."""
    levels, points = effort.levels, probe.points
    locate(space, relaxation, effort.notes, probe, state, POINT, 0.0)
    value = measure(program, probe, POINT, claim.node)
    _blame(relaxation, probe.work[0], FREE_SLOT, gap if value == np.inf else 0.01 * claim.resolution)
    if value < np.inf and relaxation.slots[FREE_SLOT, LOADED]:
        _blame_goal(relaxation, FREE_SLOT, min(relaxation.lp.level[0] + value, gap))
    if -value > levels[INCUMBENT] - gap:
        value = lowest(program, space, probe, claim.node, QUICK, claim.resolution)
    if -value > levels[INCUMBENT]:
        levels[INCUMBENT] = -value
        copy_point(points, POINT, BEST)
        if claim.broken < 0:
            levels[THRESHOLD] = max(levels[THRESHOLD], levels[TOLERANCE] - value)
        if -value > levels[GIVE_UP] if claim.broken < 0 else not holds(program.atoms, claim.broken, value):
            levels[BUDGET] = 0.0


@inner
def _rank(value: float, missing: float) -> float:
    """The objective, or for a point that breaks a requirement a far lower number that steps with the shortfall."""
    return value if missing == 0.0 else _BROKEN * (200.0 + np.floor(np.log2(missing)))


@inner
def _judge(program: Program, probe: Probe, row: int) -> float:
    """A point's rank; infinite if it does not count."""
    value = measure(program, probe, row, program.objective)
    return _rank(value, shortfall(program.atoms, probe.work[0], REQUIRE)) if value < np.inf else value


@inner
def _known_witnesses(
    program: Program, space: Space, claim: Claim, relaxation: Relaxation, probe: Probe, state: Floats, gap: float
) -> tuple[float, float, float, int]:
    """At AROUND: the least objective and rank of the witnesses that count; the least rank in doubt, and its slot."""
    points, n = probe.points, len(space.limits)
    least, least_slot, counted, doubted, doubted_slot = np.inf, -1, np.inf, np.inf, -1
    for i in range(n):
        place(space, points, POINT, i, 0.5)
    for slot in range(FIRST_WITNESS, SLOTS):
        if not relaxation.slots[slot, LOADED]:
            continue
        for i in range(n):
            p, q = line_of(space, state, slot, i)
            points[TRIAL, i] = min(max(p + q * points[AROUND, i], points[BOTTOM, i]), points[TOP, i])
        value = _judge(program, probe, TRIAL)
        _blame(relaxation, probe.work[0], slot, gap if value < _BROKEN else 0.01 * claim.resolution)
        if value < min(counted, doubted):
            copy_point(points, TRIAL, POINT)
            for i in range(n if state[MODES + slot] == FLOATING else 0):
                if state[witness_at(n, slot) + n + i] == 0.0:
                    place(space, points, POINT, i, state[witness_at(n, slot) + i])
        if relaxation.slots[slot, COUNTS]:
            counted = min(counted, value)
            if probe.work[0, program.objective] < least:
                least, least_slot = probe.work[0, program.objective], slot
        elif value < doubted:
            doubted, doubted_slot = value, slot
    if least_slot >= 0:
        _blame_goal(relaxation, least_slot, min(relaxation.lp.level[0] - least, gap))
    return least, counted, doubted, doubted_slot


@inner
def _draft_witness(space: Space, probe: Probe, notes: Floats, state: Floats, still: bool) -> None:
    """Makes NEW_WITNESS from WORST, and puts its point at the centre AROUND in TRIAL."""
    points, n = probe.points, len(space.limits)
    for i in range(n):
        a, b, x, center = state[BOX + i], state[BOX + n + i], points[WORST, i], points[AROUND, i]
        low, high = common_region(space, i, a, b) if still else (np.inf, -np.inf)
        if low <= x <= high:
            notes[NEW_WITNESS, i], notes[NEW_WITNESS + 1, i], points[TRIAL, i] = x, 1.0, x
            continue
        notes[NEW_WITNESS, i], notes[NEW_WITNESS + 1, i] = position(points, WORST, i), 0.0
        p, q = witness_line(space, i, a, b, notes[NEW_WITNESS, i])
        points[TRIAL, i] = min(max(p + q * center, points[BOTTOM, i]), points[TOP, i])
        if probe.counters[PINNED] and a < b:  # bisect for the last centre whose region holds x
            low, high = common_region(space, i, a, center)
            near, far = center, b if low <= x <= high else a
            for _ in range(50):
                middle = 0.5 * (near + far)
                low, high = common_region(space, i, middle, middle)
                near, far = (middle, far) if low <= x <= high else (near, middle)
            notes[BORDER, i] = near + np.sign(center - far) * 4 * space.limits[i, SLACK]


@inner
def _narrow_region(space: Space, points: Floats, state: Floats) -> None:
    """Keeps the search to what the box's regions share. A witness there can stand still, and has an exact value."""
    n = len(space.limits)
    for i in range(n):
        low, high = common_region(space, i, state[BOX + i], state[BOX + n + i])
        if low <= high:
            points[BOTTOM, i], points[TOP, i] = low, high
            points[POINT, i] = min(max(points[POINT, i], low), high)


@inner
def _note_loss(space: Space, probe: Probe, notes: Floats, state: Floats, loss: float) -> None:
    """Shares out what a witness loses by not reaching WORST, among the sides whose width keeps it away."""
    points, n, size, steepest = probe.points, len(space.limits), 0.0, 1e-100
    for i in range(n):
        steepest = max(steepest, abs(points[WORST_GRADIENT, i]) * space.limits[i, SPAN])
    for i in range(n):
        if state[BOX + i] < state[BOX + n + i]:
            distance = abs(points[TRIAL, i] - points[WORST, i])
            notes[LOSS, i] = max(distance - space.limits[i, SLACK], 0.0) * (
                abs(points[WORST_GRADIENT, i]) + 1e-9 * steepest / space.limits[i, SPAN]
            )
            size += notes[LOSS, i]
    for i in range(n if size > 0.0 else 0):
        notes[LOSS, i] *= loss / size


@inner
def inspect_center(
    program: Program,
    space: Space,
    claim: Claim,
    relaxation: Relaxation,
    probe: Probe,
    effort: Effort,
    state: Floats,
    gap: float,
) -> tuple[bool, int]:
    """In the tree of centres: (whether NEW_WITNESS is worth adding, a good witness that is in doubt or -1)."""
    levels, notes, points, n = effort.levels, effort.notes, probe.points, len(space.limits)
    pull = 0.0 if state[TRIES] == 0.0 else 1e-4 if state[TRIES] == 1.0 else 1e-2
    locate(space, relaxation, notes, probe, state, AROUND, pull)
    allowed = open_region(program, space, probe) == 0.0
    _blame(relaxation, probe.work[0], CENTER_SLOT, 0.01 * claim.resolution if allowed else gap)
    least, counted, doubted, doubted_slot = _known_witnesses(program, space, claim, relaxation, probe, state, gap)
    if claim.still:
        _narrow_region(space, points, state)
    value, missing = estimate(program, space, probe, QUICK, claim.resolution)
    _draft_witness(space, probe, notes, state, claim.still)
    drafted = value if missing == 0.0 else -np.inf
    if missing == 0.0 and value > levels[INCUMBENT]:
        open_region(program, space, probe)
        copy_point(points, WORST, POINT)
        value, missing = estimate(program, space, probe, THOROUGH, claim.resolution)
        if value < drafted or missing > 0.0:
            remember(probe)
        if not claim.still or drafted == np.inf or missing > 0.0:
            _draft_witness(space, probe, notes, state, probe.counters[PINNED] != 0)
        if allowed and missing == 0.0 and levels[INCUMBENT] < value < np.inf:
            levels[INCUMBENT] = value
            copy_point(points, AROUND, BEST)
    value = _rank(value, missing)
    drafted = _judge(program, probe, TRIAL)
    worth = _WORTH * gap
    if min(counted, drafted) > value:
        _note_loss(space, probe, notes, state, min(min(counted, drafted) - value, gap))
    if value == np.inf or doubted < counted - worth:
        for i in range(n):
            width = (state[BOX + n + i] - state[BOX + i]) / space.limits[i, SPAN]
            if space.facts[i, GATED] and width > (1 / 64 if value == np.inf else 0.0):
                notes[LOSS, i] += (
                    min(counted - doubted, gap) * (1.0 + width) if doubted < np.inf else gap * (1.0 + width)
                )
    useful = drafted < min(counted, doubted) - worth
    if not useful and counted < _BROKEN:  # the rows know this border of a requirement; the objective may be low on it
        copy_point(points, WORST, POINT)
        lowest(program, space, probe, program.objective, THOROUGH, claim.resolution)
        copy_point(points, POINT, WORST)
        _draft_witness(space, probe, notes, state, claim.still)
        useful = measure(program, probe, TRIAL, program.objective) < least - worth
    return useful, doubted_slot if doubted < counted - worth else -1


@inner
def retreat(
    program: Program,
    space: Space,
    claim: Claim,
    relaxation: Relaxation,
    probe: Probe,
    effort: Effort,
    state: Floats,
    slot: int,
) -> bool:
    """Drafts a witness at the corner where the doubted condition is tightest: it is likely to hold on all the box."""
    points, n = probe.points, len(space.limits)
    form = relaxation.forms.coefficients[slot, program.atoms[relaxation.slots[slot, DOUBT], NODE]]
    for i in range(n):
        column = relaxation.column[i]
        if column >= 0 and form[column] != 0.0:
            points[AROUND, i] = state[BOX + i] if form[column] > 0.0 else state[BOX + n + i]
    open_region(program, space, probe)
    for i in range(n):
        place(space, points, POINT, i, 0.5)
    value, _ = estimate(program, space, probe, THOROUGH, claim.resolution)
    _draft_witness(space, probe, effort.notes, state, False)
    return value < np.inf
