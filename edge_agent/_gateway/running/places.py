"""Which unlisted feeder gives up its place. Any topic makes a feeder, so some are typing errors or junk."""

from collections.abc import Iterable
from typing import NamedTuple

from .runner import Runner

IDLE_S = 2 * 86400.0  # after which one that never made a frame goes in any case; logs come more often
LITTLE_PROGRESS = 0.25  # of learning
KNOCKS_KEPT = 10_000
KNOCK_SHOWN_S = 86400.0


class _Knock(NamedTuple):
    stamp_s: float
    wall_s: float  # monotonic


def is_unproven(runner: Runner) -> bool:
    """Whether next to nothing would be lost with it."""
    feeder = runner.feeder
    if feeder.ledger.open:
        return False
    return feeder.time_s is None or (runner.no_data and feeder.status().progress < LITTLE_PROGRESS)


def is_idle(runner: Runner, now_s: float) -> bool:
    return now_s - runner.silence.heard_s > IDLE_S and runner.feeder.time_s is None and is_unproven(runner)


class Queue:
    """The feeders that found no place. One displaces another only by reporting twice while that stays silent.

    So a flood of names displaces nothing, and real feeders that are too many do not displace each other in turn.
    """

    def __init__(self) -> None:
        self._knocks: dict[str, _Knock] = {}  # oldest first

    def displaces(self, name: str, stamp_s: float, now_s: float, unlisted: Iterable[Runner]) -> Runner | None:
        knock = self._knocks.get(name)
        if knock and knock.stamp_s == stamp_s:
            return None
        self._knocks.pop(name, None)
        silent = (
            [each for each in unlisted if each.silence.heard_s < knock.wall_s and is_unproven(each)] if knock else []
        )
        if not silent:
            self._knocks[name] = _Knock(stamp_s, now_s)
            if len(self._knocks) > KNOCKS_KEPT:
                del self._knocks[next(iter(self._knocks))]
        return min(silent, key=lambda each: (each.feeder.time_s is not None, each.messages), default=None)

    def admit(self, name: str) -> None:
        self._knocks.pop(name, None)

    def names(self, now_s: float) -> list[str]:
        """Sorted, so that a status does not change with each knock."""
        return sorted(name for name, knock in self._knocks.items() if now_s - knock.wall_s < KNOCK_SHOWN_S)
