"""Values and gradients in plain floating point. They guide the search and prove nothing."""

from gearopt_kernels.curves import curve, slope
from gearopt_kernels.jit import entry, inner, tiny
from gearopt_kernels.linear import clear, combine_rows, multiply, pad, scale
from gearopt_kernels.program import (
    ABS, AFFINE, COUNT, DATA, FOREST, GATE, INDEX, KIND, PRODUCT, RELU, SIZE, START, Program,
)  # fmt: skip
from gearopt_kernels.simd import LANES, Floats, Ints, add, at, larger, load, splat, store

BATCH = 32  # points that go through a layer together


@inner
def _forest(index: Ints, data: Floats, head: int, numbers: int, values: Floats, stride: int, lane: int) -> float:
    trees = index[head]
    records, result = head + 1 + trees, 0.0
    for tree in range(trees):
        node = at(index, head + 1 + tree)
        while at(index, records + 3 * node + 1) >= 0:
            code = at(index, records + 3 * node)
            x, threshold = at(values, (code >> 1) * stride + lane), at(data, numbers + node)
            right = (x > threshold) | ((x == threshold) & (code & 1 == 1))
            node = at(index, records + 3 * node + 1 + right)
        result += at(data, numbers + node)
    return result


@tiny
def _scalar(kind: int, a: float, b: float) -> float:
    if kind == PRODUCT:
        return a * b
    if kind == GATE:
        return b if a >= 0.0 else 0.0
    return abs(a) if kind == ABS else curve(kind, a)


@inner
def forward(ops: Ints, index: Ints, data: Floats, begin: int, end: int, values: Floats, scratch: Floats) -> None:
    """Fills `values` from its inputs. A vector store may run past a block, into nodes that come later."""
    for op in range(begin, end):
        kind, start, size = ops[op, KIND], ops[op, START], ops[op, SIZE]
        count, sources = ops[op, COUNT], ops[op, INDEX]
        if kind == AFFINE:
            for k in range(count):
                scratch[k] = at(values, at(index, sources + k))
            scale(1.0, data, ops[op, DATA] + count * pad(size), values, start, pad(size))
            combine_rows(data, ops[op, DATA], count, pad(size), scratch, values, start)
        elif kind == RELU:
            for k in range(count):
                values[start + k] = max(at(values, at(index, sources + k)), 0.0)
        elif kind == FOREST:
            values[start] = _forest(index, data, sources + count, ops[op, DATA], values, 1, 0)
        else:
            for k in range(size):
                values[start + k] = _scalar(kind, values[index[sources + k]], values[index[sources + count - 1]])


@inner
def backward(program: Program, node: int, values: Floats, gradient: Floats, scratch: Floats) -> None:
    """The gradient of `node` with respect to all nodes, after `forward` on a point."""
    ops, index, data = program.ops, program.index, program.data
    clear(gradient, 0, pad(program.nodes))
    gradient[node] = 1.0
    for op in range(len(ops) - 1, program.split - 1, -1):
        kind, start, size = ops[op, KIND], ops[op, START], ops[op, SIZE]
        count, sources = ops[op, COUNT], ops[op, INDEX]
        if kind == AFFINE:
            clear(scratch, 0, pad(count))
            weights = ops[op, DATA] + (count + 1) * pad(size)
            combine_rows(data, weights, size, pad(count), gradient[start:], scratch, 0)
            for k in range(count):
                gradient[at(index, sources + k)] += at(scratch, k)
        elif kind == RELU:
            for k in range(count):
                gradient[at(index, sources + k)] += at(gradient, start + k) * (at(values, start + k) > 0.0)
        elif kind in (PRODUCT, GATE):
            a, b = index[sources], index[sources + 1]
            gradient[a] += gradient[start] * (values[b] if kind == PRODUCT else 0.0)
            gradient[b] += gradient[start] * (values[a] if kind == PRODUCT else 1.0 * (values[a] >= 0.0))
        elif kind != FOREST:
            for k in range(count):
                x = values[index[sources + k]]
                rate = (1.0 if x > 0.0 else -1.0) if kind == ABS else slope(kind, x, values[start + k])
                gradient[index[sources + k]] += gradient[start + k] * rate


@entry
def evaluate_point(ops: Ints, index: Ints, data: Floats, work: Floats, x: Floats, node: int) -> float:
    """One node at one point. The arrays come singly because a tuple is slow to pass from Python."""
    for i in range(len(x)):
        work[i] = x[i]
    forward(ops, index, data, 0, len(ops), work, work[len(work) // 2 :])
    return work[node]


@entry
def evaluate_gradient(program: Program, work: Floats, x: Floats, node: int, result: Floats) -> float:
    """One node at one point, with its gradient in `result`. `work` has three rows."""
    for i in range(len(x)):
        work[0, i] = x[i]
    forward(program.ops, program.index, program.data, program.split, len(program.ops), work[0], work[1])
    backward(program, node, work[0], work[2], work[1])
    for i in range(len(result)):
        result[i] = work[2, i]
    return work[0, node]


@entry
def evaluate_batch(program: Program, table: Floats, live: Ints, points: Floats, nodes: Ints, results: Floats) -> None:
    """results[p, j] = nodes[j] at points[p]. `table` has a row of BATCH values for each node."""
    ops, index, data = program.ops, program.index, program.data
    for first in range(0, len(points), BATCH):
        lanes = min(BATCH, len(points) - first)
        for lane in range(lanes):
            for i in range(points.shape[1]):
                table[i, lane] = points[first + lane, i]
        for op in range(len(ops)):
            kind, start, size = ops[op, KIND], ops[op, START], ops[op, SIZE]
            count, sources = ops[op, COUNT], ops[op, INDEX]
            if kind == AFFINE:
                for k in range(count):
                    live[k, 0], live[k, 1] = index[sources + k] * BATCH, k * pad(size)
                multiply(data, ops[op, DATA], size, live, count, table, start * BATCH, BATCH, BATCH)
                for i in range(size):
                    bias = splat(data[ops[op, DATA] + count * pad(size) + i])
                    for j in range((start + i) * BATCH, (start + i + 1) * BATCH, LANES):
                        store(table, j, add(load(table, j), bias))
            elif kind == RELU:
                for k in range(count):
                    source = index[sources + k] * BATCH
                    for j in range(0, BATCH, LANES):
                        store(table, (start + k) * BATCH + j, larger(load(table, source + j), splat(0.0)))
            elif kind == FOREST:
                for lane in range(lanes):
                    table[start, lane] = _forest(index, data, sources + count, ops[op, DATA], table, BATCH, lane)
            else:
                for k in range(size):
                    a, b = index[sources + k], index[sources + count - 1]
                    for lane in range(lanes):
                        table[start + k, lane] = _scalar(kind, table[a, lane], table[b, lane])
        for lane in range(lanes):
            for j in range(len(nodes)):
                results[first + lane, j] = table[nodes[j], lane]
