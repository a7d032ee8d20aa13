"""A meter's readings of one power, energy or current, and how they become kilowatts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats

from .blocks import Block
from .cadence import USUAL_INTERVALS_S
from .flows import NET, Flow
from .names import Meters
from .stamps import DAY_S

FIRST_READINGS = 700  # only these are judged: a week of quarter hours
_HOUR_S = 3600
_GAP_PERIODS = 1.5
_PACE_GAPS = 12
_JUMP, _LEAST_JUMP_PER_HOUR = 100, 100  # times a register's usual large step; and in kW, if it counts kWh


@dataclass(frozen=True)
class Track:
    origin: str
    label: str  # its heading or code, for notes
    meter: str
    flow: Flow
    times_s: Floats  # in order
    values: Floats

    @cached_property
    def period_s(self) -> float:
        gaps_s = np.sort(np.diff(self.first()[0]))
        return float(_usual(np.median(gaps_s[gaps_s < 1.6 * gaps_s[len(gaps_s) // 3]]))) if len(gaps_s) else np.inf

    def first(self) -> tuple[Floats, Floats]:
        rows = np.flatnonzero(np.isfinite(self.values))[:FIRST_READINGS]
        return self.times_s[rows], self.values[rows]

    def means(self, borders_s: Floats) -> Floats:
        """Of the readings from each border up to the next. A register's are weighed by the time that they cover."""
        places = np.searchsorted(self.times_s, borders_s)
        rows, slots = slice(places[0], places[-1]), len(borders_s) - 1
        values = self.values[rows]
        weights = np.isfinite(values).astype(float)
        if self.flow.is_register:
            spans_s = np.diff(self.times_s[rows], prepend=self.times_s[max(places[0] - 1, 0)])
            weights *= spans_s * (spans_s <= _GAP_PERIODS * max(self.period_s, borders_s[1] - borders_s[0]))
        slot_of = np.repeat(np.arange(slots), np.diff(places))
        sums = np.bincount(slot_of, np.where(weights > 0, values, 0) * weights, slots)
        totals = np.bincount(slot_of, weights, slots)
        return np.asarray(np.divide(sums, totals, out=np.full(slots, np.nan), where=totals > 0))


class PowerSource(ABC):
    """A table or document with power in it. `is_of_power`: the user says so, and its names need not."""

    def __init__(self, origin: str, is_of_power: bool) -> None:
        self.origin, self.is_of_power = origin, is_of_power
        self.problem = ""  # why it was given up
        self.strangers: set[str] = set()  # names with no meter of the voltages in them
        self.others: set[str] = set()  # those of other quantities

    @property
    @abstractmethod
    def has_readings(self) -> bool: ...

    @abstractmethod
    def tracks(self, meters: Meters, own_meter: str = "") -> Iterator[Track]:
        """Once all files are read. `own_meter` is that of its voltages, if only the file's name gives it."""

    @contextmanager
    def giving_up(self) -> Iterator[None]:
        """What is wrong with the power must not stop the reading of the voltages beside it."""
        try:
            yield
        except InputError as error:
            self.problem = self.problem or str(error)


def by_series(blocks: list[Block]) -> Iterator[tuple[int, Floats, Floats]]:
    """Each series' times and rows of values, in order. It empties `blocks` as it goes, so that none is held twice."""
    if not blocks:
        return
    counts = sum(np.bincount(block.series, minlength=len(block.codes)) for block in blocks) + np.zeros(1, np.intp)
    ends = np.cumsum(counts)
    times_s, values, filled = np.empty(ends[-1]), np.empty((ends[-1], blocks[0].volts.shape[1])), ends - counts
    blocks.sort(key=lambda block: -block.stamps_s[0])
    while blocks:
        block = blocks.pop()
        rows, own = np.argsort(block.series, kind="stable"), np.bincount(block.series, minlength=len(counts))
        places = np.arange(len(rows)) + np.repeat(filled - np.cumsum(own) + own, own)
        times_s[places], values[places] = block.times_s[rows], block.volts[rows]
        filled += own
    for series in np.flatnonzero(counts).tolist():
        span = slice(ends[series] - counts[series], ends[series])
        if np.any(np.diff(times_s[span]) < 0):
            rows = np.argsort(times_s[span], kind="stable")
            times_s[span], values[span] = times_s[span][rows], values[span][rows]
        yield series, times_s[span], values[span]


