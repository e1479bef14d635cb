import argparse
import os
import shlex
from pathlib import Path

from gearopt.cli.output import next_command, quoted_path
from gearopt.fitting.folder import write_new
from gearopt.storage.folder import PROBLEM

_TABLE, _SIMULATOR = "measurements.csv", "simulate.py"
_FILES = {
    "link": {PROBLEM: "link.toml", "link.onnx": "link.onnx"},
    "table": {_TABLE: "moulding.csv"},
    "amplifier": {PROBLEM: "amplifier.toml", _SIMULATOR: "amplifier.py"},
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="default: link-example, table-example, ...")
    kinds = parser.add_mutually_exclusive_group()
    for kind, about in (
        ("link", "a serial link whose highest peak is unstable (the default)"),
        ("table", "simulated measurements of moulded parts, for `fit`"),
        ("amplifier", "a circuit and its simulator, for `refine`; needs ngspice"),
    ):
        kinds.add_argument(f"--{kind}", dest="kind", action="store_const", const=kind, default="link", help=about)


def run(args: argparse.Namespace) -> int:
    from importlib.resources import files

    folder = args.folder or Path(f"{args.kind}-example")
    shipped = {
        name: (files("gearopt") / "examples" / source).read_bytes() for name, source in _FILES[args.kind].items()
    }
    missing = {name: content for name, content in shipped.items() if not _holds(folder / name, content)}
    write_new(folder, missing)
    print(f"Wrote the example to {folder}." if missing else f"The example is already in {folder}.")
    print(_next_step(args.kind, folder))
    return 0


def _next_step(kind: str, folder: Path) -> str:
    if kind == "table":
        question = '--target strength --environment humidity --require "cycle <= 30" --radius melt=4'
        return f"Next: gearopt fit {quoted_path(folder / _TABLE)} {question} --out {quoted_path(folder / 'fitted')}"
    if kind == "amplifier":
        simulator = shlex.quote(f"python3 {quoted_path(folder / _SIMULATOR)}")
        return f"Next: gearopt refine {quoted_path(folder / PROBLEM)} --command {simulator} --budget 60"
    return next_command(folder / PROBLEM)


def _holds(path: Path, content: bytes) -> bool:
    return os.access(path, os.R_OK) and path.is_file() and path.read_bytes() == content
