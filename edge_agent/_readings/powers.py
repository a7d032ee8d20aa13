"""Chooses what gives each channel its power, and adds that to the frames."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from edge_agent._types.frame import Floats, Frame, Indices
from edge_agent._types.grid import bus_and_phase
from edge_agent._words import count, duration

from .cadence import Cadence
from .flows import ACTIVE, CURRENT, ENERGY, EXPORT, IMPORT, NET, POWER, REACTIVE
from .levels import off_mains
from .refusals import quoted
from .tracks import Track, counts_up, from_intervals, from_register, joined

Key = TypeVar("Key")

_WINDOW_CELLS, _WINDOW_FRAMES = 1_000_000, 2048  # worked out at once
_MOST_KW = 60  # on average, at the typical meter of a low-voltage feeder. More must be watts
_LOW_VOLTAGE_V = (90, 500)
_JUDGED = 50  # meters


@dataclass(frozen=True)
class _Sum:
    """One channel's power."""

    terms: list[Track]
    share: float  # of a meter's total
    is_sparse: bool  # its terms take turns, and the one that is absent is 0

    def means(self, starts_s: Floats, cadence: Cadence) -> Floats:
        """A term that keeps the voltages' pace goes into their frames. Of any other, nothing later counts."""
        rows = []
        for term in self.terms:
            end_s = cadence.start_s + cadence.interval_s
            if abs(term.period_s / cadence.interval_s - 1) > 0.2:
                end_s = min(end_s, cadence.due_s + min(term.period_s / 2, cadence.interval_s / 20))
            values = term.means(starts_s + end_s - cadence.interval_s)
            rows.append(-abs(values) if term.flow.direction == EXPORT else values)
        total = np.where(np.isnan(rows).all(axis=0), np.nan, np.nansum(rows, axis=0)) if self.is_sparse else sum(rows)
        return np.asarray(total * self.share)


