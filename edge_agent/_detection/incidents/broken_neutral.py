"""A neutral that is open. Behind it the lightly loaded phases rise and the others fall, and they swap as loads change.

With even loads it vanishes, so it is cleared only after a long spell in which no phase has risen at all.
"""

import numpy as np

from edge_agent._words import listed

from ..location.finding import Finding
from ..meters.extremes import peak_volts
from .excursions import join_swinging
from .section import Fault, FaultKind, Section

LEAST_RISE, RISE_SIGMAS = 0.01, 5.0  # over what the other meters predict. A load raises no meter by as much
LARGEST_FALL = 0.05  # that a load explains
LACKING_SHARE = 0.15  # of its meters. Each phase has about a third


class BrokenNeutral(FaultKind):
    name = "broken_neutral"
    well_frames = 15
    is_dangerous = True

    def fits(self, section: Section) -> bool:
        """It is what is left: a section far from its normal voltage, with no fault current to pull the rest down."""
        return True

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
