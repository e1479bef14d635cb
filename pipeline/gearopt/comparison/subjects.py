"""What a comparison runs on: problems and saved queries, loaded, named and hashed."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from gearopt.errors import InputError
from gearopt.models.stored import serialized
from gearopt.problem.file.spec import spec_table
from gearopt.problem.load import Source, load_problem
from gearopt.problem.problem import Problem
from gearopt.smt import dump

_QUERY, _PROBLEM = ".smt2", ".toml"


@dataclass(frozen=True)
class Subject:
    """`content` is a problem or the bytes of a query, and needs no file: it may go to another machine."""

    name: str
    sha256: str
    content: Problem | bytes


def load_subjects(sources: Iterable[Source], trust_pickle: bool) -> list[Subject]:
    """Everything is read before the first run, so that a bad file does not end a comparison half-way."""
    subjects, paths = [], dict[Path, Path]()
    for k, source in enumerate(sources, 1):
        if isinstance(source, Mapping):
            subjects.append(_problem(f"problem {k}", source, trust_pickle))
        else:
            paths |= {Path(os.path.abspath(path)): path for path in _files(Path(source))}
    if not (subjects or paths):
        raise InputError("nothing to compare: give problem files, or a folder of problems or saved queries")
    for name, path in zip(_names(list(paths)), paths.values(), strict=True):
        subjects.append(_query(name, path) if path.suffix.lower() == _QUERY else _problem(name, path, trust_pickle))
    return subjects


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(each for each in path.iterdir() if each.suffix.lower() in (_QUERY, _PROBLEM) and each.name[0] != ".")
    if not files:
        raise InputError(f"{path}: holds no {_PROBLEM} problems and no {_QUERY} queries")
    return files


def _names(paths: list[Path]) -> list[str]:
    """The file's stem, or its folder's name for a `problem.toml`; more of the path where two would be equal."""
    short = [path.parent.name if path.stem == "problem" else path.stem for path in paths]
    counts = Counter(short)
    root = os.path.commonpath(paths) if paths else ""
    return [name if counts[name] == 1 else str(path.relative_to(root)) for name, path in zip(short, paths, strict=True)]


def _problem(name: str, source: Source, trust_pickle: bool) -> Subject:
    """The hash covers the meaning: comments, layout and the model's file name may change."""
    problem = replace(load_problem(source, trust_pickle=trust_pickle), data_path=None)
    digest = hashlib.sha256(json.dumps(spec_table(replace(problem.spec, model=None, data=None))).encode())
    if problem.model:
        digest.update(serialized(problem.model))
    return Subject(name, digest.hexdigest(), problem)


def _query(name: str, path: Path) -> Subject:
    dump.load(path)
    content = path.read_bytes()
    return Subject(name, hashlib.sha256(content).hexdigest(), content)
