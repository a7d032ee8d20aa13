"""The overview's state folder: one SQLite file. Writes wait in memory until the disk has taken them."""

import json
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError
from edge_agent._gateway.host.lock import Lock
from edge_agent._types.events import Event

from .payloads import stored_event
from .records import Feeder, Gateway, Incident, Key, News, Note

FILE = "overview.db"
VERSION = 1
KEPT_S = 90 * 86400  # warnings and test traffic. Incidents stay
_FORMAT_1 = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE gateways (name TEXT PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE incidents (agent TEXT, feeder TEXT, id TEXT, test INTEGER NOT NULL, worst TEXT NOT NULL,
                        outcome TEXT NOT NULL, began_s REAL NOT NULL, told_s REAL NOT NULL, words TEXT NOT NULL,
                        record TEXT NOT NULL, PRIMARY KEY (agent, feeder, id));
CREATE INDEX by_outcome ON incidents (outcome, test, told_s, feeder);
CREATE INDEX by_time ON incidents (began_s);
CREATE TABLE letters (id INTEGER PRIMARY KEY, target TEXT NOT NULL, what TEXT NOT NULL, record TEXT NOT NULL);
"""


@dataclass(frozen=True, kw_only=True)
class Filter:
    """A choice from the history. Without an `outcome`, that is all but warnings."""

    words: str = ""
    severity: str = ""
    outcome: str = ""  # or "open"
    from_s: float = 0.0
    until_s: float = float("inf")
    test: bool = False


class Store:
    """For one thread. `History` is for the others."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self.problem: str | None = None
        self._incidents: dict[Key, Incident] = {}
        self._gateways: dict[str, Gateway] = {}
        self._letters: dict[int, tuple[str, News] | None] = {}
        if (folder / "state.db").exists():
            raise InputError(f"{folder} holds an agent's state; give the overview a folder of its own")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            self._lock = Lock(folder)
        except InputError:
            raise InputError(f"another overview is running on {folder}; give each its own state folder") from None
        try:
            self._open()
        except sqlite3.Error as error:
            self._lock.close()
            raise InputError(
                f"cannot use {self.path} ({error}). If it is damaged, restore it or move it aside: "
                "the open incidents come back from the agents, but the history does not"
            ) from None

    def _open(self) -> None:
        self._db = sqlite3.connect(self.path, timeout=1)
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(f"{self.path} was written by a newer edge-agent; upgrade, or use another state folder")
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        if not version:
            # The broker's session belongs to this folder, so that two overviews never share one.
            identity = f"INSERT INTO facts VALUES ('client_id', 'edge-overview-{secrets.token_hex(4)}');"
            self._db.executescript(f"BEGIN; {_FORMAT_1} {identity} PRAGMA user_version = {VERSION}; COMMIT;")
        if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])
        (self.client_id,) = self._db.execute("SELECT value FROM facts WHERE name = 'client_id'").fetchone()

    def close(self) -> None:
        self._db.close()
        self._lock.close()

    def open_incidents(self) -> list[Incident]:
        return [_incident(text) for (text,) in self._db.execute("SELECT record FROM incidents WHERE outcome = 'open'")]

    def gateways(self) -> list[Gateway]:
        return [_gateway(text) for (text,) in self._db.execute("SELECT record FROM gateways")]

    def letters(self) -> list[tuple[int, str, News]]:
        rows = self._db.execute("SELECT id, target, what, record FROM letters ORDER BY id")
        return [(number, target, News(what, _incident(text))) for number, target, what, text in rows]

    def incident(self, key: Key) -> Incident | None:
        if key in self._incidents:
            return self._incidents[key]
        row = self._db.execute("SELECT record FROM incidents WHERE (agent, feeder, id) = (?, ?, ?)", key).fetchone()
        return _incident(row[0]) if row else None

    def put_incident(self, incident: Incident) -> None:
        self._incidents[incident.key] = incident

    def put_gateway(self, gateway: Gateway) -> None:
        self._gateways[gateway.name] = gateway

    def put_letter(self, number: int, target: str, news: News) -> None:
        self._letters[number] = target, news

    def drop_letter(self, number: int) -> None:
        self._letters[number] = None

    def prune(self, now_s: float) -> None:
        with suppress(sqlite3.Error), self._db:
            self._db.execute("DELETE FROM incidents WHERE (outcome = 'warning' OR test AND outcome != 'open') "
                             "AND told_s < ?", (now_s - KEPT_S,))  # fmt: skip

    def commit(self) -> None:
        """All that is pending, or none of it. Then `problem` says why, and the next commit tries again."""
        if not (self._incidents or self._gateways or self._letters):
            return
        try:
            with self._db as db:
                db.executemany(f"REPLACE INTO incidents VALUES (?{', ?' * 9})", map(_row, self._incidents.values()))
                for name, gateway in self._gateways.items():
                    db.execute("REPLACE INTO gateways VALUES (?, ?)", (name, _to_json(gateway)))
                for number, letter in self._letters.items():
                    if letter:
                        row = number, letter[0], letter[1].what, _to_json(letter[1].incident)
                        db.execute("REPLACE INTO letters VALUES (?, ?, ?, ?)", row)
                    else:
                        db.execute("DELETE FROM letters WHERE id = ?", (number,))
        except sqlite3.Error as error:
            self.problem = (
                f"Cannot write to {self.path} ({error}). The overview goes on, but a restart now would lose the "
                "newest history, acknowledgements and unsent notifications."
            )
        else:
            self.problem, self._incidents, self._gateways, self._letters = None, {}, {}, {}


