"""Runs a hard problem for a long time under random kills, and plots its memory and its gap.

python -m scripts.soak PROBLEM [--minutes 20] [--every 60] [--out memory.png] [-- MORE GEAROPT FLAGS]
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

from scripts.kill_trials import Trial


class Sample(NamedTuple):
    minutes: float
    megabytes: float
    gap: float
    strike: str


def megabytes(pid: int) -> float:
    """Measured from outside, as the proportional set size: pages that the processes share count once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for process in (parent := psutil.Process(pid), *parent.children(recursive=True)):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.rss)
    return total / 2**20


def soak(trial: Trial, minutes: float, every: float, rng: random.Random) -> list[Sample]:
    start, samples = time.monotonic(), []
    due = start + rng.uniform(0, 2 * every)
    while (now := time.monotonic()) < start + 60 * minutes and trial.process.poll() is None:
        used, strike = megabytes(trial.process.pid), ""
        if now >= due:
            strike, due = trial.strike(rng), now + rng.uniform(0, 2 * every)
        samples.append(Sample((now - start) / 60, used, trial.upper - trial.lower, strike))
        trial.watch(2.0)
    return samples


def plot(samples: list[Sample], path: Path) -> None:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    memory, gap = figure.subplots(2, sharex=True)
    minutes = [sample.minutes for sample in samples]
    memory.plot(minutes, [sample.megabytes for sample in samples])
    for target, style in (("worker", ":"), ("parent", "--")):
        times = [sample.minutes for sample in samples if sample.strike.endswith(target)]
        label, across = f"{target} killed", memory.get_xaxis_transform()
        memory.vlines(times, 0, 1, colors="grey", linestyles=style, label=label, transform=across, lw=0.8)
    memory.set(ylabel="memory, all processes (MB)", ylim=(0, None))
    memory.legend(loc="lower right", ncols=2, framealpha=1)
    gap.semilogy(minutes, [sample.gap for sample in samples])
    gap.set(xlabel="minutes", ylabel="upper - lower")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--minutes", type=float, default=20.0)
    parser.add_argument("--every", type=float, default=60.0, help="mean seconds between two kills")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("memory.png"))
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory(prefix="soak-", dir=args.out.parent) as folder:
        trial = Trial(args.problem, Path(folder, "run"), [flag for flag in flags if flag != "--"])
        try:
            samples = soak(trial, args.minutes, args.every, random.Random(args.seed))
        finally:
            trial.process.terminate()
            trial.process.wait()
        trial.watch(0)
        journal = (trial.run / "journal.bin").stat().st_size
    plot(samples, args.out)
    print(f"No bound went back. Ended at [{trial.lower}, {trial.upper}]: {trial.result['reason'] or 'closed'}.")
    print(f"Peak memory {max(sample.megabytes for sample in samples):.0f} MB; journal {journal >> 20} MB.")
    print("Kills:", dict(Counter(sample.strike for sample in samples if sample.strike)))


if __name__ == "__main__":
    main()
