"""edge-agent fit: a model from healthy history, and a report on that history."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from itertools import takewhile
from pathlib import Path
from statistics import median
from typing import Any

from edge_agent._assessment.figures import Rehearsal
from edge_agent._assessment.summary import ranged
from edge_agent._detection.detector import Detector
from edge_agent._detection.model import Model, fit
from edge_agent._detection.quality import Quality, assess
from edge_agent._detection.setup import Setup
from edge_agent._errors import InputError
from edge_agent._readings.lists.lines import spelt_like
from edge_agent._types.events import Event, iso_time
from edge_agent._types.frame import Frame
from edge_agent._words import count, duration, some, when

from . import options
from .console import Progress
from .labelled import print_labelled

WEEK_S = 7 * 86400
NEARLY_A_WEEK_S = 0.98 * WEEK_S  # a week's export spans a little less, from its first reading to its last
NAMED_LINES = NAMED_METERS = 12
REHEARSED_FRAMES, TRIALS = 4032, 60  # the newest frames; enough for a map, where assess takes more


def configure(parser: ArgumentParser) -> None:
    options.add_file_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="where to write the model")
    parser.add_argument("--grid", type=Path, metavar="FILE", help="the line list: check it, and find the faint lines")
    options.add_meters_option(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, with each channel's phase")
    parser.add_argument("--report", type=Path, metavar="FILE", help="draw the blind spots and doubtful phases, as HTML")
    parser.add_argument("--learn-until", metavar="TIME", help="use only the readings before this time")


def run(args: Namespace) -> int:
    until_s, grid = options.learn_until_from(args), options.grid_from(args)
    options.check_output("--out", args.out, options.inputs_from(args))
    if args.report:
        options.check_output("--report", args.report, [*options.inputs_from(args), args.out])
    meters, switching = options.meters_from(args), options.switching_from(args, grid)
    recording = options.recording_from(args)

    def frames(label: str) -> Iterator[Frame]:
        with Progress(label) as bar:
            for frame in takewhile(lambda frame: until_s is None or frame.time_s < until_s, recording):
                bar.update(recording.progress)
                yield frame

    model = fit(frames("learning"), switching=switching)
    quality = assess(model, grid := spelt_like(grid, recording.meters), meters)
    blind_spots: list[tuple[str, str]] = []
    if any(site.bus for site in quality.sites):
        quality, blind_spots = _with_blind_spots(
            quality, frames("reading"), Setup(grid=grid, meters=meters, switching=switching)
        )
    # Whatever happened in the history is learned as normal, so watch its second half with its first.
    detector = Detector(learn_until_s=min((model.start_s + model.end_s) / 2, model.start_s + 2 * WEEK_S))
    detector.switch(switching)
    outages = [event for frame in frames("checking") for event in detector.step(frame) if event.event == "outage"]

    unfinished = args.out.with_name(f"{args.out.name}.{os.getpid()}.tmp")  # an older model survives a full disk
    try:
        unfinished.write_bytes(model.to_bytes())
        unfinished.replace(args.out)
    finally:
        unfinished.unlink(missing_ok=True)
    report = [*_report(model, quality, outages), *blind_spots]
    if args.report:
        from edge_agent._report.survey import survey

        view = replace(detector.view(), feeder=args.out.stem, edges=quality.edges, sites=quality.sites)
        args.report.write_text(survey(view, quality, report), encoding="utf-8")
    report.append(("Model", str(args.out)))
    if args.report or len(quality.faint_lines) > NAMED_LINES or quality.doubtful_phases:
        report.append(("Report", str(args.report or "--report FILE draws the blind spots and the doubtful phases")))
    print_labelled(report, sys.stderr if args.json else sys.stdout, 10)
    if args.json:
        print(json.dumps(_as_json(model, quality, [text for label, text in report if label == "Warning"])))
    return 0


def _with_blind_spots(quality: Quality, frames: Iterable[Frame], setup: Setup) -> tuple[Quality, list[tuple[str, str]]]:
    """By a short rehearsal on the history's last third."""
    from edge_agent._assessment import assessment  # SciPy's solvers are slow to import

    newest = list(deque(frames, REHEARSED_FRAMES))
    setup = replace(setup, learn_until_s=newest[2 * len(newest) // 3].time_s)
    try:
        with Progress("rehearsing") as bar:
            plan = assessment.Plan(trials=TRIALS, is_full=False)
            rehearsal = assessment.assess(newest, setup, plan, None, bar.update).rehearsal
    except InputError:
        return quality, [("Warning", "The history is too short or too broken to find the blind spots in.")]
    faint = (*rehearsal.blind_lines, *rehearsal.unmetered_lines)
    return replace(quality, lines=len(setup.grid), faint_lines=faint), list(_blind_spots(rehearsal))


def _blind_spots(rehearsal: Rehearsal) -> Iterator[tuple[str, str]]:
    if rehearsal.stretches:
        blind, lines = rehearsal.blind_lines, count(rehearsal.loop_lines, "line")
        found = f"{ranged(rehearsal.kinds['mesh'].found)} of outages on the {lines} in loops should be found"
        yield "Loops", found + f"; probably too faint: {some(blind, NAMED_LINES)}" * bool(blind)
    if unmetered := rehearsal.unmetered_lines:
        yield "Spurs", f"No meter is behind {count(len(unmetered), 'line')}: {some(unmetered, NAMED_LINES)}"


def _as_json(model: Model, quality: Quality, warnings: list[str]) -> dict[str, Any]:
    return {
        "start": iso_time(model.start_s),
        "end": iso_time(model.end_s),
        "interval_s": model.interval_s,
        "phases": {name: channel.phase for name, channel in quality.channels.items()},
        "channels": {name: asdict(channel) for name, channel in quality.channels.items()},
        "unwatched": quality.unusable,
        "contradicted": quality.contradicted,
        "doubtful_phases": quality.doubtful_phases,
        "faint_lines": quality.faint_lines,
        "warnings": warnings,
    }


def _report(model: Model, quality: Quality, outages: list[Event]) -> Iterator[tuple[str, str]]:
    span = f"{when(model.start_s)} to {when(model.end_s)} UTC"
    yield "History", f"{span}, every {duration(model.interval_s)}; the model keeps {count(quality.frames, 'frame')}"
    channels = quality.channels.values()
    yield "Meters", f"{len(channels):,} watched, with {quality.missing_share:.1%} of readings missing"
    phases = sorted(Counter(channel.phase for channel in channels).items())
    doubts = f"; {len(quality.doubtful_phases) / len(channels):.0%} are doubtful" * bool(quality.doubtful_phases)
    counts = ", ".join(f"{n:,} on {phase}" for phase, n in phases)
    yield "Phases", counts + doubts if len(phases) > 1 else "All move as one phase"
    own = median(channel.own_percent for channel in channels)
    yield "Noise", f"{own:.3f}% of the median meter's voltage is its own: its service, its load and its rounding"
    if model.end_s - model.start_s < NEARLY_A_WEEK_S:
        yield "Warning", "Less than a week of history has not shown every load. Expect more false alarms at first."
    if outages:
        starts = some([when(event.onset_s or event.time_s) for event in outages], 3)
        found = f"The history seems to hold {count(len(outages), 'outage')} ({starts})"
        yield "Warning", f"{found}, which would be learned as normal. Use another period, or --learn-until."
    for meters, trouble in (
        (quality.unusable, "Too few readings at a supplied meter's voltage to be watched"),
        (quality.patchy, "Over a fifth of readings missing"),
        (quality.noisy, "Much noisier than the rest"),
        (quality.frozen, "Hardly ever moving"),
    ):
        if meters:
            yield "Warning", f"{trouble}: {some(meters, NAMED_METERS)}"
    for doubt in quality.doubts:
        yield "Warning", doubt
