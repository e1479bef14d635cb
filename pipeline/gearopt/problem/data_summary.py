"""What a fitted problem keeps of its table, in data.json."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.graph import Floats

FORMAT = 2  # format 1 has no measurements
MAX_ROWS = 2500
MAX_BYTES = 20_000_000

Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class OutputFit:
    """How one output was fitted. The errors are cross-validated, and `importance` shares 1 among the inputs.

    `spread` names the model's output that holds the uncertainty. `process` has the arguments of the Gaussian process
    from which estimates are drawn; its deviations count `scale` times. They lie round the written model's
    prediction where `follows_model` is set, and else round the process's own.
    """

    model: str
    rmse: float
    largest: float
    r2: float | None
    importance: dict[str, float]
    spread: str | None
    process: dict[str, Any]
    scale: float
    follows_model: bool


@dataclass(frozen=True, eq=False)
class Measurements:
    """Some or all of the table's `total` rows, in the user's units. A category is its position in `choices`.

    `predicted` is cross-validated, and NaN for a row that was not tested. `fence` has the left side of each
    constraint that keeps the answer among the rows, and the margin within which it binds. `warnings` are repeated
    with every answer, and `no_advice` is the reason why none should be acted on.
    """

    points: Floats
    values: Floats
    predicted: Floats
    lines: list[int]
    total: int
    choices: dict[str, list[str]]
    fits: dict[str, OutputFit]
    fence: dict[str, float]
    warnings: list[str]
    no_advice: str | None


@dataclass(frozen=True, eq=False)
class DataSummary:
    """`points` are rows of the inputs, each scaled so that its range is 0 to 1. There may be none."""

    inputs: Ranges
    outputs: Ranges
    points: Floats
    measured: Measurements | None = None

    @staticmethod
    def of(inputs: Ranges, outputs: Ranges, measured: Measurements) -> "DataSummary":
        low, high = np.array(list(inputs.values())).T
        return DataSummary(inputs, outputs, (measured.points - low) / np.where(low < high, high - low, 1), measured)


def write_summary(summary: DataSummary, path: Path) -> None:
    content: dict[str, Any] = {"format": FORMAT if summary.measured else 1}
    content |= {"inputs": summary.inputs, "outputs": summary.outputs}
    content |= {"measured": asdict(summary.measured)} if summary.measured else {"points": summary.points}
    text = json.dumps(content, separators=(",", ":"), default=_listed)
    path.write_text(text + "\n", encoding="utf-8")


def _listed(array: Floats) -> object:
    """JSON has null for NaN."""
    return np.where(np.isnan(array), np.array(None), array).tolist()


def read_summary(path: Path) -> DataSummary:
    mend = "write it again with `gearopt fit`, or remove `data` from the problem file"
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("too large")
        content = json.loads(path.read_bytes())
        version = content["format"]
        if version in (1, FORMAT):
            ins, outs = (
                {name: (float(low), float(high)) for name, (low, high) in content[side].items()}
                for side in ("inputs", "outputs")
            )
            _rows([*ins.values(), *outs.values()], 2, np.inf)
            if version == 1:
                return DataSummary(ins, outs, _rows(content["points"], len(ins)))
            return DataSummary.of(ins, outs, _measurements(content["measured"], list(ins), list(outs)))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {mend}") from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{path}: not a data summary; {mend}") from None
    raise InputError(f"{path}: the data summary has format {version!r}, and this gearopt reads {FORMAT}; upgrade it")


def _rows(rows: list[Any], width: int, most: float = MAX_ROWS) -> Floats:
    array = np.array(rows, float).reshape(len(rows), width)
    if len(array) > most or not np.isfinite(array).all():
        raise ValueError("out of bounds")
    return array


def _measurements(raw: dict[str, Any], inputs: list[str], outputs: list[str]) -> Measurements:
    points, values = _rows(raw["points"], len(inputs)), _rows(raw["values"], len(outputs))
    measured = Measurements(
        points,
        values,
        np.array(raw["predicted"], float).reshape(values.shape),
        [int(line) for line in raw["lines"]],
        int(raw["total"]),
        {name: [str(label) for label in labels] for name, labels in raw["choices"].items()},
        {name: OutputFit(**raw["fits"][name]) for name in outputs},
        {expression: float(slack) for expression, slack in raw["fence"].items()},
        [str(text) for text in raw["warnings"]],
        raw["no_advice"] and str(raw["no_advice"]),
    )
    known = all(np.isin(points[:, inputs.index(n)], range(len(c))).all() for n, c in measured.choices.items())
    if not (known and 0 < len(points) == len(values) == len(measured.lines)):
        raise ValueError("the parts do not fit")
    return measured
