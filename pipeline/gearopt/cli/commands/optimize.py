import argparse

from gearopt.cli import flags
from gearopt.cli.output import emit_run


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_problem(parser)
    flags.add_run_dir(parser)
    flags.add_options(parser)


def run(args: argparse.Namespace) -> int:
    from gearopt.api import optimize

    given = flags.options(args)
    given.update(trust_pickle=args.trust_pickle, run_dir=flags.run_dir(args))
    return emit_run(lambda show: optimize(args.problem, progress=show, **given), args)
