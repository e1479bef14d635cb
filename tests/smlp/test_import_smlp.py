import argparse
import copy
import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

import gearopt
from gearopt.cli.commands import import_smlp as command
from gearopt.errors import InputError
from gearopt.models.exact import evaluate
from gearopt.problem.load import load_problem

SPEC = {
    "version": "1.2",
    "variables": [
        {"label": "gain", "interface": "output", "type": "real"},
        {"label": "heat", "interface": "output", "type": "real"},
        {"label": "lane", "interface": "input", "type": "int", "range": [0, 3]},
        {"label": "bias", "interface": "knob", "type": "real", "range": [0.1, 9], "rad-rel": 0.1},
        {"label": "load", "interface": "knob", "type": "real", "range": [1, 5], "grid": [4, 2, 7], "rad-abs": 0.25},
    ],
    "alpha": "lane != 2",
    "beta": "heat <= 30",
    "eta": "bias + load <= 10",
    "system": {"gain": "bias - lane if load < 3 else bias", "heat": "bias * load"},
    "assertions": {"cool": "heat < 40"},
    "objectives": {"best": "gain", "net": "gain - heat/2"},
}


def run(tmp_path, spec, *flags):
    path = tmp_path / "a.spec"
    path.write_bytes(spec if isinstance(spec, bytes) else json.dumps(spec).encode())
    parser = argparse.ArgumentParser()
    command.configure(parser)
    assert command.run(parser.parse_args([str(path), "--out", str(tmp_path / "d"), *map(str, flags)])) == 0
    return load_problem(tmp_path / "d" / "problem.toml")


def outputs(problem, *point):
    nodes = [problem.outputs["gain"], problem.outputs["heat"]]
    return [float(low) for low, _ in evaluate(problem.graph, [Fraction(x) for x in point * 2], nodes)]


def changed(variable=None, **keys):
    spec = copy.deepcopy(SPEC)
    (spec if variable is None else spec["variables"][variable]).update(keys)
    return spec


def test_each_part_of_a_spec_is_carried_over_or_named(tmp_path, capsys):
    problem = run(tmp_path, json.dumps(SPEC).replace("[0.1,", "[0.10000000000000000001,").encode("utf-16"))
    lane, bias, load = problem.spec.variables
    assert (lane.environment, lane.integer, lane.low, lane.high) == (True, True, 0, 3)
    assert (bias.low, bias.relative_radius, bias.extend) == (Fraction(10**19 + 1, 10**20), Fraction(1, 10), True)
    assert (load.grid, load.radius) == ((2, 4), Fraction(1, 4))
    spec = problem.spec
    assert (spec.assume, spec.require, spec.constraints) == ((SPEC["alpha"],), (SPEC["beta"],), (SPEC["eta"],))
    assert {name: o.expression for name, o in spec.objectives.items()} == SPEC["objectives"]
    assert outputs(problem, 1, 5, 2) == [4, 10]
    assert spec.assertions["cool"].condition == "heat < 40"
    assert "Not carried over: 7 in the grid of load" in capsys.readouterr().out


def test_version_1_1_means_the_same(tmp_path):
    keys = {"interface": "type", "type": "range", "range": "bounds"}
    old = {key: value for key, value in SPEC.items() if key != "variables"} | {"version": "1.1"}
    old["spec"] = [{keys.get(key, key): value for key, value in v.items()} for v in SPEC["variables"]]
    old = json.dumps(old).replace('"output"', '"response"').replace('"real"', '"float"')
    (tmp_path / "old").mkdir()
    assert run(tmp_path / "old", old.encode()).spec == run(tmp_path, SPEC).spec


@pytest.mark.parametrize("low", ["\N{MINUS SIGN}2.5", "\N{EN DASH}2.5", "\N{ZERO WIDTH SPACE}-2.5"])
def test_a_number_in_quotes_may_come_from_a_word_processor(tmp_path, low):
    assert run(tmp_path, changed(3, range=[low, 9])).spec.variables[1].low == Fraction(-5, 2)


