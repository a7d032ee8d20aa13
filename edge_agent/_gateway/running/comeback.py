"""Notices that a feeder's time has run ahead, because most of its meters are going on from an earlier one."""

from statistics import median_low
from typing import NamedTuple

from edge_agent._readings.ordering.aside import LEAP_INTERVALS, LIVE_WITHIN_S, is_live
from edge_agent._readings.ordering.backlog import Backlog

LEAST_INTERVALS = 1.5  # that a meter's stamps must span, which takes three of them


class _Run(NamedTuple):
    first_s: float
    last_s: float
    first_wall_s: float
    last_wall_s: float


class Return(NamedTuple):
    time_s: float  # where the meters are now
    is_certain: bool  # they keep pace with the wall clock, which the feeder is ahead of


class Comeback:
    """It is not stored: after a restart, the next readings show the same."""

    def __init__(self) -> None:
        self._runs: dict[str, _Run] = {}  # of the meters whose last readings were all behind

    def hear(self, time_s: float, meters: tuple[str, ...], backlog: Backlog, wall_s: float) -> None:
        front_s, leap_s = backlog.front_s, LEAP_INTERVALS * backlog.interval_s
        is_behind = time_s < front_s - (leap_s if front_s > wall_s + leap_s else backlog.horizon_s)
        if is_behind and not is_live(front_s, wall_s, backlog.interval_s):
            for name in filter(backlog.names.__contains__, meters):
                run = self._runs.get(name)
                if run is None or not run.first_s <= time_s <= run.last_s + backlog.horizon_s:
                    run = _Run(time_s, time_s, wall_s, wall_s)
                self._runs[name] = run._replace(last_s=max(time_s, run.last_s), last_wall_s=wall_s)
        elif self._runs:
            for name in meters:
                self._runs.pop(name, None)

    def found(self, backlog: Backlog) -> Return | None:
        """Late readings look the same, so within the horizon only the wall clock can tell."""
        if not self._runs or 2 * len(self._runs) <= (meters := backlog.reporting):
            return None
        interval_s = backlog.interval_s
        runs = [run for run in self._runs.values() if run.last_s - run.first_s >= LEAST_INTERVALS * interval_s]
        if 2 * len(runs) <= meters:
            return None
        limit_s = median_low(run.last_s for run in runs) + LIVE_WITHIN_S
        time_s = max(run.last_s for run in runs if run.last_s <= limit_s)
        is_certain = 2 * sum(_keeps_pace(run, interval_s) for run in runs) > meters
        return Return(time_s, is_certain) if is_certain or time_s < backlog.front_s - backlog.horizon_s else None


def _keeps_pace(run: _Run, interval_s: float) -> bool:
    took_s = run.last_wall_s - run.first_wall_s
    return is_live(run.last_s, run.last_wall_s, interval_s) and 2 * took_s > run.last_s - run.first_s
