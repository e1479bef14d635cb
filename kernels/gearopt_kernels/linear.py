"""Dense linear algebra on flat offsets. Widths are multiples of the vector length."""

from gearopt_kernels.jit import inner, tiny
from gearopt_kernels.simd import LANES, WIDE, Floats, Ints, add, at, fma, load, magnitude, mul, splat, store, total


@tiny
def pad(count: int) -> int:
    return (count + LANES - 1) & -LANES


@tiny
def clear(y: Floats, target: int, width: int) -> None:
    for j in range(0, width, LANES):
        store(y, target + j, splat(0.0))


@tiny
def scale(factor: float, x: Floats, source: int, y: Floats, target: int, width: int) -> None:
    """y = factor * x"""
    for j in range(0, width, LANES):
        store(y, target + j, mul(splat(factor), load(x, source + j)))


@tiny
def axpy(factor: float, x: Floats, source: int, y: Floats, target: int, width: int) -> None:
    """y += factor * x"""
    for j in range(0, width, LANES):
        store(y, target + j, fma(splat(factor), load(x, source + j), load(y, target + j)))


@tiny
def add_magnitudes(factor: float, x: Floats, source: int, y: Floats, target: int, width: int) -> None:
    """y += factor * |x|"""
    for j in range(0, width, LANES):
        store(y, target + j, fma(splat(factor), magnitude(load(x, source + j)), load(y, target + j)))


@tiny
def dot(x: Floats, source: int, y: Floats, other: int, width: int) -> float:
    lanes = splat(0.0)
    for j in range(0, width, LANES):
        lanes = fma(load(x, source + j), load(y, other + j), lanes)
    return total(lanes)


@tiny
def norm(x: Floats, source: int, width: int) -> float:
    """The sum of magnitudes."""
    lanes = splat(0.0)
    for j in range(0, width, LANES):
        lanes = add(lanes, magnitude(load(x, source + j)))
    return total(lanes)


@tiny
def combine_rows(data: Floats, matrix: int, count: int, width: int, x: Floats, y: Floats, target: int) -> None:
    """y += x[:count] @ the (count, width) matrix in `data`."""
    j = 0
    while j + 4 * LANES <= width:
        a, b = load(y, target + j), load(y, target + j + 8)
        c, d = load(y, target + j + 16), load(y, target + j + 24)
        for k in range(count):
            factor, row = splat(at(x, k)), matrix + k * width + j
            a, b = fma(factor, load(data, row), a), fma(factor, load(data, row + 8), b)
            c, d = fma(factor, load(data, row + 16), c), fma(factor, load(data, row + 24), d)
        store(y, target + j, a)
        store(y, target + j + 8, b)
        store(y, target + j + 16, c)
        store(y, target + j + 24, d)
        j += 4 * LANES
    while j < width:
        a = load(y, target + j)
        for k in range(count):
            a = fma(splat(at(x, k)), load(data, matrix + k * width + j), a)
        store(y, target + j, a)
        j += LANES


@inner
def multiply(
    data: Floats, matrix: int, size: int, live: Ints, count: int, table: Floats, target: int, stride: int, width: int
) -> None:
    """Row i < size of `table` from `target` on becomes a weighted sum of `count` other rows.

    live[k] = (offset of the k-th row in `table`, offset of its weights, one for each i, from `matrix`).
    A tile keeps eight registers of sums, which hides the latency of the multiply-add: 4 x 2 vectors, or 4 x 1
    where a vector takes two registers.
    """
    i = 0
    while i + 4 <= size:
        j, out = 0, target + i * stride
        while WIDE and j + 2 * LANES <= width:
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
            for k in range(count):
                row, w = at(live, 2 * k) + j, matrix + at(live, 2 * k + 1) + i
                x0, x1 = load(table, row), load(table, row + LANES)
                a, b, c, d = splat(at(data, w)), splat(at(data, w + 1)), splat(at(data, w + 2)), splat(at(data, w + 3))
                a0, a1, b0, b1 = fma(a, x0, a0), fma(a, x1, a1), fma(b, x0, b0), fma(b, x1, b1)
                c0, c1, d0, d1 = fma(c, x0, c0), fma(c, x1, c1), fma(d, x0, d0), fma(d, x1, d1)
            store(table, out + j, a0)
            store(table, out + j + LANES, a1)
            store(table, out + j + stride, b0)
            store(table, out + j + stride + LANES, b1)
            store(table, out + j + 2 * stride, c0)
            store(table, out + j + 2 * stride + LANES, c1)
            store(table, out + j + 3 * stride, d0)
            store(table, out + j + 3 * stride + LANES, d1)
            j += 2 * LANES
        while j < width:
            a0 = b0 = c0 = d0 = splat(0.0)
            for k in range(count):
                x0, w = load(table, at(live, 2 * k) + j), matrix + at(live, 2 * k + 1) + i
                a0, b0 = fma(splat(at(data, w)), x0, a0), fma(splat(at(data, w + 1)), x0, b0)
                c0, d0 = fma(splat(at(data, w + 2)), x0, c0), fma(splat(at(data, w + 3)), x0, d0)
            store(table, out + j, a0)
            store(table, out + j + stride, b0)
            store(table, out + j + 2 * stride, c0)
            store(table, out + j + 3 * stride, d0)
            j += LANES
        i += 4
    while i < size:
        for j in range(0, width, LANES):
            a0 = splat(0.0)
            for k in range(count):
                a0 = fma(splat(at(data, matrix + at(live, 2 * k + 1) + i)), load(table, at(live, 2 * k) + j), a0)
            store(table, target + i * stride + j, a0)
        i += 1
