"""A feeder's precision matrix P = B - G'G, where B is block diagonal and G has a row for each mode.

A missing reading is set to its mean given the others, which is the value that makes its entry of Px zero. The rest
of Px is then what the marginal distribution of the other readings would give. Conjugate gradients find those values
in a time that is linear in their number. They are slow to settle when a whole phase is missing, so on a large feeder
that is first solved directly.

Products with a frame are taken in float32. That suits each meter's own entry of Px, but not their sum along a mode.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from edge_agent._core.block_matrix cimport BlockMatrix, row_times
from edge_agent._core.kernels cimport kernel

from edge_agent._core.kernels import padded, padded_zeros

cdef enum:
    DIRECT_MISSING = 256  # readings. With more, if they are a quarter of all, a direct solution is quicker
    CHUNK = 376  # meters, whose rows of G stay in the cache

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
        if count > DIRECT_MISSING and 4 * count > self.size:
            fill_directly(self, x, along)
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


cdef void fill_directly(Precision self, float *x, double *along) noexcept nogil:
    """With M the missing readings and a = Gx once they are filled in, B_MM x_M = G_M'a - Bx. So a is the solution of

        (I - G_M inverse(B_MM) G_M') a = Gx - G_M inverse(B_MM) Bx

    It leaves x as it is if there is no memory or no factor for that, and `along` equal to Gx.
    """
    cdef Py_ssize_t modes = self.modes, width = modes + 1, widest = 0, i, j, k, count, held = 0
    for i in range(self.size):
        widest = max(widest, self.own.starts[i + 1] - self.own.starts[i])
    cdef Py_ssize_t stride = CHUNK + widest
    cdef double *system = <double *>calloc(width * (width + widest + stride) + widest * widest + modes, sizeof(double))
    cdef int32_t *meters = <int32_t *>calloc(widest + self.size, sizeof(int32_t))
    if not system or not meters:
        free(system)
        free(meters)
        return
    cdef double *rows = system + width * width  # of [G', Bx] for one group, and
    cdef double *chunk = rows + width * widest  # turned into columns for several
    cdef double *factor = chunk + width * stride
    cdef double *whole = factor + widest * widest
    cdef int32_t *is_missing = meters + widest
    cdef bint is_sound = True
    cdef double scale
    for j in range(self.missing_count):
        is_missing[self.missing[j]] = True
    memset(along, 0, modes * sizeof(double))  # the float32 product is too coarse for this
    for i in range(self.size):
        if not is_missing[i]:
            kernel.axpy(modes, x[i], &self.gains_by_meter[i, 0], along)

    for i in range(self.missing_count):
        count = factor_group(self.own, self.missing[i], is_missing, meters, factor)
        is_sound &= count >= 0
        for j in range(count):
            memcpy(rows + j * width, &self.gains_by_meter[meters[j], 0], modes * sizeof(double))
            rows[j * width + modes] = row_times(self.own, meters[j], x)
            for k in range(j):
                kernel.axpy(width, -factor[k * count + j], rows + k * width, rows + j * width)
            scale = 1 / factor[j * count + j]
            for k in range(width):
                rows[j * width + k] *= scale
                chunk[k * stride + held] = rows[j * width + k]
            held += 1
        if held >= CHUNK or i == self.missing_count - 1:
            for j in range(modes):
                for k in range(j, width):
                    system[j * width + k] -= kernel.dot(held, chunk + j * stride, chunk + k * stride)
            held = 0
    for j in range(modes):
        system[j * width + j] += 1
        whole[j] = along[j] + system[j * width + modes]

    if is_sound and not kernel.cholesky(modes, system, width):
        solve_factored(modes, system, width, whole)
        for i in range(self.missing_count):
            count = factor_group(self.own, self.missing[i], is_missing, meters, factor)
            for j in range(count):
                rows[j] = kernel.dot(modes, &self.gains_by_meter[meters[j], 0], whole)
                rows[j] -= row_times(self.own, meters[j], x)
            solve_factored(count, factor, count, rows)
            for j in range(count):
                x[meters[j]] = <float>rows[j]
                kernel.axpy(modes, x[meters[j]], &self.gains_by_meter[meters[j], 0], along)
    free(system)
    free(meters)


cdef Py_ssize_t factor_group(BlockMatrix own, Py_ssize_t meter, const int32_t *is_missing, int32_t *meters,
                             double *factor) noexcept nogil:
    """Lists the missing meters of its group, and factors their block. 0 unless it is their first, and -1 on failure."""
    cdef Py_ssize_t count = 0, filled = 0, entry, j
    for entry in range(own.starts[meter], own.starts[meter + 1]):
        if is_missing[own.columns[entry]]:
            meters[count] = own.columns[entry]
            count += 1
            if meters[0] != meter:
                return 0
    for j in range(count):
        for entry in range(own.starts[meters[j]], own.starts[meters[j] + 1]):
            if is_missing[own.columns[entry]]:
                factor[filled] = own.entries[entry]
                filled += 1
    return -1 if kernel.cholesky(count, factor, count) else count


cdef void solve_factored(Py_ssize_t n, const double *factor, Py_ssize_t stride, double *x) noexcept nogil:
    """x becomes inverse(R'R) x."""
    cdef Py_ssize_t i, j
    kernel.solve(n, factor, stride, x)
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            x[i] -= factor[i * stride + j] * x[j]
        x[i] /= factor[i * stride + i]
