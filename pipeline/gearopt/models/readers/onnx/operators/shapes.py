"""ONNX operators that make constants or move elements about."""

from math import prod

import numpy as np
from onnx import TensorProto, helper

from gearopt.errors import InputError
from gearopt.models.builder import MAX_WEIGHTS
from gearopt.models.readers.onnx.node import Node, Operator
from gearopt.models.readers.parts.tensors import Tensor, check_size, lift

_INTEGERS = (TensorProto.INT32, TensorProto.INT64)


def _constant(node: Node) -> Tensor:
    ((name, value),) = node.attributes.items()
    if name == "value":
        return np.asarray(value)
    if not name.startswith(("value_float", "value_int")):
        raise InputError(f"a constant given as {name} is not supported; export the model with dense numbers")
    return np.array(value, dtype=np.float32 if "float" in name else np.int64)


def _cast(node: Node, to: int) -> Tensor:
    """A stored constant is converted as a runtime would. A computed value is a real number, and stays one."""
    if node.x.dtype != object and to != TensorProto.STRING:
        with np.errstate(over="ignore", invalid="raise"):
            return node.x.astype(helper.tensor_dtype_to_np_dtype(to))
    is_flag = node.element == TensorProto.BOOL and to != TensorProto.STRING
    if to in (TensorProto.FLOAT, TensorProto.DOUBLE, node.element) or (node.element, to) == _INTEGERS or is_flag:
        return node.x
    raise InputError(f"a cast to {TensorProto.DataType.Name(to)} rounds, which is not supported; keep floats")


def _dropout(node: Node) -> Tensor:
    if np.any(node.operand(2)):
        raise InputError("it is in training mode; export the model in inference mode")
    return node.x


def _reshape(node: Node) -> Tensor:
    shape = node.integers(1, "shape")
    if not node.get("allowzero"):
        shape = [length or node.x.shape[axis] for axis, length in enumerate(shape)]
    if shape and shape[0] == node.batch and node.x.dtype == object and node.x.shape[:1] == (1,):
        shape[0] = 1
    return node.x.reshape(shape)


def _squeeze(node: Node) -> Tensor:
    axes = node.integers(1, "axes")
    return node.x.squeeze(tuple(axes) if axes else None)


def concatenate(parts: list[Tensor], axis: int) -> Tensor:
    check_size([sum(part.size for part in parts)], MAX_WEIGHTS)
    mixed = any(part.dtype == object for part in parts)
    return np.concatenate([lift(part) for part in parts] if mixed else parts, axis)


def _slice(node: Node) -> Tensor:
    starts, ends = node.integers(1, "starts"), node.integers(2, "ends")
    axes, steps = node.integers(3, "axes") or range(len(starts)), node.integers(4) or [1] * len(starts)
    index = [slice(None)] * node.x.ndim
    for axis, start, end, step in zip(axes, starts, ends, steps, strict=True):
        # Going backwards from before the first element, ONNX starts at that element and Python takes nothing.
        index[axis] = slice(max(start, -node.x.shape[axis]), end, step)
    return node.x[tuple(index)]


def _gather(node: Node) -> Tensor:
    indices, axis = np.array(node.integers(1), dtype=np.int64), node.get("axis", 0)
    check_size([indices.size, node.x.size // node.x.shape[axis]], MAX_WEIGHTS)
    return np.take(node.x, indices, axis)


def _split(node: Node) -> list[Tensor]:
    axis = node.get("axis", 0)
    length = node.x.shape[axis]
    sizes = node.integers(1, "split")
    if sizes and (sum(sizes) != length or min(sizes) < 0):
        raise InputError(f"parts of {sizes} do not make up {length} elements; export the model again")
    return np.split(node.x, np.cumsum(sizes or [-(-length // node.outputs)] * node.outputs)[:-1], axis)


def _expand(x: Tensor, shape: list[int]) -> Tensor:
    return np.broadcast_to(x, np.broadcast_shapes(x.shape, tuple(shape)))


def _pad(node: Node) -> Tensor:
    pads, value = node.integers(1, "pads"), node.operand(2, "value")
    if node.get("mode", b"constant") != b"constant" or node.operand(3) is not None:
        raise InputError("only constant padding of all axes is supported")
    ends = list(zip(pads[: node.x.ndim], pads[node.x.ndim :], strict=True))
    check_size(length + sum(end) for length, end in zip(node.x.shape, ends, strict=True))
    return lift(np.pad(lift(node.x), ends, constant_values=0 if value is None else np.ravel(value)[0]))


OPERATORS: dict[str, Operator] = {
    "Constant": _constant,
    "ConstantOfShape": lambda n: _expand(np.reshape(n.get("value", np.float32(0)), ()), n.integers(0)),
    "Identity": lambda n: n.x,
    "Dropout": _dropout,
    "Cast": lambda n: _cast(n, n.attributes["to"]),
    "CastLike": lambda n: _cast(n, n.elements[1]),
    "Shape": lambda n: np.array(n.x.shape[n.get("start", 0) : n.get("end")], dtype=np.int64),
    "Flatten": lambda n: n.x.reshape(prod(n.x.shape[: n.get("axis", 1)]), -1),
    "Reshape": _reshape,
    "Squeeze": _squeeze,
    "Unsqueeze": lambda n: np.expand_dims(n.x, n.integers(1, "axes")),
    "Transpose": lambda n: n.x.transpose(n.get("perm")),
    "Expand": lambda n: _expand(n.x, n.integers(1)),
    "Concat": lambda n: concatenate(n.inputs, n.get("axis", 1)),
    "Slice": _slice,
    "Gather": _gather,
    "Split": _split,
    "Pad": _pad,
}