class History:
    """Reads what is on disk, without holding up the writer."""

    def __init__(self, path: Path) -> None:
        self._uri = f"{path.resolve().as_uri()}?mode=ro"

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        with closing(sqlite3.connect(self._uri, uri=True)) as db:
            yield from db.execute(query, values)

    def incidents(self, chosen: Filter, limit: int = -1) -> Iterator[Incident]:
        """The newest first."""
        where, values = _where(chosen)
        rows = self._rows(f"SELECT record FROM incidents WHERE {where} ORDER BY began_s DESC LIMIT ?", *values, limit)
        return (_incident(text) for (text,) in rows)

    def outcomes(self, chosen: Filter) -> dict[str, int]:
        where, values = _where(chosen)
        return dict(self._rows(f"SELECT outcome, count(*) FROM incidents WHERE {where} GROUP BY 1", *values))

    def closed(self) -> dict[str, int]:
        """The feeders' incidents by outcome, without test traffic."""
        where = "outcome NOT IN ('open', 'warning') AND NOT test AND feeder != ''"
        return dict(self._rows(f"SELECT outcome, count(*) FROM incidents WHERE {where} GROUP BY 1"))

    def warnings(self, since_s: float, limit: int) -> list[Incident]:
        where = "outcome = 'warning' AND test = 0 AND told_s >= ?"
        order = "worst = 'critical' DESC, told_s DESC"
        rows = self._rows(f"SELECT record FROM incidents WHERE {where} ORDER BY {order} LIMIT ?", since_s, limit)
        return [_incident(text) for (text,) in rows]


def _where(chosen: Filter) -> tuple[str, list[object]]:
    terms: list[tuple[str, object]] = [
        ("test = ?", chosen.test),
        ("began_s >= ?", chosen.from_s),
        ("began_s < ?", chosen.until_s),
        ("outcome = ?", chosen.outcome) if chosen.outcome else ("outcome != ?", "warning"),
        *(("instr(words, ?)", word) for word in chosen.words.casefold().split()[:20]),
    ]
    if chosen.severity:
        terms.append(("worst = ?", chosen.severity))
    return " AND ".join(term for term, _ in terms), [value for _, value in terms]


def _row(each: Incident) -> tuple[object, ...]:
    columns = each.event.test, each.worst, each.outcome or "open", each.began_s, each.told_s, each.words()
    return *each.key, *columns, _to_json(each)


def _to_json(record: Incident | Gateway) -> str:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return json.dumps(values, default=_plain)


def _plain(part: Event | Feeder | Note) -> object:
    return part.to_dict() if isinstance(part, Event) else [getattr(part, field.name) for field in fields(part)]


def _incident(text: str) -> Incident:
    values = json.loads(text)
    values |= {name: values[name] and Note(*values[name]) for name in ("taken", "ended")}
    values |= {name: tuple(values[name]) for name in ("feeders", "seen_notes_s")}
    return Incident(**values | {"event": stored_event(values["event"])})


def _gateway(text: str) -> Gateway:
    values = json.loads(text)
    feeders = {
        name: Feeder(state, time_s, progress, None if ids is None else tuple(ids), test)
        for name, (state, time_s, progress, ids, test) in values["feeders"].items()
    }
    return Gateway(**values | {"feeders": feeders, "problems": tuple(values["problems"])})
