"""Random problems, each with an independent statement of its meaning.

Piecewise-linear ones are stated in Z3's own terms. Those on a kernel model are sampled by the model's own library.
"""

import math
import operator
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np
import z3
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from running import random_layers

COMPARISONS = {
    "<=": operator.le,
    "<": operator.lt,
    ">=": operator.ge,
    ">": operator.gt,
    "==": operator.eq,
    "!=": operator.ne,
}
ROUNDING = 1e-9  # of a library's predictions


def real(value):
    return z3.RealVal(str(Fraction(str(value))))


def z3_abs(x):
    return z3.If(x >= 0, x, -x)


def number(rng, names, depth, jumps=True):
    """(text, function from a dict of Z3 terms to a term)"""
    kind = rng.choice(["sum", "sum", "abs", "min", "max", "if" if jumps else "sum"]) if depth else "line"
    if kind == "line":
        terms = {name: rng.randint(-20, 20) / 10 for name in rng.sample(names, rng.randint(1, min(2, len(names))))}
        constant = rng.randint(-10, 10) / 10
        text = " + ".join([*(f"{k}*{name}" for name, k in terms.items()), str(constant)])
        return f"({text})", lambda v: sum(real(k) * v[name] for name, k in terms.items()) + real(constant)
    (a, f), (b, g) = (number(rng, names, depth - 1, jumps) for _ in range(2))
    if kind == "sum":
        return f"({a} - {b})", lambda v: f(v) - g(v)
    if kind == "abs":
        return f"({b} - abs({a}))", lambda v: g(v) - z3_abs(f(v))
    if kind == "if":
        test, holds = condition(rng, names, 0)
        return f"({a} if {test} else {b})", lambda v: z3.If(holds(v), f(v), g(v))
    return f"{kind}({a}, {b})", lambda v: z3.If((f(v) >= g(v)) == z3.BoolVal(kind == "max"), f(v), g(v))


def condition(rng, names, depth):
    if depth and rng.random() < 0.4:
        (a, f), (b, g) = (condition(rng, names, depth - 1) for _ in range(2))
        if rng.random() < 0.6:
            return f"({a} or {b})", lambda v: z3.Or(f(v), g(v))
        return f"({a} and not {b})", lambda v: z3.And(f(v), z3.Not(g(v)))
    text, f = number(rng, names, depth, False)
    sign = rng.choice(["<=", "<", ">=", ">"] * 5 + ["==", "!="])
    bound = rng.randint(0, 15) / 10 * (-1 if sign[0] == ">" else 1)
    return f"({text} {sign} {bound})", lambda v: COMPARISONS[sign](f(v), real(bound))


def variable(rng, environment):
    low = rng.randint(-20, 5) / 10
    entry = {"range": [low, round(low + rng.randint(5, 30) / 10, 1)]}
    kind = rng.choice(["real", "real", "real", "int", "grid"])
    if kind == "int":
        entry = {"range": [rng.randint(-3, 0), rng.randint(1, 3)], "type": "int"}
    if environment:
        return entry | {"role": "environment"}
    if kind == "grid":
        entry["grid"] = sorted({round(low + k / 10, 1) for k in rng.sample(range(6), 3)})
    if rng.random() < 0.7:
        entry["radius"] = rng.choice([0.1, 0.25, 0.5, 1])
    if rng.random() < 0.35:
        entry["relative_radius"] = rng.choice([0.1, 0.5, 1.5])
    return entry


