"""SMT-LIB's S-expressions and numbers. Digits go through Decimal, which has no limit on their count."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

Tree: TypeAlias = "str | list[Tree]"

# The last choice is an opening quote, bar or semicolon whose end has not come yet.
_TOKEN = re.compile(r'[()]|[^\s()";|]+|"[^"]*"|\|[^|]*\||;[^\n]*\n|["|;]')
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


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
        case ["root-obj", polynomial, index]:
            return _root(polynomial, int(number(index)))
    raise ValueError("not a number")


def _root(polynomial: Tree, index: int) -> Fraction:
    """Z3's form of an irrational number: a polynomial's real root, counted from 1 in rising order."""
    import flint

    with flint.ctx.workprec(128):
        balls = [root.real for root, _ in _polynomial(polynomial).complex_roots() if root.imag.is_zero()]
        middles = [ball.mid().man_exp() for ball in balls]
    roots = sorted(int(mantissa) * Fraction(2) ** int(exponent) for mantissa, exponent in middles)
    if not 1 <= index <= len(roots):
        raise ValueError("no such root")
    return roots[index - 1]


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
