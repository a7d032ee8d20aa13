"""From an address to a reply. Runs on the server's threads, and borrows the loop only for snapshots and commands."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial
from typing import NamedTuple
from urllib.parse import parse_qsl

from edge_agent._errors import InputError
from edge_agent._gateway.host.web import Reply
from edge_agent._types.events import SEVERITIES

from ..payloads import read_object, text
from ..records import OUTCOMES, Incident, Note
from ..service import Service, Snapshot
from ..store import Filter, History
from . import exports, pages
from .metrics import exposition

TIMEOUT_S = 5.0
MAX_NAME_CHARS, MAX_COMMENT_CHARS = 64, 500
WARNINGS_SHOWN_S = 86400.0
_COMMANDS = ("acknowledge", "accept", "dismiss", "retire")


class Visitor(NamedTuple):
    name: str | None  # of the login
    may_change: bool


def reply(status: int, kind: str, content: str | bytes) -> Reply:
    headers = {
        "Content-Type": f"{kind}; charset=utf-8",
        "Content-Security-Policy": f"{pages.LOOK.policy()}; frame-ancestors 'none'",
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-store",
    }
    return status, headers, content.encode() if isinstance(content, str) else content


def plain(status: int, message: str) -> Reply:
    return reply(status, "text/plain", message + "\n")


class Site:
    def __init__(self, service: Service, history: History) -> None:
        self._service, self._history = service, history

    def _snapshot(self) -> Snapshot:
        snapshot = self._service.calls.call(self._service.snapshot, TIMEOUT_S)
        return replace(snapshot, incidents=sorted(snapshot.incidents, key=Incident.urgency))

    def get(self, target: str, visitor: Visitor) -> Reply:
        path, _, query = target.partition("?")
        asked = {name: text(value) for name, value in parse_qsl(query)}
        try:
            return self._get(path, asked, visitor)
        except InputError as error:
            return plain(400, str(error))

    def _get(self, path: str, asked: Mapping[str, str], visitor: Visitor) -> Reply:
        context = partial(pages.PageContext, asked=asked, name=visitor.name, may_change=visitor.may_change)
        match path:
            case "/":
                warnings = self._history.warnings(time.time() - WARNINGS_SHOWN_S, pages.LISTED_ASIDE)
                return reply(200, "text/html", pages.front(context(self._snapshot()), warnings))
            case "/gateways":
                return reply(200, "text/html", pages.gateways(context(self._snapshot())))
            case "/history":
                rows = list(self._history.incidents(chosen := _filter(asked), pages.LISTED))
                counts = self._history.outcomes(chosen)
                return reply(200, "text/html", pages.history(context(self._snapshot()), rows, counts))
            case "/history.csv":
                return reply(200, "text/csv", exports.to_csv(self._history.incidents(_filter(asked))))
            case "/history.geojson":
                return reply(200, "application/geo+json", exports.to_geojson(self._history.incidents(_filter(asked))))
            case "/api/incidents":
                listed = exports.incidents(self._snapshot(), test=asked.get("test") == "1")
                return reply(200, "application/json", json.dumps(listed))
            case "/api/agents":
                return reply(200, "application/json", json.dumps(exports.agents(self._snapshot())))
            case "/metrics":
                return reply(200, "text/plain; version=0.0.4", exposition(self._snapshot(), self._history.closed()))
        return plain(404, "There is no such page.")

    def post(self, target: str, body: bytes, visitor: Visitor) -> Reply:
        if (command := target.removeprefix("/api/")) not in _COMMANDS:
            return plain(404, f"The commands are /api/ and one of {', '.join(_COMMANDS)}.")
        try:
            fields = read_object(body)
            wanted = ("agent",) if command == "retire" else ("agent", "feeder", "id")
            if missing := [name for name in wanted if name not in fields]:
                raise ValueError(f"it lacks {', '.join(missing)}")
            agent, feeder, number, by, comment, severity = (
                text(fields.get(name, "")) for name in ("agent", "feeder", "id", "by", "comment", "severity")
            )
            note = _note(visitor.name or by.strip(), comment.strip())
        except ValueError as error:
            return plain(400, f"This cannot be used: {error}.")
        seen = severity if severity in SEVERITIES else None
        order = partial(self._service.command, command, (agent, feeder, number), note, seen)
        try:
            call = partial(self._service.retire, agent, note) if command == "retire" else order
            return plain(200, self._service.calls.call(call, TIMEOUT_S))
        except InputError as error:
            return plain(409, str(error))


def _note(by: str, comment: str) -> Note:
    if not 0 < len(by) <= MAX_NAME_CHARS:
        raise ValueError(f"give your name as by, in at most {MAX_NAME_CHARS} characters")
    if len(comment) > MAX_COMMENT_CHARS:
        raise ValueError(f"a comment has at most {MAX_COMMENT_CHARS} characters")
    return Note(by, int(time.time()), comment)


def _filter(asked: Mapping[str, str]) -> Filter:
    for name, choices in (("severity", SEVERITIES), ("outcome", ("open", *OUTCOMES))):
        if name in asked and asked[name] not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}.")
    chosen = Filter(
        words=asked.get("q", ""),
        severity=asked.get("severity", ""),
        outcome=asked.get("outcome", ""),
        test=asked.get("test") == "1",
    )
    if "from" in asked:
        chosen = replace(chosen, from_s=_day_s(asked["from"]))
    return replace(chosen, until_s=_day_s(asked["to"]) + 86400) if "to" in asked else chosen


def _day_s(day: str) -> float:
    try:
        return datetime.combine(date.fromisoformat(day), datetime.min.time(), UTC).timestamp()
    except ValueError:
        raise InputError(f"A day looks like 2024-11-12, not {day!r}.") from None
