"""Fails unless measured, healthy voltages raise no outage, and a drop that is laid over them is told within the hour.

Run it with the readings of Keele University's substations, which are not shipped.
"""

import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge_agent import Detector, Event, Frame, read_frames

LEARN_UNTIL = ("2022-05-15", "2022-07-17")
DROP, TOLD_WITHIN_S, DROP_EVERY_FRAMES = 0.02, 3600, 700


def _word(event: Event) -> str:
    return f"{event.event} {event.kind or event.reason}"


def _hour_of(frames: Sequence[Frame]) -> list[Frame]:
    return [frame for frame in frames if frame.time_s < frames[0].time_s + TOLD_WITHIN_S]


def _told_after_s(twin: Detector, frames: Sequence[Frame], rng: np.random.Generator) -> tuple[str, float]:
    """Of a drop at three or four substations whose meters are alive."""
    substations = np.array([name.rpartition(".")[0] for name in frames[0].meters])
    volts = np.array([frame.volts for frame in frames])
    alive = np.unique(substations[(volts.min(axis=0) > 0) & (np.ptp(volts, axis=0) > 0)])
    factors = 1 - DROP * np.isin(substations, rng.choice(alive, rng.integers(3, 5), replace=False))
    for frame in frames:
        for event in twin.step(replace(frame, volts=frame.volts * factors)):
            if event.event == "outage" or event.reason == "unexplained":
                return _word(event), event.time_s - frames[0].time_s
    return "nothing", np.inf


def _faults(frames: Sequence[Frame], learn_until: str) -> Iterator[str]:
    detector = Detector(learn_until_s=datetime.fromisoformat(learn_until).replace(tzinfo=UTC).timestamp())
    rng, said, drops = np.random.default_rng(0), Counter[str](), []
    for number, frame in enumerate(frames):
        if not (number + 1) % DROP_EVERY_FRAMES and detector.status().state == "watching":
            hour = _hour_of(frames[number:])
            if hour[-1].time_s - frame.time_s > 0.9 * TOLD_WITHIN_S:  # the record has gaps of months
                drops.append(_told_after_s(Detector.from_bytes(detector.to_bytes()), hour, rng))
        said.update(_word(event) for event in detector.step(frame) if event.kind or event.reason)
    words, delays_s = zip(*drops, strict=True)
    print(f"Learning until {learn_until}: {dict(said)}")
    print(f"  {len(drops)} drops: {dict(Counter(words))}, the slowest after {max(delays_s) / 60:.0f} minutes")
    yield from (word for word in said if word.startswith("outage") and word != "outage blackout")
    yield from ("a drop passed in silence" for word in words if word == "nothing")


def faults(readings: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "edge_agent", "replay", readings, "--learn-until", LEARN_UNTIL[0]]
        subprocess.run([*command, "--report", f"{folder}/report.html"], check=True, capture_output=True)
    frames = list(read_frames(readings))
    return [f"learning until {time}: {fault}" for time in LEARN_UNTIL for fault in _faults(frames, time)]


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
