"""Adds the channels' power to the frames, and says where it comes from."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from edge_agent._types.frame import Floats, Frame, Indices
from edge_agent._words import count, duration

from ..framing.cadence import Cadence
from ..notation.flows import CURRENT, EXPORT, REACTIVE
from ..refusals import quoted
from .kilowatts import in_kilowatts
from .sums import sums_for
from .tracks import Track, grouped, labels_of

_WINDOW_CELLS, _WINDOW_FRAMES = 1_000_000, 2048  # worked out at once


class Powers:
    """`channels` are those that have a voltage, and `level_v` is what they typically read."""

    def __init__(self, tracks: Iterable[Track], channels: Sequence[str], level_v: float) -> None:
        self.notes: list[str] = []
        self.left_out: list[str] = []  # and why
        self.tracks = in_kilowatts(tracks, level_v, self.left_out)
        self._sums = [
            sums_for(channels, [track for track in self.tracks if (track.flow.part == REACTIVE) == is_reactive])
            for is_reactive in (False, True)
        ]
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

    def _tell(self, channels: Sequence[str]) -> None:
        if not self:
            return
        parts, taken = [], [term for sums in self._sums for each in sums.values() for term in each.terms]
        for what, sums in zip(("power", "reactive power"), self._sums, strict=True):
            terms = [term for each in sums.values() for term in each.terms]
            kinds = grouped(
                terms, lambda track: ", ".join(track.remarks + ("subtracted",) * (track.flow.direction == EXPORT))
            )
            told = [labels_of(group) + f" ({how})" * bool(how) for how, group in kinds.items()]
            parts += [f"{what} is {' and '.join(told)}"] * bool(told)
        active = self._sums[0]
        periods_s = [each.terms[0].period_s for each in islice(active.values(), 99)]
        parts[0] += f", read every {duration(float(np.median(periods_s)))}"
        if any(each.share < 1 for each in active.values()):
            parts.append("a meter's total is shared evenly among its phases")
        if without := [name for name in channels if name not in active]:
            parts.append(f"there is none for {count(len(without), 'channel')} ({quoted(without, 3)})")
        if spare := {track.label for track in self.tracks} - {track.label for track in taken} - {""}:
            parts.append(f"not needed: {quoted(sorted(spare), 3)}")
        origins = list(dict.fromkeys(track.origin for track in taken))
        more = f" and {len(origins) - 1:,} more" * (len(origins) > 1)
        self.notes.append(f"{origins[0]}{more}: {'; '.join(parts)}")
