"""One feeder on disk: its checkpoint, its journal since then, an older checkpoint to rewind to, and what is aside."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain

from edge_agent._readings.ordering.aside import Aside, Doubt

from ..feeder.journal import Entry, JournalRow, read_row
from ..host.systemd import report_progress
from .store import Store

MIN_JOURNAL_BYTES = 256 << 10  # a shorter one is not worth a checkpoint
BYTES_A_READING = 32  # in the journal, at most
_REFUSED = ""  # a note's name that no meter has


class Vault:
    """A checkpoint is `settled` once no late reading can be from before it. Until then the one before is kept too."""

    def __init__(self, store: Store, key: int, name: str, test: bool) -> None:
        self._store, self._key, self._name, self._test = store, key, name, test
        self._unwritten = JournalRow()
        self.aside, self._refused = Aside({}, 0), 0
        self._rows = self._journal_bytes = self._checkpoint_bytes = 0
        self._has_anchor = False
        self._saved_s = 0.0  # the checkpoint's newest frame

    def load(self) -> tuple[tuple[bytes, bytes], Iterator[Iterator[Entry]]]:
        """The checkpoint and the journal's rows, all of which must be taken."""
        checkpoint = self._store.checkpoint(self._key)
        self._checkpoint_bytes, self._has_anchor = sum(map(len, checkpoint)), self._store.has_anchor(self._key)
        notes = {name: json.loads(note) for name, note in self._store.notes(self._key).items()}
        self._refused = notes.pop(_REFUSED, 0)
        self.aside = Aside({name: Doubt(**fields) for name, fields in notes.items()}, self._refused)

        def rows() -> Iterator[Iterator[Entry]]:
            for row in self._store.journal(self._key):
                self._rows, self._journal_bytes = self._rows + 1, self._journal_bytes + len(row)
                yield read_row(row)
                report_progress()

        return checkpoint, rows()

    def loaded(self, time_s: float | None) -> None:
        self._saved_s = time_s or 0.0

    def oldest(self) -> tuple[bytes, bytes]:
        """Call this and `rows_since_oldest` only when all is committed."""
        return self._store.anchor(self._key) or self._store.checkpoint(self._key)

    def rows_since_oldest(self) -> Iterator[Iterator[Entry]]:
        for row in chain(self._store.anchor_journal(self._key), self._store.journal(self._key)):
            yield read_row(row)
            report_progress()

    def add(self, entry: Entry) -> None:
        self._unwritten.add(entry)

    @property
    def dirty(self) -> bool:
        return bool(self._unwritten or self.aside.changed)

    @property
    def journalled(self) -> bool:
        return self._rows > 0

    def write(self) -> None:
        aside = self.aside
        while aside.changed:
            doubt = aside.doubts.get(name := aside.changed.pop())
            self._store.set_note(self._key, name, json.dumps(asdict(doubt)).encode() if doubt else None)
        if aside.refused != self._refused:
            self._refused = aside.refused
            self._store.set_note(self._key, _REFUSED, str(aside.refused).encode())
        if self._unwritten:
            row = self._unwritten.to_bytes()
            self._store.append(self._key, self._rows, row)
            self._rows, self._journal_bytes = self._rows + 1, self._journal_bytes + len(row)
            self._unwritten = JournalRow()

    def settle(self, settled_s: float, max_waiting: int) -> None:
        """Let go of the anchor if no reading from before the checkpoint will be taken, or if too many have come."""
        if self._has_anchor and (self._saved_s < settled_s or self._journal_bytes > BYTES_A_READING * max_waiting):
            self._store.drop_anchor(self._key)
            self._has_anchor = False

    @property
    def checkpoint_due(self) -> bool:
        """Once the journal is as large as a checkpoint: that bounds the disk, and at most doubles the writes."""
        return not self._has_anchor and self._journal_bytes > max(MIN_JOURNAL_BYTES, self._checkpoint_bytes)

    def save(self, checkpoint: tuple[bytes, bytes], time_s: float | None, *, is_settled: bool) -> None:
        if is_settled:
            self._store.drop_anchor(self._key)
        else:
            self.write()
            self._store.keep_as_anchor(self._key)
        self._store.save(self._key, self._name, self._test, *checkpoint)
        self._unwritten, self._has_anchor, self._saved_s = JournalRow(), not is_settled, time_s or 0.0
        self._rows, self._journal_bytes, self._checkpoint_bytes = 0, 0, sum(map(len, checkpoint))
