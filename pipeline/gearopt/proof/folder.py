"""The files of a run folder, and who owns it."""

import fcntl
import hashlib
import json
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gearopt.errors import InputError

if TYPE_CHECKING:
    from gearopt.problem.problem import Problem

FORMAT = 1
PROBLEM, OPTIONS, RESULT, PROGRESS = "problem.toml", "options.json", "result.json", "progress.json"
JOURNAL, LOG, LOCK = "journal.bin", "run.log", "lock"

_held: set[int] = set()


def _release_in_child() -> None:
    """A forked worker must not keep its parent's lock alive."""
    while _held:
        os.close(_held.pop())


os.register_at_fork(after_in_child=_release_in_child)


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @staticmethod
    def existing(path: str | os.PathLike[str]) -> "RunFolder":
        folder = RunFolder(Path(path).absolute())
        if not os.path.isfile(folder.path / OPTIONS):
            raise InputError(f"{path}: not a run folder (it has no {OPTIONS}); give the folder that optimize wrote")
        return folder

    @staticmethod
    def new(path: str | os.PathLike[str]) -> "RunFolder":
        folder = RunFolder(Path(path).absolute())
        try:
            folder.path.mkdir(parents=True, exist_ok=True)
            if any(folder.path.iterdir()):
                raise FileExistsError
            (folder.path / LOCK).touch(exist_ok=False)  # of two runs that start at once, one fails here
        except FileExistsError:
            raise InputError(f"{path}: exists and is not empty; choose another --run-dir, or resume it") from None
        except OSError as error:
            raise InputError(f"{path}: cannot make the run folder: {error.strerror}") from None
        return folder

    @contextmanager
    def owned(self) -> Iterator[None]:
        """No other process can own the folder meanwhile. The lock ends with this process, however that ends."""
        _held.add(descriptor := self._lock())
        try:
            yield
        finally:
            _held.discard(descriptor)
            os.close(descriptor)

    def _lock(self) -> int:
        try:
            descriptor = os.open(self.path / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"{self.path}: cannot write to it: {error.strerror}") from None
        for _ in range(20):  # `in_use` holds it for an instant
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return descriptor
            except BlockingIOError:
                time.sleep(0.02)
        os.close(descriptor)
        raise InputError(f"{self.path}: another process is running it; stop that one first")

    def in_use(self) -> bool:
        try:
            with (self.path / LOCK).open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def read(self, name: str) -> dict[str, Any]:
        try:
            content = json.loads((self.path / name).read_bytes())
        except OSError as error:
            raise InputError(f"{self.path / name}: cannot read it: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path / name}: not valid JSON: {error}") from None
        found = content.get("format") if isinstance(content, dict) else None
        if found != FORMAT:
            raise InputError(
                f"{self.path / name}: has format {found}, and this release reads {FORMAT}; upgrade gearopt"
            )
        return content

    def write(self, name: str, content: Mapping[str, Any], durable: bool = True) -> None:
        """Replaces a JSON file atomically."""
        scratch = self.path / f".{name}.new"
        with scratch.open("w") as file:
            file.write(json.dumps({"format": FORMAT, **content}, indent=1, allow_nan=False) + "\n")
            if durable:
                file.flush()
                os.fsync(file.fileno())
        scratch.replace(self.path / name)

    def store_problem(self, problem: "Problem") -> None:
        """Copies the problem and its model. A model that is a pickle, live or in several files goes in our format."""
        import tomli_w

        from gearopt.problem.spec import spec_table

        model, data = None, None
        if problem.model:
            from gearopt.models.load import is_self_contained
            from gearopt.models.stored import SUFFIX, write_model

            if problem.model_path and is_self_contained(problem.model_path):
                model = "model" + problem.model_path.suffix
                shutil.copyfile(problem.model_path, self.path / model)
            else:
                model = "model" + SUFFIX
                write_model(problem.model, self.path / model)
        if problem.data_path and problem.data_path.is_file():
            data = "data.json"
            shutil.copyfile(problem.data_path, self.path / data)
        table = spec_table(replace(problem.spec, model=model, data=data))
        (self.path / PROBLEM).write_text(tomli_w.dumps(table), encoding="utf-8")

    def load_problem(self) -> "Problem":
        from gearopt.problem.load import load_problem

        return load_problem(self.path / PROBLEM)

    def hashes(self) -> dict[str, str]:
        """SHA-256 of the problem and model files."""
        paths = [self.path / PROBLEM, *sorted(self.path.glob("model*"))]
        return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()}
