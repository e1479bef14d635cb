"""Builds the graph of an expression from its syntax tree."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from itertools import pairwise
from typing import NoReturn

from gearopt.errors import InputError, nearest
from gearopt.models.builder import Builder, Linear
from gearopt.problem.language.logic import HALF, Comparison, Junction, Truth, as_comparison, compare, negate, select
from gearopt.problem.language.source import Source, canonical, quoted
from gearopt.problem.variable import Variable
from gearopt.text import shortened, to_fraction

MAX_DEPTH = 100
MAX_POWER = 64
_MAX_BITS = 20_000
_BITWISE = "uses & or |; write and, or"
_UNARY = ("abs", "sin", "cos", "exp", "log", "sqrt", "tanh")
_FUNCTIONS = (*_UNARY, "min", "max", "center")


@dataclass(frozen=True)
class Scope:
    """`names` and `centers` have canonical keys; a name's value is built when first read."""

    builder: Builder
    names: Mapping[str, Callable[[], Linear]]
    centers: Mapping[str, Linear]
    steps: Mapping[int, Fraction]
    categories: Mapping[str, Variable]

    @staticmethod
    def of(names: Sequence[str]) -> "Scope":
        """Each name is a real number: that input of a new builder."""
        values = {canonical(name): partial(Linear.node, i) for i, name in enumerate(names)}
        return Scope(Builder(len(names)), values, {}, {}, {})


def number(text: str, scope: Scope, place: str) -> Linear:
    parser = _Parser(text, scope, place)
    return parser.number(parser.source.tree, 0)


def condition(text: str, scope: Scope, place: str) -> Truth:
    parser = _Parser(text, scope, place)
    return parser.truth(parser.source.tree, 0)


def _comparing(name: str, v: Variable) -> str:
    return f"compare it with a label in quotes, as in {name} == {quoted(v.choices[0])}"


