"""Products with a symmetric block-diagonal matrix, whose blocks are groups of meters in any order."""

import numpy as np

cimport cython
from cython cimport floating
from libc.stdint cimport int32_t

_SLICE = np.dtype([("start", "i4"), ("count", "i4"), ("rows", "i4", SLICE)])


@cython.final
cdef class BlockMatrix:
    """Row i of `peers` lists meter i's group, filled up with -1, and `matrix` has the entries in the same places."""

    def __init__(self, peers, matrix):
        used = peers >= 0
        counts, self.size = used.sum(axis=1), len(peers)
        if peers.shape != matrix.shape or not self.size:
            raise ValueError("the arrays' sizes do not agree")
        if peers.max() >= self.size or not np.array_equal(peers[peers[:, 0]], peers):
            raise ValueError("the meters do not agree on their groups")
        self.diagonal = diagonal = matrix[peers == np.arange(self.size)[:, None]]
        if len(diagonal) != self.size:
            raise ValueError("a meter is not in its own group")
        self.narrow_diagonal = diagonal.astype(np.float32)
        self.starts = starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        self.columns, self.entries = peers[used].astype(np.int32), matrix[used]

        # A block's last slice is filled up with its last row again.
        (leaders,) = np.nonzero((peers[:, 0] == np.arange(self.size)) & (counts > 1))
        group, number = np.nonzero(counts[leaders, None] > np.arange(0, peers.shape[1], SLICE))
        leaders = leaders[group]
        slices = np.empty(len(leaders), _SLICE)
        places = np.minimum(SLICE * number[:, None] + np.arange(SLICE), counts[leaders, None] - 1)
        slices["rows"] = rows = peers[leaders[:, None], places]
        slices["start"], slices["count"] = starts[leaders], counts[leaders]
        self.sliced = sliced = np.ascontiguousarray(matrix[rows].transpose(0, 2, 1)[used[leaders]])
        self.slices, self.narrow_sliced = slices, sliced.astype(np.float32)

    def times(self, const double[:, ::1] rows):
        if rows.shape[1] != self.size:
            raise ValueError("one level is needed for each meter")
        result = np.empty((rows.shape[0], self.size))
        cdef double[:, ::1] products = result
        cdef Py_ssize_t row
        with nogil:
            for row in range(rows.shape[0]):
                multiply(self, self.diagonal, self.sliced, &rows[row, 0], &products[row, 0])
        return result

    cdef void multiply_f32(self, const float *x, float *product) noexcept nogil:
        multiply(self, self.narrow_diagonal, self.narrow_sliced, x, product)


cdef void multiply(BlockMatrix layout, floating[::1] diagonal, floating[:, ::1] sliced, const floating *x,
                   floating *product) noexcept nogil:
    cdef const floating *entries = &sliced[0, 0] if sliced.shape[0] else NULL
    cdef const int32_t *columns
    cdef floating[SLICE] sums
    cdef Py_ssize_t i, j, k
    for i in range(layout.size):
        product[i] = diagonal[i] * x[i]
    for i in range(layout.slices.shape[0]):
        columns = &layout.columns[layout.slices[i].start]
        for k in range(SLICE):
            sums[k] = 0
        for j in range(layout.slices[i].count):
            for k in range(SLICE):
                sums[k] += entries[k] * x[columns[j]]
            entries += SLICE
        for k in range(SLICE):
            product[layout.slices[i].rows[k]] = sums[k]
