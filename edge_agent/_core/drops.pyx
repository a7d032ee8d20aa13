"""What each meter's power does to every meter's level, frame by frame.

The drops are Bq, where q holds the loads less their means, and B is sparse plus low rank:

    (Bq)[i] = local[i] . q[neighbours[i]] + (sums q) . shared[:, i]

A load without a reading is set to its likeliest value, given the levels x. With P the precision matrix of x - Bq and
D that of the loads, those values minimise (x - Bq)'P(x - Bq) + q'Dq. Conjugate gradients find them. The meter's own
level has then been spent on its load, and says nothing more.

Readings of power can be wrong, or late. They are tried against the precision matrix of the plain levels, to which a
service's drop is a meter's own noise: a true reading takes that away, and a wrong one adds to it.
"""

import numpy as np

cimport cython
from libc.math cimport NAN, fabsf
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from edge_agent._core.kernels cimport kernel
from edge_agent._core.precision cimport Precision

from edge_agent._core.kernels import padded, padded_zeros

cdef enum:
    MOST_ITERATIONS = 16
    SEVERAL = 2
    TURNED_FRAMES = 16  # that are turned into columns, and multiplied together
    MOST_WILD = 3  # readings of power in one frame, that are set aside one by one
cdef float SETTLED = 0.02  # the squared error that may be left for each unknown load, in standard deviations
cdef float WILD_SIGMAS = 4  # of the plain levels, by which a wild reading leaves its meter off
cdef float ROUGH_SIGMAS = 3, ROUGH_SHARE = 0.3  # so many meters this far off put the powers in doubt
cdef float FOLLOWING_SHARE = 0.7
cdef float MOST_UNKNOWN = 0.3  # of the loads whose meters have a level
cdef float LEAST_KW = 0.001  # a meter that has always drawn more does not read 0
cdef float FURTHEST = 0.1  # that a level is taken to be from its usual one


cdef inline float over_square(float away) noexcept nogil:
    """One over the square of a voltage whose level is this far from usual. A load is a power times that."""
    away = -FURTHEST if away < -FURTHEST else FURTHEST if away > FURTHEST else away
    return 1 - 2 * away * (1 - away)


def load_factors(levels, const double[::1] usual):
    """`over_square` for rows whose first meters are those of `usual`. NaN where there is no level."""
    cdef const float[:, ::1] rows = np.ascontiguousarray(levels, np.float32)
    cdef Py_ssize_t row, i
    if rows.shape[1] < usual.shape[0]:
        raise ValueError("one level is needed for each meter")
    result = np.empty((rows.shape[0], usual.shape[0]), np.float32)
    cdef float[:, ::1] factors = result
    with nogil:
        for row in range(rows.shape[0]):
            for i in range(usual.shape[0]):
                factors[row, i] = over_square(rows[row, i] - <float>usual[i])
    return result


def add_local(const float[:, ::1] loads, const Py_ssize_t[:, ::1] neighbours, const double[:, ::1] local,
              float[:, ::1] drops):
    """The sparse part of Bq, for each row q."""
    cdef Py_ssize_t first = 0, count, row, i, k, meters = local.shape[0], width = local.shape[1]
    if np.shape(neighbours) != (meters, width) or np.shape(drops) != (loads.shape[0], meters):
        raise ValueError("the arrays' sizes do not agree")
    if not 0 <= np.min(neighbours) <= np.max(neighbours) < loads.shape[1]:
        raise ValueError("a neighbour does not exist")
    cdef float[:, ::1] columns = padded_zeros(loads.shape[1], TURNED_FRAMES)
    cdef float[TURNED_FRAMES] sums
    cdef const float *column
    cdef float weight
    with nogil:
        while first < loads.shape[0]:
            count = min(loads.shape[0] - first, TURNED_FRAMES)
            for i in range(loads.shape[1]):
                for row in range(count):
                    columns[i, row] = loads[first + row, i]
            for i in range(meters):
                memset(sums, 0, sizeof(sums))
                for k in range(width):
                    weight, column = <float>local[i, k], &columns[neighbours[i, k], 0]
                    for row in range(TURNED_FRAMES):
                        sums[row] += weight * column[row]
                for row in range(count):
                    drops[first + row, i] += sums[row]
            first += count


