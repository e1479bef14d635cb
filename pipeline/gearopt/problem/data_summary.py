"""A small summary of a model's training data, and warnings about an optimum that the data does not support."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gearopt.errors import InputError

FORMAT = 1
MAX_POINTS = 1500
MAX_NUMBERS = 60_000
MAX_BYTES = 5_000_000
_POOL = 20_000  # rows from which the points are chosen
_FAR = 1.5  # times the distance within which 95% of the points have a neighbour
_NEAR = 0.05  # a distance, in ranges, that is never called far
_SLACK = 0.01  # the share of an output's range by which the model may pass it without a warning

Floats = NDArray[np.float64]
Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class DataSummary:
    """`points` are rows of the inputs, each scaled so that its range is 0 to 1. There may be none."""

    inputs: Ranges
    outputs: Ranges
    points: Floats


def summarize(inputs: Mapping[str, Floats], outputs: Mapping[str, Floats]) -> DataSummary:
    """The columns' ranges, and a bounded number of rows that cover the others as evenly as possible."""
    rows = np.column_stack(list(inputs.values()))
    width = np.ptp(rows, axis=0)
    rows = np.unique(np.round((rows - rows.min(axis=0)) / np.where(width > 0, width, 1), 4), axis=0)
    limit = min(MAX_POINTS, MAX_NUMBERS // len(inputs))
    if len(rows) > limit:
        rows = _spread_out(rows[np.random.default_rng(0).permutation(len(rows))[:_POOL]], limit)
    ins, outs = ({name: (float(v.min()), float(v.max())) for name, v in side.items()} for side in (inputs, outputs))
    return DataSummary(ins, outs, rows)


def write_summary(summary: DataSummary, path: Path) -> None:
    content = {"format": FORMAT, "inputs": summary.inputs, "outputs": summary.outputs}
    text = json.dumps(content | {"points": summary.points.tolist()}, separators=(",", ":"))
    path.write_text(text + "\n", encoding="utf-8")


def read_summary(path: Path) -> DataSummary:
    mend = "write it again with `gearopt fit`, or remove `data` from the problem file"
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("too large")
        content = json.loads(path.read_bytes())
        version = content["format"]
        if version == FORMAT:
            ins, outs = (
                {name: (float(low), float(high)) for name, (low, high) in content[side].items()}
                for side in ("inputs", "outputs")
            )
            points = np.array(content["points"], float).reshape(len(content["points"]), len(ins))
            ends = np.array([*ins.values(), *outs.values()])
            if len(points) > MAX_POINTS or not (np.isfinite(points).all() and np.isfinite(ends).all()):
                raise ValueError("out of bounds")
            return DataSummary(ins, outs, points)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {mend}") from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{path}: not a data summary; {mend}") from None
    raise InputError(f"{path}: the data summary has format {version!r}, and this gearopt reads {FORMAT}; upgrade it")


def warnings_for(path: Path, center: Mapping[str, float], outputs: Mapping[str, float]) -> list[str]:
    """Sentences on where the optimum leaves the data. Names that the summary does not know are passed over.

    An unreadable summary is one more warning: it must not cost the user a finished result.
    """
    try:
        summary = read_summary(path)
    except InputError as error:
        return [f"The optimum could not be compared with the data: {error}."]
    outside = _beyond(summary.inputs, center, 0.0)
    said = [f"The optimum lies outside the data: {_listed(outside)}."] if outside else _far(summary, center)
    if unseen := _beyond(summary.outputs, outputs, _SLACK):
        said.append(f"The model predicts values that the data never reaches: {_listed(unseen)}.")
    return said


def _beyond(ranges: Ranges, values: Mapping[str, float], slack: float) -> list[str]:
    return [
        f"{name} = {float(values[name]):.6g} (data: {low:.6g} to {high:.6g})"
        for name, (low, high) in ranges.items()
        if name in values and not low - slack * (high - low) <= float(values[name]) <= high + slack * (high - low)
    ]


def _listed(items: list[str]) -> str:
    return ", ".join(items[:4]) + (f" and {len(items) - 4} more" if len(items) > 4 else "")


def _far(summary: DataSummary, center: Mapping[str, float]) -> list[str]:
    """Distances are taken over the centre's variables alone: an environment variable has no one value."""
    axes = [(i, name, *ends) for i, (name, ends) in enumerate(summary.inputs.items()) if name in center]
    if not axes or len(points := np.unique(summary.points[:, [axis[0] for axis in axes]], axis=0)) < 2:
        return []
    place = np.array([(float(center[name]) - low) / (high - low or 1) for _, name, low, high in axes])
    distance = np.linalg.norm(points - place, axis=1).min()
    gaps = [np.partition(np.linalg.norm(points - point, axis=1), 1)[1] for point in points]
    usual = np.quantile(gaps, 0.95)
    if distance <= max(_FAR * usual, _NEAR):
        return []
    return [
        f"The optimum is far from the data: the nearest row is about {distance:.2g} away, while most rows have a "
        f"neighbour within {usual:.2g} (each input's range counts as 1). Measure there before you rely on it."
    ]


def _spread_out(rows: Floats, count: int) -> Floats:
    """Farthest-point sampling, which keeps the lone rows that a random sample would lose."""
    chosen, gap = [], np.full(len(rows), np.inf)
    norms = (rows * rows).sum(axis=1)
    for _ in range(count):
        chosen.append(at := int(gap.argmax()))
        gap = np.minimum(gap, norms - 2 * (rows @ rows[at]) + norms[at])
    return rows[chosen]
