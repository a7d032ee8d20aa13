"""The paper's step: from a reading to its increment x, to log f(x) - log g(x), to the posterior.

The false-alarm bound needs only that f is a density chosen before x arrived, since f / g then has mean one
under g. A learned f is a mixture of two such:

- Lemma 3's estimate, shrunk toward g and begun again whenever it has done clearly worse than g;
- a Student t with g's shape, for the first frames of an outage, before anything is learned.

A g that is itself an estimate goes on learning too. Otherwise f would learn g's errors, and call them an outage.
"""

import numpy as np

from libc.math cimport INFINITY, lgamma, log, log1p, sqrt
from libc.string cimport memcpy

from edge_agent._core.kernels cimport kernel
from edge_agent._core.posterior cimport Posterior, ea_log_add
from edge_agent._core.statistics cimport Statistics

cdef double WIDE_SHARE = 0.1  # of the Student t in the mixture
cdef double WIDE_DEGREES = 4
cdef double ONSET_RHO = 0.5  # Lemma 3's prior, counted from a restart: the onset is near, or there is none
cdef double RESTART_NATS = 3  # how far f may fall behind g
cdef double SHRINK_SAMPLES = 8, SHRINK_SAMPLES_PER_VALUE = 2  # what g counts for in f
cdef double SHRINK_SHARE = 0.25  # but no more than this share of g's own weight, so that f learns faster


cdef struct Fit:
    # How a sample x sits in a distribution
    double distance  # (x - mean)' inverse(covariance) (x - mean)
    double log_root  # half the covariance's log determinant