def test_one_objective_is_a_plain_maximize(tmp_path):
    spec = run(tmp_path, SPEC, "--objective", "net").spec
    assert (spec.objective.expression, spec.objective.minimize, spec.objectives) == ("gain - heat/2", False, {})


def test_beta_without_objectives_asks_for_a_safe_setting(tmp_path):
    spec = run(tmp_path, changed(objectives={})).spec
    assert (spec.objective, spec.objectives, spec.require) == (None, {}, ("heat <= 30",))


def test_a_table_gives_the_model_the_scales_and_open_ranges(tmp_path):
    rng = np.random.default_rng(0)
    lane, bias, load = rng.integers(0, 4, 80), rng.uniform(1, 9, 80), rng.uniform(1, 5, 80)
    gain, heat = bias - lane, bias * load
    rows = np.column_stack([heat, load, bias, gain, lane])
    np.savetxt(tmp_path / "t.csv", rows, delimiter=",", header="Heat,load,BIAS,gain,lane", comments="")
    problem = run(tmp_path, changed(2, range=[1, None]), "--data", tmp_path / "t.csv", "--model", "poly")
    assert outputs(problem, 1, 5, 2) == pytest.approx([4, 10], abs=0.01)
    assert (problem.spec.variables[0].low, problem.spec.variables[0].high) == (1, 3)
    for name, column in (("best", gain), ("net", gain - heat / 2)):
        assert list(map(float, problem.spec.objectives[name].scale)) == pytest.approx([column.min(), column.max()])


@pytest.mark.parametrize("per_response", [False, True])
@pytest.mark.parametrize("scaled_outputs", [False, True])
def test_a_saved_model_is_read_in_the_specs_units(tmp_path, per_response, scaled_outputs):
    bounds = {"load": (1, 5), "bias": (0.5, 8.5), "gain": (-3, 7), "heat": (10, 50)}
    files = {
        "data_bounds": {name: {"min": low, "max": high} for name, (low, high) in bounds.items()},
        "model_features_dict": {"heat": ["load", "bias"], "gain": ["load", "bias"]},
    }
    if not scaled_outputs:
        files["rerun_model_config"] = {"scale_responses": False}
    for name, content in files.items():
        (tmp_path / f"m_{name}.json").write_text(json.dumps(content))
    x = np.random.default_rng(0).uniform(size=(9, 2))
    y = np.column_stack([x[:, 0], x[:, 1] / 2])  # heat and gain
    for middle, target in ({"_heat": y[:, 0], "_gain": y[:, 1]} if per_response else {"": y}).items():
        model = pickle.dumps(LinearRegression().fit(x, target))
        (tmp_path / f"m{middle}_poly_sklearn_model_complete.pkl").write_bytes(model)
    with pytest.raises(InputError, match="--trust-pickle"):
        run(tmp_path, SPEC, "--saved", tmp_path)
    problem = run(tmp_path, SPEC, "--saved", tmp_path, "--trust-pickle")
    assert outputs(problem, 0, 4.5, 4) == pytest.approx([-0.5, 40] if scaled_outputs else [0.25, 0.75])
    assert problem.spec.objectives["net"].scale == (-28, 2)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (b'{"version": "1.2",}', "line 1, column 1[89]"),
        (b'{"beta": "a", "beta": "b"}', "'beta' is given twice"),
        (changed(version="2.0"), "version is 2.0"),
        (changed(system={"gain": "bias"}), "'heat'; give --data"),
        (changed(beta="haet <= 30"), r"a.spec: .*did you mean 'heat'"),
        (changed(eta="lane <= 1"), "environment variable 'lane'"),
        (changed(4, rad_rel=0.1), "did you mean 'rad-rel'"),
        (changed(4, **{"rad-rel": 0.1}), "both rad-abs and rad-rel"),
        (changed(4, grid=[9]), "no grid value fits"),
        (changed(3, range=[0, float("inf")]), "finite"),
        (changed(3, label="load"), "'load' is given twice"),
        (changed(2, range=None), "'lane' is unbounded"),
        (changed(assertions={"cool": "haet < 1"}), "assertions.cool: .*did you mean 'heat'"),
        (changed(witnesses={"first": {"bais": 1}}), "did you mean 'bias'"),
        (changed(witnesses=[1]), "expected names with values"),
        (changed(2, type="set"), "'set' cannot be carried over"),
    ],
)
def test_a_bad_spec_is_refused_and_writes_nothing(tmp_path, spec, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, spec)
    assert not (tmp_path / "d").exists()


