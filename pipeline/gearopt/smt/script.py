"""Turns a stack of pySMT assertions into SMT-LIB commands.

pySMT's own printer fails on constants of thousands of digits and passes users' names to the solver. Here a
symbol is its sort's initial and a number, and nothing depends on pySMT's global environment.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from pysmt import operators as op
from pysmt.fnode import FNode

from gearopt.smt.syntax import literal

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
    op.DIV: "/",
    op.TOREAL: "to_real",
}
_INLINE_DEPTH = 8  # deeper terms get a name, so that writing a chain takes linear time


@dataclass
class _Level:
    commands: list[str] = field(default_factory=list)
    symbols: list[FNode] = field(default_factory=list)
    integers: bool = False
    nonlinear: bool = False
    quantified: bool = False


class Script:
    """The commands in force, and those that a solver which follows the stack has not had yet."""

    def __init__(self) -> None:
        self.names: dict[FNode, str] = {}
        self._levels = [_Level()]
        self._news: list[str] = []

    @property
    def logic(self) -> str:
        """The smallest of QF_LRA, QF_LIRA, QF_NRA and QF_NIRA that holds the stack, less `QF_` under a quantifier."""
        degree = "N" if any(level.nonlinear for level in self._levels) else "L"
        prefix = "" if any(level.quantified for level in self._levels) else "QF_"
        return f"{prefix}{degree}{'I' if any(level.integers for level in self._levels) else ''}RA"

    def commands(self, scoped: bool) -> list[str]:
        """Everything in force. If `scoped`, each level above the first opens with a push."""
        commands = list(self._levels[0].commands)
        for level in self._levels[1:]:
            commands += ["(push 1)", *level.commands] if scoped else level.commands
        return commands

    def take_news(self) -> list[str]:
        """The commands since the last call."""
        news, self._news = self._news, []
        return news

    def push(self) -> None:
        self._levels.append(_Level())
        self._news.append("(push 1)")

    def pop(self) -> None:
        if len(self._levels) == 1:
            raise IndexError("pop without a push")
        for symbol in self._levels.pop().symbols:
            del self.names[symbol]
        self._news.append("(pop 1)")

    def declare(self, symbol: FNode) -> str:
        """The solver's name for a symbol."""
        if symbol not in self.names:
            sort = str(symbol.symbol_type()) if symbol.is_symbol() else None
            if sort not in ("Real", "Int", "Bool"):
                raise TypeError("expected a symbol of sort Real, Int or Bool")
            self.names[symbol] = f"{sort[0].lower()}{len(self.names)}"
            self._levels[-1].symbols.append(symbol)
            self._levels[-1].integers |= sort == "Int"
            self._emit(f"(declare-fun {self.names[symbol]} () {sort})")
        return self.names[symbol]

    def add(self, assertions: Sequence[FNode]) -> None:
        if assertions:
            self._emit(f"(assert {self._conjunction(assertions)})")

    def _conjunction(self, assertions: Sequence[FNode]) -> str:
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

    def _emit(self, command: str) -> None:
        self._levels[-1].commands.append(command)
        self._news.append(command)

    def _leaf(self, node: FNode) -> str:
        if node.is_symbol():
            return self.declare(node)
        if node.is_forall():  # its body is written on its own, so that no `let` escapes the binder
            self._levels[-1].quantified = True
            bound = " ".join(f"({self.declare(x)} {x.symbol_type()})" for x in node.quantifier_vars())
            return f"(forall ({bound}) {self._conjunction(node.args())})"
        if node.is_bool_constant():
            return "true" if node.constant_value() else "false"
        self._levels[-1].integers |= node.is_int_constant()
        return literal(node.constant_value(), real=node.is_real_constant())

    def _application(self, node: FNode, operands: list[str]) -> str:
        kind = node.node_type()
        if kind == op.POW and _is_real(node.arg(0)):
            exponent = node.arg(1).constant_value()
            if exponent >= 1 and exponent == int(exponent):
                self._levels[-1].nonlinear |= exponent > 1
                return f"(let ((base {operands[0]})) (* 1.0{' base' * int(exponent)}))"
        if kind not in _OPERATORS or (kind == op.DIV and not _is_real(node)):
            raise TypeError(f"this use of {op.op_to_str(kind)} is outside the arithmetic that solvers are given")
        if kind == op.DIV or (kind == op.TIMES and sum(not factor.is_constant() for factor in node.args()) > 1):
            self._levels[-1].nonlinear = True
        return f"({_OPERATORS[kind]} {' '.join(operands)})"


def _is_real(term: FNode) -> bool:
    """An arithmetic term has the sort of its last operand, unless it is a conversion."""
    while term.args() and not term.is_toreal():
        term = term.args()[-1]
    return term.is_toreal() or term.is_real_constant() or (term.is_symbol() and term.symbol_type().is_real_type())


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
