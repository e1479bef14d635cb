"""Warnings about an answer that the data do not support."""

from collections.abc import Mapping

import numpy as np

from gearopt.problem.data_summary import DataSummary, Ranges
from gearopt.text import listed

_FAR = 1.5  # times the distance within which 95% of the points have a neighbour
_NEAR = 0.05  # a distance, in ranges, that is never called far
_SLACK = 0.01  # the share of an output's range by which the model may pass it without a warning


def warnings_for(summary: DataSummary, center: Mapping[str, float], outputs: Mapping[str, float]) -> list[str]:
    """Sentences on where the optimum leaves the data. Names that the summary does not know are passed over."""
    outside = _beyond(summary.inputs, center, 0.0)
    said = [f"The optimum lies outside the data: {listed(outside)}."] if outside else _far(summary, center)
    if unseen := _beyond(summary.outputs, outputs, _SLACK):
        said.append(f"The model predicts values that the data never reaches: {listed(unseen)}.")
    return said


def _beyond(ranges: Ranges, values: Mapping[str, float], slack: float) -> list[str]:
    return [
        f"{name} = {float(values[name]):.6g} (data: {low:.6g} to {high:.6g})"
        for name, (low, high) in ranges.items()
        if name in values and not low - slack * (high - low) <= float(values[name]) <= high + slack * (high - low)
    ]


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
