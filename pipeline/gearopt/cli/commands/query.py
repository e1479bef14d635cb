import argparse

from gearopt.cli import flags
from gearopt.cli.output import emit_answer, progress_line


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_problem(parser)
    parser.add_argument("--query", action="append", default=[], metavar="NAME", help="only this one; may be repeated")
    parser.add_argument("--certify", action="store_true", help="do not search: judge each query at its own `at`")
    flags.add_settings(parser, "do not search: judge these values of all variables")
    flags.add_run_dir(parser)
    flags.add_options(
        parser, ("timeout", "seed", "certifier", "solver", "solver_command", "workers", "dump_smt", "check")
    )


def run(args: argparse.Namespace) -> int:
    from gearopt.studies.questions import query

    asked = {"queries": args.query, "certify": args.certify, "trust_pickle": args.trust_pickle}
    asked |= flags.options(args)
    with progress_line() as show:
        found = query(args.problem, flags.settings(args), run_dir=flags.run_dir(args), progress=show, **asked)
    return emit_answer(found, args)
