"""A feeder's precision matrix P = B - G'G, where B is block diagonal and G has a row for each mode.

A missing reading is set to its mean given the others, which is the value that makes its entry of Px zero. The rest
of Px is then what the marginal distribution of the other readings would give. Conjugate gradients find those values
in a time that is linear in their number.
"""

import numpy as np

cimport cython
from libc.math cimport isnan
from libc.stdint cimport int32_t

from edge_agent._core.kernels cimport kernel

cdef int MOST_ITERATIONS = 60
cdef double SETTLED = 1e-3  # the squared error that may be left in a frame's scores, in standard deviations


@cython.final
cdef class Precision:
    """B is given in compressed rows. An instance has its own scratch space, so it serves one thread."""

    def __init__(self, starts, columns, entries, gains):
        self.starts, self.columns, self.entries, self.gains = starts, columns, entries, gains
        self.modes, self.size = gains.shape
        if not gains.size or len(starts) != self.size + 1 or not starts[self.size] == len(columns) == len(entries):
            raise ValueError("the arrays' sizes do not agree")
        if starts[0] or np.diff(starts).min() < 1 or columns.min() < 0 or columns.max() >= self.size:
            raise ValueError("a block has a meter that does not exist")
        self.gains_by_meter = np.ascontiguousarray(gains.T)
        own = entries[columns == np.repeat(np.arange(self.size), np.diff(starts))]
        self.diagonal_ = np.maximum(own - np.sum(gains**2, axis=0), 1e-9 * own)
        self.along, self.step_along = np.zeros(self.modes), np.zeros(self.modes)
        self.residual, self.direction, self.product = np.zeros((3, self.size))
        self.missing = np.zeros(self.size, np.int32)

    @property
    def diagonal(self):
        return np.asarray(self.diagonal_)

    def complete(self, float[:, ::1] frames):
        """Fills in the NaNs of each row x, in place, and returns the rows Px."""
        if frames.shape[1] != self.size:
            raise ValueError("one level is needed for each meter")
        result = np.empty((frames.shape[0], self.size), np.float32)
        cdef float[:, ::1] rows = result
        cdef double[::1] x = np.empty(self.size), scores = np.empty(self.size)
        cdef Py_ssize_t frame, i
        with nogil:
            for frame in range(frames.shape[0]):
                for i in range(self.size):
                    x[i] = frames[frame, i]
                self.weigh(&x[0], &scores[0])
                for i in range(self.size):
                    frames[frame, i], rows[frame, i] = <float>x[i], <float>scores[i]
        return result

    def fill_in(self, float[:, ::1] frames):
        """As `complete`, without the work for the rows Px."""
        if frames.shape[1] != self.size:
            raise ValueError("one level is needed for each meter")
        cdef double[::1] x = np.empty(self.size)
        cdef Py_ssize_t frame, i, count
        with nogil:
            for frame in range(frames.shape[0]):
                for i in range(self.size):
                    x[i] = frames[frame, i]
                count = self.find_missing(&x[0])
                if count:
                    self.fill(count, &x[0])
                for i in range(count):
                    frames[frame, self.missing[i]] = <float>x[self.missing[i]]

    def times(self, const double[:, ::1] rows):
        """The rows Px, for rows x with no NaN."""
        if rows.shape[1] != self.size:
            raise ValueError("one level is needed for each meter")
        result = np.array(rows)
        cdef double[:, ::1] products = result
        cdef double[::1] x = np.empty(self.size)
        cdef Py_ssize_t row
        for row in range(rows.shape[0]):
            x[:] = rows[row]
            self.weigh(&x[0], &products[row, 0])
        return result

    cdef void weigh(self, double *x, double *scores) noexcept nogil:
        cdef Py_ssize_t i, k, count = self.find_missing(x)
        cdef const double *entries = &self.entries[0]
        self.fill(count, x)
        if self.entries.shape[0] == self.size:  # no groups
            for i in range(self.size):
                scores[i] = entries[i] * x[i]
        else:
            for i in range(self.size):
                scores[i] = self.own(i, x)
        for k in range(self.modes):
            kernel.axpy(self.size, -self.along[k], &self.gains[k, 0], scores)
        for k in range(count):
            scores[self.missing[k]] = 0

    cdef Py_ssize_t find_missing(self, double *x) noexcept nogil:
        """Lists them in `missing`, sets them to zero, and returns their number."""
        cdef Py_ssize_t i, count = 0
        for i in range(self.size):
            if isnan(x[i]):
                x[i], self.missing[count] = 0, <int32_t>i
                count += 1
        return count

    cdef inline double own(self, Py_ssize_t meter, const double *x) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t entry
        for entry in range(self.starts[meter], self.starts[meter + 1]):
            total += self.entries[entry] * x[self.columns[entry]]
        return total

    cdef void fill(self, Py_ssize_t count, double *x) noexcept nogil:
        """Leaves `along` equal to Gx. `direction` is zero before and after."""
        cdef double *direction = &self.direction[0]
        cdef double *step_along = &self.step_along[0]
        cdef double error, last_error = 1, curvature, step
        cdef Py_ssize_t i, j
        for j in range(self.modes):
            self.along[j] = kernel.dot(self.size, &self.gains[j, 0], x)
        if count == self.size:
            return
        for j in range(count):
            i = self.missing[j]
            self.residual[j] = kernel.dot(self.modes, &self.gains_by_meter[i, 0], &self.along[0]) - self.own(i, x)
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
                self.product[j] = self.own(i, direction)
                self.product[j] -= kernel.dot(self.modes, &self.gains_by_meter[i, 0], step_along)
                curvature += self.product[j] * direction[i]
            if not curvature > 0:
                break
            step, last_error = error / curvature, error
            for j in range(count):
                x[self.missing[j]] += step * direction[self.missing[j]]
                self.residual[j] -= step * self.product[j]
            kernel.axpy(self.modes, step, step_along, &self.along[0])
        for j in range(count):
            direction[self.missing[j]] = 0
