"""Turns the stamps of files into UTC, piece by piece, though a later piece may settle how an earlier one is read."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import filterfalse

import numpy as np

from edge_agent._errors import InputError, within
from edge_agent._types.frame import Floats, Indices

from ..notation.local_time import both_passes, find_clock_change, in_second_pass, steps_in_time
from ..notation.stamps import (
    UNSET_CLOCK_S,
    AmbiguousDate,
    needs_date_order,
    parse_stamp,
    proven_date_order,
    unknown_zone,
)
from ..refusals import Notes
from .blocks import ReadingBlock, narrow

_REMEMBERED_STAMPS = 200_000  # a file sorted by meter has the same ones in every piece
_NO_STAMP = math.nan, False
_UTC_LINES = re.compile(r"(?:\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ\n)*+", re.A)


@dataclass(frozen=True, slots=True)
class Stamps:
    """The distinct stamps of a piece."""

    times_s: Floats  # NaN: it cannot be read
    local: np.ndarray
    texts: list[str] | None  # kept while the order of day and month is open


@dataclass(frozen=True, slots=True)
class Piece:
    """Rows of readings in the file's order."""

    stamps: Stamps
    stamp_of: Indices
    series: Indices
    volts: Floats

    @property
    def times_s(self) -> Floats:
        return self.stamps.times_s[self.stamp_of]

    def rows(self, keep: np.ndarray) -> "Piece":
        return self if keep.all() else Piece(self.stamps, self.stamp_of[keep], self.series[keep], self.volts[keep])

    def with_times(self, times_s: Floats) -> "Piece":
        return replace(self, stamps=replace(self.stamps, times_s=times_s))


class _Parser:
    """For one order of day and month. It remembers what it has parsed."""

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._times_s: dict[str, float] = {"": math.nan}
        self._local: set[str] = set()

    def unseen(self, texts: list[str]) -> list[str]:
        if len(self._times_s) > _REMEMBERED_STAMPS:
            self._times_s, self._local = {"": math.nan}, set()
        return list(filterfalse(self._times_s.__contains__, texts))

    def parse(self, texts: list[str], unseen: list[str]) -> Stamps:
        if (plain_s := _plain_utc(unseen)) is not None:
            self._times_s.update(zip(unseen, plain_s.tolist(), strict=True))
        else:
            for text in unseen:
                self._times_s[text], local = parse_stamp(text, self._order) or _NO_STAMP
                if local:
                    self._local.add(text)
        times_s = np.fromiter(map(self._times_s.__getitem__, texts), float, len(texts))
        if not self._local:
            return Stamps(times_s, np.zeros(len(texts), bool), None)
        return Stamps(times_s, np.fromiter(map(self._local.__contains__, texts), bool, len(texts)), None)


def _plain_utc(texts: list[str]) -> Floats | None:
    """The commonest form, all at once."""
    if not _UTC_LINES.fullmatch("\n".join([*texts, ""])):
        return None
    try:
        return np.array([text[:-1] for text in texts], "datetime64[s]").astype(float)
    except ValueError:
        return None


