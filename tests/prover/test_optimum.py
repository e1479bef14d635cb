"""Whole runs against answers that were found another way."""

import random
from itertools import product

import numpy as np
import pytest
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor

import gearopt
from gearopt.runtime.methods.gearsat import INDICATORS
from random_problems import (
    KERNEL_MODELS,
    Meaning,
    random_kernel_problem,
    random_model_problem,
    random_problem,
    short_layers,
    z3_network,
)
from running import ANSWERS, CASES, assert_right, network_problem, random_layers, solved


@pytest.mark.parametrize("name", ANSWERS)
def test_each_case_closes(tmp_path, name):
    result = solved(tmp_path, CASES / f"{name}.toml", timeout=60)
    assert result.status != "stopped"
    assert_right(result, name)


@pytest.mark.parametrize("name", ["needle", "grid_require", "diamond_guard", "infeasible"])
def test_the_solver_can_decide_every_region(tmp_path, name):
    result = solved(tmp_path, CASES / f"{name}.toml", certifier="smt", timeout=60, workers=0)
    assert result.status != "stopped"
    assert_right(result, name)
    assert result.center is None or result.statistics["solver_calls"] > 0


@pytest.mark.parametrize("name", ["narrow_peak", "relative_radius", "needle"])
@pytest.mark.parametrize(("candidates", "counterexamples"), list(product(["bo", "smt"], repeat=2)))
def test_the_papers_method_closes(tmp_path, name, candidates, counterexamples):
    searches = {"candidates": candidates, "counterexamples": counterexamples}
    result = solved(tmp_path, CASES / f"{name}.toml", method="gearsat", epsilon=0.005, max_iter=10, **searches)
    assert result.status == "optimal"
    assert_right(result, name)
    assert set(INDICATORS.values()) <= set(result.statistics)
    assert (result.statistics["bo_candidate_steps"] > 0) == (candidates == "bo")


def test_a_wide_delta_bounds_only_the_relaxed_problem():
    options = {"method": "gearsat", "candidates": "smt", "epsilon": 0.005}
    result = gearopt.optimize(CASES / "edge_extend.toml", delta=0.1, **options)
    assert result.relaxed_bound < result.lower
    assert_right(result, "edge_extend")


def test_the_papers_method_refuses_what_no_solver_can_state():
    with pytest.raises(gearopt.InputError, match="sin"):
        gearopt.optimize(CASES / "sine.toml", method="gearsat")


@pytest.mark.parametrize("seed", range(40))
def test_random_formulas_against_quantifier_elimination(tmp_path, seed):
    meaning = random_problem(random.Random(seed))
    result = solved(tmp_path, meaning.table, timeout=60, workers=0)
    assert result.status != "stopped"
    meaning.assert_holds(result)


@pytest.mark.parametrize("seed", range(40, 46))
def test_the_papers_method_is_never_wrong(tmp_path, seed):
    meaning = random_problem(random.Random(seed))
    meaning.assert_holds(solved(tmp_path, meaning.table, method="gearsat", max_iter=3, epsilon=0.05, timeout=2))


@pytest.mark.parametrize("seed", range(24))
def test_random_models_under_conditions_on_their_outputs(tmp_path, seed):
    meaning, layers = random_model_problem(random.Random(seed))
    result = solved(tmp_path, network_problem(tmp_path, (2, 3), layers=layers, **meaning.table), timeout=60, workers=0)
    assert result.status != "stopped"
    meaning.assert_holds(result)


@pytest.mark.parametrize("seed", range(18))
def test_random_kernel_models_against_their_own_library(tmp_path, seed):
    meaning = random_kernel_problem(random.Random(seed), KERNEL_MODELS[seed % len(KERNEL_MODELS)])
    result = solved(tmp_path, meaning.table, model=meaning.estimator, timeout=60, workers=0)
    assert result.status != "stopped"
    meaning.assert_holds(result)


@pytest.mark.parametrize("seed", range(10))
def test_random_networks_against_quantifier_elimination(tmp_path, seed):
    sizes = (2, 4, 3, 1) if seed % 2 else (2, 6, 1)
    layers = short_layers(seed, sizes)
    variables = {"x0": {"range": [-1, 1], "radius": 0.3}, "x1": {"range": [-1, 2], "relative_radius": 0.25}}
    keys = {"variables": variables, "edges": ["clip", "extend"][seed % 3 == 0], "maximize": "y"}
    result = solved(tmp_path, network_problem(tmp_path, sizes, layers=layers, **keys), workers=0)
    assert result.status == "optimal"
    conditions = {key: [] for key in ("constraints", "require", "assume", "guard")}
    Meaning(keys, lambda point: z3_network(layers, point)[0], conditions).assert_holds(result)


