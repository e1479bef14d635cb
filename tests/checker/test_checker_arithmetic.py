"""The checker's doubles, held against fractions and Arb."""

import random
from array import array
from dataclasses import replace
from fractions import Fraction
from math import inf

import numpy as np
import pytest
from flint import arb
from sklearn.ensemble import RandomForestRegressor

import gearopt
from gearopt.checker.balls.leaves import GOAL, Claim, Judge
from gearopt.checker.errors import Rejected
from gearopt.checker.fast import relaxations
from gearopt.checker.fast.planes import Sieve
from gearopt.checker.geometry import side, witness_line
from gearopt.checker.walk import CLAMP, Plane, root_state
from gearopt.models.exact import curve, evaluate, precision
from gearopt.models.graph import CURVES
from gearopt.problem.load import load_problem
from random_problems import variable
from running import network_problem, random_layers

WITNESS = 2


def doubles(*values):
    return array("d", values).tobytes()


@pytest.mark.parametrize("op", CURVES)
def test_a_curve_lies_within_its_lines(op):
    rng, count = np.random.default_rng(0), 150
    low = 10 ** rng.uniform(-6, 2, count) * (1 if op in ("sqrt", "log") else rng.choice([-1, 1], count))
    high = low + np.abs(low) * 10 ** rng.uniform(-17, 1, count)
    with np.errstate(all="ignore"):
        line = relaxations.curve(op, low[None], high[None], False)
    slope, below, above, least, most = (part.ravel().tolist() for part in line)
    finite = np.flatnonzero(np.isfinite(line.above - line.below))
    assert len(finite) > 100 and np.count_nonzero(line.slopes) > 30
    with precision(300):
        for k in finite:
            for z in map(arb, np.clip(np.linspace(low[k], high[k], 7), low[k], high[k]).tolist()):
                value = curve(op, z)
                assert not (value < least[k] or value > most[k])
                assert not (value - slope[k] * z < below[k] or value - slope[k] * z > above[k])


@pytest.mark.parametrize(("op", "low"), [("sqrt", -1e-300), ("log", 0.0), ("reciprocal", 0.0), ("reciprocal", -1.0)])
def test_nothing_is_known_outside_a_curves_domain(op, low):
    with np.errstate(all="ignore"):
        line = relaxations.curve(op, np.array([[low]]), np.array([[1.0]]), False)
    assert not np.isfinite(line.above - line.below).any()


def cancelling_network(tmp_path, op):
    """Large biases that cancel make the roundings large beside the output."""
    (a, b), (c, d), last = random_layers(np.random.default_rng(1), (3, 9, 7, 1))
    return network_problem(tmp_path, (3, 1), op=op, layers=[(a, b + 1e3), (c, d - 1e3 * c.sum(1)), last])


def subject(name, tmp_path, rng):
    if name in ("relu", "abs"):
        return load_problem(cancelling_network(tmp_path, name))
    variables = {f"x{i}": variable(rng, i == 2) for i in range(3)}
    table = {"maximize": name, "variables": variables, "edges": rng.choice(["clip", "extend"])}
    if name != "y":
        return load_problem(table)
    points = np.random.default_rng(0).uniform(-2, 2, (60, 3))
    return load_problem(table, model=RandomForestRegressor(9, max_depth=4, random_state=0).fit(points, points.prod(1)))


def random_cuts(rng, pieces):
    """From one float to all of the side."""
    low, high = rng.choice(pieces)
    middle = float(low + (high - low) * rng.choice([0, 1, Fraction(rng.random())]))
    width = rng.choice([0.0, 0.0, 1e-9, 0.3, inf]) if low < high else 1e-9
    return np.nextafter(middle - width, -inf), np.nextafter(middle + width, inf)


