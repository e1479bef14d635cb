"""Progress on standard error, and answers on standard output."""

import argparse
import json
import os
import shlex
import shutil
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gearopt.result import EXIT_CODES, Result, Summarised

_PLAIN_SECONDS = 5.0


@contextmanager
def progress_line() -> Iterator[Callable[[object], None]]:
    """One live line on a terminal; otherwise a plain line now and then."""
    live, last = sys.stderr.isatty(), time.monotonic() - _PLAIN_SECONDS + 1

    def show(progress: object) -> None:
        nonlocal last
        with suppress(OSError):  # a closed terminal must not end an overnight run
            if live:
                print(
                    f"\x1b[K{str(progress)[: shutil.get_terminal_size().columns - 1]}",
                    end="\r",
                    file=sys.stderr,
                    flush=True,
                )
            elif time.monotonic() - last >= _PLAIN_SECONDS:
                print(progress, file=sys.stderr, flush=True)
                last = time.monotonic()

    try:
        yield show
    finally:
        if live:
            with suppress(OSError):
                print("\x1b[K", end="", file=sys.stderr, flush=True)


def emit(answer: Summarised, args: argparse.Namespace) -> None:
    print(json.dumps(answer.to_json(), indent=1, allow_nan=False) if args.json else answer)


def emit_run(
    job: Callable[[Callable[[object], None]], Result], args: argparse.Namespace, stored: Callable[[], Result]
) -> int:
    """Runs `optimize` or `resume`. `stored` gives the bounds so far, should a signal come before the run starts."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress_line() as show:
            result = job(show)
    except KeyboardInterrupt:
        result = stored()
    finally:
        signal.signal(signal.SIGTERM, before)
    emit(result, args)
    if result.run_dir and not args.json:
        folder = shell_path(result.run_dir)
        steps = (*(("resume",) if result.status == "stopped" else ()), "check", "report")
        print(f"\nThe run is in {folder}. Next:", *(f"  gearopt {step} {folder}" for step in steps), sep="\n")
    return EXIT_CODES[result.status]


def shell_path(path: Path) -> str:
    relative = os.path.relpath(path)
    return shlex.quote(str(path) if relative.startswith(("..", "-")) else relative)