def test_each_question_keeps_its_own_setting(tmp_path):
    spec = changed(
        assertions={"cool": "heat < 11", "weak": "gain < 1", "odd": "gain < 99"},
        configurations={
            "cool": {"bias": 4, "load": 2},  # at most 4.4 * 2.25
            "weak": {"bias": 4, "load": 4},
            "odd": {"bias": 4, "load": 3},
        },
        queries={"cool": "gain <= 1.5"},
        witnesses={"cool": {"bias": 4, "load": 2, "lane": 3, "gain": 1}},
    )
    run(tmp_path, spec)
    path = tmp_path / "d" / "problem.toml"
    verdicts = {name: answer.status for name, answer in gearopt.verify(path).answers.items()}
    assert verdicts == {"cool": "proved", "weak": "refuted", "odd": "inadmissible"}
    assert gearopt.query(path, certify=True).status == "proved"
    assert gearopt.query(path, {"bias": 4, "load": 2, "lane": 1}).status == "refuted"
    assert gearopt.query(path, {"bias": 4, "load": 2, "lane": 2}).status == "inadmissible"


@pytest.mark.parametrize(("mode", "objectives"), [("optsyn", 2), ("synthesize", 0)])
def test_synthesis_requires_the_assertions(tmp_path, mode, objectives):
    spec = run(tmp_path, SPEC, "--mode", mode).spec
    assert (spec.require, len(spec.objectives)) == (("heat <= 30", "heat < 40"), objectives)


@pytest.mark.parametrize(
    ("alpha", "highest"),
    [
        ("~(bias>5) & ((bias>4) | (bias<1))", 5),
        ("lane != 2 and (bias <= 1 or bias == 5)", 5),
        ("1 <= lane <= 11 - 2*bias", 5),
    ],
)
def test_alpha_binds_the_centre(tmp_path, alpha, highest):
    problem = run(tmp_path, changed(alpha=alpha))
    assert problem.allows((1, Fraction(highest), 2)) and not problem.allows((1, Fraction(highest + 0.01), 2))


@pytest.mark.parametrize("layout", ["polynomial", "polynomials", "trees"])
def test_the_pickles_that_smlp_writes(tmp_path, layout):
    features = {"heat": ["load", "bias"], "gain": ["load", "bias"] if layout == "polynomial" else ["bias"]}
    bounds = {name: {"min": 0, "max": 1} for name in ("load", "bias", "gain", "heat")}
    (tmp_path / "m_data_bounds.json").write_text(json.dumps(bounds))
    (tmp_path / "m_model_features_dict.json").write_text(json.dumps(features))
    x = np.random.default_rng(0).uniform(size=(30, 2))
    heat, gain = x[:, 0] * x[:, 1], x[:, 1] ** 2

    def fitted(x, y):
        if layout == "trees":
            return DecisionTreeRegressor().fit(x, y)
        terms = PolynomialFeatures(2)
        return LinearRegression().fit(terms.fit_transform(x), y), terms

    held = {"gain": fitted(x[:, 1:], gain), "heat": fitted(x, heat)}
    held = fitted(x, np.column_stack([heat, gain])) if layout == "polynomial" else held
    (tmp_path / "m_dt_sklearn_model_complete.pkl").write_bytes(pickle.dumps(held))
    problem = run(tmp_path, SPEC, "--saved", tmp_path, "--trust-pickle")
    for k in range(3):
        assert outputs(problem, 0, x[k, 1], x[k, 0]) == pytest.approx([gain[k], heat[k]])