class Times:
    """Shared by all files, since one file's dates may settle the order of day and month for all."""

    def __init__(self, date_order: str | None, zone: tzinfo | None, notes: Notes) -> None:
        self._order, self._zone, self._notes = date_order, zone, notes
        self._proof: list[str] | None = None if date_order else []
        self._parser = _Parser(date_order or "dmy")  # while no date has a day above 12, either order reads them all
        self._order_matters = False

    def read(self, origin: str, texts: list[str]) -> Stamps:
        unseen = self._parser.unseen(texts)
        if self._proof is not None and (dates := list(filter(needs_date_order, unseen))):
            self._order_matters = True
            if (order := proven_date_order([*self._proof, *dates])) != self._order:
                self._order, self._proof = order, [next(date for date in dates if proven_date_order([date]))]
                self._parser = _Parser(order)
                unseen = self._parser.unseen(texts)
        stamps = self._parse(origin, self._parser, texts, unseen)
        return replace(stamps, texts=texts) if self._order_matters and self._order is None else stamps

    def blocks(self, origin: str, pieces: list[Piece], codes: Indices, names: list[str]) -> Iterator[ReadingBlock]:
        """Once all files are read. It empties `pieces` as it goes, so that no reading is held twice."""
        parser = _Parser(self._order)
        for place, piece in enumerate(pieces):
            if (texts := piece.stamps.texts) is not None:
                piece = replace(piece, stamps=self._parse(origin, parser, texts, parser.unseen(texts)))
            unset = (piece.stamps.times_s < UNSET_CLOCK_S[1])[piece.stamp_of]
            for series in np.unique(piece.series[unset]).tolist():
                self._notes.add(f"{origin}, {names[codes[series, 0]]}", "left out: times in 1970, from an unset clock")
            pieces[place] = piece.rows(np.isfinite(piece.times_s) & ~unset)
        if any(piece.stamps.local[piece.stamp_of].any() for piece in pieces):
            with within(origin):
                if self._zone:
                    self._to_utc(origin, pieces, self._zone)
                else:
                    self._take_as_utc(origin, pieces)
        while pieces:
            piece = pieces.pop(0)
            if len(piece.series):
                yield ReadingBlock.of(origin, piece.times_s, piece.series, piece.volts, codes, names)

    def _parse(self, origin: str, parser: _Parser, texts: list[str], unseen: list[str]) -> Stamps:
        try:
            stamps = parser.parse(texts, unseen)
        except AmbiguousDate as error:
            raise InputError(f"{origin}: {error}") from None
        if self._zone is None and stamps.local.any() and (name := unknown_zone(texts[int(stamps.local.argmax())])):
            raise InputError(f"{origin}: {name} may mean several zones; pass --timezone, as in Asia/Kolkata")
        return stamps

    def _take_as_utc(self, origin: str, pieces: list[Piece]) -> None:
        minutes_s, counts = [], []
        for piece in pieces:
            rows = np.bincount(piece.stamp_of, minlength=len(piece.stamps.local)) * piece.stamps.local
            minutes, minute_of = np.unique(piece.stamps.times_s[rows > 0] // 60, return_inverse=True)
            minutes_s.append(60 * minutes)
            counts.append(np.bincount(minute_of, rows[rows > 0]))
        if change := find_clock_change(np.concatenate(minutes_s), np.concatenate(counts).astype(float)):
            raise InputError(
                f"it seems to be in local time, as {change}; name its zone, as in --timezone Europe/Zurich, "
                "or pass --timezone UTC"
            )
        self._notes.add(origin, "the times name no zone, and are taken as UTC; --timezone changes that")

    def _to_utc(self, origin: str, pieces: list[Piece], zone: tzinfo) -> None:
        passes_s = []
        for piece in pieces:
            local = piece.stamps.local & (np.bincount(piece.stamp_of, minlength=len(piece.stamps.local)) > 0)
            passes_s.append(np.tile(piece.stamps.times_s, (2, 1)))
            if local.any():
                passes_s[-1][:, local] = both_passes(piece.stamps.times_s[local], zone)
        twice = [np.flatnonzero((s[0] < s[1])[piece.stamp_of]) for piece, s in zip(pieces, passes_s, strict=True)]
        second = self._second_pass(origin, pieces, twice) if any(map(len, twice)) else np.zeros(0, bool)
        done = 0
        for place, (piece, both_s, rows) in enumerate(zip(pieces, passes_s, twice, strict=True)):
            if not len(rows):
                pieces[place] = piece.with_times(both_s[0].copy())
            elif second is None:
                piece = piece.with_times(np.where(both_s[0] < both_s[1], np.nan, both_s[0]))
                pieces[place] = piece.rows(np.isfinite(piece.times_s))
            else:
                stamp_of = piece.stamp_of.astype(np.intp)
                stamp_of[rows[second[done : done + len(rows)]]] += both_s.shape[1]
                pieces[place] = replace(piece.with_times(both_s.ravel()), stamp_of=narrow(stamp_of))
            done += len(rows)

    def _second_pass(self, origin: str, pieces: list[Piece], twice: list[Indices]) -> np.ndarray | None:
        """For these rows of each piece. None if the file is unsorted."""
        backward, level, forward = np.sum([steps_in_time(piece.times_s, piece.series) for piece in pieces], axis=0)
        if min(forward, backward) > 0.1 * (backward + level + forward) + 1:
            self._notes.add(origin, f"{sum(map(len, twice)):,} unsorted rows of the hour that came twice are left out")
            return None
        local_s = np.concatenate([piece.times_s[rows] for piece, rows in zip(pieces, twice, strict=True)])
        series = np.concatenate([piece.series[rows] for piece, rows in zip(pieces, twice, strict=True)])
        return in_second_pass(local_s, series, newest_first=backward > forward)
