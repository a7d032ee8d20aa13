"""Meters that stop reporting with no last gasp. Where they lie together, the supply may be lost as well as the link."""

import numpy as np

from edge_agent._types.events import Event
from edge_agent._words import duration, when

from ..stamp import Stamp, event_id
from .cases import Casework
from .table import LEAST_PATIENCE
from .voltages import Voltages

STRAGGLING_FRAMES = 2  # by which the meters of one section may differ in falling silent
LEAST_DEVICES = 3
WHOLE_SHARE = 0.9
LEAST_GAP_S = 1800.0

UNKNOWN = "Nothing says whether the supply or only the link is lost."


def review_silence(work: Casework, volts: Voltages, claimed: np.ndarray) -> list[Event]:
    """When some meter's silence has just become too long."""
    table, window = volts.table, volts.window
    free = table.watched & ~claimed & ~work.marks("silent", "silence")
    due = free & (table.silence >= table.patience)
    if not due.any():
        return []
    frames = int(table.silence[due].min())
    quiet = due | (free & (table.silence >= max(frames - STRAGGLING_FRAMES, LEAST_PATIENCE - STRAGGLING_FRAMES)))
    onset_s = window.time_of(max(window.count - frames, window.oldest))
    others_heard = np.isfinite(window.raw[window.now, ~table.watched]).sum() > 1  # as when all are given new names
    if quiet.sum() >= WHOLE_SHARE * free.sum():
        if not others_heard:
            return work.open("silence", quiet, f"The feeder has fallen silent, with {{}}. {UNKNOWN}", onset_s=onset_s)
    elif volts.devices(quiet) >= LEAST_DEVICES and volts.is_section(quiet):
        return work.open("silence", quiet, f"A section has fallen silent, with {{}}. {UNKNOWN}", onset_s=onset_s)
    return work.open("silent", quiet, "{} stopped reporting, with no last gasp.")


def longest_gap_s(interval_s: float) -> float:
    """Between two frames, that is no silence yet."""
    return max((LEAST_PATIENCE + 0.5) * interval_s, LEAST_GAP_S)


def silence_warning(feeder: str, last_s: float) -> Event:
    """For a caller with a clock, who can tell that no frame has followed the one at this time."""
    message = f"No meter has reported since {when(last_s)} UTC. {UNKNOWN}"
    name = event_id(last_s, feeder, "silence")
    return Event(
        event="warning", id=name, feeder=feeder, time_s=last_s, onset_s=last_s, reason="silence", message=message
    )


def report_gap(stamp: Stamp, first_s: float, end_s: float) -> Event:
    """A silence of the whole feeder in which there were no frames at all, and which is therefore known by its end."""
    message = f"No meter reported for {duration(end_s - first_s)}, from {when(first_s)} UTC. "
    return stamp("warning", message + UNKNOWN.replace(" is ", " was "), reason="silence", onset_s=first_s)
