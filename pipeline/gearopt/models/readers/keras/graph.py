"""Follows the wiring of a sequential or functional Keras model."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from math import prod

from gearopt.errors import InputError
from gearopt.models.graph import Model
from gearopt.models.readers.keras.calls import Reference, arguments, references
from gearopt.models.readers.keras.layers import Entry, Layer
from gearopt.models.readers.keras.operations import find_layer
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, located

WeightsOf = Callable[[tuple[Entry, ...]], list[Tensor]]  # gets the layer after the nested models that hold it
_MODELS = ("Sequential", "Functional", "Model")


def read_architecture(model: Entry, weights_of: WeightsOf, released: bool) -> Model:
    if model["class_name"] not in _MODELS or "layers" not in model["config"]:
        raise InputError(f"the subclassed model {model['class_name']!r} is Python code; export it to ONNX")
    if not released:
        _refuse_own_classes(model)
    config = model["config"]
    layers = {_name(layer): layer for layer in config["layers"]}
    if model["class_name"] == "Sequential":
        first, last = config["layers"][:1], config["layers"][-1:]
    else:
        first, last = ([layers[r[0]] for r in references(config[end])] for end in ("input_layers", "output_layers"))
    shapes = [_sample_shape(layer, config) for layer in first]
    builder = TensorBuilder(sum(map(prod, shapes)))
    inputs = builder.tensors(shapes)
    outputs = _Walk(builder, weights_of).model(model, (), inputs)
    named_inputs = _chosen_names(first, inputs) if len(inputs) > 1 else None
    return builder.close(outputs, named_inputs, _chosen_names(last, outputs))


def _refuse_own_classes(entry: Entry) -> None:
    """A user's class may be named like a built-in one. Only its module, or its lack of one, gives it away."""
    if str(entry.get("module", "keras")).split(".")[0] not in ("keras", "tf_keras"):
        raise InputError(f"{_place(entry)}: this is your own class, whose code is not in the file; export to ONNX")
    activation = entry["config"].get("activation")
    if isinstance(activation, dict) and isinstance(activation["config"], dict):
        _refuse_own_classes(activation)
    for layer in entry["config"].get("layers", []):
        _refuse_own_classes(layer)


def snake_case(class_name: str) -> str:
    """As Keras derives names from a class: PReLU gives p_re_lu."""
    return re.sub(r"(?<=.)(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", "_", class_name).lower()


@dataclass(frozen=True)
class _Walk:
    builder: TensorBuilder
    weights_of: WeightsOf

    def model(self, model: Entry, parents: tuple[Entry, ...], inputs: list[Tensor]) -> list[Tensor]:
        if model["class_name"] != "Sequential":
            return self.functional(model["config"], parents, inputs)
        for layer in model["config"]["layers"]:
            inputs = self.layer(layer, parents, inputs, {})
        return inputs

    def functional(self, config: Entry, parents: tuple[Entry, ...], inputs: list[Tensor]) -> list[Tensor]:
        calls = {_name(layer): len(layer["inbound_nodes"]) for layer in config["layers"]}
        results = {(r[0], 0): [x] for r, x in zip(references(config["input_layers"]), inputs, strict=True)}

        def key(reference: Reference) -> tuple[str, int]:
            # Keras numbers the calls of a nested model from 0 or from 1, depending on its kind and version.
            return reference[0], reference[1] if calls[reference[0]] > 1 else 0

        waiting = []
        for layer in config["layers"]:
            with located(_place(layer)):
                if layer["class_name"] not in _MODELS:
                    find_layer(layer)
                elif calls[_name(layer)] > 1:
                    raise InputError("a nested model that is called twice is not supported; export to ONNX")
                waiting += [(layer, k, *arguments(layer, call)) for k, call in enumerate(layer["inbound_nodes"])]
        while waiting:
            blocked = []
            for layer, k, operands, settings in waiting:
                if all(key(a) in results for a in operands if isinstance(a, tuple)):
                    given = [results[key(a)][a[2]] if isinstance(a, tuple) else a for a in operands]
                    results[_name(layer), k] = self.layer(layer, parents, given, settings)
                else:
                    blocked.append((layer, k, operands, settings))
            if len(blocked) == len(waiting):
                raise InputError(f"{_place(blocked[0][0])}: no layer computes its input; save the model again")
            waiting = blocked
        return [results[key(reference)][reference[2]] for reference in references(config["output_layers"])]

    def layer(self, layer: Entry, parents: tuple[Entry, ...], inputs: list[Tensor], settings: Entry) -> list[Tensor]:
        place = _place(layer)
        with located(place):
            if layer["class_name"] in _MODELS:
                return self.model(layer, (*parents, layer), inputs)
            run = find_layer(layer)
            return [
                run(Layer(self.builder, place, layer["config"] | settings, inputs, self.weights_of((*parents, layer))))
            ]


def _name(layer: Entry) -> str:
    return str(layer.get("name") or layer["config"].get("name"))


def _place(layer: Entry) -> str:
    kind = str(layer["class_name"])
    return f"{kind if kind.isprintable() else repr(kind)} layer {_name(layer)!r}"


def _sample_shape(layer: Entry, model: Entry) -> list[int]:
    """The input's shape with a batch of one."""
    if layer["class_name"] in _MODELS:
        return _sample_shape(layer["config"]["layers"][0], layer["config"])
    config = layer["config"]
    shape = config.get("batch_shape") or config.get("batch_input_shape") or model.get("build_input_shape")
    if not isinstance(shape, list) or not all(isinstance(length, int) and length > 0 for length in shape[1:]):
        raise InputError(f"{_place(layer)}: the input has no fixed size; start the model with keras.Input(shape)")
    return [1, *shape[1:]]


def _chosen_names(layers: list[Entry], tensors: list[Tensor]) -> list[str] | None:
    """The layers' names, if each stands for one number and Keras made up none of them."""
    names = [_name(layer) for layer in layers]
    made_up = any(
        re.fullmatch(rf"(input|{re.escape(snake_case(layer['class_name']))})(_\d+)?", _name(layer)) for layer in layers
    )
    distinct = len(set(names)) == len(names) == len(tensors)
    return names if distinct and not made_up and all(tensor.size == 1 for tensor in tensors) else None
