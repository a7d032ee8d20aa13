"""The daemon's loop: receive, detect, commit, and only then acknowledge and publish."""

import json
import time
from concurrent.futures import Executor
from typing import Any

from paho.mqtt.client import MQTTMessage, topic_matches_sub

from edge_agent._errors import InputError
from edge_agent._words import count

from . import topics
from .calls import Calls
from .config import Config
from .feeders import Feeders
from .intake import Intake
from .link import Link
from .log import log
from .outbox import Outbox
from .pacing import CommitPacer
from .presence import Presence
from .store import Store, WriteError
from .systemd import report_progress
from .watch import Context, Watch

TICK_S = 0.25  # between looks at what hangs on the wall clock
MAX_TURN_S = 0.02  # of receiving, so that a flood does not starve the rest of the loop
MAX_GROUP_BYTES = 1 << 20  # of payloads that wait in memory for one commit
MAX_COMMAND_BYTES = 512
DRAIN_S = 5.0  # at a stop, for the outbox to empty
DRAIN_POLL_S = 0.05
CHECKPOINT_AT_EXIT_S = 20.0  # for all feeders; those left over keep their journals
RETRY_WRITE_S = 2.0
CONSOLIDATE_EVERY_S = 3600.0  # and after each change of an alarm
LOSS_SHOWN_S = 86400.0


