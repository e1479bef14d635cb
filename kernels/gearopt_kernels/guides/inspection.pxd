cimport cython

from gearopt_kernels.bounds.forms cimport Form
from gearopt_kernels.bounds.relaxation cimport Relaxation
from gearopt_kernels.bounds.state cimport SLOTS, State
from gearopt_kernels.guides.descent cimport Probe
from gearopt_kernels.guides.simplex cimport Simplex
from gearopt_kernels.vector.memory cimport Memory
from gearopt_kernels.vector.scalar cimport abs


cdef struct Levels:
    double threshold  # a node at or below it is closed
    double floor  # a node at or below it is left for later
    double incumbent  # the best value seen: the highest estimate of a centre, or the highest goal in a region
    double tolerance  # in a region, the threshold keeps this far above the incumbent
    double give_up  # in a region, a goal above it ends the work
    double lean  # weighs cuts on kinks against cuts of the box
    double budget  # work left


cdef struct Note:
    # On one variable.
    double optimum  # the simplex method's point
    double loss  # what the witnesses lose on this side
    double border  # a cut that a pit asks for, or NaN


cdef struct Known:
    # The witnesses at one centre.
    double least  # objective, of those that count
    double counted, doubted  # the least rank of those that count, and of those in doubt
    long doubted_slot


cdef struct Finding:
    bint useful  # the drafted witness is worth adding
    long doubted  # a good witness that is in doubt, or -1


cdef inline void add_magnitudes(double *out, const Form *given, long first, double weight) noexcept nogil:
    """out += weight * |the form's coefficients|, from symbol `first` on."""
    form, factor = given[0], weight * abs(given.factor)
    for s in range(first, form.used):
        out[s] += factor * abs(form.column[s * form.stride])
    if form.own >= first:
        out[form.own] += weight * abs(form.spread)


@cython.final
cdef class Inspector:
    cdef readonly Memory scratch
    cdef Relaxation relaxation
    cdef Simplex simplex
    cdef Probe probe
    cdef Levels levels
    cdef Note *notes
    cdef double *blame[SLOTS]  # by symbol
    cdef bint blamed[SLOTS]  # the slot's true point broke a row
    cdef double *places  # the drafted witness, with `still`
    cdef char *still
    cdef double *drafted  # its point at the probe's centre
    cdef double *best  # where the incumbent was found

    cdef void inspect_point(self, const State *state, double gap) noexcept nogil
    cdef Finding inspect_center(self, const State *state, double gap) noexcept nogil
    cdef bint retreat(self, const State *state, long slot) noexcept nogil

    cdef void _locate(self, const State *state, double *point, double pull) noexcept nogil
    cdef void _blame_row(self, long row, double weight) noexcept nogil
    cdef void _blame_conditions(self, long slot, double weight) noexcept nogil
    cdef void _blame_goal(self, long slot, double error) noexcept nogil
    cdef double _judge(self, const double *point) noexcept nogil
    cdef Known _known_witnesses(self, const State *state, double gap) noexcept nogil
    cdef void _draft_witness(self, const State *state, bint still) noexcept nogil
    cdef void _narrow_region(self, const State *state) noexcept nogil
    cdef void _note_loss(self, const State *state, double loss) noexcept nogil
