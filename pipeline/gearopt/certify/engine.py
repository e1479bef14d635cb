"""Drives the branch-and-bound kernel, over centres or over one region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from gearopt.certify.messages import Part
from gearopt.models.exact import Interval
from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import Evaluator
from gearopt.proof.journal import pack
from gearopt_kernels import inspection, state
from gearopt_kernels.branching import NO_CUT, widest_cut
from gearopt_kernels.buffers import new_effort, new_relaxation
from gearopt_kernels.descent import BEST
from gearopt_kernels.forms import BOUNDED, HIGH, LOW
from gearopt_kernels.relaxation import Claim
from gearopt_kernels.space import FIRST, LAST, Space
from gearopt_kernels.tree import enclose, grow

# Cuts of the box suit wide and deep networks; cuts on kinks suit few neurons with many inputs.
BOX_LEAN, KINK_LEAN = 0.8, 5.0
_NARROWEST = 1e-7  # of its range; a side that the solver cannot decide is not halved below this


@dataclass(frozen=True)
class Levels:
    """What a run of the kernel aims for; see `gearopt_kernels.inspection`."""

    threshold: float
    floor: float
    incumbent: float
    tolerance: float = -np.inf
    give_up: float = np.inf
    lean: float = BOX_LEAN
    budget: float = np.inf


def root_state(space: Space, witnesses: bool) -> Floats:
    n = len(space.limits)
    root = np.zeros(state.state_size(n, witnesses))
    root[state.LIMIT], root[state.SHARE] = np.inf, 1.0
    root[state.BOX : state.BOX + 2 * n] = [
        *space.pieces[space.facts[:, FIRST], 0],
        *space.pieces[space.facts[:, LAST], 1],
    ]
    return root


def open_leaves(space: Space, stream: Floats, roots: Floats, threshold: float, guess: int) -> Part:
    """Replays a stream. The live run and `resume` both learn the open leaves this way."""
    stack = np.empty((state.MAX_DEPTH + 2, roots.shape[1]))
    while True:
        leaves, places = np.empty((guess, roots.shape[1])), np.empty(guess, np.int64)
        count, closed = state.replay(space, stream, roots, threshold, stack, leaves, places)
        if count <= guess:
            return Part(len(roots), b"", leaves[:count], places[:count], closed)
        guess = count


def written_part(space: Space, row: Floats, steps: Sequence[float]) -> Part:
    """A part below one node, from steps that claim no bound."""
    stream = np.array(steps, np.float64)
    return replace(open_leaves(space, stream, row[None], -np.inf, 2), packed=pack(stream))


def exact_box(row: Floats, pieces: Sequence[Sequence[Interval]]) -> list[list[Interval]]:
    """The exact pieces of a state's box. A float that is a piece's end stands for that end."""
    n, box = len(pieces), []
    for a, b, parts in zip(row[state.BOX :][:n].tolist(), row[state.BOX + n :][:n].tolist(), pieces, strict=True):
        met = [(low, high) for low, high in parts if float(high) >= a and float(low) <= b]
        box.append(
            [(low if a <= float(low) else Fraction(a), high if b >= float(high) else Fraction(b)) for low, high in met]
        )
    return box


class Engine:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self._program, n = evaluator, evaluator.program, len(evaluator.problem.variables)
        self._relaxation, self._effort = new_relaxation(self._program, n), new_effort(n)
        one_node = 2 * len(self._relaxation.lp.terms) + 64 * n + 8 * state.MAX_DEPTH + 256
        self._stream = np.zeros(2 * max(2**20, one_node))
        self.work = 0.0

    def grow(
        self, space: Space, claim: Claim, roots: Floats, levels: Levels, packed: bool = True
    ) -> tuple[Part, Levels]:
        """The part, and the levels as the kernel left them. The part's hint is the point that raised the incumbent."""
        now, probe = self._effort.levels, self.evaluator.probe
        now[:] = (*vars(levels).values(), 0.0)
        now[inspection.BUDGET] = budget = min(levels.budget, 1e15)
        stack = np.empty((state.MAX_DEPTH, roots.shape[1]))
        taken = grow(self._program, space, claim, self._relaxation, probe, self._effort, roots, stack, self._stream)
        self.work = budget - now[inspection.BUDGET]
        after, nodes = Levels(*now[:-1].tolist()), int(now[inspection.NODES])
        stream = self._stream[1 : int(self._stream[0])]
        part = open_leaves(space, stream, roots[:taken], after.threshold, nodes + taken + 8)
        hint = probe.points[BEST].copy() if after.incumbent > levels.incumbent else None
        return replace(
            part, packed=pack(stream) if packed else b"", nodes=nodes, hint=hint, hint_value=after.incumbent
        ), after

    def halve(self, space: Space, row: Floats) -> Part | None:
        """A part that only cuts the box, or None if it is too small."""
        kind, variable, at, _ = widest_cut(space, row, _NARROWEST)
        if kind == NO_CUT:
            return None
        return written_part(space, row, [state.CUT_BOX, variable, at, 0, state.END, 0, state.END, 0])

    def ranges(self, space: Space, claim: Claim, row: Floats) -> dict[int, tuple[float, float]]:
        """Intervals of the nodes on a box of a region, widened to short numbers, which solvers handle faster."""
        unclamped = row.copy()
        unclamped[state.CLAMPS] = 0
        if enclose(self._program, space, claim, self._relaxation, unclamped, state.FREE_SLOT) != BOUNDED:
            return {}
        problem, numbers = self.evaluator.problem, self._relaxation.forms.numbers[state.FREE_SLOT]
        nodes = {source for block in problem.graph.needed(problem.point_nodes) for source in block.sources}
        (low, low_power), (high, high_power) = np.frexp(numbers[LOW]), np.frexp(numbers[HIGH])
        low, high = np.ldexp(np.floor(low * 4096), low_power - 12), np.ldexp(np.ceil(high * 4096), high_power - 12)
        return {node: (float(low[node]), float(high[node])) for node in nodes}
