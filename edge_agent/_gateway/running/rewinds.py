"""Takes a feeder through its journal again: for late readings, after wrong dates, or without meters that were junk."""

import math
from collections import Counter
from collections.abc import Callable, Container, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

from edge_agent._errors import InputError
from edge_agent._readings.framing.cadence import STAMPS
from edge_agent._readings.ordering.aside import LIVE_WITHIN_S
from edge_agent._types.events import iso_time
from edge_agent._words import duration, listed

from ..feeder.journal import MEASURED, READINGS, Entry
from ..feeder.state import Feeder, Outcome
from ..storage.store import DamagedError
from ..storage.vault import Vault
from .comeback import Comeback, Return
from .pacing import Budget

REWIND_AFTER_S = 1.0  # overtaken readings come in runs
REWINDS_AT_ONCE, REWIND_EVERY_S = 30, 900.0  # each writes a checkpoint, which wears flash
JUNK_RATIO = 4  # a meter without a place has reported so many times as often as one that is junk


class Redone(NamedTuple):
    outcome: Outcome
    notice: tuple[str, str] | None = None


Rewind = Callable[[], Redone | None]


class Rewinds:
    """Run a `Rewind` only when all is committed. Unless it gives None, a settled checkpoint must follow."""

    def __init__(self, vault: Vault, executor: Executor, new_feeder: Callable[[], Feeder]) -> None:
        self._vault, self._executor, self._new_feeder = vault, executor, new_feeder
        self.comeback = Comeback()
        self._overtaken_s: float | None = None
        self._unplaced = 0  # readings, at the last search for junk
        self._rewinding, self._searching = Budget(REWIND_EVERY_S, REWINDS_AT_ONCE), Budget()

    def due(self, feeder: Feeder, now_s: float, no_data: bool) -> Rewind | None:
        if self._searching.allows(now_s):
            if to := self.comeback.found(feeder.backlog):
                self.comeback = Comeback()
                return partial(self._search, partial(self._come_back, feeder, to), now_s)
            is_idle = feeder.time_s is None or no_data
            if is_idle and (unplaced := feeder.assembler.counts["too_many_meters"]) != self._unplaced:
                self._unplaced = unplaced
                return partial(self._search, partial(self._drop_junk, feeder), now_s)
        if not feeder.backlog.overtaken:
            return None
        self._overtaken_s = now_s if self._overtaken_s is None else self._overtaken_s
        is_due = now_s - self._overtaken_s >= REWIND_AFTER_S and self._rewinding.allows(now_s)
        return partial(self.take_in_late, feeder, now_s) if is_due else None

    def take_in_late(self, feeder: Feeder, now_s: float) -> Redone:
        """The readings that came after their frames."""
        self._overtaken_s = None
        with self._rewinding.spending(now_s):
            try:
                return Redone(self._rewind(feeder, self._oldest(feeder)))
            except DamagedError as error:
                feeder.backlog.give_up()
                return Redone(Outcome(), ("damaged", f"Some late readings are dropped, since {error}. Check the disk."))

    def _rewind(self, feeder: Feeder, start: Feeder, until_s: float = math.inf) -> Outcome:
        firsts_s = start.first_stamps_s(self._vault.rows_since_oldest())  # finds any damage while nothing has changed
        return feeder.rewind(start, self._vault.rows_since_oldest(), firsts_s, until_s)

    def _search(self, rewind: Rewind, now_s: float) -> Redone | None:
        with self._searching.spending(now_s):
            try:
                return rewind()
            except (DamagedError, InputError, OSError) as error:  # the checkpoint that follows ends the damage
                return Redone(Outcome(), ("damaged", f"It could not go over its readings again: {error}."))

    def _come_back(self, feeder: Feeder, to: Return) -> Redone | None:
        ahead_s, until_s = feeder.backlog.front_s - to.time_s, to.time_s + feeder.backlog.interval_s / 2
        message = f"Its time had run {duration(ahead_s)} ahead on wrong dates, and is back at {iso_time(to.time_s)}."
        start = self._oldest(feeder)
        if is_lost := start.assembler.time_s > to.time_s:
            if not to.is_certain or ahead_s < LIVE_WITHIN_S:  # a shorter lead is better waited out
                return None
            start = self._new_feeder()
        resumed_s, was_skipped = self._find_leap(feeder, start, to.time_s)
        if not (was_skipped or to.is_certain):  # these are old readings that are sent again
            return None
        feeder.set_back(to.time_s, resumed_s)
        if is_lost:
            message += " No checkpoint is left from before those, so it starts like a new feeder."
            feeder.ledger.disown()
        if is_lost or not feeder.setup.late_s:
            outcome = feeder.redo(start, (entry for entry in self._readings(MEASURED) if entry[1] <= until_s))
        else:
            outcome = self._rewind(feeder, start, until_s)
        return Redone(outcome, ("time_set_back", message))

    def _find_leap(self, feeder: Feeder, start: Feeder, time_s: float) -> tuple[float, bool]:
        """The earliest stamp to come after the feeder's newest, and whether none near `time_s` had come before."""
        interval_s, framed_s = feeder.backlog.interval_s, start.assembler.time_s
        newest_s, resumed_s, was_heard = feeder.backlog.front_s - interval_s, time_s, False
        is_after = start.backlog.front_s >= newest_s
        for _, stamp_s, _, _ in self._readings():
            is_after |= stamp_s >= newest_s
            if not is_after:
                was_heard |= abs(stamp_s - time_s) < interval_s
            elif stamp_s > framed_s:
                resumed_s = min(resumed_s, stamp_s)
        return resumed_s, not was_heard

    def _drop_junk(self, feeder: Feeder) -> Redone | None:
        """Names that came and went hold the places, and so the meters that do report make no frame."""
        if feeder.time_s is not None and feeder.status().state != "learning":
            return None
        placed = feeder.backlog.names
        heard = Counter(name for entry in self._readings() for name in entry[2])
        most = max((times for name, times in heard.items() if name not in placed), default=0)
        junk = {name for name in placed if JUNK_RATIO * heard[name] <= most}
        if most < STAMPS or len(junk) < (len(placed) if feeder.time_s else len(placed) / 2):
            return None
        junk |= {name for name, times in heard.items() if JUNK_RATIO * times <= most}
        start = self._new_feeder()
        feeder.ledger.set_back(min(entry[1] for entry in _without(junk, self._readings())) - 1)
        start.assembler.count("too_many_meters", sum(heard[name] for name in junk))
        message = f"Dropped {listed(sorted(junk))} that had stopped reporting, to make room for those that do."
        return Redone(feeder.redo(start, _without(junk, self._readings(MEASURED))), ("made_room", message))

    def _readings(self, kinds: Container[str] = (READINGS,)) -> Iterator[Entry]:
        return (entry for row in self._vault.rows_since_oldest() for entry in row if entry[0] in kinds)

    def _oldest(self, feeder: Feeder) -> Feeder:
        checkpoint = self._vault.oldest()
        try:
            return Feeder.from_checkpoint(*checkpoint, feeder.test, self._executor)
        except InputError as error:  # the detector checks its own bytes
            raise DamagedError(f"an earlier checkpoint cannot be used ({error})") from None


def _without(names: set[str], readings: Iterator[Entry]) -> Iterator[Entry]:
    for kind, time_s, meters, volts in readings:
        if kept := [reading for reading in zip(meters, volts, strict=True) if reading[0] not in names]:
            yield kind, time_s, *zip(*kept, strict=True)
