"""Looks at the true function where the simplex method ended: for a new witness, a candidate, or blame."""

cimport cython
from libc.math cimport INFINITY, NAN, copysign, floor, log2

from gearopt_kernels.bounds.forms cimport coefficient
from gearopt_kernels.bounds.program cimport REQUIRE
from gearopt_kernels.bounds.rounding cimport LARGEST, Range
from gearopt_kernels.bounds.space cimport INWARD
from gearopt_kernels.bounds.state cimport CENTER_SLOT, FIRST_WITNESS, FLOATING, FREE_SLOT, line_of, witness_of
from gearopt_kernels.guides.descent cimport QUICK, THOROUGH, holds
from gearopt_kernels.vector.memory cimport clear, copy
from gearopt_kernels.vector.scalar cimport abs, max, min

cdef double BROKEN = -LARGEST
cdef double WORTH = 0.45  # a new witness must close this share of the gap at the point


cdef inline double _rank(double value, double missing) noexcept nogil:
    """The objective, or for a point that breaks a requirement a far lower number that steps with the shortfall."""
    return value if missing == 0.0 else BROKEN * (200.0 + floor(log2(missing)))


cdef inline bint _within(Range shared, double x) noexcept nogil:
    return shared.low <= x <= shared.high


@cython.final
cdef class Inspector:
    def __init__(self, Simplex simplex, Probe probe):
        n, self.scratch = probe.n, Memory(scratch=True)
        self.relaxation, self.simplex, self.probe = simplex.relaxation, simplex, probe
        self.notes, self.still = <Note *>self.scratch.take(n, sizeof(Note)), <char *>self.scratch.take(n, 1)
        self.places, self.drafted, self.best = self.scratch.floats(n), self.scratch.floats(n), self.scratch.floats(n)
        for slot in range(SLOTS):
            self.blame[slot] = self.scratch.floats(2 * n + probe.program.units)

    cdef void inspect_point(self, const State *state, double gap) noexcept nogil:
        """In a region's tree: a lower point raises the threshold, since nothing below it can be proved."""
        claim, levels = &self.relaxation.claim, &self.levels
        self._locate(state, self.probe.point, 0.0)
        value = self.probe.measure(self.probe.point, claim.node)
        self._blame_conditions(FREE_SLOT, gap if value == INFINITY else 0.01 * claim.resolution)
        if value < INFINITY and self.relaxation.slots[FREE_SLOT].loaded:
            self._blame_goal(FREE_SLOT, min(self.simplex.level + value, gap))
        if -value > levels.incumbent - gap:
            value = self.probe.lowest(claim.node, QUICK, claim.resolution)
        if -value > levels.incumbent:
            levels.incumbent = -value
            copy(self.best, self.probe.point, state.size)
            if claim.broken < 0:
                levels.threshold = max(levels.threshold, levels.tolerance - value)
                levels.budget = 0.0 if -value > levels.give_up else levels.budget
            elif not holds(&self.probe.program.atoms[claim.broken], value):
                levels.budget = 0.0

    cdef Finding inspect_center(self, const State *state, double gap) noexcept nogil:
        """In the tree of centres: drafts a witness, and notes what the present ones lose."""
        cdef bint allowed, useful, in_doubt
        claim, levels, n, tries = &self.relaxation.claim, &self.levels, state.size, state.head.tries
        self._locate(state, self.probe.around, 0.0 if tries == 0.0 else 1e-4 if tries == 1.0 else 1e-2)
        allowed = self.probe.open_region() == 0.0
        self._blame_conditions(CENTER_SLOT, 0.01 * claim.resolution if allowed else gap)
        known = self._known_witnesses(state, gap)
        if claim.still:
            self._narrow_region(state)
        found = self.probe.estimate(QUICK, claim.resolution)
        self._draft_witness(state, claim.still)
        if found.missing == 0.0 and found.value > levels.incumbent:
            quick = found.value
            self.probe.open_region()
            copy(self.probe.point, self.probe.worst, n)
            found = self.probe.estimate(THOROUGH, claim.resolution)
            if found.value < quick or found.missing > 0.0:
                self.probe.remember()
            if not claim.still or quick == INFINITY or found.missing > 0.0:
                self._draft_witness(state, self.probe.pinned)
            elif found.value < quick:  # the shared point nearest to the new worst one may beat the draft too
                copy(self.probe.point, self.probe.worst, n)
                self._narrow_region(state)
                if self.probe.measure(self.probe.point, self.probe.program.objective) < quick:
                    self.probe.point, self.probe.worst = self.probe.worst, self.probe.point
                    self._draft_witness(state, True)
                    self.probe.point, self.probe.worst = self.probe.worst, self.probe.point
            if allowed and found.missing == 0.0 and levels.incumbent < found.value < INFINITY:
                levels.incumbent = found.value
                copy(self.best, self.probe.around, n)
        value, drafted, worth = _rank(found.value, found.missing), self._judge(self.drafted), WORTH * gap
        if min(known.counted, drafted) > value:
            self._note_loss(state, min(min(known.counted, drafted) - value, gap))
        in_doubt = known.doubted < known.counted - worth
        for i in range(n if value == INFINITY or in_doubt else 0):
            v = &self.probe.space.variables[i]
            width = (state.high[i] - state.low[i]) / v.span
            if v.gated and width > (1.0 / 64 if value == INFINITY else 0.0):
                at_stake = min(known.counted - known.doubted, gap) if known.doubted < INFINITY else gap
                self.notes[i].loss += at_stake * (1.0 + width)
        useful = drafted < min(known.counted, known.doubted) - worth
        if not useful and known.counted < BROKEN:
            # The rows know this border of a requirement; the objective may be low on it.
            copy(self.probe.point, self.probe.worst, n)
            self.probe.lowest(self.probe.program.objective, THOROUGH, claim.resolution)
            copy(self.probe.worst, self.probe.point, n)
            self._draft_witness(state, claim.still)
            useful = self.probe.measure(self.drafted, self.probe.program.objective) < known.least - worth
        return Finding(useful, known.doubted_slot if in_doubt else -1)

    cdef bint retreat(self, const State *state, long slot) noexcept nogil:
        """Drafts a witness at the corner where the doubted condition is tightest: it may then hold on all the box."""
        source = &self.relaxation.slots[slot]
        form = &source.forms.form[self.probe.program.atoms[source.doubt].node]
        for i in range(state.size):
            rate = coefficient(form, self.relaxation.sides[i].symbol) if self.relaxation.sides[i].symbol >= 0 else 0.0
            if rate != 0.0:
                self.probe.around[i] = state.low[i] if rate > 0.0 else state.high[i]
        self.probe.open_region()
        for i in range(state.size):
            self.probe.point[i] = self.probe.place(i, 0.5)
        found = self.probe.estimate(THOROUGH, self.relaxation.claim.resolution)
        self._draft_witness(state, False)
        return found.value < INFINITY

    cdef void _locate(self, const State *state, double *point, double pull) noexcept nogil:
        """Starts new notes, at the simplex method's point pulled towards the middle. `point` gets it, snapped."""
        for slot in range(SLOTS):
            self.blamed[slot] = False
            if self.relaxation.slots[slot].loaded:
                clear(self.blame[slot], self.relaxation.slots[slot].forms.count)
        for i in range(state.size):
            side, a, b = &self.relaxation.sides[i], state.low[i], state.high[i]
            e = self.simplex.symbol_value(0, side.symbol) * (1.0 - pull) if side.symbol >= 0 else 0.0
            x = a if e <= -1.0 else b if e >= 1.0 else min(max(side.middle + side.half * e, a), b)
            self.notes[i], point[i] = Note(x, 0.0, NAN), min(max(self.probe.space.snap(i, x), a), b)

    cdef void _blame_row(self, long r, double weight) noexcept nogil:
        row = &self.relaxation.rows[r]
        forms = &self.relaxation.slots[row.slot].forms
        weight *= self.simplex.entries[r].scale
        add_magnitudes(self.blame[row.slot], &forms.form[row.source], forms.sides, weight)
        self.blamed[row.slot] = True

    cdef void _blame_conditions(self, long slot, double weight) noexcept nogil:
        """A condition that the relaxation meets and the true point breaks blames the symbols in its form."""
        source = &self.relaxation.slots[slot]
        for r in range(source.first_condition if source.loaded else 0, source.end_condition if source.loaded else 0):
            node = self.relaxation.rows[r].node
            value = self.probe.values[node]
            excess = max(source.forms.low[node] - value, value - source.forms.high[node])
            if excess * self.simplex.entries[r].scale > 1e-8:
                self._blame_row(r, weight)

    cdef void _blame_goal(self, long slot, double error) noexcept nogil:
        """The slot's true goal is `error` below the relaxation's. The plane may not show why: the slot can have no
        say only because its relaxation is loose, and on a plateau the plane has no symbols at all."""
        goal = self.relaxation.slots[slot].goal
        for other in range(SLOTS if self.relaxation.rows[goal].weight > 0.0 else 0):
            source = &self.relaxation.slots[other]
            if source.loaded:
                for s in range(source.forms.sides, source.forms.count):
                    error -= 8 * abs(source.plane[s])
        if error > 0.0:
            self._blame_row(goal, 0.25 * error)

    cdef double _judge(self, const double *point) noexcept nogil:
        """A point's rank; infinite if it does not count."""
        value = self.probe.measure(point, self.probe.program.objective)
        return _rank(value, self.probe.shortfall(REQUIRE)) if value < INFINITY else value

    cdef Known _known_witnesses(self, const State *state, double gap) noexcept nogil:
        """Tries the witnesses at the probe's centre, and starts the probe from the best of them."""
        cdef Known known = Known(INFINITY, INFINITY, INFINITY, -1)
        cdef long least_slot = -1, n = state.size
        cdef bint moves
        point, trial = self.probe.point, self.probe.trial
        for i in range(n):
            point[i] = self.probe.place(i, 0.5)
        for slot in range(FIRST_WITNESS, SLOTS):
            if not self.relaxation.slots[slot].loaded:
                continue
            for i in range(n):
                line = line_of(self.probe.space, state, slot, i)
                x = line.offset + line.slope * self.probe.around[i]
                trial[i] = min(max(x, self.probe.bottom[i]), self.probe.top[i])
            value, witness = self._judge(trial), witness_of(state, slot)
            self._blame_conditions(slot, gap if value < BROKEN else 0.01 * self.relaxation.claim.resolution)
            if value < min(known.counted, known.doubted):
                for i in range(n):
                    moves = state.head.modes[slot] == FLOATING and witness[n + i] == 0.0 and witness[i] != INWARD
                    point[i] = self.probe.place(i, witness[i]) if moves else trial[i]
            if self.relaxation.slots[slot].counts:
                known.counted = min(known.counted, value)
                if self.probe.values[self.probe.program.objective] < known.least:
                    known.least, least_slot = self.probe.values[self.probe.program.objective], slot
            elif value < known.doubted:
                known.doubted, known.doubted_slot = value, slot
        if least_slot >= 0:
            self._blame_goal(least_slot, min(self.simplex.level - known.least, gap))
        return known

    cdef void _draft_witness(self, const State *state, bint still) noexcept nogil:
        """Drafts a witness from the probe's worst point."""
        for i in range(state.size):
            a, b, x, center = state.low[i], state.high[i], self.probe.worst[i], self.probe.around[i]
            shared = self.probe.space.common_region(i, a, b)
            self.still[i] = still and _within(shared, x)
            if self.still[i]:
                self.places[i] = self.drafted[i] = x
                continue
            self.places[i] = self.probe.position(self.probe.worst, i)
            if still and self.probe.program.rough and not self.probe.space.variables[i].integer:
                self.places[i] = INWARD if shared.low > shared.high else self.places[i]
            line = self.probe.space.witness_line(i, a, b, self.places[i])
            self.drafted[i] = min(max(line.offset + line.slope * center, self.probe.bottom[i]), self.probe.top[i])
            if self.probe.pinned and a < b:  # bisect for the last centre whose region holds x
                near, far = center, b if _within(self.probe.space.common_region(i, a, center), x) else a
                for _ in range(50):
                    middle = 0.5 * (near + far)
                    if _within(self.probe.space.common_region(i, middle, middle), x):
                        near = middle
                    else:
                        far = middle
                slack = 0.0 if center == far else copysign(4 * self.probe.space.variables[i].slack, center - far)
                self.notes[i].border = near + slack

    cdef void _narrow_region(self, const State *state) noexcept nogil:
        """Keeps the search to what the box's regions share. A witness there can stand still, and has an exact value."""
        for i in range(state.size):
            shared = self.probe.space.common_region(i, state.low[i], state.high[i])
            if shared.low <= shared.high:
                self.probe.bottom[i], self.probe.top[i] = shared.low, shared.high
                self.probe.point[i] = min(max(self.probe.point[i], shared.low), shared.high)

    cdef void _note_loss(self, const State *state, double loss) noexcept nogil:
        """Shares out what a witness loses by missing the worst point, among the sides whose width keeps it away."""
        size, steepest, variables, gradient = 0.0, 1e-100, self.probe.space.variables, self.probe.worst_gradient
        for i in range(state.size):
            steepest = max(steepest, abs(gradient[i]) * variables[i].span)
        for i in range(state.size):
            if state.low[i] < state.high[i]:
                x, nearest = self.probe.worst[i], self.drafted[i]
                if self.still[i]:  # the draft may stand in another pit, which is not this side's fault
                    shared = self.probe.space.common_region(i, state.low[i], state.high[i])
                    nearest = min(max(x, shared.low), shared.high)
                distance = max(abs(nearest - x) - variables[i].slack, 0.0)
                self.notes[i].loss = distance * (abs(gradient[i]) + 1e-9 * steepest / variables[i].span)
                size += self.notes[i].loss
        for i in range(state.size if size > 0.0 else 0):
            self.notes[i].loss *= loss / size
