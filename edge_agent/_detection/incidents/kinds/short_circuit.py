"""A fault current that flows: the voltage falls all the way to the fault, and no further beyond it."""

from dataclasses import replace

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.grid import PHASES
from edge_agent._words import listed

from ...location.finding import Finding
from ...meters.voltages import DARK_PU, SAG_PU, TENTH
from ...normal.fitting import median
from ..section import FaultKind, Section

DIP_PU = 0.96  # on the way to a fault
DEEP_PU = 0.7  # at the fault. A milder sag may be a neutral's, and must not be cleared as quickly
GRADED, STEEP = 0.7, 0.5  # the shallowest dip is less than this share of the deepest, or at first than that
STAYING_FRAMES = 3
WHOLE_SHARE = 0.9
STEADY_PU = 0.03  # from frame to frame. The sag behind a broken neutral follows the loads
LEAST_PHASE_SHARE = 0.2  # of the sagging meters of the commonest phase. Fewer are ones whose phase is mislearned
COLLAPSED = 0.9  # a three-phase meter's mean square
PLATEAU_PU = 0.01  # how flat the voltage is beyond a fault


class ShortCircuit(FaultKind):
    name = "short_circuit"
    well_frames = 1
    is_feeder_wide = is_upstream = True

    def fits(self, section: Section) -> bool:
        if section.fault.kind == "broken_neutral" and section.age > 2:
            return False
        sagging = section.per_unit[(section.per_unit < SAG_PU).any(axis=1)]
        steps = np.abs(np.diff(sagging[1:], axis=0))
        if not len(sagging) or np.count_nonzero(steps > STEADY_PU) > 0.4 * np.count_nonzero(steps >= 0):
            return False
        if section.fault.kind == self.name:
            return True
        now, phases = section.volts.now, section.volts.phases
        worst = phases[np.argmin(np.where(section.marks, np.nan_to_num(now, nan=1), 1))]
        dips = 1 - now[(phases == worst) & (now >= 0)]
        dipping, is_collapsed = dips[dips > 1 - DIP_PU], _is_collapsed(section)
        if not section.has_lasted or (dips.max(initial=0) < 1 - DEEP_PU and not is_collapsed):
            return False
        if section.has_risen and not is_collapsed and 2 * len(dipping) <= len(dips):
            return False
        # A mean that holds a spell without supply is low alike at all its meters, and no more than twice in a row.
        has_stayed = len(sagging) >= STAYING_FRAMES
        pulled = np.unique(phases[section.marks & (now < DEEP_PU)]) if is_collapsed else ()
        others = [1 - now[(phases == phase) & (now < DIP_PU)] for phase in pulled]
        if any(_is_graded(each, GRADED if has_stayed else STEEP) for each in (dipping, *others)):
            return True
        if section.has_risen:
            return is_collapsed
        return has_stayed and (is_collapsed or len(dipping) >= WHOLE_SHARE * len(dips)) and _has_phases_apart(section)

    def place(self, section: Section) -> Finding:
        volts = section.volts
        sagging = section.marks & (volts.now < SAG_PU)
        lost = np.flatnonzero(sagging if sagging.any() else section.marks)
        depths, phases = np.nan_to_num(volts.now[lost]), volts.phases[lost]
        devices = np.unique(volts.table.devices[lost], return_inverse=True)[1]
        highest = np.zeros(len(lost))  # between two phases, one dips lower on the way than at the fault itself
        np.maximum.at(highest, devices, depths)
        whole = np.bincount(devices)[devices] == np.bincount(devices).max()
        faulted = phases == phases[np.argmin(depths)]
        faulted &= (highest[devices] < highest[devices][whole].min() + PLATEAU_PU) & (whole | (depths < 2 * DARK_PU))
        deepest = np.isin(np.arange(len(sagging)), lost[faulted] if faulted.any() else lost[np.argmin(depths)])
        # It may as well be at the bus, or just beyond it.
        candidates = section.cut(deepest, ~deepest & ~np.isnan(volts.now), may_be_main=True)
        halved = tuple(replace(each, probability=round(each.probability / 2, 2)) for each in candidates)
        pulled = np.isin(np.arange(len(sagging)), lost)
        counts = np.bincount(phases + 1)[phases + 1]
        telling = np.isin(np.arange(len(sagging)), lost[counts >= LEAST_PHASE_SHARE * counts.max()])
        return Finding(self.name, halved, volts.table.named(pulled), section.phase_names(telling))

    def describe(self, finding: Finding) -> str:
        phases = f" on {listed(finding.phases, 'phase')}" if finding.phases else ""
        return f"A short circuit{phases} has pulled down {listed(finding.meters)}, and no protection has cleared it."


def _is_graded(dips: Floats, share: float) -> bool:
    return bool(len(dips) > 2 and dips.min() < share * dips.max())


def _has_phases_apart(section: Section) -> bool:
    """At its own meters if they have all phases, and else over the feeder."""
    volts, devices = section.volts, section.volts.table.devices
    among = np.isin(devices, devices[section.marks])
    among |= len(np.unique(volts.phases[among])) < len(PHASES)
    on_phase = among[:, None] & (volts.phases[:, None] == np.arange(len(PHASES)))
    levels = median(np.where(on_phase, volts.now[:, None], np.nan))
    return bool(np.nanmax(levels) - np.nanmin(levels) > TENTH)


def _is_collapsed(section: Section) -> bool:
    """A neutral that floats leaves the voltages between the phases whole, so their mean square cannot fall."""
    now, devices = section.volts.now, section.volts.table.devices
    heard = now >= 0
    counts, squares = (np.bincount(devices[heard], each[heard], len(now)) for each in (np.ones(len(now)), now**2))
    sagging = np.unique(devices[section.marks & (now < SAG_PU)])
    whole = sagging[counts[sagging] == len(PHASES)]
    return bool(len(whole) > 1 and np.median(squares[whole]) < COLLAPSED * len(PHASES))
