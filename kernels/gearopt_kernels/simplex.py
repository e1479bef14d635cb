"""A small dual simplex method that proposes weights for the rows. Any weights give a sound bound.

It maximises the least goal row over symbols in [-1, 1], subject to the other rows. It starts at the corner that
is best for one goal row and brings in violated rows one at a time, so it can stop early and go on after rows
and columns are added. Column 0 is the slack of that first goal row. The shared symbols follow from column
LANES on, then each slot's own.
"""

from typing import NamedTuple

import numpy as np

from gearopt_kernels.jit import inner, tiny
from gearopt_kernels.linear import axpy, clear, dot, norm, scale
from gearopt_kernels.simd import LANES, Floats, Ints, at

# A row is CONSTANT + RATE * form + OWN_RATE * e[OWN_COLUMN]. It is >= 0, or for a goal row >= the goal.
# Its form is at flat offset FORM in the table, WIDTH wide; local columns past the shared ones move by OFFSET.
CODE, FORM, WIDTH, OFFSET, OWN_COLUMN, IS_GOAL = range(6)
CONSTANT, RATE, OWN_RATE, SCALE, MARGIN, EXTENT, WEIGHT = range(7)
# `sizes`. COLUMNS is padded, BASIC counts the rows of the tableau, BASE is the first goal row or -1.
ROWS, COLUMNS, SHARED, BASIC, BASE, PIVOTS = range(6)
# Rows of `vectors`: values by variable, then reduced costs and the pivot row by position, then scratch.
VALUE, COST, PIVOT, DENSE, RATIO, PLANE_ROW, BLAME = range(7)
# Rows of `places`: the variable at each position (row r's slack is -1 - r), and of each tableau row.
VARIABLE, BASIS, ELIGIBLE = range(3)
OPTIMAL, BELOW, INFEASIBLE = range(3)

_FEASIBLE = 1e-9
_SMALLEST_PIVOT = 1e-9


class Simplex(NamedTuple):
    table: Floats
    links: Ints
    terms: Floats
    sizes: Ints
    tableau: Floats
    vectors: Floats
    places: Ints
    level: Floats


@tiny
def spread_row(lp: Simplex, row: int, factor: float, target: int) -> None:
    """Adds factor * the row's coefficients to a row of `vectors`."""
    form, width, base = lp.links[row, FORM], lp.links[row, WIDTH], target * lp.vectors.shape[1]
    shared, rate = min(width, lp.sizes[SHARED]), factor * lp.terms[row, RATE]
    axpy(rate, lp.table, form, lp.vectors, base + LANES, shared)
    axpy(rate, lp.table, form + shared, lp.vectors, base + lp.links[row, OFFSET] + shared, width - shared)
    lp.vectors[target, lp.links[row, OWN_COLUMN]] += factor * lp.terms[row, OWN_RATE]


@inner
def add_columns(lp: Simplex, count: int) -> None:
    first = lp.sizes[COLUMNS]
    for j in range(first, first + count):
        lp.vectors[VALUE, j] = lp.vectors[COST, j] = 0.0
        lp.places[VARIABLE, j] = j
    for i in range(lp.sizes[BASIC]):
        clear(lp.tableau, i * lp.tableau.shape[1] + first, count)
    lp.sizes[COLUMNS] = first + count


@inner
def restart(lp: Simplex) -> None:
    """Goes to the best corner of the goal row that is lowest there."""
    columns, base, level = lp.sizes[COLUMNS], -1, np.inf
    lp.sizes[BASIC] = lp.sizes[COLUMNS] = 0
    add_columns(lp, columns)
    for row in range(lp.sizes[ROWS]):
        if lp.links[row, IS_GOAL] and lp.terms[row, CONSTANT] + 1.0 / lp.terms[row, SCALE] < level:
            base, level = row, lp.terms[row, CONSTANT] + 1.0 / lp.terms[row, SCALE]
    lp.sizes[BASE], lp.level[0] = base, np.inf
    if base >= 0:
        spread_row(lp, base, 1.0, COST)
        lp.level[0] = lp.terms[base, CONSTANT] + norm(lp.vectors, COST * lp.vectors.shape[1], columns)
        for j in range(columns):
            lp.vectors[VALUE, j] = np.sign(lp.vectors[COST, j])
        lp.vectors[COST, 0] = -1.0 / lp.terms[base, SCALE]


