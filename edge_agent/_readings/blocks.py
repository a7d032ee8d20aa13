"""Reads a table's rows, given its layout, into arrays of readings."""

import math
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from edge_agent._core.cells import scan
from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices
from edge_agent._types.grid import bus_and_phase

from . import headings
from .headings import VOLTS_PER_UNIT
from .layout import Layout, NoReadings, quoted
from .local_time import find_clock_change, to_utc
from .numbers import proven_decimal_mark, split_number
from .stamps import AmbiguousDate, is_number, parse_stamp, unknown_zone
from .tables import tidy

_SAMPLE_ROWS = 500


@dataclass(frozen=True, slots=True)
class Block:
    """Row r's readings were all taken at times_s[r]; volts[r, c] is of the meter names[codes[series[r], c]]."""

    origin: str
    times_s: Floats
    series: Indices
    volts: Floats
    codes: Indices
    names: list[str]

    def used_codes(self) -> list[int]:
        return self.codes[np.flatnonzero(np.bincount(self.series))].ravel().tolist()


@dataclass(frozen=True, slots=True)
class _Words:
    """A column of text, as its distinct cells and each row's index among them."""

    texts: list[str]
    codes: Indices


class Body:
    """The rows below a header. What was left out, and why, goes to `notes`."""

    def __init__(self, layout: Layout, notes: list[str]) -> None:
        self._layout, self._table, self._notes = layout, layout.table, notes
        self._scan(layout.decimal)
        if layout.decimal_is_guess and (proven := proven_decimal_mark(self._odd_texts)) and proven != layout.decimal:
            self._scan(proven)

    def _scan(self, decimal: str) -> None:
        layout, table, self._decimal = self._layout, self._table, decimal
        number_columns, word_columns = list(layout.channels), list(layout.labels.values())
        try:
            self._starts, self._widths, self._volts, words, odd_texts, odd_cells = scan(
                table.data, layout.start, ord(table.delimiter), ord(decimal), number_columns, word_columns
            )
        except EOFError as error:
            raise InputError(f"{table.place(error.args[0])} opens a quote that is never closed; mend it") from None
        self._labels = {
            role: _Words([tidy(text) for text in texts], codes)
            for role, (texts, codes) in zip(layout.labels, words, strict=True)
        }
        self._odd_texts, self._odd_cells = odd_texts, odd_cells

    @property
    def dates(self) -> list[str]:
        return self._labels["time"].texts

    def block(self, date_order: str | None, zone: tzinfo | None, feeder: str | None) -> Block:
        times_s, local = self._stamps(date_order, zone)
        keep = self._sound_rows(np.isfinite(times_s)) & self._rows_of(feeder)
        series, names, scales = self._series(keep)
        keep &= np.isfinite(scales).sum(axis=1)[series] > 0
        self._fill_volts(keep, series, scales)
        if not np.any(keep & (self._volts >= 0).max(axis=1)):
            raise NoReadings(f"{self._table.origin} has no row with a time, a meter and a voltage")
        local &= keep
        if local.any():
            times_s[local] = self._to_utc(times_s[local], series[local], zone)
            keep &= np.isfinite(times_s)
        rows: slice | np.ndarray = slice(None) if keep.all() else keep
        codes = np.arange(len(names)).reshape(scales.shape)
        block = self._voltages_only(
            Block(self._table.origin, times_s[rows], series[rows], self._volts[rows], codes, names)
        )
        self._table.check_names(block.names[code] for code in block.used_codes())
        self._check_one_reading_a_time(block)
        return block

    def _place(self, row: int) -> str:
        return self._table.place(int(self._starts[row]))

    def _cells(self, row: int) -> list[str]:
        end = self._starts[row + 1] if row + 1 < len(self._starts) else None
        return next(replace(self._table, data=self._table.data[self._starts[row] : end]).rows()).cells

    def _note(self, rows: Indices, what: str) -> None:
        if len(rows):
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            self._notes.append(f"{self._place(rows[0])}{more}: {what}")

    def _stamps(self, date_order: str | None, zone: tzinfo | None) -> tuple[Floats, np.ndarray]:
        column = self._labels["time"]
        if clock := self._labels.get("clock"):
            pairs, codes = np.unique(column.codes * len(clock.texts) + clock.codes, return_inverse=True)
            dates = [self._date_part(text) for text in column.texts]
            parts = [(dates[pair // len(clock.texts)], clock.texts[pair % len(clock.texts)]) for pair in pairs.tolist()]
            column = _Words([f"{date} {time}" if time else "" for date, time in parts], codes)
        try:
            stamps = [parse_stamp(text, date_order) or (math.nan, False) for text in column.texts]
        except AmbiguousDate as error:
            raise InputError(f"{self._table.origin}: {error}") from None
        times_s, local = np.array([stamp[0] for stamp in stamps]), np.array([stamp[1] for stamp in stamps])
        if zone is None and local.any() and (name := unknown_zone(column.texts[int(local.argmax())])):
            raise InputError(
                f"{self._table.origin}: {name} may mean several zones; pass --timezone, as in Asia/Kolkata"
            )
        return times_s[column.codes], local[column.codes]

    @staticmethod
    def _date_part(text: str) -> str:
        if is_number(text) and (stamp := parse_stamp(text)):
            return str(np.datetime64(int(stamp.time_s), "s").astype("datetime64[D]"))
        return text[:10] if text[10:16] in ("T00:00", " 00:00") else text

    def _sound_rows(self, timed: np.ndarray) -> np.ndarray:
        header, time = self._layout.header, self._layout.labels["time"]
        width = len(header)
        for row in np.flatnonzero(timed & (self._widths > width))[:1].tolist():
            raise InputError(
                f"{self._place(row)} has {self._widths[row]} cells under a header of {width}; "
                "name every column, and put numbers with a decimal comma in quotes"
            )
        strays = []
        for row in np.flatnonzero(~timed & (self._widths > 1)).tolist():
            cells = self._cells(row)
            if header[time] in cells:  # exports joined end to end
                if cells != header[: len(cells)] or any(header[len(cells) :]):
                    raise InputError(f"{self._place(row)} starts a table with other columns; give it a file of its own")
            elif not cells[0].startswith("#"):
                strays.append(row)
            if len(strays) > 5 + len(timed) // 20:
                stamp = "".join(self._cells(strays[0])[time : time + 1])
                raise InputError(
                    f"{self._place(strays[0])} and many more have no time that can be read, such as {stamp!r}; "
                    "write times like 2024-10-28 13:45, or check --date-order and --time-column"
                )
        self._note(np.array(strays), "left out, for want of a time that can be read")
        last = len(timed) - 1
        tail = self._table.data[self._starts[last] :]
        if timed[last] and not tail.endswith(b"\n") and tail.count(self._table.delimiter.encode()) + 1 < width:
            self._note(np.array([last]), "left out, as the file ends in the middle of it")
            timed[last] = False
        return timed

    def _rows_of(self, feeder: str | None) -> np.ndarray | bool:
        column = self._labels.get("feeder")
        heading = self._layout.header[self._layout.labels["feeder"]] if column else ""
        feeders = sorted(set(column.texts) - {"", heading}) if column else []
        if column is None or len(feeders) < 2:
            return True
        if feeder not in feeders:
            raise InputError(f"{self._table.origin} holds the feeders {quoted(feeders)}; choose one with --feeder")
        return np.array([text == feeder for text in column.texts])[column.codes]

    def _series(self, keep: np.ndarray) -> tuple[Indices, list[str], Floats]:
        """Number the combinations of meter, phase, quantity and unit. A scale of NaN marks what is no voltage."""
        roles = [role for role in ("meter", "phase", "quantity", "unit") if role in self._labels]
        if "quantity" in roles and not any(map(_quantity, self._labels["quantity"].texts)):
            roles.remove("quantity")  # the type of the customer, say
        series = np.zeros(len(keep), np.intp)
        labels: list[dict[str, str]] = [{}]
        for role in roles:
            texts = self._labels[role].texts
            pairs = series * len(texts) + self._labels[role].codes
            used, series = np.unique(pairs, return_inverse=True) if len(labels) > 1 else (np.arange(len(texts)), pairs)
            labels = [labels[pair // len(texts)] | {role: texts[pair % len(texts)]} for pair in used.tolist()]
        names, scales = [], []
        for label in labels:
            meter, own_phase = bus_and_phase(label.get("meter", self._table.stem))
            quantity = _quantity(label["quantity"]) if "quantity" in label else headings.Channel("", "", 1.0)
            phase = headings.phase_of(label.get("phase", "")) or (quantity and quantity.phase) or own_phase
            for channel in self._layout.channels.values():
                name = ".".join(filter(None, (channel.meter or meter, channel.phase or phase or label.get("phase"))))
                names.append(name)
                if not (quantity and meter):
                    scales.append(math.nan)
                elif label.get("unit"):
                    scales.append(VOLTS_PER_UNIT.get(label["unit"].lower(), math.nan))
                else:
                    scales.append(channel.volts_per_unit * quantity.volts_per_unit)
        if "meter" in roles:
            nameless = np.array([not label["meter"] for label in labels])[series]
            self._note(np.flatnonzero(nameless & keep), "left out, for want of a meter's name")
        return series, names, np.array(scales).reshape(len(labels), -1)

    def _fill_volts(self, keep: np.ndarray, series: Indices, scales: Floats) -> None:
        rows, columns, codes = self._odd_cells.T
        parsed = [split_number(tidy(text), self._decimal) for text in self._odd_texts]
        known = [number if number and number[1] in VOLTS_PER_UNIT else None for number in parsed]
        self._volts[rows, columns] = np.array([number[0] if number else math.nan for number in known])[codes]
        if np.any(scales[np.isfinite(scales)] != 1) or any(number and number[1] for number in known):
            factors = scales[series]
            own = np.array([VOLTS_PER_UNIT[number[1]] if number and number[1] else 0 for number in known])[codes]
            factors[rows[own > 0], columns[own > 0]] = own[own > 0]
            scaled = (factors != 1) & (self._volts != 6553.5)
            self._volts[scaled] = np.round(self._volts[scaled] * factors[scaled], 6)
        unread = np.array([number is None for number in known])[codes] & keep[rows]
        if unread.any():
            self._note(rows[unread], f"{self._odd_texts[codes[unread][0]][:40]!r} is no voltage, and counts as missing")

    def _to_utc(self, local_s: Floats, series: Indices, zone: tzinfo | None) -> Floats:
        origin = self._table.origin
        if zone is None:
            if change := find_clock_change(local_s):
                raise InputError(
                    f"{origin} seems to be in local time, as {change}; name its zone, as in --timezone Europe/Zurich, "
                    "or pass --timezone UTC"
                )
            if not any("--timezone" in note for note in self._notes):
                self._notes.append(f"{origin}: the times name no zone, and are taken as UTC; --timezone changes that")
            return local_s
        try:
            times_s = to_utc(local_s, series, zone)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        if lost := np.isnan(times_s).sum():
            self._notes.append(f"{origin}: {lost:,} unsorted rows of the hour that came twice are left out")
        return times_s

    def _voltages_only(self, block: Block) -> Block:
        """Leave out columns whose values swing as no voltage does: currents, counters and the like."""
        layout = self._layout
        columns = list(layout.channels)
        if not layout.certain:
            rows = np.flatnonzero(block.series == block.series[len(block.series) // 2])
            sample = block.volts[rows[:: len(rows) // _SAMPLE_ROWS + 1]]
            steady = [_is_steady(values) for values in sample.T]
            if not any(steady):
                shown = quoted([layout.header[column] for column in columns])
                raise NoReadings(
                    f"{block.origin}: {shown} swings too much to be voltage; use --voltage-column if it is"
                )
            if not all(steady):
                columns = [column for column, stays in zip(columns, steady, strict=True) if stays]
                block = replace(block, volts=block.volts[:, steady], codes=block.codes[:, steady])
        used = {*columns, *layout.labels.values()}
        unused = [heading for column, heading in enumerate(layout.header) if heading and column not in used]
        if unused and not layout.certain:
            self._notes.append(f"{block.origin}: not taken for voltages: {quoted(unused)}; --voltage-column overrides")
        return block

    def _check_one_reading_a_time(self, block: Block) -> None:
        """Many different values for one meter and time mean that a column which tells them apart was missed."""
        rows = np.lexsort((block.times_s[:20_000], block.series[:20_000]))
        again = (np.diff(block.times_s[rows]) == 0) & (np.diff(block.series[rows]) == 0)
        clashes = again & (np.abs(np.diff(block.volts[rows, :8], axis=0)) > 0).any(axis=1)
        if clashes.sum() > 0.25 * len(rows) + 4:
            raise InputError(
                f"{block.origin} has several values for one meter at one time; check that the stamps have their "
                f"time of day, or name the meters' column among {quoted(self._layout.header)} with --meter-column"
            )


def _quantity(text: str) -> headings.Channel | None:
    phase = headings.phase_of(text) if text.upper().startswith(("L", "PH")) else None
    return headings.Channel("", phase, 1.0) if phase else headings.voltage_channel(text)


def _is_steady(values: Floats) -> bool:
    live = np.sort(values[(values > 0) & (values != 6553.5)])
    return len(live) < 4 or live[3 * len(live) // 4] < 1.25 * live[len(live) // 4]
