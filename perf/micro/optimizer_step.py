"""The posterior update against a scikit-learn refit, and a whole optimiser step against scikit-optimize."""

import warnings
from collections.abc import Sequence
from statistics import median
from time import perf_counter

import numpy as np

from gearopt.search.bayes import BayesianOptimizer
from gearopt.search.space import Axis, Floats
from gearopt_kernels.posterior import Posterior

DIMS = 8
REPEATS = 15
STEPS = 20


def measure(sizes: Sequence[int] = (50, 200, 500)) -> list[dict[str, float | int | str]]:
    """Seconds for one update and one step with each number of observations. Both sides get one thread."""
    import sklearn.gaussian_process  # noqa: F401  (the thread limit reaches only the libraries already loaded)
    from threadpoolctl import threadpool_limits

    comparisons = (
        ("posterior update", _update, "scikit-learn", _refit),
        ("optimiser step", _step, "scikit-optimize", _peer_step),
    )
    rows: list[dict[str, float | int | str]] = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for what, ours, peer, theirs in comparisons:
            for size in sizes:
                points = np.random.default_rng(size).random((size, DIMS))
                values = _objective(points)
                rows.append(
                    {
                        "what": what,
                        "points": size,
                        "gearopt_seconds": ours(points, values),
                        "peer": peer,
                        "peer_seconds": theirs(points, values),
                    }
                )
    return rows


def _objective(points: Floats) -> Floats:
    return (np.sin(5 * points) - (points - 0.4) ** 2).sum(axis=-1)


def _update(points: Floats, values: Floats) -> float:
    times = []
    for _ in range(REPEATS):
        posterior = Posterior(np.ones(DIMS), len(points))
        posterior.extend(points[:-1], values[:-1])
        start = perf_counter()
        posterior.add(points[-1], values[-1])
        times.append(perf_counter() - start)
    return median(times)


def _refit(points: Floats, values: Floats) -> float:
    """The same kernel with fixed length scales, so that neither side searches for hyper-parameters."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern

    model = GaussianProcessRegressor(Matern(np.ones(DIMS), nu=2.5), alpha=1e-6, optimizer=None, normalize_y=True)
    times = []
    for _ in range(REPEATS):
        start = perf_counter()
        model.fit(points, values)
        times.append(perf_counter() - start)
    return median(times)


def _step(points: Floats, values: Floats) -> float:
    """The mean of steps that include a fit of the length scales. No restart shrinks the model."""
    optimizer = BayesianOptimizer([Axis(0, 1)] * DIMS, 0, points, values, capacity=len(points) + STEPS)
    start = perf_counter()
    for _ in range(STEPS):
        point = optimizer.suggest()
        assert point is not None
        optimizer.observe(point, float(_objective(point)))
    return (perf_counter() - start) / STEPS


def _peer_step(points: Floats, values: Floats) -> float:
    """One tell and ask with the defaults, which fit the hyper-parameters at every step. It minimises."""
    from skopt import Optimizer

    optimizer = Optimizer([(0.0, 1.0)] * DIMS, "GP", acq_func="gp_hedge", random_state=0)
    optimizer.tell(points[:-1].tolist(), (-values[:-1]).tolist(), fit=False)
    start = perf_counter()
    optimizer.tell(points[-1].tolist(), -float(values[-1]))
    optimizer.ask()
    return perf_counter() - start
