"""How much of a mean shift a few lines explain, against a few loads: orthogonal matching pursuit."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint8_t

from edge_agent._core.block_matrix cimport BlockMatrix
from edge_agent._core.kernels cimport kernel
from edge_agent._core.precision cimport Precision
from edge_agent._core.scan cimport Link, Scan

from edge_agent._core.kernels import padded_zeros

cdef enum:
    C_LOAD = 1
    C_OWN = 2
    C_LINK = 4
    C_FALLING = 8
    C_RISING = 16
    C_PULLING = 32
    MOST_TAKEN = 8

LOAD, OWN, LINK = C_LOAD, C_OWN, C_LINK  # the kinds to choose among: a load's shape, a meter's own doing, a line
FALLING, RISING = C_FALLING, C_RISING  # only those whose score is negative, or is not
RIVALS = C_PULLING | C_OWN  # a meter may be off either way, but a load only pulls down on what is left

cdef double LEAST_NORM = 0.02  # a shape that those already taken nearly span is not taken


@cython.final
cdef class Pursuit:
    """Arrays hold the scan's shapes, its members, and then its links. `own_scores` are over the whole feeder."""

    cdef Scan scan
    cdef Precision precision
    cdef Py_ssize_t size, taken
    cdef double[::1] first, rest, norms, gains
    cdef double[:, ::1] columns  # of those taken, each less its part along the earlier ones
    cdef uint8_t[::1] kinds
    cdef dict couplings  # the same ones lead after each restart
    cdef readonly object scores, left

    def __init__(self, Scan scan not None, Precision precision not None, mean, const double[::1] own_scores):
        if not scan.reach <= precision.size == len(mean) == own_scores.shape[0]:
            raise ValueError("the arrays' sizes do not agree")
        self.scan, self.precision, self.couplings, self.size = scan, precision, {}, scan.width + scan.first_score
        self.scores, self.left, self.norms, self.gains = np.empty((4, self.size))
        self.first, self.rest = self.scores, self.left
        self.columns, self.kinds = np.empty((MOST_TAKEN, self.size)), np.empty(self.size, np.uint8)
        cdef float[:, ::1] x = padded_zeros(1, len(mean)), scratch = padded_zeros(1, scan.width + scan.filters.shape[1])
        cdef const double[::1] given = mean
        cdef Py_ssize_t i
        for i in range(given.shape[0]):
            x[0, i] = <float>given[i]
        cdef const float *shapes = scan.score_shapes(1, &x[0, 0], 0, &scratch[0, 0])
        for i in range(scan.shapes):
            self.first[i], self.kinds[i] = shapes[i], C_LOAD if scan.is_rival[i] else 0
        for i in range(scan.shapes, scan.width):
            self.first[i], self.kinds[i] = own_scores[scan.members[i - scan.shapes]], C_OWN
        self.kinds[scan.width:] = C_LINK
        self.link(&self.first[0])
        self.restart()

    def restart(self):
        cdef Py_ssize_t i
        self.taken = 0
        for i in range(self.size):
            self.rest[i], self.norms[i], self.gains[i] = self.first[i], 1, self.first[i] * self.first[i]

    def best(self, int among):
        """The one that would explain the most more, and that energy. The first stands in if none explains anything."""
        cdef Py_ssize_t index = self.find(among)
        return max(index, 0), self.gains[index] if index >= 0 else 0.0

    def take(self, int among):
        """Returns its energy."""
        cdef Py_ssize_t index = self.find(among), i
        if index < 0:
            return 0.0
        if self.taken == MOST_TAKEN:
            raise ValueError("no more can be taken")
        cdef double gain = self.gains[index], scale = 1 / sqrt(self.norms[index]), amount = self.rest[index] * scale
        cdef double *column = &self.columns[self.taken, 0]
        cdef double *rest = &self.rest[0]
        cdef double *norms = &self.norms[0]
        cdef double *gains = &self.gains[0]
        cdef double least = LEAST_NORM
        self.columns[self.taken, :] = self.coupled(index)
        for i in range(self.taken):
            kernel.axpy(self.size, -self.columns[i, index], &self.columns[i, 0], column)
        for i in range(self.size):
            column[i] *= scale
            rest[i] -= amount * column[i]
            norms[i] -= column[i] * column[i]
        for i in range(self.size):
            gains[i] = rest[i] * rest[i] / norms[i] if norms[i] > least else 0
        self.taken += 1
        return gain

    def coupling(self, Py_ssize_t index):
        """With the first that was taken."""
        if not 0 <= index < self.size:
            raise IndexError(index)
        return self.columns[0, index] if self.taken else 0.0

    def as_hypothesis(self, Py_ssize_t index):
        """A scan counts the links first."""
        return (index + self.scan.first_score) % self.size

    def as_link(self, Py_ssize_t index):
        """Any link stands in for a `best` that found none to explain anything."""
        return self.as_hypothesis(index) % self.scan.first_score

    cdef Py_ssize_t find(self, int among) noexcept:
        cdef Py_ssize_t i, index = -1
        cdef Py_ssize_t start = 0 if among & (C_LOAD | C_OWN) else self.scan.width
        cdef double most = 0
        for i in range(start, self.size if among & C_LINK else self.scan.width):
            if not self.gains[i] > most or among & (C_RISING if self.first[i] < 0 else C_FALLING):
                continue
            if among & self.kinds[i] or (among & C_PULLING and self.kinds[i] == C_LOAD and self.rest[i] < 0):
                index, most = i, self.gains[i]
        return index

    cdef void link(self, double *values) noexcept:
        """The links' values, from those of the shapes."""
        cdef const Link *links = &self.scan.links[0]
        cdef double *linked = values + self.scan.width
        cdef Py_ssize_t i
        for i in range(self.scan.first_score):
            linked[i] = links[i].one_weight * values[links[i].one] + links[i].other_weight * values[links[i].other]

    cdef double[::1] coupled(self, Py_ssize_t index):
        """Its correlation with each of the others."""
        if index in self.couplings:
            return self.couplings[index]
        cdef Scan scan = self.scan
        self.couplings[index] = result = np.zeros(self.size)
        cdef double[::1] values = result
        cdef const Link *link
        if index < scan.shapes:
            self.add_shape(index, 1, &values[0])
        elif index < scan.width:
            self.add_member(index - scan.shapes, &values[0], np.zeros(self.precision.size))
        else:
            link = &scan.links[index - scan.width]
            self.add_shape(link.one, link.one_weight, &values[0])
            self.add_shape(link.other, link.other_weight, &values[0])
        self.link(&values[0])
        return values

    cdef void add_shape(self, Py_ssize_t shape, double weight, double *values) noexcept:
        cdef Py_ssize_t i, shapes = self.scan.shapes
        cdef const float *gram = &self.scan.gram[shape, 0]
        cdef const float *filters = &self.scan.filters[shape, 0]
        cdef const double *spreads = &self.scan.spreads[0]
        for i in range(shapes):
            values[i] += weight * gram[i]
        for i in range(self.scan.width - shapes):
            values[shapes + i] += weight * filters[i] * spreads[i]

    cdef void add_member(self, Py_ssize_t member, double *values, double[::1] own) noexcept:
        """`own` is room for a row over the whole feeder, and zero."""
        cdef Scan scan = self.scan
        cdef BlockMatrix blocks = self.precision.own
        cdef Py_ssize_t i, meter = scan.members[member], modes = self.precision.modes
        cdef const double *gains = &self.precision.gains_by_meter[0, 0]
        cdef double spread = scan.spreads[member], shared
        for i in range(scan.shapes):
            values[i] = scan.filters[i, member] * spread
        for i in range(blocks.starts[meter], blocks.starts[meter + 1]):
            own[blocks.columns[i]] = blocks.entries[i]
        for i in range(scan.members.shape[0]):
            shared = kernel.dot(modes, gains + meter * modes, gains + scan.members[i] * modes)
            values[scan.shapes + i] = (own[scan.members[i]] - shared) * spread * scan.spreads[i]
