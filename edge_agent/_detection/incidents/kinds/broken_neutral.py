"""A neutral that is open. Behind it the lightly loaded phases rise and the others fall, and they swap as loads change.

With even loads it vanishes, so it is cleared only after a long spell in which no phase has risen at all.
"""

import numpy as np

from edge_agent._types.grid import PHASES
from edge_agent._words import listed

from ...location.finding import Finding
from ...meters.extremes import peak_volts
from ...meters.voltages import DARK_PU, TENTH
from ..excursions import is_overload, join_swinging
from ..section import Fault, FaultKind, Section

LEAST_RISE, RISE_SIGMAS = 0.01, 5.0  # over what the other meters predict. A load raises no meter by as much
LARGEST_FALL = 0.05  # that a load explains
SWAY, SWAYS = 0.03, 2  # so many steps of this size, between full readings, are no steady sag
LACKING_SHARE = 0.15  # of its meters. Each phase has about a third


class BrokenNeutral(FaultKind):
    name = "broken_neutral"
    well_frames = 15

    def fits(self, section: Section) -> bool:
        return section.has_lasted and (_has_swung_apart(section) or _follows_the_loads(section))

    def place(self, section: Section) -> Finding:
        volts, fault = section.volts, section.fault
        before = volts.live & ~section.marks & ~volts.off
        is_whole = before.sum() < 0.1 * section.marks.sum()
        candidates = () if is_whole else section.cut(section.marks, before, on_all_phases=True)
        return Finding(self.name, candidates, fault.meters, peak_volts=fault.peak_volts or None)

    def describe(self, finding: Finding) -> str:
        peak = f", and have reached {finding.peak_volts:g}" if finding.peak_volts else ""
        return (
            f"A neutral is broken: the voltages at {listed(finding.meters)} swing with the loads{peak}. "
            "This is a danger to people: it gives shocks and starts fires."
        )

    def gather(self, section: Section, free: np.ndarray) -> np.ndarray:
        return join_swinging(section, free)

    def takes_over(self, section: Section, new: Fault) -> bool:
        """What has swung on a phase that it lacked, or on what little of the feeder it had left."""
        if new.gasped:
            return False
        volts, own = section.volts, section.marks
        is_lacking = np.isin(volts.phases[own], volts.phases[volts.table.marks(new.meters)]).mean() < LACKING_SHARE
        return bool(is_lacking or 2 * own.sum() >= volts.table.watched.sum())

    def note_peak(self, section: Section) -> bool:
        volts, fault, earlier = section.volts, section.fault, section.fault.peak_volts
        if section.has_risen:
            fault.peak_volts = max(
                earlier, peak_volts(volts.window, volts.table, section.marks, fault.record.onset_frame)
            )
        return fault.peak_volts > earlier

    def is_well(self, section: Section) -> bool | None:
        volts, marks = section.volts, section.marks
        deviations = volts.window.deviations[volts.window.now, marks]
        errors = np.where(np.isnan(deviations), volts.now[marks] - 1, deviations)
        heard = ~np.isnan(errors)
        if not heard.any():
            return None
        rise = np.fmax(LEAST_RISE, RISE_SIGMAS * section.unexplained_sigmas)
        return bool(np.all((errors < rise) & (errors > -np.maximum(LARGEST_FALL, rise)), where=heard))


def _has_swung_apart(section: Section) -> bool:
    """Whether, in one frame, some of its meters have risen while others, on another phase, have fallen."""
    volts, per_unit = section.volts, section.feeder_pu
    rises, falls = section.rises, per_unit < 1 - SWAY
    if len(volts.baseline.phase_masks) == 1:
        return bool((rises.any(axis=1) & (falls & section.marks).any(axis=1)).any())
    phases = volts.phases == np.arange(len(PHASES))[:, None]
    risen, fallen = ((each[:, None] & phases).any(axis=2) for each in (rises, falls))
    return bool((risen.any(axis=1) & (fallen & ~risen).any(axis=1)).any())


def _follows_the_loads(section: Section) -> bool:
    """With meters on one phase alone, only this shows: they sway from reading to reading, and the feeder does not."""
    volts, levels = section.volts, section.phase_levels
    on_its_phases = volts.table.watched & np.isin(volts.phases, volts.phases[section.marks])
    is_most = 2 * section.marks.sum() > on_its_phases.sum()  # then the other phases' would be behind it too
    lowest = np.fmin.reduce(section.per_unit, initial=1)
    if not section.has_risen and (is_most or is_overload(lowest)):
        return False
    is_off = (np.abs(levels - 1) > TENTH / 2) & (levels > DARK_PU)
    steps = (np.abs(np.diff(levels, axis=0)) > SWAY) & is_off[1:] & is_off[:-1]
    return bool(steps[1:].sum(axis=0).max(initial=0) >= SWAYS)
