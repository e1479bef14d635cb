"""What every solver must do. Each test runs on each solver that is present."""

import itertools
import os
import random
import select
import signal
import subprocess
import sys
import threading
import time
from fractions import Fraction

import psutil
import pytest
from pysmt.environment import Environment
from pysmt.typing import BOOL, INT, REAL

from gearopt.errors import InputError
from gearopt.smt.answer import Answer, SolverError
from gearopt.smt.backends import NAMES, find
from gearopt.smt.solver import Solver


@pytest.fixture(params=NAMES)
def backend(request):
    try:
        return find(request.param)
    except InputError as error:
        pytest.skip(str(error))


@pytest.fixture
def solver(backend):
    with Solver(backend) as solver:
        yield solver


@pytest.fixture
def m():
    return Environment().formula_manager


def pigeonhole(m, holes=14):
    """Unsatisfiable, and far too hard for clause learning."""
    sits = [[m.Symbol(f"{pigeon} in {hole}") for hole in range(holes)] for pigeon in range(holes + 1)]
    apart = [m.Not(m.And(a[h], b[h])) for a, b in itertools.combinations(sits, 2) for h in range(holes)]
    return [*map(m.Or, sits), *apart]


def children():
    return set(psutil.Process().children())


def busy_child(parent, others=()):
    """Waits until a child process is at work on a query."""
    for _ in range(3000):
        for child in parent.children():
            if child not in others and child.cpu_times().user > 0.5:
                return child
        time.sleep(0.02)
    pytest.fail("no solver set to work")


def test_values_are_exact(solver, m):
    x, y = m.Symbol("x", REAL), m.Symbol("y", REAL)
    for value in [Fraction(0), Fraction(-7), Fraction(-22, 7), Fraction(0.1), Fraction(-(3**11000), 7**6000)]:
        answer = solver.solve([m.Equals(m.Times(m.Real(3), x), m.Real(value)), m.Equals(y, m.Plus(x, x))], [y, x])
        assert answer.values == {"x": value / 3, "y": value * 2 / 3}
    tiny = m.Real(Fraction(1, 10**400))
    assert solver.solve([m.LE(x, m.Real(0)), m.GE(x, tiny)], [x]) == Answer("unsat")
    assert solver.solve([]) == Answer("sat")
    assert solver.solve([m.FALSE()]) == Answer("unsat")


def test_mixed_integers_booleans_and_unused_symbols(solver, m):
    n, x, b, unused = m.Symbol("n", INT), m.Symbol("x", REAL), m.Symbol("b", BOOL), m.Symbol("u", REAL)
    half = m.Equals(m.ToReal(n), m.Times(m.Real(2), x))
    inside = [half, m.LT(m.Real(-2), x), m.LT(x, m.Real(-1)), m.Iff(b, m.LT(n, m.Int(-1)))]
    values = dict(solver.solve(inside, [n, x, b, unused]).values)
    assert isinstance(values.pop("u"), Fraction)
    assert values == {"n": -3, "x": Fraction(-3, 2), "b": 1}
    assert solver.solve([*inside, m.NotEquals(n, m.Int(-3))]).status == "unsat"


def test_odd_names_survive_a_dump_and_its_replay(backend, m, tmp_path):
    names = ["a b", "x|y", "back\\slash", "and", "1st", ")\n(assert false)", "größe 温", '";', "r1", "t0"]
    symbols = [m.Symbol(name, REAL) for name in names]
    expected = Answer("sat", {name: Fraction(i) for i, name in enumerate(names)})
    with Solver(backend, tmp_path / "queries") as solver:
        assert solver.solve([m.Equals(s, m.Real(i)) for i, s in enumerate(symbols)], symbols) == expected
        assert solver.solve([m.LT(symbols[0], symbols[0])], symbols).status == "unsat"
        files = sorted((tmp_path / "queries").iterdir())
        assert [solver.solve_file(file, 60) for file in files] == [expected, Answer("unsat")]
    plain = [subprocess.run([find("z3").command[0], file], capture_output=True, text=True).stdout for file in files]
    assert plain == ["sat\n", "unsat\n"]


def test_a_series_of_queries_matches_enumeration(solver, m):
    """The queries share their symbols, so anything that one left behind would show in the next."""
    rng = random.Random(0)
    symbols = [m.Symbol(name, INT) for name in "abc"]
    ranges, seen = [m.And(m.LE(m.Int(0), s), m.LE(s, m.Int(3))) for s in symbols], set()
    for step in range(30):
        gaps = [(rng.randrange(3), rng.randrange(3), rng.randint(-2, 1)) for _ in range(rng.randint(1, 3))]
        points = {p for p in itertools.product(range(4), repeat=3) if all(p[i] - p[j] <= gap for i, j, gap in gaps)}
        if step % 7 == 0:
            assert solver.solve([m.Equals(symbols[0], m.Int(9))], symbols[:1]).values == {"a": 9}
        claims = [m.LE(m.Minus(symbols[i], symbols[j]), m.Int(gap)) for i, j, gap in gaps]
        answer = solver.solve([*ranges, *claims], symbols)
        seen.add(answer.status)
        assert answer.status == ("sat" if points else "unsat")
        assert not points or tuple(answer.values[name] for name in "abc") in points
    assert seen == {"sat", "unsat"}


