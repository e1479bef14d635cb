"""Copies the predictions of slow models, and their uncertainty, into one network that is quick to prove.

The copy is closest where the question's answer lies. An optimiser seeks out a copy's errors, so between rounds of
training a search does the same, and the places that it finds become lessons.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gearopt.learning.candidates import Learned, importance
from gearopt.learning.centers import CenterSearch
from gearopt.learning.gaussian.axes import exact_features, features, owners
from gearopt.learning.network import Network
from gearopt.learning.question import Question
from gearopt.models.builder import Builder, Linear
from gearopt.models.graph import Floats

WIDE, NARROW = (48, 16), (28, 8)  # neurons; a proof's work grows with them, the faster the more numbers it searches
_FEW = 4  # numbers, for the wide network
PENALTY = 1.5e-4
_LEAN = 0.6  # where the copy cannot be exact, it errs outward: an end too far in weighs 1 + this, else 1 - this
_ROUNDS = 6
_STEPS = 1500
_LESSONS = 1500  # new ones in each round
_CROWD = 200  # centres in the search
_OTHER_END = 0.1  # how much the end of an uncertainty counts that the question does not read
_SETTLED = 3  # the round after which the search has found the right hill


class Student:
    """`question` reads each output's mean, then each one's deviation, then the columns that `extra` gives.

    The network learns a low and a high end of each output. `used` has (k, -1) or (k, 1) for the ends of output k that
    the question reads, with the number of deviations at which it does.
    """

    def __init__(
        self,
        teachers: Sequence[Learned],
        question: Question,
        extra: Callable[[Floats], Floats],
        used: Mapping[tuple[int, int], float],
        seed: int,
    ) -> None:
        self._teachers, self._question, self._extra = teachers, question, extra
        self._rng = np.random.default_rng(seed)
        self._axes = [replace(axis, stretch=0.0) for axis in teachers[0].process.axes]
        self._level, self._unit = np.array([(t.process.level, t.process.unit) for t in teachers]).T
        ends = [(k, sign) for sign in (-1, 1) for k in range(len(teachers))]
        self._below, self._above = np.reshape([used.get(end, 1.0) for end in ends], (2, -1))
        care = np.array([1.0 if end in used else _OTHER_END for end in ends])
        self._care = care / care.sum() * (1 + _LEAN * np.outer([1, -1], [sign for _, sign in ends]))
        self._numbers = [
            k for k, v in enumerate(question.variables) if not (v.environment or v.choices) and v.low < v.high
        ]
        first, second = WIDE if len(self._numbers) <= _FEW else NARROW
        inputs = len(owners(self._axes))
        self._network = Network(inputs, (first + min(4 * len(teachers) - 4, 20), second), len(ends), self._rng)
        self._search = CenterSearch(question, self._rng)

    def learn(self, rows: Floats, free: int, report: Callable[[float], None]) -> dict[int, float]:
        """Returns the variables to hold, with their values, so that a proof has at most `free` numbers to search."""
        search, rng = self._search, self._rng
        starts = self._question.coordinates(rows)
        starts = np.vstack([search.anywhere(2000), starts, search.near(starts, 2000, 0.1)])
        points = search.drifted(starts)
        outputs = self._taught(points)
        search.calibrate(points, outputs)
        best = peak = starts[:0]
        for k in range(_ROUNDS + 1):
            report(k / (_ROUNDS + 1))
            high = points[np.argsort(-search.merits(points[:, None], points, outputs[:, None]))[:_CROWD]]
            if k == _SETTLED:
                peak = self._peak(np.vstack([best[:12], high[:24]]))
                self._hold(self._weakest(rows, free), peak[0])
            high, step = search.snapped(high), 0.25 * 0.8**k
            more = [search.near(high, _LESSONS // 2, step), high]
            if k:
                crowd = np.vstack([peak, best, high, rng.choice(starts, 2 * _CROWD)])
                best = search.evolve(self._copied, crowd, _CROWD, 25)
                more += [search.near(best, _LESSONS // 2, step), best]
            if len(peak):
                more.append(search.near(peak, _LESSONS // 2, step / 2))
            new = search.drifted(np.vstack(more))
            points, outputs = np.vstack([points, new]), np.vstack([outputs, self._taught(new)])
            lessons = self._inputs(points), self._ends(outputs), self._care
            if k < _ROUNDS:
                self._network.train(*lessons, _STEPS, (0.01 * min(1, 2 - 2 * k / _ROUNDS), 0.001), PENALTY)
        self._network.prune(0.004)
        self._network.train(*lessons, _STEPS, (0.002, 0.0), PENALTY / 10)
        return search.held

    def _weakest(self, rows: Floats, free: int) -> list[int]:
        if len(self._numbers) <= free:
            return []
        shares = np.max([importance(teacher.mean, rows) for teacher in self._teachers], axis=0)
        return sorted(self._numbers, key=lambda k: -shares[k])[free:]

    def _peak(self, starts: Floats) -> Floats:
        """The teachers' own best centre, as one row."""
        return self._search.climb(self._taught, self._search.evolve(self._taught, starts, 24, 12)[0])[None]

    def _hold(self, weak: list[int], center: Floats) -> None:
        """Not if the centre breaks a condition: the proof might then find nothing admissible, though something is."""
        search, widths = self._search, self._question.high - self._question.low
        if weak and search.worst(self._taught, center[None], weight=0.0)[0] > -0.2:
            center[weak] = [round(center[k], 2 - int(np.floor(np.log10(widths[k])))) for k in weak]
            search.held = {k: float(search.snapped(center[None])[0, k]) for k in weak}

    def build(self, builder: Builder) -> list[Linear]:
        """The means, and then the deviations."""
        ends = self._network.build(builder, [4 * value for value in exact_features(builder, self._axes)])
        means, deviations = [], []
        outputs = zip(self._level, self._unit, self._below, self._above, strict=True)
        for k, (level, unit, below, above) in enumerate(outputs):
            low, high = ends[k] * unit + level, ends[len(self._unit) + k] * unit + level
            deviations.append((high - low) / (below + above))
            means.append(low + deviations[-1] * below)
        return [*means, *deviations]

    def _copied(self, points: Floats) -> Floats:
        """The outputs that the question reads, by the network. `_taught` gives them by the teachers."""
        ends = np.hsplit(self._network.predict(self._inputs(points)), 2)
        low, high = (end * self._unit + self._level for end in ends)
        deviations = (high - low) / (self._below + self._above)
        return np.hstack([low + self._below * deviations, deviations, self._extra(points)])

    def _taught(self, points: Floats) -> Floats:
        means, deviations = zip(*(t.predict(self._question.values(points)) for t in self._teachers), strict=True)
        return np.column_stack([*means, *deviations, self._extra(points)])

    def _inputs(self, points: Floats) -> Floats:
        return 4 * features(self._axes, self._question.values(points))

    def _ends(self, outputs: Floats) -> Floats:
        means, deviations = np.hsplit(outputs[:, : 2 * len(self._unit)], 2)
        return np.hstack([(means + by * deviations - self._level) / self._unit for by in (-self._below, self._above)])
