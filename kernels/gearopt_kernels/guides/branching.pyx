"""Chooses where to cut a node that stays open. Any choice is sound."""

cimport cython
from libc.math cimport INFINITY, NAN, isnan, rint

from gearopt_kernels.bounds.forest cimport TreeNode, forest_of, forest_reach
from gearopt_kernels.bounds.forms cimport interval_of
from gearopt_kernels.bounds.op cimport FOREST, GATE, KINK
from gearopt_kernels.bounds.relaxation cimport AT_MOST
from gearopt_kernels.bounds.rounding cimport TINY, power_of_two_below
from gearopt_kernels.bounds.state cimport BOX_CUT, CENTER_SLOT, MAX_CLAMPS, NO_CUT, SLOTS, state_of
from gearopt_kernels.guides.inspection cimport add_magnitudes
from gearopt_kernels.vector.memory cimport clear, floats_of
from gearopt_kernels.vector.scalar cimport abs, max, min

# Weights in a cut's score. They were fitted to estimated tree sizes on networks with 5 to 16 inputs, where
# the optimum is flat: a change of 20% in any of them moves the size by a few percent.
cdef double HANDED_ON = 1.1  # error that a symbol causes through later nodes
cdef double FEW_SYMBOLS = 16.0  # with fewer in a slot, cuts on kinks soon leave none, and are preferred
cdef double JUMP = 4.0  # no cut of the box removes a jump
cdef double LOSS = 0.6  # what the witnesses lose by not following the region's edge
cdef double GAP = 1.2  # a cut in a gap between allowed values shrinks both halves
cdef double ASTRAY = 0.08  # the simplex method's point is not an allowed value


def halving(Space space, row, double narrowest):
    """The variable and the place of `widest_cut`, or None."""
    cdef State state = state_of(floats_of(row, len(row)), space.size)
    cut = widest_cut(space, &state, narrowest)
    return None if cut.slot == NO_CUT else (cut.index, cut.at)


cdef Cut widest_cut(Space space, const State *state, double narrowest) noexcept nogil:
    """Halves the side that is widest for its range."""
    cdef Choice best = Choice(Cut(NO_CUT, 0, 0.0, False), narrowest)
    for i in range(state.size):
        a, b = state.low[i], state.high[i]
        at, share = space.cut_near(i, a, b, 0.5 * (a + b)), (b - a) / space.variables[i].span
        if not isnan(at) and share > best.score:
            best = Choice(Cut(BOX_CUT, i, at, False), share)
    return best.cut


cdef double short_place(double x, double width) noexcept nogil:
    """A number with few digits, within width / 2 of x."""
    grid = power_of_two_below(width)
    return rint(x / grid) * grid if grid > 1e-15 * abs(x) else x


