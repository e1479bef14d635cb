"""What the journal says about the course of a run."""

from dataclasses import dataclass

import numpy as np

from gearopt.errors import InputError
from gearopt.models.graph import Floats
from gearopt.proof import journal
from gearopt.proof.folder import JOURNAL, RunFolder


@dataclass(frozen=True)
class History:
    """The bounds are on the user's objective, and NaN while unknown. A row of `pairs` is a distance and a drop."""

    seconds: Floats
    lower: Floats
    upper: Floats
    pairs: Floats


def read_history(folder: RunFolder, sign: int) -> History:
    """Refuses a folder whose problem is not the proved one: its pictures would not belong to its bounds."""
    path = folder.path / JOURNAL
    headers = (record.header for record in journal.read(path, False))
    first = next(headers, {}) if path.is_file() else {}
    if first.get("format") != journal.FORMAT:
        raise InputError(f"{path}: missing, or of a format that this release does not read")
    if first["sha256"] != folder.hashes():
        raise InputError(f"{folder.path}: its problem or model was edited after the run began; put the original back")
    marks, pairs = [], []
    for header in headers:
        if header["kind"] == "mark":
            marks.append((header["seconds"], header["lower"], header["upper"]))
            pairs += header["pairs"]
    table, dots = np.array(marks, np.float64).reshape(-1, 3), np.array(pairs, np.float64).reshape(-1, 2)
    seconds, lower, upper = np.where(np.isfinite(table), table, np.nan).T
    bounds = (lower, upper) if sign > 0 else (-upper, -lower)
    return History(seconds, *bounds, dots[np.isfinite(dots).all(axis=1)])
