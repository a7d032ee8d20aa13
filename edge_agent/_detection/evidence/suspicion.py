"""What the Bayesian test suspects: since when, and in which zones. It runs on frames, and on days of block means."""

import math
from dataclasses import dataclass

import numpy as np

from edge_agent._core.scan import FRAMES
from edge_agent._types.frame import Floats

from ..normal.baseline import BEFORE_FRAMES, Baseline
from ..normal.means import BLOCK_S, BlockMeans
from .change import Change, Rows
from .monitor import Explained, Monitor
from .signatures import Signatures

DAY_BLOCKS = 86400 // BLOCK_S
TESTED_DAYS, LEAST_DAYS_BEFORE = (1, 2, 3), 2  # whole days, over which the loads' own cycle cancels
BLOCK_GAIN = 2.0  # a frame's standard deviation over a block mean's
DAY_VARIANCE = 0.4  # of a link's score in a day's mean of scaled blocks
LEADING_SHARE = 0.1  # of the strongest zone's energy. With less, a zone has only felt a change that lies elsewhere


@dataclass(frozen=True)
class Suspicion:
    change: Change
    zones: tuple[int, ...]  # the one that has changed the most, and then that of each other phase
    log_odds: float  # of the test, under its own model


def suspect(monitor: Monitor, raised: int, interval_s: float) -> Suspicion:
    """`raised` is the number of a scan whose log ratio is finite."""
    hypotheses, signatures = monitor.hypotheses, monitor.hypotheses.all[raised]
    change = change_since(monitor, monitor.window.count - 2 * FRAMES[signatures.scan.best_span], interval_s)
    change = change.last(likeliest_age(change.read(signatures, signatures.scan.best)[-change.frames :]))
    if (age := likeliest_age(change.rows[0][-BEFORE_FRAMES:] @ change.weighted)) > change.frames:
        change = change_since(monitor, monitor.window.count - age, interval_s)  # one link may be late to show it
    first = raised if raised < len(hypotheses.learned) else None
    return Suspicion(change, leading_zones(change, hypotheses.learned, first), monitor.scorer.log_odds)


def likeliest_age(course: Floats) -> int:
    """In frames, of a step in this course."""
    sums = np.cumsum(course[::-1])
    return 1 + int(np.argmax(sums**2 / np.arange(1, len(sums) + 1)))


def change_since(monitor: Monitor, onset: int, interval_s: float, explained: Explained | None = None) -> Change:
    baseline = monitor.hypotheses.baseline
    rows = Rows.of_window(monitor.window, baseline, onset, interval_s)
    return Change(rows, baseline, explained or monitor.explained, onset)


def suspect_days(monitor: Monitor, means: BlockMeans, rho_a_day: float, least_log_odds: float) -> Suspicion | None:
    """Holds the last days against those before them. A line that carries little shows in no shorter time."""
    hypotheses, baseline = monitor.hypotheses, monitor.hypotheses.baseline
    blocks = means.healthy()[-2 * BEFORE_FRAMES :]  # nothing below reaches further back
    x = baseline.centred(means.levels[blocks])
    monitor.explained.precision.fill_in(x)
    log_odds, shift = -math.inf, None
    for days in TESTED_DAYS:
        if len(x) >= (days + LEAST_DAYS_BEFORE) * DAY_BLOCKS:
            before, after = x[-days * DAY_BLOCKS - BEFORE_FRAMES : -days * DAY_BLOCKS], x[-days * DAY_BLOCKS :]
            moved = BLOCK_GAIN * (after.sum(axis=0) / len(after) - before.sum(axis=0) / len(before))
            moved = monitor.explained.remove(moved).astype(np.float32)
            ratios = (each.scan.link_energy(moved) / (2 * DAY_VARIANCE) + each.log_share for each in hypotheses.all)
            if (odds := math.log(rho_a_day) + max(ratios)) > log_odds:
                log_odds, shift = odds, moved
    if shift is None or log_odds < least_log_odds:
        return None
    course = x @ baseline.guarded.weigh(shift[None].astype(float))[0]
    ages = np.arange(DAY_BLOCKS // 2, min(BEFORE_FRAMES, len(x) - LEAST_DAYS_BEFORE * DAY_BLOCKS) + 1)
    steps = [(course[-age:].mean() - course[-age - BEFORE_FRAMES : -age].mean()) * math.sqrt(age) for age in ages]
    change = change_of_days(means, baseline, monitor.explained, int(means.frames[blocks[-ages[np.argmax(steps)]]]))
    if change is None or not _is_still_there(change, monitor):
        return None
    return Suspicion(change, leading_zones(change, hypotheses.learned), log_odds)


def _is_still_there(change: Change, monitor: Monitor) -> bool:
    """The last block is hours old, and may hold a change that is over."""
    window, baseline, rows = monitor.window, change.baseline, change.source
    x = (window.net(window.last(2))[:, : len(baseline.meters)] - baseline.mean - rows.reference).astype(np.float32)
    monitor.explained.precision.fill_in(x)
    return bool(4 * rows.gain * x.mean(axis=0) @ change.weighted > change.energy)


def change_of_days(means: BlockMeans, baseline: Baseline, explained: Explained, onset: int) -> Change | None:
    """Against the days before the onset, since the baseline may have learned a part of it. None without such days."""
    healthy = means.healthy()
    before, after = healthy[means.frames[healthy] < onset][-BEFORE_FRAMES:], healthy[means.frames[healthy] >= onset]
    if not len(after):  # it is an incident by now
        after = np.flatnonzero(means.frames >= onset)
    if len(before) < DAY_BLOCKS or not len(after):
        return None
    blocks = np.append(before, after[:BEFORE_FRAMES])
    x = baseline.centred(means.levels[blocks])
    earlier = x[: len(before)].copy()
    baseline.guarded.precision.fill_in(earlier)
    reference = earlier.mean(axis=0)
    levels = np.float32(BLOCK_GAIN) * (x - reference)
    rows = Rows(levels, means.frames[blocks], means.times_s[blocks], BLOCK_S, BLOCK_GAIN, reference.astype(float))
    return Change(rows, baseline, explained, onset)


def leading_zones(change: Change, learned: list[Signatures], first: int | None = None) -> tuple[int, ...]:
    """For each phase the zone in which one link explains the most, the strongest or that one `first`."""
    mean = change.mean.astype(np.float32)
    energies = [each.scan.link_energy(mean) for each in learned]
    order = np.argsort(energies)[::-1].tolist()
    if first is not None and energies[first] >= LEADING_SHARE * max(energies):
        order.insert(0, first)
    by_phase: dict[int, int] = {}
    for number in order:
        by_phase.setdefault(change.baseline.zones[number].phase, number)
    return tuple(by_phase.values())
