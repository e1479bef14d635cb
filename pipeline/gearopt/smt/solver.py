"""One interface to every solver: pySMT formulas in, an Answer out."""

import math
import time
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Self

from pysmt.fnode import FNode

from gearopt.smt import dump, syntax
from gearopt.smt.answer import Answer
from gearopt.smt.backends import Backend
from gearopt.smt.dump import Query
from gearopt.smt.pipe import Pipe
from gearopt.smt.script import Script

_OPTIONS = ("(set-option :print-success true)", "(set-option :produce-models true)")


class Solver:
    """Runs a back end as a separate program, started by the first query and again after a timeout or an error.

    The stack of `add`, `push` and `pop` is kept here, so it survives those restarts; `solve` and `solve_file`
    neither see nor change it. `wanted` lists symbols. Timeouts are in seconds and include writing the query.
    """

    def __init__(self, backend: Backend, dump_dir: Path | None = None) -> None:
        self.backend = backend
        self._dump_dir = dump_dir
        self._stack = Script()
        self._pipe: Pipe | None = None
        self._stack_logic: str | None = None  # set while the running program holds the stack

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the program."""
        pipe, self._pipe, self._stack_logic = self._pipe, None, None
        if pipe:
            pipe.close()

    def solve(self, assertions: Sequence[FNode], wanted: Sequence[FNode] = (), timeout: float = math.inf) -> Answer:
        """Decide the conjunction of `assertions` alone."""
        deadline = time.monotonic() + timeout
        script = Script()
        script.add(assertions)
        return self._run(self._query(script, wanted), deadline)

    def solve_file(self, path: Path, timeout: float = math.inf) -> Answer:
        """Decide a saved query."""
        deadline = time.monotonic() + timeout
        return self._run(dump.load(Path(path)), deadline)

    def add(self, *assertions: FNode) -> None:
        self._stack.add(assertions)

    def push(self) -> None:
        self._stack.push()

    def pop(self) -> None:
        self._stack.pop()

    def check(self, wanted: Sequence[FNode] = (), timeout: float = math.inf) -> Answer:
        """Decide the stack. While the logic stays the same, the program gets only the changes."""
        deadline = time.monotonic() + timeout
        return self._run(self._query(self._stack, wanted), deadline, stacked=True)

    def _query(self, script: Script, wanted: Sequence[FNode]) -> Query:
        names = {script.declare(symbol): symbol.symbol_name() for symbol in wanted}
        query = Query(script.logic, script.commands(scoped=False), names)
        if self._dump_dir is not None:
            dump.save(query, {name: symbol.symbol_name() for symbol, name in script.names.items()}, self._dump_dir)
        return query

    def _run(self, query: Query, deadline: float, stacked: bool = False) -> Answer:
        if _nonlinear(query) and not self.backend.nonlinear:
            return Answer("unknown", reason=f"{self.backend.name} cannot decide {query.logic} through its binding")
        if time.monotonic() >= deadline:
            return Answer("unknown", reason="timeout")
        try:
            commands = self._commands(query, stacked)
            self._pipe = pipe = self._pipe or Pipe(self.backend)
            match pipe.ask(commands, "(check-sat)", deadline):
                case "sat":
                    return Answer("sat", self._values(pipe, query, deadline))
                case "unsat":
                    return Answer("unsat")
                case "unknown":
                    return Answer("unknown", reason=f"{self.backend.name} gave up on a {query.logic} query")
                case "unsupported":
                    self.close()
                    return Answer("unknown", reason=f"{self.backend.name} does not support {query.logic}")
                case reply:
                    raise pipe.unexpected(reply)
        except TimeoutError:
            self.close()
            return Answer("unknown", reason="timeout")
        except BaseException:  # Ctrl-C too: a late reply must never be taken for the next query's
            self.close()
            raise

    def _commands(self, query: Query, stacked: bool) -> list[str]:
        """What brings the program from its present state to the query. Ends a program that cannot get there."""
        if self._pipe and not self._pipe.idle():
            self.close()
        news = self._stack.take_news() if stacked else []
        if stacked and self._stack_logic == query.logic:
            return news
        if not self.backend.resets:
            self.close()
        self._stack_logic = query.logic if stacked else None
        body = self._stack.commands(scoped=True) if stacked else query.commands
        return [*(["(reset)"] if self._pipe else []), *_OPTIONS, f"(set-logic {query.logic})", *body]

    def _values(self, pipe: Pipe, query: Query, deadline: float) -> dict[str, Fraction]:
        if not query.wanted:
            return {}
        # Yices prints six decimals of an irrational number, so it is asked for a large multiple.
        scale = 10**30 if self.backend.name == "yices" and _nonlinear(query) else 1
        scales = {name: scale if name[0] == "r" else 1 for name in query.wanted}
        terms = [name if factor == 1 else f"(* {factor}.0 {name})" for name, factor in scales.items()]
        reply = pipe.ask([], f"(get-value ({' '.join(terms)}))", deadline)
        values = {}
        try:
            for name, (term, value) in zip(query.wanted, syntax.parse(reply), strict=True):  # type: ignore[str-unpack]
                if scales[name] == 1 and term not in (name, f"|{name}|"):
                    raise ValueError("the value of another symbol")
                values[query.wanted[name]] = syntax.number(value) / scales[name]
        except (ValueError, ArithmeticError, RecursionError):
            raise pipe.unexpected(reply) from None
        return values


def _nonlinear(query: Query) -> bool:
    return query.logic.endswith(("NRA", "NIRA", "NIA"))
