"""From wall-clock times to UTC, across the nights on which clocks change."""

from collections import defaultdict
from datetime import datetime, timedelta, tzinfo

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices

from .stamps import EPOCH

_STEP_S = 900  # every clock change falls on a quarter of an hour
_HOUR_S = 3600
_CLOCK_ERROR_S = 120  # a meter's clock may be a little off
_SUNDAY = 6
_CHANGE_MONTHS = (3, 4, 9, 10, 11)  # in either hemisphere
_NIGHT_HOURS = range(-3, 8)  # around midnight, whose usual number of rows an hour is held against
_CHANGE_HOURS = range(4)


def both_passes(local_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """The times in UTC. The two differ in the hour that comes twice, where the second is the later."""
    steps, step_of = np.unique(local_s // _STEP_S, return_inverse=True)
    offsets_s = np.array([[_offset_s(step * _STEP_S, zone, fold) for fold in (0, 1)] for step in steps.tolist()])
    first_s, second_s = (local_s - offsets_s[step_of, fold] for fold in (0, 1))
    if (skipped := local_s[first_s > second_s]).size:
        middle = np.abs((skipped % _HOUR_S) - _HOUR_S / 2) < _HOUR_S / 2 - _CLOCK_ERROR_S
        if middle.any():
            raise InputError(
                f"{_wall(skipped[middle][0]):%Y-%m-%d %H:%M} never was in {zone}, as the clocks went forward; if the "
                "stamps keep to standard time all year, give its offset, as in --timezone +01:00"
            )
    return first_s, np.maximum(first_s, second_s)


def steps_in_time(local_s: Floats, series: Indices) -> tuple[int, int, int]:
    """How often a series' next row is earlier, at the same time, and later."""
    rows = np.argsort(series, kind="stable")
    moves = np.sign(np.diff(local_s[rows]))[np.diff(series[rows]) == 0]
    return int(np.sum(moves < 0)), int(np.sum(moves == 0)), int(np.sum(moves > 0))


def in_second_pass(local_s: Floats, series: Indices, newest_first: bool) -> np.ndarray:
    """For the rows of the hours that come twice, in the file's order: only that order tells the passes apart."""
    nights = defaultdict(list)
    for row in range(len(local_s))[:: -1 if newest_first else 1]:
        nights[series[row], local_s[row] // 86400].append(row)
    second = np.zeros(len(local_s), bool)
    for night in map(np.array, nights.values()):
        moves_s = np.diff(local_s[night])
        # The second pass starts where the time steps back or, if it never does, is each stamp's second row.
        second[night[1:][np.cumsum(moves_s < 0) > 0 if np.any(moves_s < 0) else moves_s == 0]] = True
    return second


def find_clock_change(local_s: Floats, counts: Floats) -> str | None:
    """Say where the stamps, with so many rows each, skip or repeat an hour on a night when clocks may change."""
    order = np.argsort(local_s)
    ordered, rows_before = local_s[order], np.concatenate([[0], np.cumsum(counts[order])])
    for day in np.unique(ordered // 86400).tolist():
        date = _wall(day * 86400)
        if date.weekday() != _SUNDAY or date.month not in _CHANGE_MONTHS:
            continue
        borders_s = day * 86400 + _HOUR_S * np.arange(_NIGHT_HOURS.start, _NIGHT_HOURS.stop + 1) - _CLOCK_ERROR_S
        rows = np.diff(rows_before[np.searchsorted(ordered, borders_s)])
        usual = np.median(rows)
        odd = np.flatnonzero(np.abs(rows - usual) > 0.4 * usual)
        if len(odd) == 1 and _NIGHT_HOURS[odd[0]] in _CHANGE_HOURS and usual:
            hour = f"the hour from {_NIGHT_HOURS[odd[0]]:02}:00 on {date:%Y-%m-%d}"
            if rows[odd[0]] > 1.7 * usual and date.month != 3:
                return f"{hour} comes twice"
            if rows[odd[0]] == 0 and date.month != 11:
                return f"{hour} is missing"
    return None


def _wall(local_s: float) -> datetime:
    return EPOCH + timedelta(seconds=float(local_s))


def _offset_s(local_s: float, zone: tzinfo, fold: int) -> float:
    offset = zone.utcoffset(_wall(local_s).replace(fold=fold))
    return offset.total_seconds() if offset else 0.0
