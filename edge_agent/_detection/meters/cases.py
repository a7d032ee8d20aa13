"""The meters that are in trouble or warned of, and the events that say so."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from edge_agent._types.events import Event, EventName
from edge_agent._words import listed

from ..stamp import Stamp
from ..window import Window
from .table import MeterTable

Reason = Literal[
    "doubted", "stepped", "still", "wild", "erratic", "stuck", "silent", "clock",
    "silence", "overvoltage", "undervoltage", "sag", "swell",
]  # fmt: skip
WARNINGS = ("silence", "overvoltage", "undervoltage", "sag", "swell")
HELD = ("erratic", "stuck", "clock", "overvoltage", "undervoltage")  # left out while they last
WILD = "{} sent a reading that the others contradict. Such readings are ignored."


@dataclass
class Case:
    meter: str
    reason: Reason
    frame: int  # when it began
    event: Event | None = None  # None while it is only doubted, has stepped or is still, until later readings decide


@dataclass
class Cases:
    open: list[Case] = field(default_factory=list)
    retired: tuple[str, ...] = ()  # without supply for good; they are learned anew if they come back

    def meters(self, *reasons: str) -> list[str]:
        return [case.meter for case in self.open if case.reason in reasons]

    def forget(self, meters: Iterable[str]) -> None:
        """They are to be learned anew."""
        names = set(meters)
        self.open = [case for case in self.open if case.meter not in names]
        self.retired = tuple(name for name in self.retired if name not in names)

    def events(self, name: str) -> tuple[Event, ...]:
        """Those of that name, each with the meters that it still concerns."""
        meters: dict[Event, list[str]] = {}
        for case in self.open:
            if case.event and case.event.event == name:
                meters.setdefault(case.event, []).append(case.meter)
        return tuple(replace(event, meters=tuple(sorted(own))) for event, own in meters.items())


class Casework:
    def __init__(self, cases: Cases, window: Window, table: MeterTable, stamp: Stamp) -> None:
        self.cases, self._window, self._table, self._stamp = cases, window, table, stamp

    def marks(self, *reasons: str) -> np.ndarray:
        return self._table.marks(self.cases.meters(*reasons))

    def doubt(self, meters: np.ndarray) -> None:
        known = {case.meter for case in self.cases.open if case.reason in ("doubted", *HELD)}
        names = (name for name in self._table.named(meters) if name not in known)
        self.cases.open += [Case(name, "doubted", self._window.newest) for name in names]

    def open(self, reason: Reason, meters: np.ndarray, message: str, **fields: Any) -> list[Event]:
        """`message` has a {} for the meters. A meter that is called wild again gets more time, but no second event."""
        if not (names := self._table.named(meters)):
            return []
        said = {case.meter: case.event for case in self.cases.open if _public(case.reason) == _public(reason)}
        new = tuple(name for name in names if name not in said)
        events = []
        if new:
            name: EventName = "warning" if reason in WARNINGS else "meter_trouble"
            events.append(self._stamp(name, message.format(listed(new)), reason=_public(reason), meters=new, **fields))
        self._end_cases(names)
        self.cases.open += [Case(name, reason, self._window.newest, said.get(name) or events[0]) for name in names]
        return events

    def tell_once(self, reason: str, meters: np.ndarray, message: str) -> list[Event]:
        """Of a trouble that is allowed for from now on, and so leaves no case open."""
        self.drop(meters)
        names = self._table.named(meters)
        return [self._stamp("meter_trouble", message.format(listed(names)), reason=reason, meters=names)]

    def close(self, meters: Iterable[str]) -> list[Event]:
        if not (names := tuple(sorted(set(meters)))):
            return []
        self._end_cases(names)
        return [self._stamp("meter_ok", f"Readings from {listed(names)} are normal again.", meters=names)]

    def drop(self, meters: np.ndarray, *reasons: str) -> None:
        """Without a word. With no reasons, for any."""
        if self.cases.open:
            names = set(self._table.named(meters & self._table.marks(c.meter for c in self.cases.open)[: len(meters)]))
            self.cases.open = [
                c for c in self.cases.open if c.meter not in names or (reasons and c.reason not in reasons)
            ]

    def _end_cases(self, meters: Iterable[str]) -> None:
        """But for a step that is allowed for."""
        names = set(meters)
        self.cases.open = [case for case in self.cases.open if case.meter not in names or case.reason == "stepped"]


def _public(reason: Reason) -> str:
    return "wild" if reason == "erratic" else reason
