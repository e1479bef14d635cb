"""Train a model on a table, and write a problem for it."""

import argparse
from typing import Any

from gearopt.importers.folder import next_command
from gearopt.importers.options import add_flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a CSV, TSV or xlsx file, which may be compressed")
    names: dict[str, Any] = {"action": "extend", "metavar": "NAME"}
    parser.add_argument("--target", nargs="+", required=True, help="the columns to predict and optimise", **names)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the model and problem.toml")
    parser.add_argument("--inputs", nargs="+", help="the input columns (default: all that look like settings)", **names)
    parser.add_argument("--minimize", nargs="*", help="minimise these targets, or all if none is named", **names)
    parser.add_argument(
        "--radius",
        type=_share,
        default=0.02,
        metavar="SHARE",
        help="each real input's tolerance, as a share of its range (default: 0.02, or 2%%)",
    )
    add_flags(parser)


def run(args: argparse.Namespace) -> int:
    from gearopt.importers.fit import fit

    result = fit(
        args.table,
        args.target,
        args.out,
        inputs=args.inputs,
        minimize=args.minimize or args.minimize is not None,
        model=args.model,
        layers=args.layers,
        radius=args.radius,
        seed=args.seed,
        encoding=args.encoding,
        decimal=args.decimal,
        sheet=args.sheet,
    )
    print(result, next_command(result.problem), sep="\n")
    return 0


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no share such as 0.02 or 2%") from None
