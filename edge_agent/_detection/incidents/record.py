"""One incident's record: what was said of it, and the evidence to show."""

from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.views import IncidentView

from ..location.finding import Finding
from ..meters.table import MeterTable
from ..normal.baseline import Baseline
from ..normal.fitting import median
from ..window import FRAMES, Window

SHOWN_METERS = 12
SHOWN_BEFORE = 24  # frames before the onset
SHOWN_LOG_ODDS = 40.0  # below its negative, all is equally well


@dataclass(eq=False)
class Record:
    onset_frame: int
    alarm_frame: int
    onset_s: float
    trace: list[float] = field(default_factory=list)  # log odds of being out: at the alarm, and in the last frames
    view: IncidentView | None = None  # None until it is announced
    signature: list[tuple[float, float]] = field(default_factory=list)  # an open line's size, each with its time

    @classmethod
    def begin(cls, window: Window, onset: int, log_odds: float) -> "Record":
        return cls(onset, window.newest, window.time_of(onset), [log_odds])

    @property
    def latest(self) -> Event:
        assert self.view is not None
        return self.view.latest

    def age(self, window: Window) -> int:
        """Frames since the alarm."""
        return window.newest - self.alarm_frame

    def follow(self, log_odds: float, window: Window, table: MeterTable) -> None:
        """On every later frame. It saves the traces just before the window loses their start."""
        self.trace.append(min(log_odds, self.trace[0]))
        del self.trace[1:-FRAMES]
        if self._first_frame == window.count - FRAMES:
            self.view = self.shown(window, table)

    def note(self, event: Event, finding: Finding, baseline: Baseline, window: Window) -> None:
        """An outage or update event, with the evidence around its first candidates."""
        if self.view and self._first_frame < window.oldest:  # too late to show other meters
            self.restate(event)
            return
        shown, before, after = _to_show(finding, baseline), None, None
        if finding.correlations:
            places = {baseline.meters[meter]: i for i, meter in enumerate(finding.correlations.meters)}
            if len(inside := [name for name in shown if name in places]) > 1 and inside[0] == shown[0]:
                shown, block = inside, np.ix_(*[[places[name] for name in inside]] * 2)
                before, after = finding.correlations.before[block], finding.correlations.after[block]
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

    def restate(self, event: Event) -> None:
        """An update with no new evidence to show."""
        assert self.view is not None
        self.view = replace(self.view, latest=event)

    def shown(self, window: Window, table: MeterTable) -> IncidentView:
        assert self.view is not None
        view = replace(self.view, signature=np.array(self.signature) if self.signature else None)
        if self._first_frame < window.oldest or not table.index.keys() >= set(view.meters):
            return view
        rows, columns = window.since(self._first_frame), table.order_for(self.view.meters)
        log_odds = window.log_odds[rows]
        log_odds[len(rows) - len(self.trace) :] = self.trace
        volts = np.exp(np.minimum(window.raw[np.ix_(rows, columns)] + table.gain[columns], 700))
        view = replace(view, times_s=window.times_s[rows], log_odds=np.maximum(log_odds, -SHOWN_LOG_ODDS), volts=volts)
        if not len(window.drops):
            return view
        errors = (window.net(rows) - table.usual)[:, columns]
        errors -= median(errors[: max(self.onset_frame - self._first_frame, 1)])
        return replace(view, expected_volts=volts * np.exp(median(errors.T)[:, None] - errors))  # the supply wanders

    @property
    def _first_frame(self) -> int:
        return max(self.onset_frame - SHOWN_BEFORE, self.alarm_frame - FRAMES // 2, 0)


def _to_show(finding: Finding, baseline: Baseline) -> list[str]:
    """The candidates' sides and their neighbours. Where the phases have come apart, one meter of each goes first."""
    sides = [name for candidate in finding.candidates[:3] for name in candidate.between if name in baseline.index]
    sides = [*finding.sides, *sides]
    affected = [name for name in finding.meters if name in baseline.index]
    if finding.kind in ("broken_neutral", "open_phase"):
        sides = [*{baseline.phases[baseline.index[name]]: name for name in reversed(affected)}.values(), *sides]
    first = sides or affected[:SHOWN_METERS]
    around = baseline.neighbours[[baseline.index[name] for name in first[:2]]].T.ravel()
    return list(dict.fromkeys([*first, *(baseline.meters[meter] for meter in around)]))[:SHOWN_METERS]
