import argparse
from pathlib import Path

from gearopt.cli import flags
from gearopt.cli.output import emit, say, shell_path


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_unmodelled_problem(parser)
    parser.add_argument("--runs", metavar="N", help="default: five for each variable, or what the kind needs")
    parser.add_argument("--out", type=Path, metavar="TABLE", help="a new .csv or .xlsx file; default: print the runs")
    kinds = "space-filling (default), factorial, composite or box-behnken"
    parser.add_argument("--kind", type=str.lower, default="space-filling", metavar="KIND", help=kinds)
    parser.add_argument("--seed", default=0, metavar="N", help="for the points and their order; default 0")
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from gearopt.experiments.plans import design

    found = design(args.problem, args.runs, args.out, kind=args.kind, seed=args.seed)
    if args.json or not args.out:
        emit(found, args)
        return 0
    problem, table = shell_path(args.problem), shell_path(args.out)
    steps = f"Fill in the results in {table}, or the word failed. Next:\n  gearopt suggest {problem} --data {table}"
    say("\n".join([found.headline(), *found.notes, steps]))
    return 0
