"""A change that has its verdict, and is told once it has lasted. That is a matter of seconds, not of frames."""

from dataclasses import dataclass

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.frame import Floats
from edge_agent._words import listed

from ..decision.verdict import Verdict, moved_meters
from ..evidence.suspicion import Suspicion
from ..normal.baseline import Baseline
from ..normal.normal import Normal
from ..stamp import Stamp
from ..window import Window

LASTING_S = {"outage": 300.0, "unexplained": 1800.0}  # longer than a tap step, a motor's start or a recloser takes
FADING_FRAMES = 2  # with less than half of it, that end it
FOLLOWED_S = 86400  # after which what is unexplained is learned as normal


@dataclass
class Pending:
    verdict: Verdict
    log_odds: float  # of the test
    onset: int
    onset_s: float
    reader: Floats  # times a frame's deviation, gives its share of the change,
    zero: float  # above this
    meters: tuple[str, ...]  # that have moved the most,
    percent: float  # and the furthest of them
    quiet_frames: int = 0
    is_told: bool = False


def hold(earlier: Pending | None, suspicion: Suspicion, verdict: Verdict) -> Pending:
    """One is held at a time: an outage before what is unexplained, and else the first."""
    if earlier and (earlier.verdict.cause == "outage" or verdict.cause != "outage"):
        return earlier
    change = suspicion.change
    reader, moves = change.weighted / (change.energy + 1e-9), change.moves
    meters = tuple(change.baseline.meters[i] for i in np.flatnonzero(moved_meters(change)))
    percent = 100 * float(moves[np.abs(moves).argmax()])
    zero = float(reader @ change.offset)
    return Pending(verdict, suspicion.log_odds, change.onset, change.onset_s, reader, zero, meters, percent)


def has_lasted(verdict: Verdict, onset_s: float, window: Window, normal: Normal) -> bool:
    """A reading stands for its interval. One alone is never worth a warning."""
    lasted_s = window.time_s - onset_s
    return lasted_s + normal.interval_s >= LASTING_S[verdict.cause] and (verdict.cause == "outage" or lasted_s > 0)


def goes_on(held: Pending, window: Window, baseline: Baseline) -> bool:
    """Takes in the newest frame."""
    levels, moved = window.net([window.now])[:, : len(baseline.meters)], [baseline.index[name] for name in held.meters]
    levels[0, moved] = window.raw[window.now, moved]  # on fast data they repeat, and are then struck as stale
    levels[0, moved] -= window.drops[window.now, moved] if len(window.drops) else 0
    x = np.where(np.isfinite(levels), levels - baseline.mean, np.nan).astype(np.float32)
    baseline.guarded.precision.fill_in(x)
    held.quiet_frames = held.quiet_frames + 1 if held.reader @ x[0] - held.zero < 0.5 else 0
    return held.quiet_frames < FADING_FRAMES and window.time_s - held.onset_s < FOLLOWED_S


def warn(held: Pending, stamp: Stamp) -> Event:
    held.is_told = True
    message = (
        f"The voltage at {listed(held.meters)} has {'risen' if held.percent > 0 else 'fallen'} by up to "
        f"{abs(held.percent):.1f}% against the rest of the feeder, and stays there. It fits no kind of outage, "
        "nor the loads seen so far."
    )
    return stamp("warning", message, reason="unexplained", meters=held.meters, onset_s=held.onset_s)
