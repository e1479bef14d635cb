"""Runs a hard problem for a long time under random kills, plots its memory, disk and gap, and checks it.

python -m scripts.soak PROBLEM [--minutes 60] [--every 120] [--check-minutes 5] [--out soak.png] [-- MORE GEAROPT FLAGS]
"""

import argparse
import contextlib
import random
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import psutil
from matplotlib.figure import Figure

from gearopt.checker.check import check_run
from gearopt.smt.backends import find
from gearopt.storage.folder import RunFolder
from scripts.kill_trials import Trial, folder_bytes, interval


class Sample(NamedTuple):
    minutes: float
    megabytes: float
    disk_megabytes: float
    gap: float
    certified_gap: float
    strike: str


def megabytes(pid: int) -> float:
    """Measured from outside, as the proportional set size: pages that the processes share count once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for process in (parent := psutil.Process(pid), *parent.children(recursive=True)):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.rss)
    return total / 2**20


def soak(trial: Trial, minutes: float, every: float, rng: random.Random) -> tuple[list[Sample], list[float]]:
    """The samples, and the seconds from each `resume` to its first report of progress."""
    start, samples, waits = time.monotonic(), [], []
    due = start + rng.uniform(0, 2 * every)
    while (now := time.monotonic()) < start + 60 * minutes and trial.process.poll() is None:
        used, strike = (megabytes(trial.process.pid), folder_bytes(trial.run) / 2**20), ""
        if now >= due:
            strike, due = trial.strike(rng), now + rng.uniform(0, 2 * every)
        if strike.endswith("parent"):
            trial.await_work()
            waits.append(time.time() - trial.begun)
        lower, upper = interval(trial.result.get("certified") or trial.result)
        samples.append(Sample((now - start) / 60, *used, trial.upper - trial.lower, upper - lower, strike))
        trial.watch(2.0)
    return samples, waits


def plot(samples: list[Sample], path: Path) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    memory, disk, gap = figure.subplots(3, sharex=True)
    minutes = [sample.minutes for sample in samples]
    memory.plot(minutes, [sample.megabytes for sample in samples])
    for target, style in (("worker", ":"), ("parent", "--")):
        times = [sample.minutes for sample in samples if sample.strike.endswith(target)]
        label, across = f"{target} killed", memory.get_xaxis_transform()
        memory.vlines(times, 0, 1, colors="grey", linestyles=style, label=label, transform=across, lw=0.8)
    memory.set(ylabel="memory (MB)", ylim=(0, None))
    memory.legend(loc="lower right", ncols=2, framealpha=1)
    disk.plot(minutes, [sample.disk_megabytes for sample in samples])
    disk.set(ylabel="run folder (MB)", ylim=(0, None))
    gap.semilogy(minutes, [sample.gap for sample in samples], label="proved")
    gap.semilogy(minutes, [sample.certified_gap for sample in samples], "--", label="in the certificate")
    gap.set(xlabel="minutes", ylabel="upper - lower")
    gap.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--every", type=float, default=120.0, help="mean seconds between two kills")
    parser.add_argument("--check-minutes", type=float, default=5.0, help="the time limit of the final check")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("soak.png"))
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory(prefix="soak-", dir=args.out.parent) as folder:
        trial = Trial(args.problem, Path(folder, "run"), [flag for flag in flags if flag != "--"])
        try:
            samples, waits = soak(trial, args.minutes, args.every, random.Random(args.seed))
        finally:
            trial.process.terminate()
            trial.process.wait()
        trial.watch(0)
        plot(samples, args.out)
        print(f"No bound went back. Ended at [{trial.lower}, {trial.upper}]: {trial.result['reason'] or 'closed'}.")
        memory, disk = max(sample.megabytes for sample in samples), max(sample.disk_megabytes for sample in samples)
        print(f"Peak memory {memory:.0f} MB; peak run folder {disk:.0f} MB.")
        print("Kills:", dict(Counter(sample.strike for sample in samples if sample.strike)))
        print({name: trial.result["statistics"].get(name, 0) for name in ("checkpoints", "compactions")})
        print("Seconds from resume to work:", *(f"{wait:.1f}" for wait in waits), flush=True)
        found = check_run(RunFolder(trial.run), find("z3"), None, seconds=60 * args.check_minutes)
    print(found)
    if not found.valid:
        raise SystemExit(1 if found.checked else 3)


if __name__ == "__main__":
    main()
