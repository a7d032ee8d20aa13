"""Keeps readings that are stamped ahead of their feed out of it, until it is known whose date is right.

A leap of a feed's time needs a second witness: the wall clock, or later stamps that go on from it while the feed stands
still. If the feed goes on at its own time instead, a reading that was put aside is used when that time comes, unless
its meter has given another. A meter that keeps its lead has a wrong date, and is left out until it is back in step.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from edge_agent._types.grid import PHASES

from .backlog import Backlog, Entry

LEAP_INTERVALS = 2.5  # a shorter step is a lost reading or two
SLIP_S = 5400.0  # a clock that leads by less has missed summer time, which is for the detector to tell
LIVE_WITHIN_S = 86400.0  # stamps further from the present are those of a recording
MAX_READINGS = 200_000


def is_live(time_s: float, wall_s: float, interval_s: float) -> bool:
    """Whether the wall clock bears this stamp out."""
    return wall_s - LIVE_WITHIN_S < time_s <= wall_s + LEAP_INTERVALS * interval_s


@dataclass
class Doubt:
    """About one meter's date. Its fields are stored."""

    first_s: float  # the stamp from which its lead is being measured
    feed_s: float  # the feed's time then
    is_astray: bool = False  # it has kept its lead while the feed went on
    is_back: bool = False  # in step
    readings: list[tuple[float, float]] = field(default_factory=list)  # time_s, volts