cdef class IncrementTest:
    cdef readonly Posterior posterior
    cdef Py_ssize_t size
    cdef const double[::1] g_mean, f_mean
    cdef const double[:, ::1] g_factor, f_factor
    cdef double g_weight
    cdef Statistics baseline  # g as it goes on learning; None where g is exact
    cdef Statistics learner  # None where f is known
    cdef Statistics origin  # the baseline when the learner last began; None without both
    cdef double lead  # f's log likelihood over g's since then
    cdef double[::1] level, increment, held, work
    cdef bint has_level, has_held

    def __init__(self, before, double before_weight, after, double rho, double alpha):
        """`before` and `after` are (mean, upper Cholesky factor); with `after` None, f is learned.

        `before_weight` is the number of samples that g is worth: infinity if it is exact.
        """
        self.g_mean, self.g_factor = before
        self.f_mean, self.f_factor = after or before
        n = self.size = self.g_mean.shape[0]
        if not n or self.f_mean.shape[0] != n or not np.shape(self.g_factor) == np.shape(self.f_factor) == (n, n):
            raise ValueError("the arrays' sizes do not agree")
        self.g_weight = before_weight
        self.posterior = Posterior(rho, alpha)
        self.baseline = Statistics(n, 1) if before_weight < INFINITY else None
        self.learner = None if after else Statistics(n, ONSET_RHO)
        self.origin = None if after or self.baseline is None else Statistics(n, 1)
        self.level, self.increment, self.held, self.work = np.zeros((4, n))
        self.reset()

    def reset(self):
        self.posterior.clear()
        self.has_level = self.has_held = False
        if self.baseline is not None:
            self.baseline.seed(&self.g_mean[0], &self.g_factor[0, 0], 1, self.g_weight)
        if self.learner is not None:
            self.restart()

    def scan(self, const double[:, ::1] readings, double[::1] log_odds, bint stop):
        """Take in finite readings, one a row, until the alarm if `stop`. Returns how many were taken."""
        if readings.shape[1] != self.size or log_odds.shape[0] < readings.shape[0]:
            raise ValueError("the arrays' sizes do not agree")
        cdef Py_ssize_t taken = 0
        with nogil:
            while taken < readings.shape[0]:
                self.step(&readings[taken, 0])
                log_odds[taken] = self.posterior.log_odds
                taken += 1
                if stop and self.posterior.reached():
                    break
        return taken

    def before_factor(self):
        """The Cholesky factor of g's covariance, without the frames that f has learned from."""
        return np.asarray(self.g_factor) if self.origin is None else self.origin.factor

    def after_factor(self):
        """The Cholesky factor of f's covariance, the newest frame included."""
        if self.learner is None:
            return np.asarray(self.f_factor)
        learner = self.learner.copy()
        if self.has_held:
            learner.add(self.held)
        return learner.factor

    cdef void step(self, const double *reading) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.increment[i] = reading[i] - self.level[i]
            self.level[i] = reading[i]
        if self.has_level:
            log_ratio = self.log_ratio()
            if self.learner is not None:
                self.posterior.date_jump(log_ratio)
            self.posterior.advance(log_ratio)
            self.learn(log_ratio)
        self.has_level = True

    cdef double log_ratio(self) noexcept nogil:
        cdef Fit in_g
        cdef double log_g, learned, wide
        if self.baseline is None:
            in_g = self.fit(&self.g_mean[0], &self.g_factor[0, 0], 1)
            log_g = log_gaussian(in_g)
        else:
            in_g = self.fit_estimate(self.baseline)
            log_g = log_predictive(in_g, self.size, self.baseline.weight)
        if self.learner is None:
            return log_gaussian(self.fit(&self.f_mean[0], &self.f_factor[0, 0], 1)) - log_g - self.head_start()
        learned = log_predictive(self.fit_estimate(self.learner), self.size, self.learner.weight)
        wide = log_student(in_g, self.size, WIDE_DEGREES, WIDE_DEGREES)
        return ea_log_add(log1p(-WIDE_SHARE) + learned, log(WIDE_SHARE) + wide) - log_g

    cdef double head_start(self) noexcept nogil:
        """The log of the mean of f / g where a known f is true of healthy data, and g only an estimate of them."""
        return 0 if self.baseline is None else self.size * (self.size + 3) / (2 * self.baseline.weight)

    cdef void learn(self, double log_ratio) noexcept nogil:
        """Learn one frame late: successive increments share a reading's noise, which f would learn to predict."""
        if self.has_held and self.baseline is not None:
            self.baseline.absorb(&self.held[0])
        if self.learner is not None:
            self.lead += log_ratio
            if self.lead < -RESTART_NATS:
                self.restart()
            elif self.has_held:
                self.learner.absorb(&self.held[0])
        memcpy(&self.held[0], &self.increment[0], self.size * sizeof(double))
        self.has_held = True

    cdef void restart(self) noexcept nogil:
        cdef double weight = SHRINK_SAMPLES + SHRINK_SAMPLES_PER_VALUE * self.size
        self.lead = 0
        if self.baseline is None:
            self.learner.seed(&self.g_mean[0], &self.g_factor[0, 0], 1, weight)
        else:
            self.learner.seed_from(self.baseline, min(weight, SHRINK_SHARE * self.baseline.weight))
            self.origin.seed_from(self.baseline, 1)

    cdef Fit fit_estimate(self, Statistics estimate) noexcept nogil:
        return self.fit(&estimate.centre[0], &estimate.root[0, 0], estimate.weight)

    cdef Fit fit(self, const double *mean, const double *root, double weight) noexcept nogil:
        """The increment's fit, where the covariance is root' root / weight."""
        cdef Py_ssize_t n = self.size, i
        cdef double *work = &self.work[0]
        cdef double scale = 1 / sqrt(weight)
        cdef Fit result
        for i in range(n):
            work[i] = self.increment[i] - mean[i]
        kernel.solve(n, root, n, work)
        result.distance = weight * kernel.dot(n, work, work)
        for i in range(n):
            work[i] = scale * root[i * n + i]
        kernel.log(n, work, work)
        result.log_root = 0
        for i in range(n):
            result.log_root += work[i]
        return result


# Log densities, each without the term -n log(2 pi) / 2.

cdef double log_gaussian(Fit fit) noexcept nogil:
    return -fit.log_root - fit.distance / 2


cdef double log_student(Fit fit, double n, double degrees, double spread) noexcept nogil:
    """The Student t whose scale matrix is the covariance times spread / degrees."""
    cdef double constant = lgamma((degrees + n) / 2) - lgamma(degrees / 2) - n * log(spread / 2) / 2
    return constant - fit.log_root - (degrees + n) / 2 * log1p(fit.distance / spread)


cdef double log_predictive(Fit fit, double n, double weight) noexcept nogil:
    """The next sample's density, where mean and covariance are estimates of this weight (normal-inverse-Wishart)."""
    return log_student(fit, n, weight + 2, weight + 1)
