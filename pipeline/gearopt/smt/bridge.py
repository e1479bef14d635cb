"""`python -m gearopt.smt.bridge cvc5|mathsat`: pySMT's native driver as a program that speaks SMT-LIB.

A binding cannot be interrupted in the middle of a query, but a program can be killed.
"""

import os
import sys
from fractions import Fraction
from functools import reduce
from itertools import pairwise, starmap
from typing import Any

from gearopt.smt.syntax import literal


def serve(name: str) -> bool:
    """Answer commands up to a reset (True) or the end (False). Each call has a fresh pySMT environment."""
    from pysmt.environment import reset_env
    from pysmt.exceptions import SolverReturnedUnknownResultError

    environment = reset_env()
    solver: Any = None
    for command in _parser(environment).get_command_generator(sys.stdin):
        reply = "success"
        match command.name:
            case "reset" | "exit":
                return command.name == "reset"
            case "set-logic":
                solver = _driver(name, environment, command.args[0])
            case "assert":
                solver.add_assertion(command.args[0])
            case "check-sat":
                try:
                    reply = "sat" if solver.solve() else "unsat"
                except SolverReturnedUnknownResultError:
                    reply = "unknown"
            case "get-value":
                pairs = (f"({symbol.symbol_name()} {_value(name, solver, symbol)})" for symbol in command.args)
                reply = f"({' '.join(pairs)})"
            case "set-option" | "set-info" | "declare-fun" | "declare-const" | "define-fun":
                pass  # models are always on, and the parser keeps the declarations
            case _:
                print("unsupported", flush=True)
                return False  # what follows would be answered without it
        print(reply, flush=True)
    return False


def _parser(environment: Any) -> Any:
    """pySMT's parser, taught the logics that pySMT defines but does not look up by name (QF_LIRA, QF_NIRA), and
    that SMT-LIB's binary operators take any number of arguments."""
    from pysmt import logics
    from pysmt.smtlib.parser import SmtLibParser
    from pysmt.smtlib.script import SmtLibCommand

    parser = SmtLibParser(environment, interactive=True)

    def set_logic(current: str, tokens: Any) -> Any:
        (name,) = parser.parse_atoms(tokens, current, 1)
        parser.logic = getattr(logics, name, None)
        return SmtLibCommand(current if isinstance(parser.logic, logics.Logic) else "unknown logic", [parser.logic])

    parser.commands["set-logic"] = set_logic
    make = environment.formula_manager

    def chained(op: Any) -> Any:
        return lambda *terms: make.And(starmap(op, pairwise(terms)))

    operators = {
        "<": chained(parser.LT),
        "<=": chained(parser.LE),
        ">": chained(parser.GT),
        ">=": chained(parser.GE),
        "=": chained(parser.EqualsOrIff),
        "-": lambda *terms: reduce(parser.Minus, terms) if terms[1:] else parser._minus_or_uminus(*terms),
        "/": lambda *terms: reduce(parser._division, terms),
        "xor": lambda *terms: reduce(make.Xor, terms),
        "=>": lambda *terms: reduce(lambda then, test: make.Implies(test, then), reversed(terms)),
    }
    parser.interpreted.update({name: parser._operator_adapter(op) for name, op in operators.items()})
    return parser


def _driver(name: str, environment: Any, logic: Any) -> Any:
    """The class is named directly: pySMT's factory would import every installed solver."""
    if name == "mathsat":
        from pysmt.solvers.msat import MathSAT5Solver

        return MathSAT5Solver(environment, logic)
    from pysmt.solvers.cvcfive import CVC5Solver

    # pySMT turns on these two expert options. Proofs rest on cvc5's defaults instead.
    return CVC5Solver(environment, logic, solver_options={"ite-simp": "false", "simp-ite-compress": "false"})


def _value(name: str, solver: Any, symbol: Any) -> str:
    if name == "cvc5" and symbol.symbol_type().is_real_type():
        # pySMT cannot read an irrational value. cvc5 encloses one between neighbouring integers, so scale it first.
        from cvc5 import Kind

        native, term = solver.cvc5, solver.converter.convert(symbol)
        if native.getValue(term).isRealAlgebraicNumber():
            scale = 10**40
            scaled = native.getValue(native.mkTerm(Kind.MULT, native.mkReal(str(scale)), term))
            return literal(Fraction(scaled.getRealAlgebraicNumberLowerBound().getRealValue()) / scale, real=True)
    value = solver.get_value(symbol).constant_value()
    if isinstance(value, bool):
        return str(value).lower()
    return literal(value, real=symbol.symbol_type().is_real_type())


def main() -> int:
    if sys.argv[1:] not in (["cvc5"], ["mathsat"]):
        print("usage: python -m gearopt.smt.bridge cvc5|mathsat", file=sys.stderr)
        return 2
    sys.set_int_max_str_digits(0)
    os.environ["PYSMT_CYTHON"] = "0"  # or pySMT compiles its parser on import wherever Cython is installed
    try:
        while serve(sys.argv[1]):
            print("success", flush=True)
    except Exception as error:
        message = f"{type(error).__name__}: {error}".replace('"', '""')
        print(f'(error "{message}")', flush=True)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
