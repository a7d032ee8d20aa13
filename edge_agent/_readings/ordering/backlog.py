"""Puts a feed's readings back into the order of their times, so that the assembler gets what a file would give it.

Readings up to the open slot pass at once, and later ones wait. The next slot opens as soon as the open one is complete.
If it lacks prompt meters, it must first be ripe, which takes a moment by the caller's clock; if it lacks slow ones,
they get as long as they have been seen to need. A live feed therefore never waits here.

A reading that comes after its frame all the same is overtaken. It is only counted: the caller has it on disk, and can
rewind.
"""

import math
from base64 import b64decode, b64encode
from collections.abc import Collection, Iterator
from dataclasses import astuple
from itertools import chain
from typing import Any

import numpy as np

from edge_agent._core.arrivals import Arrivals, Standing
from edge_agent._core.binning import has_time
from edge_agent._types.frame import Frame
from edge_agent._types.grid import PHASES, bus_and_phase

from ..framing.cadence import MAX_INTERVAL_S, Cadence
from ..framing.frames import Assembler
from .waiting import Waiting

LATE_HOURS = 48.0
MOST_SLOTS = 2880  # bounds the lateness of fast meters: it is 48 hours of minutes
SLACK_SLOTS = 4  # beyond the stated lateness, since the clock is known only so well
MAX_WAITING = 6_000_000  # readings: two days of 10,000 meters every five minutes
NO_ROOM = -1  # the code of a meter beyond the limit
_UNKNOWN = Cadence(MAX_INTERVAL_S, 0.0, 0.0, 0.0)

Entry = tuple[float, tuple[str, ...], tuple[float, ...]]  # a time, and meters with their volts


def _mark(position: float) -> int:
    """A bit for each eighth of a slot, so that a fast meter's next reading is not taken for a repeat."""
    return 1 << int(8 * (position % 1))


