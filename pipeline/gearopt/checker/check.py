"""Re-proves what a run's result.json claims, from its problem, its model and its journal."""

import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

from gearopt.checker.claims import UNPROVED, Json
from gearopt.checker.crew import Crew
from gearopt.checker.errors import MALFORMED, Rejected, Unchecked, malformed
from gearopt.checker.examiner import Examiner
from gearopt.checker.lifted.bounds import covering
from gearopt.checker.trees import LiftedTree, Tree
from gearopt.checker.verdicts import Case, case_of
from gearopt.errors import InputError
from gearopt.problem.problem import Problem
from gearopt.result import Summarised
from gearopt.scheduler import connected
from gearopt.smt.backends import Backend
from gearopt.storage import journal
from gearopt.storage.folder import JOURNAL, RESULT, RunFolder


@dataclass(frozen=True)
class Check(Summarised):
    """`lower` and `upper` are what was re-proved. `solver_leaves` of all `leaves` rest on `solver`.

    Unless `checked`, the check could not be finished, and the proof may be right. `statement` is what holds, where
    that is not a bound on the optimum. `uncovered` has the result's own bounds where they go beyond the certificate's,
    and `unproved` names its figures that no certificate covers.
    """

    valid: bool
    reason: str | None = None
    status: str | None = None
    lower: float | None = None
    upper: float | None = None
    leaves: int = 0
    solver_leaves: int = 0
    solver: str | None = None
    sha256: dict[str, str] | None = None
    seconds: float = 0.0
    checked: bool = True
    statement: str | None = None
    uncovered: Json | None = None
    unproved: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if not self.checked:
            return f"Not checked: {self.reason}.\nThis says nothing against the proof."
        if not self.valid:
            return f"Rejected: {self.reason}."
        trust = (
            f"{self.solver_leaves:,} of them rest on {self.solver}" if self.solver_leaves else "none rests on a solver"
        )
        lines = [
            f"Valid. {self.statement}" if self.statement else f"Valid: {_claim(self.status, self.lower, self.upper)}.",
            f"Checked {self.leaves:,} leaves in {self.seconds:.1f} s; {trust}.",
        ]
        if self.uncovered:
            lines.append(
                f"The run went on past its disk limit. Its own answer, {_claim(**self.uncovered)}, goes beyond the "
                "certificate and was not checked."
            )
        if self.unproved:
            lines.append(f"Not covered by the certificate: {', '.join(self.unproved)}.")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def _claim(status: str | None, lower: float | None, upper: float | None) -> str:
    if status == "infeasible":
        return "no setting is admissible"
    if status == "optimal" and lower is None:
        return "the setting is safe"
    return f"{-inf if lower is None else lower} <= optimum <= {inf if upper is None else upper}"


def check_run(
    folder: RunFolder,
    backend: Backend,
    workers: int | None,
    progress: Callable[[int, float], None] | None = None,
    *,
    exact: bool = False,
    scheduler: str | None = None,
    seconds: float = inf,
    problem: Problem | None = None,
) -> Check:
    """`progress` is told the leaves checked, and the share of the journal that is done. `problem` is the folder's,
    where the caller has it loaded. After `seconds`, no new task is begun."""
    start, stated = time.monotonic(), folder.read(RESULT)
    with connected(scheduler) if scheduler else nullcontext() as client:
        sitting = _Sitting(backend, exact, workers, client, start + seconds, progress or (lambda *_: None))
        try:
            hashes = folder.hashes()
            result, case = sitting.prove(folder, stated, hashes, problem)
        except (Rejected, InputError, OSError) as error:
            if folder.read(RESULT) != stated:  # a live run drops the proofs that its newer bounds do not need
                return Check(False, "the run went on meanwhile", checked=False)
            cause = error.__context__ if isinstance(error, InputError) else error
            unreadable = isinstance(cause, OSError) and not isinstance(cause, FileNotFoundError)
            return Check(False, str(error), checked=not unreadable)
        except (Unchecked, MemoryError, sqlite3.OperationalError) as error:
            return Check(False, str(error) or "out of memory", checked=False)
        except MALFORMED as error:
            return Check(False, str(malformed(error)))
    solvers = {name: count for name, count in sitting.counts.items() if name}
    return Check(
        valid=True,
        status=result["status"],
        lower=result.get("lower"),
        upper=result.get("upper"),
        leaves=sitting.counts.total(),
        solver_leaves=sum(solvers.values()),
        solver=" and ".join(solvers) or None,
        sha256=hashes,
        seconds=round(time.monotonic() - start, 3),
        statement=case.statement,
        uncovered={key: stated.get(key) for key in ("status", "lower", "upper")} if stated.get("certified") else None,
        unproved=[key for key in UNPROVED if stated.get(key) is not None],
        warnings=list(case.problem.warnings),
    )


