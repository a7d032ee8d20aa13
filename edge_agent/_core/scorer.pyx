"""All the arithmetic of one frame: its missing readings, each meter's deviation, the scans, and the posterior.

The posterior odds of an outage are a sum over its onsets, under a prior of rho a frame, of the likelihood ratios that
the scans give. A line may be open on any of its phases, so the phases' ratios L combine as prod(1 + L) - 1. The sum is
taken as a log-sum-exp, since the ratios overflow at once.
"""

import numpy as np

cimport cython
from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, expm1, fabsf, log

from edge_agent._core.kernels cimport kernel
from edge_agent._core.posterior cimport ea_log_add
from edge_agent._core.precision cimport Precision
from edge_agent._core.scan cimport BATCH, CHANNELS, SPANS, Scan

from edge_agent._core.kernels import padded, padded_zeros


@cython.final
cdef class Scorer:
    """Reads a Window's `raw`, `clean` and `drops`, whose first meters are the baseline's, and writes its `deviations`.

    A frame's part along `shifts` is taken out, in the amounts that `readers` measure; the precision matrix ignores it.
    A reading that has not moved while it is `stale_sigmas` from what the others predict is struck from `clean`.
    """

    cdef Precision precision
    cdef float[:, ::1] raw, clean, drops, deviations
    cdef const double[::1] mean
    cdef const float[::1] spreads, spikes
    cdef const float[:, ::1] shifts, readers
    cdef float[:, ::1] x, scores  # a row for each frame of a batch
    cdef float[::1] amounts, scratch
    cdef double log_rho
    cdef float stale_sigmas
    cdef tuple scans
    cdef size_t[::1] scan_addresses  # a tuple cannot be walked without the GIL
    cdef readonly double log_odds
    cdef readonly bint odd  # a reading is stale, or deviates by more than its entry of `spikes`

    def __init__(self, window, mean, Precision precision, scans, *, shifts, readers, spikes, rho, stale_sigmas):
        self.raw, self.clean, self.deviations = window.raw, window.clean, window.deviations
        self.drops = window.drops
        self.mean, self.precision, self.scans = mean, precision, tuple(scans)
        self.shifts, self.readers = padded(shifts), padded(readers)
        self.log_rho, self.stale_sigmas = log(rho), stale_sigmas
        size = precision.size
        if not len(mean) == len(spikes) == shifts.shape[1] == size <= window.raw.shape[1]:
            raise ValueError("the arrays' sizes do not agree")
        if len(window.drops) and window.drops.shape != window.raw.shape:
            raise ValueError("the arrays' sizes do not agree")
        if shifts.shape != readers.shape or any([(<Scan?>scan).reach > size for scan in self.scans]):
            raise ValueError("the arrays' sizes do not agree")
        self.spreads, self.spikes = np.array([precision.diagonal**-0.5, spikes], np.float32)
        self.x, self.scores = padded_zeros(BATCH, size), padded_zeros(BATCH, size)
        self.amounts = np.empty(len(shifts), np.float32)
        (self.scratch,) = padded_zeros(1, max([1] + [scan.scratch for scan in self.scans]))
        self.scan_addresses = np.array([<size_t><PyObject *>scan for scan in self.scans], np.uintp)
        self.log_odds = -INFINITY

    def score(self, Py_ssize_t frame):
        """Takes in the newest frame, and returns the log odds that a line is out."""
        if frame < 0:
            raise ValueError("frames count from 0")
        with nogil:
            self.measure(frame, 0)
            if self.odd and frame and self.strike_stale(frame):
                self.measure(frame, 0)
                self.odd = True
            self.take(frame, 1, frame % 2)
            self.weigh(frame)
        return self.log_odds

    def replay(self, Py_ssize_t first, Py_ssize_t stop):
        """Builds the scans' sums anew from these frames, as they now stand in the window."""
        cdef Py_ssize_t place, count
        cdef bint backwards = False
        for scan in self.scans:
            scan.clear()
        first = max(first, 0)
        with nogil:
            while first < stop:
                count = min(stop - first, BATCH)
                for place in range(count):
                    self.measure(first + place, place)
                self.take(first, count, backwards)
                first, backwards = first + count, not backwards

    cdef void measure(self, Py_ssize_t frame, Py_ssize_t place) noexcept nogil:
        """Into that row of `x` and `scores`."""
        cdef Py_ssize_t rows = self.raw.shape[0], row = frame % rows, size = self.precision.size, i, k
        cdef const float *raw = &self.raw[row, 0]
        cdef const float *last = &self.raw[(row + rows - 1) % rows, 0]
        cdef const float *spreads = &self.spreads[0]
        cdef const float *spikes = &self.spikes[0]
        cdef float *deviations = &self.deviations[row, 0]
        cdef float *x = &self.x[place, 0]
        cdef float *scores = &self.scores[place, 0]
        cdef float stale_sigmas = self.stale_sigmas
        cdef int odd = False
        for i in range(size):
            x[i] = <float>(self.clean[row, i] - self.mean[i])
        if self.drops.shape[0]:
            for i in range(size):
                x[i] -= self.drops[row, i]
        self.precision.weigh(x, scores)
        for i in range(size):
            scores[i] *= spreads[i]
            deviations[i] = scores[i] * spreads[i]
        for i in range(size):
            odd |= (fabsf(deviations[i]) > spikes[i]) | ((fabsf(scores[i]) > stale_sigmas) & (raw[i] == last[i]))
        for k in range(self.precision.missing_count):
            i = self.precision.missing[k]
            deviations[i] = <float>(raw[i] - self.mean[i] - x[i] - (self.drops[row, i] if self.drops.shape[0] else 0))
        self.odd = odd
        if self.shifts.shape[0]:
            kernel.products_f32(self.shifts.shape[0], self.x.shape[1], &self.readers[0, 0], 1, x, &self.amounts[0])
            kernel.subtract_rows_f32(self.shifts.shape[0], self.x.shape[1], &self.shifts[0, 0], &self.amounts[0], x)

    cdef bint strike_stale(self, Py_ssize_t frame) noexcept nogil:
        """Only a reading that stands out the most, since it drags its neighbours' scores along."""
        cdef Py_ssize_t row = frame % self.raw.shape[0], last = (frame - 1) % self.raw.shape[0], i
        cdef double least = self.stale_sigmas
        cdef bint struck = False
        for i in range(self.precision.size):
            least = max(least, 0.9 * fabsf(self.scores[0, i]))
        for i in range(self.precision.size):
            if fabsf(self.scores[0, i]) > least and self.raw[row, i] == self.raw[last, i]:
                self.clean[row, i], struck = NAN, True
        return struck

    cdef void take(self, Py_ssize_t first, Py_ssize_t count, bint backwards) noexcept nogil:
        """Going to and fro, each pass begins with the scans that are still in the cache."""
        cdef Py_ssize_t k, scans = self.scan_addresses.shape[0]
        for k in range(scans):
            (<Scan><PyObject *>self.scan_addresses[scans - 1 - k if backwards else k]).take(
                first, count, &self.x[0, 0], &self.scores[0, 0], self.x.shape[1], &self.scratch[0]
            )

    cdef void weigh(self, Py_ssize_t frame) noexcept nogil:
        cdef double[CHANNELS][SPANS] log_ratios
        cdef double product, log_prior
        cdef Py_ssize_t k
        cdef int span, channel
        for channel in range(CHANNELS):
            for span in range(SPANS):
                log_ratios[channel][span] = -INFINITY
        for k in range(self.scan_addresses.shape[0]):
            channel = (<Scan><PyObject *>self.scan_addresses[k]).channel
            (<Scan><PyObject *>self.scan_addresses[k]).weigh(frame, log_ratios[channel])
        self.log_odds = self.log_rho  # for all the hypotheses that are too faint to be summed
        for span in range(SPANS):
            for k in range(0, CHANNELS, 3):
                product = 0
                for channel in range(k, k + 3):
                    product += ea_log_add(0, log_ratios[channel][span])
                if product > 0:
                    log_prior = self.log_rho + log((1 << span) - (1 << span) // 2)  # of the onsets that it stands for
                    self.log_odds = ea_log_add(self.log_odds, log_prior + product + log(-expm1(-product)))
