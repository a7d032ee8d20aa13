"""Conditional covariances and correlations of all pairs, from one Cholesky factor.

The paper takes a Schur complement for each pair I = {i, j} given all other meters. That complement is the
inverse of the 2 x 2 block P[I, I] of the precision matrix P, so one inversion serves every pair:

    covariance[i, j] = -P[i, j] / (P[i, i] P[j, j] - P[i, j]²)
    correlation[i, j] = -P[i, j] / sqrt(P[i, i] P[j, j])

Each function takes the upper factor R of the covariance R'R, and ignores what is below its diagonal.
"""

import numpy as np

from libc.math cimport sqrt

from .kernels cimport kernel


def precision(factor):
    """The inverse of the covariance."""
    factor = np.ascontiguousarray(factor, dtype=np.float64)
    if factor.ndim != 2 or len(factor) != factor.shape[1] or not factor.size:
        raise ValueError(f"a Cholesky factor is a square matrix, not one of shape {factor.shape}")
    if not factor.diagonal().all():
        raise np.linalg.LinAlgError("the covariance is singular")
    inverse = np.eye(len(factor))
    cdef const double[:, ::1] r = factor
    cdef double[:, ::1] rows = inverse
    cdef Py_ssize_t n = r.shape[0], i
    with nogil:
        for i in range(n):  # a row of the inverse of R is zero before its diagonal
            kernel.solve(n - i, &r[i, i], n, &rows[i, i])
    return inverse @ inverse.T


cdef void mirror(double[:, ::1] a) noexcept nogil:
    """Copy the upper triangle to the lower, in bands that keep the columns being read in cache."""
    cdef Py_ssize_t n = a.shape[0], band, i, j
    for band in range(0, n, 32):
        for i in range(band + 1, n):
            for j in range(band, min(band + 32, i)):
                a[i, j] = a[j, i]


def conditional_covariances(factor):
    """Each pair's covariance given the rest; on the diagonal, each meter's variance given the rest."""
    result = precision(factor)
    cdef double[:, ::1] p = result
    cdef double[::1] diagonal = result.diagonal().copy()
    cdef Py_ssize_t n = p.shape[0], i, j
    with nogil:
        for i in range(n):
            p[i, i] = 1 / diagonal[i]
            for j in range(i + 1, n):
                p[i, j] = -p[i, j] / (diagonal[i] * diagonal[j] - p[i, j] * p[i, j])
        mirror(p)
    return result


def conditional_correlations(factor):
    """Each pair's correlation given the rest; ones on the diagonal."""
    result = precision(factor)
    cdef double[:, ::1] p = result
    cdef double[::1] scale = np.empty(p.shape[0])
    cdef Py_ssize_t n = p.shape[0], i, j
    with nogil:
        for i in range(n):
            scale[i] = 1 / sqrt(p[i, i])
        for i in range(n):
            p[i, i] = 1
            for j in range(i + 1, n):
                p[i, j] *= -scale[i] * scale[j]
        mirror(p)
    return result
