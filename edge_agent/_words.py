"""Numbers, times and events in an operator's words."""

from collections.abc import Sequence
from datetime import UTC, datetime

from edge_agent._types.events import Candidate, Event

KINDS = {
    "mesh": "Line out",
    "island": "Islanded section",
    "dead": "Dead section",
    "blackout": "Blackout",
    "short_circuit": "Short circuit",
    "broken_neutral": "Broken neutral",
    "open_phase": "Open phase",
}
SURE = 0.9  # a candidate below this is not named without a hedge


def when(time_s: float, pattern: str = "%Y-%m-%d %H:%M") -> str:
    moment = datetime.fromtimestamp(time_s, UTC)
    return moment.strftime(pattern + (":%S" if moment.second and pattern.endswith("%M") else ""))


def duration(seconds: float) -> str:
    """The two largest units: "45 s", "2 h 15 min", "14 d"."""
    left = round(seconds)
    parts: list[str] = []
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        count, left = divmod(left, size)
        if count or parts:
            parts.append(f"{count} {unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0 s"


def behind(behind_s: float, interval_s: float | None) -> str:
    """Nothing for a feeder that is only waiting for its next frame."""
    return f"{duration(60 * round(behind_s / 60))} behind" if behind_s >= max(2 * (interval_s or 0), 60) else ""


def percent(probability: float, decimals: int = 0) -> str:
    """Never rounds to certainty, either way."""
    least = 10.0**-decimals
    value = round(100 * probability, decimals)
    if not least <= value < 100:
        return f"<{least:.{decimals}f}%" if value < least else f">{100 - least:.{decimals}f}%"
    return f"{value:.{decimals}f}%"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], limit: int) -> str:
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")


def listed(names: Sequence[str], noun: str = "meter") -> str:
    """As in "meter a", "meters a and b" or "9 meters (a, b, c, …)"."""
    if len(names) == 1:
        return f"{noun} {names[0]}"
    if len(names) <= 3:
        return f"{noun}s {', '.join(names[:-1])} and {names[-1]}"
    return f"{len(names):,} {noun}s ({', '.join(names[:3])}, …)"


def short(name: str, limit: int = 14) -> str:
    """Serial numbers differ at their end, so that is what stays."""
    return name if len(name) <= limit else "…" + name[1 - limit :]


def branch(candidate: Candidate) -> str:
    ends = " and ".join(candidate.between)
    return f"{stretch(candidate)} between {ends}" if candidate.line else f"between {ends}"


def stretch(candidate: Candidate) -> str:
    more = len(candidate.lines) - 1
    return f"{candidate.line} or {more:,} more in a row" if more > 0 else candidate.line or ""


def suspects(event: Event) -> list[Candidate]:
    """The first candidate, and a second that is more likely out than not."""
    return [c for rank, c in enumerate(event.candidates[:2]) if rank == 0 or c.probability > 0.5]


def headline(event: Event) -> str:
    what = "One phase out" if event.kind == "mesh" and event.phases else KINDS.get(event.kind or "", "Outage")
    named = suspects(event)
    if not named:
        return what
    least = min(candidate.probability for candidate in named)
    hedge = "" if least >= SURE else "probably " if least > 0.5 else "perhaps "
    place = ", and ".join(map(branch, named))
    if event.kind in ("dead", "island"):  # the hedge is about the place, and must not be read as doubting the loss
        return f"{what}, cut off {hedge}{'at ' if named[0].line else ''}{place}"
    if event.kind in ("broken_neutral", "open_phase"):
        return f"{what}, with the break {hedge}{'at ' if named[0].line else ''}{place}"
    return f"{what}{', ' if hedge else ': '}{hedge}{place}"
