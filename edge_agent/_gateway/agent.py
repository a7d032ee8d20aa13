"""The daemon's loop: receive, detect, commit, and only then acknowledge and publish."""

import json
import time
from concurrent.futures import Executor
from typing import Any

from paho.mqtt.client import MQTTMessage, topic_matches_sub

from edge_agent._errors import InputError
from edge_agent._readings.messages.payloads import is_level
from edge_agent._words import count

from .host.calls import Calls
from .host.log import log
from .host.systemd import report_progress
from .mqtt import topics
from .mqtt.link import Link
from .notices.dots import Dots
from .notices.index import Index
from .notices.presence import Presence
from .running import commands
from .running.feeders import Feeders
from .running.pacing import CommitPacer
from .running.router import Router
from .running.runner import Context, Runner
from .running.switchings import read_entries
from .settings.config import Config
from .storage.outbox import Outbox
from .storage.store import Store, WriteError

TICK_S = 0.25  # between looks at what hangs on the wall clock
MAX_TURN_S = 0.02  # of receiving, so that a flood does not starve the rest of the loop
MAX_GROUP_BYTES = 1 << 20  # of payloads that wait in memory for one commit
ROLL_CALL_EVERY_S = 2.0  # calls that come sooner share the next answer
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
        self.router = Router(config, self.feeders)
        self._pacer = CommitPacer()
        self._session = json.loads(store.fact("session") or "{}")
        self._dots = Dots(config, self._session.get("splits_dots", False))
        self._index = Index(config.name, self.outbox)
        self.presence = Presence(config, self.feeders, self.problems)
        self.link = self._new_link()
        self._is_called, self._next_answer_s = False, 0.0  # to the roll call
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

    def _new_link(self) -> Link:
        config, dots = self.config, self._dots
        own = [topics.ALL_ALARMS, topics.INDEX, *[topics.COMMANDS] * config.remote_commands]
        side_filters = [*(dots.spelling(self._prefix + topic) for topic in own), topics.ROLL_CALL, *dots.probe_filters]
        switching = dots.spelling(self._prefix + topics.ALL_SWITCHING)  # its entries bear their times, so they may wait
        filters = [*sorted({*config.filters(), *dots.filters}), switching]
        self._filters = filters + side_filters
        return Link(
            config.broker,
            config.client_id,
            will=self.presence.offline(),
            filters=filters,
            side_filters=side_filters,
            old_filters=sorted(set(self._session.get("filters", ())) - {*self._filters}),
            optional=[topics.ROLL_CALL, *[switching] * (not config.remote_commands)],
            spelling=dots.spelling,
            on_ready=self._on_ready,
            on_confirm=self._on_confirm,
            wake=self.calls.wake,
        )

    def problems(self) -> list[str]:
        now_s = time.monotonic()
        loss = self._loss if now_s - self._started_s < LOSS_SHOWN_S else None
        found = (self.disk_problem, loss, self.link.problem, self.link.refusal, *self.feeders.problems(now_s))
        return [
            *filter(None, found),
            *(problem for runner in self.feeders.real.values() for problem in runner.problems()),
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
            return self.router.reject("", "bad_name", "its topic is not UTF-8")
        if (are_split := self._dots.verdict(topic)) is not None:
            return self._follow_dots(are_split)
        topic = self._dots.restored(topic)
        is_own = topic.startswith(self._prefix)
        if topic == topics.ROLL_CALL:
            self._is_called |= not message.retain
        elif self.disk_problem:
            # It is never acknowledged, so the broker delivers it again once there is room.
            if not message.qos and not is_own:
                self.router.reject(topic, "disk_full", "it came at QoS 0, so it is lost")
        elif not is_own:
            self._group_bytes += len(message.payload)
            self.router.take(topic, bytes(message.payload), message.retain, now_s)
        elif message.retain:
            self._take_retained(topic.removeprefix(self._prefix), bytes(message.payload), now_s)
        elif self.config.remote_commands and topic == self._prefix + topics.COMMANDS:
            self._remote_command(bytes(message.payload))
        elif topic_matches_sub(self._prefix + topics.ALL_SWITCHING, topic):
            self._remote_switching(topic.split("/")[-2], bytes(message.payload), now_s)
        return None

    def _take_retained(self, topic: str, payload: bytes, now_s: float) -> None:
        if topic == topics.INDEX:
            self._index.read(payload, self.link, now_s)
        elif payload and topic_matches_sub(topics.ALL_ALARMS, topic):
            self.feeders.judge_alarm(topic, payload, now_s, is_fresh=self._is_fresh)

    def _follow_dots(self, are_split: bool) -> None:
        """The last will must be spelt anew too, which takes a new connection."""
        if are_split == self._dots.are_split or self.stopping:
            return
        log.info("The broker %s a dot in a topic.", "splits at" if are_split else "keeps")
        for topic in (topics.STATUS, topics.INDEX, *self.outbox.open_topics):
            self.link.publish_as_is(self._dots.spelling(self._prefix + topic), retain=True)
        self.link.hang_up()
        self._dots.are_split = are_split
        self.link = self._new_link()

    def _tick(self, now_s: float) -> None:
        self._tick_s = now_s + TICK_S
        self.router.tidy(now_s)
        overdue = False
        if not self.disk_problem:
            self.feeders.retire_idle(now_s)
            had_data = self.feeders.any_data()
            for runner in self.feeders:
                overdue |= self.tend(runner, now_s, self.link.ready, self.presence.caught_up_s)
            if had_data and not self.feeders.any_data():
                self.link.hang_up()  # the fault may be in the broker's view of our session, which this renews
        if overdue:
            self.commit(now_s)
        if self.link.ready:
            self._answer_roll_call(now_s)
            self._index.publish(self.link, now_s)
            events_out = self.outbox.idle or bool(self.disk_problem)
            self.presence.publish(self.link, now_s, probe=overdue, events_out=events_out)

    def _answer_roll_call(self, now_s: float) -> None:
        """Not while the last answer is on its way, so that calls cannot fill the outbox."""
        if self._is_called and now_s >= self._next_answer_s and (self.outbox.idle or self.disk_problem):
            self._is_called, self._next_answer_s = False, now_s + ROLL_CALL_EVERY_S
            self.presence.answer_roll_call()
            if not self.disk_problem:
                self.outbox.repeat_alarms()

    def tend(self, runner: Runner, now_s: float, is_listening: bool, caught_up_s: float) -> bool:
        """Whether its open frames would be closed, if only the link were known to have had no backlog."""
        if not runner.finish_learning(now_s, wait=False):
            return False
        runner.check_feed(now_s)
        if (rewind := runner.rewind_due(now_s)) and self.commit(now_s):
            runner.rewind(rewind, now_s)
        if not is_listening:
            return False
        runner.tend(now_s)
        if runner.overdue(caught_up_s):  # silence counts only up to the last proof that the link was alive
            runner.flush(now_s)
        return runner.overdue(now_s)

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
        if runner := next((runner for runner in self.feeders if runner.checkpoint_due), None):
            runner.checkpoint()
            self.commit(now_s)
        return 0.0

    def commit(self, now_s: float) -> bool:
        """Write all that is pending, then acknowledge it. False if the disk refused."""
        for runner in self.feeders:
            runner.vault.write()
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
        if (session := {"filters": self._filters, "splits_dots": self._dots.are_split}) != self._session:
            self._session = session
            self.store.set_fact("session", json.dumps(session))
        for runner in self.feeders:
            runner.listen_anew(now_s)
        self.outbox.start_over()
        self.presence.start_over()
        self._index.start_over()
        self._dots.probe(self.link)
        self._tick_s = now_s

    def _on_confirm(self, packet: int, refused: bool) -> None:
        self.presence.confirm(packet, self.link.received, self._pacer.window)
        self.outbox.confirm(packet, refused)

    def command(self, request: Any) -> str:
        """Carry out an operator's order. It is on disk when this returns."""
        now_s = time.monotonic()
        if self.disk_problem:
            raise InputError(self.disk_problem)
        answer, feeder = commands.carry_out(self.feeders, request, now_s), request["feeder"]
        self.outbox.add_notice("command_done", answer, feeder)
        if not self.commit(now_s):
            raise InputError(f"the command holds only once it is written. {self.disk_problem}")
        return f"{feeder}: {answer}"

    def _remote_command(self, payload: bytes) -> None:
        request = None
        try:
            request = commands.decode(payload, self.config.limits.payload_bytes)
            # Some brokers queue even at QoS 0, and deliver that before they answer anything.
            if not self.link.ready or (self._had_session and not self.presence.has_caught_up):
                raise InputError(
                    "it came among the messages that had waited for the agent; if it still holds, repeat it"
                )
            self.command(request)
        except ValueError as error:
            self._refuse("A command", error, request.get("feeder") if isinstance(request, dict) else None)

    def _remote_switching(self, feeder: str, payload: bytes, now_s: float) -> None:
        """It is written with the next commit, and acknowledged after that, as readings are."""
        try:
            entries, test = read_entries(commands.decode(payload, self.config.limits.payload_bytes))
            if not (test or self.config.remote_commands):
                raise InputError("it can silence alarms, so it needs remote_commands = true")
            answer = self.feeders.switch(feeder, entries, test, now_s)
        except InputError as error:
            self._refuse("A switching", error, feeder)
        else:
            self.outbox.add_notice("command_done", "[test] " * test + answer, feeder)

    def _refuse(self, what: str, error: Exception, feeder: object) -> None:
        named = feeder if isinstance(feeder, str) and is_level(feeder) else None
        self.outbox.add_notice("command_refused", f"{what} was refused: {error}", named)

    def _drain(self) -> None:
        """Say what is left to say, within a deadline. Messages that arrive meanwhile stay with the broker."""
        deadline_s = time.monotonic() + DRAIN_S
        self.commit(time.monotonic())
        said_goodbye = False
        while self.link.ready and time.monotonic() < deadline_s:
            self.outbox.send(self.link)
            self._index.publish(self.link, time.monotonic())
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
        for runner in self.feeders:
            if self.commit(time.monotonic()) and runner.vault.journalled and time.monotonic() < deadline_s:
                runner.checkpoint()
            report_progress()
        self.commit(time.monotonic())
