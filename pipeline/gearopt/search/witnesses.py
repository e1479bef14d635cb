"""Chooses the witnesses of a lifted tree. Each is one line for each variable, and then some moves along the linear
conditions."""

from collections.abc import Sequence
from fractions import Fraction
from math import floor

import numpy as np

from gearopt.models.exact import Interval
from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import Evaluator, exact_in
from gearopt.problem.linear import dot, linear_margins, ties
from gearopt.problem.problem import Problem, nodes_of
from gearopt.problem.variable import Variable

Texts = tuple[str, ...]
Witness = tuple[str, Texts, Texts, tuple[Texts, ...]]  # "witness", offsets, rates, moves
Line = tuple[Fraction, Fraction]  # offset, rate
Sides = Sequence[Sequence[Interval]]
ZERO, ONE = Fraction(0), Fraction(1)


def witness_towards(problem: Problem, center: Floats, worst: Floats, leaf: Sides | None = None) -> Witness:
    """A tree's first witness, or a further one for the centres of `leaf`. That one lies where `worst` does in the
    region of `center`."""
    margins, lines, shift = ties(problem), [], {}
    for i, (v, pieces) in enumerate(zip(problem.variables, leaf or problem.centers, strict=True)):
        (a, _), (_, b), c, x = pieces[0], pieces[-1], float(center[i]), float(worst[i])
        tied = not v.environment and any(margin.point[i] for margin in margins)
        lines.append((ZERO, ONE) if tied else (_later_line if leaf else _first_line)(v, a, b, c, x))
        if tied and not v.integer and (reach := v.radius + v.relative_radius * max(a, -b, ZERO)):
            shift[i] = reach * Fraction(round(64 * min(max((x - c) / reach, -1), 1)), 64)
    offsets, rates = (tuple(map(str, part)) for part in zip(*lines, strict=True))
    moves = _moves(problem, {i: step for i, step in shift.items() if step})
    return "witness", offsets, rates, tuple(tuple(str(move.get(i, 0)) for i in range(len(lines))) for move in moves)


def witness_value(evaluator: Evaluator, witnesses: tuple[Witness, ...], center: Floats) -> float:
    """The least objective among the witnesses at a centre, or minus infinity where one breaks a requirement."""
    problem, points = evaluator.problem, []
    low, high = np.array([(-np.inf, np.inf) if v.extend else (v.low, v.high) for v in problem.variables], float).T
    margins = linear_margins(problem, problem.valid).values()
    for _, offsets, rates, moves in witnesses:
        point = np.clip(_floats(offsets) + _floats(rates) * center, low, high)
        for texts in moves:
            move = _floats(texts)
            rooms = list((np.where(move > 0, high, low) - point)[move != 0] / move[move != 0])
            for m in margins:
                if (rate := dot(m.point, list(map(Fraction, texts)))) < 0:
                    rooms.append((np.array([*m.point, *m.center], float) @ [*point, *center] + m.constant) / -rate)
            point = point + max(min([1.0, *rooms]), 0.0) * move
        points.append(point)
    values = evaluator.values(np.array(points), center, [problem.objective, *nodes_of(problem.require)])
    return float(values[:, 0].min()) if (values[:, 1:] >= 0).all() else -np.inf


def _floats(texts: Texts) -> Floats:
    return np.array(list(map(Fraction, texts)), np.float64)


def _moves(problem: Problem, shift: dict[int, Fraction]) -> list[dict[int, Fraction]]:
    """Splits a shift into trades between two variables of a tie, each of which leaves that tie as it is, and what
    remains of each variable. Where one trade meets the end of a range, the others still go on."""
    moves = []
    for margin in ties(problem):
        while True:
            parts = {i: margin.point[i] * step for i, step in shift.items()}
            if not parts or not min(parts.values()) < 0 < max(parts.values()):
                break
            pair = min(parts, key=parts.__getitem__), max(parts, key=parts.__getitem__)
            amount = min(abs(parts[i]) for i in pair)
            moves.append({i: shift[i] * amount / abs(parts[i]) for i in pair})
            shift = shift | {i: shift[i] - moves[-1][i] for i in pair}
    fixed = [margin.point for margin in ties(problem) if margin.tight]
    return moves + [{i: step} for i, step in shift.items() if step and not any(row[i] for row in fixed)]


def _first_line(v: Variable, a: Fraction, b: Fraction, center: float, worst: float) -> Line:
    """It draws inward from both ends of the centres [a, b]. It then reaches the fewest points, so none does better."""
    left, right = _reaches(v, a, b)
    if v.environment or v.integer or b - right <= a + left:
        return _standing(v, a, b, worst) or _shifted(v, a, b, center, worst)
    rate = 1 - (left + right) / (b - a)
    return a + left - rate * a, rate


def _later_line(v: Variable, a: Fraction, b: Fraction, center: float, worst: float) -> Line:
    """It passes near `worst`. Standing still or drawing inward spares it a kink at the end of the range."""
    near = float(v.radius + v.relative_radius * abs(Fraction(center))) / 8
    spare = [_standing(v, a, b, worst)]
    if not v.integer and not v.extend and min(center - v.low, v.high - center) < 8 * near:
        spare.append(_first_line(v, a, b, center, worst))
    fitting = (line for line in spare if line and (v.environment or abs(line[0] + line[1] * center - worst) <= near))
    return next(fitting, None) or _shifted(v, a, b, center, worst)


def _reaches(v: Variable, a: Fraction, b: Fraction) -> tuple[Fraction, Fraction]:
    """At each end, such that the line between them stays within the radius."""
    left, right = (v.radius + (0 if a < 0 < b else v.relative_radius) * abs(end) for end in (a, b))
    return (Fraction(floor(min(left, right))),) * 2 if v.integer else (left, right)


def _standing(v: Variable, a: Fraction, b: Fraction, worst: float) -> Line | None:
    """The nearest of the points that lie in every region, if there are any."""
    left, right = _reaches(v, a, b)
    low, high = (v.low, v.high) if v.environment else (b - right, a + left)
    if low > high:
        return None
    ends = (low, high) if v.extend else (max(low, v.low), min(high, v.high))
    return exact_in(round(worst) if v.integer else worst, *ends), ZERO


def _shifted(v: Variable, a: Fraction, b: Fraction, center: float, worst: float) -> Line:
    """The same share of the radius at each centre. A point at the end of the range is clipped there."""
    reach = float(v.radius + v.relative_radius * abs(Fraction(center)))
    share = Fraction(round(16 * min(max((worst - center) / (reach or 1), -1), 1)), 16)
    if v.integer:
        return Fraction(round(share * _reaches(v, a, b)[0])), ONE
    if not v.extend and not float(v.low) < worst < float(v.high):
        share = ONE if worst > float(v.low) else -ONE
    return share * v.radius, 1 + share * v.relative_radius * (-1 if center < 0 else 1)