def joined(tracks: list[Track]) -> Track | None:
    """Of two readings with one stamp, the first counts. None if many of those differ: they are of two things."""
    if len(tracks) == 1 and np.all(np.diff(tracks[0].times_s) > 0):
        return tracks[0]
    times_s, values = np.concatenate([t.times_s for t in tracks]), np.concatenate([t.values for t in tracks])
    rows = np.argsort(times_s, kind="stable")
    rows = rows[np.isfinite(values[rows])]
    times_s, values = times_s[rows], values[rows]
    again = np.diff(times_s, prepend=-np.inf) == 0
    if np.count_nonzero(again[1:] & (np.diff(values) != 0)) > 0.25 * len(rows) + 4:
        return None
    return replace(tracks[0], times_s=times_s[~again], values=values[~again])


def counts_up(track: Track) -> bool | None:
    """Whether it reads like a running register. None if it hardly moves."""
    times_s, values = track.first()
    steps = np.diff(values)
    if np.count_nonzero(steps) < _PACE_GAPS / 2:
        return None
    if np.count_nonzero(steps < 0) <= 0.1 * np.count_nonzero(steps):
        return True
    if track.flow.direction != NET or times_s[-1] - times_s[0] < 2 * DAY_S:
        return False

    def change(lag_s: float) -> float:
        return float(np.median(abs(np.interp(times_s + lag_s, times_s, values) - values)))

    return change(DAY_S) > 3 * change(2 * _HOUR_S) > 0  # a net register falls too, but is not back after a day


def from_register(track: Track) -> Track:
    """The mean power since the reading before. There is none across a reset or a change of meter."""
    rows = np.isfinite(track.values)
    first_s, first = track.first()
    moves = abs(np.diff(first[first != 0]) / np.diff(first_s[first != 0])) * _HOUR_S
    usual = float(np.quantile(moves[moves > 0], 0.9)) if moves.any() else 0.0
    most = max(_JUMP * usual, _LEAST_JUMP_PER_HOUR)
    # A 0 far below what it has counted stands for a missing reading.
    rows &= (track.values != 0) | (np.fmax.accumulate(track.values) <= usual)
    times_s, values = (track.times_s, track.values) if rows.all() else (track.times_s[rows], track.values[rows])
    hours, steps = np.diff(times_s) / _HOUR_S, np.diff(values)
    before = np.maximum(values[:-1], 1)
    rolled = steps + 10 ** np.ceil(np.log10(before))
    has_rolled = (steps < -0.9 * before) & (rolled <= 2 * usual * hours)
    rates = np.where(has_rolled, rolled, steps) / hours
    if track.flow.direction != NET and first.max() < 0:  # an export that counts downwards
        rates = -rates
    is_reset = rates < 0
    if track.flow.direction == NET:  # which falls while the meter exports
        is_reset &= (abs(values[1:]) < 0.1 * abs(values[:-1])) & (rates < -2 * usual)
    rates[is_reset | (abs(rates) > most)] = np.nan
    rates[1:][np.isnan(rates[:-1]) & (steps[:-1] < 0) & (steps[1:] >= -steps[:-1])] = np.nan  # back after a slip
    return replace(track, times_s=times_s, values=np.concatenate([[np.nan], np.round(rates, 9)])[: len(times_s)])


def from_intervals(track: Track) -> Track:
    """The mean power over each. A meter may be set to another pace, but a lost reading does not lengthen the next."""
    spans_s = np.full(len(track.values), track.period_s)
    rows = np.flatnonzero(np.isfinite(track.values))
    if len(rows) > _PACE_GAPS:
        gaps_s = np.diff(track.times_s[rows])
        if np.any(odd := abs(np.log(gaps_s / track.period_s)) > 0.3):
            changed = np.flatnonzero(sliding_window_view(odd, _PACE_GAPS).all(axis=1))
            spans_s[rows[changed + _PACE_GAPS]] = _usual(sliding_window_view(gaps_s, _PACE_GAPS)[changed].min(axis=1))
    return replace(track, values=track.values * (_HOUR_S / spans_s))


def _usual(spans_s: Floats) -> Floats:
    """The usual interval that each is near, if any."""
    usual_s = np.array(USUAL_INTERVALS_S, float)
    nearest_s = usual_s[np.searchsorted(np.sqrt(usual_s[1:] * usual_s[:-1]), spans_s)]
    return np.where(abs(spans_s / nearest_s - 1) < 0.15, nearest_s, spans_s)
