"""Conditions that keep a setting among the rows of a table whose inputs move together.

The ranges already hold each input. A condition is added only where it rules out settings that the table would
surely hold had its inputs been set independently, which is seen by shuffling each column on its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gearopt.models.builder import Builder, Linear
from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import floats
from gearopt.problem.language.source import in_expression
from gearopt.problem.variable import Variable
from gearopt.rounding import shown

MAX_PLANES = 12
_PAIRS = 40  # the most correlated pairs of inputs, each looked at from all round
_ANGLES = 32
_SHUFFLED = 4000
_LEAST_SHARE = 0.02  # of the shuffled rows, which a condition must rule out
_THIN = 0.5  # an axis is thin below this share of the least variance that chance gives
_PAD = 0.01  # in standard deviations of an input: leaves room where the inputs are tied exactly
_FLOOR = 0.75  # whatever the tolerances, a condition admits this share of the rows


@dataclass(frozen=True)
class Limit:
    """expression <= bound. Within `slack` of that, it binds."""

    expression: str
    bound: str
    slack: float

    @property
    def condition(self) -> str:
        return f"{self.expression} <= {self.bound}"


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The squared distance from `middle` along the thin axes of the rows. At 1, the rows end."""

    columns: list[int]
    middle: Floats
    axes: Floats

    def distance(self, points: Floats) -> Floats:
        return np.asarray((((points[:, self.columns] - self.middle) @ self.axes.T) ** 2).sum(axis=1))

    def build(self, builder: Builder, inputs: Sequence[Linear]) -> Linear:
        moved = [inputs[k] - middle for k, middle in zip(self.columns, self.middle, strict=True)]
        return sum(builder.apply("square", builder.dense(moved, self.axes)), Linear())


@dataclass(frozen=True, eq=False)
class Fence:
    limits: tuple[Limit, ...] = ()
    ellipsoid: Ellipsoid | None = None

    def outputs(self, points: Floats) -> Floats:
        """The columns that the model must give for `limits`."""
        return self.ellipsoid.distance(points)[:, None] if self.ellipsoid else points[:, :0]


def find_fence(variables: Sequence[Variable], points: Floats, distance_name: str) -> Fence:
    """Limits on the centre, drawn in by its tolerance so that its region stays among the rows too."""
    columns = [k for k, v in enumerate(variables) if not (v.environment or v.choices) and np.ptp(points[:, k])]
    if len(columns) < 2:
        return Fence()
    rows, rng = np.unique(points[:, columns], axis=0), np.random.default_rng(0)
    middle, unit = rows.mean(axis=0), rows.std(axis=0)
    fenced = [variables[k] for k in columns]
    radii = floats([v.radius for v in fenced]) + floats([v.relative_radius for v in fenced]) * np.abs(middle)
    shuffled = np.column_stack([rng.choice(column, _SHUFFLED) for column in rows.T])
    correlation = np.asarray(np.corrcoef(rows.T))
    variances, vectors = np.linalg.eigh(correlation)
    axes = vectors.T / unit
    directions = [_readable(w, unit) for w in (*axes, *-axes, *_pair_directions(correlation, unit))]
    # The share of the shuffled rows that lies beyond the last of n independent rows exceeds t / n with chance e^-t.
    least = _SHUFFLED * max(_LEAST_SHARE, (np.log(len(directions)) + 4) / len(rows))
    limits, ellipsoid, inside = [], None, np.ones(_SHUFFLED, bool)

    deviations, reach = np.sqrt(np.maximum(variances, 0)), np.abs(axes) @ radii
    by_chance = max(1 - (len(columns) / len(rows)) ** 0.5, 0) ** 2
    thin = (variances < _THIN * by_chance) & (3 * deviations > np.maximum(reach, _PAD))  # thinner ones get planes
    if thin.sum() > 1:
        whitened = axes[thin] / deviations[thin, None]
        lengths = np.linalg.norm((rows - middle) @ whitened.T, axis=1)
        end = np.quantile(lengths, 0.995)
        bound = float(max(end - np.mean(reach[thin] / deviations[thin]), np.quantile(lengths, _FLOOR)) / end)
        found = Ellipsoid(columns, middle, whitened / end)
        near = np.linalg.norm((shuffled - middle) @ found.axes.T, axis=1) <= 1
        if (~near).sum() >= least:
            limits.append(Limit(in_expression(distance_name), shown(bound**2, bound**2, True), 0.05 * bound**2))
            ellipsoid, inside = found, near

    beyond = np.array([shuffled @ w > (rows @ w).max() + _PAD * np.linalg.norm(w * unit) for w in directions])
    for _ in range(MAX_PLANES):
        counts = (beyond & inside).sum(axis=1)
        if counts.max() < least:
            break
        w, inside = directions[counts.argmax()], inside & ~beyond[counts.argmax()]
        along, pad = rows @ w, _PAD * float(np.linalg.norm(w * unit))
        drift = min(float(np.linalg.norm(w * radii)), 0.1 * np.ptp(along))
        bound = max(along.max() - drift, np.quantile(along, _FLOOR), along.mean()) + pad
        expression = _sum(w, [v.name for v in fenced])
        limits.append(Limit(expression, shown(float(bound), 100 * pad, True), 0.1 * float(along.std())))
    return Fence(tuple(limits), ellipsoid)


def _pair_directions(correlation: Floats, unit: Floats) -> Iterator[Floats]:
    first, second = np.triu_indices(len(unit), 1)
    angles = np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)
    for k in np.argsort(-np.abs(correlation[first, second]))[:_PAIRS]:
        for angle in angles[np.arange(_ANGLES) % (_ANGLES // 4) > 0]:
            w = np.zeros(len(unit))
            w[[first[k], second[k]]] = np.cos(angle), np.sin(angle)
            yield w / unit


def _readable(w: Floats, unit: Floats) -> Floats:
    """The direction with short coefficients, that of its main input being 1 or -1, and without trifling ones."""
    size = np.abs(w * unit)
    return np.array([float(f"{c:.3g}") for c in np.where(size > 0.05 * size.max(), w / abs(w[size.argmax()]), 0)])


def _sum(w: Floats, names: Sequence[str]) -> str:
    text = ""
    for c, name in sorted(zip(w.tolist(), names, strict=True), key=lambda term: term[0] < 0):
        if c:
            sign = (" - " if text else "-") if c < 0 else " + " if text else ""
            text += sign + ("" if abs(c) == 1 else f"{abs(c):g}*") + in_expression(name)
    return text
