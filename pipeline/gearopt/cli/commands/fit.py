import argparse
from typing import Any

from gearopt.cli.output import next_command, progress_line, say
from gearopt.fitting.options import FREE, OTHERS, add_flags

# Flags that go to `fit` as they are.
_COLUMNS = ("inputs", "categorical", "environment", "outputs")
_TRAINING = ("model", "layers", "degree", "seed", "keep_outliers")
_ADVICE = ("require", "caution", "free")
_READING = ("encoding", "decimal", "sheet")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a CSV, TSV or xlsx file, which may be compressed")
    names: dict[str, Any] = {"action": "extend", "metavar": "NAME"}
    parser.add_argument("--target", nargs="+", required=True, help="the columns to predict and optimise", **names)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the model and problem.toml")
    parser.add_argument("--inputs", nargs="+", help="the input columns (default: all that look like settings)", **names)
    parser.add_argument("--minimize", nargs="*", help="minimise these targets, or all if none is named", **names)
    parser.add_argument("--categorical", nargs="+", help="inputs whose values are labels, even if numbers", **names)
    parser.add_argument("--environment", nargs="+", help="inputs that you cannot set; their worst case counts", **names)
    parser.add_argument("--outputs", nargs="+", help="further columns to predict, but not to optimise", **names)
    parser.add_argument(
        "--radius",
        action="append",
        metavar="SHARE|NAME=VALUE",
        help="each real input's tolerance as a share of its range (default: 2%%), or one input's in its own unit; "
        "may be repeated",
    )
    parser.add_argument(
        "--require",
        action="append",
        metavar="EXPR",
        help='must hold across the tolerances, as "power <= 24"; may be repeated',
    )
    parser.add_argument(
        "--caution",
        type=float,
        default=1.0,
        metavar="K",
        help="count predictions K standard deviations worse (default: 1)",
    )
    parser.add_argument(
        "--free",
        type=int,
        default=FREE,
        metavar="N",
        help=f"hold all but the N inputs that matter most (default: {FREE})",
    )
    parser.add_argument("--no-fence", action="store_true", help="let the advice leave the rows, within their ranges")
    parser.add_argument("--keep-outliers", action="store_true", help="keep a result that lies far from all others")
    add_flags(parser, auto=True)


def run(args: argparse.Namespace) -> int:
    from gearopt.fitting.fit import fit

    keywords = {name: getattr(args, name) for name in (*_COLUMNS, *_TRAINING, *_ADVICE, *_READING)}
    radii = (text.rpartition("=") for text in args.radius or ())
    with progress_line() as show:
        result = fit(
            args.table,
            args.target,
            args.out,
            minimize=args.minimize or args.minimize is not None,
            radius={name.strip() or OTHERS: value.strip() for name, _, value in radii},
            fence=not args.no_fence,
            progress=show,
            **keywords,
        )
    say(result if result.no_advice else f"{result}\n{next_command(result.problem)}")
    return 0
