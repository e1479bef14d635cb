"""Turns one state of a proof tree into linear rows, and weights on those rows into a rigorous bound."""

from typing import NamedTuple

import numpy as np

from gearopt_kernels import simplex as lpx
from gearopt_kernels.forms import (
    BOUNDED, CENTER, CLAMP_HIGH, CLAMP_LOW, CLAMP_OPEN, EMPTY, ERROR, HIGH, LOW, OPEN, OWN, RADIUS, SHIFT, SLOPE,
    SPREAD, USED, Forms, propagate, restrict, set_input, size_of,
)  # fmt: skip
from gearopt_kernels.jit import inner, tiny
from gearopt_kernels.linear import clear, norm, pad
from gearopt_kernels.program import (
    ABS, AFFINE, CONSTRAINT, FOREST, GATE, GROUP, INDEX, KIND, NODE, RELU, REQUIRE, SIZE, START, STRICT, TIGHT, TINY,
    ULP, VALID, Program,
)  # fmt: skip
from gearopt_kernels.simd import LANES, Floats, Ints
from gearopt_kernels.simplex import Simplex
from gearopt_kernels.space import CEILING, ENVIRONMENT, FLOOR, RELATIVE, SLACK, Space
from gearopt_kernels.space import RADIUS as DRIFT
from gearopt_kernels.state import (
    ABOVE, BOX, CENTER_SLOT, CLAMPS, FIRST_WITNESS, FREE_SLOT, OPEN_END, clamps_at, line_of,
)  # fmt: skip

# The facts that a row can state, with z the node's source: node >= LOW, node <= HIGH, node >= z,
# node >= its left branch, goal <= this slot's goal, and: this slot has no point at all.
AT_LEAST, AT_MOST, RIGHT_BRANCH, LEFT_BRANCH, GOAL, CONTRADICTION = range(6)
# Columns of `slots`. A witness COUNTS when it provably meets assume and guard; DOUBT is an atom that it may not.
# BLAMED says that its true point broke a row. Its conditions are the rows from FIRST_ROW to END_ROW.
LOADED, COUNTS, DOUBT, BLAMED, OFFSET, FIRST_ROW, END_ROW = range(7)
# Rows of `sides`: side i is MIDDLE + HALF * its symbol.
MIDDLE, HALF = range(2)

_MARGIN = 1e-7  # the simplex method stays this far inside a condition, so that its point survives rounding


class Claim(NamedTuple):
    """What a tree proves: an upper bound on `sign * node`.

    Over centres the sign is 1. Over the region of `center` it is -1, and where `broken` is an atom, the tree
    looks only at the points that break it. `resolution` is a difference in the goal that matters.
    """

    over_region: bool
    node: int
    sign: float
    broken: int
    center: Floats
    resolution: float
    still: bool  # witnesses stand still wherever the box is narrow enough


class Relaxation(NamedTuple):
    """`forms` has a leading axis for the slot. `column` is each side's symbol, or -1 if it is a single value."""

    forms: Forms
    lp: Simplex
    slots: Ints
    column: Ints
    sides: Floats


@tiny
def row_code(slot: int, node: int, fact: int) -> int:
    return (node * 16 + slot) * 8 + fact


@tiny
def forms_of(forms: Forms, slot: int) -> Forms:
    return Forms(
        forms.coefficients[slot], forms.numbers[slot], forms.tags[slot], forms.symbols[slot], forms.work, forms.live
    )


@tiny
def ops_of(program: Program, slot: int) -> tuple[int, int]:
    return (0, program.split) if slot == CENTER_SLOT else (program.split, len(program.ops))


@inner
def load_box(relaxation: Relaxation, state: Floats) -> None:
    n, lp, count = len(relaxation.column), relaxation.lp, 0
    for i in range(n):
        a, b = state[BOX + i], state[BOX + n + i]
        relaxation.sides[MIDDLE, i], relaxation.sides[HALF, i] = 0.5 * (a + b), 0.5 * (b - a)
        relaxation.column[i] = count if a < b else -1
        count += a < b
    for slot in range(len(relaxation.slots)):
        relaxation.slots[slot, LOADED] = relaxation.slots[slot, COUNTS] = 0
    lp.sizes[lpx.ROWS] = lp.sizes[lpx.COLUMNS] = lp.sizes[lpx.BASIC] = 0
    lp.sizes[lpx.SHARED], lp.sizes[lpx.BASE] = pad(count), -1
    lpx.add_columns(lp, LANES + pad(count))


