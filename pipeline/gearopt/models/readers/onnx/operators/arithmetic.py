"""ONNX operators that compute."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
from onnx import TensorProto

from gearopt.errors import InputError
from gearopt.models.readers.onnx.node import Node, Operator
from gearopt.models.readers.parts import activations
from gearopt.models.readers.parts.tensors import Tensor, add, check_size, each, lift, negate, subtract, total

_REALS = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16)


def _binary(on_integers: Callable[..., Any], on_reals: Callable[[Node, Tensor, Tensor], Tensor]) -> Operator:
    """Whole-number constants, which compute shapes, stay whole numbers."""

    def run(node: Node) -> Tensor:
        a, b = node.inputs
        if node.get("broadcast") and "axis" in node.attributes:  # before operator set 7
            b = b.reshape(b.shape + (1,) * (a.ndim - node.get("axis") % a.ndim - b.ndim))
        if a.dtype.kind in "iu" and b.dtype.kind in "iu":
            check_size(np.broadcast_shapes(a.shape, b.shape))
            with np.errstate(all="raise"):
                return np.asarray(on_integers(a, b))
        return on_reals(node, a, b)

    return run


def _require_reals(node: Node) -> None:
    if node.element not in _REALS:
        raise InputError("on whole numbers it rounds, which is not supported; cast to float first")


def _divide(node: Node, a: Tensor, b: Tensor) -> Tensor:
    _require_reals(node)
    return node.builder.divide(a, b, node.place)


def _power(node: Node, a: Tensor, b: Tensor) -> Tensor:
    _require_reals(node)
    return node.builder.raised(a, b, node.place)


def _gemm(node: Node) -> Tensor:
    a, b = node.inputs[:2]
    if b.ndim != 2:
        raise InputError(f"its second input has shape {b.shape} and must be a matrix; export the model again")
    if node.get("transA") and a.ndim > 1:
        a = a.swapaxes(-1, -2)
    result = node.builder.matmul(a, b.T if node.get("transB") else b)
    result = node.builder.multiply(result, node.get("alpha", 1))
    if node.operand(2) is None:
        return result
    return add(result, node.builder.multiply(np.broadcast_to(node.operand(2), result.shape), node.get("beta", 1)))


def _batch_normalization(node: Node) -> Tensor:
    training = node.get("training_mode") or node.outputs > 1 or (node.opset < 7 and not node.get("is_test"))
    if training:
        raise InputError("it is in training mode; export the model in inference mode")
    return activations.batch_normalize(node.builder, node.x, 1, node.inputs[1:], _single(node, "epsilon", 1e-5))


def _softmax(node: Node, logarithm: bool) -> Tensor:
    if node.opset >= 13:
        return activations.softmax(node.builder, node.x, node.get("axis", -1), logarithm)
    rows = node.x.reshape(prod(node.x.shape[: node.get("axis", 1)]), -1)
    return activations.softmax(node.builder, rows, 1, logarithm).reshape(node.x.shape)


def _prelu(node: Node) -> Tensor:
    x, slope = node.inputs
    if node.opset < 7 and slope.ndim == 1 and x.ndim > 2:  # one slope per channel
        slope = slope.reshape(-1, *[1] * (x.ndim - 2))
    return activations.leaky_relu(node.builder, x, np.broadcast_to(slope, x.shape))


def _layer_normalization(node: Node) -> Tensor:
    axes = range(node.get("axis", -1) % node.x.ndim, node.x.ndim)
    x = activations.layer_normalize(node.builder, node.x, axes, _single(node, "epsilon", 1e-5), node.place)
    return add(node.builder.multiply(x, node.inputs[1]), 0 if node.operand(2) is None else node.operand(2))


def _lp_normalization(node: Node) -> Tensor:
    if (order := node.get("p", 2)) not in (1, 2):
        raise InputError("p must be 1 or 2; export the model again")
    return activations.unit_norm(node.builder, node.x, node.get("axis", -1), order, node.place)


def _reduce(node: Node, combine: Callable[[Node, Tensor], Tensor], first: str = "") -> Tensor:
    """`combine` gets a matrix, and joins its rows. `first` is an op on each element before that."""
    x, axes = node.builder.activate(first, node.x) if first else lift(node.x), node.integers(1, "axes")
    if not axes and node.get("noop_with_empty_axes"):
        return x
    axes = axes or list(range(x.ndim))
    moved = np.moveaxis(x, axes, range(len(axes)))
    result = combine(node, moved.reshape(prod(moved.shape[: len(axes)]), -1)).reshape(moved.shape[len(axes) :])
    return np.expand_dims(result, tuple(axes)) if node.get("keepdims", 1) else result


def _sum(node: Node, rows: Any) -> Tensor:
    return each(lambda *values: total(values), *rows)


def _mean(node: Node, rows: Any) -> Tensor:
    return _divide(node, _sum(node, rows), np.array(len(rows)))


def _maximum(node: Node, rows: Any) -> Tensor:
    return reduce(partial(activations.maximum, node.builder), rows)


def _minimum(node: Node, rows: Any) -> Tensor:
    return reduce(partial(activations.minimum, node.builder), rows)


def _product(node: Node, rows: Any) -> Tensor:
    return reduce(node.builder.multiply, rows)


def _single(node: Node, name: str, default: float) -> float:
    """A float attribute, whose default is a float32 too."""
    return float(node.get(name, np.float32(default)))


def _hard_sigmoid(node: Node, slope: float = 0.2) -> Tensor:
    line = add(node.builder.multiply(node.x, _single(node, "alpha", slope)), _single(node, "beta", 0.5))
    return activations.clip(node.builder, line, 0, 1)


def _selu(node: Node) -> Tensor:
    alpha, gamma = _single(node, "alpha", activations.SELU_ALPHA), _single(node, "gamma", activations.SELU_GAIN)
    return activations.elu(node.builder, node.x, alpha, gamma)


def _plain(op: str) -> Operator:
    return lambda node: node.builder.activate(op, node.x, node.place)


_PLAIN = ("Relu", "Abs", "Sigmoid", "Tanh", "Softplus", "Exp", "Log", "Sin", "Cos", "Erf")
OPERATORS: dict[str, Operator] = {
    **{name: _plain(name.lower()) for name in _PLAIN},
    "Add": _binary(operator.add, lambda n, a, b: add(a, b)),
    "Sub": _binary(operator.sub, lambda n, a, b: subtract(a, b)),
    "Mul": _binary(operator.mul, lambda n, a, b: n.builder.multiply(a, b)),
    "Div": _binary(lambda a, b: np.sign(a) * np.sign(b) * (abs(a) // abs(b)), _divide),
    "Pow": _binary(operator.pow, _power),
    "Neg": lambda n: negate(n.x),
    "Reciprocal": lambda n: _divide(n, np.array(1), n.x),
    "Sqrt": lambda n: n.builder.root(n.x, n.place),
    "MatMul": lambda n: n.builder.matmul(*n.inputs),
    "Gemm": _gemm,
    "BatchNormalization": _batch_normalization,
    "LeakyRelu": lambda n: activations.leaky_relu(n.builder, n.x, _single(n, "alpha", 0.01)),
    "PRelu": _prelu,
    "Elu": lambda n: activations.elu(n.builder, n.x, n.get("alpha", 1.0)),
    "Selu": _selu,
    "HardSigmoid": _hard_sigmoid,
    "HardSwish": lambda n: n.builder.multiply(n.x, _hard_sigmoid(n, 1 / 6)),
    "Gelu": lambda n: activations.gelu(n.builder, n.x, n.get("approximate") == b"tanh"),
    "Mish": lambda n: activations.mish(n.builder, n.x),
    "Softsign": lambda n: activations.softsign(n.builder, n.x),
    "LayerNormalization": _layer_normalization,
    "LpNormalization": _lp_normalization,
    "Clip": lambda n: activations.clip(n.builder, n.x, n.operand(1, "min"), n.operand(2, "max")),
    "Softmax": partial(_softmax, logarithm=False),
    "LogSoftmax": partial(_softmax, logarithm=True),
    "Sum": lambda n: _sum(n, n.inputs),
    "Mean": lambda n: _mean(n, n.inputs),
    "Max": lambda n: _maximum(n, n.inputs),
    "Min": lambda n: _minimum(n, n.inputs),
    "ReduceSum": partial(_reduce, combine=_sum),
    "ReduceMean": partial(_reduce, combine=_mean),
    "ReduceMax": partial(_reduce, combine=_maximum),
    "ReduceMin": partial(_reduce, combine=_minimum),
    "ReduceProd": partial(_reduce, combine=_product),
    "ReduceL1": partial(_reduce, combine=_sum, first="abs"),
    "ReduceSumSquare": partial(_reduce, combine=_sum, first="square"),
    "ReduceL2": lambda n: n.builder.root(_reduce(n, _sum, "square"), n.place),
}
