"""Points and centres as users give and read them."""

from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

from gearopt.errors import InputError, nearest
from gearopt.models.exact import Interval, UndefinedError, evaluate
from gearopt.problem.language.source import canonical
from gearopt.problem.problem import Point, Problem
from gearopt.text import exact_text


def read_point(problem: Problem, at: Mapping[str, object], center: bool) -> Point:
    """A centre gives the design variables, each an allowed value. A point gives all variables."""
    point = read_values(problem, at, center)
    for v, x in zip(problem.variables, point, strict=True):
        # Comparisons on a variable that moves in steps are compiled for those steps alone.
        stepped = x.denominator != 1 if v.integer else v.grid and not v.drifts
        if (center or stepped) and (fault := v.fault(x)):
            raise InputError(f"--at: {fault}")
    return point


def read_values(problem: Problem, at: Mapping[str, object], center: bool) -> Point:
    """As `read_point`, but the values need not be allowed. A variable that has only one value may be left out."""
    known = {canonical(v.name): v for v in problem.variables}
    given = dict(_resplit(str(name), value, known) for name, value in at.items())
    for name in given:
        if name not in known:
            raise InputError(f"--at: unknown variable {name!r}; {nearest(name, known)}")
        if center and known[name].environment:
            raise InputError(f"--at: {name} is an environment variable, which takes all its values; leave it out")
    open_ = [v for name, v in known.items() if name not in given and not (center and v.environment)]
    if missing := [v.name for v in open_ if v.low < v.high and len(v.grid) != 1]:
        raise InputError(f"--at: no value for {', '.join(missing)}")
    return tuple(
        v.read(given[name], f"--at {v.name}") if name in given else v.centers()[0][0] for name, v in known.items()
    )


def _resplit(name: str, value: object, known: Collection[str]) -> tuple[str, object]:
    """NAME=VALUE is split at its last `=`, which may be part of a label, as in a chemical formula."""
    while canonical(name) not in known and "=" in name:
        name, _, start = name.rpartition("=")
        value = f"{start}={value}"
    return canonical(name), value


def faults(problem: Problem, center: Point) -> list[str]:
    """The reasons, each proved, for which a centre is not allowed."""
    if misplaced := [fault for v, c in zip(problem.variables, center, strict=True) if (fault := v.fault(c))]:
        return misplaced
    verdicts = zip(problem.constraints, problem.decide(problem.constraints, center, center), strict=True)
    return [f"the constraint {atom.text} fails" for atom, holds in verdicts if holds is False]


def named(problem: Problem, point: Point, environment: bool) -> dict[str, float]:
    pairs = zip(problem.variables, point, strict=True)
    return {v.name: v.number(x) for v, x in pairs if environment or not v.environment}


def written(problem: Problem, point: Point) -> dict[str, str]:
    """A point in exact text and labels, which `read_values` takes back."""
    return {v.name: v.shown(x) for v, x in zip(problem.variables, point, strict=True)}


def point_of(problem: Problem, values: Mapping[str, float]) -> Point:
    """The inverse of `named` with the environment, up to rounding."""
    return tuple(
        v.read(values[v.name], v.name) if v.levels else Fraction(repr(values[v.name])) for v in problem.variables
    )


def center_fields(problem: Problem, center: Point) -> dict[str, Any]:
    """The fields of a result that describe a centre."""
    design = [(v, c) for v, c in zip(problem.variables, center, strict=True) if not v.environment]
    return {
        "center": named(problem, center, False),
        "center_exact": {v.name: exact_text(c) for v, c in design},
        "region": {v.name: [float(end) for end in v.region(c)] for v, c in design},
        "center_labels": {v.name: v.shown(c) for v, c in design if v.choices} or None,
    }


def goal_fields(problem: Problem) -> dict[str, Any]:
    """The fields of a result that say what was asked."""
    spec, several = problem.spec, "the smallest scaled objective" if problem.objectives else None
    return {
        "objective": spec.objective.expression if spec.objective else several,
        "sense": "maximize" if problem.sign > 0 else "minimize",
        "require": list(spec.require),
    }


def exact_center_of(problem: Problem, center_exact: Mapping[str, str]) -> Point:
    return tuple(v.low if v.environment else Fraction(center_exact[v.name]) for v in problem.variables)


def _rounded(value: Interval) -> float:
    """An enclosure is wide where an irrational number ties in a condition. Its middle is then neither branch."""
    low, high = value
    if high - low > Fraction(1, 10**12) * max(abs(low), abs(high), Fraction(1, 10**8)):
        raise InputError(
            f"the value at this point lies between {float(low):g} and {float(high):g}, and cannot be told more "
            "closely, as when a condition on an irrational function ties; move the point a little"
        )
    return float((low + high) / 2)


def values_at(problem: Problem, at: Mapping[str, object]) -> dict[str, Any]:
    point = read_point(problem, at, False)
    nodes = [problem.objective, *problem.outputs.values(), *problem.objectives.values()]
    read = problem.graph.inputs_of(nodes)
    for i, (v, x) in enumerate(zip(problem.variables, point, strict=True), len(point)):
        if i in read and v.grid and x not in v.grid:  # the point stands for its own centre
            raise InputError(f"--at: the function reads center({v.name}), and {exact_text(x)} is not on its grid")
    try:
        values = iter([_rounded(value) for value in evaluate(problem.graph, point * 2, nodes)])
    except UndefinedError as error:
        raise InputError(f"{error} is undefined or too large at this point") from None
    except OverflowError:
        raise InputError("the function is too large at this point for a floating-point number") from None
    objective = problem.sign * next(values) + 0.0
    found = {
        "outputs": {name: next(values) for name in problem.outputs},
        "objective": objective if problem.spec.objective else None,
    }
    several = {name: next(values) * entry.sign for name, entry in problem.spec.objectives.items()}
    return found | ({"objectives": several} if several else {})
