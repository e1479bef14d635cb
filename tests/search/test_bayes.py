import itertools
import math
import subprocess
import sys

import numpy as np
import pytest

from gearopt.search import space
from gearopt.search.bayes import BayesianOptimizer
from gearopt.search.space import Axis


def branin(x):
    bowl = x[1] - 5.1 / (4 * math.pi**2) * x[0] ** 2 + 5 / math.pi * x[0] - 6
    return bowl**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 10 - 0.397887


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def ackley(x):
    return 20 + math.e - 20 * math.exp(-0.2 * math.sqrt((x**2).mean())) - math.exp(np.cos(2 * math.pi * x).mean())


def sphere(x):
    return ((x - 3) ** 2).sum()


def drive(optimizer, function, steps):
    points = []
    while len(points) < steps and (point := optimizer.suggest()) is not None:
        optimizer.observe(point, function(point))
        points.append(tuple(point))
    return points


@pytest.mark.parametrize(
    ("loss", "axes", "steps"),
    [
        (branin, [Axis(-5, 10), Axis(0, 15)], 50),
        (rosenbrock, [Axis(-2, 2)] * 4, 100),
        (ackley, [Axis(-10, 20)] * 5, 200),
        (sphere, [Axis(-10, 10)] * 4 + [Axis(-10, 10, integer=True)] * 4, 80),
    ],
)
def test_beats_random_search(loss, axes, steps):
    ours, blind = [], []
    for seed in range(5):
        points = drive(BayesianOptimizer(axes, seed), lambda x: -loss(x), steps)
        ours.append(min(map(loss, np.array(points))))
        draws = np.random.default_rng(seed).uniform([a.low for a in axes], [a.high for a in axes], (steps, len(axes)))
        blind.append(min(map(loss, draws)))
    assert np.median(ours) < np.median(blind) / 2


@pytest.mark.parametrize("sparse_slots", [5, 1000])
def test_a_finite_space_is_visited_once_across_restarts(monkeypatch, sparse_slots):
    monkeypatch.setattr(space, "SPARSE_SLOTS", sparse_slots)
    axes = [Axis(-2.5, 7.2, integer=True), Axis(0.1, 0.1), Axis(0, 50, grid=(40, 0.1, 0.1001, 0.1002, 99, 40))]
    known = np.array([[-0.0, 0.1, 40], [0.5, 0.1, 0.1], [1, 0.1, 0.2], [50, 0.1, 40]])  # only the first is inside
    points = drive(BayesianOptimizer(axes, 0, known, np.zeros(4), capacity=12), sum, 100)
    assert sorted([*points, (0, 0.1, 40)]) == list(itertools.product(range(-2, 8), [0.1], [0.1, 0.1001, 0.1002, 40]))


@pytest.mark.parametrize(
    ("axes", "expected"),
    [
        ([], [()]),
        ([Axis(2, 2)], [(2,)]),
        ([Axis(0.2, 0.8, integer=True), Axis(0, 1)], []),
        ([Axis(1, 1 + 2**-52)], [(1,), (1 + 2**-52,)]),
    ],
)
def test_tiny_spaces(axes, expected):
    assert sorted(drive(BayesianOptimizer(axes, 0), sum, 10)) == expected


@pytest.mark.parametrize("function", [sum, lambda x: 1.0, lambda x: math.nan, lambda x: 1e308 * x[0]])
def test_points_are_new_in_range_and_set_by_the_seed(function):
    first, again, other = (
        drive(BayesianOptimizer([Axis(0.1, 0.7)] * 2, seed, capacity=32), function, 100) for seed in (1, 1, 2)
    )
    assert first == again != other
    assert len(set(first)) == 100
    assert 0.1 <= np.min(first) <= np.max(first) <= 0.7


def test_suggestions_differ_without_new_observations():
    known = np.linspace(0, 0.9, 10)[:, None]
    optimizer = BayesianOptimizer([Axis(0, 1)], 0, known, known[:, 0])
    assert len({optimizer.suggest()[0] for _ in range(50)} - set(known[:, 0])) == 50


@pytest.mark.parametrize("failure", [math.nan, -math.inf])
def test_failed_evaluations_are_avoided(failure):
    points = drive(BayesianOptimizer([Axis(0, 10)] * 2, 0), lambda x: failure if x[0] > 5 else -sphere(x), 60)
    assert min(map(sphere, np.array(points))) < 0.05
    assert sum(x > 5 for x, _ in points) < 20


def test_needs_neither_scipy_nor_scikit_learn():
    code = "import sys, gearopt.search.bayes; sys.exit('scipy' in sys.modules or 'sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
