"""Runs one feeder by the wall clock, keeps it on disk, and turns what it finds into messages."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import astuple, dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any

from edge_agent._detection.meters.silence import silence_warning
from edge_agent._errors import InputError
from edge_agent._readings.messages.payloads import Readings
from edge_agent._readings.messages.power_paths import Flows
from edge_agent._types.events import Event, iso_time
from edge_agent._types.grid import Switching
from edge_agent._words import duration, listed, some

from ..feeder.journal import FLUSH, LEARNED, PREVIEW, READINGS, RIPEN, SWITCH, Entry
from ..feeder.setup import Setup
from ..feeder.state import Feeder, Outcome
from ..host.log import Throttle, log
from ..settings.config import Config
from ..storage.outbox import Outbox
from ..storage.store import Store
from ..storage.vault import Vault
from .losses import Losses
from .previews import Grounds, Moment, Previews
from .rewinds import Rewind, Rewinds
from .silence import Silence
from .switchings import doubts, in_words, new_entries

RIPE_S = 2.0  # in which a sender or a broker may merely have changed the order
FAILING_FRAMES = 3  # in a row, before the detector's failures are a problem for the operator
DELAY_CHANGE_SAVED = 0.1  # as a share; a smaller change is not worth a write


@dataclass(frozen=True)
class Context:
    config: Config
    store: Store
    outbox: Outbox
    executor: Executor


class Runner:
    """A feeder's state is its checkpoint with its journal applied.

    Entries and the events they cause are committed together, so a recovery has no event left to publish.
    """

    def __init__(self, context: Context, key: int, name: str, feeder: Feeder, vault: Vault, now_s: float) -> None:
        self._context, self.key, self.name, self.feeder, self.vault = context, key, name, feeder, vault
        config = context.config.feeder(name)
        self._kept_delay_s = 0.0 if feeder.test else context.store.delay_s(name)
        self.silence = Silence(now_s, feeder.time_s, self._kept_delay_s, 3600 * config.late_hours)
        self.no_data = False
        self._recovered_s = feeder.time_s or 0.0  # the newest frame that its saved state had
        self.messages_done = 0  # whose events are out
        self.messages = self.frames = self.missed_frames = self.failures = self.rewinds = 0
        self._flush_after_s, self._losses = config.flush_after_s, Losses(self.counts)
        self._failing: list[Exception] = []  # in the last frames, in a row
        self._ripening: Moment | None = None  # since when
        self._rewinds, self._previews = Rewinds(vault, context.executor, self._new_feeder), Previews()
        self._doubted_s: float | None = None  # since when there are doubts to tell of
        self._file_problem: str | None = None
        self._throttle = Throttle()

    @classmethod
    def start(cls, context: Context, key: int, name: str, test: bool, now_s: float) -> "Runner":
        config = context.config
        feeder = Feeder.new(name, test, config.feeder(name), config.limits, context.executor)
        runner = cls(context, key, name, feeder, Vault(context.store, key, name, test), now_s)
        runner.read_switching_file(now_s)
        runner.checkpoint(is_settled=True)
        return runner

    @classmethod
    def recover(cls, context: Context, key: int, name: str, test: bool, now_s: float) -> "Runner":
        vault = Vault(context.store, key, name, test)
        checkpoint, rows = vault.load()
        feeder = Feeder.from_checkpoint(*checkpoint, test, context.executor)
        vault.loaded(feeder.time_s)
        for row in rows:
            for entry in row:
                feeder.apply(entry)
        return cls(context, key, name, feeder, vault, now_s)

    def keep_ids(self, alarms: list[dict[str, Any]]) -> None:
        """A newer detector may find an incident of the journal at another frame than the one that published it."""
        published = {
            alarm["id"]: datetime.fromisoformat(alarm["onset"]).timestamp() for alarm in alarms if "onset" in alarm
        }
        if self.feeder.ledger.keep_ids(published, self.feeder.assembler.interval_s or 0):
            self.checkpoint(is_settled=True)

    def inherit(self, alarm: Event) -> bool:
        """Follow an alarm that the broker holds, unless its state shows that to be over, or told anew."""
        ledger = self.feeder.ledger
        if ledger.find(alarm.id) or alarm.time_s <= self._recovered_s or not ledger.inherit(alarm, self._recovered_s):
            return False
        self._notify("alarm_inherited", f"The broker holds incident {alarm.id}, which the saved state lacks. It stays.")
        self.checkpoint()
        return True

    def follow_config(self, now_s: float) -> None:
        """Bring a recovered feeder in line with a configuration that may have changed."""
        config = self._context.config
        old, new = self.feeder.setup, Setup.of(config.feeder(self.name), config.limits)
        new = replace(new, model_digest=new.model_digest or old.model_digest)
        if new == old:
            return
        self.finish_learning(now_s)
        if new.model_digest != old.model_digest:
            earlier, self.feeder = self.feeder, self._new_feeder()
            self.feeder.succeed(earlier)
            self._notify("reconfigured", "A new model takes the place of what was learned.")
        else:
            if self.feeder.backlog.overtaken:
                self.rewind(partial(self._rewinds.take_in_late, self.feeder, now_s), now_s)
            self._report(self.feeder.change_setup(new), now_s)
            message = "New settings apply from now on. What was learned is kept."
            if (new.learn_until_s, new.settings.learn_days) != (old.learn_until_s, old.settings.learn_days):
                message += " To learn for the new period, run `edge-agent relearn --forget`."
            if replace(new, late_s=None, max_waiting=0) != old:  # or it has only been migrated
                self._notify("reconfigured", message)
        self.checkpoint(is_settled=True)

    def switch(self, entries: Sequence[Switching], now_s: float) -> str | None:
        """Says which were new, and what looks wrong with them."""
        grid = self.feeder.setup.grid
        if not (new := new_entries(entries, self.feeder.switchings, grid)):
            return None
        self.record((SWITCH, *map(astuple, new)), now_s)
        return " ".join([f"Logged {some([*map(in_words, new)], 3)}.", *doubts(new, grid)])

    def read_switching_file(self, now_s: float) -> None:
        """A fault in it is a problem, but no reason to leave the feeder unwatched."""
        try:
            if answer := self.switch(self._context.config.feeder(self.name).read_switching(self.name), now_s):
                log.info("%s: %s", self.name, answer)
        except (InputError, OSError) as error:
            self._file_problem = f"Its switching log is not used: {error}"
            log.error("%s: %s", self.name, self._file_problem)

    def problems(self) -> list[str]:
        feeder = self.feeder
        found = [
            self._losses.problem(self.counts, feeder.backlog.reporting, feeder.setup.late_s or 0),
            feeder.blindness,
            self._file_problem,
        ]
        found += [
            f"Incident {told.latest.id} is from a state that was lost, and no readings have confirmed it since. "
            "If it is over, close it with `edge-agent accept`."
            for told in feeder.ledger.inherited
        ]
        if len(self._failing) >= FAILING_FRAMES:
            found.append(f"The detector fails on every frame, with {self._failing[-1]!r:.200}. See the agent's log.")
        return [f"Feeder {self.name}: {problem}" for problem in found if problem]

    @property
    def counts(self) -> dict[str, int]:
        """Readings by what became of them. One that still waits counts as accepted."""
        counts, aside = self.feeder.backlog.counts, self.vault.aside
        return counts | {"accepted": counts["accepted"] + aside.waiting, "ahead": counts["ahead"] + aside.refused}

    @property
    def waiting(self) -> int:
        return self.feeder.backlog.waiting + self.vault.aside.waiting

    @property
    def behind_s(self) -> float:
        """How far the newest frame is behind the present, beyond the interval that it takes in any case."""
        feeder = self.feeder
        now_s = feeder.backlog.newest_s if self.silence.is_recording else time.time()
        return max(now_s - feeder.time_s - (feeder.assembler.interval_s or 0), 0.0) if feeder.time_s else 0.0

    def take(self, readings: Readings, now_s: float) -> None:
        self.messages += 1
        if readings.powers:  # first, since the voltages may close its frame
            self._take_powers(readings.time_s, readings.powers, now_s, is_alone=not readings.volts)
        if readings.volts:
            self._take_volts(readings, now_s)
        if not self.feeder.learning:
            self.messages_done = self.messages

    def _take_powers(self, time_s: float, flows: Flows, now_s: float, *, is_alone: bool) -> None:
        aside = self.vault.aside
        for flow, values in flows.items():
            if is_alone and len(values) == 1:  # it may be the total of a meter that has phases
                ((meter, total),) = values.items()
                channels = self.feeder.channels(meter)
                values = dict.fromkeys(channels, total / len(channels))
            if aside.doubts:
                values = {name: value for name, value in values.items() if not aside.is_astray(name)}
            if values:
                self.record((flow, time_s, tuple(values), tuple(values.values())), now_s)

    def _take_volts(self, readings: Readings, now_s: float) -> None:
        volts = readings.volts
        if readings.last_gasp:
            volts = dict.fromkeys(self.feeder.channels(next(iter(volts))), 0.0)
        entry, wall_s = (readings.time_s, tuple(volts), tuple(volts.values())), time.time()
        for time_s, meters, values in self.vault.aside.take(entry, self.feeder.backlog, wall_s):
            self.silence.heard(now_s, time_s, self.feeder.assembler.interval_s)
            self._rewinds.comeback.hear(time_s, meters, self.feeder.backlog, wall_s)
            self.record((READINGS, time_s, meters, values), now_s)

    def finish_learning(self, now_s: float, *, wait: bool = True) -> bool:
        """Lets go of the frames that a first learning has held. False if it still runs."""
        if (learning := self.feeder.learning) and (wait or learning.done()):
            self.record((LEARNED,), now_s)
            self.messages_done = self.messages
        return not self.feeder.learning

    @property
    def is_settling(self) -> bool:
        """Whether the readings so far may yet cause events, with no further message."""
        backlog, is_previewed = self.feeder.backlog, self._previews.have_seen_all(self.messages)
        is_pending = (backlog.is_held or backlog.has_unframed_gasps) and not is_previewed
        return bool(self.feeder.learning or backlog.overtaken or backlog.is_ripening or is_pending)

    @property
    def checkpoint_due(self) -> bool:
        """Not during a relearning either, since the two together would be the peak of the daemon's memory."""
        return self.vault.checkpoint_due and not self.feeder.is_learning_aside

    def record(self, entry: Entry, now_s: float) -> None:
        outcome = self.feeder.apply(entry)
        if outcome or entry[0] != PREVIEW:
            self.vault.add(entry)
        if outcome:
            self._report(outcome, now_s)

    def _report(self, outcome: Outcome, now_s: float) -> None:
        for event in outcome.events:
            self._context.outbox.add_event(replace(event, test=True) if self.feeder.test else event)
            log.info("%s%s: %s: %s", "[test] " * self.feeder.test, self.name, event.event, event.message)
        if outcome.frames:
            self.frames += outcome.frames
            self.silence.framed(now_s)
            is_failing = len(outcome.failures) >= outcome.frames
            self._failing = [*self._failing, *outcome.failures][-FAILING_FRAMES:] if is_failing else []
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

    def listen_anew(self, now_s: float) -> None:
        """The agent was not listening until now."""
        self.silence.restart(now_s)
        self._ripening = None
        self._previews.wait_anew()

    def tend(self, now_s: float) -> None:
        """A few times a second, while the agent listens."""
        backlog = self.feeder.backlog
        if self._ripening and now_s - self._ripening.wall_s >= RIPE_S:
            self.record((RIPEN, self._ripening.feed_s), now_s)
            self._ripening = None
        if not self._ripening and backlog.is_ripening:
            self._ripening = Moment(now_s, backlog.clock_s)
        self._preview_if_due(now_s)
        self._tell_doubts(now_s)
        if not backlog.overtaken:
            self.vault.settle(backlog.settled_s, self.feeder.setup.max_waiting)
        change_s = abs(self.silence.delay_s - self._kept_delay_s)
        if not self.feeder.test and change_s > DELAY_CHANGE_SAVED * self._kept_delay_s:
            self._kept_delay_s = self.silence.delay_s
            self._context.store.set_delay(self.name, self._kept_delay_s)

    def _tell_doubts(self, now_s: float) -> None:
        """Not at once: the end of a gap in a recording is borne out by the next message."""
        leads_s = self.vault.aside.untold
        self._doubted_s = (self._doubted_s or now_s) if leads_s else None
        if self._doubted_s and now_s - self._doubted_s >= RIPE_S and self._throttle.allows("ahead"):
            self._notify(
                "ahead",
                f"Readings from {listed(sorted(leads_s))} came stamped {duration(max(leads_s.values()))} ahead of the "
                "feeder's time. They are held aside, and used only if later ones bear them out. Check the clocks.",
            )
            leads_s.clear()

    def _preview_if_due(self, now_s: float) -> None:
        is_quiet = now_s - self.silence.heard_s > self._patience_s(0.0)
        with_slow = is_quiet and (self.silence.is_recording or self.no_data)  # whoever is still missing will stay so
        grounds = Grounds(self.messages, self.feeder.time_s, is_quiet, with_slow)
        if self._previews.take_turn(self.feeder, grounds, now_s):
            with self._previews.budget.spending(now_s):
                self.record((PREVIEW, is_quiet, with_slow), now_s)

    def rewind_due(self, now_s: float) -> Rewind | None:
        return self._rewinds.due(self.feeder, now_s, self.no_data)

    def rewind(self, rewind: Rewind, now_s: float) -> None:
        """Call it only when all is committed."""
        if not (redone := rewind()):
            return
        self.rewinds += 1
        if redone.notice:
            self._notify(*redone.notice)
            self._losses, self._ripening = Losses(self.counts), None
            self._previews.wait_anew()
        self._report(redone.outcome, now_s)
        self.checkpoint(is_settled=True)
        self.record((RIPEN, 0.0), now_s)

    def _new_feeder(self) -> Feeder:
        config = self._context.config
        return Feeder.new(self.name, self.feeder.test, config.feeder(self.name), config.limits, self._context.executor)

    def _patience_s(self, due_in_s: float) -> float:
        if self._flush_after_s is not None:
            return self._flush_after_s
        return self.silence.patience_s(due_in_s, self.feeder.assembler.interval_s or 0.0)

    def overdue(self, at_s: float) -> bool:
        """Whether the open frames had waited long enough at that moment."""
        backlog = self.feeder.backlog
        if backlog.is_held or (due_in_s := backlog.assembler.due_in_s) is None:
            return False
        # Last gasps overtake the others' readings, whose absence says nothing until they would have come.
        if backlog.has_unframed_gasps:
            due_in_s += self.silence.delay_s
        return at_s - self.silence.heard_s > self._patience_s(due_in_s)

    def flush(self, now_s: float) -> None:
        self.record((FLUSH,), now_s)
        self.silence.restart(now_s)

    def check_feed(self, now_s: float) -> None:
        stopped = self.silence.stopped(now_s, self.feeder.assembler.interval_s, self.feeder.backlog.is_held)
        if stopped and not self.no_data:
            message = "No usable readings are coming in, so an outage would go unseen."
            self._notify("no_data", message + " If they are counted as late, check the meters' clocks.")
            self._warn_of_silence()
        elif self.no_data and not stopped:
            self._notify("data_back", "Readings are coming in again.")
        self.no_data = stopped

    def _warn_of_silence(self) -> None:
        """The detector has no clock, and would know of this silence only by its end."""
        status = self.feeder.status()
        if status.state == "learning" or status.time_s is None or self.feeder.test:
            return
        if not any(incident.kind == "blackout" for incident in status.incidents):
            self._context.outbox.add_event(silence_warning(self.name, status.time_s))

    def _notify(self, notice: str, message: str) -> None:
        if not self.feeder.test:
            self._context.outbox.add_notice(notice, message, self.name)

    def checkpoint(self, *, is_settled: bool = False) -> None:
        """`is_settled`: no rewind is to go back beyond it."""
        self.finish_learning(time.monotonic())
        is_settled |= not self.feeder.setup.late_s
        self.vault.save(self.feeder.to_checkpoint(), self.feeder.time_s, is_settled=is_settled)
