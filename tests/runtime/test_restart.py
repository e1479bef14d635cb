"""A tree that is given up for a new one."""

import itertools

import numpy as np
import pytest

import gearopt
from gearopt.numeric.evaluator import Evaluator
from gearopt.problem.load import load_problem
from gearopt.prover.certifier import Certifier
from gearopt.runtime.methods import surveyor
from gearopt.search.cover import covering_witness
from gearopt.storage import journal
from running import network_problem


@pytest.fixture
def restarted(tmp_path, monkeypatch):
    """(an undisturbed result, one whose first two surveys favoured a restart, that one's records)"""
    problem = network_problem(tmp_path, (6, 24, 12, 1))
    calm, costs = gearopt.optimize(problem, workers=0), itertools.chain([99.0, 99.0, 1.0] * 2, itertools.repeat(1.0))
    monkeypatch.setattr(surveyor, "_FIRST", 10)
    monkeypatch.setattr(Certifier, "_estimate_work", lambda *_: (next(costs), 0.0))
    result = gearopt.optimize(problem, workers=0, run_dir=tmp_path / "run")
    return calm, result, list(journal.read(result.run_dir / "journal.bin"))


def rewrite(run, records):
    (run / "journal.bin").write_bytes(b"".join(map(journal.frame, records)))


def restart_place(records):
    return [record.header["kind"] for record in records].index("restart")


def test_the_new_tree_proves_the_same_optimum(restarted):
    calm, result, records = restarted
    assert result.status == "optimal" and result.lower <= calm.upper and calm.lower <= result.upper
    assert restart_place(records) > 1 and gearopt.check(result.run_dir).valid


@pytest.mark.parametrize("after", [1, 2])
def test_the_old_tree_keeps_its_bound_until_the_new_one_is_better(restarted, after):
    _, result, records = restarted
    run, bounds = result.run_dir, []
    for end in (0, after):
        rewrite(run, [record for record in records[: restart_place(records) + end] if record.header["kind"] != "mark"])
        bounds.append(gearopt.resume(run, workers=0, timeout=0).upper)
        assert gearopt.check(run).valid
    assert bounds[0] == bounds[1] > result.upper
    assert gearopt.resume(run, workers=0).status == "optimal" and gearopt.check(run).valid


def test_a_restart_closes_no_leaf(restarted):
    _, result, records = restarted
    kept = restart_place(records) + 1
    rewrite(result.run_dir, records[:kept] + [r for r in records[kept:] if r.header.get("tree") != journal.CENTERS])
    assert "no proof" in gearopt.check(result.run_dir).reason


def test_one_survey_alone_does_not_give_up_a_tree(tmp_path, monkeypatch):
    costs = itertools.chain([99.0, 99.0, 1.0], itertools.repeat(1.0))
    monkeypatch.setattr(surveyor, "_FIRST", 10)
    monkeypatch.setattr(Certifier, "_estimate_work", lambda *_: (next(costs), 0.0))
    result = gearopt.optimize(network_problem(tmp_path, (6, 24, 12, 1)), workers=0, run_dir=tmp_path / "run")
    assert next(costs) == 1.0 and result.status == "optimal"
    assert "restart" not in [record.header["kind"] for record in journal.read(result.run_dir / "journal.bin")]


def test_a_covering_witness_is_low_where_the_objective_is_high():
    variables = {name: {"range": [-1, 1], "radius": 0.1} for name in "xy"}
    problem = load_problem({"maximize": "max(x, -x/2) + max(-y, y/2)", "edges": "extend", "variables": variables})
    found = covering_witness(Evaluator(problem), np.array([1.0, 0.0]), np.array([-1.0, 1.0]), np.random.default_rng(0))
    assert found.tolist() == [0.0, 1.0]
