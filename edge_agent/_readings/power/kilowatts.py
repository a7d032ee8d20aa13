"""Turns tracks of any kind into kilowatts. What no name says is judged by the first values, of all meters together."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..framing.cadence import MAX_INTERVAL_S
from ..notation.flows import CURRENT, ENERGY, EXPORT, NET, REACTIVE, Flow
from ..notation.levels import off_mains
from ..notation.stamps import DAY_S
from .tracks import Track, grouped, joined, labels_of, usual_interval_s

_HOUR_S = 3600
_JUDGED = 50  # meters
_MOST_KW = 60  # on average, at the typical meter of a low-voltage feeder. More must be watts
_LOW_VOLTAGE_V = (90, 500)
_FEWEST_STEPS = 6
_PACE_GAPS = 12
_JUMP, _LEAST_JUMP_KW = 100, 100  # no load is so many times a meter's usual large one, and so large


def in_kilowatts(tracks: Iterable[Track], level_v: float, left_out: list[str]) -> list[Track]:
    """One for each meter and flow, from however many files. Currents stay in amperes."""
    groups = grouped(_with_kinds(map(_scaled, tracks), left_out), lambda track: (track.meter, track.flow))
    found = {key: joined(group) for key, group in groups.items()}
    if twins := [track for key, group in groups.items() if found[key] is None for track in group]:
        left_out.append(
            f"{labels_of(twins)} gives {twins[0].meter!r} several values at one time; choose with --power-column"
        )
    whole = [track for track in found.values() if track and track.period_s < np.inf]
    if slow := [track for track in whole if track.period_s > MAX_INTERVAL_S]:
        left_out.append(f"{labels_of(slow)} of {slow[0].meter!r} is read less often than once an hour")
    rates = [_as_rate(track) for track in whole if track.period_s <= MAX_INTERVAL_S]
    rates = [track for track in rates if track.period_s < np.inf]  # a register may leave too few
    return _with_units(rates, _LOW_VOLTAGE_V[0] < level_v < _LOW_VOLTAGE_V[1])


def _scaled(track: Track) -> Track:
    if track.flow.scale in (None, 1):
        return track
    np.round(track.values * (track.flow.scale or 1), 9, out=track.values)
    return replace(track, flow=track.flow._replace(scale=1.0))


def _some(tracks: list[Track]) -> list[Track]:
    return tracks[:: len(tracks) // _JUDGED + 1]


def _with_kinds(tracks: Iterable[Track], left_out: list[str]) -> list[Track]:
    """Each with whether it is a register. An export that has yet to move is of the import's kind."""
    groups = grouped(tracks, lambda track: (track.label, track.flow._replace(phase="")))
    votes = {
        key: [vote for vote in map(_counts_up, _some(group)) if vote is not None]
        for key, group in groups.items()
        if key[1].quantity in (ENERGY, "") and key[1].is_register is None
    }
    done = []
    for key, group in groups.items():
        flow = key[1]
        if key in votes:
            own = votes[key] or [vote for other, its in votes.items() if other[1].direction != NET for vote in its]
            stands_high = flow.quantity == ENERGY and all(np.nanmax(track.values) > 0 for track in _some(group))
            if 2 * sum(own) > len(own) if own else stands_high:
                group = [replace(t, flow=t.flow._replace(quantity=ENERGY, is_register=True)) for t in group]
            elif not flow.quantity and np.median([off_mains(track.first()[1]) for track in _some(group)]) < 0.1:
                left_out.append(f"{labels_of(group)} reads like voltage; if it is power, put its unit in the header")
                continue
        done += group
    return done


def _counts_up(track: Track) -> bool | None:
    """None if it hardly moves."""
    times_s, values = track.first()
    steps = np.diff(values)
    if np.count_nonzero(steps) < _FEWEST_STEPS:
        return None
    if np.count_nonzero(steps < 0) <= 0.1 * np.count_nonzero(steps):
        return True
    if track.flow.direction != NET or times_s[-1] - times_s[0] < 2 * DAY_S:
        return False

    def change(lag_s: float) -> float:
        return float(np.median(abs(np.interp(times_s + lag_s, times_s, values) - values)))

    return change(DAY_S) > 3 * change(2 * _HOUR_S) > 0  # a net register falls too, but is not back after a day


