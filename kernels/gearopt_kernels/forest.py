"""Bounds on a tree ensemble over a box of its features."""

import numpy as np

from gearopt_kernels.jit import inner, tiny
from gearopt_kernels.program import COUNT, DATA, INDEX, TINY, ULP, Program
from gearopt_kernels.simd import Floats, Ints, at


@tiny
def _sides(code: int, threshold: float, low: Floats, high: Floats, opened: Ints) -> tuple[bool, bool]:
    """Whether the box reaches the left and the right of a threshold."""
    source, strict = code >> 1, code & 1 == 1
    a, b, ends = at(low, source), at(high, source), at(opened, source)
    left = (a < threshold) | ((a == threshold) & (not strict) & (ends & 1 == 0))
    right = (b > threshold) | ((b == threshold) & strict & (ends & 2 == 0))
    return left, right


@tiny
def _tree_range(
    program: Program, op: int, tree: int, low: Floats, high: Floats, opened: Ints, stack: Ints
) -> tuple[float, float, int]:
    """The least and the largest leaf in reach, and the first node that the box straddles (or -1)."""
    index, numbers = program.index, program.ops[op, DATA]
    head = program.ops[op, INDEX] + program.ops[op, COUNT]
    records = head + 1 + index[head]
    least, most, fork = np.inf, -np.inf, -1
    node, depth = index[head + 1 + tree], 0
    while True:
        number = at(program.data, numbers + node)
        if at(index, records + 3 * node + 1) < 0:
            least, most = min(least, number), max(most, number)
            if depth == 0:
                return least, most, fork
            depth -= 1
            node = stack[depth, 0]
            continue
        left, right = _sides(at(index, records + 3 * node), number, low, high, opened)
        if left and right:
            fork = node if fork < 0 else fork
            stack[depth, 0] = at(index, records + 3 * node + 2)
            depth += 1
        node = at(index, records + 3 * node + 2 - left)


@inner
def forest_range(
    program: Program, op: int, low: Floats, high: Floats, opened: Ints, stack: Ints
) -> tuple[float, float]:
    trees = program.index[program.ops[op, INDEX] + program.ops[op, COUNT]]
    least = most = size = 0.0
    for tree in range(trees):
        a, b, _ = _tree_range(program, op, tree, low, high, opened, stack)
        least, most, size = least + a, most + b, size + max(-a, b)
    error = (trees + 2) * ULP * size + TINY
    return least - error, most + error


@inner
def forest_forks(
    program: Program, op: int, low: Floats, high: Floats, opened: Ints, stack: Ints, votes: Floats
) -> None:
    """Each undecided tree votes, with its spread, for the first threshold that it straddles.

    For each source node, votes[0] is the sum, and votes[1:3] the (threshold, strict) that weighs most, where a
    threshold near the middle of the box weighs more.
    """
    index, sources, count = program.index, program.ops[op, INDEX], program.ops[op, COUNT]
    trees = index[sources + count]
    for k in range(count):
        votes[0, index[sources + k]] = votes[3, index[sources + k]] = 0.0
    for tree in range(trees):
        least, most, fork = _tree_range(program, op, tree, low, high, opened, stack)
        if fork >= 0:
            code, threshold = index[sources + count + 1 + trees + 3 * fork], program.data[program.ops[op, DATA] + fork]
            source = code >> 1
            votes[0, source] += most - least
            weight = (most - least) * (min(threshold - low[source], high[source] - threshold) + TINY)
            if weight > votes[3, source]:
                votes[1, source], votes[2, source], votes[3, source] = threshold, code & 1, weight
