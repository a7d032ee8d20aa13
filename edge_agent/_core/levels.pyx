"""Rows of the window's levels against the usual ones: the arithmetic that incidents and block means repeat."""

import numpy as np

from libc.math cimport NAN, fabs
from libc.stdint cimport uint8_t
from libc.string cimport memchr

from edge_agent._core.kernels cimport kernel

cdef double LARGEST_EXPONENT = 50


def centred(levels, const double[::1] mean):
    """A copy of their first meters, less the mean."""
    cdef Py_ssize_t row, i, count = mean.shape[0]
    cdef const float[:, ::1] rows = np.ascontiguousarray(levels, np.float32)
    if rows.shape[1] < count or not count:
        raise ValueError("one level is needed for each meter")
    result = np.empty((rows.shape[0], count), np.float32)
    cdef float[:, ::1] x = result
    with nogil:
        for row in range(x.shape[0]):
            for i in range(count):
                x[row, i] = <float>(rows[row, i] - mean[i])
    return result


def mean_of_heard(const float[:, ::1] x, missing, const double[::1] mean, float[::1] levels):
    """The mean of the rows that are not wholly `missing`, plus `mean`, into the first of `levels`.

    A meter that is missing in all rows gets NaN. Returns the first of those rows, and their number.
    """
    cdef const uint8_t[:, ::1] gaps = missing.view(np.uint8)
    cdef Py_ssize_t row, i, first = 0, count = 0, meters = mean.shape[0]
    if not x.shape[1] == gaps.shape[1] == meters <= levels.shape[0] or x.shape[0] != gaps.shape[0] or not meters:
        raise ValueError("the arrays' sizes do not agree")
    cdef uint8_t[::1] is_heard = np.zeros(meters, np.uint8)
    for i in range(levels.shape[0]):
        levels[i] = 0 if i < meters else NAN
    for row in range(x.shape[0]):
        if memchr(&gaps[row, 0], 0, meters):
            first, count = first if count else row, count + 1
            for i in range(meters):
                levels[i] += x[row, i]
                is_heard[i] |= not gaps[row, i]
    for i in range(meters):
        levels[i] = <float>(levels[i] / <float>count + mean[i]) if is_heard[i] else NAN
    return first, count


def against_usual(const float[:, ::1] ring, Py_ssize_t oldest, Py_ssize_t first, Py_ssize_t stop,
                  const double[::1] usual, const double[::1] band, double dark, double normal):
    """These frames' levels less the usual ones. Also each frame's count, and its `normal` levels' count and sum.

    A level that is below its band but not `dark` is left out, if the last was dark, or if the last is missing and the
    one before was dark or missing. That takes two earlier frames, from `oldest` on.
    """
    cdef Py_ssize_t frame, i, rows = ring.shape[0], meters = ring.shape[1], heard, near
    if not 0 <= oldest <= first <= stop <= oldest + rows or not 0 < meters == usual.shape[0] == band.shape[0]:
        raise ValueError("the arrays' sizes do not agree")
    result, tallies = np.empty((stop - first, meters)), np.empty((3, stop - first))
    cdef double[:, ::1] levels = result, counts = tallies
    cdef double level, last, total
    cdef const float *raw
    cdef double *row
    with nogil:
        for frame in range(first, stop):
            raw, row, heard, near, total = &ring[frame % rows, 0], &levels[frame - first, 0], 0, 0, 0
            for i in range(meters):
                level = raw[i] - usual[i]
                if level < -band[i] and level > dark and frame - 2 >= oldest:
                    last = ring[(frame - 1) % rows, i] - usual[i]
                    if last < dark or (last != last and not ring[(frame - 2) % rows, i] - usual[i] > dark):
                        level = NAN
                row[i] = level
                heard += level == level
                if fabs(level) < normal:
                    near, total = near + 1, total + level
            counts[0, frame - first], counts[1, frame - first], counts[2, frame - first] = heard, near, total
    return result, *tallies


def to_per_unit(double[:, ::1] levels, const double[::1] supply, const double[::1] band):
    """In place, against each frame's supply. Returns where they are above their band, and half as far above usual."""
    cdef Py_ssize_t frame, i, meters = levels.shape[1]
    if levels.shape[0] != supply.shape[0] or not 0 < meters == band.shape[0]:
        raise ValueError("the arrays' sizes do not agree")
    result = np.empty((levels.shape[0], meters), bool)
    cdef uint8_t[:, ::1] rises = result.view(np.uint8)
    cdef double[::1] scratch = np.empty(meters)
    cdef double *apart = &scratch[0]
    cdef const double *bands = &band[0]
    cdef double *row
    cdef uint8_t *marks
    cdef double level, common, largest = LARGEST_EXPONENT
    with nogil:
        for frame in range(levels.shape[0]):
            row, marks, common = &levels[frame, 0], &rises[frame, 0], supply[frame]
            for i in range(meters):
                level = row[i] - common
                apart[i] = largest if level > largest else level
                marks[i] = row[i] > bands[i] / 2
            kernel.exp(meters, apart, row)
            for i in range(meters):
                if marks[i]:
                    marks[i] = row[i] > 1 + bands[i]
    return result
