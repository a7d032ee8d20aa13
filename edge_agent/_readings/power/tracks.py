"""A meter's readings of one power, energy or current."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats

from ..framing.cadence import USUAL_INTERVALS_S
from ..gathering.blocks import ReadingBlock
from ..notation.flows import Flow
from ..notation.names import Meters
from ..refusals import quoted

Key = TypeVar("Key")

FIRST_READINGS = 700  # only these are judged: a week of quarter hours
_USUAL_S = np.array(USUAL_INTERVALS_S, float)
_BETWEEN_USUAL_S = np.sqrt(_USUAL_S[1:] * _USUAL_S[:-1])
_GAP_PERIODS = 1.5
_ROUNDING = 0.0051  # between a reading in kilowatts and itself in watts


@dataclass(frozen=True, eq=False)
class Track:
    origin: str
    label: str  # its heading or code, for notes
    meter: str
    flow: Flow
    times_s: Floats  # in order
    values: Floats
    remarks: tuple[str, ...] = ()  # how it became kilowatts

    @cached_property
    def period_s(self) -> float:
        """Lost readings lengthen gaps far more often than extra ones shorten them."""
        if not len(gaps_s := np.sort(np.diff(self.first()[0]))):
            return np.inf
        regular = np.searchsorted(gaps_s, 1.6 * gaps_s[len(gaps_s) // 3])
        return float(usual_interval_s(gaps_s[regular // 2]))

    def having(self, remark: str) -> "Track":
        return replace(self, remarks=(*self.remarks, remark))

    def first(self) -> tuple[Floats, Floats]:
        rows = np.flatnonzero(np.isfinite(self.values[:FIRST_READINGS]))
        if 2 * len(rows) < FIRST_READINGS:  # the meter joins later
            rows = np.flatnonzero(np.isfinite(self.values))[:FIRST_READINGS]
        return self.times_s[rows], self.values[rows]

    def means(self, borders_s: Floats) -> Floats:
        """Of the readings from each border up to the next. A register's are weighed by the time that they cover."""
        places = np.searchsorted(self.times_s, borders_s)
        rows, slots = slice(places[0], places[-1]), len(borders_s) - 1
        values, counts = self.values[rows], places[1:] - places[:-1]
        if not self.flow.is_register and counts.max() <= 1:
            means = np.full(slots, np.nan)
            means[counts > 0] = values
            return means
        weights = np.isfinite(values).astype(float)
        if self.flow.is_register:
            spans_s = np.diff(self.times_s[rows], prepend=self.times_s[max(places[0] - 1, 0)])
            weights *= spans_s * (spans_s <= _GAP_PERIODS * max(self.period_s, borders_s[1] - borders_s[0]))
        slot_of = np.repeat(np.arange(slots), counts)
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


def by_series(blocks: list[ReadingBlock]) -> Iterator[tuple[int, Floats, Floats]]:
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
    if (
        np.count_nonzero(again[1:] & ~np.isclose(values[1:], values[:-1], rtol=0, atol=_ROUNDING))
        > 0.25 * len(rows) + 4
    ):
        return None
    return replace(tracks[0], times_s=times_s[~again], values=values[~again])


def usual_interval_s(spans_s: Floats) -> Floats:
    """The usual interval that each is near, if any."""
    nearest_s = _USUAL_S[_BETWEEN_USUAL_S.searchsorted(spans_s)]
    return np.where(abs(spans_s / nearest_s - 1) < 0.15, nearest_s, spans_s)


def grouped(tracks: Iterable[Track], key: Callable[[Track], Key]) -> dict[Key, list[Track]]:
    groups = defaultdict(list)
    for track in tracks:
        groups[key(track)].append(track)
    return groups


def labels_of(tracks: list[Track]) -> str:
    labels = sorted({track.label for track in tracks} - {""})
    return quoted(labels, 3) if labels else "each meter's value"
