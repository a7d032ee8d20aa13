# distutils: sources = csrc/bank.c csrc/evidence.c
"""One zone's posterior over its bank of hypotheses. csrc/bank.h has the derivation."""

import numpy as np

from libc.math cimport INFINITY, NAN, isnan

from edge_agent._core.kernels cimport kernel


cdef extern from "evidence.h":
    double EA_TINY_NORM


cdef class Bank:
    """The arrays of `state` stay the caller's, and are updated in place."""

    def __init__(self, *, members, owned, links, shapes, noise, buses, families, tuning, state):
        cdef const float[:, ::1] rows = shapes
        self.members, self.owned, self.log_odds = members, owned, -INFINITY
        m = len(members)
        cdef const unsigned char[::1] link_bytes = links.view(np.uint8)
        n = m + len(links) + rows.shape[0]
        ends = np.concatenate([links["one"], links["other"]])
        if links.itemsize != sizeof(ea_link) or not len(links) or ends.min() < 0 or ends.max() >= rows.shape[0]:
            raise ValueError("a link's shapes do not exist")
        if rows.shape[1] < m or not 0 <= owned <= m or len(families) > 8:
            raise ValueError("the arrays' sizes do not agree")
        for i, family in enumerate(families):
            self.families[i] = family
            if family["first"] + family["count"] > n or family["meter"] and family["count"] != m:
                raise ValueError("a family's signatures do not exist")
        hypotheses = sum(family["count"] for family in families)
        self.arrays = {"shapes": shapes, "links": links}
        self.c.link, self.c.links = <const ea_link *>&link_bytes[0], len(links)
        self.c.meters, self.c.signatures, self.c.hypotheses = m, n, hypotheses
        self.c.shapes, self.c.stride = &rows[0, 0], rows.shape[1]
        self.c.family, self.c.families, self.c.tuning = self.families, len(families), tuning
        self.c.noise = self.keep("noise", noise, m)
        self.c.sharpness = self.keep("sharpness", 1 / noise, m)
        self.c.buses = self.keep("buses", buses.astype(np.float64), m)
        self.c.mean = self.keep("mean", state.mean, m)
        self.c.previous = self.keep("previous", state.previous, m)
        self.c.offsets = self.keep("offsets", state.offsets, m)
        self.c.beliefs = self.keep("beliefs", state.beliefs, hypotheses + 2)
        self.c.sizes = self.keep("sizes", state.sizes, hypotheses)
        self.c.ages = self.keep("ages", state.ages, hypotheses + 1)
        self.c.levels = self.keep("levels", np.empty(m), m)
        self.c.deviations = self.keep("deviations", state.deviations, m)
        self.c.work = self.keep("work", np.empty((m + 5) * n), (m + 5) * n)  # paged in only as far as readings miss
        self.set_precision(np.zeros((1, n)), np.zeros(n))

    def set_precision(self, gains, norms):
        """Gives G s and s'Ps for every signature s, where P = I - G'G."""
        self.c.norms = self.keep("norms", norms, self.c.signatures)
        cdef double *units = self.keep("units", np.empty(self.c.signatures), self.c.signatures)
        kernel.inverse_roots(self.c.signatures, self.c.norms, EA_TINY_NORM, units)
        self.c.units = units
        self.c.gains = self.keep("gains", gains.reshape(-1), len(gains) * self.c.signatures)
        self.c.modes = len(gains)

    cdef double *keep(self, str name, array, Py_ssize_t size) except NULL:
        cdef double[::1] view = array
        if view.shape[0] != size or not size:
            raise ValueError(f"{name} has {view.shape[0]} entries, not {size}")
        self.arrays[name] = array
        return &view[0]

    cdef double step(self, const double *levels, double slack, float *clean, float *deviations) noexcept nogil:
        """The three arrays are over the whole feeder. The bank writes to those of the meters it owns."""
        cdef Py_ssize_t i
        for i in range(self.members.shape[0]):
            self.c.levels[i] = levels[self.members[i]]
        self.log_odds = ea_bank_step(kernel, &self.c, slack)
        for i in range(self.owned):
            if not isnan(self.c.deviations[i]):
                deviations[self.members[i]] = self.c.deviations[i]
            if isnan(self.c.levels[i]):
                clean[self.members[i]] = NAN
        return self.log_odds
