"""The retained status message. Its confirmation doubles as proof that the link is alive."""

import json
import math
from collections.abc import Callable
from typing import Any

from edge_agent._types.events import SEVERITIES, iso_time

from ..mqtt import topics
from ..mqtt.link import Link
from ..running.feeders import Feeders
from ..running.runner import Runner
from ..settings.config import Config

SECONDS_A_FEEDER = 0.2  # between refreshes, so that a fleet's status does not fill a thin link
PROBE_EVERY_S = 1.0
MAX_HOLD_S = 5.0  # that a status waits for the events before it
LEAST_PERIOD_S = 1.0  # between refreshes, but in a rush
RUSH_MESSAGES = 100  # since the last status
STATES = ("incident", "damaged", "no_data", "learning", "watching")  # the most urgent first


def summarize(config: Config, feeders: Feeders) -> dict[str, dict[str, Any]]:
    """Each feeder's state, the most urgent first. A real feeder hides test traffic of the same name."""
    summaries: dict[str, dict[str, Any]] = {name: {"state": "no_data"} for name in config.feeders}
    summaries |= {name: _summary(runner) for name, runner in (feeders.tests | feeders.real).items()}
    for name in feeders.damaged:
        summaries[name] = {"state": "damaged"} | ({"incidents": ids} if (ids := feeders.stranded(name)) else {})
    return dict(sorted(summaries.items(), key=lambda item: (*_urgency(item[1]), item[0])))


def _urgency(summary: dict[str, Any]) -> tuple[bool, int, int]:
    return "test" in summary, SEVERITIES.index(summary.get("severity", "info")), STATES.index(summary["state"])


def _summary(runner: Runner) -> dict[str, Any]:
    status = runner.feeder.status()
    fields = {
        "state": "no_data" if runner.no_data else status.state,
        "time": None if status.time_s is None else iso_time(status.time_s),
        "meters": status.meters,
        "messages": runner.messages_done,
        "behind_s": 60 * int(runner.behind_s / 60) or None,  # in whole minutes, or each status would be news
        "progress": round(status.progress, 2) if status.state == "learning" else None,
        "incidents": [event.id for event in status.incidents] or None,
        "severity": status.incidents[0].severity if status.incidents else None,
        "switched": [{"line": s.line, "state": s.state, "since": iso_time(s.since_s)} for s in status.switched] or None,
        "false_alarms": runner.feeder.ledger.false_alarms or None,
        "test": runner.feeder.test or None,
        "settling": (runner.feeder.test and runner.is_settling) or None,
    }
    return {name: value for name, value in fields.items() if value is not None}


class Presence:
    def __init__(self, config: Config, feeders: Feeders, problems: Callable[[], list[str]]) -> None:
        self._config, self._feeders, self._problems = config, feeders, problems
        self._topic = topics.prefix(config.name) + topics.STATUS
        self.page: str | None = None
        self._was_called = False
        self.start_over()

    def start_over(self) -> None:
        self.caught_up_s = -math.inf  # the broker had then delivered all it held for us
        self._sent_s = -math.inf
        self._sent: dict[str, Any] = {}
        self._packet: int | None = None
        self._received_then = 0

    def answer_roll_call(self) -> None:
        self._sent, self._was_called = {}, True

    @property
    def confirmed(self) -> bool:
        return self._packet is None

    @property
    def has_caught_up(self) -> bool:
        """With what the broker had queued before this connection."""
        return self.caught_up_s > -math.inf

    def offline(self) -> tuple[str, str]:
        return self._topic, json.dumps({"state": "offline", "agent": self._config.name})

    def say_goodbye(self, link: Link) -> None:
        self._packet = link.publish(*self.offline(), retain=True)

    def publish(self, link: Link, now_s: float, *, probe: bool, events_out: bool) -> None:
        """A change of state goes out at once, and mere progress less often. Neither overtakes its events."""
        age_s = now_s - self._sent_s
        if not self.confirmed or link.room < 1 or (not events_out and age_s < MAX_HOLD_S):
            return
        feeders = summarize(self._config, self._feeders)
        status = {
            "state": "online",
            "agent": self._config.name,
            "learn_days": self._config.defaults.settings.learn_days,
            **({"page": self.page} if self.page else {}),
            "remote_commands": self._config.remote_commands,
            **({"roll_call": True} if self._was_called else {}),
            "problems": self._problems(),
            "feeders": feeders,
        }
        # A sender of a recording paces itself by the counts, so they come quickly in a rush.
        is_rush = link.received - self._received_then > RUSH_MESSAGES
        period_s = max(SECONDS_A_FEEDER * len(feeders), 0.0 if is_rush else LEAST_PERIOD_S)
        if (
            _gist(status) != _gist(self._sent)
            or (status != self._sent and age_s >= period_s)
            or ((probe or not self.has_caught_up) and age_s >= PROBE_EVERY_S)
        ):
            self._packet = link.publish(self._topic, json.dumps(status), retain=True)
            self._sent, self._sent_s = status, now_s
            self._received_then = link.received - len(link.unacked)

    def confirm(self, packet: int, received: int, window: int) -> None:
        if packet == self._packet:
            self._packet = None
            if received - self._received_then < window:  # a backlog would have filled the window
                self.caught_up_s = self._sent_s


def _gist(status: dict[str, Any]) -> object:
    feeders = status.get("feeders", {}).items()
    states = {name: each if "test" in each else (each["state"], each.get("incidents")) for name, each in feeders}
    return status.get("problems"), states