class Agent:
    """One thread runs it all. Only learning, dialling the broker and serving people happen elsewhere."""

    def __init__(self, config: Config, store: Store, executor: Executor, calls: Calls) -> None:
        self.config, self.store, self.calls = config, store, calls
        self.stopping = False
        self.disk_problem: str | None = None
        self._prefix = topics.prefix(config.name)
        self.outbox = Outbox(store, config.name, config.limits.outbox_messages)
        self.feeders = Feeders(Context(config, store, self.outbox, executor), time.monotonic())
        self.intake = Intake(config, self.feeders)
        self._pacer = CommitPacer()
        self._filters = config.filters()
        self._side_filters = [self._prefix + topics.ALL_ALARMS]
        if config.remote_commands:
            self._side_filters.append(self._prefix + topics.COMMANDS)
        self._session = json.loads(store.fact("session") or "{}")
        self.presence = Presence(config, self.feeders, self.problems)
        self.link = Link(
            config.broker,
            config.client_id,
            will=self.presence.offline(),
            filters=self._filters,
            side_filters=self._side_filters,
            old_filters=sorted(set(self._session.get("filters", ())) - {*self._filters, *self._side_filters}),
            on_ready=self._on_ready,
            on_confirm=self._on_confirm,
            wake=calls.wake,
        )
        self._tick_s = self._retry_write_s = 0.0
        self._group_bytes = 0
        self._had_session = False
        self._is_fresh = not (self._session or store.lost_commits)  # so the broker's alarms are another folder's
        self._started_s = self._consolidated_s = time.monotonic()
        self._alarm_changes = 0  # at the last consolidation
        self._loss: str | None = None
        if store.lost_commits:
            self._loss = (
                f"The state in {store.folder} has gone back in time by {count(store.lost_commits, 'write')}: "
                "state.db-wal was missing or damaged, or state.db is an older copy. The readings in them are lost, "
                "and events may come again. Alarms stay until readings show them to be over."
            )
            self.outbox.add_notice("state_lost", self._loss)

    def problems(self) -> list[str]:
        now_s = time.monotonic()
        loss = self._loss if now_s - self._started_s < LOSS_SHOWN_S else None
        found = (self.disk_problem, loss, self.link.problem, self.link.refusal, *self.feeders.problems(now_s))
        return [
            *filter(None, found),
            *(problem for watch in self.feeders.real.values() for problem in watch.problems()),
        ]

    def run(self) -> None:
        timeout_s = 0.0
        while not self.stopping:
            self.link.wait(timeout_s, self.calls.wake_fd)
            self.calls.serve()
            busy = self._receive()
            now_s = time.monotonic()
            if now_s >= self._tick_s:
                self._tick(now_s)
            timeout_s = min(self._commit_if_due(now_s, busy), 0.0 if busy else TICK_S)
            if self.link.ready:
                self.outbox.send(self.link)
            report_progress()
        self._drain()

    def _receive(self) -> bool:
        """Whether more may be waiting."""
        now_s = time.monotonic()
        until_s = now_s + MAX_TURN_S
        while (message := self.link.receive()) is not None:
            now_s = time.monotonic()
            self._route(message, now_s)
            if now_s > until_s or (self.outbox.has_news and not self.disk_problem):
                return True
        return False

    def _route(self, message: MQTTMessage, now_s: float) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            return self.intake.reject("", "bad_name", "its topic is not UTF-8")
        if self.disk_problem:
            # It is never acknowledged, so the broker delivers it again once there is room.
            if not message.qos and not topic.startswith(self._prefix):
                self.intake.reject(topic, "disk_full", "it came at QoS 0, so it is lost")
        elif not topic.startswith(self._prefix):
            self._group_bytes += len(message.payload)
            self.intake.take(topic, bytes(message.payload), message.retain, now_s)
        elif topic == self._prefix + topics.COMMANDS:
            if self.config.remote_commands and not message.retain:
                self._remote_command(bytes(message.payload))
        elif message.retain and message.payload and topic_matches_sub(self._prefix + topics.ALL_ALARMS, topic):
            alarm = topic.removeprefix(self._prefix)
            self.feeders.judge_alarm(alarm, bytes(message.payload), now_s, is_fresh=self._is_fresh)
        return None

    def _tick(self, now_s: float) -> None:
        self._tick_s = now_s + TICK_S
        self.intake.tidy(now_s)
        overdue = False
        if not self.disk_problem:
            self.feeders.retire_idle(now_s)
            had_data = self.feeders.any_data()
            for watch in self.feeders:
                overdue |= self.tend(watch, now_s, self.link.ready, self.presence.caught_up_s)
            if had_data and not self.feeders.any_data():
                self.link.hang_up()  # the fault may be in the broker's view of our session, which this renews
        if overdue:
            self.commit(now_s)
        if self.link.ready:
            events_out = self.outbox.idle or bool(self.disk_problem)
            self.presence.publish(self.link, now_s, probe=overdue, events_out=events_out)

    def tend(self, watch: Watch, now_s: float, is_listening: bool, caught_up_s: float) -> bool:
        """Whether its open frames would be closed, if only the link were known to have had no backlog."""
        if not watch.finish_learning(now_s, wait=False):
            return False
        watch.check_feed(now_s)
        if (rewind := watch.rewind_due(now_s)) and self.commit(now_s):
            watch.rewind(rewind, now_s)
        if not is_listening:
            return False
        watch.tend(now_s)
        if watch.overdue(caught_up_s):  # silence counts only up to the last proof that the link was alive
            watch.flush(now_s)
        return watch.overdue(now_s)

    def _commit_if_due(self, now_s: float, busy: bool) -> float:
        """Returns how long the loop may sleep for this."""
        if self.disk_problem:
            if now_s >= self._retry_write_s:
                self.commit(now_s)
            return TICK_S
        if not (self._group_bytes or self.link.unacked or self.store.dirty or any(w.vault.dirty for w in self.feeders)):
            return TICK_S
        due_in_s = self._pacer.due_in_s(now_s, len(self.link.unacked), busy)
        large = self._group_bytes > MAX_GROUP_BYTES or self.store.holds_checkpoint
        if due_in_s > 0 and not self.outbox.has_news and not large:
            return due_in_s
        if not self.commit(now_s):
            return TICK_S
        if watch := next((watch for watch in self.feeders if watch.checkpoint_due), None):
            watch.checkpoint()
            self.commit(now_s)
        return 0.0

    def commit(self, now_s: float) -> bool:
        """Write all that is pending, then acknowledge it. False if the disk refused."""
        for watch in self.feeders:
            watch.vault.write()
        try:
            self.store.commit()
        except WriteError as error:
            self._retry_write_s = now_s + RETRY_WRITE_S
            if not self.disk_problem:
                self.disk_problem = (
                    f"Cannot write to {self.store.folder} ({error}), so no feeder is watched. Readings wait at the "
                    "broker. Free some space, and the agent goes on by itself."
                )
                log.error("%s", self.disk_problem)
            return False
        self._group_bytes = 0
        self._pacer.committed()
        self.outbox.committed()
        if self.disk_problem:
            self.disk_problem = None
            self.outbox.add_notice("disk_ok", "The disk took no writes for a while, and does again.")
            self.link.hang_up()
        if self.link.ready:
            self.outbox.send(self.link)  # an alert does not queue behind the acknowledgements
        self.link.ack_all()
        if self.outbox.alarm_changes != self._alarm_changes or now_s - self._consolidated_s > CONSOLIDATE_EVERY_S:
            self._alarm_changes, self._consolidated_s = self.outbox.alarm_changes, now_s
            self.store.consolidate()
        return True

    def _on_ready(self, session_present: bool) -> None:
        now_s, self._had_session = time.monotonic(), session_present
        if self._session and not session_present:
            message = "The broker has no session for this agent. Readings sent while it was away are lost."
            self.outbox.add_notice("session_lost", message)
        if (session := {"filters": self._filters + self._side_filters}) != self._session:
            self._session = session
            self.store.set_fact("session", json.dumps(session))
        for watch in self.feeders:
            watch.listen_anew(now_s)
        self.outbox.start_over()
        self.presence.start_over()
        self._tick_s = now_s

    def _on_confirm(self, packet: int, refused: bool) -> None:
        self.presence.confirm(packet, self.link.received, self._pacer.window)
        self.outbox.confirm(packet, refused)

    def command(self, request: Any) -> str:
        """Carry out an operator's order. It is on disk when this returns."""
        now_s = time.monotonic()
        if self.disk_problem:
            raise InputError(self.disk_problem)
        match request:
            case {"command": "accept", "feeder": str(feeder)}:
                answer = self.feeders.accept(feeder, request.get("incident"), now_s)
            case {"command": "relearn", "feeder": str(feeder)}:
                answer = self.feeders.relearn(feeder, now_s)
            case {"command": "forget", "feeder": str(feeder)}:
                answer = self.feeders.forget(feeder)
            case _:
                raise InputError('a command is {"command": "accept", "relearn" or "forget", "feeder": NAME}')
        self.outbox.add_notice("command_done", answer, feeder)
        if not self.commit(now_s):
            raise InputError(f"the command holds only once it is written. {self.disk_problem}")
        return f"{feeder}: {answer}"

    def _remote_command(self, payload: bytes) -> None:
        try:
            # Some brokers queue even at QoS 0, and deliver that before they answer anything.
            if not self.link.ready or (self._had_session and not self.presence.has_caught_up):
                raise InputError(
                    "it came among the messages that had waited for the agent; if it still holds, repeat it"
                )
            self.command(json.loads(payload[:MAX_COMMAND_BYTES]))
        except ValueError as error:
            self.outbox.add_notice("command_refused", f"A command was refused: {error}")

    def _drain(self) -> None:
        """Say what is left to say, within a deadline. Messages that arrive meanwhile stay with the broker."""
        deadline_s = time.monotonic() + DRAIN_S
        self.commit(time.monotonic())
        said_goodbye = False
        while self.link.ready and time.monotonic() < deadline_s:
            self.outbox.send(self.link)
            if self.outbox.idle or self.disk_problem or self.link.refusal:
                if not said_goodbye and self.link.room > 0:
                    self.presence.say_goodbye(self.link)
                    said_goodbye = True
                elif said_goodbye and self.presence.confirmed:
                    self.link.hang_up()
                    break
            self.calls.serve()
            self.link.wait(DRAIN_POLL_S, self.calls.wake_fd)
            while time.monotonic() < deadline_s and (message := self.link.receive()) is not None:
                self.link.unacked.clear()
                if not message.qos:  # it would not come again
                    self._route(message, time.monotonic())
        self.link.abandon()
        # With no journal left, the next start is quick and needs no replay by what may be a newer detector.
        deadline_s = time.monotonic() + CHECKPOINT_AT_EXIT_S
        for watch in self.feeders:
            if self.commit(time.monotonic()) and watch.vault.journalled and time.monotonic() < deadline_s:
                watch.checkpoint()
            report_progress()
        self.commit(time.monotonic())
