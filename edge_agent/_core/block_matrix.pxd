cimport cython
from cython cimport floating
from libc.stdint cimport int32_t

cdef enum:
    SLICE = 4  # rows of a block that are multiplied together: one vector on any processor

cdef struct Slice:
    int32_t start, count  # of its block's meters in `columns`
    int32_t[SLICE] rows


@cython.final
cdef class BlockMatrix:
    cdef readonly Py_ssize_t size
    cdef const int32_t[::1] starts, columns
    cdef const double[::1] entries
    cdef double[::1] diagonal
    cdef float[::1] narrow_diagonal
    cdef Slice[::1] slices
    cdef double[:, ::1] sliced  # for each slice in turn, its columns
    cdef float[:, ::1] narrow_sliced

    cdef void multiply_f32(self, const float *x, float *product) noexcept nogil


cdef inline double row_times(BlockMatrix matrix, Py_ssize_t meter, const floating *x) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t entry
    for entry in range(matrix.starts[meter], matrix.starts[meter + 1]):
        total += matrix.entries[entry] * x[matrix.columns[entry]]
    return total
