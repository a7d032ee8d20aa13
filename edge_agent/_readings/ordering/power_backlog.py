"""Keeps a feed's powers until their frames close. Only voltages decide when that is, so power holds nothing up."""

import math
import sys
from array import array
from base64 import b64decode, b64encode
from collections.abc import Sequence
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np

from edge_agent._types.frame import Floats, Frame

from ..framing.cadence import Cadence
from ..messages.power_paths import EXPORT_KW, KVAR, KW

OUTCOMES = ("used", "late", "no_meter", "no_room")
MOST_MINUTES = 15 * 1440  # beyond the most that readings may be late
LEAST_ROOM = 100_000  # readings


class _Readings(NamedTuple):
    times_s: "array[float]"
    meters: list[str]
    values: "array[float]"

    @classmethod
    def none(cls) -> "_Readings":
        return cls(array("d"), [], array("d"))

    def extend(self, other: "_Readings") -> None:
        self.times_s.extend(other.times_s)
        self.meters.extend(other.meters)
        self.values.extend(other.values)

    def between(self, start_s: float, end_s: float) -> "_Readings":
        times_s = np.array(self.times_s)
        if (kept := (times_s >= start_s) & (times_s < end_s)).all():
            return self
        meters, values = list(compress(self.meters, kept.tolist())), np.array(self.values)[kept]
        return _Readings(array("d", times_s[kept].tobytes()), meters, array("d", values.tobytes()))


class PowerBacklog:
    """Of two readings with one meter and stamp, the later counts. Those with other stamps in a frame are averaged."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(OUTCOMES, 0)
        self._flows: dict[str, dict[int, _Readings]] = {}  # by the minute of their stamps, the first heard first
        self._waiting = 0
        self._meters: tuple[str, ...] = ()
        self._places: dict[str, int] = {}

    def __bool__(self) -> bool:
        """Whether any power waits."""
        return self._waiting > 0

    def add(self, flow: str, time_s: float, meters: Sequence[str], values: Sequence[float], room: int) -> None:
        minutes = self._flows.setdefault(flow, {})
        if (readings := minutes.get(minute := int(time_s // 60))) is None:
            readings = minutes[minute] = _Readings.none()
        readings.times_s.extend(repeat(time_s, len(meters)))
        readings.meters.extend(map(sys.intern, meters))
        readings.values.extend(values)
        self._waiting += len(meters)
        while self._waiting > max(room, LEAST_ROOM) or len(minutes) > MOST_MINUTES:  # no frame has come for them
            minutes = max(self._flows.values(), key=len)
            dropped = len(minutes.pop(next(iter(minutes))).meters)
            self._waiting -= dropped
            self.counts["no_room"] += dropped

    def peek(self, frame: Frame, cadence: Cadence) -> Frame:
        """The frame with its powers, which stay here."""
        start_s, end_s = _span_s(frame, cadence)
        found = {flow: _Readings.none() for flow in self._flows}
        for flow, minutes in self._flows.items():
            for minute in filter(minutes.__contains__, range(int(start_s // 60), int(end_s // 60) + 1)):
                found[flow].extend(minutes[minute].between(start_s, end_s))
        return self._with_powers(frame, found, dict.fromkeys(OUTCOMES, 0))

    def take(self, frame: Frame, cadence: Cadence) -> Frame:
        """The frame with its powers. Those from before it have come too late."""
        start_s, end_s = _span_s(frame, cadence)
        found, last = {}, end_s // 60
        for flow, minutes in self._flows.items():
            due = _Readings.none()
            for minute in sorted(minute for minute in minutes if minute <= last):
                due.extend((readings := minutes.pop(minute)).between(-math.inf, end_s))
                if minute == last and (later := readings.between(end_s, math.inf)).meters:
                    minutes[minute] = later
            found[flow] = due.between(start_s, end_s)
            self._waiting -= len(due.meters)
            self.counts["late"] += len(due.meters) - len(found[flow].meters)
        return self._with_powers(frame, found, self.counts)

    def to_state(self) -> dict[str, Any]:
        """As plain JSON data."""
        index: dict[str, int] = {}
        waiting = []
        for flow, minutes in self._flows.items():
            for minute, (times_s, meters, values) in minutes.items():
                codes = [index.setdefault(name, len(index)) for name in meters]
                waiting.append((flow, minute, b64encode(np.array([times_s, codes, values], "<f8").tobytes()).decode()))
        return {"counts": self.counts, "meters": list(index), "waiting": waiting}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "PowerBacklog":
        self = cls()
        self.counts |= state["counts"]
        for flow, minute, text in state["waiting"]:
            times_s, codes, values = np.frombuffer(b64decode(text), "<f8").reshape(3, -1).tolist()
            meters = [state["meters"][int(code)] for code in codes]
            self._flows.setdefault(flow, {})[minute] = _Readings(array("d", times_s), meters, array("d", values))
            self._waiting += len(meters)
        return self

    def _with_powers(self, frame: Frame, found: dict[str, _Readings], counts: dict[str, int]) -> Frame:
        if frame.meters is not self._meters:
            self._meters, self._places = frame.meters, {name: place for place, name in enumerate(frame.meters)}
        means = {flow: self._means(readings, counts) for flow, readings in found.items() if readings.meters}
        kw, kvar, exported = (means.get(flow) for flow in (KW, KVAR, EXPORT_KW))
        if kw is not None and exported is not None:
            kw = kw - np.abs(np.nan_to_num(exported))
        return Frame(frame.time_s, frame.meters, frame.volts, frame.test, frame.partial, kw, kvar)

    def _means(self, readings: _Readings, counts: dict[str, int]) -> Floats | None:
        places, size = np.array(list(map(self._places.get, readings.meters, repeat(-1)))), len(self._meters)
        known = np.flatnonzero(places >= 0)
        counts["used"] += len(known)
        counts["no_meter"] += len(places) - len(known)
        if not len(known):
            return None
        times_s = np.array(readings.times_s)
        order = known[np.lexsort((times_s[known], places[known]))]  # stable, so a repeat follows what it repeats
        places, times_s, values = places[order], times_s[order], np.array(readings.values)[order]
        is_last = np.append((places[1:] != places[:-1]) | (times_s[1:] != times_s[:-1]), True)
        sums, numbers = np.bincount(places[is_last], values[is_last], size), np.bincount(places[is_last], None, size)
        return np.divide(sums, numbers, out=np.full(size, np.nan), where=numbers > 0)


def _span_s(frame: Frame, cadence: Cadence) -> tuple[float, float]:
    start_s = frame.time_s - cadence.label_s + cadence.start_s
    return start_s, start_s + cadence.interval_s
