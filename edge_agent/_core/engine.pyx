"""Everything that happens on every frame, in one call: logs, meter counters, each zone's bank, the posterior.

Python is needed only when the result of `step` says that something is unusual.
"""

import numpy as np

from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, fabs, isnan
from libc.stdint cimport int32_t, uint8_t

from edge_agent._core.bank cimport Bank
from edge_agent._core.kernels cimport kernel
from edge_agent._core.posterior cimport ea_log_add

cdef enum:
    C_LOW = 1
    C_METER = 2
    LONGEST_SILENCE = 2_000_000_000

LOW = C_LOW  # a reading is below its meter's floor
METER = C_METER  # a meter is wild, drifts or has fallen silent

cdef double ABSURD_RISE = 1.0  # over the floor: more than twice the usual voltage, which not even a fault gives
cdef double DRIFT_RATE = 0.1
cdef double DRIFT_CLIP = 0.01  # so that one wild reading is no drift


cdef class Engine:
    """Works in place on the arrays of a Tape and a MeterTable, which hold all the state."""

    cdef double[::1] times_s, log_odds_trace
    cdef float[:, ::1] raw, clean, deviations
    cdef double[::1] gain, usual, floor, drift, drift_limit, levels
    cdef int32_t[::1] silence, patience
    cdef uint8_t[::1] held
    cdef tuple banks
    cdef size_t[::1] bank_addresses  # a tuple cannot be walked without the GIL
    cdef public double slack
    cdef public bint paused
    cdef readonly double log_odds

    def __init__(self, tape, table, banks):
        self.times_s, self.log_odds_trace = tape.times_s, tape.log_odds
        self.raw, self.clean, self.deviations = tape.raw, tape.clean, tape.deviations
        self.gain, self.floor, self.drift, self.drift_limit = table.gain, table.floor, table.drift, table.drift_limit
        self.usual = table.usual
        self.silence, self.patience, self.held = table.silence, table.patience, table.held.view(np.uint8)
        self.levels = np.empty(len(table.gain))
        self.banks = tuple(banks)
        if tape.raw.shape[1] != len(table.gain) or any(max((<Bank?>b).members) >= len(table.gain) for b in banks):
            raise ValueError("the arrays' sizes do not agree")
        self.bank_addresses = np.array([<size_t><PyObject *>bank for bank in self.banks], np.uintp)
        self.log_odds = -INFINITY

    def step(self, Py_ssize_t frame, double time_s, const double[::1] volts):
        cdef Py_ssize_t row = frame % self.raw.shape[0], zone, n = self.levels.shape[0]
        cdef int flags
        cdef double log_odds = -INFINITY
        if volts.shape[0] != n or not n or frame < 0:
            raise ValueError("one voltage is needed for each meter")
        with nogil:
            kernel.log(n, &volts[0], &self.levels[0])
            flags = self.take_in(row)
            if not self.paused:
                for zone in range(self.bank_addresses.shape[0]):
                    log_odds = ea_log_add(log_odds, (<Bank><PyObject *>self.bank_addresses[zone]).step(
                        &self.levels[0], self.slack, &self.clean[row, 0], &self.deviations[row, 0]))
            flags |= self.follow_deviations(row)
        self.times_s[row] = time_s
        self.log_odds = self.log_odds_trace[row] = log_odds
        return flags

    cdef int take_in(self, Py_ssize_t row) noexcept nogil:
        cdef double *levels = &self.levels[0]
        cdef float *raw = &self.raw[row, 0]
        cdef float *clean = &self.clean[row, 0]
        cdef float *deviations = &self.deviations[row, 0]
        cdef int32_t *silence = &self.silence[0]
        cdef const double *gain = &self.gain[0]
        cdef const double *floor = &self.floor[0]
        cdef const uint8_t *held = &self.held[0]
        cdef int flags = 0
        cdef Py_ssize_t i
        cdef double level
        for i in range(self.levels.shape[0]):
            level, deviations[i] = levels[i] - gain[i], NAN
            if level < INFINITY:
                raw[i], silence[i] = level, 0
                if not level > floor[i] or held[i]:
                    flags |= C_LOW * (level < floor[i])
                    level = NAN
                elif level > floor[i] + ABSURD_RISE > -INFINITY:
                    deviations[i], level = level - self.usual[i], NAN
            else:
                raw[i] = level = NAN
                silence[i] += silence[i] < LONGEST_SILENCE
                flags |= C_METER * (silence[i] == self.patience[i])
            clean[i] = levels[i] = level
        return flags

    cdef int follow_deviations(self, Py_ssize_t row) noexcept nogil:
        cdef const float *clean = &self.clean[row, 0]
        cdef const float *deviations = &self.deviations[row, 0]
        cdef const double *limit = &self.drift_limit[0]
        cdef double *drift = &self.drift[0]
        cdef bint unusual = False
        cdef Py_ssize_t i
        for i in range(self.levels.shape[0]):
            if not isnan(deviations[i]):
                drift[i] += DRIFT_RATE * (min(max(deviations[i], -DRIFT_CLIP), DRIFT_CLIP) - drift[i])
                unusual |= <bint>isnan(clean[i]) | (fabs(drift[i]) > limit[i])
        return C_METER if unusual else 0
