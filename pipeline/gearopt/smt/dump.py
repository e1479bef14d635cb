"""Queries saved as standard SMT-LIB files, and read back for replay."""

import json
import re
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gearopt.errors import InputError
from gearopt.smt.syntax import Script, split

FORMAT = 1

_STATING = ("assert", "declare-fun", "declare-const", "define-fun")
_IGNORED = ("set-info", "set-option", "get-value", "get-model", "get-info", "exit")


def save(script: Script, folder: Path) -> None:
    """Write a new file, which appears whole or not at all. File names sort by time."""
    lines = [
        f"; gearopt query, format {FORMAT}",
        f"; symbols {json.dumps(script.symbols)}",
        f"; wanted {json.dumps(script.wanted)}",  # a get-value command would be an error after unsat
        "(set-info :smt-lib-version 2.6)",
        f"(set-logic {script.logic})",
        *script.commands,
        "(check-sat)",
        "(exit)\n",
    ]
    draft = folder / f"query-{time.time_ns()}-{uuid.uuid4().hex[:8]}.part"
    with _writing(folder):
        draft.write_text("\n".join(lines), encoding="ascii")
        draft.rename(draft.with_suffix(".smt2"))


def require_writable(folder: Path) -> None:
    """So that a run is refused at its start, and not by its first query hours later."""
    with _writing(folder):
        tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot save a query: {error.strerror}; choose another folder") from None


def load(path: Path) -> Script:
    """A saved query, or another SMT-LIB file with one logic, one check-sat and no push or pop."""
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot read the query: {error.strerror}; check the path") from None
    expressions, rest = split(text + "\n")
    logic, commands, checked = None, [], False
    for expression in expressions:
        head = re.match(r"\(\s*([\w-]+)\s*(\w*)", expression)
        if head and head[1] in _IGNORED:
            continue
        if head and head[1] in _STATING and not checked:
            commands.append(expression)
        elif head and head[1] == "set-logic" and not logic:
            logic = head[2]
        elif head and head[1] == "check-sat" and not checked:
            checked = True
        else:
            raise InputError(f"{path}: cannot replay {expression[:40]!r}; give a file with one plain query")
    if rest or not logic or not checked:
        raise InputError(f"{path}: the query is cut short, or lacks set-logic or check-sat; save it again")
    return Script(logic, commands, _wanted(text, path))


def _wanted(text: str, path: Path) -> dict[str, str]:
    version = re.match(r"; gearopt query, format (\d+)", text)
    if not version:
        return {}
    if version[1] != str(FORMAT):
        raise InputError(f"{path}: query format {version[1]} is not format {FORMAT}; upgrade gearopt")
    line = re.search(r"^; wanted (.*)", text, re.MULTILINE)
    try:
        wanted = json.loads(line[1]) if line else {}
    except ValueError:
        wanted = None
    if not isinstance(wanted, dict) or not all(re.fullmatch(r"[rib]\d+", name) for name in wanted):
        raise InputError(f"{path}: the '; wanted' line is damaged; delete that line")
    return wanted
