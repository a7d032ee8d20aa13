"""Hands each message to its feeder, or counts why not. No message can stop it."""

import time
from collections import Counter

from edge_agent._readings.payloads import Rejected, read_message

from .config import Config
from .feeders import Feeders
from .log import Throttle, log

_ORDINARY = ("no_voltage", "retained", "unlisted")


class Intake:
    def __init__(self, config: Config, feeders: Feeders) -> None:
        self._sources, self._max_bytes, self._feeders = config.all_sources, config.limits.payload_bytes, feeders
        self.messages = 0
        self.rejected: Counter[str] = Counter()
        self._throttle, self._slow_throttle = Throttle(), Throttle(3600)

    def take(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        self.messages += 1
        try:
            if retained:
                raise Rejected("retained", "the broker kept it from earlier, so it is no new reading")
            if len(payload) > self._max_bytes:
                raise Rejected("too_large", f"it has {len(payload)} bytes, and the limit is {self._max_bytes}")
            readings = read_message(self._sources, topic, payload, time.time())
            self._feeders.watch_for(readings, now_s).take(readings, now_s)
            if readings.malformed:
                self.reject(topic, "partly_bad", f"{readings.malformed} of its names or values are unusable")
        except Rejected as rejection:
            self.reject(topic, rejection.reason, str(rejection))
        except Exception:
            self.rejected["internal_error"] += 1
            if self._throttle.allows("internal_error"):
                log.exception("A message on %.200r was skipped. This is a bug.", topic)

    def reject(self, topic: str, reason: str, detail: str) -> None:
        self.rejected[reason] += 1
        if (self._slow_throttle if reason in _ORDINARY else self._throttle).allows(reason):
            log.warning("Message on %.200r: %s (%s, %d so far).", topic, detail, reason, self.rejected[reason])