class Backlog:
    """With a `late_s` of 0, everything passes at once."""

    def __init__(self, assembler: Assembler, late_s: float, max_waiting: int = MAX_WAITING, test: bool = False) -> None:
        self.assembler, self._late_s, self._max_waiting, self._test = assembler, late_s, max_waiting, test
        self.overtaken = 0
        self._arrivals, self._waiting = Arrivals(), Waiting()
        self._names: list[str] = []
        self._index: dict[str, int] = {}
        self._batch: tuple[tuple[str, ...], tuple[int, ...]] = (), ()
        self._rows: dict[int, bytearray] = {}  # which meters each slot has had, back to the horizon
        self._far: dict[int, float] = {}  # slots beyond the horizon, with the clock when they were first heard of
        self._open: int | None = None  # None until the cadence is known
        self._gasp_slot = 0  # that the newest last gasp goes into
        self._ripe_s = self._swept_s = 0.0
        self._burst: tuple[str, float] = "", 0.0  # the last sender, if it was one device, and its first stamp in a row
        self._is_shuffled = False  # the assembler's first readings came out of order
        self._passed_s = assembler.time_s  # the newest stamp, until the cadence is known
        self._cadence = _UNKNOWN
        self._set_cadence(_UNKNOWN)

    @property
    def names(self) -> Collection[str]:
        """The meters that have reported."""
        return self._index.keys() if self._index else self.assembler.names

    @property
    def reporting(self) -> int:
        """How many of them still do."""
        return self._arrivals.heard() if self._index else len(self.assembler.names)

    @property
    def counts(self) -> dict[str, int]:
        counts = self.assembler.counts
        counts["accepted"] += self.waiting
        return counts

    @property
    def waiting(self) -> int:
        return self._waiting.readings + self.overtaken

    @property
    def clock_s(self) -> float:
        """What time it is on the feed."""
        return self._arrivals.clock_s

    @property
    def front_s(self) -> float:
        """The clock, or the newest frame if that is later."""
        return max(self._arrivals.clock_s, self.assembler.time_s)

    @property
    def interval_s(self) -> float:
        """The longest that there can be, while it is unknown."""
        return self.assembler.interval_s or MAX_INTERVAL_S

    @property
    def horizon_s(self) -> float:
        """How late a reading may be."""
        return self._arrivals.horizon_s

    @property
    def is_orderly(self) -> bool:
        """Whether most meters send their readings as they take them."""
        return 2 * int((~self._arrivals.live()).sum()) <= self.reporting

    @property
    def settled_s(self) -> float:
        """No reading from before this is taken any more."""
        return self.clock_s - self._arrivals.horizon_s

    @property
    def newest_s(self) -> float:
        """The clock, or a last gasp that is ahead of it."""
        return max(self.clock_s, self._start_s(self._gasp_slot))

    @property
    def has_unframed_gasps(self) -> bool:
        """One that came after its frame has been carried into the next."""
        return self._gasp_slot > self._closed_slot

    @property
    def slow_meters(self) -> dict[str, float]:
        """With how late each has been, in seconds."""
        lateness_s = self._arrivals.table()["lateness_s"]
        return {self._names[m]: float(lateness_s[m]) for m in np.flatnonzero(~self._arrivals.live()).tolist()}

    @property
    def is_held(self) -> bool:
        """Whether the oldest open frame waits for late readings."""
        return bool(self.overtaken) or (self._open is not None and self._standing(self._open) == Standing.AWAITED)

    @property
    def is_ripening(self) -> bool:
        """Whether `ripen` might open a slot, now or once the next reading has come."""
        if self._open is None or self._ripe_s >= self.clock_s:
            return False
        return bool(self._waiting.readings) or self._standing(self._open) != Standing.COMPLETE

    def add(self, time_s: float, meters: tuple[str, ...], volts: tuple[float, ...]) -> list[Frame]:
        """Take readings of one time, and return the frames that they close."""
        if not self._late_s or not has_time(time_s):
            return self._pass(time_s, meters, volts)
        codes, cadence, arrivals = self._codes(meters), self._cadence, self._arrivals
        position = (time_s - cadence.start_s) / cadence.interval_s
        slot, burst_s = math.floor(position), self._burst_s(time_s, meters)
        if self._open is None:
            arrivals.hear(time_s, codes, volts, bytearray(len(self._names)), 1, burst_s, False)
            self._is_shuffled |= time_s < self._passed_s
            self._passed_s = max(self._passed_s, time_s)
            return self._pass(time_s, meters, volts)

        behind = self._closed_slot - slot
        is_in_reach = time_s >= self.settled_s and behind <= self._slots
        is_closed = behind > 0 or (behind == 0 and self.assembler.expects(meters))
        row = self._row(slot) if is_in_reach else bytearray(len(self._names))
        gasps = arrivals.gasps
        new = arrivals.hear(time_s, codes, volts, row, _mark(position), burst_s, is_closed)
        if arrivals.gasps > gasps and is_in_reach and time_s <= self.clock_s + arrivals.horizon_s:
            self._gasp_slot = max(self._gasp_slot, slot, self._closed_slot + 1)
        if is_closed and is_in_reach and NO_ROOM not in codes and (behind > 1 or any(volts)):
            self.overtaken += new
            self.assembler.count("repeated", len(meters) - new)
            return []
        if slot > self._open:
            if not self._waiting.readings and self._may_open(slot):
                self._open_slot(slot)
            else:
                self._hold(slot, time_s, codes, volts)
                return self.advance()
        frames = self._pass(time_s, meters, volts)
        return frames + self.advance() if self._waiting.readings or not is_in_reach else frames

    def ripen(self, clock_s: float) -> list[Frame]:
        """The clock read this a moment ago. What was merely out of order then has come by now."""
        self._ripe_s = clock_s or self._ripe_s
        self._arrivals.vote()
        return self.advance()

    def flush(self) -> list[Frame]:
        """The feed has gone quiet: stop waiting for prompt meters."""
        frames = self.ripen(self.clock_s) if self._late_s else []
        if not self.is_held:
            frames += self.assembler.flush()
            self._follow_cadence()
        return frames

    def advance(self, until_s: float = math.inf) -> list[Frame]:
        """Let go of the slots whose turn it is, up to that time."""
        frames: list[Frame] = []
        if self._open is not None and self._start_s(self._open) > self.clock_s + self._arrivals.horizon_s:
            self._open = self._cadence.slot(self.clock_s)  # the clocks had leapt, and have come back
        while (
            (slot := self._waiting.oldest) is not None and self._open is not None and self._start_s(slot + 1) <= until_s
        ):
            if slot > self._open:
                if not self._may_open(slot) and not self._make_room(slot):
                    break
                self._open_slot(slot)
            if slot in self._waiting:
                times_s, codes, volts = self._waiting.take(slot)
                used, codes = np.unique(codes, return_inverse=True)
                names = [self._names[m] for m in used.tolist()]
                frames += self.assembler.add_many(times_s, names, codes, volts, self._test)
                self._follow_cadence()
        return frames

    def preview(self, *, is_quiet: bool, with_slow: bool) -> list[Frame]:
        """Partial frames of what cannot be assembled yet: last gasps, and the readings of live meters.

        The newest is left out while more of it is on its way, unless the feed `is_quiet`.
        """
        if self._open is None:
            return []
        arrivals, cadence, names = self._arrivals, self._cadence, tuple(self._names)
        used, now = arrivals.live() | with_slow, cadence.slot(self.clock_s)
        unheard = used & arrivals.expected() & (np.array(self._row(now)[: len(names)]) == 0)
        last = now if is_quiet or not unheard.any() else now - 1
        slots: dict[int, np.ndarray] = {}
        for frame in Assembler.from_state(self.assembler.to_state()).finish():
            known = [i for i, name in enumerate(frame.meters) if name in self._index]
            volts = slots[self._slot_of(frame.time_s)] = np.full(len(names), np.nan)
            volts[[self._index[frame.meters[i]] for i in known]] = frame.volts[known]
        for slot in self._waiting:
            if slot > self._closed_slot and slot not in self._far:
                _, codes, values = self._waiting.peek(slot)
                volts = slots.setdefault(slot, np.full(len(names), np.nan))
                taken = (values == 0) | (used[codes] & (slot <= last) & (volts[codes] != 0))
                volts[codes[taken]] = values[taken]
                volts[codes[values == 0]] = 0
        return [
            Frame(slot * cadence.interval_s + cadence.label_s, names, volts, self._test, partial=True)
            for slot, volts in sorted(slots.items())
            if (volts == 0).any() or (slot <= last and np.isfinite(volts[used]).any())
        ]

    def set_back(self, time_s: float) -> None:
        """The clock had run ahead of this time. `rewind` next."""
        last = self._cadence.slot(time_s)
        self._arrivals.set_back(time_s)
        self._rows = {slot: row for slot, row in self._rows.items() if slot <= last}
        self._ripe_s, self._passed_s, self._swept_s, self._gasp_slot = time_s, time_s, 0.0, 0

    def rewind(self, earlier: "Backlog", until_s: float = math.inf) -> None:
        """Go back to where `earlier` stood, but keep what has been learned. `put_back` all that has come since."""
        self.assembler, self._waiting, self.overtaken, self._far = earlier.assembler, Waiting(), 0, {}
        self._open = 0 if earlier._open is None else self._cadence.slot(earlier._start_s(earlier._open))
        if self._start_s(self._open) > until_s:
            self._open = self._closed_slot
        unframed = self.assembler.take_back() if earlier._open is None else ()
        for entry in chain(unframed, earlier.entries()):
            self.put_back(*entry, until_s)

    def give_up(self) -> None:
        """On the overtaken readings, where no rewind is possible."""
        self.assembler.count("late", self.overtaken)
        self.overtaken = 0

    def put_back(
        self, time_s: float, meters: tuple[str, ...], volts: tuple[float, ...], until_s: float = math.inf
    ) -> None:
        if not has_time(time_s):
            self.assembler.count("bad_time", len(meters))
        elif time_s > until_s:
            self.assembler.count("ahead", len(meters))
        else:
            self._hold(self._cadence.slot(time_s), time_s, self._codes(meters), volts)

    def entries(self) -> Iterator[Entry]:
        """The readings that wait."""
        return ((time_s, (self._names[m],), (volts,)) for time_s, m, volts in self._waiting.all())

    def to_state(self) -> dict[str, Any]:
        """All but the assembler and the options, as plain JSON data."""
        return {
            "names": self._names,
            "arrivals": self._arrivals.to_state(),
            "cadence": astuple(self._cadence),
            "waiting": self._waiting.to_state(),
            "rows": [(slot, b64encode(row).decode()) for slot, row in self._rows.items()],
            "far": list(self._far.items()),
            "counters": [self.overtaken, self._open, self._ripe_s, self._passed_s, self._swept_s, self._is_shuffled],
            "burst": self._burst,
            "gasp_slot": self._gasp_slot,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._names, self._burst, self._far = list(state["names"]), tuple(state["burst"]), dict(state["far"])
        self._gasp_slot = state["gasp_slot"]
        self._index = {name: m for m, name in enumerate(self._names)}
        self._arrivals.restore(state["arrivals"])
        self._set_cadence(Cadence(*state["cadence"]))
        self._waiting = Waiting.from_state(state["waiting"])
        self._rows = {slot: bytearray(b64decode(row)) for slot, row in state["rows"]}
        self.overtaken, self._open, self._ripe_s, self._passed_s, self._swept_s, self._is_shuffled = state["counters"]

    def _pass(self, time_s: float, meters: tuple[str, ...], volts: tuple[float, ...]) -> list[Frame]:
        if len(meters) == 1:
            frames = self.assembler.add(time_s, meters[0], volts[0], self._test)
        else:
            frames = self.assembler.add_batch(time_s, meters, volts, self._test)
        self._follow_cadence()
        return frames

    def _hold(self, slot: int, time_s: float, codes: tuple[int, ...], volts: tuple[float, ...]) -> None:
        if NO_ROOM in codes:
            self.assembler.count("too_many_meters", codes.count(NO_ROOM))
            volts = tuple(value for m, value in zip(codes, volts, strict=True) if m != NO_ROOM)
            codes = tuple(m for m in codes if m != NO_ROOM)
        if codes:
            self._waiting.add(slot, time_s, codes, volts)
            if time_s > self.clock_s + self._arrivals.horizon_s:
                self._far.setdefault(slot, self.clock_s)

    def _may_open(self, slot: int) -> bool:
        assert self._open is not None
        if self.overtaken or self._start_s(slot - 1) > self.clock_s:
            return False
        if self.assembler.cadence is None and self._ripe_s < self.clock_s:  # sparse readings would misstate it
            return self._start_s(slot) <= self.clock_s - self._arrivals.longest_wait_s()
        return self._is_done(self._open) and (slot == self._open + 1 or self._is_done(slot - 1))

    def _is_done(self, slot: int) -> bool:
        standing = self._standing(slot)
        if standing == Standing.INCOMPLETE:
            return self._start_s(slot) <= max(self._ripe_s, self.settled_s + SLACK_SLOTS * self._cadence.interval_s)
        return standing == Standing.COMPLETE

    def _standing(self, slot: int) -> Standing:
        row = self._row(slot) if slot in self._rows else bytearray(len(self._names))
        return self._arrivals.standing(self._start_s(slot + 1), row)

    def _open_slot(self, slot: int) -> None:
        assert self._open is not None
        row = self._rows.get(self._open, b"")
        if self._far and 2 * row.count(0) < len(row):
            # Most meters have gone on since those were heard of, so they were not the end of a gap.
            for far in [far for far, heard_s in self._far.items() if heard_s < self._start_s(self._open)]:
                if self._start_s(far) > self.clock_s + self._arrivals.horizon_s:
                    self._drop(far)
        self._open = slot
        self.assembler.vouch(self._start_s(slot) + self._cadence.interval_s / 2)
        self._far.pop(slot, None)
        if len(self._rows) > 1.25 * self._slots + len(self._waiting):
            first = self._cadence.slot(self.settled_s)
            self._rows = {number: row for number, row in self._rows.items() if number >= first}

    def _make_room(self, slot: int) -> bool:
        """At the limit, what is furthest ahead goes first. Returns whether this slot must open before its time."""
        while self._waiting.readings > self._max_waiting or len(self._waiting) > 3 * self._slots:
            if self._start_s(furthest := max(self._waiting)) <= self.clock_s or furthest == slot:
                return True
            self._drop(furthest)
        return False

    def _drop(self, slot: int) -> None:
        self.assembler.count("ahead", len(self._waiting.take(slot)[0]))
        self._far.pop(slot, None)
        self._rows.pop(slot, None)

    def _row(self, slot: int) -> bytearray:
        row = self._rows.get(slot)
        if row is None:
            row = self._rows[slot] = bytearray(len(self._names))
        elif len(row) < len(self._names):
            row.extend(bytes(len(self._names) - len(row)))
        return row

    def _codes(self, meters: tuple[str, ...]) -> tuple[int, ...]:
        if meters != self._batch[0] or NO_ROOM in self._batch[1]:
            index = self._index
            self._batch = meters, tuple([index[name] if name in index else self._admit(name) for name in meters])
        return self._batch[1]

    def _admit(self, name: str) -> int:
        m = len(self._names)
        if m < self.assembler.max_meters:
            self._names.append(name)
        else:
            if self._swept_s == self.clock_s:
                return NO_ROOM
            heard_s = self._arrivals.table()["heard_s"]
            m = int(heard_s.argmin())  # the meter that has been gone longest gives up its place
            if heard_s[m] > self.clock_s - 2 * self._arrivals.horizon_s:
                self._swept_s = self.clock_s  # so that the next refusal is quick
                return NO_ROOM
            del self._index[self._names[m]]
            self._names[m] = name
        self._index[name] = m
        self._arrivals.admit(m)
        self._arrivals.table()["heard_s"][m] = self.clock_s
        return m

    def _burst_s(self, time_s: float, meters: tuple[str, ...]) -> float:
        """A meter that sends hours of readings while no other speaks is uploading a log, even if it is the first."""
        device = bus_and_phase(meters[0])[0] if 0 < len(meters) <= len(PHASES) else ""
        if len(meters) > 1 and any(bus_and_phase(name)[0] != device for name in meters[1 : len(PHASES)]):
            device = ""
        if device != self._burst[0]:
            self._burst = device, time_s
        return abs(time_s - self._burst[1]) if device else 0.0

    def _follow_cadence(self) -> None:
        cadence = self.assembler.cadence
        if cadence is self._cadence or cadence is None or not self._late_s:
            return
        if self._open is not None and cadence == self._cadence:
            self._cadence = cadence
            return
        entries, open_s = list(self.entries()), self._passed_s if self._open is None else self._start_s(self._open)
        self._set_cadence(cadence)
        self._arrivals.vote()
        self._gasp_slot = 0
        self._open, self._waiting, self._rows, self._far = cadence.slot(min(open_s, self.clock_s)), Waiting(), {}, {}
        stamps_s = enumerate(self._arrivals.table()["latest_s"].tolist())
        for m, time_s in (*stamps_s, *((self._index[entry[1][0]], entry[0]) for entry in entries)):
            position = (time_s - cadence.start_s) / cadence.interval_s
            self._row(math.floor(position))[m] |= _mark(position)
        for entry in entries:
            self.put_back(*entry)
        self.overtaken, self._is_shuffled = self.overtaken + self._is_shuffled, False

    def _set_cadence(self, cadence: Cadence) -> None:
        self._cadence, arrivals = cadence, self._arrivals
        self._slots = min(math.ceil(self._late_s / cadence.interval_s), MOST_SLOTS) + SLACK_SLOTS
        arrivals.interval_s, arrivals.horizon_s = cadence.interval_s, self._slots * cadence.interval_s
        arrivals.prompt_s = cadence.interval_s / 2 + self.assembler.wait_s(cadence.interval_s)

    @property
    def _closed_slot(self) -> int:
        return self._slot_of(self.assembler.time_s)

    def _slot_of(self, frame_s: float) -> int:
        return round((frame_s - self._cadence.label_s) / self._cadence.interval_s)

    def _start_s(self, slot: int) -> float:
        return self._cadence.start_s + slot * self._cadence.interval_s
