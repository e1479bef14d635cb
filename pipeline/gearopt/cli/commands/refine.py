import argparse

from gearopt.cli import flags
from gearopt.cli.output import emit_run


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_unmodelled_problem(parser)
    flags.add_experiments(parser, required=True)
    flags.add_run_dir(parser)
    flags.add_json(parser)
    flags.add_options(parser, ("seed", "timeout", "scheduler", "epsilon", "workers", "solver", "memory_limit"))


def run(args: argparse.Namespace) -> int:
    from gearopt.studies.refinement import refine

    given = flags.options(args) | flags.experiments(args)
    return emit_run(lambda show: refine(args.problem, run_dir=flags.run_dir(args), progress=show, **given), args)
