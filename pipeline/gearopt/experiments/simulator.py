"""One measurement: by a command in a process of its own, or by a Python function."""

import json
import math
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, Any

from gearopt.errors import InputError, nearest
from gearopt.tables.table import MAX_MAGNITUDE

Function = Callable[[dict[str, Any]], Any]

_MAX_OUTPUT = 2**20
_QUOTED = 300  # characters of the command's own words that a cause keeps
_GUARD = "import os; os.read(0, 1); os.killpg(0, 9)"


@dataclass(frozen=True)
class Outcome:
    """The outputs, or else the cause of the failure."""

    outputs: dict[str, float] = field(default_factory=dict)
    failure: str | None = None
    seconds: float = 0.0


class _FailedError(Exception):
    pass


@dataclass(frozen=True)
class Simulator:
    """`device` is a function or the words of a command. Only a command can be held to `time_limit`."""

    device: Function | tuple[str, ...]
    outputs: tuple[str, ...]
    time_limit: float

    def measure(self, inputs: Mapping[str, Any], called_off: threading.Event | None = None) -> Outcome:
        start = time.monotonic()
        try:
            if callable(self.device):
                answer = _called(self.device, inputs)
            else:
                answer = _run(self.device, inputs, self.time_limit, called_off or threading.Event())
            return Outcome(self._numbers(answer), None, round(time.monotonic() - start, 3))
        except _FailedError as error:
            return Outcome({}, _one_line(str(error)), round(time.monotonic() - start, 3))

    def _numbers(self, answer: Any) -> dict[str, float]:
        if not isinstance(answer, Mapping):
            if len(self.outputs) > 1:
                raise _FailedError(f"expected the outputs by name, found {_excerpt(repr(answer))}")
            answer = {self.outputs[0]: answer}
        numbers = {}
        for name in self.outputs:
            if name not in answer:
                raise _FailedError(f"gave no {name!r}; {nearest(name, map(str, answer))}")
            try:
                numbers[name] = math.nan if isinstance(answer[name], str) else float(answer[name])
            except (TypeError, ValueError, OverflowError):
                numbers[name] = math.nan
            if not abs(numbers[name]) <= MAX_MAGNITUDE:
                raise _FailedError(f"gave {_excerpt(repr(answer[name]))} for {name!r}, which is no usable number")
        return numbers


def command_words(command: str | Sequence[object], here: bool) -> tuple[str, ...]:
    """Split as a shell would, but nothing is expanded. `here` says that the program must be on this machine."""
    try:
        words = tuple(shlex.split(command) if isinstance(command, str) else map(str, command))
    except ValueError as error:
        raise InputError(f"--command: {str(error).lower()} in {command!r}") from None
    if not words:
        raise InputError("--command: name the program that measures")
    if here and not shutil.which(words[0]):
        mend = f"make it executable, or name its interpreter, as in 'python {words[0]}'"
        raise InputError(f"--command: cannot run {words[0]!r}: {mend if os.path.isfile(words[0]) else 'not found'}")
    return words


def _called(function: Function, inputs: Mapping[str, Any]) -> Any:
    try:
        return function(dict(inputs))
    except Exception as error:  # the user's function may raise anything
        raise _FailedError(f"raised {type(error).__name__}: {_excerpt(str(error))}") from None


def _run(words: tuple[str, ...], inputs: Mapping[str, Any], limit: float, called_off: threading.Event) -> Any:
    """Files stand in for pipes, which a child of the command could hold open for ever."""
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        given.write(json.dumps(inputs).encode() + b"\n")
        given.seek(0)
        with _process_group() as group:
            try:
                process = subprocess.Popen(words, stdin=given, stdout=out, stderr=errors, process_group=group)
            except OSError as error:
                raise _FailedError(f"could not start {words[0]}: {error.strerror}") from None
            cause = _awaited(process, out, limit, called_off)
        printed, said = _tail(out), _tail(errors)
    if cause:
        raise _FailedError(f"{cause}: {_excerpt(said or printed)}" if said or printed else cause)
    try:
        return json.loads(printed)
    except (ValueError, RecursionError):
        found = f"printed {_excerpt(printed)!r}" if printed else "printed nothing"
        mend = f"; it said: {_excerpt(said)}" if said else "; other text goes to standard error" * bool(printed)
        raise _FailedError(f"{found}, where one JSON object is expected{mend}") from None


def _awaited(process: subprocess.Popen[bytes], out: IO[bytes], limit: float, called_off: threading.Event) -> str:
    """Why the process failed, if it did."""
    deadline = time.monotonic() + limit
    try:
        while not called_off.is_set() and time.monotonic() < deadline:
            with suppress(subprocess.TimeoutExpired):
                code = process.wait(0.1)
                return f"was killed ({signal.strsignal(-code)})" if code < 0 else f"exit code {code}" * bool(code)
            if os.fstat(out.fileno()).st_size > _MAX_OUTPUT:
                return "printed more than 1 MB"
        return f"ran over the time limit of {limit:g} s"
    finally:
        process.kill()
        process.wait()


@contextmanager
def _process_group() -> Iterator[int]:
    """A group whose leader kills it when its pipe closes: at the end of the block, or when this process is killed."""
    words = [sys.executable, "-I", "-S", "-c", _GUARD]
    with subprocess.Popen(words, stdin=subprocess.PIPE, process_group=0) as guard:
        try:
            yield guard.pid
        finally:
            with suppress(OSError):  # a fork of this process may still hold the pipe
                os.killpg(guard.pid, signal.SIGKILL)


def _tail(file: IO[bytes]) -> str:
    file.seek(max(os.fstat(file.fileno()).st_size - _MAX_OUTPUT, 0))
    return file.read(_MAX_OUTPUT).decode("utf-8-sig", errors="replace").strip()


def _excerpt(text: str) -> str:
    """The end of it, which is where programs say what went wrong."""
    return text if len(text) <= _QUOTED else "..." + text[-_QUOTED:]


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
