"""Turns pySMT assertions into an SMT-LIB script.

pySMT's own printer fails on constants of thousands of digits and passes users' names to the solver. Here a
symbol is its sort's initial and a number, and nothing depends on pySMT's global environment.
"""

from collections import defaultdict
from collections.abc import Sequence

from pysmt import operators as op
from pysmt.fnode import FNode

from gearopt.smt.syntax import Script, literal

_OPERATORS = {
    op.AND: "and",
    op.OR: "or",
    op.NOT: "not",
    op.IMPLIES: "=>",
    op.IFF: "=",
    op.EQUALS: "=",
    op.LE: "<=",
    op.LT: "<",
    op.ITE: "ite",
    op.PLUS: "+",
    op.MINUS: "-",
    op.TIMES: "*",
    op.TOREAL: "to_real",
}
_INLINE_DEPTH = 8  # deeper terms get a name, so that writing a chain takes linear time


def script_of(assertions: Sequence[FNode], wanted: Sequence[FNode]) -> Script:
    """In the smallest of QF_LRA, QF_LIRA, QF_NRA and QF_NIRA that holds it, less `QF_` under a quantifier."""
    printer = _Printer()
    if assertions:
        printer.commands.append(f"(assert {printer.conjunction(assertions)})")
    asked = {printer.declare(symbol): symbol.symbol_name() for symbol in wanted}
    symbols = {name: symbol.symbol_name() for symbol, name in printer.names.items()}
    return Script(printer.logic, printer.commands, asked, symbols)


class _Printer:
    """Declares each symbol when a term first uses it, and notes what the logic must have."""

    def __init__(self) -> None:
        self.names: dict[FNode, str] = {}
        self.commands: list[str] = []
        self._integers = self._nonlinear = self._quantified = False

    @property
    def logic(self) -> str:
        return f"{'' if self._quantified else 'QF_'}{'N' if self._nonlinear else 'L'}{'I' if self._integers else ''}RA"

    def declare(self, symbol: FNode) -> str:
        """The solver's name for a symbol."""
        if symbol not in self.names:
            sort = str(symbol.symbol_type()) if symbol.is_symbol() else None
            if sort not in ("Real", "Int", "Bool"):
                raise TypeError("expected a symbol of sort Real, Int or Bool")
            self.names[symbol] = f"{sort[0].lower()}{len(self.names)}"
            self._integers |= sort == "Int"
            self.commands.append(f"(declare-fun {self.names[symbol]} () {sort})")
        return self.names[symbol]

    def conjunction(self, assertions: Sequence[FNode]) -> str:
        """A shared term is written once, in the outermost `let` that can hold it."""
        order, uses = _operands_first(assertions)
        terms: dict[FNode, tuple[str, int, int]] = {}  # the text, the lets that it needs, its nesting
        lets: dict[int, list[str]] = defaultdict(list)
        for node in order:
            if node.is_symbol() or node.is_constant() or node.is_forall():
                terms[node] = self._leaf(node), 0, 0
                continue
            operands = [terms[operand] for operand in node.args()]
            text = self._application(node, [operand[0] for operand in operands])
            needs, nesting = max(operand[1] for operand in operands), 1 + max(operand[2] for operand in operands)
            if uses[node] > 1 or nesting > _INLINE_DEPTH:
                lets[needs].append(f"(t{len(terms)} {text})")
                text, needs, nesting = f"t{len(terms)}", needs + 1, 0
            terms[node] = text, needs, nesting
        body = "\n".join(terms[assertion][0] for assertion in assertions)
        bindings = "".join(f"(let ({' '.join(lets[depth])})\n" for depth in range(len(lets)))
        return f"{bindings}{f'(and {body})' if len(assertions) > 1 else body}{')' * len(lets)}"

    def _leaf(self, node: FNode) -> str:
        if node.is_symbol():
            return self.declare(node)
        if node.is_forall():  # its body is written on its own, so that no `let` escapes the binder
            self._quantified = True
            bound = " ".join(f"({self.declare(x)} {x.symbol_type()})" for x in node.quantifier_vars())
            return f"(forall ({bound}) {self.conjunction(node.args())})"
        if node.is_bool_constant():
            return "true" if node.constant_value() else "false"
        self._integers |= node.is_int_constant()
        return literal(node.constant_value(), real=node.is_real_constant())

    def _application(self, node: FNode, operands: list[str]) -> str:
        kind = node.node_type()
        if kind not in _OPERATORS:
            raise TypeError(f"{op.op_to_str(kind)} is outside the arithmetic that solvers are given")
        self._nonlinear |= kind == op.TIMES and sum(not factor.is_constant() for factor in node.args()) > 1
        return f"({_OPERATORS[kind]} {' '.join(operands)})"


def _operands_first(roots: Sequence[FNode]) -> tuple[list[FNode], dict[FNode, int]]:
    """Each node once, after its operands, and how often each is used. No recursion: formulas may be deep."""
    order: list[FNode] = []
    uses: dict[FNode, int] = defaultdict(int)
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
            continue
        uses[node] += 1
        if uses[node] == 1:
            stack.append((node, True))
            stack.extend([(operand, False) for operand in reversed(() if node.is_forall() else node.args())])
    return order, uses
