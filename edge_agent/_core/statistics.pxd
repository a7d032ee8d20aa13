cdef class Statistics:
    cdef readonly Py_ssize_t size
    cdef readonly long long count
    cdef readonly double weight
    cdef double log_stay
    cdef double[::1] centre, work
    cdef double[:, ::1] root  # upper Cholesky factor of the scatter, which is weight times the covariance

    cdef void seed(self, const double *mean, const double *root, double root_weight, double weight) noexcept nogil
    cdef void seed_from(self, Statistics other, double weight) noexcept nogil
    cdef void absorb(self, const double *x) noexcept nogil