@inner
def _set_inputs(
    space: Space, claim: Claim, column: Ints, sides: Floats, state: Floats, slot: int, forms: Forms, centers: bool
) -> int:
    n, status = len(column), BOUNDED
    for i in range(n):
        middle, half = sides[MIDDLE, i], sides[HALF, i]
        error = 4 * ULP * (abs(middle) + half) + TINY
        if claim.over_region:
            status |= set_input(forms, i, middle, column[i], half, error)
            if centers:
                status |= set_input(forms, n + i, claim.center[i], -1, 0.0, ULP * abs(claim.center[i]) + TINY)
            continue
        if centers:
            status |= set_input(forms, n + i, middle, column[i], half, error)
        slack = space.limits[i, SLACK]
        if slot >= FIRST_WITNESS:
            p, q = line_of(space, state, slot, i)
            status |= set_input(forms, i, p + q * middle, column[i], q * half, slack)
        elif slot == FREE_SLOT:  # x = c + reach * e, inside the limits
            floor, ceiling = space.limits[i, FLOOR], space.limits[i, CEILING]
            reach = space.limits[i, DRIFT] + space.limits[i, RELATIVE] * (abs(middle) + half)
            if space.facts[i, ENVIRONMENT]:
                middle, reach = 0.5 * (floor + ceiling), 0.5 * (ceiling - floor)
            own = forms.symbols[0]
            forms.symbols[0] += 1
            status |= set_input(forms, i, middle, own, reach + half, slack)
            forms.coefficients[i, own] = reach
            if column[i] >= 0:
                forms.coefficients[i, column[i]] = half
            status |= restrict(forms.numbers, forms.tags, i, floor - slack, ceiling + slack, 0)
    return status


@inner
def _set_clamps(forms: Forms, state: Floats, n: int, slot: int, release: bool) -> None:
    for k in range(int(state[CLAMPS])):
        code, at = int(state[clamps_at(n) + 2 * k]), state[clamps_at(n) + 2 * k + 1]
        if (code >> 2) & 15 == slot:
            node, above = code >> 6, code & ABOVE != 0
            if release:
                forms.numbers[CLAMP_LOW, node], forms.numbers[CLAMP_HIGH, node] = -np.inf, np.inf
                forms.tags[CLAMP_OPEN, node] = 0
            else:
                forms.numbers[CLAMP_LOW if above else CLAMP_HIGH, node] = at
                forms.tags[CLAMP_OPEN, node] |= (1 if above else 2) if code & OPEN_END else 0


@inner
def _add_row(
    lp: Simplex, forms: Forms, slot: int, offset: int, node: int, fact: int, z: int, rate: float, extra: float
) -> None:
    """The row `rate * z + constant`, plus the node's own symbol for a branch. `extra` is its margin, or for a goal
    the resolution. The rounding in CONSTANT is covered, with all the rest, by EXTENT in `weigh`."""
    numbers, row = forms.numbers, lp.sizes[lpx.ROWS]
    constant, own, spread = 0.0, 1, 0.0
    if fact in (AT_LEAST, AT_MOST):
        constant = -numbers[LOW, node] if fact == AT_LEAST else numbers[HIGH, node]
    elif fact != GOAL:
        constant, own, spread = numbers[SHIFT, node], offset + forms.tags[OWN, node], numbers[SPREAD, node]
    extent = abs(constant) + spread + abs(rate) * size_of(numbers, z)
    constant += rate * numbers[CENTER, z] + abs(rate) * numbers[ERROR, z]
    reach = abs(rate) * numbers[RADIUS, z] + spread
    if fact != GOAL and (reach == 0.0 or constant >= reach * (1.0 + extra)):
        return
    links, terms, table = lp.links, lp.terms, forms.coefficients
    links[row, lpx.CODE], links[row, lpx.FORM] = row_code(slot, node, fact), (slot * len(table) + z) * table.shape[1]
    links[row, lpx.WIDTH], links[row, lpx.OFFSET], links[row, lpx.OWN_COLUMN] = forms.tags[USED, z], offset, own
    links[row, lpx.IS_GOAL] = fact == GOAL
    terms[row, lpx.CONSTANT], terms[row, lpx.RATE], terms[row, lpx.OWN_RATE] = constant, rate, spread
    terms[row, lpx.SCALE] = 1.0 / (reach + (extra if fact == GOAL else 0.0))
    terms[row, lpx.MARGIN], terms[row, lpx.EXTENT], terms[row, lpx.WEIGHT] = 0.0 if fact == GOAL else extra, extent, 0.0
    lp.sizes[lpx.ROWS] += 1


