"""Writes a commented problem file, with the model and the data summary beside it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from gearopt.errors import InputError
from gearopt.fitting.folder import write_new
from gearopt.fitting.plot import plot_fit
from gearopt.fitting.training import Trained
from gearopt.models.graph import Model
from gearopt.problem.data_summary import DataSummary, write_summary
from gearopt.problem.load import load_problem
from gearopt.storage.folder import PROBLEM

MODEL, DATA, PLOT = "model.gearopt", "data.json", "fit.png"
FILES = (PROBLEM, MODEL, DATA, PLOT)


@dataclass(frozen=True)
class Written:
    """The new problem file, and sentences on what was read, chosen and left out."""

    problem: Path
    notes: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(printable(note) for note in self.notes)


def printable(text: str) -> str:
    """One line without control characters, which could end a comment or steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def comment(text: str) -> str:
    return f"# {printable(text)}".rstrip()


def entry(key: str, value: object, remark: str = "") -> str:
    return f"{_key(key)} = {toml_value(value)}" + (f"  {comment(remark)}" if remark else "")


def short(value: float) -> Decimal:
    """Two digits, for a tolerance that nobody has chosen yet."""
    return Decimal(repr(float(f"{value:.2g}")))


def model_entries(model: Model) -> list[str]:
    return [
        entry("model", MODEL),
        entry("data", DATA, "the measurements, against which an answer is held"),
        entry("inputs", model.input_names),
        entry("outputs", model.output_names),
    ]


def write_problem(
    out: Path,
    source: Path,
    lines: Sequence[str],
    model: Model | None = None,
    summary: DataSummary | None = None,
    trained: Trained | None = None,
) -> Path:
    """Nothing reaches `out` unless the problem loads. If it does not, the fault is laid to `source`."""
    with TemporaryDirectory(prefix="gearopt-") as name:
        stage = Path(name)
        (stage / PROBLEM).write_text("\n".join(lines) + "\n", encoding="utf-8")
        if model:
            from gearopt.models.stored import write_model

            write_model(model, stage / MODEL)
        if summary:
            write_summary(summary, stage / DATA)
        try:
            load_problem(stage / PROBLEM)
        except InputError as error:
            cause = str(error).removeprefix(f"{stage / PROBLEM}: ")
            raise InputError(f"{source}: gives no valid problem: {cause}") from None
        if trained:
            plot_fit(trained, stage / PLOT)
        write_new(out, {path.name: path.read_bytes() for path in stage.iterdir()})
    return out / PROBLEM


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: object) -> str:
    """One-line TOML. tomli-w would spread inline tables and lists over many lines."""
    if isinstance(value, str):
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped) + '"'
    if isinstance(value, Mapping):
        return "{ " + ", ".join(entry(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return str(value)
