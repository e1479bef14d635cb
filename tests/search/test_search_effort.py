"""Where a run spends its work: the searchers, and the forecast."""

from fractions import Fraction

import numpy as np
import pytest

import gearopt
from gearopt.numeric.evaluator import Evaluator
from gearopt.problem.load import load_problem
from gearopt.runtime.forecast import forecast
from gearopt.search.allowance import Allowance
from gearopt.search.ascent import Ascent
from gearopt.search.ties import Ties
from gearopt.studies import objectives


def test_an_allowance_shrinks_without_pay_but_never_to_nothing():
    allowance, drawn = Allowance(4, 16), []
    for _ in range(80):
        drawn.append(allowance.draw())
        if drawn[-1]:
            allowance.settle(False)
    assert drawn[0] == 4 and 4 <= sum(drawn[40:]) <= 6
    for _ in range(5):
        allowance.settle(True)
    assert allowance.draw() == 16


def test_an_ascent_finds_the_top_of_a_ridge_in_many_variables():
    """The best centre is the apex, where every corner of the region ties."""
    apex = np.linspace(0.2, 0.8, 16).round(2)
    formula = "-" + " - ".join(f"abs(x{i} - {a})" for i, a in enumerate(apex))
    variables = {f"x{i}": {"range": [0, 1], "radius": 0.05} for i in range(16)}
    evaluator = Evaluator(load_problem({"maximize": formula, "variables": variables}), 1e-3)
    ascent, rng = Ascent(evaluator, Ties(evaluator)), np.random.default_rng(0)
    best = ascent.polish(evaluator.estimate(ascent.scout(rng.random((1, 16)), rng)[0]), 0.05)
    assert np.abs(best.center - apex).sum() < 0.05


def test_a_centre_is_put_on_an_equation_in_short_decimals():
    variables = {name: {"range": [0, 1]} for name in "xyz"}
    ties = Ties(Evaluator(load_problem({"maximize": "x", "constraints": "x + y + z == 1", "variables": variables})))
    assert ties.settled(np.array([1.0, 0.0, 0.6])) == pytest.approx([0.7, 0, 0.3])
    assert ties.repaired(tuple(map(Fraction, ("0.33", "0.33", "0.33")))) == tuple(
        map(Fraction, ("0.34", "0.33", "0.33"))
    )


def test_a_forecast_follows_a_power_of_time():
    course = [(t, 1 / t) for t in range(1, 101)]
    found = forecast(course, 100.0, 0.01, 0.0005)
    assert (found["gap_in_tenfold_time"], found["seconds_to_epsilon"]) == (0.001, 1900)
    assert forecast([(t, 0.3) for t in range(1, 101)], 100.0, 0.3, 0.001)["seconds_to_epsilon"] is None
    assert forecast([(1.0, np.inf)], 100.0, 0.3, 0.001) is None


def test_bisection_raises_an_objective_as_far_as_requirements_do(tmp_path, monkeypatch):
    """The first two meet at x = 0.7. That leaves y free, and the third is least at 0.3."""
    monkeypatch.setattr(objectives, "_FIRST_EFFORT", -1.0)
    table = {
        "objectives": {
            "gain": {"maximize": "x", "scale": [0, 1]},
            "cost": {"minimize": "x", "scale": [0, 2]},
            "spare": {"minimize": "abs(y - 0.3)", "scale": [0, 1]},
        },
        "epsilon": 0.01,
        "variables": {"x": {"range": [0, 2], "radius": 0.1}, "y": {"range": [0, 1], "radius": 0.05}},
    }
    result = gearopt.optimize(table, workers=0, run_dir=tmp_path / "run")
    guarantees = {name: entry["guarantee"] for name, entry in result.objectives.items()}
    assert result.status == "optimal" and gearopt.check(tmp_path / "run", workers=0).valid
    assert guarantees == pytest.approx({"gain": 0.6, "cost": 0.8, "spare": 0.05}, abs=0.02)
