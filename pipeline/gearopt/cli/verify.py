import argparse

from gearopt.cli import flags
from gearopt.cli.output import emit

_EXIT_CODES = {"proved": 0, "refuted": 1, "inadmissible": 1, "stopped": 3}


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_problem(parser)
    flags.add_at(parser, "a value for every design variable")
    parser.add_argument(
        "--threshold", metavar="T", help="prove that the worst case reaches T, or show a point that does not"
    )
    parser.add_argument("--largest-radius", action="store_true", help="find how far the radii can be scaled up")
    parser.add_argument("--objective", metavar="NAME", help="which of several objectives")
    flags.add_options(parser, ("epsilon", "timeout", "certifier", "solver", "solver_command", "dump_smt"))


def run(args: argparse.Namespace) -> int:
    from gearopt.api import verify

    asked = {name: getattr(args, name) for name in ("threshold", "largest_radius", "objective", "trust_pickle")}
    found = verify(args.problem, flags.assignments(args.at), **asked, **flags.options(args))
    emit(found, args)
    return _EXIT_CODES[found.status]