class Aside:
    """Stands before a backlog. `changed` names the meters whose doubts have yet to be stored."""

    def __init__(self, doubts: dict[str, Doubt], refused: int) -> None:
        self.doubts, self.refused = doubts, refused
        self.waiting = sum(len(doubt.readings) for doubt in doubts.values())
        self.changed: set[str] = set()
        self.untold: dict[str, float] = {}  # meters that have newly come into doubt, with their leads
        self._leading = sum(not doubt.is_back for doubt in doubts.values())
        self._passed_s = self._reviewed_s = 0.0

    def take(self, entry: Entry, backlog: Backlog, wall_s: float) -> list[Entry]:
        """Returns what the backlog is to have now."""
        time_s, meters, volts = entry
        interval_s, feed_s = backlog.interval_s, max(backlog.front_s, self._passed_s)
        lead_s = time_s - feed_s
        if feed_s and lead_s > LEAP_INTERVALS * interval_s:
            is_known = any(map(self.is_astray, meters))
            is_in_reach = lead_s <= backlog.horizon_s
            if is_in_reach and not is_known and not any(volts):  # last gasps overtake the logs
                return [entry]
            if is_known or not (is_live(time_s, wall_s, interval_s) or (is_in_reach and not backlog.is_orderly)):
                return self._doubt(entry, backlog, feed_s, wall_s)
        self._passed_s = time_s
        if not self.doubts:
            return [entry]
        for name in meters:
            if name in self.doubts:
                self._back_in_step(name, time_s, interval_s)
        return [*self._review(max(feed_s, time_s), backlog), entry]

    def is_astray(self, meter: str) -> bool:
        """Whether its date is known to be wrong."""
        return meter in self.doubts and self.doubts[meter].is_astray

    def _doubt(self, entry: Entry, backlog: Backlog, feed_s: float, wall_s: float) -> list[Entry]:
        time_s, meters, volts = entry
        if self._is_borne_out(time_s, meters, backlog, feed_s, wall_s):
            return self._follow(time_s) + self.take(entry, backlog, wall_s)
        leap_s, astray = LEAP_INTERVALS * backlog.interval_s, []
        for name, value in zip(meters, volts, strict=True):
            if doubt := self._hold(name, time_s, value, feed_s, backlog.assembler.max_meters):
                if abs(gone_s := time_s - doubt.first_s) >= leap_s:
                    doubt.is_astray |= feed_s - doubt.feed_s < gone_s + leap_s  # or the feed is catching up
                    doubt.first_s, doubt.feed_s = time_s, feed_s
                astray += [name] * doubt.is_astray
        if time_s - feed_s <= SLIP_S:
            return self._release(astray, lambda _: True)
        for name in astray:
            self.refused += len(self._remove(name, lambda _: True))
        return []

    def _is_borne_out(
        self, time_s: float, meters: tuple[str, ...], backlog: Backlog, feed_s: float, wall_s: float
    ) -> bool:
        """Whether this stamp shows the earlier ones of its meters to be right."""
        interval_s, leap_s = backlog.interval_s, LEAP_INTERVALS * backlog.interval_s
        is_impossible = is_live(feed_s, wall_s, interval_s) and time_s > wall_s + leap_s
        is_majority = 2 * self._leading > backlog.reporting
        is_far_alone = self._leading <= len(PHASES) and time_s > feed_s + backlog.horizon_s
        if not is_majority and (is_impossible or is_far_alone):
            return False
        for doubt in filter(None, map(self.doubts.get, meters)):
            gone_s = time_s - doubt.first_s
            if not doubt.is_back and gone_s >= (interval_s / 2 if is_majority and not doubt.is_astray else leap_s):
                has_stood = 2 * (feed_s - doubt.feed_s) < gone_s
                return (has_stood or not is_impossible) if is_majority else (has_stood and not doubt.is_astray)
        return False

    def _hold(self, name: str, time_s: float, volts: float, feed_s: float, max_meters: int) -> Doubt | None:
        doubt = self.doubts.get(name)
        if self.waiting >= MAX_READINGS or (doubt is None and len(self.doubts) >= max_meters):
            self.refused += 1
            return None
        if doubt is None or doubt.is_back:
            doubt = self.doubts[name] = Doubt(time_s, feed_s, readings=doubt.readings if doubt else [])
            self.untold[name] = time_s - feed_s
            self._leading += 1
        doubt.readings.append((time_s, volts))
        self.waiting += 1
        self.changed.add(name)
        return doubt

    def _follow(self, until_s: float) -> list[Entry]:
        """The feed's time has really leapt, to the stamps before this one."""
        entries = self._release(list(self.doubts), lambda time_s: time_s < until_s)
        self._passed_s = entries[-1][0] if entries else until_s
        for name in list(self.doubts):
            self._end_lead(name)
        return entries

    def _back_in_step(self, name: str, time_s: float, interval_s: float) -> None:
        self.refused += len(self._remove(name, lambda held_s: abs(held_s - time_s) < interval_s / 2))
        self._end_lead(name)

    def _end_lead(self, name: str) -> None:
        doubt = self.doubts[name]
        if not (doubt.is_back and doubt.readings):
            self._leading -= not doubt.is_back
            doubt.is_back, doubt.is_astray = True, False
            self.changed.add(name)
            if not doubt.readings:
                del self.doubts[name]

    def _review(self, feed_s: float, backlog: Backlog) -> list[Entry]:
        """Once an interval, lets go of the readings whose time has passed, and of those whose time is too far off."""
        if abs(feed_s - self._reviewed_s) < backlog.interval_s / 2:
            return []
        self._reviewed_s, reach_s = feed_s, feed_s + backlog.horizon_s
        until_s = feed_s - backlog.interval_s / 2 if backlog.is_orderly else reach_s
        entries = self._release(list(self.doubts), lambda time_s: time_s <= until_s)
        for name, doubt in list(self.doubts.items()):
            if doubt.is_back or doubt.feed_s < feed_s - backlog.horizon_s:  # or it has fallen silent
                self.refused += len(self._remove(name, lambda time_s: time_s > reach_s))
                self._end_lead(name)
        return entries

    def _release(self, names: list[str], is_due: Callable[[float], bool]) -> list[Entry]:
        by_time: defaultdict[float, list[tuple[str, float]]] = defaultdict(list)
        for name in names:
            for time_s, volts in self._remove(name, is_due):
                by_time[time_s].append((name, volts))
                self.untold.pop(name, None)
        return [
            (time_s, tuple(name for name, _ in row), tuple(volts for _, volts in row))
            for time_s, row in sorted(by_time.items())
        ]

    def _remove(self, name: str, is_meant: Callable[[float], bool]) -> list[tuple[float, float]]:
        doubt = self.doubts[name]
        if removed := [reading for reading in doubt.readings if is_meant(reading[0])]:
            doubt.readings = [reading for reading in doubt.readings if not is_meant(reading[0])]
            self.waiting -= len(removed)
            self.changed.add(name)
        return removed
