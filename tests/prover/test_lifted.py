"""The lifted bound: never below the truth, far below the linear bound, and not to be forged."""

import json
import random
import time
from fractions import Fraction

import numpy as np
import pytest
import z3

import gearopt
from gearopt.checker.balls.leaves import Claim
from gearopt.checker.errors import Rejected
from gearopt.checker.lifted.bounds import covering, verify
from gearopt.numeric.evaluator import Evaluator, floats, random_points
from gearopt.options import Options
from gearopt.problem.load import load_problem
from gearopt.prover.lifted import lifting
from gearopt.prover.lifted.leaf import Lift, lift
from gearopt.prover.lifted.lifting import Goal, Lifting
from gearopt.prover.lifted.solver import Solver
from gearopt.prover.lifted.tree import LiftedTree
from gearopt.prover.lifted.witness import admitted
from gearopt.search.witnesses import witness_towards, witness_value
from gearopt.storage import journal
from gearopt.storage.folder import RunFolder
from gearopt.studies.objectives import solve
from random_problems import COMPARISONS, Meaning, random_problem, real, z3_abs
from running import network_problem

FORMULAS = [
    "abs(x - y) - max(x, 2*k) + min(y, 0.3)",
    "sin(3*x) * y - abs(x + k) + exp(y) / 4",
    "sqrt(x + 1) - (y - x)**2 + log(5 + k) - abs(y)",
    "(x if y > 0.2 else -k) - abs(x)",
]
INWARD = (("witness", ("0",) * 8, ("9/10",) * 8, ()),)
VARIABLES = {
    "x": {"range": [-1, 1], "radius": 0.2},
    "y": {"range": [-0.5, 2], "relative_radius": 0.3, "radius": 0.1},
    "k": {"range": [-2, 2], "type": "int", "radius": 1},
}


def grown(problem, goal, witnesses, jobs, level=-9.0):
    """(the tree, its records), after so many solves"""
    tree, records = LiftedTree("centers", witnesses), []
    for _ in range(jobs):
        if job := tree.take(level, level, 60.0):
            records += filter(None, [tree.absorb(job, lift(problem, goal, job))])
    return tree, records


def checked(problem, claim, records):
    headers = [json.loads(json.dumps(record.header)) for record in records]
    chosen = covering(headers, claim.target)
    if chosen is None:
        raise Rejected("no cover")
    for k, path in chosen.items():
        verify(problem, claim, path, records[k])


def opposite(problem):
    middle = floats([(v.low + v.high) / 2 for v in problem.variables])
    return tuple(witness_towards(problem, middle, middle + way, problem.centers) for way in (1, -1))


@pytest.mark.parametrize("formula", FORMULAS)
def test_bounds_on_centers_hold_at_sampled_centers(formula):
    problem = load_problem({"maximize": formula, "constraints": "x + y <= 1.5", "variables": VARIABLES})
    witnesses, evaluator = opposite(problem), Evaluator(problem)
    centers = random_points(problem, 600, np.random.default_rng(0))
    centers = centers[centers[:, 0] + centers[:, 1] <= 1.5]
    highest = max(witness_value(evaluator, witnesses, center) for center in centers)
    tree, records = grown(problem, Goal(), witnesses, 9, highest)
    assert highest <= tree.bound < Lifting(problem, Goal(), witnesses).linear + 1e-3
    checked(problem, Claim(Fraction(tree.bound)), records)


@pytest.mark.parametrize("formula", FORMULAS)
def test_bounds_on_a_region_hold_at_sampled_points(formula):
    problem = load_problem({"maximize": formula, "assume": "x + y <= 0.4", "variables": VARIABLES})
    center, rng = (Fraction(1, 10), Fraction(1, 5), Fraction(0)), np.random.default_rng(0)
    points = rng.uniform(*np.array(problem.region(center), float).T, (20_000, 3))
    points[:, 2] = points[:, 2].round()
    highest = -Evaluator(problem).judge(points, floats(center)).min()
    tree, records = grown(problem, Goal(center), (), 9, highest)
    assert highest <= tree.bound < highest + 0.3
    checked(problem, Claim(Fraction(tree.bound), center), records)


