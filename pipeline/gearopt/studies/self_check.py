"""A run checks its own certificate before its answer is given."""

import logging
import os
import signal
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from math import inf

from gearopt.errors import InputError, InternalFault
from gearopt.lifetime import stops_handled
from gearopt.options import Options
from gearopt.problem.problem import Problem
from gearopt.result import INTERRUPTIONS, Result
from gearopt.storage.folder import JOURNAL, RESULT, RunFolder

_SECONDS = 1.0
_HOPELESS_BYTES = 2**21  # of journal: more is not checked in that time
_REJECTED = "rejected.json"


@contextmanager
def run_folder(run_dir: str | os.PathLike[str] | None, options: Options) -> Iterator[Callable[[], RunFolder] | None]:
    """What makes the new folder, if any. A check that is asked for needs one, and else gets a temporary one."""
    if run_dir is None and options.check:
        with tempfile.TemporaryDirectory(prefix="gearopt-") as path:
            yield partial(RunFolder.new, path)
    else:
        yield None if run_dir is None else partial(RunFolder.new, run_dir)


def self_check(folder: RunFolder, options: Options, problem: Problem | None = None) -> bool:
    """Whether the stored result was checked. One that is rejected is withdrawn, and raises InternalFault."""
    quick = options.check is None
    if options.check is False or (quick and (folder.path / JOURNAL).stat().st_size > _HOPELESS_BYTES):
        return False
    from gearopt.checker.check import Check, check_run
    from gearopt.smt.backends import find

    backend = find(options.solver, options.solver_command)
    workers, scheduler, seconds = (0, None, _SECONDS) if quick else (options.workers, options.scheduler, inf)
    try:
        with stops_handled(signal.default_int_handler):
            found = check_run(folder, backend, workers, scheduler=scheduler, seconds=seconds, problem=problem)
    except KeyboardInterrupt:  # it ends the check, and must not cost the answer
        return False
    except InputError as error:  # a scheduler that is gone
        found = Check(False, str(error), checked=False)
    if found.checked and not found.valid:
        cause = f"its own check rejects its certificate: {found.reason}"
        with suppress(OSError):
            folder.write(_REJECTED, folder.read(RESULT))
            folder.write(RESULT, Result("stopped", reason=cause).to_json())
        raise InternalFault(f"{cause}. The claim is withdrawn to {folder.path / _REJECTED}")
    if not found.checked and not quick:
        logging.getLogger("gearopt").warning("The certificate was not checked: %s", found.reason)
    return found.valid


def with_check(result: Result, options: Options) -> Result:
    """The result of a run, which says whether it was checked. A run that a signal stopped ends at once."""
    if result.run_dir is None or result.reason in INTERRUPTIONS:
        return result
    folder = RunFolder(result.run_dir)
    with folder.owned():
        # On a full disk the stored result can be an earlier one, whose check would say nothing of this.
        if folder.read(RESULT).get("seconds") != result.seconds or not self_check(folder, options):
            return result
        result = replace(result, checked=True)
        with suppress(OSError):
            folder.write(RESULT, result.to_json())
    return result
