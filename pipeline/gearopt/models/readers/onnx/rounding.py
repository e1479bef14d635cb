"""How onnxruntime rounds in the monotone operators that may stand before a tree or a comparison."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from onnx import TensorProto

from gearopt.models.readers.onnx.node import Node
from gearopt.models.readers.parts.tensors import Tensor, is_constant
from gearopt.models.readers.parts.ties import double, single, traced

_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mul": operator.mul,
    "Div": operator.truediv,
    "Min": np.minimum,
    "Max": np.maximum,
}


def rounding_of(element: int) -> Callable[[Any], Any]:
    return single if element == TensorProto.FLOAT else double


def with_origin(op: str, node: Node, result: Tensor, element: int) -> Tensor:
    """The result of one node, of type `element`, with the steps that lead to it where they are monotone."""
    computed = [k for k, operand in enumerate(node.inputs) if operand is not None and operand.dtype == object]
    if len(computed) != 1 or result.dtype != object or is_constant(node.inputs[computed[0]]):
        return result
    (k,) = computed
    step: Callable[..., Any]
    if op in ("Cast", "CastLike") and k == 0:
        step, constants = rounding_of(element), []
    elif op == "Scaler":
        step, constants = _scale, [np.float32(node.get("offset", 0)), np.float32(node.get("scale", 1))]
    elif op == "Neg":
        step, constants = operator.neg, []
    elif op == "Clip" and k == 0:
        ends = zip((node.operand(1, "min"), node.operand(2, "max")), (-np.inf, np.inf), strict=True)
        step, constants = np.clip, [np.float32(default) if end is None else end for end, default in ends]
    elif op in _BINARY and len(node.inputs) == 2 and (op, k) != ("Div", 1) and "axis" not in node.attributes:
        step, constants = partial(_swapped, _BINARY[op]) if k else _BINARY[op], [node.inputs[1 - k]]
    else:
        return result
    x = node.inputs[k]
    return traced(result, traced(x, x, rounding_of(node.elements[k])), step, *constants)


def _scale(x: Any, offset: Any, scale: Any) -> Any:
    return single((x - offset) * scale)


def _swapped(function: Callable[[Any, Any], Any], x: Any, constant: Any) -> Any:
    return function(constant, x)
