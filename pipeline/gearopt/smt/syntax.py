"""SMT-LIB's scripts, S-expressions and numbers. Digits go through Decimal, which has no limit on their count."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

Tree: TypeAlias = "str | list[Tree]"

# The last choice is an opening quote, bar or semicolon whose end has not come yet.
_TOKEN = re.compile(r'[()]|[^\s()";|]+|"[^"]*"|\|[^|]*\||;[^\n]*\n|["|;]')
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Script:
    """One query as a solver reads it. `commands` declare and assert.

    `symbols` maps the solver's names to the caller's, and `wanted` is the part of it whose values are fetched.
    """

    logic: str
    commands: Sequence[str]
    wanted: Mapping[str, str]
    symbols: Mapping[str, str] = field(default_factory=dict)

    @property
    def nonlinear(self) -> bool:
        return self.logic.endswith(("NRA", "NIRA", "NIA"))


def split(text: str) -> tuple[list[str], str]:
    """The complete top-level expressions in `text`, and the unfinished rest."""
    expressions = []
    depth = start = done = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token in ('"', "|", ";") or (match.end() == len(text) and token[-1] not in ")\n"):
            break
        if depth == 0:
            start = match.start()
        depth += (token == "(") - (token == ")")
        if depth <= 0:
            depth, done = 0, match.end()
            if token[0] != ";":
                expressions.append(text[start:done])
    return expressions, text[done:].lstrip()


def parse(expression: str) -> Tree:
    """One expression from `split` as nested lists."""
    stack: list[list[Tree]] = [[]]
    for token in _TOKEN.findall(expression):
        if token == "(":
            stack.append([])
        elif token == ")" and len(stack) > 1:
            finished = stack.pop()
            stack[-1].append(finished)
        elif token[0] != ";":
            stack[-1].append(token)
    return stack[0][0]


def literal(value: Fraction | int, real: bool) -> str:
    """A constant of sort Real or Int."""
    point = ".0" if real else ""
    text = f"{Decimal(abs(int(value.numerator))):f}{point}"
    if value.denominator != 1:
        text = f"(/ {text} {Decimal(int(value.denominator)):f}{point})"
    return f"(- {text})" if value < 0 else text


def number(tree: Tree) -> Fraction:
    """A value of a model; true is 1 and false is 0. Raises ValueError or ArithmeticError on anything else."""
    match tree:
        case "true" | "false":
            return Fraction(tree == "true")
        case str() if _NUMBER.fullmatch(tree):
            return Fraction(Decimal(tree))
        case ["-", operand]:
            return -number(operand)
        case ["/", top, bottom]:
            return number(top) / number(bottom)
        case ["to_real", operand]:
            return number(operand)
        case ["root-obj", polynomial, index]:  # Z3 counts from 1
            return _root(_polynomial(polynomial), index=int(number(index)) - 1)
        case ["root-of-with-ordering", ["coeffs", *rising], index]:
            return _root(_from_coefficients(dict(enumerate(map(number, rising)))), index=int(number(index)))
        case ["root-of-with-interval", ["coeffs", *rising], low, high]:
            return _root(_from_coefficients(dict(enumerate(map(number, rising)))), (number(low), number(high)))
        case ["_", "real_algebraic_number", *words]:
            return _cvc5_root(_text(words))
    raise ValueError("not a number")


def _root(polynomial: Any, span: tuple[Fraction, Fraction] | None = None, index: int = 0) -> Fraction:
    """A real root, to 128 bits: the one within `span`, or else number `index` in rising order."""
    import flint

    with flint.ctx.workprec(128):
        balls = [root.real for root, _ in polynomial.complex_roots() if root.imag.is_zero()]
        middles = [ball.mid().man_exp() for ball in balls]
    roots = sorted(int(mantissa) * Fraction(2) ** int(exponent) for mantissa, exponent in middles)
    roots = [root for root in roots if span is None or span[0] <= root <= span[1]]
    if not 0 <= index < len(roots):
        raise ValueError("no such root")
    return roots[index]


def _text(tree: Tree) -> str:
    """Without brackets and blanks."""
    return tree if isinstance(tree, str) else "".join(map(_text, tree))


def _cvc5_root(text: str) -> Fraction:
    """From `<1*x^2 + (-2), (-3/2, -5/4)>`, as `_text` leaves it."""
    polynomial, low, high = text.strip("<>").split(",")
    coefficients = {}
    for term in polynomial.split("+"):
        factor, x, power = term.partition("*x")
        coefficients[int(power.removeprefix("^") or bool(x))] = Fraction(factor)
    return _root(_from_coefficients(coefficients), (Fraction(low), Fraction(high)))


def _from_coefficients(by_power: dict[int, Fraction]) -> Any:
    from flint import fmpq, fmpq_poly

    return fmpq_poly([fmpq(*by_power.get(k, 0).as_integer_ratio()) for k in range(max(by_power) + 1)])


def _polynomial(tree: Tree) -> Any:
    from flint import fmpq, fmpq_poly

    match tree:
        case "x":
            return fmpq_poly([0, 1])
        case ["+", *terms]:
            return sum(map(_polynomial, terms), fmpq_poly([]))
        case ["*", left, right]:
            return _polynomial(left) * _polynomial(right)
        case ["^", base, exponent]:
            return _polynomial(base) ** int(number(exponent))
    return fmpq_poly([fmpq(*number(tree).as_integer_ratio())])
