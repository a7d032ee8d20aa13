"""A feeder's precision matrix P = B - G'G, where B is block diagonal and G has a row for each mode.

A missing reading is set to its mean given the others, which is the value that makes its entry of Px zero. The rest
of Px is then what the marginal distribution of the other readings would give. Conjugate gradients find those values
in a time that is linear in their number.

Products with a frame are taken in float32. That suits each meter's own entry of Px, but not their sum along a mode.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from edge_agent._core.block_matrix cimport BlockMatrix, row_times
from edge_agent._core.kernels cimport kernel

from edge_agent._core.kernels import padded, padded_zeros

cdef int MOST_ITERATIONS = 60
cdef double SETTLED = 1e-3  # the squared error that may be left in a frame's scores, in standard deviations


@cython.final
cdef class Precision:
    """An instance has its own scratch space, so it serves one thread."""

    def __init__(self, BlockMatrix own not None, gains):
        self.modes, self.size = gains.shape
        if not gains.size or own.size != self.size:
            raise ValueError("the arrays' sizes do not agree")
        self.own, self.gains, self.gains_by_meter = own, padded(gains), np.ascontiguousarray(gains.T)
        diagonal = np.asarray(own.diagonal)
        self.diagonal_ = np.maximum(diagonal - np.einsum("ij,ij->j", gains, gains), 1e-9 * diagonal)
        self.along, self.missing = np.zeros(self.modes, np.float32), np.zeros(self.size, np.int32)
        self.solved_along, self.step_along = np.zeros((2, self.modes))
        self.residual, self.direction, self.product = np.zeros((3, self.size))
        self.x, self.scores = padded_zeros(2, self.size)

    @property
    def diagonal(self):
        return np.asarray(self.diagonal_)

    def complete(self, float[:, ::1] frames):
        """Fills in the NaNs of each row x, in place, and returns the rows Px."""
        if frames.shape[1] != self.size:
            raise ValueError("one level is needed for each meter")
        result = np.empty((frames.shape[0], self.size), np.float32)
        cdef float[:, ::1] rows = result
        cdef Py_ssize_t frame, row_bytes = self.size * sizeof(float)
        with nogil:
            for frame in range(frames.shape[0]):
                memcpy(&self.x[0], &frames[frame, 0], row_bytes)
                self.weigh(&self.x[0], &self.scores[0])
                memcpy(&rows[frame, 0], &self.scores[0], row_bytes)
                if self.missing_count:
                    memcpy(&frames[frame, 0], &self.x[0], row_bytes)
        return result

    def fill_in(self, float[:, ::1] frames):
        """As `complete`, without the work for the rows Px."""
        if frames.shape[1] != self.size:
            raise ValueError("one level is needed for each meter")
        cdef Py_ssize_t frame, row_bytes = self.size * sizeof(float)
        with nogil:
            for frame in range(frames.shape[0]):
                self.find_missing(&frames[frame, 0])
                if self.missing_count:
                    memcpy(&self.x[0], &frames[frame, 0], row_bytes)
                    self.project(&self.x[0])
                    self.fill(&self.x[0])
                    memcpy(&frames[frame, 0], &self.x[0], row_bytes)

    cdef void weigh(self, float *x, float *scores) noexcept nogil:
        """Both are padded rows. Afterwards `missing` lists the readings that it has filled in."""
        cdef Py_ssize_t k
        self.find_missing(x)
        self.project(x)
        if self.missing_count:
            self.fill(x)
        self.own.multiply_f32(x, scores)
        kernel.subtract_rows_f32(self.modes, self.gains.shape[1], &self.gains[0, 0], &self.along[0], scores)
        for k in range(self.missing_count):
            scores[self.missing[k]] = 0

    cdef void find_missing(self, float *x) noexcept nogil:
        """Lists them in `missing`, and sets them to zero."""
        cdef Py_ssize_t i, found = 0
        cdef int count = 0
        for i in range(self.size):  # unlike the loop below, this one runs in vectors
            count += x[i] != x[i]
        self.missing_count, i = count, 0
        while found < count:
            if x[i] != x[i]:
                x[i], self.missing[found] = 0, <int32_t>i
                found += 1
            i += 1

    cdef void project(self, float *x) noexcept nogil:
        """`along` becomes Gx."""
        kernel.products_f32(self.modes, self.gains.shape[1], &self.gains[0, 0], 1, x, &self.along[0])

    cdef void fill(self, float *x) noexcept nogil:
        """Keeps `along` equal to Gx. `direction` is zero before and after."""
        cdef double *direction = &self.direction[0]
        cdef double *along = &self.solved_along[0]
        cdef double *step_along = &self.step_along[0]
        cdef double error, last_error = 1, curvature, step
        cdef Py_ssize_t i, j, count = self.missing_count
        if count == self.size:
            return
        for j in range(self.modes):
            along[j] = self.along[j]
        for j in range(count):
            i = self.missing[j]
            self.residual[j] = kernel.dot(self.modes, &self.gains_by_meter[i, 0], along) - row_times(self.own, i, x)
        for _ in range(MOST_ITERATIONS):
            error = curvature = 0
            for j in range(count):
                error += self.residual[j] * self.residual[j] / self.diagonal_[self.missing[j]]
            if not error > SETTLED:
                break
            for j in range(self.modes):
                step_along[j] = 0
            for j in range(count):
                i = self.missing[j]
                direction[i] = self.residual[j] / self.diagonal_[i] + error / last_error * direction[i]
                kernel.axpy(self.modes, direction[i], &self.gains_by_meter[i, 0], step_along)
            for j in range(count):
                i = self.missing[j]
                self.product[j] = row_times(self.own, i, direction)
                self.product[j] -= kernel.dot(self.modes, &self.gains_by_meter[i, 0], step_along)
                curvature += self.product[j] * direction[i]
            if not curvature > 0:
                break
            step, last_error = error / curvature, error
            for j in range(count):
                x[self.missing[j]] += <float>(step * direction[self.missing[j]])
                self.residual[j] -= step * self.product[j]
            kernel.axpy(self.modes, step, step_along, along)
        for j in range(count):
            direction[self.missing[j]] = 0
        for j in range(self.modes):
            self.along[j] = <float>along[j]
