"""The useful arithmetic of the bound kernel, as a share of the core's matrix-multiply rate."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gearopt.numeric.lowering import lower_problem
from gearopt.problem.load import load_problem
from gearopt_kernels.buffers import new_relaxation
from gearopt_kernels.forms import BOUNDED, DENSE, HIGH, LOW, OWN, USED, Forms, propagate, set_input
from gearopt_kernels.linear import multiply, pad
from gearopt_kernels.program import AFFINE, COUNT, DATA, INDEX, KIND, SIZE, START, Program
from gearopt_kernels.simd import Floats, Ints, aligned, padded
from perf.report import Row
from perf.timing import fastest

WIDTHS = (0.02, 0.1, 0.3, 1.0)  # of the boxes, as shares of the inputs' ranges
_BOXES, _CALLS = 8, 200
_SCALAR_TERMS = 4  # the centre, its error, and the interval's middle and reach
# The loops are compiled, so that no call from Python is timed. They are not cached, which keeps their assembly.
_compiled: Any = numba.njit(_nrt=False, error_model="numpy")  # type: ignore[call-overload]


@_compiled
def _passes(program: Program, forms: Forms, middle: Floats, half: float, calls: int) -> int:
    status = BOUNDED
    for _ in range(calls):
        forms.symbols[0] = pad(len(middle))
        for i in range(len(middle)):
            status |= set_input(forms, i, middle[i], i, half, 0.0)
        status |= propagate(program, program.split, len(program.ops), forms)
    return status


@_compiled
def _products(data: Floats, matrix: int, size: int, live: Ints, table: Floats, start: int, width: int) -> None:
    for _ in range(_CALLS):
        multiply(data, matrix, size, live, len(live), table, start * table.shape[1], table.shape[1], width)


def measure(path: Path) -> tuple[list[Row], Row]:
    """The rates, and the vector instructions behind them."""
    problem = load_problem(path)
    program, n, rng = lower_problem(problem), len(problem.variables), np.random.default_rng(0)
    slots = new_relaxation(program, n).forms
    forms = Forms(slots.coefficients[0], slots.numbers[0], slots.tags[0], slots.symbols[0], slots.work, slots.live)
    second, peak = program.ops[program.ops[:, KIND] == AFFINE][1], _dgemm_rate(rng)

    def row(what: str, useful: float, seconds: float) -> Row:
        rate = 2 * useful / seconds
        counts = {"multiply-adds": round(useful), "microseconds": 1e6 * seconds}
        return {"what": what, **counts, "GFLOP/s": rate / 1e9, "% of dgemm": 100 * rate / peak}

    rows: list[Row] = [{"what": "dgemm", "multiply-adds": None, "microseconds": None, "GFLOP/s": peak / 1e9}]
    rows.append(row("`multiply`, dense 32 x 64 x 64", *_dense(program, second, rng)))
    for width in WIDTHS:
        middles = rng.uniform(width / 2, 1 - width / 2, (_BOXES, n))
        alone, whole = np.mean([_one_box(program, second, forms, middle, width / 2) for middle in middles], axis=0)
        rows += [row(f"`multiply` alone, {width:.0%} boxes", *alone), row(f"whole pass, {width:.0%} boxes", *whole)]
    return rows, _instructions("\n".join(_passes.inspect_asm().values()))


def _dgemm_rate(rng: np.random.Generator) -> float:
    sizes = (128, 256, 512, 1024)
    calls = [partial(np.matmul, *rng.random((2, size, size)), out=np.empty((size, size))) for size in sizes]
    return max(2 * size**3 / seconds for size, seconds in zip(sizes, fastest(calls), strict=True))


def _product(program: Program, op: Ints, table: Floats, used: Ints, dense: Ints) -> partial[None]:
    """The call that a pass makes for this layer. `used` and `dense` are the forms' tags."""
    sources = program.index[op[INDEX] :][: op[COUNT]]
    live = np.column_stack([sources * table.shape[1], np.arange(op[COUNT]) * padded(op[SIZE])])[used[sources] > 0]
    return partial(_products, program.data, op[DATA], op[SIZE], live, table, op[START], dense[sources].max())


def _dense(program: Program, op: Ints, rng: np.random.Generator) -> tuple[float, float]:
    width = 64
    table = aligned(program.nodes, width + padded(1))  # as in a pass, the stride is no power of two
    table[:] = rng.random(table.shape)
    (seconds,) = fastest([_product(program, op, table, *np.full((2, program.nodes), width))])
    return op[SIZE] * op[COUNT] * width, seconds / _CALLS


def _one_box(program: Program, second: Ints, forms: Forms, middle: Floats, half: float) -> list[list[float]]:
    """Useful multiply-adds and seconds, of the second layer's product and of the whole pass."""
    if _passes(program, forms, middle, half, 1) != BOUNDED:
        raise RuntimeError("the bound pass gave no bounds")
    coefficients = np.count_nonzero(forms.coefficients, axis=1)
    alive = (forms.numbers[[LOW, HIGH], : program.nodes] != 0).any(axis=0)

    def useful(op: Ints, per_source: Ints) -> int:
        return int(op[SIZE] * per_source[program.index[op[INDEX] :][: op[COUNT]]].sum())

    total = sum(useful(op, coefficients + _SCALAR_TERMS * alive) for op in program.ops if op[KIND] == AFFINE)
    product = _product(program, second, forms.coefficients, forms.tags[USED], forms.tags[DENSE])
    alone, whole = fastest([product, partial(_passes, program, forms, middle, half, _CALLS)])
    return [
        [useful(second, coefficients - (forms.tags[OWN, : program.nodes] >= 0)), alone / _CALLS],
        [total, whole / _CALLS],
    ]


def _instructions(assembly: str) -> Row:
    patterns = {
        "AVX2/FMA (256 bits)": r"vfn?madd\d+pd\b.*%ymm",
        "AVX-512": r"vfn?madd\d+pd\b.*%zmm",
        "NEON": r"\bfmla\b.*\.2d",
    }
    counts: Row = {name: len(re.findall(pattern, assembly)) for name, pattern in patterns.items()}
    return {"vectorised": "yes" if any(counts.values()) else "NO", **counts}
