"""The way of an assessment: replay the history, model its loads, rehearse outages over it, and draw the figures."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import partial
from itertools import compress

import numpy as np

from edge_agent._detection.normal.baseline import LEAST_FRAMES
from edge_agent._detection.rehearsal.layout import Layout
from edge_agent._detection.rehearsal.outage import Outage
from edge_agent._detection.rehearsal.readings import without_powers
from edge_agent._detection.rehearsal.stage import LEAST_DAYS, Stage
from edge_agent._detection.setup import Setup
from edge_agent._errors import InputError
from edge_agent._types.frame import Frame, Indices
from edge_agent._types.logged import Logged
from edge_agent._words import count, duration, when

from . import advice, logbook, shares
from .alarms import false_alarms
from .chances import Chances
from .figures import Assessment, Help, Log, Rehearsal
from .history import History, Progress, play
from .trials import Trial, rehearse, spans_by_hour

LASTING_FRAMES, LEAST_LASTING_S = 40, 3600.0
LEARNED_SHARE = 2 / 3  # of a history that is too short to watch after the usual learning
LEAST_WATCHED = 3  # times an outage's length
SETTLING_FRAMES = 4  # around an incident
MOST_MISSING = 0.25  # of an outage's frames
FAULTS_A_LOOP = 0.1  # trials of each other kind, for one of a loop
COMPARED_EVERY = 2  # of the loop outages are tried again, with something taken away or added
# By which the shifts may be too large, and too small. A long tie hardly shows in health, and makes a great shift.
SIZE_ERRORS = {"line list and power": (1.3, 1.3), "line list": (1.6, 1.6), "learned network": (5.0, 15.0)}
OTHER_ERRORS = {"line list and power": 0.05, "line list": 0.05, "learned network": 0.15}  # of the share found


@dataclass(frozen=True, kw_only=True)
class Plan:
    trials: int = 160  # of loop outages
    lasting_s: float | None = None
    is_full: bool = True  # with the places, the other kinds, and what would help
    zone: tzinfo = UTC  # of the hours of the day
    seed: int = 0


def assess(
    frames: Sequence[Frame],
    setup: Setup,
    plan: Plan,
    entries: Sequence[Logged] | None = None,
    progress: Progress = lambda _: None,
) -> Assessment:
    if len(frames) < 2 * LEAST_FRAMES:
        raise InputError(f"{count(len(frames), 'frame')} are too few to assess; give some weeks of readings")
    interval_s = float(np.median(np.diff([frame.time_s for frame in frames])))
    length = max(round((plan.lasting_s or max(LASTING_FRAMES * interval_s, LEAST_LASTING_S)) / interval_s), 1)
    setup, notes = _with_time_to_watch(frames, setup, length)
    history = play(frames, setup, _part(progress, 0, 0.08))
    log = None if entries is None else logbook.compare(entries, history)
    is_healthy = _healthy(history, entries or ())
    starts = _starts(history, is_healthy, length)
    hours = np.array([datetime.fromtimestamp(time_s, plan.zone).hour for time_s in history.times_s.tolist()])

    rng = np.random.default_rng(plan.seed)
    stage = Stage(frames, is_healthy, ~history.is_watched, history.grid, setup.meters, rng)
    layout, readings, loads, loops = stage.layout, stage.readings, stage.loads, stage.loops
    spans = spans_by_hour(starts, hours[starts], length, rng)
    looped = stage.loop_outages(spans, plan.trials)
    outages = [*looped, *stage.faults(spans, math.ceil(FAULTS_A_LOOP * plan.trials) * plan.is_full)]
    part = _part(progress, 0.1, 0.75 if plan.is_full else 1)
    trials = rehearse(frames, setup, outages, stage.frames_of, part, is_placing=plan.is_full)

    basis = "learned network" if layout.is_sketch else "line list and power" if loads.has_powers else "line list"
    rehearsal, helps = _by_kind(basis, length * interval_s, layout, outages, trials), list[Help]()
    trials, weights = trials[: len(looped)], np.array([each.weight for each in looped])
    if looped:
        chances = Chances(layout, loads, loops, looped, np.array([each.is_found for each in trials], float))
        rehearsal = _with_loops(rehearsal, layout, chances, looped, trials, hours)
    if looped and plan.is_full:
        helps += _compared(frames, setup, stage, looped, trials, _part(progress, 0.75, 1))
        helps += [advice.power(layout, loads, chances)] if readings.powers_kw is None else []
        helps.append(advice.resolution(loads, chances))
        helps += [] if layout.is_sketch else [advice.new_meters(layout, loads, loops, chances)]

    notes += _doubts(setup, layout, history, log, len(starts) + length)
    if readings.powers_kw is not None and not layout.is_sketch and not loads.has_powers:
        notes.append("The power does not explain the voltages on this line list, so the flows come from the voltages.")
    unexplained = history.alarms if log is None else log.unexplained
    return Assessment(
        start_s=frames[0].time_s,
        armed_s=float(history.times_s[history.is_watched.argmax()]),
        end_s=frames[-1].time_s,
        interval_s=interval_s,
        zone=plan.zone,
        rehearsal=rehearsal,
        false_alarms=false_alarms(history, unexplained, is_healthy, setup.settings, trials, weights),
        helps=tuple(helps),
        alarms=tuple(history.alarms),
        log=log,
        notes=tuple(notes),
        view=replace(history.view, incidents=()),
    )


def _part(progress: Progress, first: float, last: float) -> Progress:
    return lambda done: progress(first + done * (last - first))


def _with_time_to_watch(frames: Sequence[Frame], setup: Setup, length: int) -> tuple[Setup, list[str]]:
    until_s = setup.learn_until_s or frames[0].time_s + 86400 * setup.settings.learn_days * (setup.model is None)
    earlier_s = frames[round(LEARNED_SHARE * len(frames))].time_s
    if until_s <= earlier_s or sum(frame.time_s >= until_s for frame in frames) >= LEAST_WATCHED * length:
        return setup, []
    note = (
        f"Learning until {when(until_s)} UTC would leave too little to watch, so it ends at {when(earlier_s)}. "
        "With a longer history the agent finds more."
    )
    return replace(setup, learn_until_s=earlier_s), [note]


def _healthy(history: History, entries: Sequence[Logged]) -> np.ndarray:
    margin_s = SETTLING_FRAMES * history.interval_s
    spans_s = [((x.onset_s or x.time_s) - margin_s, history.end_s(x) + margin_s) for x in history.alarms]
    return history.is_calm & ~history.during([*spans_s, *(logbook.span_s(entry, history) for entry in entries)])


def _starts(history: History, is_healthy: np.ndarray, length: int) -> Indices:
    """The frames from which so many are watched and healthy, without a long gap before or among them."""
    times_s, first = history.times_s, np.arange(1, max(len(is_healthy) - length + 1, 1))
    unfit = np.cumsum(np.append(0, ~(is_healthy & history.is_watched)))
    is_whole = (times_s[first + length - 1] - times_s[first - 1]) * (1 - MOST_MISSING) <= length * history.interval_s
    if not len(starts := first[(unfit[first + length] == unfit[first - 1]) & is_whole]):
        raise InputError(
            f"after learning, the history has no {duration(length * history.interval_s)} in a row that are free of "
            "outages and gaps; give more readings, an earlier --learn-until, or a shorter --outage-hours"
        )
    return starts


def _by_kind(
    basis: str, lasting_s: float, layout: Layout, outages: Sequence[Outage], trials: Sequence[Trial]
) -> Rehearsal:
    kinds, weights = np.array([each.kind for each in outages]), np.array([each.weight for each in outages])
    figures = {
        kind: shares.kind_figures(list(compress(trials, kinds == kind)), weights[kinds == kind])
        for kind in dict.fromkeys(kinds.tolist())
    }
    network = layout.network
    is_unmetered = network.radial & (network.count_fed(layout.wiring.listed) == 0)
    unmetered = tuple(line.name for line in compress(network.lines, is_unmetered) if not layout.is_sketch)
    return Rehearsal(basis=basis, lasting_s=lasting_s, loops_found=None, kinds=figures, unmetered_lines=unmetered)


def _with_loops(
    rehearsal: Rehearsal,
    layout: Layout,
    chances: Chances,
    outages: Sequence[Outage],
    trials: Sequence[Trial],
    hours: Indices,
) -> Rehearsal:
    weights, found = np.array([each.weight for each in outages]), np.array([each.is_found for each in trials])
    is_fuse, (down, up) = np.array([each.phase is not None for each in outages]), SIZE_ERRORS[rehearsal.basis]
    errors = [math.hypot(chances.gain(size=size), OTHER_ERRORS[rehearsal.basis]) for size in (1 / down, up)]
    loops = rehearsal.kinds["mesh"]
    has_fuses = is_fuse.any() and not layout.is_sketch
    whole, fused = (
        shares.widened(shares.share(found[own], weights[own]), *errors) if has_fuses else None
        for own in (~is_fuse, is_fuse)
    )
    stretches = () if layout.is_sketch else shares.by_stretch(layout, chances, outages)
    return replace(
        rehearsal,
        loops_found=loops.found.value,
        kinds=rehearsal.kinds | {"mesh": replace(loops, found=shares.widened(loops.found, *errors))},
        all_phases_found=whole,
        one_phase_found=fused,
        stretches=stretches,
        blind_lines=tuple(line for stretch in stretches if stretch.found < 0.5 for line in stretch.lines),
        hours=shares.by_hour(chances, trials, weights, hours[[each.rows.start for each in outages]]),
    )


def _compared(
    frames: Sequence[Frame],
    setup: Setup,
    stage: Stage,
    outages: Sequence[Outage],
    trials: Sequence[Trial],
    progress: Progress,
) -> Iterator[Help]:
    """The same outages before a detector that has one thing less, or that has the sketch for a line list."""
    layout, outages, trials = stage.layout, outages[::COMPARED_EVERY], trials[::COMPARED_EVERY]
    cases = [("line list", frames, replace(setup, grid=layout.network.lines if layout.is_sketch else ()))]
    if any(frame.powers_kw is not None for frame in frames):
        cases.append(("power", without_powers(frames), setup))
    for number, (what, its_frames, its_setup) in enumerate(cases):
        part = _part(progress, number / len(cases), (number + 1) / len(cases))
        overlay = partial(stage.frames_of, has_powers=what != "power")
        others = rehearse(its_frames, its_setup, outages, overlay, part, is_placing=False)
        changes = [own.is_found - other.is_found for own, other in zip(trials, others, strict=True)]
        loss = float(np.average(changes, weights=[each.weight for each in outages]))
        is_in_use = what == "power" or not layout.is_sketch
        yield Help(what=what, is_in_use=is_in_use, is_measured=not layout.is_sketch, gain=loss if is_in_use else -loss)


def _doubts(setup: Setup, layout: Layout, history: History, log: Log | None, free_frames: int) -> Iterator[str]:
    if layout.is_sketch:
        yield (
            f"{'The line list holds too few of the meters' if setup.grid else 'There is no line list'}, so the outages "
            "are laid on a sketch of the network, with loops that the feeder may not have. The figure for loops "
            "is rough, and too low for a dense mesh: go by its range."
        )
    elif not layout.wiring.stretches:
        yield "The line list has no loop. If the feeder has closed ties, add them to it."
    if (free_s := free_frames * history.interval_s) < LEAST_DAYS * 86400:
        yield f"Only about {duration(free_s)} were free to rehearse on, so other days may differ."
    spans_s = (logbook.span_s(match.entry, history) for match in (log.matches if log else ()))
    if learned := sum(bool(np.any(history.during([span_s]) & ~history.is_watched)) for span_s in spans_s):
        yield f"The agent learned {count(learned, 'logged outage')} as normal. Begin the readings after the last."
    yield from (
        each.message for each in history.view.status.warnings if each.reason in ("line_list", "meter_table", "power")
    )
