"""`verify`, sweeps and several objectives, against answers worked out by hand."""

import csv
import json
import subprocess
import sys
import time
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

import gearopt
from gearopt.options import Options
from gearopt.problem.data_summary import DataSummary, write_summary
from gearopt.problem.load import load_problem
from gearopt.runtime.session import Session
from gearopt.studies.series import Series
from gearopt.studies.verification import prove_center
from running import CASES

PEAK = CASES / "narrow_peak.toml"  # a peak of 1 at 0.2 with slope 10, and one of 0.8 at 0.7 with slope 1
TENT = {"maximize": "1 - abs(x - 0.5)", "epsilon": 1e-4, "variables": {"x": {"range": [0, 1], "radius": 0.1}}}
RIVALS = {
    "objectives": {"gain": {"maximize": "x", "scale": [0, 1]}, "cost": {"minimize": "x", "scale": [0, 2]}},
    "epsilon": 0.002,
    "variables": {"x": {"range": [0, 2], "radius": 0.1}},
}


def test_verify_bounds_a_worst_case():
    found = gearopt.verify(PEAK, {"x": 0.2})
    assert found.status == "proved" and found.lower <= 0.5 <= found.upper <= found.lower + 1e-4


@pytest.mark.parametrize("certifier", ["bounds", "smt"])
@pytest.mark.parametrize(
    ("threshold", "status"), [("0.7", "proved"), ("0.75", "proved"), ("0.750000000000000001", "refuted")]
)
def test_verify_decides_a_threshold_exactly(threshold, status, certifier):
    found = gearopt.verify(PEAK, {"x": "0.7"}, threshold=threshold, certifier=certifier)
    assert found.status == status
    if status == "refuted":
        drift = abs(Fraction(found.counterexample_exact["x"]) - Fraction("0.7"))
        assert drift <= Fraction("0.05") and Fraction("0.8") - drift < Fraction(threshold)


def test_verify_mirrors_a_minimisation():
    table = {"minimize": "abs(x - 0.5)", "variables": TENT["variables"]}
    assert [gearopt.verify(table, {"x": 0.5}, threshold=t).status for t in (0.11, 0.09)] == ["proved", "refuted"]


@pytest.mark.parametrize(
    ("more", "status"),
    [
        ({"constraints": ["x <= 0.4"]}, "inadmissible"),
        ({"assume": ["x > 0.9"]}, "inadmissible"),
        ({"require": ["x < 0.6"]}, "refuted"),
    ],
)
def test_verify_minds_the_conditions(more, status):
    assert gearopt.verify(TENT | more, {"x": 0.5}).status == status


@pytest.mark.parametrize(("threshold", "scale"), [(0.77, 2.3), (0.99, 0.1)])
def test_the_largest_radius(threshold, scale):
    found = gearopt.verify(TENT, {"x": 0.5}, threshold=threshold, largest_radius=True)
    assert found.status == "proved" and 0.99 * scale <= found.scale_lower <= scale <= found.scale_upper <= 1.01 * scale


def test_the_largest_radius_at_its_extremes():
    assert gearopt.verify(TENT, {"x": 0.5}, threshold=1.1, largest_radius=True).status == "refuted"
    assert gearopt.verify(TENT, {"x": 0.5}, threshold=0.1, largest_radius=True).scale_upper is None