def _as_rate(track: Track) -> Track:
    if track.flow.is_register:
        return _from_register(track).having("a running register")
    if track.flow.quantity == ENERGY:
        return _from_intervals(track).having("the energy of each interval")
    return track.having("times the voltage") if track.flow.quantity == CURRENT else track


def _from_register(track: Track) -> Track:
    """The mean power since the reading before. There is none across a reset or a change of meter."""
    first_s, first = track.first()
    moves = abs(np.diff(first[first != 0]) / np.diff(first_s[first != 0])) * _HOUR_S
    usual = float(np.sort(moves)[-1 - np.count_nonzero(moves) // 10]) if len(moves) else 0.0
    # A 0 far below what it has counted stands for a missing reading.
    rows = np.isfinite(track.values) & ((track.values != 0) | (np.fmax.accumulate(track.values) <= usual))
    times_s, values = (track.times_s, track.values) if rows.all() else (track.times_s[rows], track.values[rows])
    if track.flow.direction == EXPORT:
        values = abs(values)
    hours, steps, before = np.diff(times_s) / _HOUR_S, np.diff(values), np.maximum(values[:-1], 1)
    rolled = steps + 10 ** np.ceil(np.log10(before))
    rates = np.where((steps < -0.9 * before) & (rolled <= 2 * usual * hours), rolled, steps) / hours
    is_reset = rates < 0
    if track.flow.direction == NET:  # which falls while the meter exports
        is_reset &= (abs(values[1:]) < 0.1 * abs(values[:-1])) & (rates < -2 * usual)
    is_jump = abs(rates) > max(_JUMP * usual, _LEAST_JUMP_KW if track.flow.scale or usual else np.inf)
    rates[is_reset | is_jump] = np.nan
    rates[1:][np.isnan(rates[:-1]) & (steps[:-1] < 0) & (steps[1:] >= -steps[:-1])] = np.nan  # back after a slip
    return replace(track, times_s=times_s, values=np.concatenate([[np.nan], np.round(rates, 9)]))


def _from_intervals(track: Track) -> Track:
    """The mean power over each. A meter may be set to another pace, but a lost reading does not lengthen the next."""
    spans_s = np.full(len(track.values), track.period_s)
    rows = np.flatnonzero(np.isfinite(track.values))
    gaps_s = np.diff(track.times_s[rows])
    is_odd = abs(np.log(gaps_s / track.period_s)) > 0.3
    if np.count_nonzero(is_odd) >= _PACE_GAPS:
        changed = np.flatnonzero(sliding_window_view(is_odd, _PACE_GAPS).all(axis=1))
        least_s = sliding_window_view(gaps_s, _PACE_GAPS)[changed].min(axis=1)
        spans_s[rows[changed + _PACE_GAPS]] = usual_interval_s(least_s)
    np.multiply(track.values, _HOUR_S / spans_s, out=track.values)
    return track


def _with_units(tracks: list[Track], is_low_voltage: bool) -> list[Track]:
    """Columns of one quantity share a unit: an export, or a reactive power, is too small to tell by."""

    def is_large(group: list[Track]) -> bool:
        means = [np.mean(abs(values)) for track in _some(group) if len(values := track.first()[1])]
        return is_low_voltage and bool(means) and bool(np.median(means) > _MOST_KW)

    def unit(flow: Flow) -> str:
        return (
            "k" * (flow.quantity not in small_units)
            + ("var" if flow.part == REACTIVE else "W")
            + "h" * (flow.quantity == ENERGY)
        )

    unsaid = [track for track in tracks if track.flow.scale is None and track.flow.quantity != CURRENT]
    columns = grouped(unsaid, lambda track: (track.flow.quantity, track.label))
    small_units = {quantity for (quantity, _), group in columns.items() if is_large(group)}
    for track in unsaid:
        if track.flow.quantity in small_units:
            np.divide(track.values, 1000, out=track.values)
    assumed = set(unsaid)
    return [track.having(f"taken to be in {unit(track.flow)}") if track in assumed else track for track in tracks]
