"""Reads a problem from a file or a mapping."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from gearopt.errors import InputError
from gearopt.problem.compile import compile_problem
from gearopt.problem.problem import Problem
from gearopt.problem.spec import Spec, parse_spec
from gearopt.text import read_text, shortened

_HABITS = {
    r'"[^"]*\\': "write a path with / rather than a backslash",
    r"[\s=\[,+-]\.\d|\d\.(?!\d)": "a number needs a digit on each side of its point",
    r"= *-?\d+,\d": "the decimal mark is a point",
    r"\d *%": "write a share as a plain number, as in relative_radius = 0.05",
    r"^[^\"'=#\[{]*(\w +\w|[^\0-\x7f])[^\"'=]*=": "a name with spaces or accents goes in quotes",
    r"= *[^\W\d]": "text goes in quotes",
}


def load_problem(
    source: str | os.PathLike[str] | Mapping[str, Any], *, model: object = None, trust_pickle: bool = False
) -> Problem:
    """Reads a problem file, or a mapping with the same keys.

    `model` is a path or a fitted scikit-learn estimator, and takes the place of the problem's own.
    """
    if isinstance(source, Mapping):
        table = dict(source)
        own = table.pop("model", None)
        return _load(table, Path(), own if model is None else model, trust_pickle)
    path = Path(source)
    text = read_text(path)
    try:
        return _load(_parsed(text), path.parent, model, trust_pickle)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def derive(problem: Problem, spec: Spec) -> Problem:
    """Another question about the same model."""
    return replace(compile_problem(spec, problem.model), model_path=problem.model_path, data_path=problem.data_path)


def _parsed(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_at_fault(text, str(error))}") from None
    except (ValueError, InvalidOperation):
        raise InputError("a number is far too large or too small; rescale") from None
    except RecursionError:
        raise InputError("not valid TOML: its brackets are nested too deeply") from None
    if not table:
        raise InputError("the file is empty; `gearopt example` writes a problem to start from")
    return table


def _at_fault(text: str, message: str) -> str:
    """The line that a TOML error points at, and the likely mend."""
    if not (place := re.search(r"line (\d+), column (\d+)\)$", message)):
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    character = line[column : column + 1]
    if character.isascii() or character.isalnum():
        mends = [mend for habit, mend in _HABITS.items() if re.search(habit, line[:300])]
    else:
        mends = [f"type a plain character in place of the {unicodedata.name(character, ascii(character)).lower()}"]
    return f" in {shortened(line.strip())!r}" + (f"; {mends[0]}" if mends else "")


def _load(table: Mapping[str, Any], folder: Path, source: object, trust_pickle: bool) -> Problem:
    spec = parse_spec(table)
    if source is None and spec.model is not None:
        source = _beside(folder, spec.model)
    model, path = None, None
    if source is not None:
        from gearopt.models.load import from_estimator, read_model

        path = Path(source).absolute() if isinstance(source, str | os.PathLike) else None
        model = read_model(path, trust_pickle) if path else from_estimator(source)
    data = None if spec.data is None else _beside(folder, spec.data).absolute()
    return replace(compile_problem(spec, model), model_path=path, data_path=data)


def _beside(folder: Path, name: str) -> Path:
    """A path written on Windows is understood too."""
    return folder / name if os.path.exists(folder / name) else folder / name.replace("\\", "/")
