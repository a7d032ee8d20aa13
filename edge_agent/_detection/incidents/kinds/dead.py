"""A section, or the whole feeder, without supply. Its meters read 0, or send one 0 at most and fall silent."""

import math
from typing import ClassVar

import numpy as np

from edge_agent._types.events import Kind
from edge_agent._words import listed

from ...location.finding import Finding
from ...meters.voltages import DARK_LEVEL, DARK_PU, SUPPLY_RANGE, Voltages
from ...register import Register
from ..section import FaultKind, Section

FALSE_ZERO = 1e-6  # the chance that a healthy meter reads 0
GASP_FRAMES = 16  # within which a last gasp counts
MOST_SILENCE_LOG_RATIO = 16.0  # of one frame: a link that fails silences many meters at once
STRAGGLING_FRAMES = 2  # by which its meters may differ in going dark
CHANCE_MEMBERS = 0.05  # the number of meters that may be taken in for readings that were merely lost
BLACKOUT_SHARE = 0.75  # of the meters: while stragglers may still be reporting, this is the whole feeder
FADING_FRAMES = 3  # in which a section that was at some voltage has none, before it counts as dead


def weigh_loss(volts: Voltages, free: np.ndarray) -> tuple[float, np.ndarray, int]:
    """The log likelihood ratio that a supply is lost, the meters, and the onset. `free` are those in no incident."""
    window, table = volts.window, volts.table
    if not _may_have_gasped(volts, free):
        return 0.0, np.zeros_like(free), window.newest
    per_unit = volts.since(window.count - GASP_FRAMES)
    is_dark = (per_unit < DARK_PU) & ~volts.rescaled
    since_normal = np.cumsum((~is_dark & ~np.isnan(per_unit))[::-1], axis=0)[::-1] == 0
    zeros = is_dark & since_normal & free
    gasped = zeros.any(axis=0)
    if not gasped.any():
        return 0.0, gasped, window.newest
    onset = window.count - len(zeros) + int(np.argmax(zeros.any(axis=1)))
    members = gasped | join_silent(volts, gasped, free, onset)
    by_device: dict[str, int] = {}  # the channels of one meter go wrong together
    for meter in np.flatnonzero(gasped):
        device = Register.device(table.names[meter])
        by_device[device] = max(by_device.get(device, 0), int(zeros[:, meter].sum()))
    apart = volts.devices(gasped & ~volts.beside(gasped, members, members | volts.live))
    log_ratio = -math.log(FALSE_ZERO) * sum(by_device.values()) - math.log(free.sum()) * max(apart, 1)
    if not volts.partial:
        frames = np.arange(window.count - onset)[:, None]
        is_new = members & (table.silence <= len(frames) + 1)
        each = np.sum((frames < table.silence[is_new]) * -np.log(table.loss[is_new]), axis=1)
        log_ratio += float(np.minimum(each, MOST_SILENCE_LOG_RATIO).sum())
    return log_ratio, members, onset


def _may_have_gasped(volts: Voltages, free: np.ndarray) -> bool:
    """Whether one that has no voltage now, or no reading, has lately had none, wherever the supply was."""
    meters = np.flatnonzero(free & ~(volts.now >= DARK_PU))
    levels = volts.window.raw[volts.window.last(GASP_FRAMES)[:, None], meters] - volts.table.usual[meters]
    return bool((levels < DARK_LEVEL + 2 * SUPPLY_RANGE).any())


def join_silent(volts: Voltages, members: np.ndarray, free: np.ndarray, onset: int) -> np.ndarray:
    """The silent meters that belong with these: by lying among them, or by having fallen silent when they did."""
    table = volts.table
    silent, began = volts.silent & free & ~members, volts.window.count - table.silence
    timely = silent & (np.abs(began - onset) <= STRAGGLING_FRAMES)
    if (members | timely).sum() >= BLACKOUT_SHARE * table.watched.sum():
        return silent
    unlikely = timely & (table.loss**table.silence * len(silent) < CHANCE_MEMBERS)
    if unlikely.sum() > 2 * members.sum() + 2 and not volts.is_section(members | unlikely, least_share=0.4):
        unlikely[:] = False  # a collector has failed at the same time
    known = members | unlikely
    return unlikely | volts.beside(silent & (began <= onset + STRAGGLING_FRAMES), known, known | volts.live)


class Dead(FaultKind):
    name: ClassVar[Kind] = "dead"
    well_frames = 2  # a mean can look normal although the supply came back only within its interval
    is_loss = True

    def fits(self, section: Section) -> bool:
        fault = section.fault
        if fault.kind is None:
            return section.dark_frames > 0 and not section.has_risen
        if fault.kind in ("dead", "blackout"):
            return not section.volts.off[section.marks].any()
        if section.dark_frames < min(FADING_FRAMES, section.age):
            return False
        return section.age <= 1 or bool((section.per_unit[-section.dark_frames - 1 :] < DARK_PU).any())

    def place(self, section: Section) -> Finding:
        return Finding(self.name, section.cut(section.marks, section.volts.live & ~section.marks), section.fault.meters)

    def describe(self, finding: Finding) -> str:
        devices = sorted({Register.device(name) for name in finding.meters})
        if len(devices) == 1:
            return f"The supply is lost at {listed(finding.meters)} alone. Check that customer's fuse and service."
        return f"The supply is lost at {listed(finding.meters)}."

    def is_well(self, section: Section) -> bool:
        return not section.fault.meters


class Blackout(Dead):
    name = "blackout"

    def fits(self, section: Section) -> bool:
        volts = section.volts
        share = section.marks.sum() / max(volts.table.watched.sum(), 1)
        is_early = section.age < STRAGGLING_FRAMES and share >= BLACKOUT_SHARE
        return super().fits(section) and (is_early or (share >= 0.5 and not volts.live.any()))

    def place(self, section: Section) -> Finding:
        return Finding(self.name, meters=section.fault.meters)

    def describe(self, finding: Finding) -> str:
        return "The whole feeder has lost its supply."
