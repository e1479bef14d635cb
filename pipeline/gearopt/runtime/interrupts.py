"""Ctrl-C and SIGTERM as a request to stop, so that they never land in the middle of a change to the ledger."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gearopt.result import INTERRUPTIONS

_REASONS = dict(zip((signal.SIGINT, signal.SIGTERM), INTERRUPTIONS, strict=True))


class _BreakOff(BaseException):
    pass


class Interrupts:
    def __init__(self) -> None:
        self.reason = ""
        self._breaking = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self._handle) for number in (_REASONS if main else ())}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    @contextmanager
    def breaking(self) -> Iterator[None]:
        """Work that a signal may cut short, because nothing is kept of it."""
        try:
            self._breaking = True
            yield
            self._breaking = False
        except _BreakOff:
            pass
        finally:
            self._breaking = False

    def _handle(self, number: int, _: Any) -> None:
        self.reason = _REASONS[signal.Signals(number)]
        if self._breaking:
            self._breaking = False
            raise _BreakOff
