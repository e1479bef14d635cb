"""Write a sample problem: a serial link whose highest peak is unstable."""

import argparse
import os
from pathlib import Path

from gearopt.importers.folder import PROBLEM, next_command, write_new

_FILES = {PROBLEM: "link.toml", "link.onnx": "link.onnx"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("link-example"), metavar="DIR", help="default: link-example"
    )


def run(args: argparse.Namespace) -> int:
    from importlib.resources import files

    shipped = {name: (files("gearopt") / "examples" / source).read_bytes() for name, source in _FILES.items()}
    missing = {name: content for name, content in shipped.items() if not _holds(args.folder / name, content)}
    write_new(args.folder, missing)
    print(f"Wrote the example to {args.folder}." if missing else f"The example is already in {args.folder}.")
    print(next_command(args.folder / PROBLEM))
    return 0


def _holds(path: Path, content: bytes) -> bool:
    return os.access(path, os.R_OK) and path.is_file() and path.read_bytes() == content
