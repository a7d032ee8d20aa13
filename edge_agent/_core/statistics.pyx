"""The prior-weighted mean and covariance of the paper's Lemma 3, at O(M²) a sample.

Swapping the lemma's two sums gives sample n the weight w = P(onset <= n) = 1 - (1 - rho)^n, which no later
sample changes. So with W the weight so far and d = x - mean (West's weighted update, 1979):

    mean += d w / (W + w)
    scatter += d d' w W / (W + w)

The scatter is kept only as its Cholesky factor, which takes the second line as a rank-one update.
"""

import numpy as np

from libc.math cimport expm1, log1p, sqrt

from edge_agent._core.kernels cimport kernel


cdef class Statistics:
    def __init__(self, Py_ssize_t size, double rho):
        """With rho = 1 all samples weigh the same."""
        if size < 1 or not 0 < rho <= 1:
            raise ValueError("size must be at least 1, and rho above 0 and at most 1")
        self.size, self.log_stay = size, log1p(-rho)
        self.centre, self.work, self.root = np.zeros(size), np.zeros(size), np.zeros((size, size))

    cdef void seed(self, const double *mean, const double *root, double root_weight, double weight) noexcept nogil:
        """Start again, as if from samples of this mean and weight, and of covariance root' root / root_weight."""
        cdef Py_ssize_t n = self.size, i, j
        cdef double scale = sqrt(weight / root_weight)
        cdef double *own = &self.root[0, 0]
        self.count, self.weight = 0, weight
        for i in range(n):
            self.centre[i] = mean[i]
            for j in range(i * n + i, i * n + n):
                own[j] = scale * root[j]

    cdef void seed_from(self, Statistics other, double weight) noexcept nogil:
        self.seed(&other.centre[0], &other.root[0, 0], other.weight, weight)

    cdef void absorb(self, const double *x) noexcept nogil:
        self.count += 1
        cdef double w = -expm1(self.count * self.log_stay)
        cdef double share = w / (self.weight + w), scale = sqrt(share * self.weight), d
        cdef Py_ssize_t i
        for i in range(self.size):
            d = x[i] - self.centre[i]
            self.centre[i] += share * d
            self.work[i] = scale * d
        self.weight += w
        kernel.cholesky_update(self.size, &self.root[0, 0], self.size, &self.work[0])

    def start_from(self, const double[::1] mean, const double[:, ::1] factor, double weight):
        """Start again, as if from samples of this total weight, mean and upper Cholesky factor of the covariance."""
        if not mean.shape[0] == factor.shape[0] == factor.shape[1] == self.size:
            raise ValueError("the arrays' sizes do not agree")
        self.seed(&mean[0], &factor[0, 0], 1, weight)

    def add(self, samples):
        """Take in one sample, or one a row."""
        rows = np.ascontiguousarray(np.atleast_2d(samples), dtype=np.float64)
        if rows.shape[1:] != (self.size,) or not np.isfinite(rows).all():
            raise ValueError(f"a sample must be {self.size} finite numbers")
        cdef const double[:, ::1] x = rows
        cdef Py_ssize_t n
        with nogil:
            for n in range(x.shape[0]):
                self.absorb(&x[n, 0])

    def copy(self):
        cdef Statistics twin = Statistics.__new__(Statistics)
        twin.size, twin.count, twin.weight, twin.log_stay = self.size, self.count, self.weight, self.log_stay
        twin.centre, twin.work, twin.root = self.centre.copy(), self.work.copy(), self.root.copy()
        return twin

    @property
    def mean(self):
        return np.array(self.centre)

    @property
    def factor(self):
        """The upper Cholesky factor of the covariance."""
        return np.asarray(self.root) / sqrt(self.weight or 1)
