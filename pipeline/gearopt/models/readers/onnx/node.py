"""What an ONNX operator gets to see of its node."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder


@dataclass(frozen=True)
class Node:
    """`inputs` has None for an omitted input. `elements` are the inputs' ONNX element types."""

    builder: TensorBuilder
    place: str
    opset: int
    inputs: list[Any]
    elements: list[int]
    attributes: dict[str, Any]
    outputs: int
    batch: int  # the file's fixed batch size, where one row of it is read

    @property
    def x(self) -> Tensor:
        return np.asarray(self.inputs[0])

    @property
    def element(self) -> int:
        return self.elements[0]

    @property
    def classes(self) -> list[Any]:
        return next((list(v) for name, v in self.attributes.items() if name.startswith("classlabels_")), [])

    def get(self, name: str, default: Any = None) -> Any:
        return self.attributes.get(name, default)

    def operand(self, position: int, name: str = "") -> Any:
        """An optional input, which older operator sets give as the attribute `name`."""
        given = self.inputs[position] if position < len(self.inputs) else None
        return self.get(name) if given is None else given

    def integers(self, position: int, name: str = "") -> Any:
        """Such an operand as Python integers, or None."""
        given = self.operand(position, name)
        if given is None:
            return None
        if np.size(given) and np.asarray(given).dtype.kind not in "iu":
            raise InputError(f"input {position + 1} must be a constant of whole numbers")
        return np.asarray(given, dtype=np.int64).tolist()


Operator = Callable[[Node], Tensor | list[Tensor]]
