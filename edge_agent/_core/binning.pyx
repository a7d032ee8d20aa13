"""Sorts readings into time slots, and decides when a slot is closed and becomes a frame.

Only the oldest open slot can close. It does so when
  - it is complete: every expected meter has sent all that it will send for it; or
  - it is overdue: most meters have sent a stamp from beyond its deadline; or
  - the vote has stalled: the readings have moved on through several slots in a row without a majority, as
    when most meters fall silent together.
Time thus moves by vote, and no single clock can drag it along.
"""

import numpy as np

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport NAN, ceil, floor
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memset

cdef enum:
    EXPECTED_FRAMES = 64  # a meter is waited for until it has missed this many frames
    NEAR_SLOTS = 16  # a slot further ahead than this is a gap in the feed, or a wrong clock
    STALL_SLOTS = 4
    SPARSE_READINGS = 6  # a meter that skips slots this often in a row is slower than the interval
    CHANNELS = 3  # so many names may share one device's clock
    RETIRE_S = 30 * 86400

cdef enum:
    ACCEPTED, NO_VALUE, BAD_TIME, REPEATED, LATE, JOINING, AHEAD, TOO_MANY_METERS

REASONS = ("accepted", "no_value", "bad_time", "repeated", "late", "joining", "ahead", "too_many_meters")

cdef double NO_VALUE_V = 6553.5  # 0xFFFF tenths of a volt
cdef double MAX_V = 1e7
cdef double MAX_TIME_S = 2.5e11  # dates end with the year 9999

cdef struct Meter:
    double latest_s
    double vote_s  # the stamp that arrived last, so that one stray stamp is soon forgotten
    int64_t slot  # the last closed slot that it reported for
    int64_t expected_until  # a count of frames
    int64_t skips
    uint8_t listed  # has a place in frames
    uint8_t dead  # last read zero
    uint8_t absent  # was silent while the feed stalled, so its vote is not waited for
    uint8_t astray  # its clock has proved to be far ahead

cdef struct Cell:  # one meter in one slot
    double sum_v
    double latest_s
    uint64_t stamps  # a bit for each 64th of the slot that has a reading
    int count
    uint8_t zero
    uint8_t done

cdef struct Slot:
    int64_t number
    int64_t opened_in  # the feed's own slot at the time
    int64_t reporters  # 0: this row is free
    uint8_t test

METER = np.dtype(
    {
        "names": ["latest_s", "vote_s", "slot", "expected_until", "skips", "listed", "dead", "absent", "astray"],
        "formats": list("ddqqqBBBB"),
    },
    align=True,
)
CELL = np.dtype(
    {"names": ["sum_v", "latest_s", "stamps", "count", "zero", "done"], "formats": list("ddQiBB")}, align=True
)
SLOT = np.dtype({"names": ["number", "opened_in", "reporters", "test"], "formats": list("qqqB")}, align=True)


cpdef inline bint has_value(double volts) noexcept:
    return 0 <= volts < MAX_V and volts != NO_VALUE_V


cpdef bint has_time(double time_s) noexcept:
    return 0 < time_s < MAX_TIME_S


