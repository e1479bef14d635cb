"""A Numba type for eight doubles. LLVM maps it to one AVX-512 register, two of AVX2 or four of NEON."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model
from numpy.typing import NDArray

LANES = 8
WIDE = bool(binding.get_host_cpu_features().get("avx512f"))  # there is room for 16 vectors in registers
intrinsic: Any = extending.intrinsic  # callers leave out its first argument, which no annotation can say
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="gearopt_vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_vector = _Vector()


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape))
    raw = np.zeros(size + LANES)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])


def _call(builder: Any, name: str, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), args)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes))


@intrinsic
def at(_: Any, array: Any, offset: Any) -> Any:
    """One element at a flat offset into a contiguous array, with no test for a negative index."""
    return array.dtype(array, types.intp), lambda c, builder, s, args: builder.load(_address(c, builder, s, args))


@intrinsic
def add_at(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = _address(context, builder, signature, args)
        builder.store(builder.fadd(builder.load(target), args[2]), target)
        return context.get_dummy_value()

    return types.void(array, types.intp, types.float64), emit


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Eight doubles from a flat offset into a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.bitcast(_address(context, builder, signature, args), _VECTOR.as_pointer()), align=8)

    return _vector(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = builder.bitcast(_address(context, builder, signature, args), _VECTOR.as_pointer())
        builder.store(args[2], target, align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _vector), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], ir.Constant(ir.IntType(32), 0))
        return _shuffle(builder, first, [0] * LANES)

    return _vector(types.float64), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can. The error terms hold either way."""
    return _vector(a, b, c), lambda context, builder, signature, args: _call(builder, "fmuladd", args)


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, signature, args: builder.fadd(*args)


@intrinsic
def mul(_: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """Lane by lane, b where a < b and otherwise a."""
    return _vector(a, b), lambda c, builder, s, args: builder.select(builder.fcmp_ordered("<", *args), args[1], args[0])


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return _vector(a), lambda context, builder, signature, args: _call(builder, "fabs", args)


@intrinsic
def total(_: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for step in (4, 2, 1):
            vector = builder.fadd(vector, _shuffle(builder, vector, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(vector, ir.Constant(ir.IntType(32), 0))

    return types.float64(a), emit
