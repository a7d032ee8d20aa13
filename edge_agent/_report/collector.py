"""Keeps what a report needs of a whole replay, since a detector remembers only its last incidents."""

from collections.abc import Iterable
from dataclasses import replace

from edge_agent._detection.detector import Detector
from edge_agent._types.events import CLOSING, OPENING, Event
from edge_agent._types.views import FeederView, IncidentView

from .report import report

CLOSED_BETWEEN_LOOKS = 8  # well under the 20 that a detector keeps
CHARTED_INCIDENTS = 200  # older ones keep their words and candidates; charts for thousands would choke a browser


class Collector:
    def __init__(self, detector: Detector, source: str = "") -> None:
        self._detector, self._source = detector, source
        self._incidents: dict[str, IncidentView] = {}
        self._news: list[Event] = []
        self._closed = 0

    def add(self, events: Iterable[Event]) -> None:
        """Call with the events of each step."""
        for event in events:
            if event.event in CLOSING:
                self._closed += 1
            elif event.event not in (*OPENING, "learning"):
                self._news.append(event)
        if self._closed >= CLOSED_BETWEEN_LOOKS:
            self._look()

    def html(self) -> str:
        return report(self.view(), self._source, self._news)

    def view(self) -> FeederView:
        return replace(self._look(), incidents=tuple(self._incidents.values()))

    def _look(self) -> FeederView:
        view, self._closed = self._detector.view(), 0
        self._incidents |= {incident.opened.id: incident for incident in view.incidents}
        for old in list(self._incidents.values())[:-CHARTED_INCIDENTS]:
            if old.closed and len(old.times_s):
                empty = {name: getattr(old, name)[:0].copy() for name in ("times_s", "log_odds", "volts")}
                self._incidents[old.opened.id] = replace(old, expected_volts=None, **empty)
        return view
