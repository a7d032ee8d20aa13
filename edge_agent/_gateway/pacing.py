"""The decisions that hang on the wall clock: when to write to disk, and when a feed has stopped."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

LINGER_S = 1.0
_SMALL_WINDOW = 10
_PROBE_EVERY_S = 60.0
_LIVE_WITHIN_S = 86400.0
_DELAY_MARGIN = 1.25
_REWINDS_AT_ONCE, _REWIND_EVERY_S = 30, 900.0  # each writes a checkpoint, which wears flash
_CPU_SHARE = 0.1


class CommitPacer:
    """Gathers a second's readings into one write, to spare flash, unless the broker may be waiting for our acks.

    A broker does not say how many unacknowledged messages it allows. The most ever seen is a lower bound.
    """

    def __init__(self) -> None:
        self.window = 1
        self._probed_s = -_PROBE_EVERY_S
        self._probing = False  # waiting out the second in any case, to see how many come
        self._since_s: float | None = None

    def due_in_s(self, now_s: float, unacked: int, busy: bool) -> float:
        """Call only while something waits to be written or acknowledged. `busy`: more messages are at hand."""
        if self._since_s is None:
            self._since_s = now_s
            self._probing = self.window < _SMALL_WINDOW and now_s - self._probed_s >= _PROBE_EVERY_S
        self.window = max(self.window, unacked)
        if unacked >= self.window and not self._probing and not busy:
            return 0.0
        if self._probing and unacked and now_s >= self._since_s + LINGER_S:
            self._probed_s = now_s
        return max(0.0, self._since_s + LINGER_S - now_s)

    def committed(self) -> None:
        self._since_s = None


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
        return self._stamp_s is None or abs(time.time() - self._stamp_s) >= max(_LIVE_WITHIN_S, self._late_s)

    def framed(self, now_s: float) -> None:
        self.framed_s = now_s
        self._longest_pause_s *= 0.99

    def patience_s(self, due_in_s: float, interval_s: float) -> float:
        """The silence after which an incomplete frame is closed. `due_in_s` is in the readings' time."""
        learned_s = min(2 * self._longest_pause_s, interval_s)
        if self._stamp_s is not None and abs(time.time() - self._stamp_s) < _LIVE_WITHIN_S:
            return due_in_s + max(10.0, min(interval_s, 60.0), learned_s)
        return max(10.0, learned_s)  # a recording, whose time says nothing about the wait

    def stopped(self, now_s: float, interval_s: float | None, is_held: bool = False) -> bool:
        """`is_held`: no frame can close because some meters are slow, which is no silence of the others."""
        now_s -= _DELAY_MARGIN * self.delay_s
        if interval_s is None:  # no frames close while it is being inferred
            return now_s - self.heard_s > 3 * 3600
        return now_s - (self.heard_s if is_held else self.framed_s) > max(3 * interval_s, 30.0)


class Budget:
    """Keeps a costly chore to a small share of the time and, with `is_rationed`, to a few a day in the long run."""

    def __init__(self, *, is_rationed: bool = False) -> None:
        self._every_s = _REWIND_EVERY_S if is_rationed else 0.0
        self._rested_s = self._repaid_s = -math.inf

    def allows(self, now_s: float) -> bool:
        return now_s >= max(self._rested_s, self._repaid_s - _REWINDS_AT_ONCE * self._every_s)

    @contextmanager
    def spending(self, now_s: float) -> Iterator[None]:
        began_s = time.thread_time()
        yield
        self._rested_s = now_s + (time.thread_time() - began_s) / _CPU_SHARE
        self._repaid_s = max(self._repaid_s, now_s) + self._every_s
