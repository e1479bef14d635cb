"""Arithmetic on tensors in a Keras model: `keras.ops` in Keras 3, and TensorFlow's functions in Keras 2."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from gearopt.errors import InputError
from gearopt.models.readers.keras.layers import LAYERS, Entry, Layer, activate
from gearopt.models.readers.parts import activations
from gearopt.models.readers.parts.tensors import Tensor, add, negate, subtract, summed


def find_layer(entry: Entry) -> Callable[[Layer], Tensor]:
    name, config = entry["class_name"], entry["config"]
    if name in ("TFOpLambda", "SlicingOpLambda"):
        short = config["function"].removeprefix("math.").removeprefix("nn.").removeprefix("__operators__.")
        if (name := _FUNCTIONS.get(short, short.capitalize())) not in _OPERATIONS:
            raise InputError(f"the function tf.{config['function']} is not supported; export to ONNX")
        return _OPERATIONS[name]
    # Operations such as `a + b` share their names with layers that mean something else, but cannot be trained.
    table = LAYERS if "trainable" in config else _OPERATIONS
    if name not in table:
        raise InputError("this layer is not supported; docs/models.md lists those that are")
    return table[name]


def _get_item(layer: Layer) -> Tensor:
    if layer.config["key"][0] not in (slice(None), ...):
        raise InputError("it works across the batch axis, which is not supported")
    return np.asarray(layer.x[layer.config["key"]])


def _reduce(layer: Layer, combine: Callable[[Tensor, list[int]], Tensor]) -> Tensor:
    result = combine(layer.x, layer.axes())
    return result if layer.config.get("keepdims") else result.squeeze(tuple(layer.axes()))


_ACTIVATIONS = ("relu", "tanh", "sigmoid", "softplus", "softsign", "silu")
_CURVES = {
    "Absolute": "abs",
    "Abs": "abs",
    **{op.capitalize(): op for op in ("square", "sqrt", "exp", "log", "sin", "cos", "erf")},
}
_OPERATIONS: dict[str, Callable[[Layer], Tensor]] = {
    "InputLayer": lambda n: n.x,
    "Add": lambda n: reduce(add, n.inputs),
    "Subtract": lambda n: reduce(subtract, n.inputs),
    "Multiply": lambda n: reduce(n.builder.multiply, n.inputs),
    **dict.fromkeys(("TrueDivide", "Divide"), lambda n: reduce(partial(n.builder.divide, place=n.place), n.inputs)),
    "Power": lambda n: n.builder.raised(n.inputs[0], n.inputs[1], n.place),
    "Negative": lambda n: negate(n.x),
    "Maximum": lambda n: activations.maximum(n.builder, *n.inputs),
    "Minimum": lambda n: activations.minimum(n.builder, *n.inputs),
    **{name: partial(lambda op, n: n.builder.activate(op, n.x, n.place), op) for name, op in _CURVES.items()},
    **{name.capitalize(): partial(lambda kind, n: activate(n, n.x, kind), name) for name in _ACTIVATIONS},
    "Gelu": lambda n: activations.gelu(n.builder, n.x, bool(n.config.get("approximate"))),
    "Sum": lambda n: _reduce(n, summed),
    "Mean": lambda n: _reduce(n, partial(activations.mean, n.builder)),
    "GetItem": _get_item,
    "Concatenate": LAYERS["Concatenate"],
    "ExpandDims": lambda n: np.expand_dims(n.x, n.axes(n.x.ndim + 1)),
    "Squeeze": lambda n: n.x.squeeze(tuple(n.axes())),
}
_FUNCTIONS = {
    "truediv": "TrueDivide",
    "pow": "Power",
    "reduce_sum": "Sum",
    "reduce_mean": "Mean",
    "getitem": "GetItem",
    "concat": "Concatenate",
    "expand_dims": "ExpandDims",
    "compat.v1.squeeze": "Squeeze",
}