@dataclass
class Meaning:
    table: dict
    objective: object
    conditions: dict

    def unknowns(self, prefix):
        """Terms and their type's condition. Integers are reals from a short list, which Z3 eliminates well."""
        terms = {name: z3.Real(prefix + name) for name in self.table["variables"]}
        whole = [
            z3.Or([terms[n] == k for k in range(-9, 10)]) for n, v in self.table["variables"].items() if "type" in v
        ]
        return terms, z3.And(whole)

    def counts(self, x, c):
        parts = [f(x) for f in self.conditions["assume"]]
        parts += [f({name: x[name] - c[name] for name in x}) for f in self.conditions["guard"]]
        for name, v in self.table["variables"].items():
            if "role" in v or self.table["edges"] == "clip":
                parts += [real(v["range"][0]) <= x[name], x[name] <= real(v["range"][1])]
            if "role" not in v:
                parts.append(
                    z3_abs(x[name] - c[name])
                    <= real(v.get("radius", 0)) + real(v.get("relative_radius", 0)) * z3_abs(c[name])
                )
        return z3.And(parts)

    def reaches(self, c, level, strictly):
        """c is admissible, and its worst case is at least (or above) `level`."""
        (x, whole), (y, also_whole) = self.unknowns("x_"), self.unknowns("y_")
        parts = [f(c) for f in self.conditions["constraints"]]
        for name, v in self.table["variables"].items():
            parts += [real(v["range"][0]) <= c[name], c[name] <= real(v["range"][1])]
            parts += [z3.Or([c[name] == real(g) for g in v["grid"]])] if "grid" in v else []
        good = [f(x) for f in self.conditions["require"]]
        if level is not None:
            good.append(self.objective(x) > real(level) if strictly else self.objective(x) >= real(level))
        everywhere = z3.ForAll(list(x.values()), z3.Implies(z3.And(whole, self.counts(x, c)), z3.And(good)))
        return z3.And(*parts, also_whole, self.counts(y, c), everywhere)

    def assert_holds(self, result):
        sign = 1 if "maximize" in self.table else -1
        guarantee, best = (None if x is None else sign * x for x in (result.lower, result.upper)[::sign])
        if result.center is not None:
            exact = {
                name: real(result.center_exact.get(name, v["range"][0])) for name, v in self.table["variables"].items()
            }
            assert decide(self.reaches(exact, guarantee, False)) == z3.sat, "the centre's guarantee is wrong"
        if best is not None or result.status == "infeasible":
            c, whole = self.unknowns("c_")
            assert decide(z3.And(whole, self.reaches(c, best, True))) == z3.unsat, "a better centre exists"


def decide(formula):
    solver = z3.Then("simplify", "qsat").solver()
    solver.add(formula)
    return solver.check()


def short_layers(seed, sizes):
    """Weights in eighths, which keep Z3 quick."""
    return [(np.round(16 * w) / 8, np.round(16 * b) / 8) for w, b in random_layers(np.random.default_rng(seed), sizes)]


def z3_network(layers, point):
    values = list(point.values())
    for k, (weights, bias) in enumerate(layers):
        values = [z3.If(value >= 0, value, 0) for value in values] if k else values
        values = [
            sum(real(Fraction(w)) * value for w, value in zip(row, values, strict=True)) + real(Fraction(b))
            for row, b in zip(weights.tolist(), bias.tolist(), strict=True)
        ]
    return values


def random_model_problem(rng):
    """(meaning, layers): a network with three outputs, under conditions on them.

    The objective jumps on one output and reads a later one. So many boxes turn out empty halfway through a layer.
    """
    names, outputs = ["a", "b"], ["y", "z", "u"]
    layers = short_layers(rng.randrange(10**6), (2, rng.randint(2, 4), 3))
    (test, holds), (text, value) = condition(rng, outputs[:2], 0), number(rng, [*names, *outputs], 1)
    table = {
        "outputs": outputs,
        "maximize": f"{text} + (u + 3 if {test} else -u)",
        "epsilon": 0.001,
        "edges": rng.choice(["clip", "extend"]),
        "variables": {name: variable(rng, name == "b" and rng.random() < 0.25) for name in names},
    }

    def on_outputs(f):
        return lambda v: f(v | dict(zip(outputs, z3_network(layers, v), strict=True)))

    conditions = {"guard": []}
    for key, chance in {"constraints": 0.3, "require": 0.6, "assume": 0.2}.items():
        usable = key != "constraints" or "role" not in table["variables"]["b"]
        drawn = [condition(rng, outputs, 0)] if usable and rng.random() < chance else []
        table[key], conditions[key] = [text for text, _ in drawn], [on_outputs(f) for _, f in drawn]
    return Meaning(table, on_outputs(lambda v: value(v) + z3.If(holds(v), v["u"] + 3, -v["u"])), conditions), layers