class Powers:
    """`channels` are those that have a voltage, and `level_v` is what they typically read."""

    def __init__(self, tracks: Iterable[Track], channels: Sequence[str], level_v: float) -> None:
        self.notes: list[str] = []
        self.left_out: list[str] = []  # and why
        self._assumed: dict[tuple[str, str], str] = {}
        self._sums: tuple[dict[str, _Sum], dict[str, _Sum]] = {}, {}  # active, and reactive
        self.tracks = self._in_kilowatts(self._joined(tracks), _LOW_VOLTAGE_V[0] < level_v < _LOW_VOLTAGE_V[1])
        of_meter = _grouped(self.tracks, lambda track: track.meter)
        names_of = defaultdict(list)
        for name in channels:
            names_of[bus_and_phase(name)[0]].append(name)
        for meter, names in names_of.items():
            own = _with_blue(of_meter.get(meter, []))
            for sums, is_reactive in zip(self._sums, (False, True), strict=True):
                usable = [track for track in own if (track.flow.part == REACTIVE) == is_reactive]
                sums.update((name, found) for name in names if (found := _sum_for(name, len(names), usable)))
        self._tell(channels)
        self._index = {name: place for place, name in enumerate(self._sums[0] | self._sums[1])}
        currents = {name for name, each in self._sums[0].items() if each.terms[0].flow.quantity == CURRENT}
        self._in_amps = np.array([name in currents for name in [*self._index, ""]]) if currents else None
        self._window: tuple[Cadence, int, list[Floats]] | None = None
        self._meters: tuple[str, ...] = ()
        self._places: Indices = np.zeros(0, np.intp)

    def __bool__(self) -> bool:
        return bool(self._sums[0])

    def added_to(self, frame: Frame, cadence: Cadence) -> Frame:
        if frame.meters is not self._meters:
            self._meters = frame.meters
            self._places = np.array([self._index.get(name, -1) for name in frame.meters], np.intp)
        kw, *kvar = (row[self._places] for row in self._rows(frame.time_s, cadence))
        if self._in_amps is not None:
            kw = np.where(self._in_amps[self._places], kw * frame.volts / 1000, kw)
        if np.isnan(kw).all():
            return frame
        return Frame(frame.time_s, frame.meters, frame.volts, frame.test, frame.partial, kw, *kvar)

    def _rows(self, time_s: float, cadence: Cadence) -> list[Floats]:
        slot = round((time_s - cadence.label_s) / cadence.interval_s)
        frames = min(_WINDOW_FRAMES, _WINDOW_CELLS // len(self._index))
        if not (self._window and self._window[0] == cadence and 0 <= slot - self._window[1] < frames):
            starts_s = (slot + np.arange(frames + 1, dtype=float)) * cadence.interval_s
            self._window = cadence, slot, []
            for sums in filter(None, self._sums):
                table = np.full((frames, len(self._index) + 1), np.nan)  # the last column is for those without
                for name, each in sums.items():
                    table[:, self._index[name]] = each.means(starts_s, cadence)
                self._window[2].append(table)
        return [table[slot - self._window[1]] for table in self._window[2]]

    def _joined(self, tracks: Iterable[Track]) -> list[Track]:
        """One for each meter and flow, from however many files."""
        groups = _grouped(map(_scaled, tracks), lambda track: (track.meter, track.flow))
        found = {key: joined(group) for key, group in groups.items()}
        if twins := [track for key, group in groups.items() if found[key] is None for track in group]:
            self.left_out.append(
                f"{_labels(twins)} gives {twins[0].meter!r} several values at one time; choose with --power-column"
            )
        return [track for track in found.values() if track and len(track.first()[0]) > 1]

    def _in_kilowatts(self, tracks: list[Track], is_low_voltage: bool) -> list[Track]:
        """What no name says is judged by the values, of all meters together."""
        done = []
        for (label, *_), group in _grouped(tracks, lambda t: (t.label, t.flow._replace(phase=""))).items():
            flow, step = group[0].flow, len(group) // _JUDGED + 1
            if not flow.quantity and np.median([off_mains(track.first()[1]) for track in group[::step]]) < 0.1:
                self.left_out.append(f"{_labels(group)} reads like voltage; if it is power, put its unit in the header")
                continue
            said = []
            if flow.quantity in (ENERGY, ""):
                votes = [vote for vote in map(counts_up, group[::step]) if vote is not None]
                votes = votes if flow.is_register is None else [flow.is_register]
                stands_high = flow.quantity == ENERGY and np.median([t.first()[1][0] for t in group]) > 0
                if 2 * sum(votes) > len(votes) if votes else stands_high:
                    flow = flow._replace(quantity=ENERGY, is_register=True)
                    group = [from_register(replace(t, flow=t.flow._replace(is_register=True))) for t in group]
                    said.append("a running register")
                elif flow.quantity:
                    group = list(map(from_intervals, group))
                    said.append(f"the energy of each {duration(group[0].period_s)}")
            if flow.scale is None:
                means = [float(np.mean(abs(values))) for t in group[::step] if len(values := t.first()[1])]
                is_watts = is_low_voltage and bool(means) and np.median(means) > _MOST_KW
                group = [replace(track, values=track.values / 1000) for track in group] if is_watts else group
                unit = (
                    f"{'k' * (not is_watts)}{'var' if flow.part == REACTIVE else 'W'}{'h' * (flow.quantity == ENERGY)}"
                )
                said.append(f"taken to be in {unit}")
            said += ["times the voltage"] * (flow.quantity == CURRENT) + ["subtracted"] * (flow.direction == EXPORT)
            self._assumed |= {(track.origin, label): ", ".join(said) for track in group}
            done += group
        return done

    def _tell(self, channels: Sequence[str]) -> None:
        if not self:
            return
        parts, taken = [], [term for sums in self._sums for each in sums.values() for term in each.terms]
        for what, sums in zip(("power", "reactive power"), self._sums, strict=True):
            terms = [term for each in sums.values() for term in each.terms]
            kinds = _grouped(terms, lambda track: self._assumed[track.origin, track.label])
            told = [_labels(group) + f" ({how})" * bool(how) for how, group in kinds.items()]
            parts += [f"{what} is {' and '.join(told)}"] * bool(told)
        active = self._sums[0]
        if any(each.share < 1 for each in active.values()):
            parts.append("a meter's total is shared evenly among its phases")
        if without := [name for name in channels if name not in active]:
            parts.append(f"there is none for {count(len(without), 'channel')} ({quoted(without, 3)})")
        if spare := {track.label for track in self.tracks} - {track.label for track in taken} - {""}:
            parts.append(f"not needed: {quoted(sorted(spare), 3)}")
        origins = list(dict.fromkeys(track.origin for track in taken))
        more = f" and {len(origins) - 1:,} more" * (len(origins) > 1)
        self.notes.append(f"{origins[0]}{more}: {'; '.join(parts)}")


def _grouped(tracks: Iterable[Track], key: Callable[[Track], Key]) -> dict[Key, list[Track]]:
    groups = defaultdict(list)
    for track in tracks:
        groups[key(track)].append(track)
    return groups


def _labels(tracks: list[Track]) -> str:
    labels = sorted({track.label for track in tracks} - {""})
    return quoted(labels, 3) if labels else "each meter's value"


def _scaled(track: Track) -> Track:
    if track.flow.scale in (None, 1):
        return track
    np.round(track.values * (track.flow.scale or 1), 9, out=track.values)
    return replace(track, flow=track.flow._replace(scale=1.0))


def _with_blue(tracks: list[Track]) -> list[Track]:
    if not any(track.flow.is_yellow for track in tracks) or any(track.flow.phase == "c" for track in tracks):
        return tracks
    is_blue = [track.flow.phase == "b" and not track.flow.is_yellow for track in tracks]
    return [replace(t, flow=t.flow._replace(phase="c")) if blue else t for t, blue in zip(tracks, is_blue, strict=True)]


def _sum_for(channel: str, channels: int, tracks: list[Track]) -> _Sum | None:
    """Its own phase's, or its share of the meter's. Real power comes before current, unless that is by phase."""
    phase = bus_and_phase(channel)[1]
    by_phase = {key: _best(group) for key, group in _grouped(tracks, lambda track: track.flow.phase).items()}
    total = by_phase.pop("", [])
    if phase:
        own = by_phase.get(phase, [])
    else:
        best = min((_rank(terms[0]) for terms in by_phase.values()), default=None)
        own = [term for terms in by_phase.values() if _rank(terms[0]) == best for term in terms]
    if total and (
        not own or (channels == 1 and _rank(total[0])[:2] <= _rank(own[0])[:2] and (not phase or len(by_phase) == 1))
    ):
        return _Sum(total, 1 / channels, _take_turns(total))
    return _Sum(own, 1.0, _take_turns(own)) if own else None


def _rank(track: Track) -> tuple[bool, bool, bool, bool]:
    flow = track.flow
    return flow.doubt > 1, flow.part not in (ACTIVE, REACTIVE), flow.quantity not in (POWER, ""), bool(flow.is_register)


def _best(tracks: list[Track]) -> list[Track]:
    """Those that add up to the net flow, of the best kind that has what is drawn."""
    kinds = _grouped(tracks, _rank)
    own = kinds[min(kinds, key=lambda rank: (all(track.flow.direction == EXPORT for track in kinds[rank]), rank))]
    ways = {}
    for direction, group in _grouped(own, lambda track: track.flow.direction).items():
        shares = {track.flow.share: track for track in sorted(group, key=lambda track: -track.flow.doubt)}
        ways[direction] = [shares[""]] if "" in shares else list(shares.values())
    if NET in ways and (IMPORT in ways or np.any(ways[NET][0].first()[1] < 0)):
        return ways[NET]
    return [term for terms in ways.values() for term in terms]


def _take_turns(terms: list[Track]) -> bool:
    if len(terms) == 1:
        return False
    end_s = min(term.first()[0].max(initial=0) for term in terms)
    firsts_s = [times_s[times_s <= end_s] for times_s in (term.first()[0] for term in terms)]
    slots = [np.unique(np.round(times_s / min(term.period_s for term in terms))) for times_s in firsts_s]
    counts = np.unique(np.concatenate(slots), return_counts=True)[1]
    return bool(np.mean(counts == len(terms)) < 0.5)
