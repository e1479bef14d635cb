"""The choices that `fit` and `import-smlp` share, as values and as command-line flags. Imports nothing heavy."""

import argparse
from dataclasses import dataclass

from gearopt.errors import InputError, nearest

KINDS = ("network", "tree", "forest", "poly")
LAYERS = (32, 16)
MAX_UNITS = 2000
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class TableOptions:
    """What a file may leave open. None: find it from the file."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None and self.decimal not in _MARKS:
            raise InputError(f"--decimal: unknown mark {self.decimal!r}; give point or comma")

    @property
    def mark(self) -> str | None:
        return None if self.decimal is None else _MARKS[self.decimal]


@dataclass(frozen=True)
class TrainingOptions:
    kind: str = "network"
    layers: tuple[int, ...] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"--model: unknown kind {self.kind!r}; {nearest(self.kind, KINDS)}")
        if self.layers is not None and self.kind != "network":
            raise InputError(f"--layers sizes a network; leave it out with --model {self.kind}")
        if self.layers is not None and (min(self.layers, default=0) < 1 or sum(self.layers) > MAX_UNITS):
            raise InputError(f"--layers: give sizes of 1 or more, such as 32,16, with at most {MAX_UNITS} units in all")
        if not 0 <= self.seed < 2**32:
            raise InputError("--seed: give a whole number from 0 to 4294967295")


def add_flags(parser: argparse.ArgumentParser) -> None:
    training = parser.add_argument_group("training")
    training.add_argument("--model", choices=KINDS, type=str.lower, default="network", help="default: network")
    training.add_argument("--layers", type=_sizes, metavar="N,N", help="the network's hidden layers (default: 32,16)")
    training.add_argument("--seed", type=int, default=0, help="for the held-out rows and the training (default: 0)")
    table = parser.add_argument_group("reading the table (found from the file where it can be)")
    table.add_argument("--encoding", metavar="NAME", help="such as cp1252 or shift_jis")
    table.add_argument("--decimal", type=str.lower, metavar="point|comma", help="the decimal mark")
    table.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")


def _sizes(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(size) for size in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no list of sizes such as 32,16") from None
