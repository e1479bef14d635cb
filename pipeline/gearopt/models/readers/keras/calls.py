"""The arguments with which a functional Keras model calls a layer, in the spellings of Keras 2 and Keras 3."""

from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.readers.keras.layers import Entry
from gearopt.models.readers.parts.tensors import Tensor

Reference = tuple[str, int, int]  # layer, which of its calls, which result of that call
Operand = Reference | Tensor
_SLICING = ("GetItem", "SlicingOpLambda")
_ARRAYS = ("__numpy__", "__tensor__")
_SETTINGS = ("axis", "keepdims", "name", "approximate")  # of a TensorFlow function


def references(structure: Any) -> list[Reference]:
    """In the order in which Keras flattens them: a dictionary by its sorted keys."""
    if isinstance(structure := _plain(structure), dict):
        structure = [structure[key] for key in sorted(structure)]
    if isinstance(structure[0], str):
        return [(structure[0], structure[1], structure[2])]
    return [reference for part in structure for reference in references(part)]


def arguments(layer: Entry, call: Any) -> tuple[list[Operand], Entry]:
    """The tensors and constants of one call, and what else it adds to the layer's configuration."""
    kind = layer["class_name"]
    if isinstance(call, dict):
        _check_keywords(call["kwargs"])
        if kind in _SLICING:
            return _operands(call["args"][0]), {"key": _key(call["args"][1])}
        return _operands(call["args"]), {}
    entries = [call] if isinstance(call[0], str) else call  # Keras 2
    if kind not in ("TFOpLambda", *_SLICING):
        for entry in entries:
            _check_keywords(entry[3] if len(entry) > 3 else {})
        return list(references(call)), {}
    keywords = dict(entries[0][3])
    operands = [_function_operand(entry[2] if entry[0] == "_CONSTANT_VALUE" else entry[:3]) for entry in entries]
    operands += [_function_operand(keywords.pop("y"))] if "y" in keywords else []
    settings = {"key": _key(keywords.pop("slice_spec"))} if kind in _SLICING else {}
    settings |= {name: _plain(keywords.pop(name)) for name in _SETTINGS if name in keywords}
    _check_keywords(keywords)
    return operands, settings


def _plain(value: Any) -> Any:
    """A tuple or an array as a list."""
    kind = value.get("class_name") if isinstance(value, dict) else None
    if kind == "__tuple__":
        return value.get("items", value.get("config"))
    return value["config"]["value"] if kind in _ARRAYS else value


def _function_operand(value: Any) -> Operand:
    value = _plain(value)
    return (
        references(value)[0] if isinstance(value, list) and isinstance(value[0], str) else np.array(value, dtype=float)
    )


def _operands(value: Any) -> list[Operand]:
    if isinstance(value, dict) and value["class_name"] in _ARRAYS:
        return [np.array(_plain(value), dtype=float)]
    value = _plain(value)
    if isinstance(value, dict):
        if value["class_name"] != "__keras_tensor__":
            raise InputError(f"an argument of kind {value['class_name']!r} is not supported; export to ONNX")
        return list(references(value["config"]["keras_history"]))
    if not isinstance(value, list):
        return [np.array(value)]
    return [operand for part in value for operand in _operands(part)]


def _key(value: Any) -> tuple[Any, ...]:
    """An index of slices, whole numbers, None and the ellipsis."""

    def one(part: Any) -> Any:
        if part is None or isinstance(part, int):
            return part
        if isinstance(part, dict) and part.get("class_name") == "__ellipsis__":
            return ...
        if not isinstance(part, dict) or "stop" not in (ends := part.get("config", part)):
            raise InputError("only constant slices and indices are supported; export to ONNX")
        return slice(ends["start"], ends["stop"], ends["step"])

    value = _plain(value)
    return tuple(map(one, value if isinstance(value, list) else [value]))


def _check_keywords(keywords: Entry) -> None:
    for name, value in keywords.items():
        if any(value) if isinstance(value, list) else value:
            raise InputError(f"it is called with the argument {name!r}, which is not supported; call it without")
