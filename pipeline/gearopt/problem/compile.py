"""Joins a spec and its model into one graph."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial, reduce
from math import ceil, floor

from gearopt.errors import InputError, nearest
from gearopt.models.builder import Builder, Linear
from gearopt.models.graph import Model
from gearopt.problem import expression
from gearopt.problem.domain import check_degree, check_domains
from gearopt.problem.expression import Scope, canonical
from gearopt.problem.fields import check_names
from gearopt.problem.logic import Comparison, common_step, conjuncts
from gearopt.problem.problem import Atom, Problem
from gearopt.problem.spec import Spec
from gearopt.problem.variable import Variable

Condition = tuple[Comparison, str]


def compile_problem(spec: Spec, model: Model | None) -> Problem:
    variables, n = list(spec.variables), len(spec.variables)
    builder = Builder(2 * n)
    output_names = _output_names(spec, model)
    check_names([*(v.name for v in variables), *output_names], "variables and outputs")
    at_point, at_center = (_scope(spec, model, builder, offset) for offset in (0, n))

    def conditions(key: str, scope: Scope) -> list[Condition]:
        truths = [(expression.condition(text, scope, key), text) for text in getattr(spec, key)]
        return [(comparison, text) for truth, text in truths for comparison in conjuncts(builder, truth)]

    outputs = [at_point.names[canonical(name)]() for name in output_names]
    sign = -1 if spec.objective and spec.objective.minimize else 1
    objective = Linear()
    if spec.objective:
        objective = (
            expression.number(spec.objective.expression, at_point, "minimize" if sign < 0 else "maximize") * sign
        )
    named = [
        expression.number(entry.expression, at_point, f"objectives.{name}") * (-1 if entry.minimize else 1)
        for name, entry in spec.objectives.items()
    ]
    if named:
        scaled = zip(named, spec.objectives.values(), strict=True)
        objective = reduce(builder.minimum, [(value - entry.origin) / entry.width for value, entry in scaled])
    valid = [c for key in ("assume", "guard") for c in conditions(key, at_point) if not _narrow(variables, c[0])]
    groups = [conditions("constraints", at_center), conditions("require", at_point), valid]

    graph, nodes = builder.finish([objective, *outputs, *named, *(c.margin for group in groups for c, _ in group)])
    numbers = iter(nodes)
    objective_node = next(numbers)
    output_nodes = {name: next(numbers) for name in output_names}
    named_nodes = {name: next(numbers) for name in spec.objectives}
    constraints, require, counted = (
        tuple(Atom(next(numbers), c.strict, c.tight, text) for c, text in group) for group in groups
    )
    for atom in constraints:
        for variable in (variables[i - n] for i in sorted(graph.inputs_of([atom.node]))):
            if variable.environment:
                raise InputError(
                    f"constraints: {atom.text!r} depends on the environment variable {variable.name!r}, "
                    "which has no centre; put it under require"
                )
    check_degree(graph)
    defined = check_domains(graph, variables)
    return Problem(
        spec, model, tuple(variables), graph, objective_node, sign,
        constraints, require, counted, output_nodes, named_nodes, defined,
    )  # fmt: skip


def _output_names(spec: Spec, model: Model | None) -> tuple[str, ...]:
    if model is None:
        if spec.outputs or spec.inputs:
            raise InputError("inputs and outputs name the parts of a model, but no model is given")
        return tuple(spec.formulas)
    if spec.formulas:
        raise InputError("outputs: with a model, list its outputs' names; a table of formulas needs no model")
    count = len(model.outputs)
    names = spec.outputs or model.output_names or (("y",) if count == 1 else tuple(f"y{i}" for i in range(count)))
    if len(names) != count:
        raise InputError(f"outputs: {len(names)} names are given, but the model has {count} outputs")
    return names


def _input_order(spec: Spec, model: Model) -> list[int]:
    position = {canonical(v.name): i for i, v in enumerate(spec.variables)}
    names = spec.inputs or model.input_names or tuple(v.name for v in spec.variables)
    if len(names) != model.graph.inputs:
        raise InputError(
            f"the model has {model.graph.inputs} inputs, but {len(names)} are given; list them in order under inputs"
        )
    for name in names:
        if canonical(name) not in position:
            place = "inputs:" if spec.inputs else "inputs is not given, and the model's input"
            raise InputError(f"{place} {name!r} is not a variable; {nearest(name, position)}")
    return [position[canonical(name)] for name in names]


def _scope(spec: Spec, model: Model | None, builder: Builder, offset: int) -> Scope:
    """Names read the graph inputs from `offset` on: the point's, or the centre's."""
    n = len(spec.variables)
    steps = {}
    for i, v in enumerate(spec.variables):
        step = Fraction(1) if v.integer else common_step(list(v.grid)) if v.grid else None
        if step:
            steps[n + i] = step
            if v.integer or not v.drifts:
                steps[i] = step
    names: dict[str, Callable[[], Linear]] = {
        canonical(v.name): partial(Linear.node, offset + i) for i, v in enumerate(spec.variables)
    }
    centers = {canonical(v.name): Linear.node(n + i) for i, v in enumerate(spec.variables) if not v.environment}
    scope = Scope(builder, names, centers, steps)
    if model:
        order = _input_order(spec, model)
        outputs = cache(lambda: builder.inline(model, [Linear.node(offset + i) for i in order]))
        for k, name in enumerate(_output_names(spec, model)):
            names[canonical(name)] = partial(lambda index: outputs()[index], k)
    for name, text in spec.formulas.items():  # each formula sees the ones above it
        value = expression.number(text, scope, f"outputs.{name}")
        names[canonical(name)] = partial(Linear.of, value)
    return scope


def _narrow(variables: list[Variable], comparison: Comparison) -> bool:
    """Turns a plain bound on an environment variable into its range. Says whether it did."""
    if len(comparison.margin.terms) != 1 or comparison.strict:
        return False
    (node, coefficient), constant = comparison.margin.terms[0], comparison.margin.constant
    if node >= len(variables) or not variables[node].environment:
        return False
    v, border = variables[node], -constant / coefficient
    low, high = (max(v.low, border), v.high) if coefficient > 0 else (v.low, min(v.high, border))
    if v.integer:
        low, high = Fraction(ceil(low)), Fraction(floor(high))
    if low <= high:
        variables[node] = replace(v, low=low, high=high)
    return low <= high
