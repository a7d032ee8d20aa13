"""Finds the readings whose dates are wrong. Sorting a file by time would hide them among the others."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edge_agent._types.events import iso_time
from edge_agent._types.frame import Floats, Indices

from ..notation.stamps import DAY_S
from ..refusals import quoted
from .blocks import ReadingBlock

_CHANNELS = 3  # of one device
_STRAY_GAP_S = 30 * DAY_S
_STANDING_ROWS = 16
_MOST_STANDING_STAMPS = 3
_SLACK_S = 3600  # about a whole number of days
_WITNESSES = 8
_MOST_SUSPECTS = 30
_PROOF = 6  # standard deviations
_MARGIN_READINGS = 8


def standing_rows(stamp_of: Indices, series: Indices) -> np.ndarray:
    """Those of a meter that gives one stamp again and again. If most stamps are so, the cause is another."""
    counts = np.bincount(stamp_of)
    used = np.sort(counts[counts > 0])
    crowded = counts >= _STANDING_ROWS + (used[(len(used) - 1) // 2] if len(used) > 1 else 0)
    standing = np.zeros(len(series), bool)
    if 0 < crowded.sum() <= _MOST_STANDING_STAMPS:
        for stamp in np.flatnonzero(crowded):
            at = stamp_of == stamp
            repeats = np.bincount(series[at], minlength=int(series.max()) + 1)
            stamps = np.bincount(series[~at], minlength=len(repeats)) / max(len(used) - 1, 1)
            standing |= at & (repeats >= _STANDING_ROWS * np.maximum(stamps, 1))[series]
    return standing


def without_stray_start(blocks: list[ReadingBlock], meters: Sequence[str], notes: list[str]) -> list[ReadingBlock]:
    """A meter whose clock is years behind comes before all others, where it would start the learning."""
    first_s = np.full(len(meters), np.inf)
    for block in blocks:
        of_series_s = np.full(len(block.codes), np.inf)
        np.minimum.at(of_series_s, block.series, block.times_s)
        np.minimum.at(first_s, block.codes, of_series_s[:, np.newaxis])
    start_s = np.sort(first_s)[_few(len(first_s))]
    before_s = np.unique(np.concatenate([[start_s], *(b.stamps_s[b.stamps_s < start_s] for b in blocks)]))
    if not (gaps := np.flatnonzero(np.diff(before_s) > _STRAY_GAP_S)).size:
        return blocks
    start_s = before_s[gaps[-1] + 1]
    strays = [meters[meter] for meter in np.flatnonzero(first_s < start_s).tolist()]
    notes.append(f"left out: readings of {quoted(strays)} stamped over a month before all others")
    return [block.since(start_s) for block in blocks if block.stamps_s[-1] >= start_s]


def last_times_s(blocks: list[ReadingBlock], meters: int) -> Floats:
    """Of each meter's last reading; -inf if it has none."""
    last_s = np.full(meters, -np.inf)
    for block in sorted(blocks, key=lambda block: -block.stamps_s[-1]):
        if last_s[block.used_codes()].min() < block.stamps_s[-1]:
            rows, columns = np.nonzero(block.volts >= 0)
            np.maximum.at(last_s, block.codes[block.series[rows], columns], block.times_s[rows])
    return last_s


def common_end_s(last_s: Floats) -> float:
    """The last time that more than a few meters reach."""
    ends_s = np.sort(last_s[np.isfinite(last_s)])
    return float(ends_s[-1 - _few(len(ends_s))]) if len(ends_s) else -math.inf


def blank_wrong_days(blocks: list[ReadingBlock], meters: Sequence[str], last_s: Floats, notes: list[str]) -> None:
    """A meter is suspect if it ends whole days from the others. It is left out from where it follows their swings
    at that distance, and not those at its own stamps.
    """
    end_s = common_end_s(last_s)
    apart_s = np.where(np.isfinite(last_s), last_s - max(end_s, 0), 0)
    days = np.round(apart_s / DAY_S)
    suspects = np.flatnonzero((days != 0) & (abs(apart_s - DAY_S * days) <= _SLACK_S)).tolist()
    sound = np.flatnonzero(abs(last_s - max(end_s, 0)) <= _SLACK_S).tolist()
    if not suspects or not sound:
        return
    witnesses = [_swings(blocks, code) for code in sound[:: len(sound) // _WITNESSES + 1]]
    for code in sorted(suspects, key=lambda code: days[code] < 0)[:_MOST_SUSPECTS]:
        times_s, own = _swings(blocks, code)
        now, then = (_feeder_swings(witnesses, times_s - shift_s) for shift_s in (0, DAY_S * days[code]))
        gains = own * (np.nan_to_num(then) - np.nan_to_num(now))
        start = int(np.argmax(np.cumsum(gains[::-1])[::-1]))
        gains = gains[start:][np.isfinite(then + now)[start:]]  # alone, a sound meter too is like the day before
        if gains.sum() > _PROOF * np.linalg.norm(gains):
            start_s = times_s[max(start - _MARGIN_READINGS, 0)] if start > _MARGIN_READINGS else -math.inf
            for block, rows, column in _places(blocks, code):
                block.volts[rows[block.times_s[rows] >= start_s], column] = np.nan
            notes.append(
                f"left out: readings of {meters[code]!r} from {iso_time(max(start_s, times_s[0]))}, "
                f"whose dates are {abs(days[code]):.0f} d {'ahead' if days[code] > 0 else 'behind'}"
            )


def _few(meters: int) -> int:
    """So many may have a wrong clock."""
    return min(max(_CHANNELS, meters // 5), (meters - 1) // 2)


def _places(blocks: list[ReadingBlock], code: int) -> Iterator[tuple[ReadingBlock, Indices, int]]:
    for block in blocks:
        for series, column in np.argwhere(block.codes == code).tolist():
            yield block, np.flatnonzero(block.series == series), column


def _swings(blocks: list[ReadingBlock], code: int) -> tuple[Floats, Floats]:
    """A channel's times, and whether it rose or fell to each."""
    parts = [(block.times_s[rows], block.volts[rows, column]) for block, rows, column in _places(blocks, code)]
    times_s, volts = (np.concatenate(column) for column in zip(*parts, strict=True))
    times_s, firsts = np.unique(times_s[volts >= 0], return_index=True)
    volts = volts[volts >= 0][firsts]
    return times_s, np.sign(np.diff(volts, prepend=volts[:1]))


def _feeder_swings(witnesses: list[tuple[Floats, Floats]], times_s: Floats) -> Floats:
    return np.asarray(np.mean([np.interp(times_s, *each, left=np.nan, right=np.nan) for each in witnesses], axis=0))
