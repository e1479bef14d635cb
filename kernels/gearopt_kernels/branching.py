"""Chooses where to cut a node that stays open. Any choice is sound."""

import numpy as np

from gearopt_kernels import simplex as lpx
from gearopt_kernels.forest import forest_forks
from gearopt_kernels.forms import HIGH, LOW, OPEN, OWN, RADIUS, SPREAD, USED
from gearopt_kernels.inspection import BORDER, LEAN, LOSS, OPTIMUM, SCORE, Effort
from gearopt_kernels.jit import entry, inner
from gearopt_kernels.linear import add_magnitudes, clear
from gearopt_kernels.program import ABS, AFFINE, COUNT, FOREST, GATE, INDEX, KIND, PRODUCT, RELU, SIZE, START, Program
from gearopt_kernels.relaxation import AT_MOST, HALF, LOADED, OFFSET, Claim, Relaxation, forms_of, ops_of
from gearopt_kernels.simd import Floats
from gearopt_kernels.space import FIRST, LAST, RELATIVE, SLACK, SPAN, Space, cut_near, neighbours
from gearopt_kernels.state import BOX, CENTER_SLOT, CLAMPS, MAX_CLAMPS, SLOTS

# A cut: (slot, node or variable, place, strict). The slot is BOX_CUT for a variable, or NO_CUT.
Cut = tuple[int, int, float, bool]
BOX_CUT, NO_CUT = -1, -2

# Weights in a cut's score. They were fitted to estimated tree sizes on networks with 5 to 16 inputs, where
# the optimum is flat: a change of 20% in any of them moves the size by a few percent.
_HANDED_ON = 1.1  # error that a symbol causes through later nodes
_JUMP = 4.0  # no cut of the box removes a jump
_LOSS = 0.6  # what the witnesses lose by not following the region's edge
_GAP = 1.2  # a cut in a gap between allowed values shrinks both halves
_ASTRAY = 0.08  # the simplex method's point is not an allowed value


@inner
def _best_node(
    program: Program, claim: Claim, relaxation: Relaxation, effort: Effort, slot: int
) -> tuple[float, int, float, bool]:
    """Walks back through a slot, handing each symbol's weight to the symbols that make its source wide.

    Adds what reaches the sides of the box to SCORE. Returns the best cut on a node, with its score.
    """
    lp, ops, forms = relaxation.lp, program.ops, forms_of(relaxation.forms, slot)
    numbers, vectors, offset = forms.numbers, lp.vectors, relaxation.slots[slot, OFFSET]
    stride, handed = forms.coefficients.shape[1], lpx.DENSE * vectors.shape[1]
    clear(vectors, handed, forms.symbols[0])
    best, best_node, best_at, best_strict = 0.0, -1, 0.0, True
    begin, end = ops_of(program, slot)
    for op in range(end - 1, begin - 1, -1):
        kind, sources = ops[op, KIND], ops[op, INDEX]
        for k in range(ops[op, SIZE] if kind != AFFINE else 0):
            own = forms.tags[OWN, ops[op, START] + k]
            if own < 0:
                continue
            direct = abs(vectors[lpx.PLANE_ROW, offset + own]) + vectors[lpx.BLAME, offset + own]
            if kind in (RELU, ABS):  # on its chord a kink is all error; on its lower branches it is exact
                direct *= 0.55 + 0.45 * vectors[lpx.VALUE, offset + own]
            weight = direct + _HANDED_ON * vectors[lpx.DENSE, own]
            if not weight > 0.0:
                continue
            votes = 1e-300
            if kind == FOREST:
                forest_forks(program, op, numbers[LOW], numbers[HIGH], forms.tags[OPEN], forms.live, forms.work)
                for j in range(ops[op, COUNT]):
                    votes += forms.work[0, program.index[sources + j]]
            for j in range(ops[op, COUNT] if kind in (FOREST, PRODUCT) else 1):
                z = program.index[sources + k + j]
                share = weight * forms.work[0, z] / votes if kind == FOREST else weight
                if numbers[RADIUS, z] > 0.0:
                    add_magnitudes(
                        share / numbers[RADIUS, z], forms.coefficients, z * stride, vectors, handed, forms.tags[USED, z]
                    )
                if kind == FOREST and (claim.over_region or slot == CENTER_SLOT) and _JUMP * share > best:
                    best, best_node, best_at, best_strict = _JUMP * share, z, forms.work[1, z], forms.work[2, z] != 0.0
                elif kind in (RELU, ABS, GATE):
                    score = _JUMP * weight if kind == GATE else effort.levels[LEAN] * direct
                    if score > best:
                        best, best_node, best_at, best_strict = score, z, 0.0, True
    for i in range(len(relaxation.column)):
        if relaxation.column[i] >= 0:
            effort.notes[SCORE, i] += vectors[lpx.DENSE, relaxation.column[i]]
    return best, best_node, best_at, best_strict