@inner
def _relaxation_rows(program: Program, lp: Simplex, forms: Forms, slot: int, offset: int) -> None:
    ops = program.ops
    begin, end = ops_of(program, slot)
    for op in range(begin, end):
        kind = ops[op, KIND]
        if kind in (AFFINE, FOREST, GATE):
            continue
        for k in range(ops[op, SIZE]):
            node = ops[op, START] + k
            if forms.tags[OWN, node] < 0:
                continue
            if kind in (RELU, ABS):
                z, rate = program.index[ops[op, INDEX] + k], forms.numbers[SLOPE, node]
                _add_row(lp, forms, slot, offset, node, RIGHT_BRANCH, z, rate - 1.0, 0.0)
                _add_row(lp, forms, slot, offset, node, LEFT_BRANCH, z, rate + (kind == ABS), 0.0)
            else:
                _add_row(lp, forms, slot, offset, node, AT_LEAST, node, 1.0, 0.0)
                _add_row(lp, forms, slot, offset, node, AT_MOST, node, -1.0, 0.0)


@tiny
def asserted(claim: Claim, slot: int, group: int) -> bool:
    """Whether an atom of this group holds in this slot, given that the slot counts."""
    if slot == CENTER_SLOT or group == CONSTRAINT:
        return slot == CENTER_SLOT and group == CONSTRAINT
    return not claim.over_region if group == REQUIRE else slot == FREE_SLOT


@inner
def load_slot(program: Program, space: Space, claim: Claim, relaxation: Relaxation, state: Floats, slot: int) -> int:
    """Computes a slot's forms and adds its rows. An UNBOUNDED slot adds nothing."""
    n, lp, slots, atoms = len(relaxation.column), relaxation.lp, relaxation.slots, program.atoms
    forms, shared = forms_of(relaxation.forms, slot), lp.sizes[lpx.SHARED]
    numbers, tags = forms.numbers, forms.tags
    forms.symbols[0] = shared
    _set_clamps(forms, state, n, slot, False)
    centers = slot == CENTER_SLOT or program.reads_center
    status = _set_inputs(space, claim, relaxation.column, relaxation.sides, state, slot, forms, centers)
    if status == BOUNDED:
        begin, end = ops_of(program, slot)
        status = propagate(program, begin, end, forms)
    _set_clamps(forms, state, n, slot, True)
    if status != BOUNDED:
        return status

    slots[slot, DOUBT] = -1
    for a in range(len(atoms) if slot >= FIRST_WITNESS else 0):
        node = atoms[a, NODE]
        if atoms[a, GROUP] == VALID:
            on_border = numbers[LOW, node] == 0.0 and (tags[OPEN, node] & 1 != 0 or not atoms[a, STRICT])
            if not (numbers[LOW, node] > 0.0 or on_border):
                slots[slot, DOUBT] = a
    counts, offset = slots[slot, DOUBT] < 0, lp.sizes[lpx.COLUMNS] - shared
    lpx.add_columns(lp, pad(forms.symbols[0]) - shared)
    slots[slot, LOADED], slots[slot, COUNTS], slots[slot, OFFSET] = 1, counts, offset
    _relaxation_rows(program, lp, forms, slot, offset)

    slots[slot, FIRST_ROW] = lp.sizes[lpx.ROWS]  # from here on the rows are conditions, which a point can break
    for a in range(len(atoms) if counts else 0):
        node = atoms[a, NODE]
        if a == claim.broken:
            status |= restrict(numbers, tags, node, -np.inf, 0.0, 0 if atoms[a, STRICT] else 2)
        elif asserted(claim, slot, atoms[a, GROUP]):
            status |= restrict(numbers, tags, node, 0.0, np.inf, atoms[a, STRICT])
            if numbers[LOW, node] == 0.0:
                _add_row(lp, forms, slot, offset, node, AT_LEAST, node, 1.0, 0.0 if atoms[a, TIGHT] else _MARGIN)
    for k in range(int(state[CLAMPS])):
        code = int(state[clamps_at(n) + 2 * k])
        if (code >> 2) & 15 == slot:
            fact, rate = (AT_LEAST, 1.0) if code & ABOVE else (AT_MOST, -1.0)
            _add_row(lp, forms, slot, offset, code >> 6, fact, code >> 6, rate, _MARGIN)
    slots[slot, END_ROW] = lp.sizes[lpx.ROWS]
    for i in range(n if slot == FREE_SLOT and not claim.over_region else 0):
        _add_row(lp, forms, slot, offset, i, AT_LEAST, i, 1.0, 0.0)
        _add_row(lp, forms, slot, offset, i, AT_MOST, i, -1.0, 0.0)
    if counts and slot != CENTER_SLOT:
        _add_row(lp, forms, slot, offset, claim.node, GOAL, claim.node, claim.sign, claim.resolution)
    return EMPTY if status != BOUNDED else BOUNDED


