"""P(a change has happened | data) for one stream of likelihood ratios. csrc/posterior.h has the derivation."""

from libc.math cimport INFINITY, isfinite, log, log1p


cdef class Posterior:
    def __init__(self, double rho, double alpha):
        if not (0 < rho < 1 and 0 < alpha < 1):
            raise ValueError("rho and alpha must be between 0 and 1")
        self.log_entry, self.log_stay = log(rho), log1p(-rho)
        self.alarm_log_odds = ea_alarm_log_odds(alpha)
        self.clear()

    cdef void clear(self) noexcept nogil:
        self.log_odds = self.onset.log_odds = -INFINITY
        self.onset.age = 0

    cdef void advance(self, double log_ratio) noexcept nogil:
        self.log_odds = ea_advance(self.log_odds, self.log_entry, self.log_stay, log_ratio)
        ea_advance_onset(&self.onset, self.log_entry, self.log_stay, log_ratio)

    cdef void date_jump(self, double log_ratio) noexcept nogil:
        """Before advance(): a sample that raises the alarm all by itself is the onset, whatever led up to it."""
        if not self.reached() and self.log_entry + log_ratio >= self.alarm_log_odds:
            self.onset.log_odds = -INFINITY

    cdef bint reached(self) noexcept nogil:
        return self.log_odds >= self.alarm_log_odds

    def add(self, double log_ratio):
        """Take in one sample's log f - log g."""
        if not (isfinite(log_ratio) or log_ratio < 0):
            raise ValueError(f"a log likelihood ratio cannot be {log_ratio}")
        self.advance(log_ratio)

    @property
    def probability(self):
        return ea_probability(self.log_odds)

    @property
    def alarmed(self):
        """Whether the probability is at least 1 - alpha."""
        return self.reached()

    @property
    def onset_age(self):
        """Samples since the most probable onset, its own included."""
        return self.onset.age


def advance(double log_odds, double rho, double log_ratio):
    """One step of the recursion, for a caller that keeps the log odds itself. Start from -inf."""
    return ea_advance(log_odds, log(rho), log1p(-rho), log_ratio)


def alarm_log_odds(double alpha):
    return ea_alarm_log_odds(alpha)


def probability(double log_odds):
    return ea_probability(log_odds)
