"""Flags that several commands share."""

import argparse
import csv
import re
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gearopt.errors import InputError

_OPTIONS = {
    "epsilon": ("E", "stop when the bounds are this close; default: the problem's, else 0.5%% of the sampled spread"),
    "timeout": ("SECONDS", "stop after this long, with the best proved bounds"),
    "seed": ("N", "for the searchers; default 0"),
    "method": ("tree|gearsat", "branch and bound (default), or the paper's method"),
    "certifier": ("bounds|smt", "smt has the solver decide every region proof; default bounds"),
    "solver": ("NAME", "z3 (default), mathsat, cvc5 or yices"),
    "solver_command": ("COMMAND", "any program that reads SMT-LIB 2 on its standard input"),
    "workers": ("N", "certifier processes; default: one for each core; 0 runs all in one process, repeatably"),
    "scheduler": ("ADDRESS", "run the certifiers on this Dask cluster"),
    "memory_limit": ("SIZE", "for all processes together; default 4G"),
    "disk_limit": ("SIZE", "for the run folder; past it the run goes on without recording proofs; default 10G"),
    "check": ("", "check the certificate at the end; by default only when that takes under a second"),
    "dump_smt": ("DIR", "save each solver query there as an SMT-LIB file"),
    "candidates": ("bo|smt", "gearsat: try Bayesian optimisation before the solver (default), or not"),
    "counterexamples": ("bo|smt", "gearsat: the same for counter-examples"),
    "delta": ("D", "gearsat: widen lemmas by this share of each range; default 0.001"),
    "max_iter": ("N", "gearsat: Bayesian steps before the solver is asked; default 50"),
}


def add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help="a problem file")
    add_trust_pickle(parser)
    add_json(parser)


def add_unmodelled_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help="a problem file that lists its outputs")


def add_trust_pickle(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trust-pickle", action="store_true", help="allow a pickled model, which can run any code")


def add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_run_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--run-dir", type=Path, metavar="DIR", help="a new or empty folder; default: one under runs/")


def add_options(parser: argparse.ArgumentParser, names: Iterable[str] = _OPTIONS) -> None:
    for name in names:
        metavar, text = _OPTIONS[name]
        kind: dict[str, Any] = {"metavar": metavar} if metavar else {"action": argparse.BooleanOptionalAction}
        parser.add_argument("--" + name.replace("_", "-"), help=text, **kind)


def options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(args).items() if name in _OPTIONS}


def run_dir(args: argparse.Namespace) -> Path:
    if args.run_dir:
        return Path(args.run_dir)
    name = args.problem.absolute().parent.name if args.problem.stem == "problem" else args.problem.stem
    stem = re.sub(r"[^\w.-]+", "_", name)[:60] + time.strftime("-%Y%m%d-%H%M%S")
    paths = (Path("runs", stem + (f"-{k}" if k > 1 else "")) for k in range(1, 10**6))
    return next(path for path in paths if not path.exists())


def add_at(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--at", action="append", default=[], metavar="X=1,Y=2", help=f"{what}; may be repeated")


def assignments(texts: list[str]) -> dict[str, str]:
    """A name with a comma goes in backticks."""
    values = {}
    for item in (item for text in texts for item in next(csv.reader([text], quotechar="`", skipinitialspace=True), [])):
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not equals or name in values:
            cause = f"{name} is given twice" if equals else f"expected NAME=VALUE with a decimal point, found {item!r}"
            raise InputError(f"--at: {cause}")
        values[name] = value
    return values


def add_settings(parser: argparse.ArgumentParser, what: str) -> None:
    add_at(parser, what)
    parser.add_argument("--setting", metavar="NAME", help="one of the problem's [settings], in place of --at")


def settings(args: argparse.Namespace) -> dict[str, str] | str:
    if args.at and args.setting:
        raise InputError("give --at or --setting, not both")
    return args.setting or assignments(args.at)


def add_experiments(parser: argparse.ArgumentParser, required: bool = False) -> None:
    """`refine` requires the command and the budget; `resume` does not."""
    add = parser.add_argument_group("experiments" if required else "experiments, for a run of refine").add_argument
    told = "reads one JSON object of inputs and prints one of outputs; run without a shell"
    add("--command", dest="function", required=required, metavar="CMD", help=told)
    add("--budget", required=required, metavar="N", help="experiments in all")
    add("--parallel", metavar="N", help="experiments at once; default: 1, or each thread of the cluster")
    add("--time-limit", metavar="SECONDS", help="for each experiment; default: four hours")


def experiments(args: argparse.Namespace) -> dict[str, Any]:
    """Those that were given."""
    given = {name: getattr(args, name) for name in ("function", "budget", "parallel", "time_limit")}
    return {name: value for name, value in given.items() if value is not None}
