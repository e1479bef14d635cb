"""Branch and bound, depth first from given states. It writes the proof as a stream (see `state`)."""

import numpy as np

from gearopt_kernels import simplex as lpx
from gearopt_kernels.branching import BOX_CUT, NO_CUT, Cut, choose_cut, widest_cut
from gearopt_kernels.descent import AROUND, BOTTOM, EVALUATIONS, TOP, Probe, uniform
from gearopt_kernels.forms import BOUNDED, EMPTY
from gearopt_kernels.inspection import (
    BUDGET, FLOOR, LOSS, NEW_WITNESS, NODES, THRESHOLD, Effort, inspect_center, inspect_point, retreat,
)  # fmt: skip
from gearopt_kernels.jit import entry, inner, tiny
from gearopt_kernels.linear import clear
from gearopt_kernels.program import GROUP, NODE, STRICT, VALID, CONSTRAINT, Program
from gearopt_kernels.relaxation import (
    BLAMED, CONTRADICTION, COUNTS, DOUBT, HALF, LOADED, Claim, Relaxation, load_box, load_slot, plane_on, row_code,
    weigh,
)  # fmt: skip
from gearopt_kernels.simd import LANES, Floats
from gearopt_kernels.space import FIRST, LAST, SPAN, Space, cut_near, neighbours
from gearopt_kernels.state import (
    ABSENT, BOUND, BOX, CENTER_SLOT, CLAIM, CLAMPS, CUT_BOX, CUT_NODE, END, FIRST_WITNESS, FLOATING, FORGET, FREE_SLOT,
    LIMIT, MAX_CLAMPS, MODES, PLANE, SLOTS, TRIES, WITNESS, clamps_at, copy_state, cut_box, cut_node, forget,
    witness_at,
)  # fmt: skip

_PATIENCE = 3.0  # the simplex method stops when this many more rounds at its present pace would not close the node
_SLAB = 0.9  # a slab is cut off only if at most this share of the side is left
_AGAIN = 0.38  # a box that shrank to this share of its volume is bounded again before it is cut
_NO_DOUBT, _UNBOUNDED = -1, -2


@tiny
def _write(stream: Floats, values: tuple[float, ...]) -> None:
    """stream[0] is the offset at which the next step goes."""
    at = int(stream[0])
    for j in range(len(values)):
        stream[at + j] = values[j]
    stream[0] = at + len(values)


@inner
def _clamped(state: Floats, n: int, slot: int) -> bool:
    found = False
    for k in range(int(state[CLAMPS])):
        found |= (int(state[clamps_at(n) + 2 * k]) >> 2) & 15 == slot
    return found


@inner
def _weight_of(lp: lpx.Simplex, slot: int) -> float:
    """How much the last plane leans on a slot."""
    weight = 0.0
    for row in range(lp.sizes[lpx.ROWS]):
        if (lp.links[row, lpx.CODE] >> 3) & 15 == slot:
            weight += lp.terms[row, lpx.WEIGHT] / lp.terms[row, lpx.SCALE]
    return weight


