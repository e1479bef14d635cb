"""A solver process on a pipe, with a deadline on every exchange."""

import contextlib
import ctypes
import os
import selectors
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence

from gearopt.errors import InputError
from gearopt.smt.answer import SolverError
from gearopt.smt.backends import Backend
from gearopt.smt.syntax import split

_PR_SET_PDEATHSIG = 1
_CHUNK = 1 << 16
_LONGEST_REPLY = 1 << 26


class Pipe:
    """After an exception or `unsupported` from `ask`, the two sides may be out of step, so the owner closes it."""

    def __init__(self, backend: Backend) -> None:
        self._name = backend.name
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115  (a file never fills up and blocks the solver)
        try:
            # Its own session keeps Ctrl-C from looking like a crash, and lets `close` end a launcher's children.
            self._process = subprocess.Popen(
                backend.command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._stderr,
                start_new_session=True,
                preexec_fn=_dying_with_parent(),
            )
        except OSError as error:
            self._stderr.close()
            raise InputError(f"cannot start {backend.command[0]}: {error.strerror}; choose another solver") from None
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        os.set_blocking(self._input.fileno(), False)

    def idle(self) -> bool:
        """Whether the solver still runs and has said nothing since its last reply."""
        with selectors.DefaultSelector() as selector:
            selector.register(self._output, selectors.EVENT_READ)
            while selector.select(0):
                if not os.read(self._output.fileno(), _CHUNK).isspace():
                    return False
        return True

    def ask(self, commands: Sequence[str], question: str, deadline: float) -> str:
        """The reply to `question` once every command has said `success`, or `unsupported` as soon as one says so.

        Raises TimeoutError at the deadline.
        """
        unsent = memoryview("\n".join([*commands, question, ""]).encode())
        # A reset turns acknowledgements off, and solvers differ on whether it gets one itself.
        owed = sum(command != "(reset)" for command in commands)
        rest = ""
        with selectors.DefaultSelector() as selector:
            selector.register(self._output, selectors.EVENT_READ)
            selector.register(self._input, selectors.EVENT_WRITE)
            while (left := deadline - time.monotonic()) > 0:
                for key, _ in selector.select(min(left, 3600)):
                    if key.fileobj is self._input:
                        unsent = self._write(unsent)
                        if not unsent:
                            selector.unregister(self._input)
                        continue
                    replies, rest = split(rest + self._read(rest))
                    for position, reply in enumerate(replies, 1):
                        if reply == "success":
                            owed -= 1
                        elif reply == "unsupported":
                            return reply
                        elif owed > 0 or position < len(replies) or rest:
                            raise self.unexpected(" ".join([*replies[position - 1 :], rest]))
                        else:
                            return reply
        raise TimeoutError

    def unexpected(self, reply: str) -> SolverError:
        return SolverError(f"solver {self._name} gave an unexpected reply: {reply.strip()[:300]!r}")

    def close(self) -> None:
        self._kill()
        for stream in (self._input, self._output, self._stderr):
            stream.close()

    def _kill(self) -> None:
        if self._process.returncode is None:  # until it is waited for, its number cannot go to another process
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _write(self, unsent: memoryview) -> memoryview:
        try:
            return unsent[os.write(self._input.fileno(), unsent[:_CHUNK]) :]
        except BlockingIOError:
            return unsent
        except BrokenPipeError:  # its output says why
            return unsent[:0]

    def _read(self, rest: str) -> str:
        if len(rest) > _LONGEST_REPLY:
            raise self.unexpected(rest)
        if data := os.read(self._output.fileno(), _CHUNK):
            return data.decode(errors="replace")
        self._kill()
        self._stderr.seek(max(0, self._stderr.seek(0, os.SEEK_END) - 300))
        words = (rest[:300] + self._stderr.read().decode(errors="replace")).strip()
        ending = f": {words!r}" if words else ""
        raise SolverError(f"solver {self._name} ended without an answer (status {self._process.returncode}){ending}")


def _dying_with_parent() -> Callable[[], None] | None:
    """What the child runs before the solver, so that Linux kills it when the thread that started it ends."""
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:  # the parent died before the request took hold
            os._exit(1)

    return arrange
