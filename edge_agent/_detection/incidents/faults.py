"""Follows the incidents in which meters are dark or far from their normal voltage, from the first sign to the last."""

import math

import numpy as np

from ..grid.wiring import Wiring
from ..location.finding import Finding
from ..meters.voltages import Voltages
from . import dead
from .broken_neutral import BrokenNeutral
from .excursions import find_excursion, join_off
from .open_phase import OpenPhase
from .record import Record
from .section import Fault, FaultKind, Section
from .short_circuit import ShortCircuit

KINDS: dict[str, FaultKind] = {
    kind.name: kind for kind in (dead.Blackout(), dead.Dead(), OpenPhase(), ShortCircuit(), BrokenNeutral())
}
STEADY_FRAMES = 3  # meters straggle back over this many frames
JOINING_FRAMES = 8  # after an onset, in which silence can show that a meter belongs
PLACING_AGES = (1, 2, 4, 8, 16)
EXCURSION_LOG_ODDS = 30.0  # no healthy feeder shows one


def find_fault(volts: Voltages, free: np.ndarray, rho: float, threshold: float) -> tuple[Fault | None, float]:
    """A new fault among the `free` meters, and the log odds of one."""
    if found := find_excursion(volts, free):
        (members, onset), log_odds = found, max(EXCURSION_LOG_ODDS, threshold)
    else:
        log_ratio, members, onset = dead.weigh_loss(volts, free)
        log_odds = math.log(rho) + log_ratio
        if log_odds < threshold:
            return None, log_odds
    gasped = members & (volts.dark | (volts.table.silence > 0) & np.isneginf(_last_level(volts)))
    record = Record.begin(volts.window, max(onset, volts.window.oldest), log_odds)
    return Fault(record, volts.table.named(members), gasped=volts.table.named(gasped)), log_odds


def _last_level(volts: Voltages) -> np.ndarray:
    window, silence = volts.window, volts.table.silence
    rows = window.since(0)
    return window.raw[rows[np.maximum(len(rows) - 1 - silence, 0)], np.arange(len(silence))]


def take_in(fault: Fault, volts: Voltages, free: np.ndarray, wiring: Wiring | None) -> None:
    """Brings its meters up to date with the newest frame."""
    section, table, kind = Section(fault, volts, wiring), volts.table, KINDS[fault.kind or "dead"]
    members = section.marks.copy()
    if kind.is_loss:
        members = _still_dark(section, members | _newly_dark(section, free))
    if not kind.is_loss or section.age <= dead.STRAGGLING_FRAMES:
        members |= join_off(
            section, free & (volts.off if kind.is_loss else True), kind.is_feeder_wide or kind.is_upstream
        )
    members |= kind.gather(section, free)
    fault.gasped = table.named((table.marks(fault.gasped) | volts.dark) & members)
    fault.meters = table.named(members)


def take_over(fault: Fault, new: Fault, volts: Voltages) -> bool:
    """Adds the new fault's meters to this one's, if the two are one."""
    if not fault.kind or not KINDS[fault.kind].takes_over(Section(fault, volts, None), new):
        return False
    fault.meters = tuple(sorted({*fault.meters, *new.meters}))
    return True


def _newly_dark(section: Section, free: np.ndarray) -> np.ndarray:
    volts, onset = section.volts, section.fault.record.onset_frame
    new = volts.dark & free
    if new.any() and section.age > dead.STRAGGLING_FRAMES:  # only one that was silent when its section died
        new &= np.isnan(section.feeder_pu[:-1]).all(axis=0)
    if volts.window.newest - onset <= JOINING_FRAMES and section.marks.any():
        new |= dead.join_silent(volts, (section.marks & ~volts.live) | new, free, onset)
    return new


def _still_dark(section: Section, members: np.ndarray) -> np.ndarray:
    """A meter that sent no last gasp may stay silent for reasons of its own, once its neighbours are back."""
    volts, fault = section.volts, section.fault
    back = members & volts.live & ~volts.off
    if back.any():
        fault.changed_frame = volts.window.newest
    members = members & ~back
    said = len(fault.record.latest.meters)
    if fault.changed_frame and volts.window.newest - fault.changed_frame >= STEADY_FRAMES and 2 * members.sum() <= said:
        unheard = members & ~volts.table.marks(fault.gasped) & volts.silent
        members &= ~(unheard & ~volts.beside(unheard, members, members | volts.live))
    return members


def assess(fault: Fault, volts: Voltages, wiring: Wiring | None) -> Finding | None:
    """Its kind and place, if they may have changed. Not while its meters are on their way back."""
    section, since_return = Section(fault, volts, wiring), volts.window.newest - fault.changed_frame
    if not fault.meters or (fault.changed_frame and since_return < STEADY_FRAMES - 1 < section.age):
        return None
    earlier = KINDS[fault.kind] if fault.kind else None
    if earlier and not earlier.is_loss and not (volts.off | volts.dark | volts.silent)[section.marks].any():
        return None
    kind = next(kind for kind in KINDS.values() if kind.fits(section))
    has_peaked, fault.kind = kind.note_peak(section), kind.name
    if earlier is None:
        return kind.place(section)
    said = fault.record.latest.meters
    if kind.is_loss and 2 * len(fault.meters) <= len(said) and since_return < 2 * STEADY_FRAMES:
        return None
    has_grown = not kind.is_upstream and fault.meters != said
    return (
        kind.place(section) if kind is not earlier or has_peaked or has_grown or section.age in PLACING_AGES else None
    )


def weigh_repair(fault: Fault, volts: Voltages) -> float:
    """How far it is to the all-clear, from 0 to 1."""
    kind = KINDS[fault.kind or ""]
    is_well = kind.is_well(Section(fault, volts, None))
    if is_well is False:
        fault.well_frames = 0
    elif is_well:
        fault.back_s = fault.back_s if fault.well_frames else volts.window.time_s
        fault.well_frames += 1
    return fault.well_frames / kind.well_frames
