"""Follows the incidents in which meters are dark or far from their normal voltage, from the first sign to the last."""

import math

import numpy as np

from edge_agent._types.events import Event
from edge_agent._words import listed

from ..decision.verdict import MOST_CONFIDENCE
from ..grid.wiring import Wiring
from ..location.finding import Finding
from ..meters.extremes import how_far, sag_or_swell
from ..meters.voltages import TENTH, Voltages
from ..stamp import Stamp
from .excursions import find_excursion, join_off
from .kinds import dead
from .kinds.broken_neutral import BrokenNeutral
from .kinds.open_phase import OpenPhase
from .kinds.short_circuit import ShortCircuit
from .record import Record
from .section import Fault, FaultKind, Section

KINDS: dict[str, FaultKind] = {
    kind.name: kind for kind in (dead.Blackout(), dead.Dead(), OpenPhase(), ShortCircuit(), BrokenNeutral())
}
STEADY_FRAMES = 3  # meters straggle back over this many frames
JOINING_FRAMES = 8  # after an onset, in which silence can show that a meter belongs
PLACING_AGES = (1, 2, 4, 8, 16)
EXCURSION_LOG_ODDS = 30.0  # no healthy feeder shows one
WARNED_AGE, KINDLESS_AGE = 2, 16  # one with no kind is warned of, and is later left to the warnings of single meters
DOUBT = 0.1  # that is left by one meter's one reading, and again by a second meter or reading


def find_fault(volts: Voltages, free: np.ndarray, rho: float, threshold: float) -> Fault | None:
    """A new fault among the `free` meters."""
    if found := find_excursion(volts, free):
        (members, onset), log_odds = found, max(EXCURSION_LOG_ODDS, threshold)
    else:
        log_ratio, members, onset = dead.weigh_loss(volts, free)
        log_odds = math.log(rho) + log_ratio
        if log_odds < threshold:
            return None
    gasped = members & (volts.dark | (volts.table.silence > 0) & np.isneginf(_last_level(volts)))
    record = Record.begin(volts.window, max(onset, volts.window.oldest), log_odds)
    return Fault(record, volts.table.named(members), gasped=volts.table.named(gasped))


def _last_level(volts: Voltages) -> np.ndarray:
    window, silence = volts.window, volts.table.silence
    rows = window.since(0)
    return window.raw[rows[np.maximum(len(rows) - 1 - silence, 0)], np.arange(len(silence))]


def take_in(fault: Fault, volts: Voltages, free: np.ndarray, wiring: Wiring | None) -> None:
    """Brings its meters up to date with the newest frame."""
    section, table = Section(fault, volts, wiring), volts.table
    members = section.marks.copy()
    if fault.kind is None:
        fault.meters = table.named(members | join_off(section, free, is_feeder_wide=False))
        fault.gasped = table.named(table.marks(fault.gasped) | (volts.dark & table.marks(fault.meters)))
        return
    kind = KINDS[fault.kind]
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
    if (kind := next((kind for kind in KINDS.values() if kind.fits(section)), earlier)) is None:
        return None
    has_peaked, fault.kind = kind.note_peak(section), kind.name
    if earlier is None:
        fault.record.alarm_frame = volts.window.newest
        return kind.place(section)
    said = fault.record.latest.meters
    if kind.is_loss and 2 * len(fault.meters) <= len(said) and since_return < 2 * STEADY_FRAMES:
        return None
    has_grown = not kind.is_upstream and fault.meters != said
    return (
        kind.place(section) if kind is not earlier or has_peaked or has_grown or section.age in PLACING_AGES else None
    )


def confidence(fault: Fault, volts: Voltages) -> float:
    witnesses = volts.devices(volts.table.marks(fault.meters)) + volts.window.newest - fault.record.onset_frame
    return min(round(1 - DOUBT**witnesses, 2), MOST_CONFIDENCE)


def follow_kindless(fault: Fault, volts: Voltages, stamp: Stamp) -> tuple[list[Event], bool]:
    """Its warning, once it is plain that no kind fits, and whether it is over."""
    section = Section(fault, volts, None)
    is_over = bool(section.is_normal) or section.age >= KINDLESS_AGE
    if fault.is_warned or not (is_over or section.age >= WARNED_AGE):
        return [], is_over
    fault.is_warned, away = True, np.nan_to_num(section.per_unit - 1)
    per_unit = 1 + float(away.flat[np.abs(away).argmax()])
    is_together = volts.devices(section.marks) > 1 and (away * (per_unit - 1) > -TENTH * abs(per_unit - 1)).all()
    message = f"The voltage at {listed(fault.meters)} {'was' if section.is_normal else 'is'} up to {how_far(per_unit)}"
    message += ", and is back, as after a short interruption." if section.is_normal else ", and no fault explains it."
    reason = sag_or_swell(per_unit) if is_together else "unexplained"
    return [stamp("warning", message, reason=reason, meters=fault.meters, onset_s=fault.record.onset_s)], is_over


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
