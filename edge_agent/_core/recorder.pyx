"""Writes each frame into the window of recent frames, as logarithms, and says whether any reading needs a look."""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int32_t, uint8_t

from edge_agent._core.kernels cimport kernel

cdef enum:
    C_OFF = 1
    C_SILENT = 2
    C_STRANGER = 4
    LONGEST_SILENCE = 2_000_000_000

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

    def record(self, Py_ssize_t frame, double time_s, const double[::1] volts):
        cdef Py_ssize_t row = frame % self.raw.shape[0], i
        cdef int flags = 0
        cdef double level
        if volts.shape[0] != self.levels.shape[0] or frame < 0:
            raise ValueError("one voltage is needed for each meter")
        kernel.log(volts.shape[0], &volts[0], &self.levels[0])
        for i in range(self.strangers.shape[0]):
            if self.levels[self.strangers[i]] < INFINITY:
                return C_STRANGER
        self.times_s[row] = time_s
        for i in range(self.columns.shape[0]):
            level = self.levels[self.columns[i]] - self.gain[i] if self.columns[i] >= 0 else NAN
            if level < INFINITY:
                self.raw[row, i], self.silence[i] = <float>level, 0
                self.clean[row, i] = NAN if self.held[i] or level == -INFINITY else <float>level
                flags |= C_OFF * (fabs(level - self.usual[i]) > self.band[i])
            else:
                self.raw[row, i] = self.clean[row, i] = NAN
                self.silence[i] += self.silence[i] < LONGEST_SILENCE
                flags |= C_SILENT * (self.silence[i] == self.patience[i])
        return flags