@cython.final
cdef class Bins:
    """Slot k holds the stamps from start_s + k * interval_s up to the next slot's start. Meters are indices."""

    cdef readonly list frames  # closed, not yet taken: (slot, packed volts by index, test, listed indices if changed)
    cdef readonly int64_t frame_count
    cdef readonly Py_ssize_t known  # meters heard from, as of the last frame
    cdef public bint watch_pace
    cdef public int64_t vouched  # up to this slot, the feed is known to go on, so one meter's word is enough
    cdef readonly bint sparse  # with watch_pace: most meters have proved slower than the interval
    cdef double interval_s, start_s, wait_s
    cdef int64_t last_closed, horizon, patience, newest, stall, stall_slot
    cdef int64_t[::1] counts
    cdef Meter[::1] meters
    cdef Slot[::1] slots
    cdef Cell[:, ::1] cells
    cdef Py_ssize_t size, recent_row
    # The oldest open slot's standing. recount() works it out, and each reading keeps it up to date.
    cdef bint stale
    cdef Py_ssize_t oldest, expected, live, missing, passed
    cdef double deadline_s
    # The last stamp's place, which the next reading is likely to share.
    cdef double last_s
    cdef int64_t last_number
    cdef uint64_t last_bit

    def __init__(self, double interval_s, double start_s, double wait_s, int64_t last_closed, counts):
        self.interval_s, self.start_s, self.wait_s, self.counts = interval_s, start_s, wait_s, counts
        self.last_closed = self.newest = last_closed
        self.horizon = NEAR_SLOTS + <int64_t>ceil(wait_s / interval_s)
        self.patience = STALL_SLOTS + <int64_t>ceil(wait_s / interval_s)
        self.frames = []
        self.meters = np.zeros(0, METER)
        self.slots = np.zeros(2 * self.horizon, SLOT)
        self.cells = np.zeros((2 * self.horizon, 0), CELL)
        self.stale = True

    def grow(self, Py_ssize_t size):
        """Make room for the indices below `size`."""
        if size > self.meters.shape[0]:
            meters = np.zeros(size + size // 4, METER)
            cells = np.zeros((self.slots.shape[0], len(meters)), CELL)
            if self.size:
                rows = self.open_rows()
                meters[:self.size] = self.meters.base[:self.size]
                cells[rows, :self.size] = self.cells.base[rows, :self.size]
            self.meters, self.cells = meters, cells
        self.size = max(self.size, size)

    def expect(self, Py_ssize_t meter, double previous_s):
        """Wait for a meter from the start. `previous_s` is one step of its pace before its first reading."""
        self.check(meter)
        self.meters[meter].latest_s = previous_s
        self.meters[meter].expected_until = self.frame_count + EXPECTED_FRAMES
        self.stale = True

    def expects(self, Py_ssize_t meter):
        return 0 <= meter < self.size and self.is_expected(meter)

    def release(self):
        """Clear and return the indices that are no longer in use."""
        meters = self.meters.base[:self.size]
        busy = self.cells.base["count"][self.open_rows(), :self.size].any(axis=0)
        idle = np.flatnonzero(~busy & (meters["listed"] == 0) & (meters["expected_until"] <= self.frame_count))
        meters[idle] = 0
        return idle.tolist()

    def add(self, double time_s, Py_ssize_t meter, double volts, bint test):
        """A meter of -1 is one that there was no room for."""
        self.add_one(time_s, meter, volts, test)

    def add_many(self, const double[::1] times_s, const Py_ssize_t[::1] meters, const double[::1] volts, bint test):
        """Add readings in order, and return how many: all, unless the feed turns out to be sparse."""
        cdef Py_ssize_t i = 0, count = volts.shape[0]
        if not times_s.shape[0] == meters.shape[0] == count:
            raise ValueError("each reading needs a time, a meter and a value")
        while i < count:
            self.add_one(times_s[i], meters[i], volts[i], test)
            i += 1
            if i < count and times_s[i] == self.last_s and not self.sparse:
                i += self.add_alike(count - i, &times_s[i], &meters[i], &volts[i], test)
            if self.sparse:
                break
        return i

    def flushable(self):
        """The newest slot that a silence may close, or None. A few early clocks must not close one for all."""
        cdef Py_ssize_t row
        self.tally()
        numbers = [
            self.slots[row].number
            for row in range(self.slots.shape[0])
            if self.slots[row].reporters
            and (2 * self.slots[row].reporters > self.voters(row) or self.has_last_gasp(row))
        ]
        return max(numbers, default=None)

    def clock_s(self, int64_t through):
        """The newest stamp up to the end of a slot."""
        cdef Py_ssize_t m
        cdef double newest_s = 0, limit_s = self.start_s + (through + 1) * self.interval_s
        for m in range(self.size):
            if newest_s < self.meters[m].latest_s < limit_s:
                newest_s = self.meters[m].latest_s
        return newest_s

    def flush(self):
        through = self.flushable()
        while through is not None and self.oldest >= 0 and self.slots[self.oldest].number <= through:
            self.close()
        self.advance()

    def finish(self):
        """Close all that is open, but for what a wrong clock put far ahead."""
        self.flush()
        while self.oldest >= 0:
            self.force()

    def to_state(self):
        rows = self.open_rows()
        return {
            "counters": [self.last_closed, self.frame_count, self.newest, self.stall, self.stall_slot],
            "vouched": self.vouched,
            "meters": [list(meter) for meter in self.meters.base[:self.size].tolist()],
            "slots": [list(slot) for slot in self.slots.base[rows].tolist()],
            "cells": [[list(cell) for cell in row] for row in self.cells.base[rows, :self.size].tolist()],
        }

    def restore(self, state):
        self.last_closed, self.frame_count, self.newest, self.stall, self.stall_slot = state["counters"]
        self.vouched = state.get("vouched", 0)
        self.grow(len(state["meters"]))
        self.meters.base[:self.size] = [tuple(meter) for meter in state["meters"]]
        for row, (slot, cells) in enumerate(zip(state["slots"], state["cells"], strict=True)):
            self.slots.base[row] = tuple(slot)
            self.cells.base[row, :self.size] = [tuple(cell) for cell in cells]

    cdef open_rows(self):
        rows = np.flatnonzero(self.slots.base["reporters"])
        return rows[np.argsort(self.slots.base["number"][rows])]

    cdef inline int check(self, Py_ssize_t m) except -1:
        if not 0 <= m < self.size:
            raise IndexError(f"no meter {m}")
        return 0

    cdef inline bint is_near(self, int64_t number) noexcept:
        return number <= max(self.last_closed + self.horizon, self.vouched)

    cdef inline bint is_credible(self, Py_ssize_t row) noexcept:
        """Is the slot in step with the feed, or do several devices agree on it?"""
        return self.is_near(self.slots[row].number) or self.slots[row].reporters > min(CHANNELS, self.expected // 2)

    cdef inline bint is_expected(self, Py_ssize_t m) noexcept:
        return self.meters[m].expected_until > self.frame_count

    cdef inline Py_ssize_t voters(self, Py_ssize_t row) noexcept:
        return max(self.slots[row].reporters, self.live) if self.is_near(self.slots[row].number) else self.expected

    cdef bint has_last_gasp(self, Py_ssize_t row) noexcept:
        cdef Py_ssize_t m
        if self.slots[row].number <= self.last_closed + 2:
            for m in range(self.size):
                if self.cells[row, m].zero and self.meters[m].listed and not self.meters[m].dead:
                    return True
        return False

    cdef inline int add_one(self, double time_s, Py_ssize_t m, double volts, bint test) except -1:
        if not has_value(volts):
            self.counts[NO_VALUE] += 1
        elif not has_time(time_s):
            self.counts[BAD_TIME] += 1
        elif m == -1:
            self.counts[TOO_MANY_METERS] += 1
        else:
            self.check(m)
            self.tally()
            self.counts[self.place(time_s, m, volts, test)] += 1
            self.advance()
        return 0

    cdef Py_ssize_t add_alike(self, Py_ssize_t count, const double *times_s, const Py_ssize_t *meters,
                              const double *volts, bint test) except -1:
        """As add_one, for the usual run: one stamp, in an open slot, and each meter's first reading there.

        It stops where anything else happens, and returns how many it took.
        """
        cdef Py_ssize_t row = self.recent_row, i = 0, m, accepted = 0
        cdef Slot* slot = &self.slots[row]
        if self.stale or not slot.reporters or slot.number != self.last_number or slot.test < test:
            return 0
        if not self.is_near(slot.number) or not self.stall_slot - 1 <= slot.number <= self.stall_slot:
            return 0
        cdef double time_s = self.last_s, end_s = self.start_s + (slot.number + 1) * self.interval_s
        cdef bint is_oldest = row == self.oldest, has_passed = time_s >= self.deadline_s, is_due = False
        cdef Cell* cells = &self.cells[row, 0]
        cdef Meter* meter
        while i < count and times_s[i] == time_s and not is_due:
            if has_value(volts[i]):
                m = meters[i]
                if not 0 <= m < self.size:
                    break
                meter = &self.meters[m]
                if not volts[i] or cells[m].count or meter.absent or max(meter.latest_s, meter.vote_s) >= time_s:
                    break
                cells[m] = Cell(volts[i], time_s, self.last_bit, 1, False, time_s + (time_s - meter.latest_s) >= end_s)
                slot.reporters += 1
                accepted += 1
                if is_oldest and cells[m].done and self.is_expected(m):
                    self.missing -= 1
                    is_due = not self.missing
                if has_passed and meter.vote_s < self.deadline_s:
                    self.passed += 1
                    is_due |= 2 * self.passed > self.voters(self.oldest)
                meter.latest_s = meter.vote_s = time_s
                meter.astray = False
            i += 1
        self.counts[ACCEPTED] += accepted
        self.counts[NO_VALUE] += i - accepted
        self.advance()
        return i

    cdef int place(self, double time_s, Py_ssize_t m, double volts, bint test) except -1:
        cdef Meter* meter = &self.meters[m]
        if time_s != self.last_s:
            self.locate(time_s)
        cdef int64_t number = self.last_number
        if number <= self.last_closed:
            return self.place_late(time_s, number, m, volts, test)
        if meter.astray and not self.is_near(number):
            return AHEAD
        cdef Py_ssize_t row = self.row_for(number)
        if row < 0:
            self.make_room()
            return self.place(time_s, m, volts, test)
        cdef Cell* cell = &self.cells[row, m]
        cdef uint64_t stamp = self.last_bit
        if time_s <= cell.latest_s and cell.stamps & stamp and (volts != 0 or cell.zero):
            return REPEATED
        # At the pace of its last two readings, does its next one belong to a later slot?
        cdef double next_s = time_s + (time_s - meter.latest_s if time_s > meter.latest_s else self.interval_s)
        cdef bint was_credible = self.is_credible(row)
        self.fill(row, m, volts, test, next_s >= self.start_s + (number + 1) * self.interval_s)
        cell.stamps |= stamp
        cell.latest_s = max(cell.latest_s, time_s)
        if was_credible:
            self.stamp(m, time_s)
        elif self.is_credible(row):
            for m in range(self.size):
                if self.cells[row, m].count:
                    self.stamp(m, self.cells[row, m].latest_s)
        return ACCEPTED

    cdef void locate(self, double time_s) noexcept:
        cdef double position = (time_s - self.start_s) / self.interval_s
        self.last_s, self.last_number = time_s, <int64_t>floor(position)
        self.last_bit = <uint64_t>1 << min(<int>((position - self.last_number) * 64), 63)

    cdef int place_late(self, double time_s, int64_t number, Py_ssize_t m, double volts, bint test) except -1:
        cdef Meter* meter = &self.meters[m]
        cdef bint last_gasp = volts == 0 and not meter.dead and time_s >= meter.latest_s
        cdef int reason = REPEATED if time_s == meter.latest_s else LATE
        if number == self.last_closed and not self.is_expected(m):
            reason = JOINING
        if number > self.last_closed - self.horizon and time_s > meter.latest_s:
            self.stall = 0
            self.stamp(m, time_s)
            self.hear(m, number, volts == 0 and not last_gasp)
        if last_gasp and meter.listed:
            return self.carry_zero(m, test)
        return reason

    cdef int carry_zero(self, Py_ssize_t m, bint test) except -1:
        """A last gasp is never sent again, so one that misses its frame goes into the next."""
        cdef Py_ssize_t row = self.row_for(self.last_closed + 1)
        if row < 0:
            self.discard(self.open_rows()[self.slots.shape[0] - 1], False)
            row = self.row_for(self.last_closed + 1)
        if self.cells[row, m].zero:
            return REPEATED
        self.fill(row, m, 0, test, True)
        return ACCEPTED

    cdef inline void stamp(self, Py_ssize_t m, double time_s) noexcept:
        cdef Meter* meter = &self.meters[m]
        if meter.absent and self.is_expected(m) and not meter.dead:
            self.live += 1
        meter.astray = meter.absent = False
        self.passed += (time_s >= self.deadline_s) - (meter.vote_s >= self.deadline_s)
        meter.vote_s = time_s
        # A short step back is a reading out of order; a long one is a clock that was put right.
        if not meter.latest_s - self.horizon * self.interval_s < time_s <= meter.latest_s:
            meter.latest_s = time_s

    cdef inline void hear(self, Py_ssize_t m, int64_t number, bint dead) noexcept:
        cdef Meter* meter = &self.meters[m]
        if number > meter.slot:
            meter.skips = meter.skips + 1 if number > meter.slot + 1 else 0
            meter.slot = number
        meter.expected_until = self.frame_count + EXPECTED_FRAMES
        meter.dead = dead
        self.stale = True

    cdef inline void fill(self, Py_ssize_t row, Py_ssize_t m, double volts, bint test, bint done) noexcept:
        cdef Cell* cell = &self.cells[row, m]
        cdef Slot* slot = &self.slots[row]
        if cell.count == 0:
            slot.reporters += 1
        cell.count += 1
        cell.sum_v += volts
        cell.zero |= volts == 0
        slot.test |= test
        if (done or cell.zero) and not cell.done:
            cell.done = True
            self.missing -= row == self.oldest and self.is_expected(m)
        if slot.number < self.stall_slot - 1:
            self.stall, self.stall_slot = 0, slot.number
        elif slot.number > self.stall_slot and self.is_credible(row):
            self.stall, self.stall_slot = self.stall + 1, slot.number

    cdef inline Py_ssize_t row_for(self, int64_t number) noexcept:
        """The row of an open slot, or a free one made ready for it, or -1."""
        cdef Py_ssize_t row = self.recent_row, free = -1
        if self.slots[row].reporters and self.slots[row].number == number:
            return row
        for row in range(self.slots.shape[0] - 1, -1, -1):
            if not self.slots[row].reporters:
                free = row
            elif self.slots[row].number == number:
                self.recent_row = row
                return row
        if free >= 0:
            if self.is_near(number):
                self.newest = max(self.newest, number)
            self.slots[free] = Slot(number, self.newest, 0, False)
            self.recent_row, self.stale = free, True
        return free

    cdef int make_room(self) except -1:
        """Free a row: one that a lone clock put far ahead, or else the oldest."""
        cdef Py_ssize_t row
        for row in self.open_rows():
            if not self.is_credible(row):
                self.discard(row, False)
                return 0
        return self.force()

    cdef inline void tally(self) noexcept:
        if self.stale:
            self.recount()

    cdef void recount(self) noexcept:
        cdef Py_ssize_t row, m, expected = 0, live = 0, missing = 0, passed = 0
        self.stale, self.oldest = False, -1
        for row in range(self.slots.shape[0]):
            if self.slots[row].reporters and (
                self.oldest < 0 or self.slots[row].number < self.slots[self.oldest].number
            ):
                self.oldest = row
        row = max(self.oldest, 0)
        self.deadline_s = self.start_s + (self.slots[row].number + 1) * self.interval_s + self.wait_s
        for m in range(self.size):
            passed += self.meters[m].vote_s >= self.deadline_s
            if self.is_expected(m):
                expected += 1
                missing += not self.cells[row, m].done
                live += not (self.meters[m].dead | self.meters[m].absent)
        self.expected, self.live, self.missing, self.passed = expected, live, missing, passed

    cdef inline int advance(self) except -1:
        cdef Py_ssize_t m
        self.tally()
        while self.oldest >= 0:
            if self.expected and not self.missing:
                self.close()
            elif 2 * self.passed > self.voters(self.oldest):
                self.force()
            elif self.stall >= self.patience:
                for m in range(self.size):
                    self.meters[m].absent = self.meters[m].vote_s < self.deadline_s
                self.force()
            else:
                break
        return 0

    cdef int force(self) except -1:
        """Close the oldest slot, unless that means a leap on the word of one device."""
        self.tally()
        if self.is_credible(self.oldest):
            return self.close()
        self.discard(self.oldest, False)
        self.tally()
        return 0

    cdef int close(self) except -1:
        cdef Py_ssize_t m, slow = 0, known = 0, row = self.oldest
        cdef Slot slot = self.slots[row]
        cdef bint complete = self.expected and not self.missing, relisted = False, welcome
        cdef bint popular = 2 * slot.reporters > self.expected
        cdef int64_t retired = slot.number - <int64_t>(RETIRE_S / self.interval_s)
        cdef Cell* cell
        cdef Meter* meter
        cdef bytes packed = PyBytes_FromStringAndSize(NULL, self.size * sizeof(double))  # far cheaper than an array
        cdef double* volts = <double*><char*>packed
        gasps = []
        self.last_closed, self.stall = slot.number, 0
        self.frame_count += 1
        for m in range(self.size):
            cell, meter = &self.cells[row, m], &self.meters[m]
            volts[m] = NAN
            # A complete frame does not wait for a newcomer. Leave out one that came in time too, or the
            # frame would depend on the order of arrival.
            welcome = not complete or meter.expected_until >= self.frame_count
            if cell.count and welcome:
                volts[m] = 0 if cell.zero else cell.sum_v if cell.count == 1 else cell.sum_v / cell.count
                relisted |= not meter.listed
                meter.listed = True
                self.hear(m, slot.number, cell.zero)
            elif cell.count:
                self.counts[ACCEPTED] -= cell.count
                self.counts[JOINING] += cell.count
                if cell.zero and meter.listed and not meter.dead:
                    gasps.append(m)
                self.hear(m, slot.number, cell.zero and meter.dead)
            elif meter.listed and meter.slot < retired and not self.is_expected(m):
                meter.listed, meter.skips, relisted = False, 0, True
            known += meter.listed | (meter.skips > 0)
            slow += meter.skips >= SPARSE_READINGS
        self.known, self.sparse = known, 2 * slow > known and self.watch_pace
        listed = np.flatnonzero(self.meters.base["listed"]) if relisted else None
        self.frames.append((slot.number, packed, <bint>slot.test, listed))
        self.clear(row)
        for m in gasps:
            self.counts[JOINING] -= 1
            self.counts[self.carry_zero(m, slot.test)] += 1
        for row in range(self.slots.shape[0] if popular else 0):
            # The feed has gone on since that slot was opened, so it was not the end of a gap.
            if self.slots[row].reporters and slot.number > self.slots[row].opened_in:
                if not self.is_near(self.slots[row].number):
                    self.discard(row, True)
        self.tally()
        return 0

    cdef void discard(self, Py_ssize_t row, bint astray) noexcept:
        cdef Py_ssize_t m
        for m in range(self.size):
            if self.cells[row, m].count:
                self.counts[ACCEPTED] -= self.cells[row, m].count
                self.counts[AHEAD] += self.cells[row, m].count
                self.meters[m].astray |= astray
                if self.meters[m].latest_s >= self.cells[row, m].latest_s:
                    self.meters[m].latest_s = self.meters[m].vote_s = 0
        self.clear(row)

    cdef void clear(self, Py_ssize_t row) noexcept:
        memset(&self.cells[row, 0], 0, self.size * sizeof(Cell))
        self.slots[row].reporters = 0
        self.stale = True
