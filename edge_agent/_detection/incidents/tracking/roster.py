"""Which incidents there are, and what that means for a new change. It alters nothing."""

from dataclasses import dataclass, field

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.views import IncidentView

from ...evidence.circumstances import Wake
from ...evidence.monitor import Monitor
from ...meters.table import MeterTable
from ...normal.baseline import BEFORE_FRAMES, Baseline
from ...window import Window
from .. import faults, openings
from ..footprint import Footprint
from ..openings import Opening
from ..record import Record
from ..section import Fault
from ..standing import Standing

SAME_ONSET_FRAMES = 2  # means, polling and late stamps smear one moment over this many
GATHERING_FRAMES = 12  # in which a neutral's swing grows, and reaches all its phases


@dataclass
class Incidents:
    faults: list[Fault] = field(default_factory=list)
    openings: list[Opening] = field(default_factory=list)  # open, or accepted but not yet part of the baseline
    past: list[IncidentView] = field(default_factory=list)

    @property
    def claimed(self) -> list[str]:
        """The meters whose readings, or silence, a fault accounts for."""
        return [name for fault in self.faults for name in fault.meters]

    def rearrange(self, order: Indices) -> None:
        for each in self.openings:
            each.footprint = each.footprint.rearranged(order)


class Roster:
    def __init__(self, state: Incidents, window: Window, table: MeterTable) -> None:
        self._state, self._window, self._table = state, window, table

    @property
    def records(self) -> list[Record]:
        """Of the open incidents, the oldest first. One has no view if a step failed before it was announced."""
        return sorted((each.record for each in self.all_open if each.record.view), key=lambda each: each.alarm_frame)

    @property
    def openings(self) -> list[Opening]:
        return [each for each in self._state.openings if each.accepted_frame is None]

    @property
    def all_open(self) -> list[Fault | Opening]:
        return [*(each for each in self._state.faults if each.kind and not each.plan), *self.openings]

    @property
    def standing(self) -> list[Fault | Opening]:
        return [
            *(each for each in self._state.faults if each.plan),
            *(each for each in self._state.openings if each.plan),
        ]

    @property
    def plans(self) -> list[Standing]:
        return [each.plan for each in self.standing if each.plan]

    @property
    def unplanned(self) -> list[Fault | Opening]:
        """The incidents that are open, and those that were accepted and stand."""
        accepted = (each for each in self.standing if each.plan and not each.plan.is_logged)
        own = (each for each in self.all_open if each.record.view and not (isinstance(each, Opening) and each.reopens))
        return [*own, *accepted]

    @property
    def is_switched(self) -> bool:
        """Whether a change stands that shows in the voltages of supplied meters."""
        return any(each.plan and each.is_shown for each in self._state.openings)

    @property
    def standing_energy(self) -> float:
        """Of the largest such change."""
        return max((each.energy for each in self._state.openings if each.plan and each.is_shown), default=0.0)

    @property
    def has_faults(self) -> bool:
        return bool(self._state.faults)

    @property
    def is_absorbing(self) -> bool:
        return any(each.accepted_frame is not None and not each.plan for each in self._state.openings)

    @property
    def swamped_frame(self) -> int | None:
        """The onset of a fault that leaves nothing normal to compare with."""
        wide = (each for each in self._state.faults if each.kind and faults.KINDS[each.kind].is_feeder_wide)
        return min((each.record.onset_frame for each in wide), default=None)

    @property
    def is_swamped(self) -> bool:
        return bool(self._state.faults) and self.swamped_frame is not None

    @property
    def is_whole(self) -> bool:
        """No line is out, so each meter's deviation is its own."""
        return not self.openings and not self.is_swamped

    @property
    def claimed(self) -> np.ndarray:
        claimed = np.zeros(len(self._table.names), bool)
        for fault in self._state.faults:
            claimed |= self._table.marks(fault.meters)
        return claimed

    @property
    def at_open_ends(self) -> np.ndarray:
        """The meters that the alerts name beside each open line. Loads swing them much further apart than before."""
        told = (each.record.latest for each in self.openings if each.record.view)
        ends = self._table.marks(name for event in told for first in event.candidates[:1] for name in first.between)
        return np.isin(self._table.devices, self._table.devices[ends])

    @property
    def footprints(self) -> list[Footprint]:
        """What scoring is to ignore. One that is learned anew is another object."""
        return [each.footprint for each in self._state.openings]

    @property
    def first_frame(self) -> int:
        """Of the newest open incident."""
        return max((each.record for each in self.all_open), key=lambda each: each.alarm_frame).onset_frame

    @property
    def newest_fault_frame(self) -> int:
        return self._state.faults[-1].record.onset_frame

    @property
    def has_closed_now(self) -> bool:
        return any(each.closed and each.closed.time_s == self._window.time_s for each in self._state.past[-1:])

    def disturbed_s(self, since_s: float) -> float | None:
        """From when the levels are no reference, if an incident has been open since then. An accepted one ends all."""
        closed = [each.closed for each in self._state.past if each.closed and each.closed.time_s >= since_s]
        onsets_s = [(each.onset_s or 0.0) * (each.event == "restored") for each in closed]
        return min([*onsets_s, *(each.onset_s for each in self.records)], default=None)

    def shifts(self, baseline: Baseline) -> Floats:
        return openings.stacked(self._state.openings, baseline)

    def standing_shifts(self, baseline: Baseline) -> Floats:
        return openings.stacked([each for each in self._state.openings if each.plan], baseline)

    def views(self) -> tuple[IncidentView, ...]:
        return (*self._state.past, *(record.shown(self._window, self._table) for record in self.records))

    def reopening_of(self, line: str | None) -> Opening | None:
        return next((each for each in self._state.openings if line and each.reopens == line), None)

    def is_settling(self, monitor: Monitor, scan: int) -> bool:
        return any(openings.is_settling(each, monitor, scan) for each in self._state.openings)

    def wake(self, onset: int, own: Opening | None = None) -> Wake:
        """Around a change with this onset, which may be an opening's `own`."""
        known = [each for each in self.all_open if each is not own]
        is_apart = any(abs(each.record.onset_frame - onset) > SAME_ONSET_FRAMES for each in known)
        energy = max(
            (each.energy for each in self._state.openings if each is not own and not each.is_known), default=0.0
        )
        return Wake(is_apart or self.closed_before(onset) is not None, energy)

    def is_part_of_fault(self, onset: int) -> bool:
        """Whether a change came with a young or wide fault, some of whose meters may not have swung far enough."""
        young = (
            each
            for each in self._state.faults
            if each.record.age(self._window) <= GATHERING_FRAMES or 2 * len(each.meters) > self._table.watched.sum()
        )
        swinging = (each for each in young if not (each.kind and faults.KINDS[each.kind].is_loss))
        return any(onset >= each.record.onset_frame - SAME_ONSET_FRAMES for each in swinging)

    def closed_before(self, onset: int) -> Event | None:
        """The last incident's end, if a change with this onset is held against frames from before it."""
        closed = self._state.past[-1].closed if self._state.past else None
        since_s = self._window.time_of(max(onset - BEFORE_FRAMES, self._window.oldest))
        return closed if closed and closed.time_s > since_s else None
