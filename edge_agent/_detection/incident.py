"""One incident's record: what was said, what it does to the voltages, and the evidence to show."""

from dataclasses import dataclass, field, replace

import numpy as np

from .events import Event
from .frame import Floats, Indices
from .location.finding import Finding
from .meters import MeterTable
from .tape import FRAMES, Tape
from .views import IncidentView
from .zone import Zone

SHOWN_METERS = 12
SHOWN_BEFORE = 24  # frames before the onset


def _no_indices() -> Indices:
    return np.empty(0, np.intp)


@dataclass
class Incident:
    onset_frame: int
    alarm_frame: int
    zone: int
    window_frame: int  # its shift is learned from this frame on
    directions: Floats  # rows over the whole feeder
    lost: Indices = field(default_factory=_no_indices)  # meters at a low voltage, or silent since
    supply: bool = False  # it is about a lost supply, not a shift
    changed_frame: int = 0  # when `lost` last changed
    involved: Indices = field(default_factory=_no_indices)  # meters that it explains, however wild they look
    distrusted: Indices = field(default_factory=_no_indices)  # meters that were off before it began
    energy: float = 0.0  # of its shift in the newest frame
    back_log_odds: float = -np.inf
    back_s: float = 0.0  # the likeliest time of the repair
    trace: list[float] = field(default_factory=list)  # log odds of being out, from the alarm on
    accepted_frame: int | None = None
    warned: bool = False
    view: IncidentView | None = None

    @property
    def latest(self) -> Event:
        assert self.view is not None
        return self.view.latest

    def record(self, event: Event, finding: Finding, zone: Zone, tape: Tape, table: MeterTable) -> None:
        """Notes an outage or update event, with the evidence around its first candidate."""
        opened = self.view.opened if self.view else event
        if self.view and self._first_frame < tape.oldest:  # too late to show other meters
            self.view = replace(self.view, latest=event)
            return
        sides = [name for candidate in finding.candidates[:2] for name in candidate.between if name in table.names]
        shown = list(dict.fromkeys(sides or finding.meters[:SHOWN_METERS]))
        if local := [zone.names.index(name) for name in shown if name in zone.names]:
            loadings = zone.baseline.loadings.T
            away = np.array([np.sum((loadings - loadings[i]) ** 2, axis=1) for i in local])
            shown = list(dict.fromkeys([*shown, *(zone.names[i] for i in np.argsort(away, axis=1).T.ravel())]))
        shown = shown[:SHOWN_METERS]
        before = after = None
        if finding.correlations and set(shown) <= set(zone.names):
            block = np.ix_(*[[zone.names.index(name) for name in shown]] * 2)
            before, after = (matrix[block] for matrix in finding.correlations)
        empty = np.empty(0)
        self.view = IncidentView(
            opened=opened,
            latest=event,
            closed=None,
            times_s=empty,
            log_odds=empty,
            meters=tuple(shown),
            volts=empty,
            correlation_before=before,
            correlation_after=after,
        )
        self.refresh(tape, table)

    def refresh(self, tape: Tape, table: MeterTable) -> None:
        """Brings the traces up to date, for as long as the tape still holds their start."""
        assert self.view is not None
        if len(self.view.times_s) and self._first_frame < tape.oldest:
            return
        rows = tape.since(self._first_frame)
        log_odds = tape.log_odds[rows]
        log_odds[len(rows) - len(self.trace) :] = self.trace[-len(rows) :]
        columns = [table.names.index(name) for name in self.view.meters]
        volts = np.exp(tape.raw[np.ix_(rows, columns)] + table.gain[columns])
        self.view = replace(self.view, times_s=tape.times_s[rows], log_odds=np.clip(log_odds, -40, 640), volts=volts)

    def note(self, log_odds: float) -> None:
        if len(self.trace) < FRAMES:
            self.trace.append(log_odds)

    @property
    def _first_frame(self) -> int:
        return max(self.onset_frame - SHOWN_BEFORE, self.alarm_frame - FRAMES // 2, 0)
