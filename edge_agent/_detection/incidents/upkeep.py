"""Keeps the shapes of the changes that stand up to date, and their number bounded."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent._types.frame import Floats

from ..evidence.monitor import Hypotheses, Monitor
from ..normal.baseline import Baseline
from ..window import Window
from .openings import Opening, absorb, stacked
from .repair import LOADS
from .standing import SHOWN_ENERGY, YOUNG_FRAMES, own_part, refined

MOST_STANDING, LONGEST_STANDING_S = 4, 180 * 86400.0
UNSEEN_FRAMES = 288
STALE_FRAMES = 64  # from which stale shapes are learned anew
LOUD_SIGMAS, LOUD_FRAMES = 4.0, 3


def refine(opening: Opening, others: Sequence[Opening], monitor: Monitor, *, is_clear: bool) -> None:
    """Once a round, from its frames, if it `is_clear` that they hold this change and no incident."""
    window, plan, record, baseline = monitor.window, opening.plan, opening.record, monitor.hypotheses.baseline
    if not plan or window.count % YOUNG_FRAMES or record.age(window) < YOUNG_FRAMES:
        return
    if plan.is_stale and window.count - plan.next_frame < STALE_FRAMES:
        return
    rows, plan.next_frame = window.since(max(plan.next_frame, record.onset_frame)), window.count
    if not is_clear:
        return
    x, shifts = baseline.centred(window.net(rows)), stacked([opening], baseline)
    monitor.explained.precision.fill_in(x)
    own = own_part(x.astype(float), shifts, stacked(others, baseline), baseline)
    shifts = refined(shifts, 0 if plan.is_stale else plan.frames or len(x), own, baseline)
    opening.footprint = replace(opening.footprint, shifts=shifts)
    plan.frames, plan.is_stale = len(x) + (0 if plan.is_stale else plan.frames), False
    leave_room(opening, monitor.hypotheses)


def leave_room(opening: Opening, hypotheses: Hypotheses) -> None:
    """For what the line list says that its line would do, as long as the frames have not shown that."""
    wiring, plan, baseline = hypotheses.wiring, opening.plan, hypotheses.baseline
    if plan and wiring and wiring.is_usable and plan.frames < UNSEEN_FRAMES and plan.line in wiring.network.named:
        shapes = wiring.switching_shapes(wiring.network.named[plan.line])
        size = np.sqrt(max(opening.energy, SHOWN_ENERGY) / baseline.guarded.energies(shapes).max())
        absorb(opening, size * shapes, baseline)


def hand_on(ended: Opening, others: Sequence[Opening], window: Window, baseline: Baseline) -> None:
    """Those that still stand need its shapes, until their own are learned anew."""
    for each in others if ended.is_shown or ended.is_known else ():
        if each.plan:
            absorb(each, stacked([ended], baseline), baseline)
            each.plan.is_stale, each.plan.next_frame = True, window.count


def first_to_give_up(held: Sequence[Opening], time_s: float) -> Opening | None:
    """One that has stood for a season or, of too many, the oldest, and a faint one before others."""
    if old := [each for each in held if time_s - each.record.onset_s >= LONGEST_STANDING_S]:
        return old[0]
    return min(held, key=lambda each: each.is_shown or not each.is_known) if len(held) > MOST_STANDING else None


def follow_reopening(closing: Opening, samples: Floats, window: Window) -> float | None:
    """While its line is out. Returns since when the closing shows again, once that is sure."""
    plan = closing.plan
    assert plan
    for sample in samples:
        plan.loud_frames = plan.loud_frames + 1 if sample[LOADS] > LOUD_SIGMAS else 0
    if plan.loud_frames < LOUD_FRAMES:
        return None
    closing.repair = closing.repair.rewound()
    return window.time_of(window.count - LOUD_FRAMES)
