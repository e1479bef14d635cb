"""Who gets the work: the linear tree or the lifted one."""

import pytest

from gearopt.options import Options
from gearopt.problem.load import load_problem
from gearopt.prover.race import Course, Race
from running import network_problem


@pytest.fixture
def race(tmp_path):
    return Race(load_problem(network_problem(tmp_path, (6, 40, 20, 1))), Options(), 1.0)


def follow(course, *points):
    for spent, bound in points:
        course.note(spent - course.spent, bound)


def test_a_gap_that_halves_with_each_doubling_goes_on_halving():
    course = Course()
    follow(course, *((2.0**k, 1 + 2.0**-k) for k in range(5)))
    assert course.gap(1.0) == 1 / 16 and course.gap(1.0, 48.0) == pytest.approx(1 / 64) and course.gap(2.0) == 0


def test_a_steep_start_far_behind_earns_at_most_half_the_work(race):
    follow(race.linear, (25.0, 0.06), (100.0, 0.04))
    race.expect_linear(1e6)
    follow(race.lifted, (1.0, 500.0), (20.0, 50.0), (101.0, 0.5))
    assert not race.lifted_due(0.0)
    follow(race.lifted, (200.0, 0.01))
    assert race.lifted_due(0.0)


def test_lifting_waits_while_the_linear_end_is_near_but_not_for_ever(race):
    follow(race.linear, (1.0, 1.0))
    race.expect_linear(0.5)
    assert not race.lifted_due(0.0)
    race.linear_done = 1000.0
    assert race.lifted_due(0.0)


def test_lifting_starts_once_the_linear_tree_has_overrun_its_estimate(race):
    follow(race.linear, (1.0, 1.0))
    race.expect_linear(0.5)
    follow(race.linear, (2.0, 0.9))
    assert not race.lifted_due(0.0)
    follow(race.linear, (3.5, 0.8))
    assert race.lifted_due(0.0)


@pytest.mark.parametrize(("linear_power", "least", "most"), [(0.05, 0.85, 0.95), (2.0, 0.05, 0.15)])
def test_the_race_favours_the_bound_that_gains(race, linear_power, least, most):
    assert not race.lifted_due(0.0)
    for _ in range(1000):
        if race.lifted_due(0.0):
            race.lifted.note(0.1, 0.1 + 0.1 / (1 + race.lifted.spent))
        else:
            race.linear.note(0.1, 2 / (1 + race.linear.spent) ** linear_power)
    assert least < race.lifted.spent / 100 < most