def forced(problem, folder):
    options = Options(workers=0, timeout=60, without=("linear-first",))
    return solve(load_problem(problem), options, lambda: RunFolder.new(folder), time.monotonic(), None)


@pytest.mark.parametrize("seed", range(100, 108))
def test_random_problems_with_the_lifted_bound_first(tmp_path, seed):
    meaning = random_problem(random.Random(seed))
    result = forced(meaning.table, tmp_path / "run")
    meaning.assert_holds(result)
    assert result.status != "stopped" and gearopt.check(tmp_path / "run", workers=0).valid


@pytest.fixture(scope="module")
def deep(tmp_path_factory):
    """(a problem on three hidden layers, a tree of a few leaves, its records)"""
    problem = load_problem(network_problem(tmp_path_factory.mktemp("deep"), (8, 12, 10, 8, 1)))
    return problem, *grown(problem, Goal(), INWARD, 5, 0.0)


def test_it_removes_most_of_the_linear_bounds_excess(deep):
    problem, tree, records = deep
    corners = np.random.default_rng(0).choice([-0.9, 0.9], (2000, 8))
    highest = Evaluator(problem).judge(corners, corners).max()
    assert 0 <= tree.bound - highest < (Lifting(problem, Goal(), INWARD).linear - highest) / 5
    checked(problem, Claim(Fraction(tree.bound)), records)


def test_any_weights_give_a_sound_bound(deep):
    problem = deep[0]
    leaf, rng = Lifting(problem, Goal(), INWARD), np.random.default_rng(0)
    points = rng.uniform(-0.9, 0.9, (2000, 8))
    for size in (0.0, 1e-3, 1.0):
        weights = size * rng.normal(size=(len(leaf.rows),) * 2)
        assert Evaluator(problem).judge(points, points).max() <= leaf.bound(weights + weights.T) < np.inf


def test_the_tangent_is_the_projection_to_first_order(deep):
    solver = Solver(Lifting(deep[0], Goal(), INWARD), 0.0, None)
    point, change = (a + a.T for a in np.random.default_rng(0).normal(size=(2, *solver.products.shape)).astype("f4"))
    moved, exact = solver._project(point + change / 100), solver._project(point)
    assert np.abs(solver._tangent.project(point) - exact).max() < 1e-4
    assert np.abs(solver._tangent.project(point + change / 100) - moved).max() < np.abs(exact - moved).max() / 10


def test_a_side_that_no_witness_reads_is_not_cut():
    variables = {"wide": {"range": [-100, 100], "radius": 100}, "x": {"range": [-1, 1], "radius": 0.01}}
    problem = load_problem({"maximize": "wide + abs(x) - abs(x - 0.3)", "variables": variables})
    witness = witness_towards(problem, np.zeros(2), np.zeros(2))
    steps = [step for record in grown(problem, Goal(), (witness,), 15)[1] for step in record.header["steps"]]
    cuts = [lift(problem, Goal(), Lift((witness, ("side", 1, a, True)), -9, -9, -9, None, 60)).cut for a in (0.5, 0.9)]
    assert all(step[:2] != ("side", 0) for step in (*steps, *cuts))


@pytest.mark.parametrize("seed", range(40))
def test_a_further_witness_is_admitted_and_passes_near_the_worst_point(seed):
    rng = random.Random(seed)
    sizes = {"radius": rng.choice([0, 0.1, 0.8]), "relative_radius": rng.choice([0.05, 0.3])}
    variables = {"x": {"range": rng.choice([[-1, 1], [1, 2], [-3, -2]]), **sizes}}
    problem = load_problem({"maximize": "x", "edges": rng.choice(["clip", "extend"]), "variables": variables})
    (v,), evaluator = problem.variables, Evaluator(problem)
    a, b = sorted(v.low + (v.high - v.low) * Fraction(k, 8) for k in rng.sample([0, 0, 1, 4, 7, 8, 8], 2))
    for center in np.linspace(float(a), float(b), 7)[:, None]:
        for worst in np.linspace(*evaluator.region(center), 3):
            witness = witness_towards(problem, center, worst, [[(a, b)]])
            assert admitted(problem, [[(a, b)]], *witness[1:])
            reach = float(v.radius) + float(v.relative_radius) * abs(center[0])
            assert abs(witness_value(evaluator, (witness,), center) - worst[0]) <= reach / 8 + 1e-12