class _Parser:
    def __init__(self, text: str, scope: Scope, place: str) -> None:
        self.scope, self.builder, self.place = scope, scope.builder, place
        self.source = Source(text, scope.names, place)

    def number(self, node: ast.expr, depth: int) -> Linear:
        self._check_depth(depth)
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return Linear.of(to_fraction(self.source.text(node), self.place))
            case ast.Name() if self.source.label(node) is not None:
                self._refuse(node, "is a label, and is not allowed here; compare a variable that has choices with it")
            case ast.Name() if category := self._category(node):
                self._refuse(node, f"has choices, so it is no number; {_comparing(self.source.text(node), category)}")
            case ast.Name():
                name = self.source.name(node)
                if name not in self.scope.names:
                    mend = nearest(name, self.scope.names)
                    raise InputError(f"{self.place}: unknown name {shortened(name)!r}; {mend}")
                return self.scope.names[name]()
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op):
                return self.number(node.operand, depth + 1) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                self._refuse(node, _BITWISE)
            case ast.BinOp():
                chain = []  # a long sum leans left; walking it in a loop keeps it out of the depth limit
                while isinstance(node, ast.BinOp):
                    chain.append(node)
                    node = node.left
                result = self.number(node, depth + 1)
                for link in reversed(chain):
                    result = self._binary(link, result, self.number(link.right, depth + 1))
                    self._check_size(link, result)
                return result
            case ast.IfExp():
                truth = self.truth(node.test, depth + 1)
                return select(
                    self.builder, truth, self.number(node.body, depth + 1), self.number(node.orelse, depth + 1)
                )
            case ast.Call(func=ast.Name() as function, keywords=[]):
                return self._call(node, self.source.name(function).lower(), depth)
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                self._refuse(node, "is a condition, but a number is needed; write `1 if ... else 0`")
            case ast.Tuple():
                self._refuse(node, "is not one number; the decimal mark is a point")
        self._refuse(node, "is not allowed in an expression")

    def truth(self, node: ast.expr, depth: int) -> Truth:
        self._check_depth(depth)
        match node:
            case ast.Constant(value=bool() as value):
                return Junction(value, ())
            case ast.BoolOp():
                return Junction(isinstance(node.op, ast.And), tuple(self.truth(v, depth + 1) for v in node.values))
            case ast.UnaryOp(op=ast.Not()):
                return negate(self.truth(node.operand, depth + 1))
            case ast.IfExp():
                test, then, otherwise = (self.truth(part, depth + 1) for part in (node.test, node.body, node.orelse))
                if any(isinstance(inner, ast.IfExp) for inner in ast.walk(node.test)):
                    test = as_comparison(self.builder, test)  # it is used twice, so nesting would double it each time
                return Junction(False, (Junction(True, (test, then)), Junction(True, (negate(test), otherwise))))
            case ast.Compare(comparators=[other]) if category := self._category(node.left):
                return self._among(node, category, other)
            case ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[other]) if category := self._category(other):
                return self._among(node, category, node.left)
            case ast.Compare():
                values = [self.number(side, depth + 1) for side in (node.left, *node.comparators)]
                parts = [self._compare(node, op, a - b) for op, (a, b) in zip(node.ops, pairwise(values), strict=True)]
                return parts[0] if len(parts) == 1 else Junction(True, tuple(parts))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                self._refuse(node, _BITWISE)
            case ast.Tuple():
                self._refuse(node, "has a comma; join conditions with and, and use a point as the decimal mark")
        self._refuse(node, "is not a condition; compare it, as in `x >= 0`")

    def _category(self, node: ast.expr) -> Variable | None:
        if isinstance(node, ast.Name) and self.source.label(node) is None:
            return self.scope.categories.get(self.source.name(node))
        return None

    def _among(self, node: ast.Compare, v: Variable, other: ast.expr) -> Truth:
        """The sum of the chosen labels' hat functions, which are 1 at their own number and 0 at the others."""
        op = node.ops[0]
        listed = isinstance(op, ast.In | ast.NotIn) and isinstance(other, ast.Tuple | ast.List | ast.Set)
        labels = [self.source.label(item) for item in (getattr(other, "elts", []) if listed else [other])]
        if None in labels or not isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            self._refuse(node, f"reads a variable that has choices; {_comparing(v.name, v)}")
        numbers = sorted({v.numbered(str(label), self.place) for label in labels})
        x, apply = self.scope.names[canonical(v.name)](), self.builder.apply
        if len(numbers) == 1:
            among = self._compare(node, ast.Eq(), x - numbers[0])
        else:
            hats = [apply("relu", [1 - apply("abs", [x - k])[0]])[0] for k in numbers]
            among = Comparison(sum(hats, Linear()) - HALF)
        return among if isinstance(op, ast.Eq | ast.In) else negate(among)

    def _compare(self, node: ast.expr, op: ast.cmpop, difference: Linear) -> Truth:
        steps = self.scope.steps
        if isinstance(op, ast.Gt | ast.GtE):
            return compare(difference, isinstance(op, ast.Gt), steps)
        if isinstance(op, ast.Lt | ast.LtE):
            return compare(-difference, isinstance(op, ast.Lt), steps)
        if isinstance(op, ast.Eq | ast.NotEq):
            equal = Junction(True, tuple(compare(d, False, steps, tight=True) for d in (difference, -difference)))
            return equal if isinstance(op, ast.Eq) else negate(equal)
        self._refuse(node, "uses a comparison other than < <= > >= == !=")

    def _binary(self, node: ast.BinOp, a: Linear, b: Linear) -> Linear:
        match node.op:
            case ast.Add():
                return a + b
            case ast.Sub():
                return a - b
            case ast.Mult():
                return self.builder.product(a, b)
            case ast.Div():
                return self.builder.quotient(a, b, self._where(node))
            case ast.Pow():
                return self._power(node, a, b)
        self._refuse(node, "uses an operator other than + - * / **; a power is written **")

    def _power(self, node: ast.expr, base: Linear, exponent: Linear) -> Linear:
        builder, where, fixed = self.builder, self._where(node), exponent.constant
        if exponent.terms or fixed.denominator > 2:
            logarithm = builder.apply("log", [base], where)[0]
            return builder.apply("exp", [builder.product(exponent, logarithm)], where)[0]
        if abs(fixed) > MAX_POWER:
            self._refuse(node, f"has an exponent beyond the limit of {MAX_POWER}")
        if fixed.denominator == 2:
            base = builder.apply("sqrt", [base], where)[0]
        result = builder.power(base, abs(fixed.numerator))
        return builder.quotient(Linear.of(1), result, where) if fixed < 0 else result

    def _call(self, node: ast.Call, name: str, depth: int) -> Linear:
        if name not in _FUNCTIONS:
            raise InputError(f"{self.place}: unknown function {shortened(name)!r}; {nearest(name, _FUNCTIONS)}")
        if name == "center":
            match node.args:
                case [ast.Name() as variable] if self.source.name(variable) in self.scope.centers:
                    return self.scope.centers[self.source.name(variable)]
            self._refuse(node, "must name one design variable")
        values = [self.number(argument, depth + 1) for argument in node.args]
        if name in _UNARY:
            if len(values) != 1:
                self._refuse(node, "takes one argument")
            return self.builder.apply(name, values, self._where(node))[0]
        if len(values) < 2:
            self._refuse(node, "takes two or more arguments")
        return reduce(self.builder.maximum if name == "max" else self.builder.minimum, values)

    def _where(self, node: ast.expr) -> str:
        return f"{self.place}: {shortened(self.source.text(node))!r}"

    def _refuse(self, node: ast.expr, cause: str) -> NoReturn:
        raise InputError(f"{self._where(node)} {cause}")

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"{self.place}: the expression is nested deeper than the limit of {MAX_DEPTH}")

    def _check_size(self, node: ast.BinOp, value: Linear) -> None:
        # Looking at every term after each step of a long sum would take quadratic time.
        terms = value.terms[-1:] if isinstance(node.op, ast.Add | ast.Sub) else value.terms
        for coefficient in (value.constant, *(c for _, c in terms)):
            if max(coefficient.numerator.bit_length(), coefficient.denominator.bit_length()) > _MAX_BITS:
                self._refuse(node, "makes a number with too many digits")