def test_deep_and_shared_terms(solver, m):
    x, y = m.Symbol("x", REAL), m.Symbol("y", REAL)
    term, value = x, Fraction(1, 3)
    for _ in range(60):  # as a tree this has 3**60 leaves
        term = m.Ite(m.LT(term, m.Real(0)), m.Plus(term, m.Real(5)), m.Minus(term, m.Real(2)))
        value += 5 if value < 0 else -2
    for _ in range(3000):
        term, value = m.Minus(m.Real(1), term), 1 - value
    assert solver.solve([m.Equals(x, m.Real(Fraction(1, 3))), m.Equals(y, term)], [y], 60).values == {"y": value}


def test_nonlinear_arithmetic(solver, m):
    x, n = m.Symbol("x", REAL), m.Symbol("n", INT)
    negative = m.LT(x, m.Real(0))
    assert solver.solve([negative]).status == "sat"
    answer = solver.solve([negative, m.Equals(m.Times(x, x), m.Real(2))], [x], 10)
    if solver.backend.name == "mathsat" and answer.status == "unknown":
        pytest.skip(answer.reason)
    assert answer.values["x"] < 0
    assert abs(answer.values["x"] ** 2 - 2) < 1e-14
    mixed = [negative, m.Equals(m.Times(x, m.ToReal(n)), m.Real(1)), m.Equals(m.Times(n, n), m.Int(9))]
    assert solver.solve(mixed, [x, n], 10).values == {"x": Fraction(-1, 3), "n": -3}
    assert solver.solve([m.LT(m.Times(x, x), m.Real(0))]).status == "unsat"


def test_a_timeout_ends_the_program_and_the_next_query_starts_another(solver, m):
    before, x = children(), m.Symbol("x", REAL)
    assert solver.solve([]).status == "sat"
    assert solver.solve(pigeonhole(m), timeout=1) == Answer("unknown", reason="timeout")
    assert children() <= before
    assert solver.solve([m.Equals(x, m.Real(4))], [x]).values == {"x": 4}


def test_a_crash_or_an_error_is_no_answer(solver, m, tmp_path):
    before = children()
    threading.Thread(target=lambda: busy_child(psutil.Process(), before).kill()).start()
    with pytest.raises(SolverError, match="ended without an answer"):
        solver.solve(pigeonhole(m), timeout=60)
    (tmp_path / "bad.smt2").write_text("(set-logic QF_LRA)(assert false)(assert (< nothing 1.0))(check-sat)")
    with pytest.raises(SolverError, match="error"):
        solver.solve_file(tmp_path / "bad.smt2", 60)
    assert solver.solve([m.TRUE()]).status == "sat"


@pytest.mark.skipif(sys.platform != "linux", reason="needs prctl")
def test_a_busy_solver_dies_with_its_parent(backend):
    code = f"""
from test_solver_conformance import *
Solver(find({backend.name!r})).solve(pigeonhole(Environment().formula_manager))
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=os.path.dirname(__file__)) as parent:
        program = busy_child(psutil.Process(parent.pid))
        handle = os.pidfd_open(program.pid)
        parent.send_signal(signal.SIGKILL)
    ended = select.select([handle], [], [], 10)[0]
    os.close(handle)
    if not ended:
        program.kill()
    assert ended


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        ("(< 0 x y 1)", "sat"),
        ("(and (<= 0 x y 1) (> x y 0))", "unsat"),
        ("(and (= x y 2) (>= 3 (- x y 1) 0))", "unsat"),
        ("(and (= x (/ 8 2 2)) (distinct x 2))", "unsat"),
        ("(not (=> (< x 0) (< y x) (< y 0)))", "unsat"),
        ("(and (xor (< x 1) (< x 2) (< x 3)) (< x 1))", "sat"),
    ],
)
def test_operators_take_many_arguments_in_others_files(solver, tmp_path, claim, status):
    text = f"(set-logic QF_LRA)(declare-fun x () Real)(declare-fun y () Real)(assert {claim})(check-sat)"
    (tmp_path / "query.smt2").write_text(text)
    assert solver.solve_file(tmp_path / "query.smt2").status == status
