"""edge-agent fit: a model from healthy history, and a report on that history."""

import os
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from edge_agent._detection.detector import Detector
from edge_agent._detection.model import Model, fit
from edge_agent._detection.quality import Quality, assess
from edge_agent._readings.lines import spelt_like
from edge_agent._types.events import Event
from edge_agent._types.frame import Frame
from edge_agent._words import count, duration, some, when

from . import options
from .console import Progress, printable

WEEK_S = 7 * 86400


def configure(parser: ArgumentParser) -> None:
    options.add_file_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="where to write the model")
    parser.add_argument("--grid", type=Path, metavar="FILE", help="the line list: check it, and find the faint lines")
    parser.add_argument("--learn-until", metavar="TIME", help="use only the readings before this time")


def run(args: Namespace) -> int:
    until_s, grid = options.learn_until_from(args), options.grid_from(args)
    options.check_output("--out", args.out, [*args.files, args.grid])
    recording = options.frames_from(args)

    def frames(label: str) -> Iterator[Frame]:
        with Progress(label) as bar:
            for frame in takewhile(lambda frame: until_s is None or frame.time_s < until_s, recording):
                bar.update(recording.progress)
                yield frame

    model = fit(frames("learning"))
    quality = assess(model, spelt_like(grid, recording.meters))
    # Whatever happened in the history is learned as normal, so watch its second half with its first.
    detector = Detector(learn_until_s=min((model.start_s + model.end_s) / 2, model.start_s + 2 * WEEK_S))
    outages = [event for frame in frames("checking") for event in detector.step(frame) if event.event == "outage"]

    unfinished = args.out.with_name(f"{args.out.name}.{os.getpid()}.tmp")  # an older model survives a full disk
    try:
        unfinished.write_bytes(model.to_bytes())
        unfinished.replace(args.out)
    finally:
        unfinished.unlink(missing_ok=True)
    for label, text in [*_report(model, quality, outages), ("Model", str(args.out))]:
        print(textwrap.fill(printable(text), 100, initial_indent=f"{label:<10}", subsequent_indent=" " * 10))
    return 0


def _report(model: Model, quality: Quality, outages: list[Event]) -> Iterator[tuple[str, str]]:
    span = f"{when(model.start_s)} to {when(model.end_s)} UTC"
    yield "History", f"{span}, every {duration(model.interval_s)}; the model keeps {count(quality.frames, 'frame')}"
    zones = f" in {quality.zones} zones" if quality.zones > 1 else ""
    yield "Meters", f"{quality.watched} watched{zones}, with {quality.missing_share:.1%} of readings missing"
    yield "Noise", f"{quality.noise_percent:.3f}% for the median meter, rounding included"
    if model.end_s - model.start_s < 0.98 * WEEK_S:
        yield "Warning", "Less than a week of history has not shown every load. Expect more false alarms at first."
    if outages:
        starts = some([when(event.onset_s or event.time_s) for event in outages], 3)
        found = f"The history seems to hold {count(len(outages), 'outage')} ({starts})"
        yield "Warning", f"{found}, which would be learned as normal. Use another period, or --learn-until."
    for meters, trouble in (
        (quality.unusable, "Too few readings above 0 V to be watched"),
        (quality.patchy, "Over a fifth of readings missing"),
        (quality.noisy, "Much noisier than the rest"),
        (quality.frozen, "Hardly ever moving"),
    ):
        if meters:
            yield "Warning", f"{trouble}: {some(meters, 12)}"
    for doubt in quality.doubts:
        yield "Warning", doubt
    if quality.lines:
        faint = quality.faint_lines
        names = f"; probably too faint: {', '.join(faint)}" if faint else ""
        yield "Lines", f"An outage should show on {quality.lines - len(faint)} of {quality.lines}{names}"
