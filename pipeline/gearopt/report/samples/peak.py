"""The naive peak: the best setting that sampling and local search find when nothing drifts."""

from dataclasses import replace
from fractions import Fraction
from math import floor, log10
from operator import attrgetter

import numpy as np

from gearopt.numeric.evaluator import Estimate, Evaluator, exact_center, floats, random_points
from gearopt.numeric.native import QUICK, RESTARTS
from gearopt.problem.problem import Point, Problem

_SAMPLES, _STARTS, _STEPS, _POLISHES = 4096, 12, 300, 4


def without_drift(problem: Problem) -> Problem:
    """Every radius is zero. Environment variables still take their worst values, and all conditions stay."""
    still = tuple(replace(v, radius=Fraction(0), relative_radius=Fraction(0)) for v in problem.variables)
    return replace(problem, variables=still)


def naive_peak(problem: Problem, stable: Point | None, resolution: float) -> Point | None:
    """None if no setting was seen to meet the conditions."""
    evaluator = Evaluator(without_drift(problem), resolution)
    points = random_points(problem, _SAMPLES, np.random.default_rng(0))
    sampled = sorted((evaluator.estimate(point, QUICK) for point in points), key=attrgetter("rank"), reverse=True)
    starts = [found.center for found in sampled[:_STARTS]] + ([floats(stable)] if stable else [])
    best = max((evaluator.estimate(start, steps=_STEPS) for start in starts), key=attrgetter("rank"))
    for _ in range(_POLISHES):
        best = evaluator.estimate(best.center, RESTARTS, _STEPS)
    return None if best.shortfall or not np.isfinite(best.value) else _shortened(evaluator, best, resolution)


def _shortened(evaluator: Evaluator, best: Estimate, resolution: float) -> Point:
    """Short decimals that do as well, so that what the page confirms holds for the very numbers that it prints."""
    problem = evaluator.problem
    sizes = [floor(log10(v.high - v.low or 1)) for v in problem.variables]
    for digits in range(3, 12):
        rounded = [round(x, digits - size) for x, size in zip(best.center.tolist(), sizes, strict=True)]
        center = exact_center(problem, np.array(rounded))
        found = evaluator.estimate(floats(center), RESTARTS)
        if not found.shortfall and found.value >= best.value - resolution / 10:
            return center
    return exact_center(problem, best.center)
