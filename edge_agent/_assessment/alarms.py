"""How often the history raised an alarm, what that proves, and what another setting would have done."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv

from edge_agent._detection.decision.calibration import YEAR_DAYS
from edge_agent._detection.normal.scores import EPISODE_FRAMES
from edge_agent._types.events import Event
from edge_agent._types.frame import Floats
from edge_agent._types.settings import Settings

from .figures import Estimate, FalseAlarms, Point
from .history import LADDER, History
from .trials import Trial

TAIL = 0.05  # on each side of a range


def false_alarms(
    history: History,
    alarms: Sequence[Event],
    is_healthy: np.ndarray,
    settings: Settings,
    trials: Sequence[Trial],
    weights: Floats,
) -> FalseAlarms:
    """`alarms` are those that no log explains, and `trials` are of loop outages."""
    setting, is_free = settings.false_alarms_a_year, is_healthy & history.is_watched
    days = float(is_free.sum() * history.interval_s / 86400)
    years, count = days / YEAR_DAYS, len(alarms)
    least = float(gammaincinv(count, TAIL)) if count else 0.0
    scored = [
        history.strictest[history.during([(alarm.time_s, history.end_s(alarm))])].min()
        for alarm in alarms
        if alarm.kind in ("mesh", "island")
    ]

    followed = np.array([trial.is_placed is not None for trial in trials], bool)

    def would_alarm(other: float, has_alarmed: bool, strictest: float) -> bool:
        if other == setting:
            return has_alarmed
        return has_alarmed or strictest <= other if other > setting else has_alarmed and strictest <= other

    def point(other: float) -> Point:
        found = np.array([would_alarm(other, trial.is_found, trial.strictest) for trial in trials], float)
        if other < setting and followed.any():  # the others ended at the alarm, before their score had peaked
            found = np.array([each.is_found for each in trials]) * np.average(
                found[followed], weights=weights[followed]
            )
        rows = np.flatnonzero(is_free & (history.strictest <= other) & (other > setting))
        episodes = int(np.sum(np.diff(rows, prepend=-np.inf) > EPISODE_FRAMES))
        return Point(
            false_alarms_a_year=other,
            loops_found=float(np.average(found, weights=weights)) if trials else None,
            alarms=episodes + sum(bool(would_alarm(other, True, each)) for each in scored),
        )

    return FalseAlarms(
        setting=setting,
        watched_days=days,
        alarms=count,
        a_year=Estimate(count / years, least / years, float(gammaincinv(count + 1, 1 - TAIL)) / years),
        days_to_prove=float(gammaincinv(1, 1 - TAIL)) / setting * YEAR_DAYS,
        curve=tuple(map(point, sorted({*LADDER, setting}))) if settings.method == "default" else (),
    )
