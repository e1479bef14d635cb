"""The candidate searcher."""

from functools import cached_property

import numpy as np

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import Estimate, Evaluator, exact_center, floats, random_points
from gearopt.numeric.native import RESTARTS
from gearopt.options import Options
from gearopt.problem.problem import Problem, nodes_of
from gearopt.search.allowance import Allowance
from gearopt.search.ascent import Ascent
from gearopt.search.axes import center_axes
from gearopt.search.bayes import BayesianOptimizer
from gearopt.search.messages import Candidate, Explore, Propose
from gearopt.search.ties import Ties

_FIRST_SUGGESTIONS, _MOST_SUGGESTIONS = 4, 16
_CLIMBS = 3
_MANY = 5  # variables; with fewer, the kernel's own climb does as well as an ascent


class CandidateSearcher:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._evaluator = Evaluator(problem, float(options.epsilon or 0), options.seed)
        self._rng = np.random.default_rng([options.seed, 1])
        self._steps = min(40 + 8 * len(problem.variables), 200)
        self._best: Estimate | None = None
        self._allowance, self._ties = Allowance(_FIRST_SUGGESTIONS, _MOST_SUGGESTIONS), Ties(self._evaluator)
        self._ascent = Ascent(self._evaluator, self._ties)

    def handle(self, job: Explore | Propose) -> Candidate:
        return self._explore(job) if isinstance(job, Explore) else self._propose(job)

    def close(self) -> None:
        """There is nothing to release."""

    @cached_property
    def _optimizer(self) -> BayesianOptimizer:
        if self._options.method != "gearsat":
            return BayesianOptimizer(center_axes(self._problem), self._options.seed)
        points = random_points(self._problem, 10, self._rng)
        return BayesianOptimizer(center_axes(self._problem, True), self._options.seed, points, self._peaks(points))

    def _explore(self, job: Explore) -> Candidate:
        """Climbs from the best of some starts. Bayesian optimisation of the estimated worst case proposes a part of
        them, and is paid when one of its own leads to a new best centre."""
        evaluator, problem = self._evaluator, self._problem
        evaluator.share_pool(job.pool)
        ascends = job.thorough and not evaluator.program.rough and len(problem.variables) >= _MANY
        suggested = [] if job.hint is not None else self._suggested()
        if job.hint is None:
            centers = [*map(self._ties.settled, self._random_centers()), *job.leads]
            if ascends:
                scouts = self._ascent.scout(np.vstack([*centers, random_points(problem, 8, self._rng)]), self._rng)
                centers += [self._ties.settled(floats(exact_center(problem, center))) for center in scouts]
            tried = [*map(evaluator.estimate, centers), *suggested]
            starts = [found.center for found in sorted(tried, key=lambda found: found.rank)[-_CLIMBS:]]
        else:
            starts = [job.hint]
        climbs = [(evaluator.estimate(start, steps=self._steps), start) for start in starts]
        best, start = max(climbs, key=lambda climb: climb[0].rank)
        best = evaluator.estimate(best.center, RESTARTS)
        if ascends:
            best = evaluator.estimate(self._ascent.polish(best, 0.02 * 10 ** self._rng.random()).center, RESTARTS)
        better = self._best is None or best.rank > self._best.rank
        if suggested:
            self._allowance.settle(better and any(start is found.center for found in suggested))
        self._best = best if better else self._best
        return Candidate(None if best.shortfall else best.center, best.value, len(suggested))

    def _suggested(self) -> list[Estimate]:
        found: list[Estimate] = []
        for _ in range(0 if "candidate-bo" in self._options.without else self._allowance.draw()):
            if (center := self._optimizer.suggest()) is None:
                break
            found.append(self._evaluator.estimate(center))
            self._optimizer.observe(center, -np.inf if found[-1].shortfall else found[-1].value)
        return found

    def _random_centers(self) -> Floats:
        """Half lie anywhere; half are the best centre with some variables moved, often to an end of their range."""
        variables, rng = self._problem.variables, self._rng
        centers = random_points(self._problem, 8, rng)
        low, high = self._evaluator.hull
        centers = np.where(
            rng.random(centers.shape) < 0.5, centers, np.where(rng.random(centers.shape) < 0.5, low, high)
        )
        if self._best:
            centers[:4] = np.where(rng.random((4, len(variables))) < 0.3, centers[:4], self._best.center)
        return np.clip(centers, low, high)

    def _propose(self, job: Propose) -> Candidate:
        """A suggestion inside a lemma is observed with the lemma's value, which steers the optimiser away."""
        variables, optimizer = self._problem.variables, self._optimizer
        radius, relative = floats([v.radius for v in variables]), floats([v.relative_radius for v in variables])
        widening = floats([(v.high - v.low) * (not v.integer and not v.grid) for v in variables]) * job.delta
        fixed = np.where([v.environment for v in variables], np.inf, radius + widening)
        if job.refuted:
            optimizer.observe(*job.refuted)
        for step in range(self._options.max_iter):
            center = optimizer.suggest()
            if center is None:
                return Candidate(None, -np.inf, step)
            inside = (np.abs(job.lemmas[:, :-1] - center) <= fixed + relative * np.abs(center)).all(axis=1)
            value = min(float(self._peaks(center[None])[0]), float(job.lemmas[inside, -1].min(initial=np.inf)))
            if value > job.threshold:
                return Candidate(center, value, step + 1)
            optimizer.observe(center, value)
        return Candidate(None, -np.inf, self._options.max_iter)

    def _peaks(self, centers: Floats) -> Floats:
        """The objective at the centres themselves, or minus infinity where one fails a condition."""
        values = self._evaluator.judge(centers, centers)
        allowed = (self._evaluator.values(centers, centers, nodes_of(self._problem.constraints)) >= 0).all(axis=1)
        return np.where(allowed & (values < np.inf), values, -np.inf)
