"""Joins a spec and its model into one graph."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial, reduce
from itertools import pairwise

from gearopt.errors import InputError
from gearopt.models.builder import Builder, Linear
from gearopt.models.graph import Model
from gearopt.problem.domain import check_degree, check_domains
from gearopt.problem.file.fields import check_names
from gearopt.problem.file.spec import Spec
from gearopt.problem.language import expression
from gearopt.problem.language.expression import Scope
from gearopt.problem.language.logic import Comparison, common_step, conjuncts, narrowed
from gearopt.problem.language.source import canonical
from gearopt.problem.problem import Atom, Problem
from gearopt.problem.variable import Variable, whole_ends
from gearopt.problem.wiring import category_codes, input_order, output_places

Condition = tuple[Comparison, str]


def compile_problem(spec: Spec, model: Model | None, measured: tuple[str, ...] = ()) -> Problem:
    """`measured` are outputs that no model gives. They are further inputs of the graph."""
    variables, n = list(spec.variables), len(spec.variables)
    builder = Builder(2 * (n + len(measured)))
    output_names = measured or tuple(output_places(spec, model))
    check_names([*(v.name for v in variables), *output_names], "variables and outputs")
    at_point, at_center = (_scope(spec, model, builder, side, measured) for side in (0, 1))

    def conditions(key: str, scope: Scope) -> list[Condition]:
        truths = [(expression.condition(text, scope, key), text) for text in getattr(spec, key)]
        return [(comparison, text) for truth, text in truths for comparison in conjuncts(builder, truth)]

    outputs = [at_point.names[canonical(name)]() for name in output_names]
    objective, sign = Linear(), 1
    if spec.objective:
        sign, place = spec.objective.sign, "minimize" if spec.objective.minimize else "maximize"
        objective = expression.number(spec.objective.expression, at_point, place) * sign
    named = [
        expression.number(entry.expression, at_point, f"objectives.{name}") * entry.sign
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
        for variable in (variables[i - n] for i in sorted(graph.inputs_of([atom.node])) if i < 2 * n):
            if variable.environment:
                raise InputError(
                    f"constraints: {atom.text!r} depends on the environment variable {variable.name!r}, "
                    "which has no centre; put it under require"
                )
    for key in ("assertions", "queries"):  # each is compiled when it is asked, but a slip shows now
        for name, question in getattr(spec, key).items():
            expression.condition(question.condition, at_point, f"{key}.{name}")
    check_degree(graph)
    defined = frozenset[int]() if measured else check_domains(graph, variables)
    return Problem(
        spec, model, tuple(variables), graph, objective_node, sign,
        constraints, require, counted, output_nodes, named_nodes, defined,
    )  # fmt: skip


def _scope(spec: Spec, model: Model | None, builder: Builder, side: int, measured: tuple[str, ...]) -> Scope:
    """Names read the point (side 0) or the centre (side 1)."""
    n = len(spec.variables)
    steps, values = {}, []
    for i, v in enumerate(spec.variables):
        step = Fraction(1) if v.integer else common_step(list(v.grid)) if v.grid else None
        if step:
            steps[n + i] = step
            if v.integer or not v.drifts:
                steps[i] = step
        values.append(Linear.node(side * n + i))
        if v.levels:
            node = builder.nodes([_looked_up(builder, values[i], v.levels)])[0]
            values[i], steps[node] = Linear.node(node), common_step(list(v.levels)) or Fraction(1)
    names: dict[str, Callable[[], Linear]] = {
        canonical(v.name): partial(Linear.of, value) for v, value in zip(spec.variables, values, strict=True)
    }
    centers = {
        canonical(v.name): Linear.node(n + i) for i, v in enumerate(spec.variables) if not (v.environment or v.choices)
    }
    scope = Scope(builder, names, centers, steps, {canonical(v.name): v for v in spec.variables if v.choices})
    if model:
        order = input_order(spec, model)
        fed = [values[i] for i in order]
        for k, categories in model.categories.items():
            if codes := category_codes(spec.variables[order[k]], categories):
                fed[k] = _looked_up(builder, fed[k], codes)
        outputs = cache(lambda: builder.inline(model, fed))
        for name, k in output_places(spec, model).items():
            names[canonical(name)] = partial(lambda index: outputs()[index], k)
    for k, name in enumerate(measured):
        names[canonical(name)] = partial(Linear.node, 2 * n + side * len(measured) + k)
    for name, text in spec.formulas.items():  # each formula sees the ones above it
        value = expression.number(text, scope, f"outputs.{name}")
        names[canonical(name)] = partial(Linear.of, value)
    return scope


def _looked_up(builder: Builder, index: Linear, values: Sequence[Fraction]) -> Linear:
    """values[index] at whole numbers, and straight between them."""
    slopes = [b - a for a, b in pairwise(values)] or [Fraction(0)]
    bends = [(k, after - before) for k, (before, after) in enumerate(pairwise(slopes), 1) if after != before]
    return sum((builder.apply("relu", [index - k])[0] * bend for k, bend in bends), index * slopes[0] + values[0])


def _narrow(variables: list[Variable], comparison: Comparison) -> bool:
    """Turns a plain bound on an environment variable into its range. Says whether it did."""
    if len(comparison.margin.terms) != 1 or comparison.strict:
        return False
    node = comparison.margin.terms[0][0]
    if node >= len(variables) or not variables[node].environment:
        return False
    v = variables[node]
    low, high = narrowed(comparison.margin, v.low, v.high)
    if v.integer:
        low, high = whole_ends(low, high)
    if low <= high:
        variables[node] = replace(v, low=low, high=high)
    return low <= high