@inner
def _add_witness(lp: lpx.Simplex, notes: Floats, state: Floats, stream: Floats) -> tuple[int, bool]:
    """Stores NEW_WITNESS. Returns its slot, and whether it took the place of another."""
    n, chosen, least = notes.shape[1], -1, np.inf
    for slot in range(FIRST_WITNESS, SLOTS):
        cost = -1.0 if state[MODES + slot] == ABSENT else _weight_of(lp, slot) + 1e9 * _clamped(state, n, slot)
        if cost < least or chosen < 0:
            chosen, least = slot, cost
    forget(state, n, chosen)
    state[MODES + chosen] = FLOATING
    _write(stream, (float(WITNESS), float(chosen)))
    for j in range(2 * n):
        state[witness_at(n, chosen) + j] = notes[NEW_WITNESS + j // n, j % n]
        _write(stream, (notes[NEW_WITNESS + j // n, j % n],))
    return chosen, least >= 0.0


@inner
def _optimize(lp: lpx.Simplex, threshold: float, fresh: bool, patience: float) -> float:
    for attempt in range(2):
        if fresh or attempt or lp.sizes[lpx.BASE] < 0:
            lpx.restart(lp)
        status = lpx.solve(lp, threshold, 1.0 - attempt, patience)
        bound = weigh(lp, status == lpx.INFEASIBLE)
        if bound <= threshold or status == lpx.OPTIMAL:
            break  # otherwise only the margins made it stop: go again without them
    return bound


@inner
def _bound_node(
    program: Program,
    space: Space,
    claim: Claim,
    relaxation: Relaxation,
    probe: Probe,
    effort: Effort,
    state: Floats,
    stream: Floats,
) -> tuple[float, float, int]:
    """Bounds a node, adding witnesses while they help, and writes its plane.

    Returns the bound, how far it is from closing, and a witness in doubt, or _NO_DOUBT or _UNBOUNDED.
    """
    lp, levels, slots, n = relaxation.lp, effort.levels, relaxation.slots, len(space.limits)
    constrained = gated = False
    for a in range(len(program.atoms)):
        constrained |= program.atoms[a, GROUP] == CONSTRAINT
        gated |= program.atoms[a, GROUP] == VALID
    fresh, rounds, retreated, doubted, unbounded = True, 0, False, _NO_DOUBT, False
    while True:
        if fresh:
            load_box(relaxation, state)
        counted = False
        for k in range(SLOTS):
            slot = (k + FIRST_WITNESS) % SLOTS
            if slot == FREE_SLOT:
                wanted = claim.over_region or (gated and not counted) or _clamped(state, n, slot)
            else:
                wanted = not claim.over_region and (
                    constrained if slot == CENTER_SLOT else state[MODES + slot] != ABSENT
                )
            if wanted and not slots[slot, LOADED]:
                status = load_slot(program, space, claim, relaxation, state, slot)
                levels[BUDGET] -= 10.0 + 200.0 * program.rough
                if status == EMPTY:
                    _write(stream, (float(PLANE), 1.0, float(row_code(slot, 0, CONTRADICTION)), 1.0))
                    return -np.inf, 0.0, _NO_DOUBT
                unbounded |= status != BOUNDED
            counted |= slot >= FIRST_WITNESS and slots[slot, COUNTS] != 0
        bound = _optimize(lp, levels[THRESHOLD], fresh, _PATIENCE if state[TRIES] == 0.0 else np.inf)
        gap = min(bound, state[LIMIT]) - levels[THRESHOLD]
        gap = max(gap, claim.resolution / 16) if gap < np.inf else 16 * claim.resolution
        if bound <= levels[THRESHOLD]:
            break
        clear(lp.vectors, lpx.BLAME * lp.vectors.shape[1], lp.sizes[lpx.COLUMNS])
        if claim.over_region:
            inspect_point(program, space, claim, relaxation, probe, effort, state, gap)
            break
        useful, doubted = inspect_center(program, space, claim, relaxation, probe, effort, state, gap)
        rounds += 1
        if rounds > 1 and not (useful and gap < 4 * claim.resolution and rounds < 12):
            for i in range(n if useful else 0):  # not settled yet: any cut is better than parking
                effort.notes[LOSS, i] += 0.01 * gap * relaxation.sides[HALF, i] / space.limits[i, SPAN]
            break
        if not useful:
            if (
                doubted < 0
                or retreated
                or not retreat(program, space, claim, relaxation, probe, effort, state, doubted)
            ):
                break
            retreated = True
        elif unbounded and rounds > 1:
            break
        _, fresh = _add_witness(lp, effort.notes, state, stream)
    if bound < np.inf:
        head = int(stream[0])
        _write(stream, (float(PLANE), 0.0))
        for row in range(lp.sizes[lpx.ROWS]):
            if lp.terms[row, lpx.WEIGHT] > 0.0:
                _write(stream, (float(lp.links[row, lpx.CODE]), lp.terms[row, lpx.WEIGHT]))
                stream[head + 1] += 1.0
    return bound, gap, _UNBOUNDED if unbounded else doubted


@inner
def _forget_idle(relaxation: Relaxation, state: Floats, kept: int, stream: Floats) -> None:
    for slot in range(FIRST_WITNESS, SLOTS):
        needed = slot == kept or relaxation.slots[slot, BLAMED] or _clamped(state, len(relaxation.column), slot)
        if state[MODES + slot] != ABSENT and not needed and _weight_of(relaxation.lp, slot) == 0.0:
            _write(stream, (float(FORGET), float(slot)))
            state[MODES + slot] = ABSENT


@inner
def _shrink(space: Space, relaxation: Relaxation, effort: Effort, bound: float, state: Floats, stream: Floats) -> float:
    """Cuts off the slabs that the plane already closes. Returns the share of the box's volume that is left."""
    n, threshold, left = len(space.limits), effort.levels[THRESHOLD], 1.0
    for i in range(n):
        if relaxation.column[i] < 0:
            continue
        rate, half = relaxation.lp.vectors[lpx.PLANE_ROW, LANES + relaxation.column[i]], relaxation.sides[HALF, i]
        kept = max(1.001 * (bound - threshold) / abs(rate), 0.01) * half
        a, b = state[BOX + i], state[BOX + n + i]
        if not kept < b - a:
            continue
        at = b - kept if rate > 0.0 else a + kept
        below, above = neighbours(space, i, at)
        at = cut_near(space, i, a, b, at if below == above else 0.5 * (below + above))
        share = (b - above if rate > 0.0 else below - a) / (b - a)
        if np.isnan(at) or share > _SLAB:
            continue
        cut_box(space, state, i, at, rate < 0.0)
        claimed = plane_on(relaxation, bound, state)
        state[BOX + i], state[BOX + n + i] = a, b
        if claimed <= threshold:
            _write(stream, (float(CUT_BOX), float(i), at, 1.0 * (rate < 0.0), float(BOUND), claimed, float(END), 0.0))
            cut_box(space, state, i, at, rate > 0.0)
            left *= max(share, 0.3)
    return left


@inner
def _branch(
    space: Space, relaxation: Relaxation, cut: Cut, bound: float, second: Floats, first: Floats, stream: Floats
) -> None:
    """Splits the state in `second` between it and `first`."""
    slot, index, at, strict = cut
    second[TRIES] = 0.0
    copy_state(second, first)
    if slot == BOX_CUT:
        _write(stream, (float(CUT_BOX), float(index), at, 0.0))
    else:
        _write(stream, (float(CUT_NODE), float(slot), float(index), at, 1.0 * strict))
    for side in range(2):
        child = second if side else first
        if slot == BOX_CUT:
            cut_box(space, child, index, at, side == 1)
            if bound < np.inf:
                child[CLAIM] = plane_on(relaxation, bound, child)
        else:
            cut_node(space, child, slot, index, at, strict, side == 1)


@entry
def grow(
    program: Program, space: Space, claim: Claim, relaxation: Relaxation, probe: Probe, effort: Effort,
    roots: Floats, stack: Floats, stream: Floats,
) -> int:  # fmt: skip
    """Grows a tree from each root in turn until the budget is spent. Returns how many roots it took up.

    The steps are stream[1 : stream[0]]. The second half of `stream` is a reserve for finishing the last tree.
    """
    n, levels, lp = len(space.limits), effort.levels, relaxation.lp
    stream[0] = 1.0
    for i in range(n if claim.over_region else 0):
        probe.points[AROUND, i] = probe.work[0, n + i] = claim.center[i]
        probe.points[BOTTOM, i], probe.points[TOP, i] = (
            space.pieces[space.facts[i, FIRST], 0],
            space.pieces[space.facts[i, LAST], 1],
        )
    for root in range(len(roots)):
        if levels[BUDGET] <= 0.0:
            return root
        copy_state(roots[root], stack[0])
        stack[0, CLAIM], depth, started = np.inf, 0, False
        while depth >= 0:
            state = stack[depth]
            if state[CLAIM] < state[LIMIT]:
                _write(stream, (float(BOUND), state[CLAIM]))
                state[LIMIT] = state[CLAIM]
            state[CLAIM] = np.inf
            postponed = started and (state[LIMIT] <= levels[FLOOR] or levels[BUDGET] <= 0.0 or depth + 2 >= len(stack))
            cut, parked, started = (NO_CUT, 0, 0.0, False), False, True
            if state[LIMIT] > levels[THRESHOLD] and not postponed:
                work = lp.sizes[lpx.PIVOTS] + probe.counters[EVALUATIONS]
                bound, gap, doubted = _bound_node(program, space, claim, relaxation, probe, effort, state, stream)
                levels[NODES] += 1.0
                levels[BUDGET] -= lp.sizes[lpx.PIVOTS] + probe.counters[EVALUATIONS] - work
                if 2 * stream[0] > len(stream):
                    levels[BUDGET] = 0.0
                if bound < state[LIMIT]:
                    _write(stream, (float(BOUND), bound))
                    state[LIMIT] = bound
                if state[LIMIT] > levels[THRESHOLD]:
                    if bound < np.inf:
                        _forget_idle(relaxation, state, doubted, stream)
                    if _shrink(space, relaxation, effort, bound, state, stream) < _AGAIN:
                        state[TRIES] = 0.0
                        continue
                    cut = choose_cut(program, space, claim, relaxation, effort, state, gap)
                    if (
                        doubted >= 0
                        and state[CLAMPS] < MAX_CLAMPS
                        and (cut[0] == NO_CUT or uniform(probe.counters) < 0.3)
                    ):
                        atom = relaxation.slots[doubted, DOUBT]
                        cut = (doubted, program.atoms[atom, NODE], 0.0, program.atoms[atom, STRICT] == 0)
                    elif doubted == _UNBOUNDED and (cut[0] == NO_CUT or bound == np.inf):
                        cut = widest_cut(space, state, 1e-9)
                    parked = cut[0] == NO_CUT
            if cut[0] == NO_CUT:
                _write(stream, (float(END), 1.0 * parked))
                depth -= 1
            else:
                _branch(space, relaxation, cut, bound, state, stack[depth + 1], stream)
                depth += 1
    return len(roots)


@entry
def enclose(program: Program, space: Space, claim: Claim, relaxation: Relaxation, state: Floats, slot: int) -> int:
    """Only the forms of one slot, for callers that want the nodes' intervals."""
    load_box(relaxation, state)
    return load_slot(program, space, claim, relaxation, state, slot)
