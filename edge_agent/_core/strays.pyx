"""Counts how often each meter has strayed in the last frames, so that a calm feeder's review costs next to nothing."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t


def count_strays(const float[:, ::1] deviations, const Py_ssize_t[::1] rows, const double[::1] aside,
                 const double[::1] far):
    """For each meter, in these rows: how many are known, above `aside`, below its negative, and further than `far`."""
    cdef Py_ssize_t row, i, meters = deviations.shape[1]
    if not aside.shape[0] == far.shape[0] == meters:
        raise ValueError("the arrays' sizes do not agree")
    result = np.zeros((4, meters), np.int32)
    cdef int32_t[:, ::1] counts = result
    cdef const float *deviation
    for row in rows:
        if not 0 <= row < deviations.shape[0]:
            raise IndexError(f"no row {row}")
        deviation = &deviations[row, 0]
        for i in range(meters):
            counts[0, i] += deviation[i] == deviation[i]
        for i in range(meters):
            if fabs(deviation[i]) > min(aside[i], far[i]):
                counts[1, i] += deviation[i] > aside[i]
                counts[2, i] += deviation[i] < -aside[i]
                counts[3, i] += fabs(deviation[i]) > far[i]
    return result
