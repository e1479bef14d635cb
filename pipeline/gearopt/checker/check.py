"""Re-proves what a run's result.json claims, from its problem, its model and its journal."""

import multiprocessing
import time
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import islice
from math import inf
from typing import Any

from flint import ctx

from gearopt.checker.claims import claims_of
from gearopt.checker.forms import Rejected
from gearopt.checker.leaves import Claim, Judge
from gearopt.checker.walk import Plane, SolverLeaf, Walk
from gearopt.errors import InputError
from gearopt.lifetime import become_worker, cores
from gearopt.problem.problem import Problem
from gearopt.proof import journal
from gearopt.proof.folder import JOURNAL, RESULT, RunFolder
from gearopt.result import Summarised
from gearopt.smt.answer import SolverError
from gearopt.smt.backends import Backend, find

PRECISION = 64
_BATCH = 64
# What a malformed certificate raises while it is read. It is rejected like any other.
_MALFORMED = (LookupError, ValueError, TypeError, ArithmeticError, AttributeError, zlib.error)

_setup: dict[str, Any] = {}  # what forked workers inherit


@dataclass(frozen=True)
class Check(Summarised):
    """`lower` and `upper` are what was re-proved. `solver_leaves` of all `leaves` rest on `solver`."""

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

    def __str__(self) -> str:
        if not self.valid:
            return f"Rejected: {self.reason}."
        low, high = -inf if self.lower is None else self.lower, inf if self.upper is None else self.upper
        proved = "no setting is admissible" if self.status == "infeasible" else f"{low} <= optimum <= {high}"
        if self.status == "optimal" and self.lower is None:
            proved = "the setting is safe"
        trust = (
            f"{self.solver_leaves:,} of them rest on {self.solver}" if self.solver_leaves else "none rests on a solver"
        )
        return f"Valid: {proved}.\nChecked {self.leaves:,} leaves in {self.seconds:.1f} s; {trust}."


def check_run(
    folder: RunFolder, backend: Backend, workers: int | None, progress: Callable[[int, float], None] | None
) -> Check:
    """`progress` is told the leaves checked, and the share of the journal that is done."""
    start, result, counts = time.monotonic(), folder.read(RESULT), Counter[str]()
    try:
        records = journal.read(folder.path / JOURNAL, False)
        headers = [record.header for record in records if record.header["kind"] not in ("part", "mark", "lemma")]
        if headers[0]["format"] != journal.FORMAT:
            raise Rejected(f"the journal has format {headers[0]['format']}; upgrade gearopt")
        if headers[0]["sha256"] != folder.hashes():
            raise Rejected("the problem or the model is not the one that was proved")
        problem = folder.load_problem()
        obligations = _obligations(folder, problem, claims_of(problem, result, headers[1:]))
        _setup.update(problem=problem, backend=backend, seconds=max(600.0, 30 * float(result["seconds"])))
        for solver, leaves, share in _discharged(obligations, workers):
            counts[solver] += leaves
            if progress:
                progress(counts.total(), share)
    except (Rejected, InputError, SolverError, OSError) as error:
        return Check(False, str(error))
    except _MALFORMED as error:
        return Check(False, f"the certificate is malformed ({type(error).__name__}: {error})")
    finally:
        _setup.clear()
        _judge.cache_clear()
    leaves, seconds = counts.total(), round(time.monotonic() - start, 3)
    del counts[""]
    claimed = result["status"], result["lower"], result["upper"]
    return Check(True, None, *claimed, leaves, counts.total(), " and ".join(counts) or None, folder.hashes(), seconds)


Batch = tuple[Claim, list[Plane | SolverLeaf], float]


def _obligations(folder: RunFolder, problem: Problem, claims: dict[str, Claim]) -> Iterator[Batch]:
    walks = {name: Walk(len(problem.variables), claim.target) for name, claim in claims.items()}
    size, done = (folder.path / JOURNAL).stat().st_size, 0
    for record in journal.read(folder.path / JOURNAL):
        done += len(record.packed)
        if (name := record.header.get("tree")) in walks:
            found = walks[name].take(record)
            while batch := list(islice(found, _BATCH)):
                yield claims[name], batch, done / size
    for walk in walks.values():
        walk.finish()


def _discharged(batches: Iterator[Batch], workers: int | None) -> Iterator[tuple[str, int, float]]:
    """Keeps a few batches in flight for each worker, so that memory stays small however long the journal is."""
    if workers == 0:
        yield from map(_discharge, batches)
        return
    workers = workers or cores()
    pool, waiting = (
        ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), become_worker),
        deque[Future[Any]](),
    )
    try:
        for batch in batches:
            waiting.append(pool.submit(_discharge, batch))
            while len(waiting) > 4 * workers:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
    finally:
        for process in list(pool._processes.values()):  # a solver in one of them could run for long
            process.kill()
        pool.shutdown(cancel_futures=True)


@cache
def _judge(claim: Claim) -> Judge:
    return Judge(_setup["problem"], claim)


def _discharge(batch: Batch) -> tuple[str, int, float]:
    """(the solver that it took, if any; the leaves checked; the share of the journal)"""
    claim, obligations, share = batch
    leaves = 0
    with ctx.workprec(PRECISION):
        for obligation in obligations:
            if isinstance(obligation, SolverLeaf):
                backend = find("z3") if obligation.quantified else _setup["backend"]  # the others take no quantifier
                _judge(claim).solver_leaf(obligation, backend, _setup["seconds"])
                return backend.name, 1, share  # a solver's record holds one leaf
            _judge(claim).plane(obligation)
            leaves += len(obligation.boxes)
    return "", leaves, share
