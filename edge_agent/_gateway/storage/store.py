"""The state folder: one SQLite file, written in all-or-nothing groups, by one agent."""

import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError

from ..host.lock import Lock

VERSION = 3
_FORMAT_1 = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE feeders (id INTEGER PRIMARY KEY, name TEXT NOT NULL, test INTEGER NOT NULL, framing BLOB NOT NULL,
                      detector BLOB NOT NULL);
CREATE TABLE journal (id INTEGER PRIMARY KEY, entries BLOB NOT NULL);
CREATE TABLE outbox (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL, retain INTEGER NOT NULL,
                     urgent INTEGER NOT NULL);
CREATE TABLE alarms (topic TEXT PRIMARY KEY, payload BLOB NOT NULL);
"""
# A feeder's anchor is an older checkpoint, kept with the journal since then for as long as late readings may need it.
_FORMAT_2 = """
CREATE TABLE anchors (id INTEGER PRIMARY KEY, framing BLOB NOT NULL, detector BLOB NOT NULL);
CREATE TABLE anchor_journal (id INTEGER PRIMARY KEY, feeder INTEGER NOT NULL, entries BLOB NOT NULL);
"""
# A journal row's id is its feeder's id and then its place, which keeps a feeder's rows together without an index.
_PLACE_BITS = 32
_DELAY_OF = "delay "  # and a feeder's name: the key of a fact
_COMMITS = "commits"  # the key of a fact
_NOTE_OF = "note {} "  # with a feeder's id, and then the note's own name: likewise


class DamagedError(Exception):
    """A stored record does not match its checksum."""


class WriteError(Exception):
    """The disk took no write. Nothing of the group was kept, and it can be tried again."""


def seal(data: bytes) -> bytes:
    """SQLite does not notice a flipped bit inside a value, so each carries a checksum."""
    return zlib.crc32(data).to_bytes(4) + data


def unseal(sealed: object) -> bytes:
    if not isinstance(sealed, bytes) or zlib.crc32(memoryview(sealed)[4:]).to_bytes(4) != sealed[:4]:
        raise DamagedError("a record does not match its checksum")
    return sealed[4:]


class Store:
    """Writes wait in memory until `commit`, which returns once they are on disk. Reads see only what is."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.commits = 0
        self.holds_checkpoint = False  # among the pending writes
        self._pending: list[Callable[[], object]] = []
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = Lock(folder)
        try:
            self._open()
        except sqlite3.Error as error:
            self.close()
            if _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise InputError(
                    f"another program, such as a backup or sqlite3, has locked {folder / 'state.db'}. "
                    "Nothing is damaged: close that program, and start again"
                ) from None
            if _is_write_error(error):
                raise InputError(f"cannot write to {folder} ({error}); free some space or mend the disk") from None
            raise self.damaged(error) from None
        except InputError:
            self.close()
            raise

    def _open(self) -> None:
        self._db = sqlite3.connect(self.folder / "state.db", isolation_level=None)
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")  # needs no shared-memory file, so opens on a full disk
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(
                f"{self.folder} was written by a newer edge-agent (format {version}; this one reads {VERSION}); "
                "upgrade, or use another state folder"
            )
        if version == 0 and self._lock.was_used:
            raise self.damaged("state.db is missing or empty")
        for setting in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = FAST"):
            self._db.execute(f"PRAGMA {setting}")
        self._db.execute("PRAGMA cache_size = -512")  # kB; little is ever read twice
        self._db.execute(f"PRAGMA journal_size_limit = {8 << 20}")
        if version < VERSION:  # format 3 adds no table, but older agents cannot read its detectors and notes
            steps = "".join((_FORMAT_1, _FORMAT_2)[version:])
            self._db.executescript(f"BEGIN; {steps} PRAGMA user_version = {VERSION}; COMMIT;")
            self.consolidate()
        if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise self.damaged(verdict.splitlines()[-1])
        kept = int(self.fact(_COMMITS) or 0)
        self.lost_commits = max(self._lock.commits - kept, 0)  # that were made, but are not there
        self._lock.witness(kept + self.lost_commits)

    def damaged(self, cause: object) -> InputError:
        return InputError(
            f"the state in {self.folder} is damaged ({cause}) and was left as it is. Restore the folder from a backup, "
            "or move it aside to start afresh; with a model from `edge-agent fit` that needs no new learning"
        )

    def close(self) -> None:
        if hasattr(self, "_db"):
            self._db.close()
        self._lock.close()

    @property
    def dirty(self) -> bool:
        return bool(self._pending)

    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.folder.glob("state.db*"))

    def write(self, sql: str, *values: Any) -> None:
        self._pending.append(partial(self._db.execute, sql, values))

    def read(self, sql: str, *values: Any) -> Iterator[tuple[Any, ...]]:
        try:
            yield from self._db.execute(sql, values)
        except sqlite3.Error as error:
            raise self.damaged(error) from None

    def commit(self) -> None:
        if not self._pending:
            return
        try:
            with self._db:
                self._db.execute("BEGIN")
                for step in self._pending:
                    step()
                self._db.execute("REPLACE INTO facts VALUES (?, ?)", (_COMMITS, self._lock.commits + 1))
        except sqlite3.Error as error:
            raise (WriteError(error) if _is_write_error(error) else self.damaged(error)) from None
        self._pending.clear()
        self.holds_checkpoint = False
        self.commits += 1
        self._lock.witness(self._lock.commits + 1)

    def consolidate(self) -> None:
        """Move what is committed from SQLite's log into state.db, where it outlives the loss of the log."""
        with suppress(sqlite3.OperationalError):  # on a full disk it stays where it is
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def fact(self, name: str) -> str | None:
        return next((value for (value,) in self.read("SELECT value FROM facts WHERE name = ?", name)), None)

    def set_fact(self, name: str, value: str) -> None:
        self.write("REPLACE INTO facts VALUES (?, ?)", name, value)

    def delay_s(self, name: str) -> float:
        """How late a real feeder's readings were coming, when that was last saved."""
        return float(self.fact(_DELAY_OF + name) or 0)

    def set_delay(self, name: str, delay_s: float) -> None:
        self.set_fact(_DELAY_OF + name, str(delay_s))

    def notes(self, feeder: int) -> dict[str, bytes]:
        """What is kept of a feeder beside its journal, by name."""
        start = _NOTE_OF.format(feeder)
        rows = self.read("SELECT name, value FROM facts WHERE name GLOB ?", start + "*")
        return {name.removeprefix(start): unseal(sealed) for name, sealed in rows}

    def set_note(self, feeder: int, name: str, value: bytes | None) -> None:
        if value is None:
            self.write("DELETE FROM facts WHERE name = ?", _NOTE_OF.format(feeder) + name)
        else:
            self.write("REPLACE INTO facts VALUES (?, ?)", _NOTE_OF.format(feeder) + name, seal(value))

    def feeders(self) -> list[tuple[int, str, bool]]:
        return [(key, name, bool(test)) for key, name, test in self.read("SELECT id, name, test FROM feeders")]

    def checkpoint(self, feeder: int) -> tuple[bytes, bytes]:
        ((framing, detector),) = self.read("SELECT framing, CAST(detector AS BLOB) FROM feeders WHERE id = ?", feeder)
        return unseal(framing), detector or b""

    def journal(self, feeder: int) -> Iterator[bytes]:
        rows = self.read("SELECT id, entries FROM journal WHERE id BETWEEN ? AND ? ORDER BY id", *_span(feeder))
        for expected, (key, sealed) in enumerate(rows, feeder << _PLACE_BITS):
            if key != expected:
                raise DamagedError("a part of the journal is missing")
            yield unseal(sealed)

    def anchor(self, feeder: int) -> tuple[bytes, bytes] | None:
        rows = self.read("SELECT framing, CAST(detector AS BLOB) FROM anchors WHERE id = ?", feeder)
        return next(((unseal(framing), detector) for framing, detector in rows), None)

    def has_anchor(self, feeder: int) -> bool:
        return any(self.read("SELECT 1 FROM anchors WHERE id = ?", feeder))

    def anchor_journal(self, feeder: int) -> Iterator[bytes]:
        """From the anchor up to the checkpoint."""
        rows = self.read("SELECT entries FROM anchor_journal WHERE feeder = ? ORDER BY id", feeder)
        return (unseal(sealed) for (sealed,) in rows)

    def keep_as_anchor(self, feeder: int) -> None:
        """Before a `save`. An anchor that is there already stays, and only gains the journal."""
        self.write("INSERT OR IGNORE INTO anchors SELECT id, framing, detector FROM feeders WHERE id = ?", feeder)
        rows = "SELECT ?, entries FROM journal WHERE id BETWEEN ? AND ? ORDER BY id"
        self.write(f"INSERT INTO anchor_journal (feeder, entries) {rows}", feeder, *_span(feeder))

    def drop_anchor(self, feeder: int) -> None:
        self.write("DELETE FROM anchors WHERE id = ?", feeder)
        self.write("DELETE FROM anchor_journal WHERE feeder = ?", feeder)

    def append(self, feeder: int, place: int, entries: bytes) -> None:
        self.write("INSERT INTO journal VALUES (?, ?)", feeder << _PLACE_BITS | place, seal(entries))

    def save(self, feeder: int, name: str, test: bool, framing: bytes, detector: bytes) -> None:
        """A checkpoint takes the place of the one before, and of the journal."""
        self._delete(feeder)
        row = (feeder, name, test, seal(framing), len(detector))
        self.write("INSERT INTO feeders VALUES (?, ?, ?, ?, zeroblob(?))", *row)

        def fill() -> None:  # as a parameter, SQLite would copy its megabytes twice; it has checksums of its own
            with self._db.blobopen("feeders", "detector", feeder) as blob:
                blob.write(detector)

        self._pending.append(fill)
        self.holds_checkpoint = True

    def forget(self, feeder: int) -> None:
        delay = "SELECT ? || name FROM feeders WHERE id = ? AND NOT test"
        self.write(f"DELETE FROM facts WHERE name = ({delay})", _DELAY_OF, feeder)
        self.write("DELETE FROM facts WHERE name GLOB ?", _NOTE_OF.format(feeder) + "*")
        self._delete(feeder)
        self.drop_anchor(feeder)

    def _delete(self, feeder: int) -> None:
        self.write("DELETE FROM feeders WHERE id = ?", feeder)
        self.write("DELETE FROM journal WHERE id BETWEEN ? AND ?", *_span(feeder))


def _span(feeder: int) -> tuple[int, int]:
    return feeder << _PLACE_BITS, (feeder + 1 << _PLACE_BITS) - 1


def _is_write_error(error: sqlite3.Error) -> bool:
    kinds = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
    return _code(error) in kinds


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
