import argparse
from pathlib import Path

from gearopt.cli.output import next_command
from gearopt.fitting.options import TrainingOptions, add_flags
from gearopt.tables.options import TableOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", type=Path, metavar="SPEC", help="an SMLP spec of version 1.1 or 1.2")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for problem.toml")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--data", type=Path, metavar="TABLE", help="train a model on this table")
    source.add_argument("--saved", type=Path, metavar="FOLDER", help="use the model that SMLP saved there")
    parser.add_argument("--objective", metavar="NAME", help="carry over only this objective (default: all)")
    parser.add_argument(
        "--mode",
        choices=("optimize", "optsyn", "synthesize"),
        default="optimize",
        help="optsyn also requires the assertions; synthesize does so, and drops the objectives",
    )
    parser.add_argument("--trust-pickle", action="store_true", help="read a saved .pkl model, which can run any code")
    add_flags(parser)


def run(args: argparse.Namespace) -> int:
    from gearopt.smlp.convert import SmlpOptions, import_smlp

    table = TableOptions(args.encoding, args.decimal, args.sheet)
    training = TrainingOptions(args.model, args.layers, args.seed)
    options = SmlpOptions(args.data, args.saved, args.objective, args.trust_pickle, table, training, args.mode)
    result = import_smlp(args.spec, args.out, options)
    print(result, next_command(result.problem), sep="\n")
    return 0
