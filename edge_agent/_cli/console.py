"""What people read in a terminal."""

import os
import shutil
import sys
import time
from typing import Self

from edge_agent._types.events import Event
from edge_agent._words import branch, percent, some, when

_REDRAW_S = 0.1
_BAR_WIDTH = 30
_CANDIDATES = 3
_METERS = 8
_INDENT = " " * 22


class Progress:
    """A bar on standard error, if that is a terminal. It leaves nothing behind."""

    def __init__(self, label: str) -> None:
        self._label = printable(label)
        self._visible = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._fraction = 0.0
        self._started_s = self._drawn_s = time.monotonic()

    def __enter__(self) -> Self:
        self._draw()
        return self

    def __exit__(self, *_: object) -> None:
        self._write("")

    def update(self, fraction: float) -> None:
        self._fraction = fraction
        if self._visible and time.monotonic() - self._drawn_s > _REDRAW_S:
            self._draw()

    def print(self, text: str) -> None:
        """Write a line to standard output, above the bar."""
        self._write("")
        print(text, flush=True)
        self._draw()

    def _draw(self) -> None:
        self._drawn_s = time.monotonic()
        fraction, spent_s = min(max(self._fraction, 0.0), 1.0), self._drawn_s - self._started_s
        line = f"{self._label} [{'#' * round(fraction * _BAR_WIDTH):-<{_BAR_WIDTH}}] {fraction:4.0%}"
        if spent_s > 2 and fraction > 0.01:
            minutes, seconds = divmod(round(spent_s * (1 - fraction) / fraction), 60)
            line += f"  {minutes}:{seconds:02} left"
        self._write(line)

    def _write(self, line: str) -> None:
        if self._visible:
            sys.stderr.write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K")
            sys.stderr.flush()


def printable(text: str) -> str:
    """Names come from outside, and must not steer the terminal or break its encoding."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def describe(event: Event) -> str:
    """A line, and below it the rival candidates and the meters affected, if there are any."""
    name = "OUTAGE" if event.event == "outage" else event.event.replace("_", " ")
    lines = [f"{when(event.time_s)} UTC  {name + ' (test)' * event.test:<13}  {event.message}"]
    if event.event in ("outage", "update"):
        rivals = [candidate for candidate in event.candidates[:_CANDIDATES] if candidate.probability >= 0.01]
        if len(rivals) > 1:
            lines += [f"{_INDENT}{percent(candidate.probability):>4}  {branch(candidate)}" for candidate in rivals]
        if event.meters:
            lines.append(f"{_INDENT}meters: {some(event.meters, _METERS)}")
    return "\n".join(map(printable, lines))
