"""Kills runs at random moments, resumes them, and checks that no reported bound is ever lost.

python -m scripts.kill_trials PROBLEM [--kills 50] [--seed 0] [--longest 3] [-- MORE GEAROPT FLAGS]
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
from pathlib import Path
from typing import Any

import gearopt

SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGINT, signal.SIGTERM)


class Trial:
    """One run folder, taken through any number of sittings."""

    def __init__(self, problem: Path, run: Path, flags: Sequence[str]) -> None:
        self.problem, self.run, self.flags = problem, run, flags
        self.lower, self.upper = -math.inf, math.inf
        self.result: dict[str, Any] = {"status": "stopped"}
        self.start()

    def start(self) -> None:
        job = ["resume", self.run] if self.run.exists() else ["optimize", self.problem, "--run-dir", self.run]
        self.begun = time.time()
        words = [sys.executable, "-m", "gearopt", *map(str, job), *self.flags]
        self.process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def watch(self, seconds: float) -> None:
        """Raises if a published bound goes back. The clock starts when the run folder exists."""
        end = time.monotonic() + seconds
        while True:
            alive = self.process.poll() is None
            if (self.run / "options.json").exists():
                self.result = json.loads((self.run / "result.json").read_text())
                lower = -math.inf if self.result["lower"] is None else self.result["lower"]
                upper = math.inf if self.result["upper"] is None else self.result["upper"]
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

    def strike(self, rng: random.Random) -> str:
        """Kills a worker, or else ends the parent and resumes. Returns what it did."""
        progress = json.loads(path.read_text()) if (path := self.run / "progress.json").exists() else {}
        if progress.get("time", 0) > self.begun and progress["pids"] and rng.random() < 0.5:
            with contextlib.suppress(ProcessLookupError):
                os.kill(rng.choice(list(progress["pids"].values())), signal.SIGKILL)
            return "SIGKILL to a worker"
        self.process.send_signal(number := rng.choice(SIGNALS))
        self.process.wait()
        self.watch(0)
        if rng.random() < 0.3:
            with (self.run / "journal.bin").open("ab") as journal:
                journal.write(rng.randbytes(rng.randrange(1, 200)))  # as a torn record would be
        self.start()
        return f"{number.name} to the parent"


def run_trials(problem: Path, kills: int, seed: int, longest: float, flags: Sequence[str]) -> Counter[str]:
    """Each run's final interval must meet that of an undisturbed run, and pass `check`."""
    rng, done, calm = random.Random(seed), Counter[str](), gearopt.optimize(problem)
    while done.total() - done["runs"] < kills:
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(problem, Path(folder, "run"), flags)
            while True:
                more = done.total() - done["runs"] < kills
                trial.watch(rng.uniform(0, longest) if more else math.inf)
                if trial.process.poll() is None:
                    done[trial.strike(rng)] += 1
                elif trial.result["status"] == "stopped":
                    trial.start()
                else:
                    break
            if trial.lower > (calm.upper or 0) or trial.upper < (calm.lower or 0):
                raise AssertionError(f"[{trial.lower}, {trial.upper}] misses [{calm.lower}, {calm.upper}]")
            if not (found := gearopt.check(trial.run)).valid:
                raise AssertionError(found.reason)
            done["runs"] += 1
            print(dict(done), file=sys.stderr, flush=True)
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--longest", type=float, default=3.0, help="seconds between two kills")
    args, flags = parser.parse_known_args()
    done = run_trials(args.problem, args.kills, args.seed, args.longest, [flag for flag in flags if flag != "--"])
    print("No bound went back, and every certificate is valid:", dict(done))


if __name__ == "__main__":
    main()
