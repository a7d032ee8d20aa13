"""The agent's log, and a way to keep a recurring fault from flooding it."""

import logging
import os
import time

log = logging.getLogger("edge-agent")


def start_logging() -> None:
    """To standard error, in UTC. systemd's journal has its own stamps."""
    logging.Formatter.converter = time.gmtime
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level=logging.INFO, format=stamp + "%(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ")


class Throttle:
    """Lets each of a small set of keys through once a period."""

    def __init__(self, period_s: float = 60.0) -> None:
        self._period_s = period_s
        self._next_s: dict[str, float] = {}

    def allows(self, key: str) -> bool:
        now_s = time.monotonic()
        if now_s < self._next_s.get(key, now_s):
            return False
        self._next_s[key] = now_s + self._period_s
        return True