@inner
def _most_violated(lp: Simplex, margins: float) -> tuple[int, float]:
    """A row, or -2 - i for the bound of tableau row i, or -1; and by how much it falls short, scaled."""
    links, terms, values = lp.links, lp.terms, lp.vectors
    worst, shortfall, form, product = -1, _FEASIBLE, -1, 0.0
    for row in range(lp.sizes[ROWS]):
        if links[row, FORM] != form:
            form, width = links[row, FORM], links[row, WIDTH]
            shared = min(width, lp.sizes[SHARED])
            product = dot(lp.table, form, values, LANES, shared)
            if width > shared:
                product += dot(lp.table, form + shared, values, links[row, OFFSET] + shared, width - shared)
        value = (
            terms[row, CONSTANT]
            + terms[row, RATE] * product
            + terms[row, OWN_RATE] * at(values, links[row, OWN_COLUMN])
        )
        if links[row, IS_GOAL]:
            if row == lp.sizes[BASE]:
                continue
            value -= lp.level[0]
        missing = margins * terms[row, MARGIN] - value * terms[row, SCALE]
        if missing > shortfall:
            worst, shortfall = row, missing
    for i in range(lp.sizes[BASIC]):
        variable = lp.places[BASIS, i]
        missing = abs(at(values, variable)) - 1.0 if variable > 0 else -values[VALUE, 0]
        if missing > shortfall:
            worst, shortfall = -2 - i, missing
    return worst, shortfall


@inner
def _pivot_row(lp: Simplex, leaving: int) -> float:
    """Writes the violated quantity in terms of the positions, and returns the factor that it was scaled by."""
    vectors, columns = lp.vectors, lp.sizes[COLUMNS]
    stride, wide = vectors.shape[1], lp.tableau.shape[1]
    if leaving < 0:
        variable = lp.places[BASIS, -2 - leaving]
        factor = -np.sign(vectors[VALUE, variable]) if variable > 0 else 1.0
        scale(factor, lp.tableau, (-2 - leaving) * wide, vectors, PIVOT * stride, columns)
        return factor
    factor = lp.terms[leaving, SCALE]
    clear(vectors, DENSE * stride, columns)
    spread_row(lp, leaving, factor, DENSE)
    for j in range(columns):
        variable = at(lp.places, j)
        vectors[PIVOT, j] = at(vectors, DENSE * stride + max(variable, 1))  # column 1 is always zero
    for i in range(lp.sizes[BASIC]):
        if lp.places[BASIS, i] > 0:
            axpy(vectors[DENSE, lp.places[BASIS, i]], lp.tableau, i * wide, vectors, PIVOT * stride, columns)
    if lp.links[leaving, IS_GOAL]:  # minus the objective
        axpy(-factor, vectors, COST * stride, vectors, PIVOT * stride, columns)
    return factor


@tiny
def _move(lp: Simplex, position: int, step: float) -> None:
    variable = lp.places[VARIABLE, position]
    if variable >= 0:
        lp.vectors[VALUE, variable] += step
    for i in range(lp.sizes[BASIC]):
        lp.vectors[VALUE, lp.places[BASIS, i]] += step * lp.tableau[i, position]
    lp.level[0] += step * lp.vectors[COST, position]


@inner
def _entering(lp: Simplex, shortfall: float) -> int:
    """Makes up the shortfall with the cheapest moves. The last variable to move enters the basis; -1 if none can."""
    vectors, places, count = lp.vectors, lp.places, 0
    least = 1e-13 / lp.terms[lp.sizes[BASE], SCALE] if lp.sizes[BASE] >= 0 else 1.0  # ties go to the largest pivot
    for j in range(lp.sizes[COLUMNS]):
        rate, variable = vectors[PIVOT, j], at(places, j)
        heading = at(vectors, max(variable, 1)) * rate if variable > 0 else (-1.0 if rate > 0.0 else np.inf)
        places[ELIGIBLE, count], vectors[RATIO, count] = j, (abs(vectors[COST, j]) + least) / abs(rate)
        count += (abs(rate) > _SMALLEST_PIVOT) & (heading < abs(rate))
    while count > 0:
        best = 0
        for k in range(1, count):
            if vectors[RATIO, k] < vectors[RATIO, best]:
                best = k
        j = places[ELIGIBLE, best]
        rate, variable = vectors[PIVOT, j], places[VARIABLE, j]
        step = np.sign(rate) - vectors[VALUE, variable] if variable > 0 else np.inf
        if step * rate >= shortfall:
            _move(lp, j, shortfall / rate)
            return j
        _move(lp, j, step)
        vectors[VALUE, variable] = np.sign(rate)
        shortfall -= step * rate
        count -= 1
        places[ELIGIBLE, best], vectors[RATIO, best] = places[ELIGIBLE, count], vectors[RATIO, count]
    return -1


