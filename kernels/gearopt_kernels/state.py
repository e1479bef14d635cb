"""The state of one node of a proof tree, and the steps of the stream that records the tree.

A state is a row of floats: a header, the box, the witnesses and the clamps on graph nodes. Slot 0 is the centre,
slot 1 a free point of the region, and each later slot a witness. A stream is the tree in preorder:

    CUT_BOX variable at first       two subtrees follow; the lower side comes first if `first` is 0
    CUT_NODE slot node at strict    two subtrees follow: node < at (or <= at), and the rest
    WITNESS slot t[n] still[n]      a position in the region, or a fixed value where `still` is 1
    FORGET slot
    PLANE count (row weight)[count] the weighted sum of these rows bounds the goal
    BOUND value                     the latest plane is at most `value` on the present box
    END parked                      a leaf

A witness follows the box as that shrinks, until a clamp is put on its slot: from then on it is one fixed line,
so that the clamp keeps its meaning.
"""

import numpy as np

from gearopt_kernels.jit import entry, inner, tiny
from gearopt_kernels.simd import Floats, Ints
from gearopt_kernels.space import Space, neighbours, witness_line

CUT_BOX, CUT_NODE, WITNESS, FORGET, PLANE, BOUND, END = range(1, 8)
CENTER_SLOT, FREE_SLOT, FIRST_WITNESS, SLOTS = 0, 1, 2, 10
MAX_CLAMPS = 112
MAX_DEPTH = 400

# The header. LIMIT is the least bound on the path. CLAIM is a bound still to be written, else infinite.
# TRIES counts the times that a node was PARKED, with no cut worth making. SHARE is handed down unchanged.
LIMIT, CLAIM, TRIES, PARKED, SHARE, CLAMPS, MODES = range(7)
BOX = MODES + SLOTS
ABSENT, FLOATING, FROZEN = range(3)
ABOVE, OPEN_END = 1, 2  # a clamp's code is (node * 16 + slot) * 4 plus these bits


def state_size(variables: int, witnesses: bool) -> int:
    return BOX + 2 * variables + 2 * MAX_CLAMPS + (SLOTS - FIRST_WITNESS) * 2 * variables * witnesses


@tiny
def clamps_at(n: int) -> int:
    return BOX + 2 * n


@tiny
def witness_at(n: int, slot: int) -> int:
    return BOX + 2 * n + 2 * MAX_CLAMPS + (slot - FIRST_WITNESS) * 2 * n


@tiny
def copy_state(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inner
def line_of(space: Space, state: Floats, slot: int, i: int) -> tuple[float, float]:
    """(p, q): the witness's variable i is p + q c."""
    n = len(space.limits)
    first, second = state[witness_at(n, slot) + i], state[witness_at(n, slot) + n + i]
    if state[MODES + slot] == FROZEN:
        return first, second
    if second != 0.0:
        return first, 0.0
    return witness_line(space, i, state[BOX + i], state[BOX + n + i], first)


@inner
def cut_box(space: Space, state: Floats, i: int, at: float, above: bool) -> None:
    n = len(space.limits)
    below_value, above_value = neighbours(space, i, at)
    if above:
        state[BOX + i] = above_value
    else:
        state[BOX + n + i] = below_value


@inner
def cut_node(space: Space, state: Floats, slot: int, node: int, at: float, strict: bool, above: bool) -> None:
    n = len(space.limits)
    if slot >= FIRST_WITNESS and state[MODES + slot] == FLOATING:
        for i in range(n):
            state[witness_at(n, slot) + i], state[witness_at(n, slot) + n + i] = line_of(space, state, slot, i)
        state[MODES + slot] = FROZEN
    code, k = (node * 16 + slot) * 4 + (ABOVE if above else 0), 0
    while k < state[CLAMPS] and int(state[clamps_at(n) + 2 * k]) & ~OPEN_END != code:
        k += 1  # a cut lies inside the node's interval, so it replaces an earlier clamp on the same side
    state[clamps_at(n) + 2 * k], state[clamps_at(n) + 2 * k + 1] = code + (OPEN_END if strict != above else 0), at
    state[CLAMPS] = max(state[CLAMPS], k + 1.0)


@inner
def forget(state: Floats, n: int, slot: int) -> None:
    """Drops a witness with its clamps. That only enlarges the set of centres that the node stands for."""
    state[MODES + slot], kept = ABSENT, 0
    for k in range(int(state[CLAMPS])):
        code, at = state[clamps_at(n) + 2 * k], state[clamps_at(n) + 2 * k + 1]
        if (int(code) >> 2) & 15 != slot:
            state[clamps_at(n) + 2 * kept], state[clamps_at(n) + 2 * kept + 1] = code, at
            kept += 1
    state[CLAMPS] = kept


@entry
def replay(
    space: Space, stream: Floats, roots: Floats, threshold: float, stack: Floats, leaves: Floats, places: Ints
) -> tuple[int, float]:
    """Finds the leaves whose bound is above `threshold`: their states, and their offsets in the stream.

    Returns how many there are, even beyond the room in `leaves`, and the highest bound among the others.
    """
    n, at, count, closed = len(space.limits), 0, 0, -np.inf
    for root in range(len(roots)):
        copy_state(roots[root], stack[0])
        depth = 0
        while depth >= 0:
            state, step = stack[depth], int(stream[at])
            if step in (CUT_BOX, CUT_NODE):
                state[TRIES] = 0.0
                copy_state(state, stack[depth + 1])
                for side in range(2):
                    child = stack[depth + 1 - side]
                    if step == CUT_BOX:
                        cut_box(space, child, int(stream[at + 1]), stream[at + 2], side != stream[at + 3])
                    else:
                        slot, node = int(stream[at + 1]), int(stream[at + 2])
                        cut_node(space, child, slot, node, stream[at + 3], stream[at + 4] != 0.0, side == 1)
                depth, at = depth + 1, at + (4 if step == CUT_BOX else 5)
            elif step in (WITNESS, FORGET):
                slot = int(stream[at + 1])
                forget(state, n, slot)
                at += 2
                if step == WITNESS:
                    state[MODES + slot] = FLOATING
                    copy_state(stream[at : at + 2 * n], state[witness_at(n, slot) :])
                    at += 2 * n
            elif step == PLANE:
                at += 2 + 2 * int(stream[at + 1])
            elif step == BOUND:
                state[LIMIT] = min(state[LIMIT], stream[at + 1])
                at += 2
            else:
                if state[LIMIT] > threshold:
                    state[PARKED] = stream[at + 1]
                    if count < len(leaves):
                        copy_state(state, leaves[count])
                        places[count] = at
                    count += 1
                else:
                    closed = max(closed, state[LIMIT])
                depth, at = depth - 1, at + 2
    return count, closed
