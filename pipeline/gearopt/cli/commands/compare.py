import argparse
import sys
from pathlib import Path

from gearopt.cli import STOPPED, flags
from gearopt.cli.output import emit, progress_line, say, shell_path


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problems", nargs="+", metavar="PROBLEM", help="a problem file, a saved query, or a folder of either")
    add("--solvers", metavar="NAME,...", help="of z3, mathsat, cvc5 and yices; default: all that are present")
    add(
        "--solver-command",
        action="append",
        default=[],
        dest="commands",
        metavar="COMMAND",
        help="race this SMT-LIB 2 program; may be repeated",
    )
    add(
        "--methods",
        default="tree,tree-smt",
        metavar="NAME,...",
        help="of tree, tree-smt, the paper's bo-bo, bo-smt, smt-bo and smt-smt, or all; default %(default)s",
    )
    add("--seeds", default="0", metavar="N,...", help="one run with each; default 0")
    add("--timeout", metavar="SECONDS", help="for each run; default 60")
    add("--scheduler", metavar="ADDRESS", help="share the runs among the workers of this Dask cluster")
    add(
        "--run-dir",
        type=Path,
        default=Path("runs", "compare"),
        metavar="DIR",
        help="rows that are already there are not run again; default %(default)s",
    )
    flags.add_trust_pickle(parser)
    flags.add_json(parser)
    flags.add_options(parser, ("epsilon", "workers", "memory_limit", "delta", "max_iter"))


def run(args: argparse.Namespace) -> int:
    from gearopt.comparison.compare import compare

    with progress_line() as show:
        found = compare(
            args.problems,
            solvers=None if args.solvers is None else args.solvers.split(","),
            solver_commands=args.commands,
            methods=args.methods.split(","),
            seeds=args.seeds.split(","),
            trust_pickle=args.trust_pickle,
            run_dir=args.run_dir,
            progress=show,
            **flags.options(args),
        )
    emit(found, args)
    if not args.json:
        again = "" if found.complete else " The same command goes on from here."
        say(f"\nThe rows as CSV and JSON, and the plot, are in {shell_path(args.run_dir.absolute())}.{again}")
    if found.contradictions:
        print("gearopt: a proof is wrong, because these contradict each other:", file=sys.stderr)
        print(*(f"  {text}" for text in found.contradictions), sep="\n", file=sys.stderr)
        return 1
    return 0 if found.complete else STOPPED
