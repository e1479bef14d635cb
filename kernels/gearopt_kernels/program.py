"""The flat arrays that describe a function to the kernels.

A row of `ops` is one block of the graph. Its sources are `index[INDEX : INDEX + COUNT]`.

- AFFINE: from DATA on, the transposed weights (COUNT x padded SIZE), the bias (padded SIZE), and the
  weights (SIZE x padded COUNT). Each is within 4 roundings, or TINY, of its exact value.
- FOREST: after the sources come the number of trees, their roots, and for each tree node
  (2 * source node + strict, left, right), with left = -1 at a leaf. DATA has its threshold or leaf value.

Ops before `split` compute the constraints on a centre; the others compute a point's objective and conditions.
"""

from typing import NamedTuple

from gearopt_kernels.simd import Floats, Ints

KIND, START, SIZE, COUNT, INDEX, DATA, DEFINED = range(7)
OP_NAMES = (
    "affine", "forest", "product", "gate", "relu", "abs",
    "square", "reciprocal", "sqrt", "exp", "log", "sin", "cos", "tanh", "sigmoid", "softplus",
)  # fmt: skip
AFFINE, FOREST, PRODUCT, GATE, RELU, ABS, SQUARE, RECIPROCAL, SQRT, EXP, LOG, SIN, COS, TANH, SIGMOID, SOFTPLUS = range(
    16
)

# A row of `atoms` says: node >= 0, or > 0 when STRICT. TIGHT marks one half of an equation.
GROUP, NODE, STRICT, TIGHT = range(4)
CONSTRAINT, REQUIRE, VALID = range(3)

ULP = 2.0**-52  # twice the unit roundoff
TINY = 1e-150  # covers underflow, and weights too small to keep
HUGE = 1e150  # values beyond this count as unbounded, so that no product of two overflows


class Program(NamedTuple):
    ops: Ints
    index: Ints  # type: ignore[assignment]
    data: Floats
    atoms: Ints
    split: int
    objective: int
    nodes: int
    reads_center: bool  # the point's ops read the centre too
    rough: bool  # there are trees, so gradients say little
