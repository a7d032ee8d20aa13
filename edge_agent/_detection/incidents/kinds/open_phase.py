"""A conductor broken above a delta-star transformer: one phase stays normal, and the other two add up to it."""

import numpy as np

from edge_agent._words import listed

from ...location.finding import Finding
from ..section import FaultKind, Section

WHOLE_SHARE = 0.8  # of the meters that report on those two phases
FLAT_PU = 0.12  # a short circuit's sag grows towards the fault, but here each phase falls as one
SUM_PU = (0.88, 1.12)
FIRST_FRAMES = 2  # whose means, or polled readings, hold only part of it


class OpenPhase(FaultKind):
    name = "open_phase"
    is_upstream = True
    well_frames = 2

    def fits(self, section: Section) -> bool:
        if not section.has_lasted or section.heard_phases != 2 or section.has_risen:
            return False
        if section.fault.kind == self.name and section.age > 2 * FIRST_FRAMES:
            return True
        levels = section.phase_levels
        sums = levels[:, np.isfinite(levels).any(axis=0)].sum(axis=1)
        if len(levels) <= FIRST_FRAMES:
            return self._is_whole(section, 0.3) and SUM_PU[0] < sums[-1] < SUM_PU[1] and self._is_flat(section)
        adding_up = (sums > SUM_PU[0]) & (sums < SUM_PU[1])
        return 2 * adding_up.sum() >= np.isfinite(sums).sum() - 1 > 0 and self._is_flat(section)

    def place(self, section: Section) -> Finding:
        volts, phases = section.volts, section.phase_names(section.marks)
        if self._is_whole(section, WHOLE_SHARE) or len(section.per_unit) <= FIRST_FRAMES:
            return Finding(self.name, meters=volts.table.named(volts.table.watched), phases=phases)
        before = volts.live & ~section.marks & np.isin(volts.phases, volts.phases[section.marks])
        return Finding(self.name, section.cut(section.marks, before), section.fault.meters, phases)

    def describe(self, finding: Finding) -> str:
        return (
            f"A conductor is open above the transformer that supplies {listed(finding.meters)}: "
            f"{listed(finding.phases, 'phase')} share one phase's voltage. It may be on the ground, and live."
        )

    @staticmethod
    def _is_whole(section: Section, share: float) -> bool:
        volts = section.volts
        on_phases = np.isin(volts.phases, volts.phases[section.marks]) & ~np.isnan(volts.now)
        return bool((section.marks & on_phases).sum() >= share * on_phases.sum())

    @staticmethod
    def _is_flat(section: Section) -> bool:
        now, phases = section.per_unit[-1], section.volts.phases[section.marks]
        apart = np.abs(now - section.phase_levels[-1, phases])
        return bool(np.sum(apart > FLAT_PU / 2) <= 0.2 * np.sum(np.isfinite(apart)))
