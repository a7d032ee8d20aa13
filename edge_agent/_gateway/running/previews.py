"""When to show the detector what a feeder's backlog still holds, so that an outage does not wait for late meters."""

from typing import NamedTuple

from ..feeder.state import Feeder
from .pacing import Budget

PREVIEW_AFTER_S = 3.0  # a recording that is played at speed never waits so long
GASPS_AFTER_S = 12.0  # the last gasps of one section come within this


class Moment(NamedTuple):
    wall_s: float  # monotonic
    feed_s: float  # by the readings' stamps


class Grounds(NamedTuple):
    """What a preview has to go on. With the same grounds it would say the same."""

    messages: int
    frame_s: float | None
    is_quiet: bool
    with_slow: bool


class Previews:
    def __init__(self) -> None:
        self.budget = Budget()
        self._held: Moment | None = None  # since when there are readings that a preview could use
        self._last: Grounds | None = None

    def wait_anew(self) -> None:
        self._held = None

    def have_seen_all(self, messages: int) -> bool:
        return self._last is not None and self._last.messages == messages and self._last.with_slow

    def take_turn(self, feeder: Feeder, grounds: Grounds, now_s: float) -> bool:
        """Whether a preview is due. It then counts as made."""
        backlog = feeder.backlog
        is_held, has_gasps = backlog.is_held, backlog.has_unframed_gasps
        if self._held and (not (is_held or has_gasps) or self._held.feed_s < (feeder.time_s or 0)):
            self._held = None
        if not (is_held or has_gasps):
            return False
        self._held = self._held or Moment(now_s, backlog.newest_s)
        is_due = now_s - self._held.wall_s >= (GASPS_AFTER_S if has_gasps else PREVIEW_AFTER_S)
        if not is_due or grounds == self._last or not self.budget.allows(now_s):
            return False
        self._last = grounds
        return True