@inner
def _place(space: Space, notes: Floats, i: int, a: float, b: float) -> float:
    """The middle, or where the witnesses lose most: at the gap next to a clipped end, or at zero."""
    middle = 0.5 * (a + b)
    if notes[LOSS, i] > 0.5 * notes[SCORE, i] and space.facts[i, LAST] - space.facts[i, FIRST] <= 2:
        distance = np.inf
        for piece in range(space.facts[i, FIRST], space.facts[i, LAST]):
            gap = 0.5 * (space.pieces[piece, 1] + space.pieces[piece + 1, 0])
            if a < gap < b and abs(gap - notes[OPTIMUM, i]) < distance:
                middle, distance = gap, abs(gap - notes[OPTIMUM, i])
        if a < 0.0 < b and space.limits[i, RELATIVE] > 0.0 and abs(notes[OPTIMUM, i]) < distance:
            middle = 0.0
    return cut_near(space, i, a, b, middle) if b - a > 16 * space.limits[i, SLACK] else np.nan


@entry
def widest_cut(space: Space, state: Floats, narrowest: float) -> Cut:
    """Halves the side that is widest for its range."""
    n, best, cut = len(space.limits), narrowest, (NO_CUT, 0, 0.0, False)
    for i in range(n):
        a, b = state[BOX + i], state[BOX + n + i]
        at = cut_near(space, i, a, b, 0.5 * (a + b))
        if not np.isnan(at) and (b - a) / space.limits[i, SPAN] > best:
            best, cut = (b - a) / space.limits[i, SPAN], (BOX_CUT, i, at, False)
    return cut


@inner
def _reveal_curves(relaxation: Relaxation) -> None:
    """A row that holds a curve to its interval cancels the curve's symbol in the plane, but not its error."""
    lp = relaxation.lp
    for row in range(lp.sizes[lpx.ROWS]):
        code = lp.links[row, lpx.CODE]
        if code & 7 <= AT_MOST and lp.terms[row, lpx.WEIGHT] > 0.0:
            slot, node = (code >> 3) & 15, code >> 7
            own = relaxation.forms.tags[slot, OWN, node]
            if own >= 0:
                hidden = lp.terms[row, lpx.WEIGHT] * relaxation.forms.numbers[slot, SPREAD, node]
                lp.vectors[lpx.BLAME, relaxation.slots[slot, OFFSET] + own] += hidden


@inner
def choose_cut(
    program: Program, space: Space, claim: Claim, relaxation: Relaxation, effort: Effort, state: Floats, gap: float
) -> Cut:
    """The cut that removes most of the relaxation's error, or NO_CUT where that error is not the trouble."""
    n, notes = len(space.limits), effort.notes
    for i in range(n):
        notes[SCORE, i] = 0.0
        if not np.isnan(notes[BORDER, i]):
            at = cut_near(space, i, state[BOX + i], state[BOX + n + i], notes[BORDER, i])
            if not np.isnan(at):
                return BOX_CUT, i, at, False
    _reveal_curves(relaxation)
    least = 1e-3 * min(claim.resolution, gap)
    best, cut = least, (NO_CUT, 0, 0.0, False)
    for slot in range(SLOTS):
        if relaxation.slots[slot, LOADED]:
            score, node, at, strict = _best_node(program, claim, relaxation, effort, slot)
            if score > best and state[CLAMPS] < MAX_CLAMPS:
                best, cut = score, (slot, node, at, strict)
    for i in range(n):
        a, b = state[BOX + i], state[BOX + n + i]
        at = _place(space, notes, i, a, b) if a < b else np.nan
        if np.isnan(at):
            continue
        score = notes[SCORE, i] * 0.5 * (b - a) / relaxation.sides[HALF, i] + _LOSS * notes[LOSS, i]
        below, above = neighbours(space, i, at)
        score *= 1.0 + _GAP * (above - below) / (b - a)
        below, above = neighbours(space, i, notes[OPTIMUM, i])
        astray = min(notes[OPTIMUM, i] - below, above - notes[OPTIMUM, i]) > 1e-6 * (above - below)
        forced = max(_ASTRAY * gap * (above - below) / (b - a), 2 * least)
        if astray and a <= below < above <= b and forced > score:
            score, at = forced, 0.5 * (below + above)
        if score > best:
            best, cut = score, (BOX_CUT, i, at, False)
    return cut
