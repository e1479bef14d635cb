"""Chooses the next experiments for the stable optimum.

The rule is StableOpt (Bogunovic, Scarlett, Jegelka and Cevher, 2018): take the centre whose worst optimistic value is
highest, and measure the lowest pessimistic point of its region. Turns over the whole space alternate with turns
near the best centre so far, since with many variables the far corners would otherwise take every run. Between them
come turns that learn the slopes at that centre: under noise, points within one small region hardly show them.
Optimism nears the border of a requirement from its unsafe side, so other turns measure the region of a cautious centre.
"""

from dataclasses import dataclass

import numpy as np

from gearopt.experiments.choosing.belief import Belief, Rows
from gearopt.experiments.choosing.layouts import farthest
from gearopt.experiments.choosing.space import Space
from gearopt.experiments.choosing.stable import Found, StableSearch
from gearopt.experiments.record import Advice
from gearopt.models.graph import Floats
from gearopt.text import shortened

_HOPE, _CAUTION = 2.0, -0.5  # deviations above the mean
_NEAR = 0.2  # the share of each range, on either side of the best centre, that a turn near it searches
_SLOPE_TRIALS = 200
_TIE = 0.02  # a margin that is short by less, in standard deviations, counts as met
_APART = 0.02  # from a pending or a failed experiment, in shares of the ranges
_WORTHWHILE = 0.1  # a gain, in standard deviations of the measured objective


@dataclass(frozen=True, eq=False)
class Experiment:
    point: Floats
    reason: str


def fewest_rows(space: Space) -> int:
    """With fewer results than this, a model is no better than an even spread."""
    return min(int(space.varies.sum()) + 2, 8)


