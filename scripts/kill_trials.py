"""Kills runs at random moments, resumes them, and checks that no reported bound is ever lost.

python -m scripts.kill_trials PROBLEM [--kills 50] [--seed 0] [--longest 3] [--hurried] [-- MORE GEAROPT FLAGS]
"""

import argparse
import contextlib
import json
import math
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import gearopt

SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# The scratch file of each, before and past the disk limit.
CHORES = {"a checkpoint": ".checkpoint.bin.new", "a compaction": ".journal.bin.new"}
LATE_CHORES = {"a late checkpoint": ".unrecorded-checkpoint.bin.new", "the unrecorded bounds": ".unrecorded.bin.new"}
# With these, a run of seconds goes through what otherwise takes hours.
HURRIED = {
    "gearopt.runtime.books.ledger._MOST_ROWS": 60,
    "gearopt.runtime.books.archive.TAIL_BYTES": 2**14,
    "gearopt.runtime.books.archive._PATIENCE": 0,
    "gearopt.runtime.books.archive._GROWTH": 1.02,
    "gearopt.runtime.books.archive._STEP_SECONDS": 0.0005,
    "gearopt.storage.compaction.LEAST_BYTES": 2**10,
    "gearopt.storage.compaction._LEAST_SHARE": 0.0,
}
_HURRIED_COMMAND = f"""
import importlib, sys
from gearopt.cli import main
for path, value in {HURRIED!r}.items():
    module, _, name = path.rpartition(".")
    assert hasattr(importlib.import_module(module), name), path
    setattr(sys.modules[module], name, value)
sys.exit(main())
"""


def interval(result: dict[str, Any]) -> tuple[float, float]:
    lower, upper = result.get("lower"), result.get("upper")
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def folder_bytes(run: Path) -> int:
    total = 0
    for path in run.rglob("*"):
        with contextlib.suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def launch(words: list[str], output: int) -> subprocess.Popen[str]:
    """A process that hears SIGHUP, even where this one runs under nohup."""
    hearing = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    return subprocess.Popen(words, stdout=output, stderr=output, text=True, preexec_fn=hearing)


class Trial:
    """One run folder, taken through any number of sittings."""

    def __init__(self, problem: Path, run: Path, flags: Sequence[str], hurried: bool = False) -> None:
        self.problem, self.run, self.flags = problem, run, flags
        self.command = [sys.executable, *(("-c", _HURRIED_COMMAND) if hurried else ("-m", "gearopt"))]
        self.hurried = hurried
        self.lower, self.upper = -math.inf, math.inf
        self.result: dict[str, Any] = {"status": "stopped"}
        self.start()

    def start(self) -> None:
        begun = (self.run / "options.json").exists()
        job = ["resume", self.run] if begun else ["optimize", self.problem, "--run-dir", self.run]
        self.begun = time.time()
        words = [*self.command, *map(str, job), "--no-check", *self.flags]
        self.process = launch(words, subprocess.DEVNULL)

    def watch(self, seconds: float) -> None:
        """Raises if a published bound goes back. The clock starts when the run folder exists."""
        end = time.monotonic() + seconds
        while True:
            alive = self.process.poll() is None
            if (self.run / "options.json").exists():
                self.result = json.loads((self.run / "result.json").read_text())
                lower, upper = interval(self.result)
                if lower < self.lower or upper > self.upper:
                    raise AssertionError(f"[{self.lower}, {self.upper}] went back to [{lower}, {upper}]")
                self.lower, self.upper = lower, upper
            else:
                end = time.monotonic() + seconds
            if not alive or time.monotonic() >= end:
                break
            time.sleep(0.02)
        if self.process.returncode in (2, 4):
            raise AssertionError(f"gearopt failed with exit code {self.process.returncode} in {self.run}")

    def pids(self) -> list[int] | None:
        """The workers of the present sitting, or None until it is at work."""
        progress = json.loads(path.read_text()) if (path := self.run / "progress.json").exists() else {}
        return list(progress["pids"].values()) if progress.get("time", 0) > self.begun else None

    def await_work(self) -> None:
        while self.pids() is None and self.process.poll() is None:
            self.watch(0.02)

    def strike(self, rng: random.Random) -> str:
        """Kills a worker, or else ends the parent and resumes. Returns what it did."""
        if (pids := self.pids()) and rng.random() < (0.2 if self.hurried else 0.5):
            with contextlib.suppress(ProcessLookupError):
                os.kill(rng.choice(pids), signal.SIGKILL)
            return "SIGKILL to a worker"
        chores = LATE_CHORES if self.result.get("certified") else CHORES
        aimed = self.hurried and rng.random() < 0.7 and self._await(rng.choice(list(chores.values())))
        self.process.send_signal(number := signal.SIGKILL if aimed else rng.choice(SIGNALS))
        self.process.wait()
        self.watch(0)
        within = [f"in {chore} " for chore, name in (CHORES | LATE_CHORES).items() if self._began(name)]
        if (self.run / "options.json").exists():
            self._require_within_limit()
            if self.hurried:
                self.check()
            if rng.random() < 0.3:
                with (self.run / "journal.bin").open("ab") as journal:
                    journal.write(rng.randbytes(rng.randrange(1, 200)))  # as a torn record would be
        self.start()
        return f"{number.name} {''.join(within[:1])}to the parent"

    def check(self) -> None:
        if not (found := gearopt.check(self.run)).valid:
            raise AssertionError(found.reason)

    def _require_within_limit(self) -> None:
        limit = json.loads((self.run / "options.json").read_text())["disk_limit"]
        if (size := folder_bytes(self.run)) > limit:
            raise AssertionError(f"the folder has {size} bytes, and its limit is {limit}")

    def _began(self, name: str) -> bool:
        """Whether this sitting is writing that file, or was when it died."""
        with contextlib.suppress(FileNotFoundError):
            return (self.run / name).stat().st_mtime > self.begun
        return False

    def _await(self, name: str) -> bool:
        end = time.monotonic() + 5
        while self.process.poll() is None and time.monotonic() < end:
            if self._began(name):
                return True
            time.sleep(0.001)
        return False


def run_trials(
    problem: Path, kills: int, seed: int, longest: float, hurried: bool, flags: Sequence[str]
) -> Counter[str]:
    """Each run's final interval must meet that of an undisturbed run, and pass `check`. A hurried run is also
    checked after each kill of its parent."""
    rng, done = random.Random(seed), Counter[str]()
    lower, upper = interval(gearopt.optimize(problem).to_json())
    while done.total() - done["runs"] < kills:
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(problem, Path(folder, "run"), flags, hurried)
            while True:
                more = done.total() - done["runs"] < kills
                if hurried:
                    trial.await_work()
                trial.watch(rng.uniform(0, longest) if more else math.inf)
                if trial.process.poll() is None:
                    done[trial.strike(rng)] += 1
                elif trial.result["status"] == "stopped":
                    trial.start()
                else:
                    break
            if trial.lower > upper or trial.upper < lower:
                raise AssertionError(f"[{trial.lower}, {trial.upper}] misses [{lower}, {upper}]")
            trial.check()
            done["runs"] += 1
            print(dict(done), file=sys.stderr, flush=True)
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--longest", type=float, default=3.0, help="seconds between two kills")
    parser.add_argument("--hurried", action="store_true", help="checkpoint and compact all the time, and aim at both")
    args, flags = parser.parse_known_args()
    flags = [flag for flag in flags if flag != "--"]
    done = run_trials(args.problem, args.kills, args.seed, args.longest, args.hurried, flags)
    print("No bound went back, and every certificate is valid:", dict(done))


if __name__ == "__main__":
    main()
