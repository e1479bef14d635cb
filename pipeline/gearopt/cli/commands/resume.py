import argparse

from gearopt.cli import flags
from gearopt.cli.output import emit_run
from gearopt.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    flags.add_json(parser)
    flags.add_options(parser)
    flags.add_experiments(parser)


def run(args: argparse.Namespace) -> int:
    from gearopt.api import resume, status
    from gearopt.experiments.folder import is_refinement

    if flags.experiments(args) and not is_refinement(args.run):
        raise InputError("--command, --budget, --parallel and --time-limit are for a run of refine")
    given = flags.options(args) | flags.experiments(args)
    return emit_run(lambda show: resume(args.run, progress=show, **given), args, lambda: status(args.run).result)
