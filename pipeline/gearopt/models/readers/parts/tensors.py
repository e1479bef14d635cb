"""Exact arithmetic on whole tensors, so that a layer of the source is one block of the graph.

A tensor is a NumPy array: of numbers as the file stores them, or of `Linear` objects.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import groupby
from math import isqrt, log, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gearopt.errors import InputError
from gearopt.models.builder import MAX_WEIGHTS, Builder, Linear
from gearopt.models.graph import Floats, Model
from gearopt.text import error_line

Tensor = NDArray[Any]
MAX_ELEMENTS = 500_000
MAX_POWER = 64


@contextmanager
def located(place: str) -> Iterator[None]:
    """Names the place in errors. Shapes or settings that do not fit surface as the listed built-in errors."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        detail = error_line(error)
        raise InputError(f"{place}: its inputs or settings do not fit ({detail}); export the model again") from error


def check_size(shape: Iterable[int], limit: int = MAX_ELEMENTS) -> None:
    count = prod(int(length) for length in shape)
    if count > limit:
        raise InputError(f"a tensor has {count} elements; the limit is {limit}")


def vector(values: Iterable[Linear]) -> Tensor:
    return np.fromiter(values, dtype=object)


def each(function: Callable[..., Linear], *tensors: Any) -> Tensor:
    """`function` on the exact elements of tensors or numbers, with broadcasting."""
    arrays = np.broadcast_arrays(*tensors)
    check_size(arrays[0].shape)
    columns = [map(Linear.of, array.ravel().tolist()) for array in arrays]
    return vector(map(function, *columns)).reshape(arrays[0].shape)


def lift(tensor: Any) -> Tensor:
    return each(Linear.of, tensor)


def add(a: Any, b: Any) -> Tensor:
    return each(Linear.__add__, a, b)


def subtract(a: Any, b: Any) -> Tensor:
    return each(Linear.__sub__, a, b)


def negate(a: Any) -> Tensor:
    return each(Linear.__neg__, a)


def total(values: Iterable[Linear]) -> Linear:
    """Like `sum`, without its quadratic cost."""
    terms: dict[int, Fraction] = defaultdict(Fraction)
    constant = Fraction(0)
    for value in values:
        constant += value.constant
        for node, coefficient in value.terms:
            terms[node] += coefficient
    return Linear(tuple(sorted(term for term in terms.items() if term[1])), constant)


def summed(x: Tensor, axes: int | Sequence[int]) -> Tensor:
    """The axes stay, with a length of one."""
    axes = np.ravel(axes).tolist()
    moved = np.moveaxis(lift(x), axes, range(-len(axes), 0))
    kept = moved.shape[: x.ndim - len(axes)]
    return np.expand_dims(vector(map(total, moved.reshape(prod(kept), -1))).reshape(kept), axes)


def is_constant(tensor: Tensor) -> bool:
    return tensor.dtype != object or not any(isinstance(value, Linear) and value.terms for value in tensor.flat)


def rounded_root(value: Fraction) -> float:
    """The float64 nearest to the square root."""
    if value < 0:
        raise InputError("it takes the square root of a negative constant; train or export the model again")
    square, denominator = value.numerator * value.denominator << 256, value.denominator << 128
    root = isqrt(square)
    # Rounding boundaries are far coarser than 1 / denominator, so only one exactly at `root` could mislead.
    return float(Fraction(2 * root + (root * root != square), 2 * denominator))