def random_problem(rng):
    design = ["a", "b", "c"][: rng.choice([1, 2, 2, 3])]
    names = design + ["e"] * (rng.random() < 0.4)
    text, objective = number(rng, names, rng.randint(1, 3), rng.random() < 0.4)
    minimize = rng.random() < 0.3
    table = {
        "minimize" if minimize else "maximize": text,
        "epsilon": 0.001,
        "edges": rng.choice(["clip", "clip", "extend"]),
        "variables": {name: variable(rng, name == "e") for name in names},
    }
    conditions = {}
    for key, chance in {"constraints": 0.3, "require": 0.3, "assume": 0.2, "guard": 0.15}.items():
        scope = design if key in ("constraints", "guard") else names
        drawn = [condition(rng, scope, rng.randint(0, 1)) for _ in range(2) if rng.random() < chance]
        table[key], conditions[key] = [text for text, _ in drawn], [f for _, f in drawn]
    for name in design:
        table["guard"] = [text.replace(f"*{name}", f"*({name} - center({name}))") for text in table["guard"]]
    return Meaning(table, (lambda v: -objective(v)) if minimize else objective, conditions)


KERNEL_MODELS = (
    lambda scale, noise: GaussianProcessRegressor(kernels.RBF([scale, 2 * scale]), alpha=noise, optimizer=None),
    lambda scale, noise: GaussianProcessRegressor(kernels.RationalQuadratic(scale, 0.7), alpha=noise, optimizer=None),
    lambda scale, noise: GaussianProcessRegressor(kernels.Matern(scale, nu=2.5), alpha=noise, optimizer=None),
    lambda scale, noise: GaussianProcessRegressor(
        kernels.Matern([2 * scale, scale], nu=1.5) + 0.5 * kernels.RBF(3 * scale), alpha=noise, optimizer=None
    ),
    lambda scale, noise: SVR(gamma=0.5 / scale**2, C=0.3 / noise, epsilon=0.01),
    lambda scale, noise: KernelRidge(kernel="rbf", gamma=0.5 / scale**2, alpha=noise),
)
OBJECTIVES = {
    "y": lambda y, a, b: y,
    "y - 0.3*abs(a - b)": lambda y, a, b: y - 0.3 * abs(a - b),
    "min(y, 0.6 - y/2)": lambda y, a, b: np.minimum(y, 0.6 - y / 2),
    "y*b/2 + 0.2*a": lambda y, a, b: y * b / 2 + 0.2 * a,
}


