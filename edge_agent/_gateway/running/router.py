"""Hands each message to its feeder, or counts why not. No message can stop it."""

import time
from collections import Counter

from edge_agent._readings.messages.decoding import Rejected
from edge_agent._readings.messages.payloads import Readings, read_message
from edge_agent._readings.notation.names import Spelling
from edge_agent._types.grid import bus_and_phase

from ..host.log import Throttle, log
from ..settings.config import Config
from .feeders import Feeders
from .runner import Runner

_ORDINARY = ("no_voltage", "retained", "unlisted")
_SPLIT = "it is a batch on a meter's topic; if the broker has split its feeder's name at a dot, list that feeder"
_SPELLING_KEPT_S = 60.0  # most feeders need theirs only at the start
_SPELLINGS_A_METER = 3


class Router:
    def __init__(self, config: Config, feeders: Feeders) -> None:
        self._sources, self._max_bytes, self._feeders = config.all_sources, config.limits.payload_bytes, feeders
        self._config = config
        self._spellings: dict[int, tuple[float, Spelling]] = {}  # by feeder, with when it was made
        self.messages = 0
        self.rejected: Counter[str] = Counter()
        self._throttle, self._slow_throttle = Throttle(), Throttle(3600)

    def take(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        self.messages += 1
        try:
            if retained:
                raise Rejected("retained", "the broker kept it from earlier, so it is no new reading")
            for readings in read_message(self._sources, topic, payload, time.time(), self._max_bytes):
                runner = self._feeders.watch_for(readings, now_s)
                runner.take(self._spelt(readings, runner, now_s), now_s)
                if readings.malformed:
                    self.reject(topic, "partly_bad", f"{readings.malformed} of its names, times or values are unusable")
        except Rejected as rejection:
            if rejection.reason == "no_voltage" and topic.count("/") > 1 and b'"voltages"' in payload:
                rejection = Rejected("bad_topic", _SPLIT)
            self.reject(topic, rejection.reason, str(rejection))
        except Exception:
            self.rejected["internal_error"] += 1
            if self._throttle.allows("internal_error"):
                log.exception("A message on %.200r was skipped. This is a bug.", topic)

    def tidy(self, now_s: float) -> None:
        self._spellings = {key: kept for key, kept in self._spellings.items() if now_s - kept[0] < _SPELLING_KEPT_S}

    def _spelt(self, readings: Readings, runner: Runner, now_s: float) -> Readings:
        """With the names that the feeder's model has, or under which its meters first reported."""
        known = runner.feeder.backlog.names
        if all(map(known.__contains__, readings.volts)) and not (
            readings.powers and any(values.keys() - known for values in readings.powers.values())
        ):
            return readings
        if runner.key not in self._spellings:
            model = self._config.feeder(runner.name).model
            self._spellings[runner.key] = now_s, Spelling(model.names.split("\n") if model else (), known)
        spelling = self._spellings[runner.key][1]
        if readings.last_gasp:
            first, *others = spelling.channels(next(iter(readings.volts)))
            return readings._replace(volts={bus_and_phase(first)[0] if others else first: 0.0})
        has_room = len(spelling) < _SPELLINGS_A_METER * self._config.limits.meters
        volts: dict[str, float] = {}
        for name, value in readings.volts.items():
            volts.setdefault(spelling.of(name, remember=has_room), value)
        powers = readings.powers and {
            flow: {spelling.of(name, remember=False): value for name, value in values.items()}
            for flow, values in readings.powers.items()
        }
        return readings._replace(volts=volts, powers=powers)

    def reject(self, topic: str, reason: str, detail: str) -> None:
        self.rejected[reason] += 1
        if (self._slow_throttle if reason in _ORDINARY else self._throttle).allows(reason):
            log.warning("Message on %.200r: %s (%s, %d so far).", topic, detail, reason, self.rejected[reason])
