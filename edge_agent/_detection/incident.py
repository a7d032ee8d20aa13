"""One incident's record: what was said, what it does to the voltages, and the evidence to show."""

from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.views import IncidentView

from .location.finding import Finding
from .meters import NO_METERS, MeterTable
from .neighbours import positions
from .tape import FRAMES, Tape
from .zone import Zone

SHOWN_METERS = 12
SHOWN_BEFORE = 24  # frames before the onset
SHOWN_LOG_ODDS = 40.0  # below its negative, all is equally well


def _no_meters() -> Indices:
    return NO_METERS


@dataclass(eq=False)
class Incident:
    onset_frame: int
    alarm_frame: int
    zone: int
    window_frame: int  # its shift is learned from this frame on
    directions: Floats  # rows over the whole feeder
    onset_s: float = 0.0
    energy: float = 0.0  # of its shift in the newest frame
    peak_energy: float = 0.0
    involved: Indices = field(default_factory=_no_meters)  # meters that it explains, however wild they look
    distrusted: Indices = field(default_factory=_no_meters)  # meters that were off before it began
    supply: bool = False  # it is about a lost supply, not a shift
    lost: Indices = field(default_factory=_no_meters)  # meters at a low voltage, or silent since
    unheard: Indices = field(default_factory=_no_meters)  # meters among those that are silent with no last gasp
    changed_frame: int = 0  # when `lost` last changed
    back_log_odds: float = -np.inf
    back_s: float = 0.0  # the likeliest time of the repair
    trace: list[float] = field(default_factory=list)  # log odds of being out: at the alarm, and in the last frames
    accepted_frame: int | None = None
    warned: bool = False
    view: IncidentView | None = None  # None until it is announced

    @property
    def latest(self) -> Event:
        assert self.view is not None
        return self.view.latest

    def note(self, log_odds: float) -> None:
        self.trace.append(log_odds)
        del self.trace[1:-FRAMES]

    def record(self, event: Event, finding: Finding, zone: Zone, tape: Tape, table: MeterTable) -> None:
        """Notes an outage or update event, with the evidence around its first candidates."""
        if self.view and self._first_frame < tape.oldest:  # too late to show other meters
            self.view = replace(self.view, latest=event)
            return
        sides = [name for candidate in finding.candidates[:3] for name in candidate.between if name in table.names]
        shown = list(dict.fromkeys(sides or finding.meters[:SHOWN_METERS]))
        if local := [zone.position[name] for name in shown[:2] if name in zone.position]:
            points = positions(zone.baseline)
            nearest = np.argsort([np.sum((points - points[i]) ** 2, axis=1) for i in local], axis=1)
            shown = list(dict.fromkeys([*shown, *(zone.names[i] for i in nearest.T.ravel())]))
        shown = shown[:SHOWN_METERS]
        before = after = None
        if finding.correlations and zone.position.keys() >= set(shown):
            rows = [zone.position[name] for name in shown]
            before, after = (matrix[np.ix_(rows, rows)] for matrix in finding.correlations)
        self.view = IncidentView(
            opened=self.view.opened if self.view else event,
            latest=event,
            closed=None,
            times_s=np.empty(0),
            log_odds=np.empty(0),
            meters=tuple(shown),
            volts=np.empty(0),
            correlation_before=before,
            correlation_after=after,
        )

    def keep_traces(self, tape: Tape, table: MeterTable) -> None:
        """To be called on every frame: saves the traces just before the tape loses their start."""
        if self._first_frame == tape.count - FRAMES:
            self.view = self.shown(tape, table)

    def shown(self, tape: Tape, table: MeterTable) -> IncidentView:
        assert self.view is not None
        if self._first_frame < tape.oldest:
            return self.view
        rows = tape.since(self._first_frame)
        log_odds = tape.log_odds[rows]
        log_odds[len(rows) - len(self.trace) :] = self.trace
        columns = [table.names.index(name) for name in self.view.meters]
        volts = np.exp(tape.raw[:, columns][rows] + table.gain[columns])
        return replace(
            self.view, times_s=tape.times_s[rows], log_odds=np.maximum(log_odds, -SHOWN_LOG_ODDS), volts=volts
        )

    @property
    def _first_frame(self) -> int:
        return max(self.onset_frame - SHOWN_BEFORE, self.alarm_frame - FRAMES // 2, 0)