@pytest.mark.parametrize(
    "name",
    [
        "relu",
        "abs",
        "y",
        "x0/3 - 0.7*x1 + x2",
        "(x0 + 100.1)*(x1 - 77.7) - 100.1*x1 + 77.7*x0 + x2**3",
        "(x0*x0 if x1 > 0.1 else -x2) + max(x0, x1/7) - abs(x2 - x0)",
        "tanh(x0 - x1) + exp(x2)/(2 + sin(5*x0)) + sqrt(1 + x1*x1)",
    ],
)
def test_intervals_and_planes_hold_the_exact_values(name, tmp_path):
    rng, tight = random.Random(name), 0
    for problem in 10 * [subject(name, tmp_path, rng) for _ in range(4)]:
        variables, sieve = problem.variables, Sieve(Judge(problem, Claim(0.0)))
        cuts = [
            (-inf, inf) if v.integer else random_cuts(rng, pieces)
            for v, pieces in zip(variables, problem.centers, strict=True)
        ]
        sides = [side(v, pieces, *cut) for v, pieces, cut in zip(variables, problem.centers, cuts, strict=True)]
        positions = [rng.choice([0.0, 1.0, rng.random()]) for _ in variables]
        center = [rng.choice(ends) for ends in sides]
        lines = [witness_line(v, *ends, t, 0) for v, ends, t in zip(variables, sides, positions, strict=True)]
        point = [p + q * c for (p, q), c in zip(lines, center, strict=True)]
        nodes = [b.start + k for b in problem.graph.needed([problem.objective]) for k in range(b.size)]
        values = dict(zip(nodes, evaluate(problem.graph, (*point, *center), nodes), strict=True))
        values |= {i: (x, x) for i, x in enumerate(point)}

        box, slot = doubles(*np.ravel(cuts)), (doubles(*positions, 0, 0, 0), b"", b"")
        with np.errstate(all="ignore"):
            ranges = sieve._copies(WITNESS, [slot], *sieve._sides(np.frombuffer(box)[:, None]))[0].ranges
        for node, (low, high) in values.items():
            assert ranges.low[node].item() <= high and low <= ranges.high[node].item()
        plane, value = (
            Plane(box, {WITNESS: slot}, doubles(8 * WITNESS + GOAL, 0.3), [box]),
            values[problem.objective][0],
        )
        assert Sieve(Judge(problem, Claim(value - Fraction(1, 10**30)))).doubtful([plane])
        tight += not Sieve(Judge(problem, Claim(value + Fraction(1, 10**6)))).doubtful([plane])
    assert tight


def test_a_plane_is_cleared_just_where_arb_accepts_it(tmp_path, monkeypatch):
    path = network_problem(tmp_path, (4, 12, 8, 2), seed=5, require=["z <= 0.6"], constraints=["x0 + x1 <= 0.5"])
    run, found, compared = gearopt.optimize(path, run_dir=tmp_path / "run", workers=0, check=False).run_dir, [], 0
    with monkeypatch.context() as patch:
        patch.setattr(Judge, "plane", lambda judge, plane: found.append((judge.problem, judge.claim, plane)))
        gearopt.check(run, workers=0, exact=True)
    for problem, claim, plane in random.Random(0).sample([entry for entry in found if entry[1].broken is None], 8):
        low, high = -2.0, 2.0
        for _ in range(30):
            middle = (low + high) / 2
            doubted = Sieve(Judge(problem, replace(claim, target=middle))).doubtful([plane])
            low, high = (middle, high) if doubted else (low, middle)
        Judge(problem, replace(claim, target=high)).plane(plane)
        if low > -2:  # else it shows that the box is empty
            with pytest.raises(Rejected):
                Judge(problem, replace(claim, target=low - 1e-6)).plane(plane)
            compared += 1
    assert compared > 3


@pytest.mark.parametrize(("strict", "empty"), [(False, False), (True, True)])
def test_cuts_that_meet_in_one_value_leave_a_point_unless_one_is_strict(strict, empty):
    problem = load_problem({"maximize": "x", "variables": {"x": {"range": [0, 1]}}})
    box, slots = root_state(1)
    slots[WITNESS] = doubles(0.5, 0), box, CLAMP.pack(0, 0.5, True, strict) + CLAMP.pack(0, 0.5, False, False)
    plane = Plane(box, slots, doubles(8 * WITNESS + GOAL, 1), [box])
    assert bool(Sieve(Judge(problem, Claim(0.4))).doubtful([plane])) != empty
