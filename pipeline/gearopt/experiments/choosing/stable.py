"""Finds the centre whose region looks best, and a region's lowest points, under a belief."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import minimize

from gearopt.experiments.choosing.belief import Belief
from gearopt.models.graph import Floats

_CORNERS = 8
_SAMPLES, _SHORTLIST, _STARTS = 600, 80, 3
_ROUNDS, _POLISH_STEPS = 6, 12
_NUDGE = 1e-4
_PENALTY = 10.0  # what a broken condition costs, in spreads of the objective for each spread of its margin


@dataclass(frozen=True, eq=False)
class Found:
    """`levels` are the least of the belief's levels over the region."""

    center: Floats
    levels: Floats


class StableSearch:
    """A witness is a place in a region, in shares of its sides. It moves with the centre, as in the prover."""

    def __init__(self, belief: Belief, rng: np.random.Generator) -> None:
        self.belief, self._space, self._rng = belief, belief.space, rng
        variables = self._space.problem.variables
        low, high = self._space.regions(np.vstack([self._space.low, self._space.high]))
        self.drifting = np.flatnonzero((low < high).any(axis=0))
        self._free = [i for i, v in enumerate(variables) if not v.environment and v.low < v.high]
        self._witnesses = self._corners(_CORNERS)
        self.avoided: list[tuple[Floats, float]] = []

    def best(self, hope: float, known: Floats, around: Floats | None = None, reach: float = 1.0) -> Found:
        """The best centre at `hope` deviations above the mean, within `reach` of each range from `around`."""
        space, rng = self._space, self._rng
        low, high = space.low, space.high
        samples = space.sample(_SAMPLES, rng)
        if around is not None:
            sides = np.where(space.categorical | space.environment, np.inf, reach * space.span)
            low, high = np.maximum(low, around - sides), np.minimum(high, around + sides)
            near = np.where(space.categorical, samples, low + (samples - space.low) / space.span * (high - low))
            samples = np.where(rng.random(samples.shape) < max(0.3, 3 / len(low)), near, around)
            samples[0] = around  # so that one at least is allowed
        centers = space.settled(np.vstack([samples, known.clip(low, high)]))
        centers = centers[space.allowed(centers)]
        # The value at the centre is never below that of its region, so it tells which regions to look at.
        centers = centers[np.argsort(-self._scores(centers, hope, self._witnesses[:0]))[:_SHORTLIST]]
        scores, starts = self._scores(centers, hope, self._witnesses), []
        for _ in range(_STARTS):
            starts.append(centers[scores.argmax()])
            scores = np.where(space.distances(centers, starts[-1]) < 0.2 * reach, -np.inf, scores)
        center = self._climb(np.array(starts), hope, low, high, 0.12 * min(2 * reach, 1))
        for _ in range(2 if self.drifting.size else 1):
            self._learn_witnesses(center, hope)
            center = self._polished(center, hope, low, high)
        levels = self._levels(center[None], hope, self._witnesses).min(axis=1)
        return Found(center, levels[0])

    def probes(self, center: Floats, hope: float) -> tuple[Floats, Floats, Floats]:
        """Witnesses all over a region, with the lowest of each quantity among them; their points; their levels."""
        inside = self._rng.random((32 if self.drifting.size else 1, len(center)))
        witnesses = np.vstack([self._witnesses, self._corners(32), inside])
        points, levels = self._probed(center, hope, witnesses)
        for _ in range(2 * bool(self.drifting.size)):
            binding = np.flatnonzero(np.isfinite(levels).any(axis=0)).tolist()
            more = [self._lowered(center, hope, witnesses[levels[:, k].argmin()], k) for k in binding]
            witnesses = np.vstack([witnesses, *more])
            points, levels = self._probed(center, hope, witnesses)
        return witnesses, points, levels

    def _probed(self, center: Floats, hope: float, witnesses: Floats) -> tuple[Floats, Floats]:
        points = self._space.question.within(center, witnesses)
        return points, self.belief.levels(points, np.tile(center, (len(points), 1)), hope)

    def _lowered(self, center: Floats, hope: float, witness: Floats, quantity: int) -> Floats:
        """Each side goes to the place that is lowest while the others stay."""
        places = np.linspace(0, 1, 5)
        trials = np.tile(witness, (len(self.drifting), len(places), 1))
        trials[np.arange(len(self.drifting)), :, self.drifting] = places
        levels = self._probed(center, hope, trials.reshape(-1, len(center)))[1][:, quantity]
        lowered = witness.copy()
        lowered[self.drifting] = places[levels.reshape(len(self.drifting), -1).argmin(axis=1)]
        return lowered

    def _learn_witnesses(self, center: Floats, hope: float) -> None:
        """The first corners stay, and so do the latest of those learnt."""
        witnesses, _, levels = self.probes(center, hope)
        new = [k for k in set(levels.argmin(axis=0).tolist()) if k >= len(self._witnesses)]
        self._witnesses = np.vstack([self._witnesses, witnesses[new]])
        self._witnesses = np.vstack([self._witnesses[:_CORNERS], self._witnesses[_CORNERS:][-_CORNERS:]])

    def _corners(self, most: int) -> Floats:
        """All corners, or else random pairs of opposite ones."""
        sides = len(self.drifting)
        if 2**sides <= most:
            chosen = np.array(list(product((0.0, 1.0), repeat=sides)))[: most * bool(sides)]
        else:
            half = self._rng.integers(2, size=(most // 2, sides))
            chosen = np.vstack([half, 1 - half])
        corners = np.zeros((len(chosen), len(self._space.low)))
        corners[:, self.drifting] = chosen
        return corners

    def _levels(self, centers: Floats, hope: float, witnesses: Floats) -> Floats:
        """For each centre, the levels at itself and at each witness."""
        points = np.concatenate([centers[:, None], self._space.question.within(centers[:, None], witnesses)], axis=1)
        levels = self.belief.levels(points.reshape(-1, centers.shape[1]), centers.repeat(points.shape[1], 0), hope)
        return levels.reshape(*points.shape[:2], -1)

    def _score(self, levels: Floats) -> Floats:
        """Where there is no objective, the safest centre is the best."""
        margins = levels[:, 1:]
        value = levels[:, 0] if self._space.problem.spec.has_objective else margins.min(axis=1)
        return np.where(np.isfinite(value), value, -1e6) + _PENALTY * np.minimum(margins, 0).sum(axis=1)

    def _scores(self, centers: Floats, hope: float, witnesses: Floats) -> Floats:
        scores = self._score(self._levels(centers, hope, witnesses).min(axis=1))
        for point, room in self.avoided:
            scores[self._space.distances(centers, point) <= room] -= 1e6
        return np.where(self._space.allowed(centers), scores, -1e9)

    def _climb(self, centers: Floats, hope: float, low: Floats, high: Floats, step: float) -> Floats:
        """A pattern search from each centre: one variable at a time, then all the moves that helped at once."""
        space, (count, n) = self._space, centers.shape
        rows, steps = np.arange(count), np.full((count, 1, 1), step)
        scores = self._scores(centers, hope, self._witnesses)

        def tried(trials: Floats) -> tuple[Floats, Floats]:
            flat = space.settled(trials.clip(low, high).reshape(-1, n))
            return flat.reshape(trials.shape), self._scores(flat, hope, self._witnesses).reshape(count, -1)

        for _ in range(_ROUNDS * bool(self._free)):
            singles, values = tried(self._neighbours(centers, steps))
            gains = np.maximum(values - scores[:, None], 0)[:, :, None]
            pull = (gains / (gains.max(axis=1, keepdims=True) + 1e-300) * (singles - centers[:, None])).sum(axis=1)
            lengths = np.array([0.3, 0.6, 1.0, 2.0])[:, None]
            moves = np.concatenate(
                [lengths * pull[:, None], steps * space.span * self._rng.normal(0, 0.5, (count, 4, n))], axis=1
            )
            joint, joint_values = tried(centers[:, None] + moves * ~(space.categorical | space.environment))
            trials = np.concatenate([centers[:, None], singles, joint], axis=1)
            values = np.column_stack([scores, values, joint_values])
            winners = values.argmax(axis=1)
            centers, scores = trials[rows, winners], values[rows, winners]
            steps *= np.where(winners == 0, 0.4, 0.75)[:, None, None]
        return np.asarray(centers[scores.argmax()])

    def _polished(self, center: Floats, hope: float, low: Floats, high: Floats) -> Floats:
        """A pattern search stalls where two witnesses or a condition meet, so SLSQP goes on along such ridges."""
        space = self._space
        free = [i for i in self._free if not space.discrete[i]]
        if not free:
            return center
        axes = np.diag(space.span)[free]
        nudges = np.vstack([np.zeros(len(free) + 1), _NUDGE * np.eye(len(free) + 1)])
        start = self._score(self._levels(center[None], hope, self._witnesses).min(axis=1))[0]

        def slacks(trials: Floats) -> Floats:
            """A trial is a move, in shares of the ranges, and then the value that every witness must reach."""
            centers = center + trials[:, :-1] @ axes
            levels = self._levels(centers, hope, self._witnesses).clip(max=1e9)
            values = levels[..., :1] if space.problem.spec.has_objective else levels[..., 1:]
            parts = values - start - trials[:, -1:, None], levels[..., 1:] - 1e-3, space.margins(centers) + 1e-9
            return np.nan_to_num(np.hstack([part.reshape(len(trials), -1) for part in parts])).clip(max=100)

        def slopes(trial: Floats) -> Floats:
            found = slacks(trial + nudges)
            return np.asarray((found[1:] - found[0]).T / _NUDGE)

        least, most = ((end - center)[free] / space.span[free] for end in (low, high))
        found = minimize(
            lambda trial: (-trial[-1], -nudges[-1] / _NUDGE),
            nudges[0],
            jac=True,
            method="SLSQP",
            bounds=[*zip(least.clip(-0.1, 0), most.clip(0, 0.1), strict=True), (None, None)],
            constraints={"type": "ineq", "fun": lambda trial: slacks(trial[None])[0], "jac": slopes},
            options={"maxiter": _POLISH_STEPS, "ftol": 1e-4},
        )
        rivals = np.vstack([center, space.settled(center + np.outer((1, 0.5), np.nan_to_num(found.x[:-1]) @ axes))])
        return np.asarray(rivals[self._scores(rivals, hope, self._witnesses).argmax()])

    def _neighbours(self, centers: Floats, steps: Floats) -> Floats:
        """For each centre, two moves of each variable. A step on a grid reaches at least the next value."""
        space = self._space
        trials = np.tile(centers[:, None], (1, 2 * len(self._free), 1))
        for k, i in enumerate(self._free):
            here, signs = centers[:, i, None], np.array([-1, 1])
            moved = here + signs * np.maximum(steps[:, 0] * space.span[i], space.whole[i])
            if space.categorical[i]:
                moved = self._rng.integers(int(space.high[i]) + 1, size=moved.shape).astype(np.float64)
            elif i in space.grids:
                grid = space.grids[i]
                beside = grid[(np.searchsorted(grid, here) + signs).clip(0, len(grid) - 1)]
                moved = np.where(abs(beside - here) > abs(moved - here), beside, moved)
            trials[:, 2 * k : 2 * k + 2, i] = moved
        return trials
