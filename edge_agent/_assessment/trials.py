"""Lays each outage over the history in turn, and sees what a twin of the real detector makes of it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.random import Generator

from edge_agent._detection.rehearsal.outage import Outage
from edge_agent._detection.setup import Setup
from edge_agent._detection.state import State
from edge_agent._types.events import OPENING, Event
from edge_agent._types.frame import Frame, Indices

from .history import Progress, Run, strictest_setting

PLACING_FRAMES = 16  # after the alarm
PLACED_EVERY = 3  # of the loop outages is followed that far, as it costs several times as much


@dataclass(frozen=True, kw_only=True)
class Trial:
    delay_s: float | None  # None if it was missed
    is_placed: bool | None  # None if it was missed, or not followed
    is_warned: bool  # of a silence or an unexplained change
    strictest: float  # the lowest false_alarms_a_year at which it would be found

    @property
    def is_found(self) -> bool:
        return self.delay_s is not None


def spans_by_hour(starts: Indices, hours: Indices, frames: int, rng: Generator) -> Iterator[slice]:
    """Without end. Each hour of the day takes its turn, however little of it is free."""
    pools = [starts[hours == hour] for hour in rng.permutation(np.unique(hours))]
    for pool in cycle(pools):
        yield slice(start := int(rng.choice(pool)), start + frames)


def rehearse(
    frames: Sequence[Frame],
    setup: Setup,
    outages: Sequence[Outage],
    overlay: Callable[[Outage], Iterable[Frame]],
    progress: Progress,
    *,
    is_placing: bool,
) -> list[Trial]:
    run, trials, row = Run(setup), dict[int, Trial](), 0
    for number in sorted(range(len(outages)), key=lambda number: outages[number].rows.start):
        outage = outages[number]
        for frame in frames[row : outage.rows.start]:
            run.step(frame)
        row = outage.rows.start
        is_followed = is_placing and (outage.kind != "mesh" or not number % PLACED_EVERY)
        trials[number] = _try(run, outage, overlay(outage), frames[row].time_s, PLACING_FRAMES * is_followed)
        progress(len(trials) / len(outages))
    return [trials[number] for number in range(len(outages))]


def _try(run: Run, outage: Outage, frames: Iterable[Frame], start_s: float, placing: int) -> Trial:
    strictest, since_alarm = math.inf, -1

    def listen(state: State, events: list[Event]) -> bool:
        nonlocal strictest, since_alarm
        strictest = min(strictest, strictest_setting(state))
        since_alarm += since_alarm >= 0 or any(event.event == "outage" for event in events)
        return since_alarm >= placing

    events = run.preview(frames, listen)[0]
    alarm = next((event for event in events if event.event == "outage"), None)
    story = [event for event in events if alarm and event.id == alarm.id and event.event in OPENING]
    return Trial(
        delay_s=alarm.time_s - start_s if alarm else None,
        is_placed=outage.is_placed_by(story[-1]) if story and placing else None,
        is_warned=any(event.reason in ("silence", "unexplained", "sag", "swell") for event in events),
        strictest=strictest,
    )