def worst_on_grid(values, reach):
    """For each point of a square grid, the least value within `reach` steps."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, "edge"), (2 * reach + 1,) * 2)
    return windows.min(axis=(2, 3))


@pytest.mark.parametrize("op", ["tanh", "sigmoid", "softplus"])
def test_smooth_networks_against_a_grid(tmp_path, op):
    layers = [(3 * w, b) for w, b in random_layers(np.random.default_rng(1), (2, 8, 6, 1))]
    result = solved(tmp_path, network_problem(tmp_path, (2, 8, 6, 1), op=op, layers=layers), timeout=60)
    curve = {"tanh": np.tanh, "sigmoid": lambda z: 1 / (1 + np.exp(-z)), "softplus": lambda z: np.logaddexp(0, z)}[op]
    values = np.stack(np.meshgrid(*[np.linspace(-1, 1, 401)] * 2), axis=-1)
    for k, (weights, bias) in enumerate(layers):
        values = (curve(values) if k else values) @ weights.T + bias
    step = max(np.abs(np.diff(values[..., 0], axis=axis)).max() for axis in (0, 1))
    assert result.status == "optimal"
    assert result.lower - 2 * step <= worst_on_grid(values[..., 0], 20).max() <= result.upper + 2 * step


@pytest.mark.parametrize("kind", [RandomForestRegressor, GradientBoostingRegressor])
def test_forests_against_brute_force(tmp_path, kind):
    """Trained on whole numbers, the trees are constant on cells of half a unit, so a finer grid is exact."""
    rng = np.random.default_rng(0)
    x = rng.integers(0, 21, (300, 2))
    forest = kind(n_estimators=12, max_depth=4, random_state=0).fit(x, np.sin(x[:, 0] / 3) * np.cos(x[:, 1] / 4))
    variables = {name: {"range": [0, 20], "radius": 1.625} for name in "ab"}
    table = {"outputs": ["y"], "maximize": "y", "epsilon": 1e-4, "variables": variables}
    result = solved(tmp_path, table, model=forest, timeout=60)
    grid = np.stack(np.meshgrid(*[np.arange(0, 20.01, 1 / 16)] * 2), axis=-1)
    best = worst_on_grid(forest.predict(grid.reshape(-1, 2)).reshape(grid.shape[:2]), 26).max()
    assert result.status == "optimal"
    assert result.lower - 1e-12 <= best <= result.upper + 1e-12


@pytest.mark.parametrize(("least", "status"), [(0.8, "optimal"), (0.95, "infeasible")])
def test_requirements_alone(tmp_path, least, status):
    table = {"require": [f"1 - abs(x - 0.3) >= {least}"], "variables": {"x": {"range": [0, 1], "radius": 0.1}}}
    result = solved(tmp_path, table)
    assert (result.status, result.lower, result.upper) == (status, None, None)
    assert status == "infeasible" or 0.2 <= result.center["x"] <= 0.4


def test_one_process_repeats_itself(tmp_path):
    problem = network_problem(tmp_path, (6, 16, 8, 1))
    first, second = (gearopt.optimize(problem, workers=0, seed=5, run_dir=tmp_path / name) for name in "ab")
    assert first.status == "optimal"
    assert (first.lower, first.upper, first.center_exact) == (second.lower, second.upper, second.center_exact)
    assert first.statistics["center_boxes"] == second.statistics["center_boxes"] > 10


def test_a_broken_requirement_that_only_a_searcher_finds_reaches_the_tree(tmp_path):
    whole, grid = {"range": [-3, 3], "type": "int", "radius": 1}, {"grid": [-1, -0.3, 0, 0.4, 1], "radius": 0.05}
    kinds = [{"range": [-1, 1], "radius": 0.1}, whole, {"range": [-1, 1]}, grid, whole, grid]
    variables = {f"x{i}": kind for i, kind in enumerate(kinds)}
    problem = network_problem(tmp_path, (6, 32, 16, 2), 129, variables=variables, require=["z <= 0.2"], epsilon=0.002)
    result = gearopt.optimize(problem, workers=0, run_dir=tmp_path / "run")
    assert result.status == "optimal" and not result.statistics["solver_calls"] and gearopt.check(result.run_dir).valid


@pytest.mark.parametrize("units", [(-40, 0, 0), (40, 0, 0), (0, -40, 0), (0, 40, 0), (0, 0, -40), (0, 0, 40)])
def test_units_change_neither_the_answer_nor_the_effort(tmp_path, units):
    def scaled_by(objective, requirement, setting):
        layers = random_layers(np.random.default_rng(3), (4, 24, 12, 2))
        outputs = np.array([objective, requirement])
        layers[0] = layers[0][0] / setting, layers[0][1]
        layers[-1] = layers[-1][0] * outputs[:, None], layers[-1][1] * outputs
        keys = {
            "variables": {f"x{i}": {"range": [-setting, setting], "radius": 0.2 * setting} for i in range(4)},
            "require": [f"z <= {0.1 * requirement}"],
            "epsilon": 0.002 * objective,
        }
        return gearopt.optimize(network_problem(tmp_path, (4, 2), layers=layers, **keys), workers=0, timeout=20)

    plain, scaled = scaled_by(1.0, 1.0, 1.0), scaled_by(*(2.0**power for power in units))
    assert scaled.status == "optimal" and not scaled.statistics["solver_calls"]
    assert scaled.lower <= plain.upper * 2.0 ** units[0] and plain.lower * 2.0 ** units[0] <= scaled.upper
    assert 20 < scaled.statistics["center_boxes"] < 3 * plain.statistics["center_boxes"]
