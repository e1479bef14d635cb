"""What the tests of whole runs share."""

import json
import os
import subprocess
import sys
import time
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import tomli_w

import gearopt
from gearopt.models.builder import Builder
from gearopt.models.stored import write_model
from scripts.kill_trials import launch

CASES = Path(__file__).parent / "cases"
ANSWERS = json.loads((CASES / "answers.json").read_text())
COMMAND = [sys.executable, "-m", "gearopt"]


def assert_right(result, name, answers=ANSWERS):
    """The result cannot be told from the truth, whether or not it closed."""
    answer = answers[name]
    if answer.get("infeasible"):
        assert result.center is None
        return
    assert result.status != "infeasible"
    assert result.lower is None or result.lower <= answer["high"]
    assert result.upper is None or result.upper >= answer["low"]
    assert result.status == "stopped" or result.upper - result.lower <= result.epsilon


def solved(tmp_path, problem, **options):
    result = gearopt.optimize(problem, run_dir=tmp_path / "run", check=False, **options)
    for exact in (False, True):
        found = gearopt.check(tmp_path / "run", workers=0, exact=exact)
        assert found.valid, found.reason
        assert (found.lower, found.upper) == (result.lower, result.upper)
    return result


def command(*words, **options):
    environment = {name: value for name, value in os.environ.items() if name != "GEAROPT_TRACEBACK"}
    words = [*COMMAND, *map(str, words)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, env=environment, **options)


def start(*words):
    return launch([*COMMAND, *map(str, words)], subprocess.PIPE)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def random_layers(rng, sizes):
    return [(rng.normal(size=(m, n)) / np.sqrt(n), 0.3 * rng.normal(size=m)) for n, m in pairwise(sizes)]


def network(layers, op="relu"):
    builder = Builder(layers[0][0].shape[1])
    values = builder.inputs
    for k, (weights, bias) in enumerate(layers):
        values = builder.dense(builder.apply(op, values) if k else values, weights)
        values = [value + Fraction(b) for value, b in zip(values, bias.tolist(), strict=True)]
    return builder.model(values)


def network_problem(folder, sizes, seed=0, op="relu", layers=None, **keys):
    """Writes a random network on [-1, 1]^n, with outputs y, z, ..., and its problem file."""
    layers = layers or random_layers(np.random.default_rng(seed), sizes)
    write_model(network(layers, op), folder / "net.gearopt")
    table = {
        "model": "net.gearopt",
        "outputs": list("yzuv"[: sizes[-1]]),
        "maximize": "y",
        "epsilon": 0.001,
        "variables": {f"x{i}": {"range": [-1, 1], "radius": 0.1} for i in range(sizes[0])},
    }
    (folder / "problem.toml").write_text(tomli_w.dumps({k: v for k, v in (table | keys).items() if v is not None}))
    return folder / "problem.toml"


def endless_problem(folder):
    """Far too hard to close while a test runs."""
    return network_problem(folder, (24, 64, 64, 1))