def test_a_tree_goes_on_from_its_records(deep):
    problem, tree, records = deep
    again = LiftedTree.restored("centers", [json.loads(json.dumps(record.header)) for record in records])
    assert again.bound == tree.bound
    more = []
    for _ in range(6):
        job = again.take(0.0, 0.0, 60.0)
        more += filter(None, [again.absorb(job, lift(problem, Goal(), job))])
    assert again.bound < tree.bound
    checked(problem, Claim(Fraction(again.bound)), records + more)


def test_a_network_that_is_too_large_is_declined(deep, monkeypatch):
    monkeypatch.setattr(lifting, "MOST_SYMBOLS", 20)
    reply = lift(deep[0], Goal(), Lift(INWARD, 0.0, 0.0, 0.0, None, 60.0))
    assert (reply.bound, reply.cut) == (np.inf, None)


def test_a_further_witness_may_pass_the_size_that_is_allowed_for_one(deep, monkeypatch):
    one = lift(deep[0], Goal(), Lift(INWARD, 0.0, 0.0, np.inf, None, 60.0))
    monkeypatch.setattr(lifting, "MOST_SYMBOLS", one.symbols)
    two = lift(deep[0], Goal(), Lift(INWARD * 2, 0.0, 0.0, 0.0, None, 60.0))
    assert two.symbols > one.symbols and two.bound < np.inf


def with_stream(records, change):
    streams = [record.stream.copy() for record in records]
    for stream in streams:
        change(stream, int(stream[0]))
    return [journal.Record(r.header, journal.pack(stream)) for r, stream in zip(records, streams, strict=True)]


def with_steps(records, change):
    return [journal.Record(r.header | {"steps": change(list(r.header["steps"]))}, r.packed) for r in records]


def narrow_intervals(stream, count):
    stream[1 : 1 + count] *= 0.9


