"""ONNX operators that slide a window."""

from collections.abc import Sequence

import numpy as np

from gearopt.errors import InputError
from gearopt.models.readers.onnx.node import Node, Operator
from gearopt.models.readers.parts.convolution import Window, average_pool, convolve, max_pool
from gearopt.models.readers.parts.tensors import Tensor, add


def _window(node: Node, shape: Sequence[int] = ()) -> Window:
    if node.get("ceil_mode"):
        raise InputError("ceil_mode is not supported; export the model without it")
    shape = shape or node.get("kernel_shape", node.x.shape[2:])
    ones, pads = [1] * len(shape), node.get("pads", [0] * 2 * len(shape))
    ends = list(zip(pads[: len(shape)], pads[len(shape) :], strict=True))
    padding = {b"SAME_UPPER": "same", b"SAME_LOWER": "same_lower"}.get(node.get("auto_pad"), ends)
    return Window(shape, node.get("strides", ones), node.get("dilations", ones), padding)


def _convolution(node: Node) -> Tensor:
    kernel, bias = node.inputs[1], node.operand(2)
    result = convolve(node.builder, node.x, kernel, _window(node, kernel.shape[2:]), node.get("group", 1))
    return result if bias is None else add(result, np.reshape(bias, (-1, *[1] * (result.ndim - 2))))


OPERATORS: dict[str, Operator] = {
    "Conv": _convolution,
    **dict.fromkeys(("MaxPool", "GlobalMaxPool"), lambda n: max_pool(n.builder, n.x, _window(n))),
    **dict.fromkeys(
        ("AveragePool", "GlobalAveragePool"), lambda n: average_pool(n.x, _window(n), bool(n.get("count_include_pad")))
    ),
}
