"""What each Keras layer computes at inference time. Tensors keep their batch axis, of length one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.builder import Linear
from gearopt.models.readers.parts import activations
from gearopt.models.readers.parts.convolution import Window, average_pool, convolve, max_pool
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, add, each, rounded_root, subtract

Entry = dict[str, Any]  # a layer or model as the file's JSON describes it
_EPSILON = 1e-7  # keras.config.epsilon()


@dataclass(frozen=True)
class Layer:
    builder: TensorBuilder
    place: str
    config: Entry
    inputs: list[Tensor]
    stored: list[Tensor]

    @property
    def x(self) -> Tensor:
        (x,) = self.inputs
        return x

    def weights(self, count: int) -> list[Tensor]:
        """An extra array would mean a variant of the layer, such as a quantised one."""
        if len(self.stored) != count:
            raise InputError(f"the file has {len(self.stored)} weight arrays for it, not {count}; save it as floats")
        if not all(np.isfinite(array).all() for array in self.stored):
            raise InputError("it has NaN or infinite weights; train the model again")
        return list(self.stored)

    def axes(self, rank: int = 0) -> list[int]:
        """Counted from the front, among the input's axes or else among `rank` axes."""
        value = self.config["axis"]
        given = np.ravel(value["config"] if isinstance(value, dict) else 0 if value is None else value)
        if 0 in (axes := [range(rank or self.inputs[0].ndim)[axis] for axis in given]):
            raise InputError("it works across the batch axis, which is not supported")
        return axes

    def numbers(self, name: str) -> Tensor:
        value = self.config[name]
        return np.array(value["config"]["value"] if isinstance(value, dict) else value, dtype=np.float64)


def activate(layer: Layer, x: Tensor, activation: Any) -> Tensor:
    activation = activation or "linear"
    if isinstance(activation, dict) and activation["class_name"] in _ACTIVATION_LAYERS:
        return LAYERS[activation["class_name"]](replace(layer, config=activation["config"], inputs=[x], stored=[]))
    name = activation if isinstance(activation, str) else f"custom {activation['class_name']}"
    if name in _PLAIN:
        return layer.builder.activate(_PLAIN[name], x, layer.place)
    if name not in _COMPOSED:
        raise InputError(f"the activation {name!r} is not supported; use one of {', '.join([*_PLAIN, *_COMPOSED])}")
    return _COMPOSED[name](layer.builder, x)


def _dense(layer: Layer) -> Tensor:
    kernel, *bias = layer.weights(2 if layer.config["use_bias"] else 1)
    if kernel.ndim != 2 or any(array.shape[-1] != layer.config["units"] for array in (kernel, *bias)):
        raise InputError(f"weights of shape {kernel.shape} do not fit its units; save the model again")
    return activate(layer, reduce(add, bias, layer.builder.matmul(layer.x, kernel)), layer.config["activation"])


def _relu(layer: Layer) -> Tensor:
    """min(relu(x), max_value) - negative_slope * relu(-x); max_value is never negative."""
    if layer.config["threshold"]:
        raise InputError("a threshold other than 0 is not supported; subtract it in the layer before")
    x = activations.leaky_relu(layer.builder, layer.x, layer.numbers("negative_slope"))
    return activations.clip(layer.builder, x, None, layer.config["max_value"])


def _leaky_relu(layer: Layer) -> Tensor:
    slope = layer.numbers("negative_slope" if "negative_slope" in layer.config else "alpha")
    return activations.leaky_relu(layer.builder, layer.x, slope)


def _axis(layer: Layer) -> int:
    (axis,) = layer.axes()
    return axis


def _layer_normalization(layer: Layer) -> Tensor:
    if layer.config.get("rms_scaling"):
        raise InputError("rms_scaling is not supported; export to ONNX")
    has_scale, has_shift, axes = layer.config["scale"], layer.config["center"], layer.axes()
    shape = [length if axis in axes else 1 for axis, length in enumerate(layer.x.shape)]
    learned = [array.reshape(shape) for array in layer.weights(has_scale + has_shift)]
    x = activations.layer_normalize(layer.builder, layer.x, axes, layer.config["epsilon"], layer.place)
    return add(layer.builder.multiply(x, learned[0] if has_scale else 1), learned[-1] if has_shift else 0)


def _sliding(layer: Layer, run: Callable[[Tensor, Window], Tensor]) -> Tensor:
    """Runs a convolution or a pooling with the channels first. A global one has no size of its own."""
    config, last = layer.config, layer.config["data_format"] == "channels_last"
    x = np.moveaxis(layer.x, -1, 1) if last else layer.x
    shape, strides, gaps = (
        np.broadcast_to(value["config"] if isinstance(value, dict) else value, x.ndim - 2).tolist()
        for value in (
            config.get("kernel_size") or config.get("pool_size") or x.shape[2:],
            config.get("strides", 1),
            config.get("dilation_rate", 1),
        )
    )
    paddings = {"valid": [(0, 0)] * len(shape), "causal": [((shape[0] - 1) * gaps[0], 0)], "same": "same"}
    result = run(x, Window(shape, strides, gaps, paddings[config.get("padding", "valid")]))
    if not config.get("keepdims", True):
        return result.reshape(1, -1)
    return np.moveaxis(result, 1, -1) if last else result


