"""What time it is on a feed whose readings come in any order, and how late each meter tends to be.

The clock is in the readings' own time. Any meter moves it, but by no more than its own pace, so that a clock which is
set ahead drags nothing along. Only a majority of the meters that still report can make it leap.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint8_t

from edge_agent._core.binning import has_value

cpdef enum Standing:  # of a slot
    COMPLETE  # every meter that is expected has reported
    INCOMPLETE  # but those that have not are known to be prompt, or have gone past it
    AWAITED  # a slow meter may yet report

cdef enum:
    ABSENT_INTERVALS = 4  # beyond its lateness, after which a silent meter is not expected
    LIVE_STREAK = 2  # prompt readings in a row that make a slow meter live,
    CURED_STREAK = 8  # and that show its lateness to have been an accident

cdef double MARGIN = 1.25  # over the greatest lateness seen
cdef double FORGETTING = 0.05  # of lateness, in seconds a second

cdef struct Meter:
    double latest_s  # its newest stamp; 0 if it has sent none
    double pace_s  # where its own pace puts the clock
    double ahead_s  # the clock when its stamps were last in step with it
    double heard_s  # the clock when it last spoke
    double lateness_s  # against the clock
    double disorder_s  # against its own newest stamp
    int64_t streak
    uint8_t dead

METER = np.dtype(
    {
        "names": ["latest_s", "pace_s", "ahead_s", "heard_s", "lateness_s", "disorder_s", "streak", "dead"],
        "formats": list("ddddddqB"),
    },
    align=True,
)


@cython.final
cdef class Arrivals:
    """Meters are indices. A slot's row has a byte for each, with a bit for each eighth of the slot that has a stamp."""

    cdef readonly double clock_s
    cdef readonly int64_t gasps  # so far
    cdef public double interval_s
    cdef public double prompt_s  # a reading that is less late than this finds its frame open in any case
    cdef public double horizon_s  # and one that is later than this is given up
    cdef double typical_s  # the typical meter's newest stamp, at the last vote
    cdef Meter[::1] meters
    cdef Py_ssize_t size, strays, blocker

    def __init__(self):
        self.meters = np.zeros(0, METER)

    def admit(self, Py_ssize_t m):
        """Make room for this index, or clear it for a new meter."""
        if m >= self.meters.shape[0]:
            meters = np.zeros(m + m // 4 + 1, METER)
            meters[:self.size] = self.meters.base[:self.size]
            self.meters = meters
        self.meters.base[m] = 0
        self.size = max(self.size, m + 1)

    def hear(
        self, double time_s, tuple meters, tuple volts, uint8_t[::1] row, uint8_t mark, double burst_s, bint is_closed
    ):
        """Returns how many of the readings are new. `burst_s` is the span that their sender has sent in one go."""
        cdef Py_ssize_t i, m, new = 0
        cdef double v
        cdef Meter* meter
        self.check(row)
        for i in range(min(len(meters), len(volts))):
            m, v = meters[i], volts[i]
            if not 0 <= m < self.size or not (0 <= v < 6000 or has_value(v)):
                continue
            meter = &self.meters[m]
            if not self.clock_s:
                self.clock_s = time_s
            if v == 0 and not meter.dead and time_s >= meter.latest_s:  # it overtakes the meter's own log
                meter.dead, self.gasps = True, self.gasps + 1
            elif row[m] & mark and time_s <= meter.latest_s or v == 0 and row[m] & mark:
                continue
            else:
                self.pace(meter, time_s, v)
                self.learn(meter, time_s, burst_s, is_closed, not row[m])
            meter.heard_s = self.clock_s
            new += not row[m] & mark
            row[m] |= mark
        if 4 * self.strays > self.size:
            self.vote()
        return new

    def standing(self, double end_s, const uint8_t[::1] row):
        """Of the slot that ends then."""
        cdef Py_ssize_t i, m
        cdef Meter* meter
        cdef Standing standing = COMPLETE
        self.check(row)
        for i in range(self.size):
            m = (i + self.blocker) % self.size
            meter = &self.meters[m]
            if row[m] or not meter.latest_s:
                continue
            if (
                meter.lateness_s >= self.prompt_s
                and self.clock_s < end_s + self.allowance_s(meter.lateness_s)
                and meter.latest_s < end_s + self.allowance_s(meter.disorder_s)
            ):
                self.blocker = m
                return AWAITED
            if self.is_expected(meter):
                standing = INCOMPLETE
        return standing

    def vote(self):
        """Set the clock by the typical meter, if that is ahead of it or far behind."""
        cdef Py_ssize_t m
        cdef Meter* meter
        self.strays = 0
        trusted, astray = [], []
        for m in range(self.size):
            meter = &self.meters[m]
            if self.is_heard(meter):
                has_strayed = meter.latest_s > self.clock_s and meter.ahead_s + 2 * self.interval_s < self.typical_s
                (astray if has_strayed else trusted).append(meter.latest_s)
        stamps = sorted(trusted or astray)
        if not stamps:
            return
        self.typical_s = stamps[(len(stamps) - 1) // 2]
        cdef double leap_s = self.typical_s - self.clock_s
        if leap_s > 0 or leap_s < -2 * self.horizon_s:
            for m in range(self.size):
                meter = &self.meters[m]
                meter.heard_s, meter.ahead_s = meter.heard_s + leap_s, meter.ahead_s + leap_s
                meter.pace_s = min(meter.pace_s + leap_s, meter.latest_s)
            self.clock_s = self.typical_s

    def set_back(self, double time_s):
        """The clock had run ahead of this time, and so all that seemed late was not."""
        table = self.table()
        for stamps in ("latest_s", "pace_s", "ahead_s", "heard_s"):
            table[stamps] = np.minimum(table[stamps], time_s)
        table["lateness_s"] = table["disorder_s"] = 0
        self.clock_s = self.typical_s = time_s
        self.strays = 0

    def table(self):
        """Each meter's record. It is a view, and not to be kept."""
        return self.meters.base[:self.size]

    def live(self):
        """Which meters send each reading as they take it."""
        table = self.table()
        return (table["lateness_s"] < self.prompt_s) | (table["streak"] >= LIVE_STREAK)

    def expected(self):
        cdef Py_ssize_t m
        return np.array([self.is_expected(&self.meters[m]) for m in range(self.size)], bool)

    def heard(self):
        """How many meters still report."""
        cdef Py_ssize_t m, count = 0
        for m in range(self.size):
            count += self.is_heard(&self.meters[m])
        return count

    def longest_wait_s(self):
        cdef double lateness_s = self.table()["lateness_s"].max(initial=0)
        return self.allowance_s(lateness_s) if lateness_s >= self.prompt_s else 0.0

    def to_state(self):
        counters = [self.clock_s, self.typical_s, self.gasps, self.strays]
        return {"counters": counters, "meters": [*map(list, self.table().tolist())]}

    def restore(self, state):
        self.clock_s, self.typical_s, self.gasps, self.strays = state["counters"]
        self.meters = np.array([*map(tuple, state["meters"])], METER)
        self.size = self.meters.shape[0]

    cdef inline int check(self, const uint8_t[::1] row) except -1:
        if row.shape[0] < self.size:
            raise ValueError("a slot's row needs a byte for each meter")
        return 0

    cdef inline double allowance_s(self, double lateness_s) noexcept:
        return min(MARGIN * lateness_s + self.interval_s, self.horizon_s) if lateness_s else 0

    cdef inline bint is_expected(self, Meter* meter) noexcept:
        return not meter.dead and self.is_heard(meter)

    cdef inline bint is_heard(self, Meter* meter) noexcept:
        cdef double patience_s = ABSENT_INTERVALS * self.interval_s + MARGIN * meter.lateness_s
        return meter.latest_s and self.clock_s - meter.heard_s <= patience_s

    cdef inline void pace(self, Meter* meter, double time_s, double volts) noexcept:
        cdef double step_s = time_s - meter.latest_s
        if meter.latest_s <= self.clock_s:
            meter.ahead_s = self.clock_s
        if not meter.latest_s or step_s < -self.horizon_s:  # it is new, or its clock was put right
            meter.pace_s = time_s if time_s <= self.clock_s else self.clock_s - self.interval_s
        elif step_s > 0:
            if meter.latest_s <= self.clock_s:
                meter.pace_s = meter.latest_s
            meter.pace_s += min(step_s, self.interval_s)
            meter.lateness_s = max(meter.lateness_s - FORGETTING * min(step_s, self.interval_s), 0)
            meter.disorder_s = min(meter.disorder_s, meter.lateness_s)
            self.clock_s = max(self.clock_s, meter.pace_s)
        else:
            return
        meter.latest_s, meter.dead = time_s, volts == 0
        self.strays += not self.clock_s - 2 * self.horizon_s <= time_s <= self.clock_s

    cdef inline void learn(self, Meter* meter, double time_s, double burst_s, bint is_closed, bint is_first) noexcept:
        cdef double late_s = max(self.clock_s - time_s, min(burst_s, self.horizon_s))
        if late_s > self.horizon_s:
            return
        if late_s >= self.prompt_s or is_closed:
            meter.streak = 0
            meter.lateness_s = max(meter.lateness_s, late_s, self.prompt_s + self.interval_s)
            meter.disorder_s = max(meter.disorder_s, min(meter.latest_s - time_s, late_s))
        elif is_first:
            meter.streak += 1
            if meter.streak >= CURED_STREAK:
                meter.lateness_s = meter.disorder_s = 0