@dataclass(frozen=True)
class _Sitting:
    """`counts` has the leaves that are proved, by the solver that they rest on."""

    backend: Backend
    exact: bool
    workers: int | None
    client: Any
    deadline: float
    progress: Callable[[int, float], None]
    counts: Counter[str] = field(default_factory=Counter)

    def prove(self, folder: RunFolder, stated: Json, hashes: Json, problem: Problem | None) -> tuple[Json, Case]:
        """The result, as far as the certificate covers it, and what that claims."""
        result, headers = stated | (stated.get("certified") or {}), _headers(folder)
        if headers[0]["sha256"] != hashes:
            raise Rejected("the problem or the model is not the one that was proved")
        case = case_of(folder, problem or folder.load_problem(), result, headers[1:])
        if case.claims:
            self._follow(folder.path / JOURNAL, case, headers, max(600.0, 30 * float(result["seconds"])))
        for part in case.parts:
            try:
                self.prove(part, part.read(RESULT), part.hashes(), None)
            except (Rejected, Unchecked) as error:
                raise type(error)(f"{part.path.name}: {error}") from None
        return result, case

    def _follow(self, path: Path, case: Case, headers: list[Json], solver_seconds: float) -> None:
        """Gives each record to its tree."""

        def patience() -> float:
            return min(solver_seconds, self.deadline - time.monotonic())

        examiner, n = Examiner(case.problem, self.backend, self.exact), len(case.problem.variables)
        with ExitStack() as stack:
            crew = stack.enter_context(closing(Crew(examiner, self.workers, self.client, self.deadline)))
            trees: dict[str, Tree | LiftedTree] = {}
            for name, claim in case.claims.items():
                lifted = [header for header in headers if header["kind"] == "lifted" and header["tree"] == name]
                if chosen := covering(lifted, claim.target):
                    trees[name] = LiftedTree(claim, chosen, crew, self.counts)
                else:
                    trees[name] = stack.enter_context(closing(Tree(claim, n, crew, self.counts, patience)))
            size, done = path.stat().st_size, 0
            for record in journal.read(path):
                if tree := trees.get(record.header.get("tree", "")):
                    tree.take(record)
                while crew.full:
                    crew.collect()
                    self.progress(self.counts.total(), min(done / size, 1.0))
                done += len(record.packed)
            for tree in trees.values():
                tree.finish()
            while not crew.idle:
                crew.collect()
                self.progress(self.counts.total(), 1.0)


def _headers(folder: RunFolder) -> list[Json]:
    """Those that say what is claimed, which are few."""
    found = list[Json]()
    for record in journal.read(folder.path / JOURNAL, False):
        kind = record.header["kind"]
        if not found and record.header["format"] not in journal.FORMATS:
            raise Unchecked(f"the journal has format {record.header['format']}; upgrade gearopt")
        if kind not in ("part", "solver", "mark", "lemma") or record.header.get("tree") == journal.WHOLE:
            found.append(record.header)
    return found
