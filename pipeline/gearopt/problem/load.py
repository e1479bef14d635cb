"""Reads a problem from a file or a mapping."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from gearopt.errors import InputError
from gearopt.problem.compile import compile_problem
from gearopt.problem.problem import Problem
from gearopt.problem.spec import Spec, parse_spec
from gearopt.text import read_text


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
        return _load(tomllib.loads(text, parse_float=Decimal), path.parent, model, trust_pickle)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def derive(problem: Problem, spec: Spec) -> Problem:
    """Another question about the same model."""
    return replace(compile_problem(spec, problem.model), model_path=problem.model_path, data_path=problem.data_path)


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
