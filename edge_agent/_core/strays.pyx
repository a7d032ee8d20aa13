"""Tells whether any meter keeps straying, so that a calm feeder's review costs next to nothing."""

from libc.math cimport fabsf

cdef enum:
    CHUNK = 256  # meters whose counts are kept at a time


def has_strays(const float[:, ::1] deviations, Py_ssize_t first, Py_ssize_t stop, const double[::1] spreads,
               double sigmas):
    """Whether half or more of some meter's known deviations, in these frames of the ring, are beyond `sigmas`."""
    cdef Py_ssize_t start = 0, frame, i, count, meters = deviations.shape[1]
    if spreads.shape[0] != meters or first < 0 or not deviations.shape[0]:
        raise ValueError("the arrays' sizes do not agree")
    cdef float[CHUNK] limits
    cdef int[CHUNK] known, beyond
    cdef int found = False
    cdef const float *row
    while start < meters:
        count = min(meters - start, CHUNK)
        for i in range(count):
            limits[i], known[i], beyond[i] = <float>(sigmas * spreads[start + i]), 0, 0
        for frame in range(first, stop):
            row = &deviations[frame % deviations.shape[0], start]
            for i in range(count):
                known[i] += row[i] == row[i]
                beyond[i] += fabsf(row[i]) >= limits[i]
        for i in range(count):
            found |= (beyond[i] > 0) & (2 * beyond[i] >= known[i])
        start += count
    return <bint>found
