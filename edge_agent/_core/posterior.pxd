# The recursion is in csrc/posterior.h, inline, for any module to use.

cdef extern from "posterior.h" nogil:
    ctypedef struct ea_onset:
        double log_odds
        long long age

    double ea_log_add(double a, double b)
    double ea_alarm_log_odds(double alpha)
    double ea_probability(double log_odds)
    double ea_advance(double log_odds, double log_entry, double log_stay, double log_ratio)
    void ea_advance_onset(ea_onset *onset, double log_entry, double log_stay, double log_ratio)


cdef class Posterior:
    cdef readonly double log_odds
    cdef double log_entry, log_stay, alarm_log_odds
    cdef ea_onset onset

    cdef void clear(self) noexcept nogil
    cdef void advance(self, double log_ratio) noexcept nogil
    cdef void date_jump(self, double log_ratio) noexcept nogil
    cdef bint reached(self) noexcept nogil
