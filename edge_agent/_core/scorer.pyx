"""All the arithmetic of one frame: its missing readings, each meter's deviation, the scans, and the posterior.

The posterior odds of an outage are a sum over its onsets, under a prior of rho a frame, of the likelihood ratios that
the scans give. A line may be open on any of its phases, so the phases' ratios L combine as prod(1 + L) - 1. The sum is
taken as a log-sum-exp, since the ratios overflow at once.
"""

import numpy as np

from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, expm1, fabs, fmax, isnan, log

from edge_agent._core.kernels cimport kernel
from edge_agent._core.posterior cimport ea_log_add
from edge_agent._core.precision cimport Precision
from edge_agent._core.scan cimport CHANNELS, SPANS, Scan


cdef class Scorer:
    """Reads a Window's `raw` and `clean`, whose first meters are the baseline's, and writes its `deviations`.

    A frame's part along `shifts` is taken out, in the amounts that `readers` measure; the precision matrix ignores it.
    A reading that has not moved while it is `stale_sigmas` from what the others predict is struck from `clean`.
    """

    cdef Precision precision
    cdef float[:, ::1] raw, clean, deviations
    cdef const double[::1] mean, spreads, spikes
    cdef const double[:, ::1] shifts, readers
    cdef double[::1] x, scores, amounts
    cdef double log_rho, stale_sigmas
    cdef tuple scans
    cdef size_t[::1] scan_addresses  # a tuple cannot be walked without the GIL
    cdef readonly double log_odds
    cdef readonly bint odd  # a reading is stale, or deviates by more than its entry of `spikes`

    def __init__(self, window, mean, Precision precision, scans, *, shifts, readers, spikes, rho, stale_sigmas):
        self.raw, self.clean, self.deviations = window.raw, window.clean, window.deviations
        self.mean, self.precision, self.scans, self.spikes = mean, precision, tuple(scans), spikes
        self.shifts, self.readers, self.log_rho, self.stale_sigmas = shifts, readers, log(rho), stale_sigmas
        size = precision.size
        if not len(mean) == len(spikes) == shifts.shape[1] == size <= window.raw.shape[1]:
            raise ValueError("the arrays' sizes do not agree")
        if shifts.shape != readers.shape or any([(<Scan?>scan).reach > size for scan in self.scans]):
            raise ValueError("the arrays' sizes do not agree")
        self.spreads = precision.diagonal**-0.5
        self.x, self.scores, self.amounts = np.empty(size), np.empty(size), np.empty(len(shifts))
        self.scan_addresses = np.array([<size_t><PyObject *>scan for scan in self.scans], np.uintp)
        self.log_odds = -INFINITY

    def score(self, Py_ssize_t frame):
        """Takes in the newest frame, and returns the log odds that a line is out."""
        if frame < 0:
            raise ValueError("frames count from 0")
        with nogil:
            self.measure(frame)
            if self.odd and frame and self.strike_stale(frame):
                self.measure(frame)
                self.odd = True
            self.remove_shifts()
            self.weigh(frame)
        return self.log_odds

    def replay(self, Py_ssize_t first, Py_ssize_t stop):
        """Builds the scans' sums anew from these frames, as they now stand in the window."""
        first = max(first, 0)
        cdef Py_ssize_t frame, k, frames = max(stop - first, 0)
        cdef double[:, :, ::1] kept = np.empty((frames, 2, self.x.shape[0]))
        for scan in self.scans:
            scan.clear()
        with nogil:
            for frame in range(frames):
                self.measure(first + frame)
                self.remove_shifts()
                kept[frame, 0, :] = self.x
                kept[frame, 1, :] = self.scores
            for k in range(self.scan_addresses.shape[0]):  # scan by scan, so that its filters stay in the cache
                for frame in range(frames):
                    (<Scan><PyObject *>self.scan_addresses[k]).take(first + frame, &kept[frame, 0, 0],
                                                                    &kept[frame, 1, 0])

    cdef void measure(self, Py_ssize_t frame) noexcept nogil:
        cdef Py_ssize_t row = frame % self.raw.shape[0], last = (frame - 1 + self.raw.shape[0]) % self.raw.shape[0], i
        cdef double deviation
        cdef bint odd = False
        for i in range(self.x.shape[0]):
            self.x[i] = self.clean[row, i] - self.mean[i]
        self.precision.weigh(&self.x[0], &self.scores[0])
        for i in range(self.x.shape[0]):
            self.scores[i] *= self.spreads[i]
            if isnan(self.clean[row, i]):
                deviation = self.raw[row, i] - self.mean[i] - self.x[i]
            else:
                deviation = self.scores[i] * self.spreads[i]
                odd |= fabs(deviation) > self.spikes[i]
                odd |= (fabs(self.scores[i]) > self.stale_sigmas) & (self.raw[row, i] == self.raw[last, i])
            self.deviations[row, i] = <float>deviation
        self.odd = odd

    cdef bint strike_stale(self, Py_ssize_t frame) noexcept nogil:
        """Only a reading that stands out the most, since it drags its neighbours' scores along."""
        cdef Py_ssize_t row = frame % self.raw.shape[0], last = (frame - 1) % self.raw.shape[0], i
        cdef double least = self.stale_sigmas
        cdef bint struck = False
        for i in range(self.x.shape[0]):
            least = fmax(least, 0.9 * fabs(self.scores[i]))
        for i in range(self.x.shape[0]):
            if fabs(self.scores[i]) > least and self.raw[row, i] == self.raw[last, i]:
                self.clean[row, i], struck = NAN, True
        return struck

    cdef void remove_shifts(self) noexcept nogil:
        cdef Py_ssize_t k, size = self.x.shape[0]
        for k in range(self.shifts.shape[0]):
            self.amounts[k] = kernel.dot(size, &self.readers[k, 0], &self.x[0])
        for k in range(self.shifts.shape[0]):
            kernel.axpy(size, -self.amounts[k], &self.shifts[k, 0], &self.x[0])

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
            (<Scan><PyObject *>self.scan_addresses[k]).take(frame, &self.x[0], &self.scores[0])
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