def _convolution(layer: Layer) -> Tensor:
    kernel, *bias = layer.weights(2 if layer.config["use_bias"] else 1)

    def run(x: Tensor, window: Window) -> Tensor:
        result = convolve(
            layer.builder, x, np.moveaxis(kernel, (-1, -2), (0, 1)), window, layer.config.get("groups", 1)
        )
        return reduce(add, (array.reshape(-1, *[1] * (x.ndim - 2)) for array in bias), result)

    return activate(layer, _sliding(layer, run), layer.config["activation"])


def _batch_normalization(layer: Layer) -> Tensor:
    has_scale, has_shift = layer.config["scale"], layer.config["center"]
    *learned, mean, variance = layer.weights(2 + has_scale + has_shift)
    scale = learned[0] if has_scale else np.ones_like(mean)
    shift = learned[-1] if has_shift else np.zeros_like(mean)
    weights = [scale, shift, mean, variance]
    return activations.batch_normalize(layer.builder, layer.x, _axis(layer), weights, layer.config["epsilon"])


def _normalization(layer: Layer) -> Tensor:
    """The standard deviation is rounded to the nearest float64."""
    if layer.config.get("mean") is None:
        mean, variance, _ = layer.weights(3)
    else:
        mean, variance = layer.numbers("mean"), layer.numbers("variance")
    shape = [1] * layer.x.ndim
    if layer.config["axis"] not in (None, []):
        shape[_axis(layer)] = -1
    deviation = each(lambda v: Linear.of(max(rounded_root(v.constant), _EPSILON)), variance.reshape(shape))
    if layer.config.get("invert"):
        return add(layer.builder.multiply(layer.x, deviation), mean.reshape(shape))
    return layer.builder.divide(subtract(layer.x, mean.reshape(shape)), deviation)


def _flatten(layer: Layer) -> Tensor:
    moved = layer.config.get("data_format") == "channels_first" and layer.x.ndim > 1
    return (np.moveaxis(layer.x, 1, -1) if moved else layer.x).reshape(1, -1)


def _merge(layer: Layer, combine: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    if len({x.ndim for x in layer.inputs}) > 1:
        raise InputError("inputs of different rank are not supported; reshape them first")
    return reduce(combine, layer.inputs)


def _poolings(kind: str) -> list[str]:
    return [f"{scope}{kind}Pooling{rank}D" for scope in ("", "Global") for rank in (1, 2)]


_PLAIN = {"relu": "relu", "tanh": "tanh", "sigmoid": "sigmoid", "softplus": "softplus", "exponential": "exp"}
_COMPOSED: dict[str, Callable[[TensorBuilder, Tensor], Tensor]] = {
    "linear": lambda builder, x: x,
    "leaky_relu": partial(activations.leaky_relu, slope=0.2),
    "relu6": partial(activations.clip, low=0, high=6),
    "elu": partial(activations.elu, alpha=1.0),
    "selu": partial(activations.elu, alpha=activations.SELU_ALPHA, gain=activations.SELU_GAIN),
    "gelu": activations.gelu,
    "mish": activations.mish,
    "softsign": activations.softsign,
    "swish": activations.swish,
    "silu": activations.swish,
    "softmax": partial(activations.softmax, axis=-1),
    "log_softmax": partial(activations.softmax, axis=-1, logarithm=True),
}
_ACTIVATION_LAYERS: dict[str, Callable[[Layer], Tensor]] = {
    "ReLU": _relu,
    "LeakyReLU": _leaky_relu,
    "ELU": lambda n: activations.elu(n.builder, n.x, float(n.numbers("alpha"))),
    "Softmax": lambda n: activations.softmax(n.builder, n.x, _axis(n)),
}
_ONLY_IN_TRAINING = ("Dropout", "AlphaDropout", "GaussianDropout", "GaussianNoise", "ActivityRegularization")
LAYERS: dict[str, Callable[[Layer], Tensor]] = {
    **_ACTIVATION_LAYERS,
    **dict.fromkeys(("InputLayer", "Identity", *_ONLY_IN_TRAINING), lambda n: n.x),
    "Dense": _dense,
    **dict.fromkeys(("Conv1D", "Conv2D"), _convolution),
    **dict.fromkeys(_poolings("Max"), lambda n: _sliding(n, partial(max_pool, n.builder))),
    **dict.fromkeys(_poolings("Average"), lambda n: _sliding(n, partial(average_pool, counts_padding=False))),
    "LayerNormalization": _layer_normalization,
    "UnitNormalization": lambda n: activations.unit_norm(n.builder, n.x, _axis(n), 2, n.place),
    "Activation": lambda n: activate(n, n.x, n.config["activation"]),
    "PReLU": lambda n: activations.leaky_relu(n.builder, n.x, np.broadcast_to(n.weights(1)[0], n.x.shape)),
    "BatchNormalization": _batch_normalization,
    "Normalization": _normalization,
    "Rescaling": lambda n: add(n.builder.multiply(n.x, n.numbers("scale")), n.numbers("offset")),
    "Flatten": _flatten,
    "Reshape": lambda n: n.x.reshape(1, *n.config["target_shape"]),
    "Concatenate": lambda n: np.concatenate(n.inputs, _axis(n)),
    "Add": lambda n: _merge(n, add),
    "Subtract": lambda n: _merge(n, subtract),
    "Multiply": lambda n: _merge(n, n.builder.multiply),
    "Average": lambda n: n.builder.divide(_merge(n, add), len(n.inputs)),
    "Maximum": lambda n: _merge(n, partial(activations.maximum, n.builder)),
    "Minimum": lambda n: _merge(n, partial(activations.minimum, n.builder)),
}