@cython.final
cdef class Drops:
    """The arrays are those of a Response. An instance has its own scratch space, so it serves one thread."""

    cdef Precision precision, plain
    cdef Py_ssize_t meters, loads, width, modes, unknowns
    cdef const int32_t[:, ::1] neighbours
    cdef const float[:, ::1] local, sums, sums_by_load, shared
    cdef const int32_t[::1] firsts, answering  # the sparse part by loads: where each one's meters begin, those,
    cdef const float[::1] answers  # and their coefficients
    cdef const float[::1] usual, mean, factors, means_kw, variances, curvatures, plain_spreads, rough
    cdef const float[::1] least_kw, most_kw
    cdef float[::1] x, d, r, last_x, last_d, scores, plain_scores, q, direction, pull, along, residual
    cdef int32_t[::1] unknown
    cdef uint8_t[::1] is_spent, is_stale

    def __init__(self, response, mean, Precision precision, Precision plain, curvatures, roughness):
        """`roughness` is the standard deviation of each entry of the plain Px, for healthy net levels x."""
        self.precision, self.plain, self.meters, self.loads = precision, plain, len(mean), len(response.factors)
        self.neighbours = np.ascontiguousarray(response.neighbours.T, np.int32)
        self.local = np.ascontiguousarray(response.local.T, np.float32)
        self.sums, self.shared = padded(response.sums), padded(response.shared)
        self.width, self.modes = response.local.shape[1], len(response.sums)
        if not (
            precision.size == plain.size == len(response.local) == response.shared.shape[1] == self.meters
            and response.sums.shape[1] == len(curvatures) == self.loads and not self.loads % self.meters
            and response.neighbours.shape == response.local.shape and len(response.shared) == self.modes > 0
            and 0 <= response.neighbours.min() <= response.neighbours.max() < self.loads
        ):
            raise ValueError("the arrays' sizes do not agree")
        order = np.argsort(response.neighbours, axis=None, kind="stable")
        self.firsts = np.searchsorted(response.neighbours.ravel()[order], np.arange(self.loads + 1)).astype(np.int32)
        self.answering = (order // self.width).astype(np.int32)
        self.answers = response.local.ravel()[order].astype(np.float32)
        self.sums_by_load = np.ascontiguousarray(response.sums.T, np.float32)
        self.usual, self.mean, self.plain_spreads, self.rough = np.array(
            [response.usual, mean, plain.diagonal**-0.5, ROUGH_SIGMAS * roughness], np.float32
        )
        self.factors, self.means_kw, self.variances, self.curvatures = np.array(
            [response.factors, response.means_kw, response.spreads_kw**2, curvatures], np.float32
        )
        self.least_kw, self.most_kw = np.array(response.ranges_kw, np.float32).reshape(2, self.loads)
        self.x, self.d, self.r, self.last_x, self.last_d, self.scores, self.plain_scores = padded_zeros(7, self.meters)
        self.q, self.direction, self.pull, self.residual = padded_zeros(4, self.loads)
        self.along, self.unknown = np.zeros(self.modes, np.float32), np.zeros(self.loads, np.int32)
        self.is_spent, self.is_stale = np.zeros((2, self.meters), np.uint8)

    def explain(
        self, const float[:, ::1] levels, const float[:, :, ::1] powers, const float[::1] extra, float[:, ::1] drops,
        Py_ssize_t first, Py_ssize_t stop, float[:, ::1] loads=None,
    ):
        """Writes these rows of `drops`, and of `loads` the q that they come from. Returns how many had no use of power.

        The drops of such a row are NaN, and so is that of a meter whose load is not known. `extra` is added to each
        meter's answer to its own load; NaN there says that its power is not to be believed.
        """
        cdef Py_ssize_t row, last, i, failed = 0, stride = powers.shape[2]
        cdef bint is_fit
        if not (
            0 <= first and stop <= levels.shape[0] == powers.shape[0] == drops.shape[0]
            and self.meters <= min(levels.shape[1], powers.shape[2], extra.shape[0], drops.shape[1])
            and powers.shape[1] * self.meters >= self.loads
            and (loads is None or (stop <= loads.shape[0] and loads.shape[1] == self.loads))
        ):
            raise ValueError("the arrays' sizes do not agree")
        with nogil:
            for row in range(first, stop):
                last = (row + levels.shape[0] - 1) % levels.shape[0]
                is_fit = self.take(&levels[row, 0], &powers[row, 0, 0], stride, &extra[0])
                if is_fit and not self.test(&extra[0], &powers[row, 0, 0], &powers[last, 0, 0]):
                    self.take(&levels[last, 0], &powers[last, 0, 0], stride, &extra[0])
                    self.find_drops(&extra[0])
                    for i in range(self.meters):
                        self.last_x[i], self.last_d[i] = NAN if self.is_spent[i] else self.x[i], self.d[i]
                    self.take(&levels[row, 0], &powers[row, 0, 0], stride, &extra[0])
                    self.test(&extra[0], &powers[row, 0, 0], &powers[last, 0, 0])
                    is_fit = self.follows()
                if is_fit and self.has_enough():
                    self.infer()
                    for i in range(self.meters):
                        drops[row, i] = NAN if self.is_spent[i] else self.d[i]
                else:
                    failed += 1
                    for i in range(self.meters):
                        drops[row, i] = NAN
                if loads is not None:
                    memcpy(&loads[row, 0], &self.q[0], self.loads * sizeof(float))
        return failed

    cdef bint take(
        self, const float *levels, const float *powers, Py_ssize_t stride, const float *extra
    ) noexcept nogil:
        """Fills in x, q and the list of unknown loads. False if too many are."""
        cdef Py_ssize_t i, load, quantity
        cdef float away, power
        self.unknowns = 0
        memset(&self.is_spent[0], 0, self.meters)
        for quantity in range(self.loads // self.meters):
            for i in range(self.meters):
                load, self.x[i] = quantity * self.meters + i, levels[i] - self.mean[i]
                self.q[load] = 0
                if not self.variances[load]:
                    continue
                power, away = powers[quantity * stride + i] * self.factors[load], levels[i] - self.usual[i]
                if power == power and extra[i] == extra[i]:
                    self.q[load] = power * (over_square(away) if away == away else 1) - self.means_kw[load]
                else:
                    self.forget(load)
        return self.has_enough()

    cdef bint has_enough(self) noexcept nogil:
        cdef Py_ssize_t i, heard = 0, lacking = 0, unknown = 0
        for i in range(self.meters):
            if self.variances[i] and self.x[i] == self.x[i]:
                heard, lacking = heard + 1, lacking + self.is_spent[i]
            unknown += self.is_spent[i]
        return lacking <= MOST_UNKNOWN * heard and (not heard or unknown <= heard + lacking)

    cdef void forget(self, Py_ssize_t load) noexcept nogil:
        self.q[load], self.unknown[self.unknowns], self.is_spent[load % self.meters] = 0, <int32_t>load, True
        self.unknowns += 1

    cdef bint test(self, const float *extra, const float *powers, const float *last) noexcept nogil:
        """Leaves the drops in d, without the wild readings. False if many meters are off, as with wrong power."""
        cdef Py_ssize_t i, worst, heard, rough, wild = 0
        cdef float off, most
        while True:
            self.find_drops(extra)
            for i in range(self.meters):
                self.r[i] = NAN if self.is_spent[i] else self.x[i] - self.d[i]
            self.plain.weigh(&self.r[0], &self.scores[0])
            if self.forget_stale(powers, last):
                continue
            worst, most, heard, rough = -1, WILD_SIGMAS, 0, 0
            for i in range(self.meters):
                if self.variances[i] and self.scores[i]:
                    off = fabsf(self.scores[i]) * self.plain_spreads[i]
                    heard, rough = heard + 1, rough + (fabsf(self.scores[i]) > self.rough[i])
                    if off > most:
                        worst, most = i, off
            if worst < 0 or wild == MOST_WILD:
                break
            for i in range(self.meters):
                self.r[i] = NAN if self.is_spent[i] else self.x[i]
            self.plain.weigh(&self.r[0], &self.plain_scores[0])
            if 2 * fabsf(self.plain_scores[worst]) > fabsf(self.scores[worst]):
                break
            wild += 1
            self.forget(worst)
        return rough <= ROUGH_SHARE * heard

    cdef bint forget_stale(self, const float *powers, const float *last) noexcept nogil:
        """A dead link repeats a value, or gives 0. If the levels contradict several such readings, none is believed."""
        cdef Py_ssize_t i, contradicted = 0
        for i in range(self.meters):
            self.is_stale[i] = self.variances[i] > 0 and self.is_spent[i] == 0 and powers[i] in (last[i], 0)
            contradicted += self.is_stale[i] > 0 and self.is_contradicted(i, powers[i])
        for i in range(self.meters * (contradicted > 0)):
            if self.is_stale[i] and (contradicted >= SEVERAL or self.is_contradicted(i, powers[i])):
                self.forget(i)
        return contradicted > 0

    cdef inline bint is_contradicted(self, Py_ssize_t i, float power) noexcept nogil:
        return fabsf(self.scores[i]) > self.rough[i] or (power == 0 and self.least_kw[i] + self.means_kw[i] > LEAST_KW)

    cdef bint follows(self) noexcept nogil:
        """Whether the meters have taken most of the steps that the drops have, as they do beside an outage too."""
        cdef Py_ssize_t i
        cdef float due, lead = 0, total = 0
        for i in range(self.meters):
            self.r[i] = NAN if self.is_spent[i] else self.x[i] - self.last_x[i]
        self.plain.weigh(&self.r[0], &self.plain_scores[0])
        for i in range(self.meters):
            self.r[i] = NAN if self.is_spent[i] else self.x[i] - self.last_x[i] - self.d[i] + self.last_d[i]
        self.plain.weigh(&self.r[0], &self.scores[0])
        for i in range(self.meters):
            due = fabsf(self.plain_scores[i] - self.scores[i]) * self.plain_spreads[i]
            lead, total = lead + due * (fabsf(self.scores[i]) < fabsf(self.plain_scores[i])), total + due
        return lead > FOLLOWING_SHARE * total

    cdef void find_drops(self, const float *extra) noexcept nogil:
        """A load raises no neighbour. Where one seems to, it stands in for something, but only within its range."""
        cdef Py_ssize_t i, k, load
        cdef float beyond
        self.multiply(&self.q[0], &self.d[0])
        for load in range(self.loads):
            beyond = self.q[load] - min(max(self.q[load], self.least_kw[load]), self.most_kw[load])
            for k in range(self.firsts[load], self.firsts[load + 1] if beyond else 0):
                if self.answering[k] != load % self.meters:
                    self.d[self.answering[k]] -= max(self.answers[k], 0) * beyond
        for i in range(self.meters):
            if self.variances[i] and not self.is_spent[i]:
                self.d[i] += extra[i] * (self.q[i] + self.means_kw[i])

    cdef void infer(self) noexcept nogil:
        """Brings the unknown loads into q and d."""
        cdef Py_ssize_t i, j, load
        cdef float error, last_error = 1, curvature, step
        if not self.unknowns:
            return
        for i in range(self.meters):
            self.r[i] = self.x[i] - self.d[i]
        self.pull_on_loads()
        for j in range(self.unknowns):
            self.residual[j] = self.pull[self.unknown[j]]
        for _ in range(MOST_ITERATIONS):
            error = curvature = 0
            for j in range(self.unknowns):
                error += self.residual[j] * self.residual[j] / self.curvature_of(self.unknown[j])
            if not error > SETTLED * self.unknowns:
                break
            for j in range(self.unknowns):
                load = self.unknown[j]
                self.direction[load] *= error / last_error
                self.direction[load] += self.residual[j] / self.curvature_of(load)
            self.multiply_unknown(&self.direction[0], &self.plain_scores[0])
            for i in range(self.meters):
                self.r[i] = self.plain_scores[i] if self.x[i] == self.x[i] else NAN
            self.pull_on_loads()
            for j in range(self.unknowns):
                load = self.unknown[j]
                self.pull[load] += self.direction[load] / self.variances[load]
                curvature += self.pull[load] * self.direction[load]
            if not curvature > 0:
                break
            step, last_error = error / curvature, error
            for j in range(self.unknowns):
                load = self.unknown[j]
                self.q[load] += step * self.direction[load]
                self.residual[j] -= step * self.pull[load]
            for i in range(self.meters):
                self.d[i] += step * self.plain_scores[i]
        for j in range(self.unknowns):
            self.direction[self.unknown[j]] = 0

    cdef inline float curvature_of(self, Py_ssize_t load) noexcept nogil:
        """About its entry of B'PB + D. Most of that comes from its own meter, if that has a level."""
        cdef float level = self.x[load % self.meters]
        return (1 if level == level else 0.1) * self.curvatures[load] + 1 / self.variances[load]

    cdef void multiply(self, const float *q, float *d) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef const float *local
        cdef const int32_t *neighbours
        memset(d, 0, self.meters * sizeof(float))
        for k in range(self.width):  # neighbour by neighbour, so that no sum waits for the last
            local, neighbours = &self.local[k, 0], &self.neighbours[k, 0]
            for i in range(self.meters):
                d[i] += local[i] * q[neighbours[i]]
        kernel.products_f32(self.modes, self.sums.shape[1], &self.sums[0, 0], 1, q, &self.along[0])
        for k in range(self.modes):
            self.along[k] = -self.along[k]
        kernel.subtract_rows_f32(self.modes, self.shared.shape[1], &self.shared[0, 0], &self.along[0], d)

    cdef void multiply_unknown(self, const float *q, float *d) noexcept nogil:
        """The same for those few loads alone."""
        cdef Py_ssize_t j, k, load
        memset(d, 0, self.meters * sizeof(float))
        memset(&self.along[0], 0, self.modes * sizeof(float))
        for j in range(self.unknowns):
            load = self.unknown[j]
            for k in range(self.firsts[load], self.firsts[load + 1]):
                d[self.answering[k]] += self.answers[k] * q[load]
            for k in range(self.modes):
                self.along[k] -= self.sums_by_load[load, k] * q[load]
        kernel.subtract_rows_f32(self.modes, self.shared.shape[1], &self.shared[0, 0], &self.along[0], d)

    cdef void pull_on_loads(self) noexcept nogil:
        """`pull` becomes B'Pr, at the unknown loads. It overwrites r."""
        cdef Py_ssize_t j, k, load
        cdef float total
        self.precision.weigh(&self.r[0], &self.scores[0])
        kernel.products_f32(self.modes, self.shared.shape[1], &self.shared[0, 0], 1, &self.scores[0], &self.along[0])
        for j in range(self.unknowns):
            load, total = self.unknown[j], 0
            for k in range(self.firsts[load], self.firsts[load + 1]):
                total += self.answers[k] * self.scores[self.answering[k]]
            for k in range(self.modes):
                total += self.sums_by_load[load, k] * self.along[k]
            self.pull[load] = total
