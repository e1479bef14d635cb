"""Designs of experiments: where to measure before anything is known."""

from itertools import product
from math import prod

import numpy as np

from gearopt.errors import InputError
from gearopt.experiments.choosing.space import Space
from gearopt.models.graph import Floats
from gearopt.problem.variable import Variable

MAX_RUNS = 10_000
_POLISHED_CELLS = 2000  # a larger hypercube is even enough as drawn, and slow to improve
_CENTER_RUNS = 3


def space_filling(space: Space, runs: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube. It has fewer rows than `runs` only where there are no more different settings."""
    from scipy.stats import qmc

    n = len(space.low)
    polish = "random-cd" if runs * n <= _POLISHED_CELLS else None
    points = space.from_unit(qmc.LatinHypercube(n, optimization=polish, seed=rng).random(runs))
    points = distinct(space.tidied(points, space.low, space.high))
    if not space.allowed(points).all():
        points = points[:0]
    return np.vstack([points, farthest(space, points, runs - len(points), rng)])


def farthest(space: Space, taken: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` new points, each the farthest of a sample from all before it."""
    if not count:
        return taken[:0]
    pool = space.tidied(space.sample(200 + 10 * (count + len(taken)), rng), space.low, space.high)
    room, chosen = np.full(len(pool), np.inf), list[int]()
    for point in taken:
        room = np.minimum(room, space.distances(pool, point))
    while len(chosen) < count and room.max() > 0:
        chosen.append(int(room.argmax()))
        room = np.minimum(room, space.distances(pool, pool[chosen[-1]]))
    return pool[chosen]


def classical(space: Space, kind: str, runs: int | None, notes: list[str]) -> Floats:
    """A coded design on the numbers, once for each combination of categories. Spare runs repeat the middle."""
    numbers = np.flatnonzero(~space.categorical & space.varies)
    categories = [space.problem.variables[i] for i in np.flatnonzero(space.categorical)]
    blocks = prod(len(v.choices) for v in categories)
    coded = _coded(kind, len(numbers), (runs or MAX_RUNS) // blocks)
    if coded is None:
        limit = f"--runs {runs}" if runs else f"the limit of {MAX_RUNS} runs"
        raise InputError(f"a {kind} design of these variables needs more than {limit}; a space-filling one fits any")
    if kind == "factorial" and len(coded) < 2 ** len(numbers):
        notes.append(f"This is {len(coded)} of the {2 ** len(numbers)} corners, so some interactions are confounded.")
    middles = np.tile((space.low + space.high) / 2, (blocks, 1))
    middles[:, space.categorical] = _combinations(categories)
    points = np.repeat(middles, len(coded), axis=0)
    points[:, numbers] += np.tile(coded, (blocks, 1)) * space.span[numbers] / 2
    broken = int((~space.allowed(space.question.snapped(points))).sum())
    points, middles = (_placed(space, rows) for rows in (points, middles))
    if broken:
        notes.append(f"{broken} of its runs broke a condition, and were moved to meet it or left out.")
    if not len(points):
        raise InputError(f"no run of a {kind} design meets the conditions; use a space-filling one")
    spare = runs - len(points) if runs else 0 if kind == "factorial" else max(_CENTER_RUNS - 1, blocks)
    return np.vstack([points, np.resize(middles if len(middles) else points, (spare, points.shape[1]))])


def _combinations(categories: list[Variable]) -> Floats:
    return np.array(list(product(*(range(len(v.choices)) for v in categories))), np.float64)


def _coded(kind: str, factors: int, most: int) -> Floats | None:
    """Rows of -1, 0 and 1, or None if that takes more than `most`. The composite is face-centred, to stay in range."""
    import pydoe

    fewest = {"factorial": 0, "composite": 2, "box-behnken": 3}[kind]
    if factors < fewest:
        raise InputError(f"a {kind} design needs {fewest} or more variables that are numbers; use a factorial one")
    if kind == "box-behnken":
        return pydoe.bbdesign(factors, center=1) if 2 * factors * (factors - 1) < most else None
    if kind == "composite":
        return pydoe.ccdesign(factors, (1, 0), face="ccf") if 2**factors + 2 * factors < most else None
    if 2**factors <= most:
        return pydoe.ff2n(factors) if factors else np.zeros((1, 0))
    base = most.bit_length() - 1
    if base < 0 or 2**base <= factors:
        return None
    # The longest interactions take the further factors. Odd ones come first: they keep main effects clear of pairs.
    words = [word for word in product((False, True), repeat=base) if sum(word) > 1]
    words.sort(key=lambda word: (factors > base + 1 and sum(word) % 2 == 0, -sum(word)))
    corners = pydoe.ff2n(base)
    return np.column_stack([corners, *(corners[:, list(word)].prod(axis=1) for word in words[: factors - base])])


def _placed(space: Space, points: Floats) -> Floats:
    points = space.settled(np.array([[float(f"{x:.14g}") for x in row] for row in points]))
    points = points[space.allowed(points)]
    return distinct(space.tidied(points, space.low, space.high) if space.rules else points)


def distinct(points: Floats) -> Floats:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
