"""All the feeders of an agent: recovering, admitting and retiring them, and the operator's commands."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple

from edge_agent._errors import InputError
from edge_agent._readings.messages.decoding import Rejected
from edge_agent._readings.messages.payloads import Readings, is_level
from edge_agent._types.events import Event, Signature
from edge_agent._types.grid import Switching
from edge_agent._words import KINDS, listed, some

from ..feeder.journal import ACCEPT, ACKNOWLEDGE, RELEARN
from ..host.log import log
from ..host.systemd import report_progress
from ..storage.store import DamagedError
from .places import Queue, is_idle, is_unproven
from .retained import read_alarm
from .runner import Context, Runner
from .switchings import new_entries

MAX_TEST_FEEDERS = 8
TEST_IDLE_S = 3600.0


class Feeders:
    """Test traffic has feeders of its own, even where the names are the same."""

    def __init__(self, context: Context, now_s: float) -> None:
        self._context = context
        self.real: dict[str, Runner] = {}
        self.tests: dict[str, Runner] = {}
        self.damaged: dict[str, str] = {}  # name to what to tell the operator
        self._unwatched: dict[str, int] = {}  # on disk only, with their keys
        self._queue = Queue()
        stored = context.store.feeders()
        self._last_key = max((key for key, _, _ in stored), default=0)
        for key, name, test in stored:
            self._recover(key, name, test, now_s)
            report_progress()

    def _recover(self, key: int, name: str, test: bool, now_s: float) -> None:
        context = self._context
        runner = None
        if context.config.runners(name):
            try:
                runner = Runner.recover(context, key, name, test, now_s)
            except (DamagedError, InputError) as error:
                if not test:
                    self.damaged[name] = (
                        f"The feeder {name} is not watched: its saved state cannot be used ({error}). "
                        "Restore the state folder from a backup, or start it afresh with `edge-agent relearn`."
                    )
                    context.outbox.add_notice("damaged", self.damaged[name], name)
        elif not test:
            log.info("%s: no longer listed. Its state stays until `edge-agent relearn --forget`.", name)
            context.outbox.align_alarms(name, ())
        if runner:
            if not test:
                runner.keep_ids(context.outbox.alarms(name))
            runner.follow_config(now_s)
            runner.read_switching_file(now_s)
            (self.tests if test else self.real)[name] = runner
            if not test:
                context.outbox.align_alarms(name, runner.feeder.status().incidents)
        elif test:
            context.store.forget(key)
        else:
            self._unwatched[name] = key

    def __iter__(self) -> Iterator[Runner]:
        return iter((*self.real.values(), *self.tests.values()))

    def any_data(self) -> bool:
        return not all(runner.no_data for runner in self.real.values())

    def watch_for(self, readings: Readings, now_s: float) -> Runner:
        name, config = readings.feeder, self._context.config
        group = self.tests if readings.test else self.real
        if runner := group.get(name):
            return runner
        if not config.runners(name):
            raise Rejected("unlisted", "its feeder is not listed")
        if not readings.test and name in self.damaged:
            raise Rejected("damaged_feeder", self.damaged[name])
        if not readings.test and name not in config.feeders and self._is_full:
            if not (silent := self._queue.displaces(name, readings.time_s, now_s, self._unlisted())):
                raise Rejected("too_many_feeders", f"the limit is {config.limits.feeders}; see [limits]")
            self._let_go([silent], f"to make room for {name}")
        try:
            runner = Runner.start(self._context, self._last_key + 1, name, readings.test, now_s)
        except (InputError, OSError) as error:
            raise Rejected("damaged_feeder", str(error)) from None
        self._last_key += 1
        if readings.test and len(self.tests) >= MAX_TEST_FEEDERS:
            self._retire_test(min(self.tests.values(), key=lambda other: other.silence.heard_s))
        if not readings.test:
            self._queue.admit(name)
        group[name] = runner
        return runner

    @property
    def _is_full(self) -> bool:
        """Listed feeders keep their places, however many others turn up first."""
        config = self._context.config
        return len(self.real.keys() | config.feeders.keys()) >= config.limits.feeders

    def _unlisted(self) -> Iterator[Runner]:
        return (runner for name, runner in self.real.items() if name not in self._context.config.feeders)

    def _let_go(self, runners: list[Runner], why: str) -> None:
        for runner in runners:
            self._context.store.forget(self.real.pop(runner.name).key)
        names = listed(sorted(runner.name for runner in runners), "feeder")
        self._context.outbox.add_notice(
            "made_room", f"Forgot the silent {names}, with little or nothing learned, {why}."
        )

    def problems(self, now_s: float) -> list[str]:
        found = list(self.damaged.values())
        if self._is_full:
            refused, unproven = self._queue.names(now_s), sum(map(is_unproven, self._unlisted()))
            facts = [f"Not watched for that: {some(refused, 5)}."] * bool(refused)
            facts += [f"Places held by feeders that have learned next to nothing: {unproven}."] * bool(unproven)
            if facts:
                limit = self._context.config.limits.feeders
                advice = "List yours and set only_listed, or raise feeders under [limits]."
                found.append(f"The limit of {limit} feeders is reached. {' '.join(facts)} {advice}")
        return found

    def judge_alarm(self, topic: str, payload: bytes, now_s: float, *, is_fresh: bool) -> None:
        """The broker holds this alarm. If it is none of ours, either the broker or this state has gone back in time."""
        outbox = self._context.outbox
        if topic in outbox.open_topics:
            return
        alarm = None if outbox.was_cleared(topic) else read_alarm(topic, payload)
        if alarm is None:
            outbox.set_alarm(topic, "")
        elif is_fresh or not self._context.config.runners(alarm.feeder):
            outbox.withdraw(topic, alarm.feeder)
        else:
            with suppress(Rejected):  # its feeder is damaged or has no place, so nothing is known of it
                self._inherit(topic, alarm, payload, now_s)

    def _inherit(self, topic: str, alarm: Event, payload: bytes, now_s: float) -> None:
        runner = self.watch_for(Readings(alarm.feeder, alarm.time_s, {}), now_s)
        self._context.outbox.set_alarm(topic, payload.decode(errors="replace") if runner.inherit(alarm) else "")

    def retire_idle(self, now_s: float) -> None:
        if idle := [runner for runner in self._unlisted() if is_idle(runner, now_s)]:
            self._let_go(idle, "after two days")
        for runner in [runner for runner in self.tests.values() if now_s - runner.silence.heard_s > TEST_IDLE_S]:
            self._retire_test(runner)

    def _retire_test(self, runner: Runner) -> None:
        self._context.store.forget(self.tests.pop(runner.name).key)

    def acknowledge(self, name: str, incident: str, signature: Signature, now_s: float) -> str:
        self._open(name, incident)
        self.real[name].record((ACKNOWLEDGE, incident, *astuple(signature)), now_s)
        return f"{signature.by} has taken {incident}. It stays open."

    def accept(self, name: str, incident: str | None, reason: str, signature: Signature, now_s: float) -> str:
        meant = self._open(name, incident)
        self.real[name].record((ACCEPT, incident, reason, *astuple(signature)), now_s)
        dangers = [event for event in meant if event.severity == "critical"]
        closed = ", ".join(event.id for event in meant if incident or event not in dangers)
        done = f"Closed {closed} as a false alarm." if reason == "false" else f"Accepted {closed} as the new normal."
        sentences = [done if closed else "Nothing was accepted."]
        for event in dangers:
            what = f"{event.id} ({KINDS[event.kind or ''].lower()}) is a danger to people"
            rest = "is reported anew while it lasts" if incident else "STAYS OPEN; it can be accepted only by its id"
            sentences.append(f"{what}, and {rest}.")
        return " ".join(sentences)

    def _open(self, name: str, incident: str | None) -> list[Event]:
        """That incident, or all."""
        incidents = self._find(name).feeder.ledger.open
        if not incidents:
            raise InputError(f"{name} has no open incident")
        if not (meant := [event for event in incidents if incident in (None, event.id)]):
            only = ", ".join(event.id for event in incidents)
            raise InputError(f"{name} has no open incident {incident!r:.80}, only {only}")
        return meant

    def switch(self, name: str, entries: list[Switching], test: bool, now_s: float) -> str:
        """It may come before the feeder's first reading."""
        if not is_level(name):
            raise InputError(f"{name!r:.40} cannot be a feeder's name")
        if name not in (self.tests if test else self.real):
            new_entries(entries, (), ())  # a wrong entry makes no feeder
        try:
            runner = self.watch_for(Readings(name, entries[0].time_s, {}, test), now_s)
        except Rejected as rejection:
            raise InputError(f"the feeder {name!r} is not watched: {rejection}") from None
        answer = runner.switch(entries, now_s) or "That was logged already."
        if runner.feeder.time_s is None and not runner.feeder.backlog.names:
            answer += f" No readings have come from {name} yet: check its name."
        return answer

    def stranded(self, name: str) -> list[str]:
        """The ids of a damaged feeder's alarms, which stay as they were."""
        return [alarm["id"] for alarm in self._context.outbox.alarms(name)]

    def relearn(self, name: str, now_s: float) -> str:
        if name in self.damaged:
            return self.forget(name)
        runner = self._find(name)
        runner.finish_learning(now_s)
        runner.record((RELEARN,), now_s)
        runner.checkpoint(is_settled=True)
        return "Learning anew. No outage is reported until the event `armed`."

    def forget(self, name: str) -> str:
        if name in self.tests:
            self._retire_test(self.tests[name])
            if name not in self.real and name not in self._unwatched:
                return "Forgot its test traffic."
        self._context.store.forget(self._unwatched.pop(name) if name in self._unwatched else self._find(name).key)
        self.real.pop(name, None)
        self.damaged.pop(name, None)
        self._context.outbox.align_alarms(name, ())
        return "Forgotten. If its meters report again, it starts like a new feeder."

    def _find(self, name: str) -> Runner:
        if name in self.real:
            return self.real[name]
        if name in self.damaged:
            raise InputError(self.damaged[name])
        if name in self.tests:
            raise InputError(f"the feeder {name!r} has sent only test traffic; `relearn --forget` clears that")
        if name in self._context.config.feeders:
            raise InputError(f"the feeder {name!r} has sent no readings yet")
        known = some(sorted(self.real), 20) or "none yet"
        raise InputError(f"there is no feeder {name!r}; this agent watches: {known}")
