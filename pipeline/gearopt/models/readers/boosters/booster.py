"""What the three readers give, and what they share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gearopt.errors import InputError
from gearopt.models.graph import Model
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, vector

Entry = dict[str, Any]  # an object of the file's JSON


@dataclass(frozen=True)
class Booster:
    """`predict` maps a vector of inputs to the outputs, so that a booster can also end a pipeline."""

    inputs: int
    input_names: Sequence[str] | None
    output_names: Sequence[str] | None
    predict: Callable[[TensorBuilder, Tensor], Tensor]

    def model(self) -> Model:
        builder = TensorBuilder(self.inputs)
        return builder.close([self.predict(builder, vector(builder.inputs))], self.input_names, self.output_names)


def link_of(objective: str, links: Mapping[str, str]) -> str:
    if objective not in links:
        raise InputError(f"the objective {objective!r} is not supported; use one of {', '.join(links)}")
    return links[objective]
