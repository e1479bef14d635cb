"""From a model's raw scores to its predictions and class probabilities."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gearopt.models.readers.parts.activations import softmax
from gearopt.models.readers.parts.categories import spelled
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, subtract


def linked(builder: TensorBuilder, link: str, scores: Tensor) -> Tensor:
    """`link` is identity, softmax, a curve of the graph, or binary: one score to the probabilities of two classes."""
    if link == "identity":
        return scores
    if link == "softmax":
        return softmax(builder, scores, -1)
    if link == "binary":
        return both_classes(builder.activate("sigmoid", scores))
    return builder.activate(link, scores, "the model's link function")


def both_classes(second: Tensor) -> Tensor:
    return np.concatenate([subtract(1, second), second], axis=-1)


def class_names(classes: Iterable[Any]) -> list[str]:
    return [f"p_{spelled(label)}" for label in classes]