class Chooser:
    """Each experiment that it gives counts as pending for the next.

    With `off_grid`, an experiment may lie between the values of a grid, where a tolerance leads there.
    """

    def __init__(self, space: Space, rows: Rows, rng: np.random.Generator, off_grid: bool = False) -> None:
        self._space, self._rows, self._rng, self._off_grid = space, rows, rng, off_grid
        self._known, self._noisy = rows.points[rows.measured], rows.repeats_differ()
        self._belief = self._best = None
        if rows.complete.sum() >= fewest_rows(space):
            self._belief = Belief(space, rows)
            self._search = StableSearch(self._belief, rng)
            self._best = self._search.best(0.0, self._known)
            self._search.belief = self._belief.expecting(rows.points[~rows.measured])

    def advice(self) -> Advice | None:
        if not (self._belief and self._best):
            return None
        problem, levels = self._space.problem, self._best.levels
        inputs = self._space.named(self._space.tidied(self._best.center[None], self._space.low, self._space.high)[0])
        value = float(problem.sign * levels[0] * self._belief.units[0])
        unmet = (atom.text for atom, level in zip(self._belief.atoms, levels[1:], strict=False) if level < -_TIE)
        return Advice(
            {v.name: inputs[v.name] for v in problem.variables if not v.environment},
            value if problem.spec.has_objective and np.isfinite(value) else None,
            list(dict.fromkeys(unmet)),
        )

    def prospect(self) -> tuple[float | None, bool]:
        """How much more an optimist expects of any setting than of the best, and whether that is too little to pay."""
        if not (self._belief and self._best) or (self._best.levels[1:] < -_TIE).any():
            return None, False
        search, spec = StableSearch(self._belief, self._rng), self._space.problem.spec
        enough = len(self._known) >= 3 * self._space.varies.sum() + 6  # few rows fit too well
        if not spec.has_objective:
            return None, bool(enough and (search.probes(self._best.center, -_HOPE)[2][:, 1:-1] >= 0).all())
        hoped = search.best(_HOPE, np.vstack([self._known, self._best.center]))
        gain, unit = max(float(hoped.levels[0]) - float(self._best.levels[0]), 0.0), float(self._belief.units[0])
        if not np.isfinite(gain):
            return None, False
        return gain * unit, bool(enough and gain <= max(_WORTHWHILE, float(spec.epsilon or 0) / unit))

    def take(self, count: int, closing: bool = False) -> list[Experiment]:
        """Fewer than `count` only where the settings run out. When `closing`, conditions on outputs get every turn."""
        chosen: list[Experiment] = []
        while len(chosen) < count and (experiment := self._next(closing)):
            chosen.append(experiment)
            self._rows = self._rows.with_pending(experiment.point[None])
            if self._belief:
                self._search.belief = self._search.belief.expecting(experiment.point[None])
        return chosen

    def _next(self, closing: bool) -> Experiment | None:
        best, turn, repeats = self._best, len(self._rows.points) % 4, bool(self._noisy)
        if best:
            guarded = self._search.belief.atoms and (closing or turn == 3)
            found = self._promising(best, _NEAR, repeats, _CAUTION) if guarded else None
            found = found or (self._sloped(best) if turn % 2 else None)
            found = found or (self._promising(best, _NEAR, repeats) if turn >= 2 else None)
            if found := found or self._promising(best, 1.0, repeats):
                return found
        for point in farthest(self._space, self._rows.points, 1, self._rng):
            return Experiment(point, "fills a gap")
        return self._promising(best, 1.0, True) if best and self._noisy is None else None

    def _avoided(self, repeats: bool) -> list[tuple[Floats, float]]:
        avoided = [(point, _APART) for point in self._rows.points[~self._rows.measured]]
        return avoided if repeats else avoided + [(point, 0.0) for point in self._known]

    def _fresh(self, points: Floats, repeats: bool) -> Floats:
        """Those that are allowed and not avoided, with short decimals."""
        space = self._space
        points = space.tidied(points[space.allowed(points)], space.floor, space.ceiling)
        for point, room in self._avoided(repeats):
            points = points[space.distances(points, point) > room]
        return points

    def _promising(self, best: Found, reach: float, repeats: bool, hope: float = _HOPE) -> Experiment | None:
        search = self._search
        search.avoided = [] if search.drifting.size else self._avoided(repeats)  # a region has other points
        found = search.best(hope, self._known, best.center if reach < 1 else None, reach)
        points, quantity = self._doubtful(found)
        for point in self._fresh(points, repeats):
            return Experiment(point, self._reason(point, found, best, quantity))
        return None

    def _sloped(self, best: Found) -> Experiment | None:
        """The point near the best centre that tells most about the slopes there, in the worst environment."""
        space, rng = self._space, self._rng
        free = ~space.environment & ~space.categorical & space.varies
        if not (free & ~space.discrete).any() or (best.levels[1:] < -0.5).any():
            return None
        _, points, levels = self._search.probes(best.center, 0.0)
        middle = np.where(space.environment, points[levels[:, 0].argmin()], best.center)
        moves = rng.uniform(-1.4, 1.4, (_SLOPE_TRIALS, len(free))).clip(-1, 1) * rng.uniform(0.3, 1, (_SLOPE_TRIALS, 1))
        trials = space.settled(middle + _NEAR * space.span * free * moves)
        steps = np.diag(_NEAR / 2 * space.span)[free]
        told = self._search.belief.lessons(trials, space.settled(middle + steps), space.settled(middle - steps))
        safe = self._search.belief.levels(trials, trials, 0.0)[:, -1] >= 0
        for point in self._fresh(trials[np.argsort(-told * safe)[: min(safe.sum(), 20)]], False):
            return Experiment(point, "shows which way the best setting should move")
        return None

    def _doubtful(self, found: Found) -> tuple[Floats, int]:
        """The region's points, the most feared first, and the quantity that is most in doubt."""
        space, center = self._space, found.center
        _, points, levels = self._search.probes(center, -_HOPE)
        feared = levels.min(axis=0)[:-1]
        with np.errstate(invalid="ignore"):  # a quantity may bind nowhere
            doubts = np.nan_to_num(np.minimum(found.levels[:-1] - feared, np.append(np.inf, -feared[1:])), posinf=0)
        quantity = int(doubts.argmax())
        points = np.vstack([points[np.argsort(levels[:, quantity])[: np.isfinite(levels[:, quantity]).sum()]], center])
        if not self._off_grid:
            points[:, list(space.grids)] = center[list(space.grids)]
        low, high = space.regions(center)
        return space.mended(points, ~space.discrete, low, high), quantity

    def _reason(self, point: Floats, found: Found, best: Found, quantity: int) -> str:
        if (self._known == point).all(axis=1).any():
            return "repeats a good run, to average out noise"
        if quantity:
            return f"checks {shortened(self._search.belief.atoms[quantity - 1].text)}"
        moved = np.where(self._space.environment, best.center, found.center)
        if self._space.distances(moved[None], best.center)[0] > 0.25:
            return "explores: may beat the best so far"
        return "tests the weak side of a promising setting" if self._search.drifting.size else "refines the best so far"
