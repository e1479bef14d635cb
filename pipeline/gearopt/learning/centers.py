"""Looks for a question's best centres on any function that gives its outputs, by sampling. It proves nothing."""

from collections.abc import Callable

import numpy as np

from gearopt.learning.question import Question
from gearopt.models.graph import Floats

Outputs = Callable[[Floats], Floats]

_FAULT = 10.0  # what breaking a condition costs, both it and the objective being in standard deviations
_NUDGE = 0.03  # of a range: wide enough to see a slope through the steps of trees


class CenterSearch:
    """Variables in `held` keep that value in every centre that is made."""

    def __init__(self, question: Question, rng: np.random.Generator) -> None:
        self._question, self._rng = question, rng
        self.held: dict[int, float] = {}
        self._probes = question.probes(16, rng)
        self._units: list[Floats] = []

    def calibrate(self, points: Floats, outputs: Floats) -> None:
        """Takes from a sample the units in which the objective and the conditions are weighed."""
        answers = self._question.alone(points, outputs)
        spreads = (np.nanstd(part, axis=0) for part in (answers.objective, answers.require, answers.constraints))
        self._units = [np.where(spread > 0, spread, 1.0) for spread in spreads]

    def snapped(self, centers: Floats) -> Floats:
        centers = self._question.snapped(centers)
        centers[:, list(self.held)] = list(self.held.values())
        return centers

    def anywhere(self, count: int) -> Floats:
        question = self._question
        edge = 0.5 * question.whole  # so that an integer's ends get their share
        return self.snapped(self._rng.uniform(question.low - edge, question.high + edge, (count, len(edge))))

    def near(self, centers: Floats, count: int, step: float) -> Floats:
        """Centres up to about `step` of each range from the given ones. Half move only some of the variables."""
        rng, question = self._rng, self._question
        parents, elsewhere = rng.choice(centers, count), self.anywhere(count)
        moves = rng.normal(0, step, parents.shape) * rng.uniform(0.1, 1, (count, 1)) * (question.high - question.low)
        moves *= rng.random(parents.shape) < rng.choice([0.35, 1.0], (count, 1))
        jumps = question.discrete & (rng.random(parents.shape) < 0.5 / max(question.discrete.sum(), 2))
        return self.snapped(np.where(jumps, elsewhere, parents + moves * ~question.categorical))

    def drifted(self, centers: Floats) -> Floats:
        """A point of each region; for half of them a corner."""
        shares = self._rng.random(centers.shape)
        shares[::2] = shares[::2].round()
        return self._question.within(centers, shares)

    def merits(self, points: Floats, centers: Floats, outputs: Floats, weight: float = 1.0) -> Floats:
        """Of each centre, by the worst of its points, of which the first is its middle. `weight` is the objective's."""
        answers = self._question.at(points, centers[:, None], outputs, outputs[:, :1])
        objective, require, constraints = self._units
        margins = np.concatenate([answers.require / require, answers.constraints / constraints], axis=-1)
        merits = weight * answers.objective / objective + _FAULT * np.minimum(margins, 0).sum(axis=-1)
        merits = np.where(answers.counts, np.nan_to_num(merits, nan=-1e9), np.inf).min(axis=1)
        return np.where(answers.counts.any(axis=1), merits, -1e9)

    def worst(self, function: Outputs, centers: Floats, weight: float = 1.0) -> Floats:
        points = self._question.within(centers[:, None], self._probes)
        outputs = function(points.reshape(-1, centers.shape[1])).reshape(*points.shape[:2], -1)
        return self.merits(points, centers, outputs, weight)

    def evolve(self, function: Outputs, centers: Floats, crowd: int, generations: int) -> Floats:
        """The best `crowd` that an evolution finds, the very best first."""
        centers, merits = self.snapped(centers), np.zeros(0)
        for step in np.geomspace(0.3, 0.035, generations):
            merits = np.append(merits, self.worst(function, centers[len(merits) :]))
            distinct = np.unique(merits, return_index=True)[1][::-1][:crowd]
            best, merits = centers[distinct], merits[distinct]
            centers = np.vstack([best, self.near(best[: crowd // 4], crowd, step)])
        return best

    def climb(self, function: Outputs, center: Floats) -> Floats:
        """Each real variable steps uphill on its own, and halves its step when it turns. So weak ones settle too."""
        question = self._question
        widths = (question.high - question.low) * ~(question.discrete | question.environment)
        nudges = np.diag(_NUDGE * widths)[widths > 0]
        steps, before = np.full(len(nudges), 2.0), np.zeros(len(nudges))
        best = -np.inf, center
        for _ in range(25 * bool(len(nudges))):
            merits = self.worst(function, self.snapped(np.vstack([center, center + nudges, center - nudges])))
            best = max(best, (merits[0], center), key=lambda pair: pair[0])
            signs = np.sign(np.subtract(*merits[1:].reshape(2, -1)))
            steps, before = np.minimum(steps * np.where(signs * before < 0, 0.5, 1.1), 3.0), signs
            center = self.snapped(center + (steps * signs)[None] @ nudges)[0]
        return best[1]
