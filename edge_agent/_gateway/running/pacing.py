"""How often to do what costs flash or CPU time: commits, rewinds and previews."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

LINGER_S = 1.0
_SMALL_WINDOW = 10  # messages; a smaller one may only be a quiet feed's, so it is probed
_PROBE_EVERY_S = 60.0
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


class Budget:
    """Keeps a costly chore to a small share of the time and, after so many `at_once`, to one `every_s`."""

    def __init__(self, every_s: float = 0.0, at_once: int = 0) -> None:
        self._every_s, self._at_once = every_s, at_once
        self._rested_s = self._repaid_s = -math.inf

    def allows(self, now_s: float) -> bool:
        return now_s >= max(self._rested_s, self._repaid_s - self._at_once * self._every_s)

    @contextmanager
    def spending(self, now_s: float) -> Iterator[None]:
        began_s = time.thread_time()
        yield
        self._rested_s = now_s + (time.thread_time() - began_s) / _CPU_SHARE
        self._repaid_s = max(self._repaid_s, now_s) + self._every_s
