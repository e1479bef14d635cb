import argparse
from pathlib import Path

from gearopt.cli import flags
from gearopt.cli.output import emit_answer


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_problem(parser)
    flags.add_settings(parser, "a value for every design variable")
    parser.add_argument(
        "--threshold", metavar="T", help="prove that the worst case reaches T, or show a point that does not"
    )
    parser.add_argument("--largest-radius", action="store_true", help="find how far the radii can be scaled up")
    parser.add_argument("--objective", metavar="NAME", help="which of several objectives")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--assertion", action="append", metavar="NAME", help="judge only this one; may be repeated")
    which.add_argument(
        "--no-assertions", action="store_true", help="bound the objective and prove require, in place of the assertions"
    )
    parser.add_argument("--run-dir", type=Path, metavar="DIR", help="a new or empty folder for the certificate")
    flags.add_options(parser, ("epsilon", "timeout", "certifier", "solver", "solver_command", "dump_smt", "check"))


def run(args: argparse.Namespace) -> int:
    from gearopt.studies.questions import verify

    names = ("threshold", "largest_radius", "objective", "trust_pickle", "run_dir")
    asked = {name: getattr(args, name) for name in names}
    asked["assertions"] = args.assertion or not args.no_assertions
    return emit_answer(verify(args.problem, flags.settings(args), **asked, **flags.options(args)), args)
