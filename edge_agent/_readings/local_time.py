"""From wall-clock times to UTC, across the nights on which clocks change."""

from collections import defaultdict
from datetime import datetime, timedelta, tzinfo

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices

from .stamps import EPOCH

_STEP_S = 900  # every clock change falls on a quarter of an hour
_HOUR_S = 3600


def to_utc(local_s: Floats, series: Indices, zone: tzinfo) -> Floats:
    """Rows are in the file's order, and `series` tells apart those of different meters.

    In the hour that comes twice, only that order says which pass a row belongs to. If the rows are
    unsorted, those of that hour get NaN.
    """
    steps, step_of = np.unique(local_s // _STEP_S, return_inverse=True)
    offsets_s = np.array([[_offset_s(step * _STEP_S, zone, fold) for fold in (0, 1)] for step in steps.tolist()])
    first_s, second_s = (local_s - offsets_s[step_of, fold] for fold in (0, 1))
    if (skipped := local_s[first_s > second_s]).size:
        middle = np.abs((skipped % _HOUR_S) - _HOUR_S / 2) < _HOUR_S / 2 - 120  # a meter's clock may be a little off
        if middle.any():
            raise InputError(
                f"{_wall(skipped[middle][0]):%Y-%m-%d %H:%M} never was in {zone}, as the clocks went forward; if the "
                "stamps keep to standard time all year, give its offset, as in --timezone +01:00"
            )
    twice = first_s < second_s
    if not twice.any():
        return first_s
    rows = np.argsort(series, kind="stable")
    moves = np.sign(np.diff(local_s[rows]))[np.diff(series[rows]) == 0]
    forward, backward = np.sum(moves > 0), np.sum(moves < 0)
    if min(forward, backward) > 0.1 * len(moves) + 1:
        return np.where(twice, np.nan, first_s)
    rows = rows if forward >= backward else rows[::-1]
    nights = defaultdict(list)
    for row in rows[twice[rows]].tolist():
        nights[series[row], local_s[row] // 86400].append(row)
    for night in map(np.array, nights.values()):
        moves_s = np.diff(local_s[night])
        # The second pass starts where the time steps back or, if it never does, is each stamp's second row.
        second = night[1:][np.cumsum(moves_s < 0) > 0 if np.any(moves_s < 0) else moves_s == 0]
        first_s[second] = second_s[second]
    return first_s


def find_clock_change(local_s: Floats) -> str | None:
    """Say where the stamps skip or repeat an hour on a night when clocks may change. One entry a row."""
    ordered = np.sort(local_s)
    for day in np.unique(ordered // 86400).tolist():
        date = _wall(day * 86400)
        if date.weekday() != 6 or date.month not in (3, 4, 9, 10, 11):
            continue
        borders_s = day * 86400 + _HOUR_S * np.arange(-3, 9) - 120  # a meter's clock may be a little early
        rows = np.diff(np.searchsorted(ordered, borders_s))
        usual = np.median(rows)
        odd = np.flatnonzero(np.abs(rows - usual) > 0.4 * usual)
        if len(odd) == 1 and 3 <= odd[0] <= 6 and usual:
            hour = f"the hour from {odd[0] - 3:02}:00 on {date:%Y-%m-%d}"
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
