"""Finds the kernel models in skl2onnx's Gaussian processes, which spell each kernel out from a table of distances.

The operators between the distances and the product with the weights are run on a formula, not on numbers.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from onnx import helper, numpy_helper

from gearopt.errors import InputError
from gearopt.models.graph import ONE, ZERO, Floats
from gearopt.models.readers.onnx.node import Node, Operator
from gearopt.models.readers.parts import kernel_sums
from gearopt.models.readers.parts.tensors import Tensor, add, is_constant, lift

_UNKNOWN = (
    "this function of distances is not supported; "
    "export the mean alone, of a sum of RBF, Matern, RationalQuadratic and DotProduct kernels"
)


@dataclass(frozen=True, eq=False)
class _Distances:
    x: Tensor
    points: Floats


@dataclass(frozen=True)
class _Term:
    """r^power exp(-fall r - bell r^2) (1 + spread r^2)^-alpha, where r is each of the distances."""

    distances: _Distances
    power: int = 0
    fall: Fraction = ZERO
    bell: Fraction = ZERO
    spread: Fraction = ZERO
    alpha: Fraction = ZERO

    def times(self, other: "_Term") -> "_Term":
        if self.distances is not other.distances or self.alpha or other.alpha:
            raise InputError(_UNKNOWN)
        return _Term(self.distances, self.power + other.power, self.fall + other.fall, self.bell + other.bell)


@dataclass(frozen=True, eq=False)
class Radial:
    """A tensor with an element for each stored point: `plain`, plus the terms with their factors."""

    terms: dict[_Term, Fraction]
    plain: Tensor

    def single(self) -> tuple[_Term, Fraction, Fraction]:
        """The one term, which must be a plain power of r, with its factor and the constant beside it."""
        term, factor = next(iter(self.terms.items()))
        if len(self.terms) > 1 or term != _Term(term.distances, term.power):
            raise InputError(_UNKNOWN)
        return term, factor, _uniform(self.plain)


def _sum(terms: Iterable[tuple[_Term, Fraction]], plain: Tensor) -> Radial:
    factors: dict[_Term, Fraction] = defaultdict(Fraction)
    for term, factor in terms:
        factors[term] += factor
    return Radial({term: factor for term, factor in factors.items() if factor}, plain)


def _uniform(tensor: Any) -> Fraction:
    if isinstance(tensor, Radial) or not is_constant(tensor) or len(values := set(lift(tensor).flat)) != 1:
        raise InputError(_UNKNOWN)
    return Fraction(values.pop().constant)


def _floats(tensor: Any) -> Floats:
    """Constants that the file scales are rounded, as the runtime rounds them."""
    if isinstance(tensor, Radial) or not is_constant(tensor):
        raise InputError(_UNKNOWN)
    return np.array([float(value.constant) for value in lift(tensor).flat]).reshape(tensor.shape)


def _multiply(a: Radial, b: Radial) -> Radial:
    p, q = _uniform(a.plain), _uniform(b.plain)
    mixed = [(s.times(t), f * g) for (s, f), (t, g) in product(a.terms.items(), b.terms.items())]
    scaled = [(term, factor * other) for part, other in ((a, q), (b, p)) for term, factor in part.terms.items()]
    return _sum(mixed + scaled, lift(np.full(np.broadcast_shapes(a.plain.shape, b.plain.shape), p * q)))


def _function(op: str, node: Node, x: Radial) -> Radial:
    term, factor, constant = x.single()
    if op == "Sqrt" and (term.power, factor, constant) == (2, 1, 0):
        term = replace(term, power=1)
    elif op == "Exp" and term.power in (1, 2) and factor < 0 and not constant:
        term = _Term(term.distances, 0, *((-factor, ZERO) if term.power == 1 else (ZERO, -factor)))
    elif op == "Pow" and (term.power, constant) == (2, 1) and factor > 0 > _uniform(node.inputs[1]):
        term = _Term(term.distances, spread=factor, alpha=-_uniform(node.inputs[1]))
    else:
        raise InputError(_UNKNOWN)
    return Radial({term: ONE}, lift(np.zeros(x.plain.shape)))


def _weighted(node: Node, x: Radial, weights: Tensor) -> Tensor:
    """The terms that differ only in their power of r make one kernel."""
    builder, polynomials = node.builder, defaultdict[_Term, dict[int, Fraction]](dict)
    for term, factor in x.terms.items():
        polynomials[replace(term, power=0)][term.power] = factor
    result = builder.matmul(x.plain, weights)
    for term, factors in polynomials.items():
        scale, c, z, points = factors.get(0), term.fall, term.distances.x, term.distances.points
        if not scale or x.plain.shape != (1, len(points)) or (c and term.bell):
            raise InputError(_UNKNOWN)
        shape = [factors.get(power, 0) / scale for power in range(max(factors) + 1)]
        kinds = {
            "rbf": ([1], 2 * term.bell),
            "rational": ([1], 2 * term.alpha * term.spread),
            "matern12": ([1], c * c),
            "matern32": ([1, c], c * c / 3),
            "matern52": ([1, c, c * c / 3], c * c / 5),
        }
        profile = next((name for name, (pattern, rate) in kinds.items() if rate and pattern == shape), None)
        if profile is None:
            raise InputError(_UNKNOWN)
        rates, rows = [kinds[profile][1]] * len(z), _floats(weights).reshape(len(points), -1).T
        sums = kernel_sums.radial(builder, z, points, rows, profile, rates, float(term.alpha or 1))
        result = add(result, builder.multiply(sums, scale).reshape(result.shape))
    return result


def run_on_formula(op: str, node: Node) -> Radial | Tensor:
    """An operator of which some input is a `Radial`."""
    a, *rest = (x if isinstance(x, Radial) else Radial({}, x) for x in node.inputs)
    if op in ("Identity", "Transpose"):
        return replace(a, plain=a.plain if op == "Identity" else a.plain.transpose(node.get("perm")))
    if op == "Add":
        return _sum([*a.terms.items(), *rest[0].terms.items()], add(a.plain, rest[0].plain))
    if op == "Mul" and all(is_constant(x.plain) for x in (a, *rest)):
        return _multiply(a, rest[0])
    if op in ("Mul", "Neg", "Div"):
        a, other = (a, node.inputs[-1]) if a.terms else (rest[0], a.plain)
        factor = -ONE if op == "Neg" else _uniform(other) ** (1 if op == "Mul" else -1)
        if op == "Div" and a is not node.inputs[0]:
            raise InputError(_UNKNOWN)
        return _sum(((term, f * factor) for term, f in a.terms.items()), node.builder.multiply(a.plain, factor))
    if op == "MatMul" and not rest[0].terms:
        return _weighted(node, a, rest[0].plain)
    if not a.terms:
        raise InputError(_UNKNOWN)
    return _function(op, node, a)


def _distances(x: Tensor, points: Tensor, power: int, shape: tuple[int, int]) -> Radial:
    if x.shape != (1, points.shape[1]):
        raise InputError(_UNKNOWN)
    return Radial({_Term(_Distances(lift(x[0]), _floats(points)), power): ONE}, lift(np.zeros(shape)))


def _scan(node: Node) -> Any:
    """Only the loop that takes the squared distance from its state to each row."""
    body, (x, points) = node.attributes["body"], (node.inputs * 2)[:2]
    same = {entry.output[0]: entry.input[0] for entry in body.node if entry.op_type == "Identity"}
    steps = [entry for entry in body.node if entry.op_type != "Identity"]
    ops = [entry.op_type for entry in steps]
    if ops == ["Sub", "ReduceSumSquare"] and len(node.attributes) == len(node.inputs) == 2:
        settings = {entry.name: helper.get_attribute_value(entry) for entry in steps[1].attribute}
        stored = {tensor.name: numpy_helper.to_array(tensor).tolist() for tensor in body.initializer}
        wiring = [list(steps[0].input), steps[1].input[0], [same.get(e.name, e.name) for e in body.output]]
        expected = [[e.name for e in body.input], steps[0].output[0], [body.input[0].name, steps[1].output[0]]]
        axes = settings.get("axes") or stored.get(steps[1].input[-1])
        if wiring == expected and axes == [1] and settings.get("keepdims") == 0 and node.get("num_scan_inputs") == 1:
            return [x, _distances(x, points, 2, (len(points), 1))]
    raise InputError("loops are not supported, but for the distances in skl2onnx's Gaussian processes")


def _pairwise(node: Node) -> Any:
    powers = {b"sqeuclidean": 2, b"euclidean": 1}
    return _distances(node.x, node.inputs[1], powers[node.get("metric", b"sqeuclidean")], (1, len(node.inputs[1])))


OPERATORS: dict[str, Operator] = {"Scan": _scan}
MICROSOFT_OPERATORS: dict[str, Operator] = {"CDist": _pairwise}
