"""edge-agent replay: the events that the daemon would have sent for a file of readings."""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from edge_agent._detection.detector import Detector
from edge_agent._detection.setup import Setup
from edge_agent._errors import InputError
from edge_agent._readings.exports.files import Recording
from edge_agent._readings.lists.lines import spelt_like
from edge_agent._types.events import Event
from edge_agent._words import count, duration, when

from . import options
from .blind import BlindSpells
from .console import Progress, describe, printable

_LEFT_OUT = {
    "repeated": "repeated",
    "late": "late",
    "ahead": "stamped far ahead",
    "bad_time": "with an impossible time",
}


def configure(parser: ArgumentParser) -> None:
    options.add_file_options(parser)
    options.add_detector_options(parser)
    parser.add_argument("--json", action="store_true", help="write events as JSON, one a line, and all else to stderr")
    parser.add_argument("--report", type=Path, metavar="FILE", help="also write the incidents as one HTML page")
    parser.add_argument("--geojson", type=Path, metavar="FILE", help="and as GeoJSON, by the line list's coordinates")


def run(args: Namespace) -> int:
    setup, inputs = options.setup_from(args), options.inputs_from(args)
    if args.report:
        options.check_output("--report", args.report, inputs)
    if args.geojson:
        options.check_output("--geojson", args.geojson, [*inputs, args.report])
        if not any(line.from_xy and line.to_xy for line in setup.grid):
            raise InputError("--geojson needs a line list (--grid) with the columns from_x, from_y, to_x and to_y")
    recording = options.recording_from(args, setup.model)
    with ThreadPoolExecutor(1) as executor, Progress("replaying") as bar:
        replay = Replay(recording, setup, executor)
        collector = None
        if args.report or args.geojson:
            from edge_agent._report.collector import Collector
            from edge_agent._report.geojson import NOT_WGS_84, geojson, is_wgs_84

            collector = Collector(replay.detector, source=", ".join(path.name for path in args.files[:3]))
        for events in replay:
            bar.update(recording.progress)
            for event in events:
                bar.print(event.to_json() if args.json else describe(event))
            if collector:
                collector.add(events)
        replay.check_learned()
        if collector and args.report:
            args.report.write_text(collector.html(), encoding="utf-8")
        if collector and args.geojson:
            args.geojson.write_text(geojson(view := collector.view()), encoding="utf-8")
            if not is_wgs_84(view):
                print(f"warning: {NOT_WGS_84}", file=sys.stderr)
    written = {"Report": args.report, "GeoJSON": args.geojson}
    lines = [*replay.summary(), *(printable(f"{what}: {path}") for what, path in written.items() if path)]
    print("\n" * (not args.json) + "\n".join(lines), file=sys.stderr if args.json else sys.stdout)
    return 0


class Replay:
    """Iterating steps a detector through a recording, and gives each frame's events."""

    def __init__(self, recording: Recording, setup: Setup, executor: ThreadPoolExecutor | None = None) -> None:
        setup = replace(setup, grid=spelt_like(setup.grid, recording.meters))
        self.detector = Detector(**setup.arguments, executor=executor)
        self._unsent = self.detector.switch(setup.switching) if setup.switching else []
        self.frames = 0
        self.events: Counter[str] = Counter()
        self._blind = BlindSpells()
        self._recording, self._setup = recording, setup
        self._first_s = self._last_s = 0.0

    def __iter__(self) -> Iterator[list[Event]]:
        for frame in self._recording:
            self._first_s, self._last_s = self._first_s or frame.time_s, frame.time_s
            self.frames += 1
            events = self.detector.step(frame)
            if self._unsent:
                events, self._unsent = [*self._unsent, *events], []
            if events:
                self.events.update(event.event for event in events)
                self._blind.add(events)
            yield events

    def check_learned(self) -> None:
        """Silence from a detector that never watched must not pass for a healthy feeder."""
        if not self.frames:
            raise InputError("no reading has both a time and a voltage; check --time-column and --voltage-column")
        if self.detector.status().state != "learning" or self.events["armed"]:
            return
        end_s = self._setup.learn_until_s or self._first_s + 86400 * self._setup.settings.learn_days
        if end_s > self._last_s:
            cause = f"learning lasts until {when(end_s)}"
            way_out = "Give more data, an earlier --learn-until, or a --model"
        else:
            cause = f"{count(self.frames, 'frame')} are too few to learn from"
            way_out = "Give more data, or a --model"
        raise InputError(f"nothing was watched: the readings run {self._span()}, and {cause}. {way_out}")

    def summary(self) -> list[str]:
        recording, status = self._recording, self.detector.status()
        interval = duration(recording.interval_s or 0)
        lines = [
            f"{count(len(recording.meters), 'meter')}, {count(self.frames, 'frame')} of {interval}, {self._span()}."
        ]
        if left_out := [f"{n:,} {why}" for reason, why in _LEFT_OUT.items() if (n := recording.counts[reason])]:
            lines.append(f"Readings left out: {', '.join(left_out)}.")
        fates = {
            "restored": self.events["restored"],
            "accepted": self.events["accepted"],
            "still open": len(status.incidents),
        }
        found = ", ".join(f"{n} {fate}" for fate, n in fates.items() if n)
        blind = [printable(line) for line in self._blind.summary(self._last_s)]
        none = "No outage in what could be seen." if self._blind.has_spells else "No outage."
        return [
            *lines,
            *blind,
            f"{count(self.events['outage'], 'outage')}: {found}." if self.events["outage"] else none,
        ]

    def _span(self) -> str:
        return f"from {when(self._first_s)} to {when(self._last_s)} UTC"
