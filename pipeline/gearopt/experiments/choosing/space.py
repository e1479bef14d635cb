"""Where an experiment may be made: the ranges, the grids, and the conditions that need no measurement."""

import numpy as np

from gearopt.errors import InputError
from gearopt.learning.question import Question
from gearopt.learning.validation import Mask
from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import batch_function, random_points
from gearopt.problem.problem import Atom, Problem, nodes_of

Inputs = dict[str, float | str]

_NEWTON_STEPS = 12
_SLACK = 1e-11  # share of a margin's size by which rounding may miss it


def reads_beyond(problem: Problem, atom: Atom, parts: int) -> bool:
    """Whether a condition reads more than the point (1 part), or more than the point and the centre (2)."""
    return any(i >= parts * len(problem.variables) for i in problem.graph.inputs_of([atom.node]))


class Space:
    """Points are rows of coordinates, in which a category is the number of its choice."""

    def __init__(self, problem: Problem) -> None:
        self.problem, variables = problem, problem.variables
        self.question = question = Question(problem.spec, list(problem.outputs))
        self.low, self.high, self.grids = question.low, question.high, question.grids
        self.whole, self.discrete = question.whole, question.discrete
        self.categorical, self.environment = question.categorical, question.environment
        self.varies = self.low < self.high
        self.floor, self.ceiling = np.array([v.hull(v.low, v.high) for v in variables], np.float64).T
        self.span = np.where(self.varies, self.high - self.low, self.ceiling - self.floor)
        self.span[self.span == 0] = 1.0
        self.rules = [a for a in problem.constraints if not reads_beyond(problem, a, 2)]
        self.rules += [a for a in (*problem.require, *problem.valid) if not reads_beyond(problem, a, 1)]
        if self.rules:
            self._margins, self._size = batch_function(problem.graph, nodes_of(self.rules)), np.ones(len(self.rules))
            points = random_points(problem, 200, np.random.default_rng(0))
            sizes = np.nan_to_num(np.abs(self.margins(points)), posinf=0)
            self._size = np.where(sizes.any(axis=0), sizes.mean(axis=0), 1.0)

    def from_unit(self, units: Floats) -> Floats:
        """Each value of a grid, an integer or a category gets an equal share of [0, 1]."""
        points = self.low + units * (self.high - self.low + self.whole)
        points[:, self.whole] = np.floor(points[:, self.whole])
        for i, grid in self.grids.items():
            points[:, i] = grid[np.minimum(units[:, i] * len(grid), len(grid) - 1).astype(int)]
        return np.minimum(points, self.high)

    def regions(self, centers: Floats) -> tuple[Floats, Floats]:
        """The low and the high corner of each centre's region."""
        return self.question.within(centers, np.zeros(1)), self.question.within(centers, np.ones(1))

    def distances(self, points: Floats, other: Floats) -> Floats:
        """From each point to one other, in shares of the ranges. Unlike choices are a whole range apart."""
        gaps = np.where(self.categorical, points != other, (points - other) / self.span)
        return np.sqrt((gaps**2).sum(axis=1))

    def allowed(self, points: Floats) -> Mask:
        least = np.array([_SLACK if atom.strict else -_SLACK for atom in self.rules])
        return np.asarray((self.margins(points) >= least).all(axis=1))

    def margins(self, points: Floats) -> Floats:
        """Of each rule, in units of its usual size."""
        if not self.rules:
            return points[:, :0]
        unread = np.zeros((len(points), 2 * len(self.problem.outputs)))
        return self._margins(np.hstack([points, points, unread])) / self._size

    def settled(self, points: Floats) -> Floats:
        """Moved onto the grids and, as far as that succeeds, into the conditions."""
        if self.rules and (self.discrete & ~self.categorical).any():
            points = self.mended(points.clip(self.low, self.high), ~self.categorical, self.low, self.high)
        return self.mended(self.question.snapped(points), ~self.discrete, self.low, self.high)

    def mended(self, points: Floats, free: Mask, low: Floats, high: Floats) -> Floats:
        """Gauss-Newton steps on the broken conditions. A condition stays held once it broke, and so does a limit."""
        points, rows = points.copy(), np.flatnonzero(~self.allowed(points))
        if not rows.size or not free.any():
            return points
        moving = np.tile(free, (len(rows), 1))
        held = np.tile([atom.tight for atom in self.rules], (len(rows), 1))
        aim = np.array([1e-3 if atom.strict else 0.0 for atom in self.rules])
        nudges = np.vstack([np.zeros(len(free)), np.diag(1e-7 * self.span)])
        for _ in range(_NEWTON_STEPS):
            probes = (points[rows, None] + nudges).reshape(-1, len(free))
            margins = np.nan_to_num(self.margins(probes), posinf=0, neginf=0)
            margins = margins.reshape(len(rows), len(nudges), -1)
            held |= margins[:, 0] < aim
            slopes = (margins[:, 1:] - margins[:, :1]) / 1e-7 * moving[:, :, None] * held[:, None]
            moved = points[rows] + self.span * ((aim - margins[:, :1]) @ np.linalg.pinv(slopes, 1e-6))[:, 0]
            points[rows] = moved.clip(low, high)
            moving &= points[rows] == moved
            broken = ~self.allowed(points[rows])
            rows, moving, held = rows[broken], moving[broken], held[broken]
            if not rows.size:
                break
        return points

    def tidied(self, points: Floats, low: Floats, high: Floats) -> Floats:
        """Allowed points with short decimals, as far as the conditions let them be. A mixture keeps its sum."""
        rounded = self._rounded(points).clip(low, high)
        rows = np.flatnonzero(~self.allowed(rounded))
        rest, free = points[rows], ~self.discrete
        for i in np.flatnonzero(free) if rows.size else ():
            trial, free[i] = rest.copy(), False
            trial[:, i] = self._rounded(rest).clip(low, high)[:, i]
            trial = self.mended(trial, free, low, high)
            rest = np.where(self.allowed(trial)[:, None], trial, rest)
        for finer in (6, 3, 0):  # what the last variable inherits from the others, less the error of the steps
            trial = self._rounded(rest, finer).clip(low, high)
            rest = np.where(self.allowed(trial)[:, None], trial, rest)
        rounded[rows] = rest
        return rounded

    def _rounded(self, points: Floats, finer: int = 0) -> Floats:
        """To a thousandth of the range, or a tenth of the tolerance if that is less. Values of a grid stay."""
        low, high = self.regions(points)
        steps = np.where(high > low, np.minimum((high - low) / 20, self.span / 1000), self.span / 1000)
        places = finer - np.floor(np.log10(steps) + 1e-9).astype(int)
        rounded = np.array(list(map(round, points.ravel().tolist(), places.ravel().tolist()))).reshape(points.shape)
        for i, grid in self.grids.items():
            rounded[:, i] = np.where(np.isin(points[:, i], grid), points[:, i], rounded[:, i])
        return np.where(self.whole, np.rint(points), rounded) + 0.0

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` allowed points. Where chance finds too few, as under an equation, others are moved there."""
        points = self.from_unit(rng.random((20 * count if self.rules else count, len(self.low))))
        found = points[self.allowed(points)]
        if len(found) < count:
            moved = self.settled(points[: 2 * count])
            # Moved points pile up on the border, so half give way to points between two of them.
            between = self.settled(np.where(self.categorical, moved, (moved + rng.permutation(moved)) / 2))
            moved = rng.permutation(np.vstack([moved, between]))
            found = np.vstack([found, moved[self.allowed(moved)]])
        if not len(found):
            texts = "; ".join(dict.fromkeys(atom.text for atom in self.rules))
            raise InputError(f"found no setting in the ranges that meets the conditions ({texts}); loosen them")
        return found[:count]

    def named(self, point: Floats) -> Inputs:
        """In the user's terms: labels for categories, and whole numbers as such."""
        inputs: Inputs = {}
        for v, x in zip(self.problem.variables, point.tolist(), strict=True):
            value = float(v.levels[int(x)]) if v.levels else x
            short = int(value) if value.is_integer() and abs(value) < 1e15 else value
            inputs[v.name] = v.choices[int(x)] if v.choices else short
        return inputs
