"""Allocates the kernels' buffers once for a function. Pages that a proof never touches cost no memory."""

import numpy as np

from gearopt_kernels import descent
from gearopt_kernels.evaluate import BATCH
from gearopt_kernels.forms import CLAMP_HIGH, CLAMP_LOW, CLAMP_OPEN, Forms
from gearopt_kernels.inspection import NEW_WITNESS, NODES, Effort
from gearopt_kernels.program import AFFINE, COUNT, FOREST, KIND, SIZE, Program
from gearopt_kernels.relaxation import END_ROW, Relaxation
from gearopt_kernels.simd import LANES, Floats, Ints, aligned, padded
from gearopt_kernels.simplex import BLAME, ELIGIBLE, IS_GOAL, PIVOTS, WEIGHT, Simplex
from gearopt_kernels.state import MAX_CLAMPS, SLOTS

POOL = 48
_BASIS = 160


def node_room(program: Program) -> int:
    """A row of nodes, with room for a vector store past the last one."""
    return padded(max(program.nodes, int(program.ops[:, COUNT].max(initial=0)))) + LANES


def batch_buffers(program: Program) -> tuple[Floats, Ints]:
    return aligned(program.nodes, BATCH), np.zeros((node_room(program), 2), np.int64)


def new_probe(program: Program, n: int) -> descent.Probe:
    points = np.zeros((descent.HEADING + 2, n))
    return descent.Probe(aligned(3, node_room(program)), points, np.zeros((POOL, 2 * n)), np.zeros(5, np.int64))


def new_effort(n: int) -> Effort:
    return Effort(np.zeros(NODES + 1), np.zeros((NEW_WITNESS + 2, n)))


def new_relaxation(program: Program, n: int) -> Relaxation:
    units = int(program.ops[program.ops[:, KIND] != AFFINE, SIZE].sum())
    room, own = node_room(program), padded(units + n)
    table = aligned(SLOTS, program.nodes, padded(n) + own)
    numbers = aligned(SLOTS, 10, room)
    numbers[:, CLAMP_LOW], numbers[:, CLAMP_HIGH] = -np.inf, np.inf
    depth = len(program.index) if FOREST in program.ops[:, KIND] else 0  # `live` is also the stack of a tree walk
    live = np.zeros((max(room, depth), 2), np.int64)
    forms = Forms(
        table,
        numbers,
        np.zeros((SLOTS, CLAMP_OPEN + 1, room), np.int64),
        np.zeros((SLOTS, 1), np.int64),
        aligned(8, room),
        live,
    )
    rows = SLOTS * (2 * units + len(program.atoms) + 1) + MAX_CLAMPS + 2 * n
    columns = LANES + padded(n) + SLOTS * own
    lp = Simplex(
        table=table.reshape(-1),
        links=np.zeros((rows, IS_GOAL + 1), np.int64),
        terms=np.zeros((rows, WEIGHT + 1)),
        sizes=np.zeros(PIVOTS + 1, np.int64),
        tableau=aligned(max(_BASIS, 2 * n), columns),
        vectors=aligned(BLAME + 1, columns),
        places=np.zeros((ELIGIBLE + 1, max(columns, _BASIS, 2 * n) + 1), np.int64),
        level=np.zeros(1),
    )
    return Relaxation(forms, lp, np.zeros((SLOTS, END_ROW + 1), np.int64), np.zeros(n, np.int64), np.zeros((2, n)))
