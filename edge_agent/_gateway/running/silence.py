"""When to stop waiting for a frame's last readings, and when a feed has stopped."""

import time

from edge_agent._readings.framing.cadence import MAX_INTERVAL_S
from edge_agent._readings.ordering.aside import LIVE_WITHIN_S

_DELAY_MARGIN = 1.25  # uploads are not punctual
_PAUSE_KEPT = 0.99  # at each frame, so that one long pause is forgotten in time
_LEAST_PATIENCE_S = 10.0
_LIVE_PATIENCE_S = 60.0  # for the stragglers of a live feed, unless its interval is shorter
_STOPPED_INTERVALS = 3
_LEAST_STOPPED_S = 30.0  # a fast feed is not called stopped for a hiccup of the network


class Silence:
    """How long one feeder's feed has been quiet while the agent listened."""

    def __init__(self, now_s: float, stamp_s: float | None = None, delay_s: float = 0.0, late_s: float = 0.0) -> None:
        self.heard_s = self.framed_s = self._delayed_s = now_s
        self.delay_s = delay_s  # from stamp to arrival, the longest of late. So long may uploads be apart
        self._late_s = late_s
        self._stamp_s = stamp_s
        self._longest_pause_s = 0.0  # between two readings of one interval

    def restart(self, now_s: float) -> None:
        """The agent was not listening until now."""
        self.heard_s = now_s

    def heard(self, now_s: float, stamp_s: float, interval_s: float | None) -> None:
        if interval_s and self._stamp_s is not None and abs(stamp_s - self._stamp_s) < interval_s / 2:
            self._longest_pause_s = max(self._longest_pause_s, min(now_s - self.heard_s, interval_s))
        self.heard_s, self._stamp_s = now_s, stamp_s
        delay_s = time.time() - stamp_s
        if 2 * (interval_s or 0) < delay_s <= self._late_s and delay_s >= self.delay_s / 2:
            self.delay_s, self._delayed_s = max(self.delay_s, delay_s), now_s
        elif now_s - self._delayed_s > 2 * self.delay_s:
            self.delay_s = 0.0

    @property
    def is_recording(self) -> bool:
        """Whether the readings' times say nothing about the clock's."""
        return self._stamp_s is None or abs(time.time() - self._stamp_s) >= max(LIVE_WITHIN_S, self._late_s)

    def framed(self, now_s: float) -> None:
        self.framed_s = now_s
        self._longest_pause_s *= _PAUSE_KEPT

    def patience_s(self, due_in_s: float, interval_s: float) -> float:
        """The silence after which an incomplete frame is closed. `due_in_s` is in the readings' time."""
        learned_s = min(2 * self._longest_pause_s, interval_s)
        if self._stamp_s is not None and abs(time.time() - self._stamp_s) < LIVE_WITHIN_S:
            return due_in_s + max(_LEAST_PATIENCE_S, min(interval_s, _LIVE_PATIENCE_S), learned_s)
        return max(_LEAST_PATIENCE_S, learned_s)  # a recording, whose time says nothing about the wait

    def stopped(self, now_s: float, interval_s: float | None, is_held: bool = False) -> bool:
        """`is_held`: no frame can close because some meters are slow, which is no silence of the others."""
        now_s -= _DELAY_MARGIN * self.delay_s
        if interval_s is None:  # no frames close while it is being inferred
            return now_s - self.heard_s > _STOPPED_INTERVALS * MAX_INTERVAL_S
        quiet_s = now_s - (self.heard_s if is_held else self.framed_s)
        return quiet_s > max(_STOPPED_INTERVALS * interval_s, _LEAST_STOPPED_S)
