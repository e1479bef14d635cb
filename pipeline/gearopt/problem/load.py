"""Reads a problem from a file or a mapping."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import is_dataclass, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.graph import Forest
from gearopt.problem.compile import compile_problem
from gearopt.problem.data_summary import DataSummary, read_summary
from gearopt.problem.file.spec import FORMAT, Spec, parse_spec, spec_table
from gearopt.problem.language.source import in_expression, substituted
from gearopt.problem.problem import Problem
from gearopt.text import read_text, shortened

Source = str | os.PathLike[str] | Mapping[str, Any]
_HABITS = {
    r'"[^"]*\\': "write a path with / rather than a backslash",
    r"[\s=\[,+-]\.\d|\d\.(?!\d)": "a number needs a digit on each side of its point",
    r"= *-?\d+,\d": "the decimal mark is a point",
    r"\d *%": "write a share as a plain number, as in relative_radius = 0.05",
    r"^[^\"'=#\[{]*(\w +\w|[^\0-\x7f])[^\"'=]*=": "a name with spaces or accents goes in quotes",
    r"= *[^\W\d]": "text goes in quotes",
}


def load_problem(source: Source, *, model: object = None, trust_pickle: bool = False) -> Problem:
    """Reads a problem file, or a mapping with the same keys.

    `model` is a path or a fitted scikit-learn estimator, and takes the place of the problem's own.
    """
    with _opened(source) as (spec, folder, own):
        return _load(spec, folder, own if model is None else model, trust_pickle)


def load_unmodelled(source: Source) -> Problem:
    """A problem whose m outputs are to be measured. Its model, if it names one, is not read.

    After the point and the centre, the graph has m inputs for the outputs at the point, and m for those at the centre.
    """
    with _opened(source) as (spec, folder, _):
        if spec.data and (folder / spec.data).is_file():
            spec = _unguarded(spec, read_summary(folder / spec.data))
        if not spec.outputs:
            raise InputError('name what is measured, as in outputs = ["yield"]')
        return compile_problem(replace(spec, model=None, data=None, inputs=None), None, spec.outputs)


def _unguarded(spec: Spec, summary: DataSummary) -> Spec:
    """The question that `fit` was given. No experiment measures a deviation, and the next may lie beyond the fence."""
    if summary.measured is None:
        return spec
    fence = tuple(f"{limit} <= " for limit in summary.measured.fence)
    derived = [name for name in spec.outputs or () if name not in summary.outputs]

    def plain(text: str) -> str:
        for name in map(in_expression, derived):
            text = re.sub(rf" [-+] ([\d.]+\*)?{re.escape(name)}(?=\)|,|$| [<>])", "", text)
        return substituted(text, dict.fromkeys(derived, "0"))

    return replace(
        spec,
        outputs=tuple(name for name in spec.outputs or () if name not in derived),
        objective=spec.objective and replace(spec.objective, expression=plain(spec.objective.expression)),
        objectives={name: replace(goal, expression=plain(goal.expression)) for name, goal in spec.objectives.items()},
        require=tuple(dict.fromkeys(map(plain, spec.require))),
        constraints=tuple(plain(text) for text in spec.constraints if not text.startswith(fence)),
    )


def stored_text(spec: Spec) -> str:
    """The problem file of a run folder."""
    import tomli_w

    return tomli_w.dumps(spec_table(replace(spec, format=1 if spec.released else FORMAT)))


def load_stored(path: Path) -> Problem:
    """The problem of a run folder, with the meaning that it was proved under. Format 1 there is the first release's."""
    with _opened(path) as (spec, folder, _):
        if spec.format > 1 or spec.model is None:
            return _load(spec, folder, None, False)
        problem = _load(replace(spec, released=True), folder, None, False)
    today = _todays_reading(problem, spec, folder)
    warning = (
        f"This run keeps the meaning that an earlier release gave to its problem. This release {today}, "
        "so the bounds may not hold for the real model; start a new run."
    )
    return replace(problem, warnings=(warning,)) if today else problem


def _todays_reading(released: Problem, spec: Spec, folder: Path) -> str | None:
    """How it differs, if it does. Of a pickle the folder holds only the old reading, which leaves a doubt."""
    try:
        if not _same(_meaning(_load(spec, folder, None, False)), _meaning(released)):
            return "reads the model, or matches its inputs and outputs, in another way"
    except InputError as error:
        return f"refuses it ({error})"
    if released.model and str(spec.model).endswith(".gearopt"):
        graph = released.model.graph
        if any(isinstance(block, Forest) and max(block.sources, default=0) >= graph.inputs for block in graph.blocks):
            return "may place the thresholds of trees behind a scaler otherwise"
    return None


def derive(problem: Problem, spec: Spec) -> Problem:
    """Another question about the same model."""
    return replace(compile_problem(spec, problem.model), data_path=problem.data_path, warnings=problem.warnings)


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Spec, Path, object]]:
    """The spec, the folder of its paths, and a mapping's model. Errors meanwhile are laid to the file."""
    if isinstance(source, Mapping):
        table = dict(source)
        own = table.pop("model", None)
        yield parse_spec(table), Path(), own
        return
    path = Path(source)
    text = read_text(path)
    try:
        yield parse_spec(_parsed(text)), path.parent, None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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


def _load(spec: Spec, folder: Path, source: object, trust_pickle: bool) -> Problem:
    if source is None and spec.model is not None:
        source = _beside(folder, spec.model)
    model = None
    if source is not None:
        from gearopt.models.load import from_estimator, read_model

        path = Path(source).absolute() if isinstance(source, str | os.PathLike) else None
        count = len(spec.inputs or spec.variables)
        model = read_model(path, trust_pickle, inputs=count, released=spec.released) if path else from_estimator(source)
    data = None if spec.data is None else _beside(folder, spec.data).absolute()
    return replace(compile_problem(spec, model), data_path=data)


def _beside(folder: Path, name: str) -> Path:
    """A path written on Windows is understood too."""
    return folder / name if os.path.exists(folder / name) else folder / name.replace("\\", "/")


def _meaning(problem: Problem) -> tuple[object, ...]:
    nodes = *problem.outputs.values(), *problem.objectives.values()
    return problem.graph, problem.objective, problem.constraints, problem.require, problem.valid, nodes


def _same(a: Any, b: Any) -> bool:
    """Whether two graphs, or like parts of them, hold the same numbers."""
    if is_dataclass(a) and type(a) is type(b):
        return all(_same(value, getattr(b, name)) for name, value in vars(a).items())
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return np.array_equal(a, b, equal_nan=True) if isinstance(a, np.ndarray) else bool(a == b)
