cimport cython
from libc.stdint cimport int32_t

from edge_agent._core.block_matrix cimport BlockMatrix


@cython.final
cdef class Precision:
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t modes, missing_count
    cdef BlockMatrix own
    cdef const float[:, ::1] gains
    cdef const double[:, ::1] gains_by_meter
    cdef double[::1] diagonal_, solved_along, step_along, residual, direction, product
    cdef float[::1] along, x, scores
    cdef int32_t[::1] missing

    cdef void find_missing(self, float *x) noexcept nogil
    cdef void project(self, float *x) noexcept nogil
    cdef void fill(self, float *x) noexcept nogil
    cdef void weigh(self, float *x, float *scores) noexcept nogil