@inner
def weigh(lp: Simplex, infeasible: bool) -> float:
    """The largest value on the box of the weighted sum of rows, which it leaves in PLANE_ROW.

    The goal weights are scaled to sum to 1 and all other rows are >= 0, so that value bounds the goal. With no
    goal weight, a negative value is a contradiction, and the bound is minus infinity.
    """
    terms, rows, columns = lp.terms, lp.sizes[lpx.ROWS], lp.sizes[lpx.COLUMNS]
    goal = 0.0
    for row in range(rows):
        if lp.links[row, lpx.IS_GOAL]:
            terms[row, lpx.WEIGHT] *= not infeasible
            goal += terms[row, lpx.WEIGHT]
    plane = lpx.PLANE_ROW * lp.vectors.shape[1]
    clear(lp.vectors, plane, columns)
    constant = extent = 0.0
    for row in range(rows):
        if terms[row, lpx.WEIGHT] > 0.0:
            terms[row, lpx.WEIGHT] /= goal if goal > 0.0 else 1.0
            weight = terms[row, lpx.WEIGHT]
            lpx.spread_row(lp, row, weight, lpx.PLANE_ROW)
            constant += weight * terms[row, lpx.CONSTANT]
            extent += weight * terms[row, lpx.EXTENT] + TINY * (1.0 + weight)
    # Fewer than rows + columns + 64 roundings touch any term. The factor 8 leaves room for the checker, whose
    # forms differ from these in their last digits.
    bound = constant + norm(lp.vectors, plane, columns) + 8 * (rows + columns + 64) * ULP * extent
    if goal > 0.0 and abs(bound) < np.inf:
        return bound
    return -np.inf if goal == 0.0 and -np.inf < bound < 0.0 else np.inf


@inner
def plane_on(relaxation: Relaxation, bound: float, state: Floats) -> float:
    """The bound that the last plane gives on a part of its box."""
    n, drop = len(relaxation.column), 0.0
    for i in range(n):
        if relaxation.column[i] >= 0:
            rate = relaxation.lp.vectors[lpx.PLANE_ROW, LANES + relaxation.column[i]]
            middle, half = relaxation.sides[MIDDLE, i], relaxation.sides[HALF, i]
            reach = state[BOX + n + i] - middle if rate > 0.0 else middle - state[BOX + i]
            drop += abs(rate) * max(1.0 - (reach + 8 * ULP * (abs(middle) + half)) / half, 0.0)
    return bound - drop * (1.0 - (n + 8) * ULP) + 2 * ULP * abs(bound)