class TensorBuilder(Builder):
    """`released` asks for the function that release 0.1.0 read.

    `margins` gives, for the 0 or 1 of a comparison, the difference that is positive where it holds.
    """

    def __init__(self, inputs: int, released: bool = False) -> None:
        super().__init__(inputs)
        self.released = released
        self.margins: dict[Linear, Linear] = {}

    def tensors(self, shapes: Sequence[Sequence[int]]) -> list[Tensor]:
        """The inputs, dealt out in row-major order to tensors of these shapes."""
        parts = np.split(vector(self.inputs), np.cumsum([prod(shape) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def close(
        self, outputs: Sequence[Tensor], input_names: Iterable[str] | None, output_names: Iterable[str] | None
    ) -> Model:
        values = [value for tensor in outputs for value in lift(tensor).flat]
        if not values or not self.inputs:
            raise InputError("the model has no inputs or no outputs; export it again")
        return self.model(list(self.settle(vector(values)).flat), input_names, output_names)

    def settle(self, x: Tensor) -> Tensor:
        """The same values as plain nodes, in few blocks."""
        x = lift(x)
        made: list[Linear] = []
        for layer, group in groupby(x.flat, self._layer_of):
            values = list(group)
            if not any(map(self._is_new, values)):
                made += values
            elif layer:
                # Rows that need no change (a bias of exactly 0) go along, or the layer would be kept twice.
                made += self._fold(layer, values)
            else:
                made += self._sums(values)
        return vector(map(Linear.node, self.nodes(made))).reshape(x.shape)

    def activate(self, op: str, x: Tensor, place: str = "") -> Tensor:
        """An op of KINKS or CURVES on every element."""
        x = lift(x) if is_constant(x) else self.settle(x)
        return vector(self.apply(op, list(x.flat), place)).reshape(x.shape)

    def multiply(self, a: Any, b: Any) -> Tensor:
        a, b = np.asarray(a), np.asarray(b)
        if not is_constant(a) and not is_constant(b):
            a, b = (self.settle(a),) * 2 if a is b else (self.settle(a), self.settle(b))
        return each(self.product, a, b)

    def divide(self, a: Any, b: Any, place: str = "") -> Tensor:
        b = np.asarray(b)
        return each(self.quotient, a, b) if is_constant(b) else self.multiply(a, self.activate("reciprocal", b, place))

    def root(self, x: Tensor, place: str = "") -> Tensor:
        if is_constant(x):
            return each(lambda value: Linear.of(rounded_root(value.constant)), x)
        return self.activate("sqrt", x, place)

    def raised(self, x: Tensor, exponents: Tensor, place: str = "") -> Tensor:
        """Any exponent but a small multiple of 0.5 goes through the logarithm. A constant's is a float64."""

        def one(base: Linear, exponent: Linear) -> Linear:
            doubled = 2 * exponent.constant
            if exponent.terms or doubled.denominator != 1 or abs(doubled) > 2 * MAX_POWER:
                if not base.terms and base.constant <= 0:
                    raise InputError("a constant base must be positive under this exponent")
                logarithm = self.apply("log", [base], place)[0] if base.terms else Linear.of(log(base.constant))
                return self.apply("exp", [self.product(logarithm, exponent)], place)[0]
            if doubled % 2:
                result = self.power(self.root(vector([base]), place)[0], abs(int(doubled)))
            else:
                result = self.power(base, abs(int(doubled)) // 2)
            return result if doubled >= 0 else self.quotient(Linear.of(1), result, place)

        return each(one, x if is_constant(x) else self.settle(x), exponents)

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        """As numpy.matmul."""
        if b.ndim == 1:
            return self.matmul(a, b[:, None])[..., 0]
        if a.ndim == 1:
            return self.matmul(a[None], b)[..., 0, :]
        if a.shape[-1] != b.shape[-2]:
            raise InputError(f"shapes {a.shape} and {b.shape} cannot be multiplied; check the count of inputs")
        batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        shape = (*batch, a.shape[-2], b.shape[-1])
        check_size(shape)
        a, b = (np.broadcast_to(x, batch + x.shape[-2:]) for x in (a, b))
        result = np.empty(shape, dtype=object)
        for index in np.ndindex(batch):
            result[index] = self._matrix_product(a[index], b[index])
        return result

    def _matrix_product(self, a: Tensor, b: Tensor) -> Tensor:
        if (weights := _as_floats(b)) is not None and not is_constant(a):
            return np.stack([self._layer(list(row), weights.T) for row in a])
        if (weights := _as_floats(a)) is not None and not is_constant(b):
            return np.stack([self._layer(list(column), weights) for column in b.T], axis=1)
        products = self.multiply(a[:, None, :], b.T[None])
        return vector(total(products[index]) for index in np.ndindex(products.shape[:2])).reshape(products.shape[:2])

    def _layer(self, values: list[Linear], weights: Floats) -> Tensor:
        """weights @ values. A sum among the values (a skip connection, a leaky ReLU) repeats its column."""
        check_size(weights.shape, MAX_WEIGHTS)
        if any(len(value.terms) > 1 for value in values):
            parts = [(k, part) for k, value in enumerate(values) for part in _parts(value)]
            read = [node for value in values for node, _ in value.terms]
            if len(set(read)) == len(read) <= 3 * len(values):
                values, weights = [part for _, part in parts], weights[:, [k for k, _ in parts]]
            else:
                values = list(self.settle(vector(values)))
        return vector(self.dense(values, weights))

    def _sums(self, values: list[Linear]) -> list[Linear]:
        """The values as rows of one block, if each node has the same coefficient wherever it occurs."""
        terms = sorted({term for value in values for term in value.terms})
        column = {node: k for k, (node, _) in enumerate(terms)}
        if not terms or len(column) < len(terms) or len(values) * len(terms) > MAX_ELEMENTS:
            return values
        weights = np.zeros((len(values), len(terms)))
        for row, value in zip(weights, values, strict=True):
            row[[column[node] for node, _ in value.terms]] = 1
        rows = self.dense([Linear((term,)) for term in terms], weights)
        return list(self.settle(vector(row + value.constant for row, value in zip(rows, values, strict=True))))


def _parts(value: Linear) -> list[Linear]:
    return [Linear(value.terms[:1], value.constant), *(Linear((term,)) for term in value.terms[1:])]


def _as_floats(tensor: Tensor) -> Floats | None:
    """The tensor in float64, if that is exact."""
    if tensor.dtype.kind == "f" and tensor.dtype.itemsize <= 8:
        return tensor.astype(np.float64)
    if not is_constant(tensor):
        return None
    numbers = [value.constant for value in lift(tensor).flat]
    return np.array(numbers, dtype=np.float64).reshape(tensor.shape) if all(float(n) == n for n in numbers) else None