def test_a_sweep_of_the_radius(tmp_path):
    found = gearopt.sweep(PEAK, [2, 0, 0.25, 1], run_dir=tmp_path / "sweep")
    assert found.complete and found.values == [0, 0.25, 1, 2]
    for result, best in zip(found.results, (1, 0.875, 0.75, 0.7), strict=True):
        assert result.status == "optimal" and result.lower <= best <= result.upper
        assert gearopt.check(result.run_dir).valid
    with (tmp_path / "sweep" / "sweep.csv").open(encoding="utf-8-sig") as file:
        assert [row["radius scale"] for row in csv.DictReader(file)] == ["0", "0.25", "1", "2"]
    assert (tmp_path / "sweep" / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_balanced_point(tmp_path):
    """x - 0.1 = (2 - x - 0.1) / 2 at x = 0.7. That leaves y free, so the third objective must be raised."""
    table = RIVALS | {"variables": RIVALS["variables"] | {"y": {"range": [0, 1], "radius": 0.05}}}
    table["objectives"] = table["objectives"] | {"spare": {"maximize": "1 - abs(y - 0.3)", "scale": [0, 1]}}
    result = gearopt.optimize(table, run_dir=tmp_path / "run")
    assert result.status == "optimal" and result.lower <= 0.6 <= result.upper <= result.lower + 0.002
    guarantees = {name: entry["guarantee"] for name, entry in result.objectives.items()}
    assert guarantees == pytest.approx({"gain": 0.6, "cost": 0.8, "spare": 0.95}, abs=0.005)
    assert gearopt.check(tmp_path / "run").valid
    assert gearopt.resume(tmp_path / "run").objectives["spare"]["guarantee"] > 0.945
    stored = json.loads((path := tmp_path / "run" / "result.json").read_text())
    stored["objectives"]["cost"]["guarantee"] -= 0.01
    path.write_text(json.dumps(stored))
    assert not gearopt.check(tmp_path / "run").valid


def test_warnings_are_about_the_balanced_point(tmp_path):
    """Only the last step moves y to 0.3, where there is no data."""
    write_summary(DataSummary({"y": (0.9, 1)}, {}, np.linspace(0, 1, 50)[:, None]), tmp_path / "data.json")
    table = RIVALS | {"variables": RIVALS["variables"] | {"y": {"range": [0, 1], "radius": 0.05}}}
    table["objectives"] = table["objectives"] | {"spare": {"maximize": "2 - abs(y - 0.3)", "scale": [0, 1]}}
    result = gearopt.optimize(table | {"data": str(tmp_path / "data.json")}, workers=0)
    assert abs(result.center["y"] - 0.3) < 0.01 and f"y = {result.center['y']:g} " in result.warnings[0]


MANY = {
    "objectives": {f"o{k}": {"maximize": f"1 - abs(x - {k}/32)", "scale": [0, 1]} for k in range(32)},
    "variables": TENT["variables"],
}


@pytest.fixture
def slow_proofs(monkeypatch):
    """Each proof of a balanced centre takes all the seconds that it is given, on a clock that skips them."""
    taken = []

    def prove(problem, options, job):
        taken.append(job.seconds)
        return prove_center(problem, options, replace(job, seconds=60))

    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(taken))
    monkeypatch.setattr("gearopt.studies.objectives.prove_center", prove)
    monkeypatch.setattr("gearopt.studies.objectives.time", clock)
    monkeypatch.setattr("gearopt.studies.series.time", clock)
    return taken


def test_many_objectives_share_one_grace_past_the_time_limit(slow_proofs):
    result = gearopt.optimize(MANY, workers=0, timeout=1000)
    assert result.reason == "the time limit was reached" and len(result.objectives) == 32
    assert result.seconds >= 1000 and sum(slow_proofs) < 1000 + 3 + 33 * 0.1


def test_a_signal_leaves_the_last_proofs_only_the_grace(slow_proofs, monkeypatch):
    run = Session.run
    monkeypatch.setattr(Session, "run", lambda *given: replace(run(*given), status="stopped", reason="interrupted"))
    result = gearopt.optimize(MANY, workers=0)
    assert result.reason == "interrupted" and len(result.objectives) == 32
    assert sum(slow_proofs) < 3 + 33 * 0.1


def test_a_pareto_front(tmp_path):
    """A cost of at most c allows x = c - 0.1, whose worst gain is c - 0.2; at the ends, clipping helps."""
    found = gearopt.pareto(RIVALS, 4, run_dir=tmp_path / "front")
    assert found.complete and len(found.results) == 4
    for cost, result in zip(found.values, found.results, strict=True):
        best = 1.9 if cost >= 2 else max(cost - 0.2, 0)
        assert result.status == "optimal" and result.lower - 1e-12 <= best <= result.upper + 1e-12
        assert gearopt.check(result.run_dir).valid
    assert min(found.values) < 0.15 and max(found.values) >= 2


def test_a_known_centre_is_proved_as_it_is():
    """All centres are equally good, and no searcher would suggest 1/3."""
    problem = load_problem({"maximize": "min(x, 0)", "variables": {"x": {"range": [0, 1]}}})
    series = Series(Options(workers=0), 0.0, None, None)
    series.warm.admissible = (Fraction(1, 3),)
    result = series.run(problem, "run", Fraction(1))
    assert result.center_exact == {"x": "1/3"}


def test_studies_of_a_formula_do_without_numba():
    table = {"outputs": ["y"], "maximize": "y", "variables": TENT["variables"]}
    calls = f"gearopt.sweep({TENT}, [1]); gearopt.pareto({RIVALS}, 2); gearopt.design({table})"
    code = f"import sys, gearopt; {calls}; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
