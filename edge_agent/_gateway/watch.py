"""Makes one feeder durable, and turns what it finds into messages."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from edge_agent._detection.meters.silence import silence_warning
from edge_agent._readings.payloads import Readings
from edge_agent._types.events import iso_time
from edge_agent._types.views import Status

from .config import Config
from .feeder import Feeder, Outcome, Setup
from .journal import FLUSH, READINGS, Entry, Row, read_row
from .log import Throttle, log
from .outbox import Outbox
from .pacing import Silence
from .store import Store
from .systemd import report_progress

MIN_JOURNAL_BYTES = 256 << 10
SAME_ONSET_FRAMES = 8


@dataclass(frozen=True)
class Context:
    config: Config
    store: Store
    outbox: Outbox
    executor: Executor


class Watch:
    """A feeder's state is its checkpoint with its journal applied.

    Entries and the events they cause are committed together, so a recovery has no event left to publish.
    """

    def __init__(self, context: Context, key: int, name: str, feeder: Feeder, now_s: float) -> None:
        self._context, self.key, self.name, self.feeder = context, key, name, feeder
        self.silence = Silence(now_s, feeder.detector.status().time_s)
        self.no_data = False
        self.messages = self.frames = self.missed_frames = self.failures = 0
        self._flush_after_s = context.config.feeder(name).flush_after_s
        self._unwritten = Row()
        self._rows = self._journal_bytes = self._checkpoint_bytes = 0
        self._throttle = Throttle()

    @classmethod
    def start(cls, context: Context, key: int, name: str, test: bool, now_s: float) -> "Watch":
        config = context.config
        feeder = Feeder.new(name, test, config.feeder(name), config.limits.meters, context.executor)
        watch = cls(context, key, name, feeder, now_s)
        watch.checkpoint()
        return watch

    @classmethod
    def recover(cls, context: Context, key: int, name: str, test: bool, now_s: float) -> "Watch":
        checkpoint = context.store.checkpoint(key)
        feeder = Feeder.from_checkpoint(*checkpoint, test, context.executor)
        rows = journal_bytes = 0
        for row in context.store.journal(key):
            for entry in read_row(row):
                feeder.apply(entry)
            rows, journal_bytes = rows + 1, journal_bytes + len(row)
            report_progress()
        watch = cls(context, key, name, feeder, now_s)
        watch._rows, watch._journal_bytes, watch._checkpoint_bytes = rows, journal_bytes, sum(map(len, checkpoint))
        return watch

    def keep_ids(self, alarms: list[dict[str, Any]]) -> None:
        """A newer detector may find an incident of the journal at another frame than the one that published it."""
        detector = self.feeder.detector
        found = {event.id: event for event in detector.status().incidents}
        unknown = [alarm for alarm in alarms if found.pop(alarm["id"], None) is None]
        for alarm in unknown:
            onset_s = datetime.fromisoformat(alarm["onset"]).timestamp()
            apart = {name: abs((event.onset_s or 0) - onset_s) for name, event in found.items()}
            if apart and min(apart.values()) <= SAME_ONSET_FRAMES * (detector.status().interval_s or 0):
                detector._rename(found.pop(min(apart, key=apart.__getitem__)).id, alarm["id"])
                self.checkpoint()

    def follow_config(self) -> None:
        """Bring a recovered feeder in line with a configuration that may have changed."""
        config, executor = self._context.config, self._context.executor
        wanted = config.feeder(self.name)
        old, new = self.feeder.setup, Setup.of(wanted, config.limits.meters)
        new = replace(new, model_digest=new.model_digest or old.model_digest)
        if new == old:
            return
        if new.model_digest != old.model_digest:
            self.feeder = Feeder.new(self.name, self.feeder.test, wanted, config.limits.meters, executor)
            message = "A new model takes the place of what was learned."
        else:
            self.feeder = self.feeder.with_setup(new)
            message = "New settings apply from now on. What was learned is kept."
            if (new.learn_until_s, new.settings.learn_days) != (old.learn_until_s, old.settings.learn_days):
                message += " To learn for the new period, run `edge-agent relearn --forget`."
        self._notify("reconfigured", message)
        self.checkpoint()

    def status(self) -> Status:
        """Until the first frame, only the assembler knows the meters."""
        status = self.feeder.detector.status()
        return status if status.meters else replace(status, meters=self.feeder.assembler.meters)

    def take(self, readings: Readings, now_s: float) -> None:
        self.messages += 1
        volts = readings.volts
        if readings.last_gasp:
            volts = dict.fromkeys(self.feeder.channels(next(iter(volts))), 0.0)
        self.silence.heard(now_s, readings.time_s, self.feeder.assembler.interval_s)
        self.record((READINGS, readings.time_s, tuple(volts), tuple(volts.values())), now_s)

    def record(self, entry: Entry, now_s: float) -> Outcome | None:
        outcome = self.feeder.apply(entry)
        self._unwritten.add(entry)
        if outcome:
            self._report(outcome, now_s)
        return outcome

    def _report(self, outcome: Outcome, now_s: float) -> None:
        for event in outcome.events:
            self._context.outbox.add_event(replace(event, test=True) if self.feeder.test else event)
            log.info("%s%s: %s: %s", "[test] " * self.feeder.test, self.name, event.event, event.message)
        if outcome.frames:
            self.frames += outcome.frames
            self.silence.framed(now_s)
        for before_s, after_s in outcome.gaps_s:
            self.missed_frames += round((after_s - before_s) / (self.feeder.assembler.interval_s or 1)) - 1
            if self._throttle.allows("gap"):
                self._notify(
                    "gap",
                    f"No readings between {iso_time(before_s)} and {iso_time(after_s)}. "
                    "If the meters sent some, the broker dropped them: check its max_queued_messages.",
                )
        self.failures += len(outcome.failures)
        if outcome.failures and self._throttle.allows("failure"):
            log.error("%s: the detector failed.", self.name, exc_info=outcome.failures[0])
            self._notify("detector_failed", f"A frame was skipped after {outcome.failures[0]!r:.200}. This is a bug.")

    def overdue(self, at_s: float) -> bool:
        """Whether the open frames had waited long enough at that moment."""
        assembler = self.feeder.assembler
        if (due_in_s := assembler.due_in_s) is None:
            return False
        patience_s = self._flush_after_s
        if patience_s is None:
            patience_s = self.silence.patience_s(due_in_s, assembler.interval_s or 0.0)
        return at_s - self.silence.heard_s > patience_s

    def flush(self, now_s: float) -> None:
        self.record((FLUSH,), now_s)
        self.silence.restart(now_s)

    def check_feed(self, now_s: float) -> None:
        stopped = self.silence.stopped(now_s, self.feeder.assembler.interval_s)
        if stopped and not self.no_data:
            message = "No usable readings are coming in, so an outage would go unseen."
            self._notify("no_data", message + " If they are counted as late, check the meters' clocks.")
            self._warn_of_silence()
        elif self.no_data and not stopped:
            self._notify("data_back", "Readings are coming in again.")
        self.no_data = stopped

    def _warn_of_silence(self) -> None:
        """The detector has no clock, and would know of this silence only by its end."""
        status = self.feeder.detector.status()
        if status.state == "learning" or status.time_s is None or self.feeder.test:
            return
        if not any(incident.kind == "blackout" for incident in status.incidents):
            self._context.outbox.add_event(silence_warning(self.name, status.time_s))

    def _notify(self, notice: str, message: str) -> None:
        if not self.feeder.test:
            self._context.outbox.add_notice(notice, message, self.name)

    @property
    def dirty(self) -> bool:
        return bool(self._unwritten)

    def write_journal(self) -> None:
        if self._unwritten:
            row = self._unwritten.to_bytes()
            self._context.store.append(self.key, self._rows, row)
            self._rows, self._journal_bytes = self._rows + 1, self._journal_bytes + len(row)
            self._unwritten = Row()

    @property
    def journalled(self) -> bool:
        return self._rows > 0

    @property
    def checkpoint_due(self) -> bool:
        """Once the journal is as large as a checkpoint: that bounds the disk, and at most doubles the writes."""
        return self._journal_bytes > max(MIN_JOURNAL_BYTES, self._checkpoint_bytes)

    def checkpoint(self) -> None:
        checkpoint = self.feeder.to_checkpoint()
        self._context.store.save(self.key, self.name, self.feeder.test, *checkpoint)
        self._unwritten = Row()
        self._rows, self._journal_bytes, self._checkpoint_bytes = 0, 0, sum(map(len, checkpoint))
