"""Several runs that share a time limit, a parent folder and what they learn."""

import hashlib
import time
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

from gearopt.options import Options
from gearopt.problem.problem import Problem
from gearopt.result import Progress, Result
from gearopt.runtime.methods.tree import WarmStart
from gearopt.runtime.session import Listener, Session
from gearopt.storage.folder import OPTIONS, RunFolder
from gearopt.studies.self_check import with_check


@dataclass
class Series:
    options: Options
    start: float
    folder: Path | None
    listener: Listener | None
    warm: WarmStart = field(default_factory=WarmStart)

    @property
    def seconds_left(self) -> float:
        timeout = self.options.timeout
        return float("inf") if timeout is None else max(self.start + timeout - time.monotonic(), 0.0)

    def run(self, problem: Problem, name: str, epsilon: Fraction | None, share: float = 1.0) -> Result:
        """One run, with `share` of the time that is left. A folder that holds this very problem is resumed."""
        timeout = None if self.options.timeout is None else share * self.seconds_left

        def tell(progress: Progress) -> None:
            if self.listener:
                self.listener(replace(progress, seconds=time.monotonic() - self.start, part=name))

        session = Session(problem, replace(self.options, epsilon=epsilon, timeout=timeout), time.monotonic(), tell)
        if self.folder is None:
            return session.run(None, self.warm)
        spec = replace(problem.spec, model=None, data=None)
        path = self.folder / f"{name}-{hashlib.sha256(repr(spec).encode()).hexdigest()[:6]}"
        open_folder = RunFolder.existing if (path / OPTIONS).exists() else RunFolder.new
        result = session.run(lambda: open_folder(path), self.warm)
        return with_check(result, self.options) if self.options.check else result
