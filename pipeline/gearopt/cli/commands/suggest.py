import argparse
from pathlib import Path

from gearopt.cli import flags
from gearopt.cli.output import emit, say, shell_path
from gearopt.tables.options import add_table_flags


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_unmodelled_problem(parser)
    parser.add_argument("--data", type=Path, required=True, metavar="TABLE", help="the experiments so far")
    parser.add_argument("--batch", default=1, metavar="K", help="how many experiments; default 1")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--out", type=Path, metavar="TABLE", help="write them to a new .csv or .xlsx file")
    where.add_argument("--append", action="store_true", help="add them to the --data table, as pending rows")
    parser.add_argument("--seed", default=0, metavar="N", help="for the search; default 0")
    flags.add_json(parser)
    add_table_flags(parser)


def run(args: argparse.Namespace) -> int:
    from gearopt.experiments.plans import suggest

    given = {name: getattr(args, name) for name in ("append", "seed", "encoding", "decimal", "sheet")}
    emit(suggest(args.problem, args.data, args.batch, args.out, **given), args)
    if (args.out or args.append) and not args.json:
        say(f"The experiments are in {shell_path(args.out or args.data)}.")
    return 0
