"""Writes a problem's files into a folder: all of them or none, and never over a file that is there."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from gearopt.errors import InputError
from gearopt.storage.folder import PROBLEM


def refuse_existing(out: Path, names: Iterable[str]) -> None:
    if os.path.lexists(out) and not out.is_dir():
        raise InputError(f"{out}: not a folder; name a new folder")
    for name in names:
        if os.path.lexists(out / name):
            raise InputError(f"{out / name}: exists already and is never overwritten; name another folder")


def write_new(out: Path, files: Mapping[str, bytes]) -> None:
    """The problem file comes last, so that it never names a file that is not there yet."""
    refuse_existing(out, files)
    written = []
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name in sorted(files, key=lambda name: name == PROBLEM):
            with (out / name).open("xb") as file:
                written.append(out / name)
                file.write(files[name])
    except BaseException as error:
        for path in written:
            path.unlink()
        if isinstance(error, OSError):
            raise InputError(f"{out}: cannot write there: {error.strerror}; name another folder") from None
        raise
