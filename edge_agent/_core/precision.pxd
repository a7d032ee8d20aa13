cimport cython
from libc.stdint cimport int32_t


@cython.final
cdef class Precision:
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t modes
    cdef const int32_t[::1] starts, columns
    cdef const double[::1] entries
    cdef const double[:, ::1] gains, gains_by_meter
    cdef double[::1] diagonal_, along, residual, direction, product
    cdef double[::1] step_along
    cdef int32_t[::1] missing

    cdef Py_ssize_t find_missing(self, double *x) noexcept nogil
    cdef inline double own(self, Py_ssize_t meter, const double *x) noexcept nogil
    cdef void fill(self, Py_ssize_t count, double *x) noexcept nogil
    cdef void weigh(self, double *x, double *scores) noexcept nogil
