"""Writes each frame into the window of recent frames, as logarithms, and says whether any reading needs a look."""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int32_t, uint8_t

from edge_agent._core.kernels cimport kernel

cdef enum:
    C_OFF = 1
    C_SILENT = 2
    C_STRANGER = 4
    LONGEST_SILENCE = 2_000_000_000
cdef double LARGEST_POWER = 1e9  # a gigawatt, even if it is given in watts

OFF = C_OFF  # a reading is outside its meter's band
SILENT = C_SILENT  # a meter's silence has just become too long to be chance
STRANGER = C_STRANGER  # a meter that is not in the table has a reading; the frame was not recorded


cdef class Recorder:
    """Works in place on the arrays of a Window and a MeterTable.

    `columns` gives each of the table's meters its place in a frame, or -1. `strangers` are the other places.
    """

    cdef double[::1] times_s, levels
    cdef float[:, ::1] raw, clean
    cdef const double[::1] gain, usual, band
    cdef int32_t[::1] silence
    cdef const int32_t[::1] patience
    cdef const uint8_t[::1] held
    cdef const Py_ssize_t[::1] columns, strangers

    def __init__(self, window, table, columns, strangers):
        self.times_s, self.raw, self.clean = window.times_s, window.raw, window.clean
        self.gain, self.usual, self.band = table.gain, table.usual, table.band
        self.silence, self.patience, self.held = table.silence, table.patience, table.held.view(np.uint8)
        self.columns, self.strangers = columns, strangers
        self.levels = np.empty(np.sum(columns >= 0) + len(strangers))
        places = np.concatenate([columns, strangers])
        if not window.raw.shape[1] == len(table.gain) == len(columns) or places.max() >= len(self.levels):
            raise ValueError("the arrays' sizes do not agree")

    def record(self, Py_ssize_t frame, double time_s, volts):
        """`volts` is a contiguous array of float64. A typed view of it would take as long as all the logarithms."""
        cdef Py_buffer given
        cdef Py_ssize_t i, count = self.levels.shape[0]
        PyObject_GetBuffer(volts, &given, PyBUF_SIMPLE)
        try:
            if given.len != count * <Py_ssize_t>sizeof(double) or frame < 0:
                raise ValueError("one voltage is needed for each meter")
            kernel.log(count, <const double *>given.buf, &self.levels[0])
        finally:
            PyBuffer_Release(&given)
        for i in range(self.strangers.shape[0]):
            if self.levels[self.strangers[i]] < INFINITY:
                return C_STRANGER
        self.times_s[frame % self.raw.shape[0]] = time_s
        return self.write(frame % self.raw.shape[0]) if self.columns.shape[0] else 0

    def record_powers(self, float[::1] row, const double[::1] powers):
        """Into a row over the table's meters."""
        cdef Py_ssize_t i
        if row.shape[0] != self.columns.shape[0] or powers.shape[0] != self.levels.shape[0]:
            raise ValueError("one power is needed for each meter")
        for i in range(row.shape[0]):
            if self.columns[i] >= 0 and fabs(powers[self.columns[i]]) < LARGEST_POWER:
                row[i] = <float>powers[self.columns[i]]

    cdef int write(self, Py_ssize_t row) noexcept:
        cdef const Py_ssize_t *columns = &self.columns[0]
        cdef const double *levels = &self.levels[0]
        cdef float *raw = &self.raw[row, 0]
        cdef float *clean = &self.clean[row, 0]
        cdef Py_ssize_t i
        cdef int flags = 0
        cdef double level
        for i in range(self.columns.shape[0]):
            level = levels[columns[i]] - self.gain[i] if columns[i] >= 0 else NAN
            if fabs(level - self.usual[i]) <= self.band[i] and fabs(level) < INFINITY and not self.held[i]:  # as a rule
                raw[i] = clean[i] = <float>level
                self.silence[i] = 0
            elif level < INFINITY:
                raw[i], self.silence[i] = <float>level, 0
                clean[i] = NAN if self.held[i] or level == -INFINITY else <float>level
                flags |= C_OFF * (fabs(level - self.usual[i]) > self.band[i])
            else:
                raw[i] = clean[i] = NAN
                self.silence[i] += self.silence[i] < LONGEST_SILENCE
                flags |= C_SILENT * (self.silence[i] == self.patience[i])
        return flags
