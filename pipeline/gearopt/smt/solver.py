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
from gearopt.smt.pipe import Pipe
from gearopt.smt.printer import script_of
from gearopt.smt.syntax import Script

_OPTIONS = ("(set-option :print-success true)", "(set-option :produce-models true)")


class Solver:
    """Runs a back end as a separate program, started by the first query and again after a timeout or an error.

    Each query stands alone. `wanted` lists symbols. Timeouts are in seconds and include writing the query.
    """

    def __init__(self, backend: Backend, dump_dir: Path | None = None) -> None:
        self.backend = backend
        self._dump_dir = dump_dir
        self._pipe: Pipe | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the program."""
        pipe, self._pipe = self._pipe, None
        if pipe:
            pipe.close()

    def solve(self, assertions: Sequence[FNode], wanted: Sequence[FNode] = (), timeout: float = math.inf) -> Answer:
        """Decide the conjunction of `assertions`."""
        deadline = time.monotonic() + timeout
        script = script_of(assertions, wanted)
        if self._dump_dir is not None:
            dump.save(script, self._dump_dir)
        return self._run(script, deadline)

    def solve_file(self, path: Path, timeout: float = math.inf) -> Answer:
        """Decide a saved query."""
        deadline = time.monotonic() + timeout
        return self._run(dump.load(path), deadline)

    def _run(self, script: Script, deadline: float) -> Answer:
        if script.nonlinear and not self.backend.nonlinear:
            return Answer("unknown", reason=f"{self.backend.name} cannot decide {script.logic} through its binding")
        if time.monotonic() >= deadline:
            return Answer("unknown", reason="timeout")
        try:
            commands = [*self._opening(), f"(set-logic {script.logic})", *script.commands]
            self._pipe = pipe = self._pipe or Pipe(self.backend)
            match pipe.ask(commands, "(check-sat)", deadline):
                case "sat":
                    return Answer("sat", self._values(pipe, script, deadline))
                case "unsat":
                    return Answer("unsat")
                case "unknown":
                    return Answer("unknown", reason=f"{self.backend.name} gave up on a {script.logic} query")
                case "unsupported":
                    self.close()
                    return Answer("unknown", reason=f"{self.backend.name} does not support {script.logic}")
                case reply:
                    raise pipe.unexpected(reply)
        except TimeoutError:
            self.close()
            return Answer("unknown", reason="timeout")
        except BaseException:  # Ctrl-C too: a late reply must never be taken for the next query's
            self.close()
            raise

    def _opening(self) -> list[str]:
        """What brings the program to a clean state. Ends a program that cannot get there."""
        if self._pipe and not (self.backend.resets and self._pipe.idle()):
            self.close()
        return ["(reset)", *_OPTIONS] if self._pipe else [*_OPTIONS]

    def _values(self, pipe: Pipe, script: Script, deadline: float) -> dict[str, Fraction]:
        if not script.wanted:
            return {}
        # Yices prints six decimals of an irrational number, so it is asked for a large multiple.
        scale = 10**30 if self.backend.name == "yices" and script.nonlinear else 1
        scales = {name: scale if name[0] == "r" else 1 for name in script.wanted}
        terms = [name if factor == 1 else f"(* {factor}.0 {name})" for name, factor in scales.items()]
        reply = pipe.ask([], f"(get-value ({' '.join(terms)}))", deadline)
        values = {}
        try:
            for name, (term, value) in zip(script.wanted, syntax.parse(reply), strict=True):  # type: ignore[str-unpack]
                if scales[name] == 1 and term not in (name, f"|{name}|"):
                    raise ValueError("the value of another symbol")
                values[script.wanted[name]] = syntax.number(value) / scales[name]
        except (ValueError, ArithmeticError, RecursionError):
            raise pipe.unexpected(reply) from None
        return values
