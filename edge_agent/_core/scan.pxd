cimport cython
from libc.stdint cimport int32_t

cdef extern from "kernels.h":
    enum: SPANS "EA_SPANS"  # a change is taken to have begun 1, 2, 4, 8 or 16 frames ago

cdef enum:
    BEFORE = 32  # and is held against so many frames before that
    RIVALS = 4
    BATCH = 12  # frames that can be taken at once
    CHANNELS = 6  # three phases for the learned shapes, and three for the listed ones

cdef struct Link:
    int32_t one, other
    float one_weight, other_weight

cdef struct Rival:
    Py_ssize_t index
    double now, before, energy, cost


@cython.final
cdef class Scan:
    cdef readonly int channel, best_span
    cdef readonly Py_ssize_t best
    cdef readonly double log_ratio
    cdef Py_ssize_t shapes, width, first_score
    cdef bint is_in_place  # the members are a frame's first meters, in order
    cdef int loud  # a bit for each span in which some sum of the newest frame is out of bounds
    cdef double log_share, rival_cost, shape_error
    cdef const Py_ssize_t[::1] members
    cdef const float[:, ::1] filters, gram, link_weights, score_weights
    cdef const float[:, :, ::1] limits, bounds
    cdef const unsigned char[::1] is_rival
    cdef const Link[::1] links
    cdef const double[::1] spreads
    cdef float[:, ::1] sums
    cdef readonly Py_ssize_t reach, scratch

    cdef float *row(self, int span, Py_ssize_t frame) noexcept nogil
    cdef void take(self, Py_ssize_t first, Py_ssize_t count, const float *x, const float *own, Py_ssize_t stride,
                   float *scratch) noexcept nogil
    cdef float *score_shapes(self, Py_ssize_t count, const float *x, Py_ssize_t stride, float *scratch) noexcept nogil
    cdef void add(self, Py_ssize_t frame, const float *shapes, const float *own) noexcept nogil
    cdef void weigh(self, Py_ssize_t frame, double *log_ratios) noexcept nogil
    cdef double weigh_span(self, int span, Py_ssize_t frame) noexcept nogil
    cdef void note(self, Py_ssize_t hypothesis, int span, double log_ratio) noexcept nogil
    cdef double excess(self, int span, Py_ssize_t index, double change) noexcept nogil
    cdef int strongest(self, int span, const float *now, const float *late, const float *early,
                       Rival *rivals) noexcept nogil
    cdef double coupling(self, Py_ssize_t shape, Py_ssize_t index) noexcept nogil