@cython.final
cdef class Brancher:
    def __init__(self, Inspector inspector):
        n = inspector.probe.n
        self.scratch, self.relaxation, self.inspector = Memory(scratch=True), inspector.relaxation, inspector
        self.scores, self.handed = self.scratch.floats(n), self.scratch.floats(2 * n + self.relaxation.program.units)
        self.votes = <Vote *>self.scratch.take(self.relaxation.program.widest, sizeof(Vote))

    cdef Cut choose(self, const State *state, double gap) noexcept nogil:
        """The cut that removes most of the relaxation's error, or NO_CUT where that error is not the trouble."""
        cdef bint astray
        notes, least = self.inspector.notes, 1e-3 * min(self.relaxation.claim.resolution, gap)
        cdef Choice best = Choice(Cut(NO_CUT, 0, 0.0, False), least)
        for i in range(state.size):
            if not isnan(notes[i].border):
                at = self.relaxation.space.cut_near(i, state.low[i], state.high[i], notes[i].border)
                if not isnan(at):
                    return Cut(BOX_CUT, i, at, False)
        clear(self.scores, state.size)
        self._reveal_curves()
        for slot in range(SLOTS):
            if self.relaxation.slots[slot].loaded:
                self._walk_back(slot, &best)
        if state.head.clamps >= MAX_CLAMPS:
            best = Choice(Cut(NO_CUT, 0, 0.0, False), least)
        for i in range(state.size):
            a, b, optimum = state.low[i], state.high[i], notes[i].optimum
            at = self._place(i, a, b) if a < b else NAN
            if isnan(at):
                continue
            score = self.scores[i] * 0.5 * (b - a) / self.relaxation.sides[i].half + LOSS * notes[i].loss
            near = self.relaxation.space.neighbours(i, at)
            score *= 1.0 + GAP * (near.high - near.low) / (b - a)
            near = self.relaxation.space.neighbours(i, optimum)
            astray = min(optimum - near.low, near.high - optimum) > 1e-6 * (near.high - near.low)
            forced = max(ASTRAY * gap * (near.high - near.low) / (b - a), 2 * least)
            if astray and a <= near.low < near.high <= b and forced > score:
                score, at = forced, 0.5 * (near.low + near.high)
            if score > best.score:
                best = Choice(Cut(BOX_CUT, i, at, False), score)
        return best.cut

    cdef void _reveal_curves(self) noexcept nogil:
        """A row that holds a curve to its interval cancels the curve's symbol in the plane, but not its error."""
        for r in range(self.relaxation.row_count):
            row = &self.relaxation.rows[r]
            if row.fact <= AT_MOST and row.weight > 0.0:
                forms = &self.relaxation.slots[row.slot].forms
                own = forms.form[row.node].own
                if own >= forms.sides and forms.symbols[own].node == row.node:
                    blame = self.inspector.blame[row.slot]
                    blame[own] += row.weight * forms.symbols[own].spread

    cdef void _walk_back(self, long slot, Choice *best) noexcept nogil:
        """Hands each symbol's weight to the symbols that make its sources wide, and offers cuts on nodes.

        What reaches the sides of the box is added to `scores`.
        """
        forms, plane = &self.relaxation.slots[slot].forms, self.relaxation.slots[slot].plane
        lean = max(self.inspector.levels.lean, FEW_SYMBOLS / max(forms.count - forms.sides, 4.0))
        clear(self.handed, forms.count)
        for s in range(forms.count - 1, forms.sides - 1, -1):
            symbol = &forms.symbols[s]
            op = symbol.op
            if op == NULL:
                continue
            direct = abs(plane[s]) + self.inspector.blame[slot][s]
            if op.family == KINK:  # on its chord a kink is all error; on its lower branches it is exact
                direct *= 0.55 + 0.45 * self.inspector.simplex.symbol_value(slot, s)
            weight, sources = direct + HANDED_ON * self.handed[s], op.sources + (symbol.node - op.start) * op.arity
            if not weight > 0.0:
                continue
            if op.family == FOREST:
                self._poll_forest(slot, symbol, weight, best)
            elif op.metric:
                total = TINY
                for k in range(op.arity):
                    total += op.metric[k] * forms.radius[sources[k]] * forms.radius[sources[k]]
                for k in range(op.arity):
                    share = op.metric[k] * forms.radius[sources[k]] * forms.radius[sources[k]] / total
                    self._hand_on(slot, sources[k], weight * share)
            else:
                for k in range(1 if op.family == GATE else op.arity):
                    self._hand_on(slot, sources[k], weight)
            score = JUMP * weight if op.family == GATE else lean * direct
            if (op.family == GATE or op.family == KINK) and score > best.score:
                best[0] = Choice(Cut(slot, sources[0], 0.0, True), score)
        for i in range(self.relaxation.program.variables):
            if self.relaxation.sides[i].symbol >= 0:
                self.scores[i] += self.handed[self.relaxation.sides[i].symbol]

    cdef void _hand_on(self, long slot, long source, double weight) noexcept nogil:
        forms = &self.relaxation.slots[slot].forms
        if forms.radius[source] > 0.0:
            add_magnitudes(self.handed, &forms.form[source], 0, weight / forms.radius[source])

    cdef void _poll_forest(self, long slot, const Symbol *symbol, double weight, Choice *best) noexcept nogil:
        """Each undecided tree votes, with its spread, for the first threshold that the box straddles. A threshold near
        the middle of the box weighs more."""
        cdef const TreeNode *node
        op, forms, work, total = symbol.op, &self.relaxation.slots[slot].forms, &self.relaxation.work, 1e-300
        for k in range(op.count):
            work.intervals[k], self.votes[k] = interval_of(forms, op.sources[k]), Vote(0.0, 0.0, 0.0, False)
        forest, reach = forest_of(op), forest_reach(op, work.intervals, work.scratch)
        for tree in range(forest.trees):
            spread, node = reach.leaves[tree].high - reach.leaves[tree].low, &forest.nodes[tree]
            if not spread > 0.0:
                continue
            while not reach.tests[node.test].low <= node.number <= reach.tests[node.test].high:
                node = &forest.nodes[node.left + (reach.tests[node.test].low > node.number)]
            vote, ends = &self.votes[node.test >> 1], &work.intervals[node.test >> 1]
            central = spread * (min(node.number - ends.low, ends.high - node.number) + TINY)
            vote.total, total = vote.total + spread, total + spread
            if central > vote.weight:
                vote.weight, vote.at, vote.strict = central, node.number, node.test & 1
        for k in range(op.count):
            vote, share = &self.votes[k], weight * self.votes[k].total / total
            self._hand_on(slot, op.sources[k], share)
            if (self.relaxation.claim.over_region or slot == CENTER_SLOT) and JUMP * share > best.score:
                best[0] = Choice(Cut(slot, op.sources[k], vote.at, vote.strict), JUMP * share)

    cdef double _place(self, long i, double a, double b) noexcept nogil:
        """The middle, or where the witnesses lose most: at the gap next to a clipped end, or at zero."""
        v, pieces, note = &self.relaxation.space.variables[i], self.relaxation.space.pieces, &self.inspector.notes[i]
        middle = 0.5 * (a + b) if v.integer else short_place(0.5 * (a + b), (b - a) / 32)
        if note.loss > 0.5 * self.scores[i] and v.last - v.first <= 2:
            distance = <double>INFINITY
            for k in range(v.first, v.last):
                gap = 0.5 * (pieces[k].high + pieces[k + 1].low)
                if a < gap < b and abs(gap - note.optimum) < distance:
                    middle, distance = gap, abs(gap - note.optimum)
            if a < 0.0 < b and v.relative > 0.0 and abs(note.optimum) < distance:
                middle = 0.0
        return self.relaxation.space.cut_near(i, a, b, middle) if b - a > 16 * v.slack else NAN
