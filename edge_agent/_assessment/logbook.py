"""Holds the history's alarms against a log of outages that a person has kept."""

from collections.abc import Sequence

import numpy as np

from edge_agent._types.events import OPENING, Event
from edge_agent._types.logged import Logged
from edge_agent._words import KINDS

from .figures import Log, Match
from .history import History

SLACK_S = 1800.0  # by which a logged time may be off
UNENDED_S = 86400.0  # how long an outage with no end is taken to last


def span_s(entry: Logged, history: History) -> tuple[float, float]:
    slack_s = max(SLACK_S, history.interval_s)
    return entry.start_s - slack_s, _end_s(entry) + slack_s


def _end_s(entry: Logged) -> float:
    return entry.start_s + UNENDED_S if entry.end_s is None else entry.end_s


def compare(entries: Sequence[Logged], history: History) -> Log:
    """An alarm finds one outage, or two that it names together. Further alarms during an outage are explained by it."""
    entries, alarms = sorted(entries, key=lambda entry: entry.start_s), history.alarms
    last_words = {event.id: event for event in history.events if event.event in OPENING}
    pairs = sorted(
        (distance, number, index)
        for number, entry in enumerate(entries)
        for index, alarm in enumerate(alarms)
        if (distance := _distance(entry, alarm, last_words[alarm.id], history)) is not None
    )
    found: dict[int, int] = {}
    for _, number, index in pairs:
        is_named = _is_right_line(entries[number], last_words[alarms[index].id], 2)
        if number not in found and (index not in found.values() or is_named):
            found[number] = index
    explained = {*found.values(), *(index for (rank, *_), _, index in pairs if rank < 2)}
    matches = (
        _match(entry, alarm := alarms[found[number]], last_words[alarm.id], history)
        if number in found
        else Match(entry=entry, verdict="missed" if _was_watched(entry, history) else "unwatched")
        for number, entry in enumerate(entries)
    )
    return Log(tuple(matches), tuple(alarm for index, alarm in enumerate(alarms) if index not in explained))


def _distance(entry: Logged, alarm: Event, said: Event, history: History) -> tuple[int, bool, float] | None:
    """Nearest is an alarm within the logged times. A log may begin only when somebody noticed."""
    first_s, last_s = span_s(entry, history)
    onset_s = alarm.onset_s or alarm.time_s
    ranks = (
        entry.start_s <= alarm.time_s < _end_s(entry),
        first_s <= alarm.time_s <= last_s,
        alarm.time_s < entry.start_s and entry.start_s < history.end_s(alarm) <= last_s + UNENDED_S,
        first_s <= onset_s < _end_s(entry),
    )
    if not any(ranks):
        return None
    return ranks.index(True), not _is_right_line(entry, said, 2), abs(alarm.time_s - entry.start_s)


def _match(entry: Logged, alarm: Event, said: Event, history: History) -> Match:
    listed = {edge.line.casefold() for edge in history.view.edges if edge.line}
    return Match(
        entry=entry,
        verdict="found" if alarm.time_s < _end_s(entry) else "late",
        delay_s=alarm.time_s - entry.start_s,
        said=said,
        is_right_kind=entry.kind == said.kind if entry.kind in KINDS else None,
        is_right_line=_is_right_line(entry, said, 1) if (entry.line or "").casefold() in listed else None,
    )


def _is_right_line(entry: Logged, said: Event, most: int) -> bool:
    named = (each for rank, each in enumerate(said.candidates) if rank < most or each.probability > 0.5)
    lines = {line.casefold() for each in named for line in (each.line, *each.lines) if line}
    return (entry.line or "").casefold() in lines


def _was_watched(entry: Logged, history: History) -> bool:
    during = history.during([(entry.start_s - history.interval_s / 2, _end_s(entry) + history.interval_s / 2)])
    return bool(np.any(during & history.is_watched))
