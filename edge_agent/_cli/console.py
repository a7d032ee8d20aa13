"""What people read in a terminal."""

import os
import sys
from typing import Self

from edge_agent._types.events import OPENING, Event
from edge_agent._words import branch, percent, some, when

_BAR = "{desc} {bar:30} {percentage:3.0f}%  {remaining} left"
_CANDIDATES = 3
_LEAST_PROBABILITY = 0.01  # of a candidate that is worth a line
_METERS = 8
_INDENT = " " * 22


class Progress:
    """A bar on standard error, if that is a terminal. It leaves nothing behind."""

    def __init__(self, label: str) -> None:
        self._bar = None
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            from tqdm import tqdm  # slow to import

            tqdm.monitor_interval = 0  # its thread would be running when workers are forked
            self._bar = tqdm(desc=printable(label), total=1.0, bar_format=_BAR, leave=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, fraction: float) -> None:
        if self._bar is not None:
            self._bar.update(min(max(fraction, 0.0), 1.0) - self._bar.n)

    def print(self, text: str) -> None:
        """Write a line to standard output, above the bar."""
        if self._bar is not None:
            self._bar.clear()
        print(text, flush=True)
        if self._bar is not None:
            self._bar.refresh()


def printable(text: str) -> str:
    """Names come from outside, and must not steer the terminal or break its encoding."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(line: str) -> None:
    print(printable(line))


def describe(event: Event) -> str:
    """A line, and below it the rival candidates and the meters affected, if there are any."""
    name = "OUTAGE" if event.event == "outage" else event.event.replace("_", " ")
    sure = f" Confidence: {percent(event.confidence)}." if event.confidence and event.event in OPENING else ""
    lines = [f"{when(event.time_s)} UTC  {name + ' (test)' * event.test:<13}  {event.message}{sure}"]
    if event.event in OPENING and event.reason is None:
        rivals = [each for each in event.candidates[:_CANDIDATES] if each.probability >= _LEAST_PROBABILITY]
        if len(rivals) > 1:
            lines += [f"{_INDENT}{percent(candidate.probability):>4}  {branch(candidate)}" for candidate in rivals]
        if event.meters:
            lines.append(f"{_INDENT}meters: {some(event.meters, _METERS)}")
    return "\n".join(map(printable, lines))
