"""Looks for one moving witness that is low at every centre at once."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import Evaluator, random_points

_ROUNDS, _STARTS, _MOVES = 5, 24, 12
_MOST_VARIABLES = 48  # the work grows with their square
_LEVELS = np.linspace(0.0, 1.0, 3)


def covering_witness(evaluator: Evaluator, positions: Floats, center: Floats, rng: np.random.Generator) -> Floats:
    """Improves `positions` by turns: find the centres where the witness is highest, then lower it on all of those."""
    problem, n = evaluator.problem, len(center)
    first, last = evaluator.hull
    ends, span = (evaluator.region(first), evaluator.region(last)), np.where(first < last, last - first, 1.0)

    def values(t: Floats, centers: Floats) -> Floats:
        left, right = (low + t * (high - low) for low, high in ends)
        points, centers = np.broadcast_arrays(left + (centers - first) / span * (right - left), centers)
        return evaluator.judge(points.reshape(-1, n), centers.reshape(-1, n)).reshape(points.shape[:-1])

    def depth(t: Floats, centers: Floats) -> Floats:
        return -values(t[..., None, :], centers).max(axis=-1)

    peaks, best, least = center[None], positions, np.inf
    for _ in range(_ROUNDS if n <= _MOST_VARIABLES else 0):
        starts = np.vstack([peaks[-_STARTS:], random_points(problem, _STARTS, rng)])
        choices = np.vstack([first, last, random_points(problem, 1, rng)])
        peaks = np.vstack([peaks, _climb(partial(values, positions), starts, choices)])
        if (highest := values(positions, peaks).max()) < least:
            best, least = positions, highest
        positions = _climb(partial(depth, centers=peaks), positions[None], np.outer(_LEVELS, np.ones(n)))[0]
    return best


def _climb(function: Callable[[Floats], Floats], rows: Floats, choices: Floats) -> Floats:
    """Each row takes, again and again, the best change of one entry to that of a row of `choices`."""
    n = rows.shape[1]
    changed, new = np.tile(np.eye(n, dtype=bool), (len(choices), 1)), np.repeat(choices, n, axis=0)
    for _ in range(_MOVES):
        trials = np.concatenate([rows[:, None], np.where(changed, new, rows[:, None])], axis=1)
        chosen = function(trials).argmax(axis=1)
        if not chosen.any():
            break
        rows = trials[np.arange(len(rows)), chosen]
    return rows
