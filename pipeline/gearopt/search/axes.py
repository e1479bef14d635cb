"""The spaces that the two searchers hand to the Bayesian optimiser."""

import numpy as np

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import Evaluator, floats
from gearopt.problem.problem import Point, Problem
from gearopt.search.bayes import BayesianOptimizer
from gearopt.search.space import Axis


def center_axes(problem: Problem, environment: bool = False) -> list[Axis]:
    """The allowed centres. Environment variables are pinned unless asked for."""
    return [
        Axis(
            float(v.low),
            float(v.low if v.environment and not environment else v.high),
            v.integer,
            tuple(floats(v.grid)),
        )
        for v in problem.variables
    ]


def minimize_region(
    evaluator: Evaluator, center: Point, starts: Floats, threshold: float, steps: int, seed: int
) -> tuple[Floats, float, int]:
    """Bayesian search of a region, from known points, until one is below `threshold`. Returns the steps it took."""
    problem, around = evaluator.problem, floats(center)
    values = evaluator.judge(starts, around)
    point, value = starts[values.argmin()], float(values.min())
    if value < threshold or not steps:
        return point, value, 0
    sides = zip(problem.variables, problem.region(center), strict=True)
    optimizer = BayesianOptimizer([Axis(float(a), float(b), v.integer) for v, (a, b) in sides], seed, starts, -values)
    for step in range(steps):
        trial = optimizer.suggest()
        if trial is None:
            return point, value, step
        found = float(evaluator.judge(trial, around)[0])
        if found < value:
            point, value = trial, found
        if value < threshold:
            return point, value, step + 1
        optimizer.observe(trial, -found)
    return point, value, steps


def region_samples(problem: Problem, center: Point, count: int, rng: np.random.Generator) -> Floats:
    low, high = np.array(problem.region(center), np.float64).T
    points = rng.uniform(low, high, (count, len(low)))
    return np.where([v.integer for v in problem.variables], np.round(points), points)
