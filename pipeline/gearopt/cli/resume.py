import argparse

from gearopt.cli import flags
from gearopt.cli.output import emit_run


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    flags.add_json(parser)
    flags.add_options(parser)


def run(args: argparse.Namespace) -> int:
    from gearopt.api import resume, status

    return emit_run(
        lambda show: resume(args.run, progress=show, **flags.options(args)), args, lambda: status(args.run).result
    )