@dataclass
class SampledMeaning:
    """A problem in `a` and `b`. The functions take (y, a, b), and a condition holds where its margin is at least 0."""

    table: dict
    estimator: object
    maximized: object
    constraint: object
    requirement: object

    def region(self, center, samples):
        """The values of each variable, both ends among them."""
        sides = []
        for v, c in zip(self.table["variables"].values(), center, strict=True):
            first, last, c = (Fraction(str(x)) for x in (*v["range"], c))
            reach = Fraction(str(v.get("radius", 0))) + Fraction(str(v.get("relative_radius", 0))) * abs(c)
            low, high = (first, last) if "role" in v else (c - reach, c + reach)
            if self.table["edges"] == "clip":
                low, high = max(low, first), min(high, last)
            whole = np.arange(math.ceil(low), math.floor(high) + 1.0)
            sides.append(whole if "type" in v else np.unique(np.linspace(float(low), float(high), samples)))
        return sides

    def sampled(self, sides):
        a, b = np.meshgrid(*sides, indexing="ij")
        return self.estimator.predict(np.column_stack([a.ravel(), b.ravel()])).reshape(a.shape), a, b

    def constraint_at(self, center):
        return self.constraint(*self.sampled([[float(c)] for c in center])).item()

    def floor(self, values):
        """The least of a region's samples, less half of the largest step between neighbours."""
        reals = [axis for axis, v in enumerate(self.table["variables"].values()) if "type" not in v]
        return values.min() - sum(np.abs(np.diff(values, axis=axis)).max(initial=0) for axis in reals) / 2

    def reached(self, center, samples):
        """A cautious estimate of the centre's worst case, or -inf unless it is clearly admissible."""
        if "constraints" in self.table and self.constraint_at(center) < ROUNDING:
            return -math.inf
        points = self.sampled(self.region(center, samples))
        return self.floor(self.maximized(*points)) if self.floor(self.requirement(*points)) > ROUNDING else -math.inf

    def centers(self):
        """All of a grid or an integer, and a lattice of a real range."""
        sides = []
        for v in self.table["variables"].values():
            low, high = v["range"]
            every = range(low, high + 1) if "type" in v else np.linspace(low, high, 15).tolist()
            sides.append([low] if "role" in v else v.get("grid", every))
        return product(*sides)

    def assert_holds(self, result):
        sign = 1 if "maximize" in self.table else -1
        guarantee, best = (None if x is None else sign * x for x in (result.lower, result.upper)[::sign])
        if result.center is not None:
            center = [Fraction(result.center_exact.get(name, 0)) for name in "ab"]
            points = self.sampled(self.region(center, 201))
            assert self.constraint_at(center) >= -ROUNDING, "the centre breaks its constraint"
            assert self.requirement(*points).min() >= -ROUNDING, "the centre breaks its requirement"
            assert self.maximized(*points).min() >= guarantee - ROUNDING, "the guarantee is wrong"
        rivals = sorted(self.centers(), key=lambda center: self.reached(center, 15))[-3:]
        reached = max(self.reached(center, 201) for center in rivals)
        assert reached <= (-math.inf if result.status == "infeasible" else best + ROUNDING), "a better centre exists"


def random_kernel_problem(rng, kind):
    """`kind` is one of KERNEL_MODELS. It is fitted to a few noisy points, so its weights have both signs."""
    variables = {name: variable(rng, name == "b" and rng.random() < 0.25) for name in "ab"}
    x = np.array([[rng.uniform(*v["range"]) for v in variables.values()] for _ in range(rng.randint(3, 10))])
    y = np.sin(x @ [rng.uniform(-3, 3) for _ in "ab"]) + [rng.gauss(0, 0.1) for _ in x]
    estimator = kind(rng.choice([0.4, 0.8, 1.5]), rng.choice([0.003, 0.1]))
    estimator = make_pipeline(StandardScaler(), estimator) if rng.random() < 0.4 else estimator
    (text, objective), sign = rng.choice(list(OBJECTIVES.items())), rng.choice([1, 1, -1])
    table = {
        "maximize" if sign > 0 else "minimize": text,
        "epsilon": 0.005,
        "edges": rng.choice(["clip", "extend"]),
        "variables": variables,
    }

    def margin(key, chance):
        if rng.random() >= chance:
            return lambda y, a, b: np.ones_like(y)
        slope, limit = rng.randint(-3, 3) / 10, rng.randint(0, 8) / 10
        table[key] = [f"{sign}*y + {slope}*a <= {limit}"]  # against the objective, so that it tends to bind
        return lambda y, a, b: limit - sign * y - slope * a

    margins = margin("constraints", 0 if "role" in variables["b"] else 0.3), margin("require", 0.5)
    return SampledMeaning(table, estimator.fit(x, y), lambda y, a, b: sign * objective(y, a, b), *margins)