@inner
def _exchange(lp: Simplex, leaving: int, factor: float, position: int) -> None:
    vectors, tableau, columns = lp.vectors, lp.tableau, lp.sizes[COLUMNS]
    stride, wide = vectors.shape[1], tableau.shape[1]
    entering, rate = lp.places[VARIABLE, position], vectors[PIVOT, position]
    if leaving < 0:
        last = lp.sizes[BASIC] - 1
        variable = lp.places[BASIS, -2 - leaving]
        lp.places[VARIABLE, position], vectors[VALUE, variable] = variable, -factor if variable > 0 else 0.0
        scale(1.0, tableau, last * wide, tableau, (-2 - leaving) * wide, columns)
        lp.places[BASIS, -2 - leaving], lp.sizes[BASIC] = lp.places[BASIS, last], last
    else:
        lp.places[VARIABLE, position], factor = -1 - leaving, 1.0
    # The pivot row now gives the entering variable in terms of the new positions.
    scale(-1.0 / rate, vectors, PIVOT * stride, vectors, PIVOT * stride, columns)
    vectors[PIVOT, position] = factor / rate
    for i in range(lp.sizes[BASIC]):
        share, tableau[i, position] = tableau[i, position], 0.0
        axpy(share, vectors, PIVOT * stride, tableau, i * wide, columns)
    share, vectors[COST, position] = vectors[COST, position], 0.0
    axpy(share, vectors, PIVOT * stride, vectors, COST * stride, columns)
    if entering >= 0:
        scale(1.0, vectors, PIVOT * stride, tableau, lp.sizes[BASIC] * wide, columns)
        lp.places[BASIS, lp.sizes[BASIC]] = entering
        lp.sizes[BASIC] += 1


@inner
def solve(lp: Simplex, threshold: float, margins: float, patience: float) -> int:
    """Pivots until the optimum, until the level is below `threshold`, or until that looks out of reach.

    Sets each row's WEIGHT. `margins` scales the rows' margins.
    """
    status, leaving = OPTIMAL, -1
    earlier, window = np.inf, 2
    for row in range(lp.sizes[ROWS]):
        window += 6 * lp.links[row, IS_GOAL]
    for pivot in range(4 * len(lp.tableau)):
        if lp.level[0] < threshold:
            status = BELOW
            break
        if pivot % window == 0:
            if pivot > window and patience * (earlier - lp.level[0]) < lp.level[0] - threshold < np.inf:
                break
            earlier = lp.level[0]
        leaving, shortfall = _most_violated(lp, margins)
        if leaving == -1 or lp.sizes[BASIC] == len(lp.tableau):
            break
        factor = _pivot_row(lp, leaving)
        position = _entering(lp, shortfall)
        if position < 0:
            status = INFEASIBLE
            break
        _exchange(lp, leaving, factor, position)
        lp.sizes[PIVOTS] += 1
    for row in range(lp.sizes[ROWS]):
        lp.terms[row, WEIGHT] = 0.0
    if status == INFEASIBLE and leaving >= 0:
        lp.terms[leaving, WEIGHT] = lp.terms[leaving, SCALE]
    for j in range(lp.sizes[COLUMNS]):
        variable, weight = lp.places[VARIABLE, j], -lp.vectors[PIVOT if status == INFEASIBLE else COST, j]
        if variable < 0 and weight > 0.0:
            lp.terms[-1 - variable, WEIGHT] = weight * lp.terms[-1 - variable, SCALE]
        elif variable == 0 and weight > 0.0:
            lp.terms[lp.sizes[BASE], WEIGHT] = weight * lp.terms[lp.sizes[BASE], SCALE]
    return status
