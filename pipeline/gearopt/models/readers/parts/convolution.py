"""Convolution and pooling as dense layers. Tensors are laid out as batch, channel, then the axes that slide."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gearopt.errors import InputError
from gearopt.models.builder import MAX_WEIGHTS
from gearopt.models.readers.parts.activations import maximum
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, check_size, is_constant, lift, total, vector


@dataclass(frozen=True)
class Window:
    """`padding` is (before, after) for each axis, or "same" or "same_lower", whose odd element goes after or before."""

    shape: Sequence[int]
    strides: Sequence[int]
    dilations: Sequence[int]
    padding: Sequence[Any]

    def places(self, shape: Sequence[int]) -> Tensor:
        """For a tensor of this shape: the flat positions that each window covers, on a last axis; -1 is padding."""
        spans = [(length - 1) * gap + 1 for length, gap in zip(self.shape, self.dilations, strict=True)]
        padding: Any = self.padding
        if isinstance(padding, str):
            needs = (
                max((n - 1) // s * s + span - n, 0) for n, s, span in zip(shape[2:], self.strides, spans, strict=True)
            )
            padding = [(need // 2, need - need // 2)[:: 1 if padding == "same" else -1] for need in needs]
        check_size(
            [*shape[:2], *(n + sum(ends) for n, ends in zip(shape[2:], padding, strict=True)), *self.shape], MAX_WEIGHTS
        )
        flat = np.pad(np.arange(prod(shape)).reshape(shape), [(0, 0), (0, 0), *padding], constant_values=-1)
        windows = sliding_window_view(flat, spans, tuple(range(2, len(shape))))
        windows = windows[tuple(slice(None, None, step) for step in (1, 1, *self.strides, *self.dilations))]
        return windows.reshape(*windows.shape[: len(shape)], -1)


def convolve(builder: TensorBuilder, x: Tensor, kernel: Tensor, window: Window, groups: int) -> Tensor:
    """The kernel is laid out as filter, channel of the filter's group, then the window."""
    filters, channels = kernel.shape[:2]
    if not is_constant(kernel) or x.shape[1] != channels * groups or filters % groups:
        raise InputError(f"it needs constant weights that fit {x.shape[1]} channels; check the count of inputs")
    places = window.places((1, *x.shape[1:]))[0]
    shape = places.shape[1:-1]
    check_size([filters, *shape, x[0].size], MAX_WEIGHTS)
    matrix = np.zeros((filters, prod(shape), x[0].size + 1), dtype=kernel.dtype)  # padding goes to the last column
    for k, weights in enumerate(kernel):
        read = places[k // (filters // groups) * channels :][:channels].reshape(channels, prod(shape), -1)
        matrix[k, np.arange(prod(shape))[:, None], read] = weights.reshape(channels, 1, -1)
    matrix = matrix.reshape(-1, x[0].size + 1)[:, :-1]
    matrix = lift(matrix) if matrix.dtype == object else matrix
    return builder.matmul(x.reshape(len(x), -1), matrix.T).reshape(len(x), filters, *shape)


def max_pool(builder: TensorBuilder, x: Tensor, window: Window) -> Tensor:
    places = window.places(x.shape)
    if (places.max(axis=-1) < 0).any():
        raise InputError("a window holds only padding; export the model again")
    places = np.where(places < 0, places.max(axis=-1, keepdims=True), places)
    return reduce(partial(maximum, builder), np.moveaxis(x.ravel()[places], -1, 0))


def average_pool(x: Tensor, window: Window, counts_padding: bool) -> Tensor:
    places, values = window.places(x.shape), lift(x).ravel()
    rows = places.reshape(-1, places.shape[-1])
    means = (total(values[row[row >= 0]]) / (len(row) if counts_padding else (row >= 0).sum()) for row in rows)
    return vector(means).reshape(places.shape[:-1])
