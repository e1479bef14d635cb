"""ONNX operators that compare and choose. A computed truth is a value that is 0 or 1."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.builder import Linear
from gearopt.models.readers.onnx.node import Node, Operator
from gearopt.models.readers.onnx.rounding import rounding_of
from gearopt.models.readers.parts import ties
from gearopt.models.readers.parts.tensors import Tensor, add, each, is_constant, lift, subtract


def _less(node: Node, a: Linear, b: Linear, strict: bool) -> Linear:
    """a < b, or a <= b. Against a constant, the test flips where the runtime's does."""
    builder, rounding = node.builder, rounding_of(node.element)
    if a.terms and not b.terms:
        truth = ties.at_most(builder, a, float(b.constant), strict, rounding)
    elif b.terms and not a.terms:
        truth = 1 - ties.at_most(builder, b, float(a.constant), not strict, rounding)
    else:
        truth = 1 - builder.gate(a - b, Linear.of(1)) if strict else builder.gate(b - a, Linear.of(1))
    builder.margins[truth], builder.margins[1 - truth] = b - a, a - b
    return truth


def _equal(node: Node, a: Linear, b: Linear) -> Linear:
    return _less(node, a, b, False) - _less(node, a, b, True)


def _comparison(on_constants: Callable[..., Any], test: Callable[[Node, Linear, Linear], Linear]) -> Operator:
    def run(node: Node) -> Tensor:
        if all(operand.dtype != object for operand in node.inputs):
            return np.asarray(on_constants(*node.inputs))
        return each(lambda a, b: test(node, a, b), *node.inputs)

    return run


def _where(node: Node) -> Tensor:
    """Where the branches meet at the test's border, as in a leaky ReLU, the choice is a kink and not a jump."""

    def choose(truth: Linear, yes: Linear, no: Linear) -> Linear:
        margin, jump = node.builder.margins.get(truth), yes - no
        if margin and margin.terms and jump.terms:
            factor = jump.terms[0][1] / margin.terms[0][1]
            if jump == margin * factor:
                return no + node.builder.apply("relu", [margin])[0] * factor
        return no + node.builder.product(truth, jump)

    condition, *branches = node.inputs
    if not is_constant(condition):
        return each(choose, *node.inputs)
    if any(branch.dtype == object for branch in branches):
        branches = [lift(branch) for branch in branches]
    return np.where(lift(condition) != Linear(), *branches)


def _binarize(node: Node) -> Tensor:
    return each(lambda a, b: _less(node, a, b, True), node.get("threshold", 0.0), node.x)


def _impute(node: Node) -> Tensor:
    """A real number is never missing."""
    if "imputed_value_floats" not in node.attributes or np.isfinite(node.get("replaced_value_float", 0.0)):
        raise InputError("only an imputer of NaN or infinity is supported; export the model without it")
    return node.x


OPERATORS: dict[str, Operator] = {
    "Less": _comparison(operator.lt, lambda n, a, b: _less(n, a, b, True)),
    "LessOrEqual": _comparison(operator.le, lambda n, a, b: _less(n, a, b, False)),
    "Greater": _comparison(operator.gt, lambda n, a, b: _less(n, b, a, True)),
    "GreaterOrEqual": _comparison(operator.ge, lambda n, a, b: _less(n, b, a, False)),
    "Equal": _comparison(operator.eq, _equal),
    "Not": lambda n: subtract(1, n.x),
    "And": lambda n: n.builder.multiply(*n.inputs),
    "Or": lambda n: subtract(add(*n.inputs), n.builder.multiply(*n.inputs)),
    "IsNaN": lambda n: np.zeros(n.x.shape, dtype=bool),
    "Where": _where,
}
ML_OPERATORS: dict[str, Operator] = {"Binarizer": _binarize, "Imputer": _impute}
