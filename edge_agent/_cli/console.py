"""What people read in a terminal."""

import os
import shutil
import sys
import time
from collections.abc import Mapping
from typing import Any, Self

from edge_agent._detection.events import Event

_REDRAW_S = 0.1
_BAR_WIDTH = 30
_CANDIDATES = 3
_METERS = 8
_INDENT = " " * 4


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


def short_time(iso: str) -> str:
    """2024-11-12T09:45:00Z as 2024-11-12 09:45, with the seconds if it has any."""
    return iso.replace("T", " ").removesuffix("Z")[:19].removesuffix(":00")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe(event: Event | Mapping[str, Any]) -> str:
    """An event, or its published form, in a line and perhaps some indented ones."""
    fields = event.to_dict() if isinstance(event, Event) else event
    name = fields["event"].replace("_", " ")
    title = (name.upper() if name == "outage" else name) + (" (test)" if fields.get("test") else "")
    lines = [f"{short_time(fields['time'])} UTC  {title:<13}  {fields.get('message', '')}".rstrip()]
    for candidate in fields.get("candidates", [])[:_CANDIDATES]:
        if candidate["probability"] >= 0.005 or len(lines) == 1:
            line = f"line {candidate['line']}, " if candidate.get("line") else ""
            one, other = candidate["between"]
            lines.append(f"{_INDENT}{_percent(candidate['probability']):>4}  {line}between {one} and {other}")
    if fields.get("kind") and (meters := fields.get("meters")):
        more = f" and {len(meters) - _METERS} more" if len(meters) > _METERS else ""
        lines.append(f"{_INDENT}meters: {', '.join(meters[:_METERS])}{more}")
    return "\n".join(map(printable, lines))


def _percent(probability: float) -> str:
    return ">99%" if probability > 0.99 else f"{probability:.0%}"
