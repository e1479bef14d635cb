"""Progress on standard error, and answers on standard output."""

import argparse
import errno
import json
import os
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from gearopt.result import EXIT_CODES, Result, Summarised
from gearopt.verdict import EXIT_CODES as VERDICT_CODES
from gearopt.verdict import Answers, Verification

_PLAIN_SECONDS = 5.0


@contextmanager
def progress_line() -> Iterator[Callable[[object], None]]:
    """One live line on a terminal; otherwise a plain line now and then."""
    live, last = sys.stderr.isatty(), time.monotonic() - _PLAIN_SECONDS + 1

    def show(progress: object) -> None:
        nonlocal last
        with suppress(OSError):  # a full disk under the log must not end an overnight run
            if live:
                _write(sys.stderr, f"\x1b[K{str(progress)[: shutil.get_terminal_size().columns - 1]}\r")
            elif time.monotonic() - last >= _PLAIN_SECONDS:
                _write(sys.stderr, f"{progress}\n")
                last = time.monotonic()

    try:
        yield show
    finally:
        if live:
            _write(sys.stderr, "\x1b[K")


def say(text: object) -> None:
    _write(sys.stdout, f"{text}\n")


def _write(stream: TextIO | None, text: str) -> None:
    """A reader that left, as `head` or a closed terminal does, is no error, and leaves the exit code as it is."""
    if stream is None:
        return
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def emit(answer: Summarised, args: argparse.Namespace) -> None:
    say(json.dumps(answer.to_json(), indent=1, allow_nan=False) if args.json else answer)


def emit_run(
    job: Callable[[Callable[[object], None]], Result],
    args: argparse.Namespace,
    stored: Callable[[], Result] | None = None,
) -> int:
    """`stored` gives the bounds of an earlier sitting, should a signal come before the run starts."""
    try:
        with progress_line() as show:
            result = job(show)
    except KeyboardInterrupt:
        result = stored() if stored else Result("stopped", reason="interrupted")
    emit(result, args)
    if result.run_dir and not args.json:
        folder = shell_path(result.run_dir)
        steps = (*(("resume",) if result.status == "stopped" else ()), "check", "report")
        say(f"\nThe run is in {folder}. Next:" + "".join(f"\n  gearopt {step} {folder}" for step in steps))
    return EXIT_CODES[result.status]


def emit_answer(found: Verification | Answers, args: argparse.Namespace) -> int:
    emit(found, args)
    if found.run_dir and not args.json:
        folder = shell_path(found.run_dir)
        say(f"\nThe certificate is in {folder}. Next:\n  gearopt check {folder}\n  gearopt report {folder}")
    return VERDICT_CODES[found.status]


def next_command(problem: Path) -> str:
    return f"Next: gearopt optimize {quoted_path(problem)}"


def shell_path(path: Path) -> str:
    """As `quoted_path`, but from the working folder where it lies inside."""
    relative = os.path.relpath(path)
    return quoted_path(path if relative.startswith(("..", "-")) else Path(relative))


def quoted_path(path: Path) -> str:
    """As one word of a command, which cannot be taken for a flag."""
    return shlex.quote(os.path.join(".", path) if str(path).startswith("-") else str(path))
