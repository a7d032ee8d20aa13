# distutils: sources = csrc/dispatch.c csrc/portable.c csrc/avx2.c csrc/avx512.c csrc/neon.c
"""Chooses the kernels' variant for the whole process, and offers the general kernels on NumPy arrays."""

import os

import numpy as np

from edge_agent._errors import InputError


cdef extern from "kernels.h":
    const ea_kernels *ea_variant(size_t index)


def variants():
    """The variants that this processor can run, the fastest last."""
    names = []
    while ea_variant(len(names)):
        names.append(ea_variant(len(names)).name.decode())
    return tuple(names)


def active():
    return kernel.name.decode()


def use(name):
    """Switch every compiled module to this variant."""
    global kernel
    names = variants()
    if name not in names:
        raise InputError(f"This processor has no {name!r} kernels: set EDGE_AGENT_KERNELS to {' or '.join(names)}")
    kernel = ea_variant(names.index(name))


*_, _fastest = variants()
use(os.environ.get("EDGE_AGENT_KERNELS") or _fastest)


def padded_zeros(Py_ssize_t rows, Py_ssize_t columns):
    """A matrix for the float32 kernels: each row is padded, and starts on a cache line."""
    stride = columns + (EA_ROW_FLOATS - columns % EA_ROW_FLOATS) % EA_ROW_FLOATS
    room = np.zeros(rows * stride + EA_ROW_FLOATS, np.float32)
    cdef float[::1] cells = room
    start = -<size_t>&cells[0] % 64 // sizeof(float)
    return room[start:start + rows * stride].reshape(rows, stride)


def padded(matrix):
    rows, columns = np.shape(matrix)
    copy = padded_zeros(rows, columns)
    copy[:, :columns] = matrix
    return copy


cdef check_sizes(bint agree):
    if not agree:
        raise ValueError("the arrays' sizes do not agree")


def dot(const double[::1] x, const double[::1] y):
    check_sizes(x.shape[0] == y.shape[0])
    return kernel.dot(x.shape[0], &x[0], &y[0])


def axpy(double a, const double[::1] x, double[::1] y):
    check_sizes(x.shape[0] == y.shape[0])
    kernel.axpy(x.shape[0], a, &x[0], &y[0])


def products_f32(const float[:, ::1] a, const float[:, ::1] x, float[:, ::1] y):
    check_sizes(a.shape[0] == y.shape[1] and x.shape[0] == y.shape[0])
    check_sizes(a.shape[1] == x.shape[1] and a.shape[1] % EA_ROW_FLOATS == 0)
    with nogil:
        kernel.products_f32(a.shape[0], a.shape[1], &a[0, 0], x.shape[0], &x[0, 0], &y[0, 0])


def subtract_rows_f32(const float[:, ::1] a, const float[::1] weights, float[::1] y):
    check_sizes(a.shape[0] == weights.shape[0] and a.shape[1] == y.shape[0] and a.shape[1] % EA_ROW_FLOATS == 0)
    kernel.subtract_rows_f32(a.shape[0], a.shape[1], &a[0, 0], &weights[0], &y[0])


def log(const double[::1] x, double[::1] y):
    check_sizes(x.shape[0] == y.shape[0])
    kernel.log(x.shape[0], &x[0], &y[0])


def exp(const double[::1] x, double[::1] y):
    check_sizes(x.shape[0] == y.shape[0])
    kernel.exp(x.shape[0], &x[0], &y[0])


def cholesky(double[:, ::1] a):
    cdef size_t failed_minor
    check_sizes(a.shape[0] == a.shape[1])
    with nogil:
        failed_minor = kernel.cholesky(a.shape[0], &a[0, 0], a.shape[1])
    return failed_minor


def cholesky_update(double[:, ::1] r, double[::1] x):
    check_sizes(r.shape[0] == r.shape[1] == x.shape[0])
    with nogil:
        kernel.cholesky_update(r.shape[0], &r[0, 0], r.shape[1], &x[0])


def solve(const double[:, ::1] r, double[::1] x):
    check_sizes(r.shape[0] == r.shape[1] == x.shape[0])
    with nogil:
        kernel.solve(r.shape[0], &r[0, 0], r.shape[1], &x[0])