def drop_weights(stream, count):
    stream[(len(stream) + count + 1) // 2 + 1 :] = 0.0


def spoil(stream, _):
    stream[-1] = np.nan


def farther(steps):
    return [
        (s[0], [str(Fraction(p) + Fraction(1, 10**9)) for p in s[1]], *s[2:]) if s[0] == "witness" else s for s in steps
    ]


@pytest.mark.parametrize(
    ("forge", "reason"),
    [
        (lambda records: with_stream(records, narrow_intervals), "interval that does not hold"),
        (lambda records: with_stream(records, drop_weights), "does not prove"),
        (lambda records: with_stream(records, spoil), "not a number"),
        (lambda records: with_steps(records, farther), "outside its region"),
        (
            lambda records: with_steps(records, lambda steps: [(*s[:-1], s[0] != "node" and s[-1]) for s in steps]),
            "cover",
        ),
        (lambda records: with_steps(records, lambda steps: [s for s in steps if s[0] != "witness"]), "not have yet"),
        (lambda records: with_steps(records, lambda steps: [("leap", 1)]), "unknown step"),
    ],
)
def test_forgeries_are_rejected(deep, forge, reason):
    problem, tree, records = deep
    with pytest.raises(Rejected, match=reason):
        checked(problem, Claim(Fraction(tree.bound)), forge(records))


def test_a_bound_below_what_the_weights_prove_is_rejected(deep):
    problem, tree, records = deep
    lowered = [journal.Record(r.header | {"bound": r.header["bound"] - 1e-4}, r.packed) for r in records]
    with pytest.raises(Rejected, match="does not prove"):
        checked(problem, Claim(Fraction(tree.bound - 1e-4)), lowered)


def test_a_witness_that_breaks_an_assumption_bounds_nothing():
    table = {"maximize": "-abs(x)", "variables": {"x": {"range": [-1, 1], "radius": 0.5}}}
    plain, guarded = load_problem(table), load_problem(table | {"guard": "x - center(x) <= 0.1"})
    witnesses = (("witness", ("1/2",), ("1",), ()),)
    tree, records = grown(plain, Goal(), witnesses, 1)
    assert grown(guarded, Goal(), witnesses, 1)[0].bound == np.inf
    stream = records[0].stream  # the forger adds an interval that shows the guard's margin to be positive
    forged = np.concatenate(
        [[stream[0] + 2], stream[1 : 1 + int(stream[0])], [-0.1, 1.0], stream[1 + int(stream[0]) :]]
    )
    with pytest.raises(Rejected, match="does not hold"):
        checked(guarded, Claim(Fraction(tree.bound)), [journal.Record(records[0].header, journal.pack(forged))])


def test_a_run_that_rests_on_lifted_records_needs_each_of_them(tmp_path):
    result = forced(network_problem(tmp_path, (6, 12, 6, 1), epsilon=0.1), tmp_path / "run")
    assert result.status == "optimal" and gearopt.check(tmp_path / "run", workers=0).valid
    path = tmp_path / "run" / "journal.bin"
    records = list(journal.read(path))
    for tree in ("centers", "objective"):
        last = max(k for k, r in enumerate(records) if r.header["kind"] == "lifted" and r.header["tree"].endswith(tree))
        path.write_bytes(b"".join(map(journal.frame, records[:last] + records[last + 1 :])))
        assert not gearopt.check(tmp_path / "run", workers=0).valid


def mixture(sign):
    """Three parts, and an objective whose worst point runs along the condition and into the ends of the ranges."""
    condition = f"x + y + z {sign} 1"
    table = {
        "maximize": "min(3*x - y, 1 - z) + y - abs(x - 0.5)",
        "constraints": condition,
        "assume": condition,
        "edges": "clip",
        "epsilon": 0.02,
        "variables": {name: {"range": [0, 1], "radius": 0.1} for name in "xyz"},
    }

    def holds(v):
        return COMPARISONS[sign](v["x"] + v["y"] + v["z"], 1)

    def objective(v):
        first, second = 3 * v["x"] - v["y"], 1 - v["z"]
        return z3.If(first < second, first, second) + v["y"] - z3_abs(v["x"] - real(0.5))

    return Meaning(table, objective, {"constraints": [holds], "assume": [holds], "require": [], "guard": []})


@pytest.mark.parametrize("sign", ["==", "<="])
def test_witnesses_that_move_within_a_mixture_bound_it_closely(tmp_path, sign):
    meaning = mixture(sign)
    problem, result = load_problem(meaning.table), forced(meaning.table, tmp_path / "run")
    meaning.assert_holds(result)
    assert result.status == "optimal" and gearopt.check(tmp_path / "run", workers=0).valid
    center = np.array(list(result.center.values()))
    shifts = [(0.1, -0.1, 0), (-0.1, 0, 0.1), (0, -0.1, 0.1), (-0.1, -0.1, 0)]
    witnesses = tuple(witness_towards(problem, center, center + shift, problem.centers) for shift in shifts)
    tree, records = grown(problem, Goal(), witnesses, 12, result.lower)
    assert result.lower <= tree.bound <= result.upper + 0.05
    checked(problem, Claim(Fraction(tree.bound)), records)


@pytest.mark.parametrize(
    ("change", "moves", "reason"),
    [
        ({}, [("1/10", "-1/10", "0"), ("1/100", "0", "-1/100")], "outside its region"),
        ({"assume": "x + y + z <= 0.99"}, [("1/10", "-1/10", "0")], "not shown to start inside"),
    ],
)
def test_a_forged_move_is_rejected(change, moves, reason):
    problem, witness = load_problem(mixture("<=").table | change), ("witness", ("0",) * 3, ("1",) * 3, tuple(moves))
    honest = grown(load_problem(mixture("<=").table), Goal(), ((*witness[:3], tuple(moves[:1])),), 1)[1]
    assert grown(problem, Goal(), (witness,), 1)[0].bound == np.inf
    with pytest.raises(Rejected, match=reason):
        checked(problem, Claim(Fraction(99)), with_steps(honest, lambda _: [witness]))


def test_a_witness_on_the_border_of_a_strict_condition_does_not_count():
    table = mixture(">=").table | {"assume": ["x + y + z >= 1", "x + y + z > 1"]}
    witnesses = (("witness", ("0",) * 3, ("1",) * 3, ()),)
    assert grown(load_problem(table), Goal(), witnesses, 1)[0].bound == np.inf
    assert grown(load_problem(mixture(">=").table), Goal(), witnesses, 1)[0].bound < np.inf
