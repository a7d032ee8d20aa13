"""Notifications in words. They are plain text, and Apprise escapes that for a target that takes markup."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edge_agent import _words as words

from ..records import Incident, Key, News, rank

TOLD_IN_FULL = 10
NAMED_IN_TITLE = 3
VERBS = {"opened": "new", "worse": "worse", "reminder": "not acknowledged", "ended": "ended", "warning": "warned of"}


class Letter(NamedTuple):
    title: str
    body: str
    tone: str  # Apprise's type of notification


def compose(queue: Sequence[News], most_chars: int, link: str | None) -> Letter:
    """One letter for all that has waited, with each incident as it now stands, the most urgent first.

    The body stands alone, since an SMS has no title.
    """
    latest: dict[Key, News] = {}
    for news in queue:
        earlier = latest.get(news.incident.key)
        is_still_new = earlier and earlier.what == "opened" and news.what in ("worse", "reminder")
        latest[news.incident.key] = News("opened", news.incident) if is_still_new else news
    items = sorted(latest.values(), key=lambda news: (news.what == "ended", news.incident.urgency()))
    first = items[0]
    tone = "success" if first.what == "ended" else "failure" if rank(first.incident.severity) < 2 else "warning"
    head, foot = "TEST, send no crew. " * first.incident.event.test, f"\n\n{link}" if link else ""
    bodies = (head + text + foot for text in _bodies(items))
    body = next((text for text in bodies if len(text) <= most_chars), None)
    title = _line(first) if len(items) == 1 else _summary(items)
    return Letter(head + title, body or (head + _names(items))[: most_chars - 1] + "…", tone)


def _bodies(items: Sequence[News]) -> Iterator[str]:
    """The fullest first."""
    if len(items) <= TOLD_IN_FULL:
        yield "\n\n".join("\n".join((_line(news), *_details(news))) for news in items)
    yield "\n".join(map(_line, items))
    yield _names(items)


def _label(news: News) -> str:
    if news.what == "ended":
        return "Ended"
    more = {"worse": ", got worse", "reminder": ", not acknowledged", "warning": " warning"}.get(news.what, "")
    return news.incident.severity.upper() + more


def _line(news: News) -> str:
    return f"{_label(news)}: {news.incident.where}: {news.incident.headline}"


def _names(items: Sequence[News]) -> str:
    groups: dict[str, list[str]] = {}
    for news in items:
        groups.setdefault(_label(news), []).append(news.incident.where)
    return "\n".join(f"{label}: {', '.join(dict.fromkeys(names))}" for label, names in groups.items())


def _summary(items: Sequence[News]) -> str:
    counts = ", ".join(f"{number:,} {VERBS[what]}" for what, number in Counter(news.what for news in items).items())
    names = words.some(list(dict.fromkeys(news.incident.where for news in items)), NAMED_IN_TITLE)
    lead = "" if items[0].what == "ended" else f"{items[0].incident.severity.upper()}: "
    return f"{lead}{counts}: {names}"


def _details(news: News) -> Iterator[str]:
    incident, event = news.incident, news.incident.event
    if news.what == "ended":
        yield _ending(incident)
    else:
        yield event.message
    sure = f" Confidence {words.percent(event.confidence)}." if event.confidence and news.what != "ended" else ""
    yield f"Began {words.when(incident.began_s)} UTC.{sure}"
    if incident.taken:
        yield f"Acknowledged by {incident.taken.by}{': ' if incident.taken.comment else '.'}{incident.taken.comment}"
    if not incident.is_silence:
        yield f"Gateway {incident.agent}, id {event.id}"
    elif news.what == "ended" and incident.feeders:
        yield f"Its feeders: {words.some(incident.feeders, 20)}"


def _ending(incident: Incident) -> str:
    note = incident.ended
    who = f" by {note.by}{': ' if note.comment else '.'}{note.comment}" if note else "."
    return f"{words.when(incident.ended_s or 0)} UTC. {incident.ending}{who}"
