"""Decides which of a table's columns hold the time, the meter, the quantity and the value.

Each is taken from an option, else from its heading, else from its cells. series.py then sorts out the rows.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import NamedTuple

from edge_agent._errors import InputError

from ..formats.tables import Table
from ..notation import headings
from ..notation.cim_codes import IDENTIFIERS, Codes
from ..notation.flows import describes_flows, is_only_flow
from ..notation.headings import words
from ..notation.levels import pattern
from ..notation.numbers import likely_decimal_mark, proven_decimal_mark, split_number
from ..notation.quantities import NamedVoltage, names_other_quantity, phase_within, spells_voltage, voltage_channel
from ..notation.stamps import is_number, is_time_of_day, looks_like_stamp, parse_stamp
from ..refusals import NoReadings, quoted
from .channels import find_channels, is_value
from .header import Head, find_head, mostly
from .quality import QualityColumn, find_qualities, judged_by

_FIRST_CELLS = 8
_MOST_STATES = 3
_ROUNDED_S = 1000  # what a spreadsheet leaves of seconds since 1970 is a multiple of this


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Settles what a file leaves open. `edge-agent replay --help` explains each."""

    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_column: str | None = None
    meter_column: str | None = None
    voltage_columns: Sequence[str] = ()
    where: Sequence[str] = ()
    reading_types: Sequence[str] = ()
    last_gasp_codes: Sequence[str] = ()
    feeder: str | None = None
    power_columns: Sequence[str] = ()
    no_power: bool = False

    @property
    def codes(self) -> Codes:
        identifier = self.meter_column if self.meter_column in IDENTIFIERS else IDENTIFIERS[0]
        return Codes(reading_types=self.reading_types, last_gasp_codes=self.last_gasp_codes, identifier=identifier)


@dataclass(kw_only=True)
class Layout:
    table: Table  # its first piece
    header: list[str]
    start: int  # offset of the first row of data
    decimal: str = "."
    decimal_is_guess: bool = False
    decimal_matters: bool = False  # some numbers are like 1,234
    labels: dict[str, int] = field(default_factory=dict)  # time, and any of clock, meter, phase, unit, feeder
    quantities: list[int] = field(default_factory=list)  # columns that may say what a row measures
    tags: list[int] = field(default_factory=list)  # constant so far, but may tell meters apart further down
    wanted: dict[int, list[str]] = field(default_factory=dict)  # patterns, of which a row's cell must match one
    channels: dict[int, NamedVoltage] = field(default_factory=dict)
    certain: bool = False  # the channels are voltages by name; otherwise their values must look like it
    spares: list[int] = field(default_factory=list)  # channels that count only for a meter that lacks the others
    qualities: dict[int, tuple[QualityColumn, list[int]]] = field(
        default_factory=dict
    )  # with the places of their channels
    rounded: list[str] = field(default_factory=list)  # headings of times or meters that have lost their last digits

    @property
    def word_columns(self) -> list[int]:
        return sorted({*self.labels.values(), *self.quantities, *self.tags, *self.wanted, *self.qualities})

    @property
    def is_wide(self) -> bool:
        return any(channel.meter for channel in self.channels.values())


class Sample(NamedTuple):
    """The columns that are not of times, by what is in them."""

    head: Head
    numeric: list[int]
    texts: list[int]
    qualities: dict[int, QualityColumn]


def find_layout(table: Table, options: FileOptions) -> tuple[Layout, Sample]:
    layout, sample = find_roles(table, options)
    chosen = [column for name in options.voltage_columns for column in named(layout, name, "--voltage-column")]
    taken = {*layout.word_columns, *sample.qualities}
    columns = [column for column in chosen or sample.numeric if column not in taken]
    layout.channels, layout.spares, layout.certain = find_channels(
        sample.head, columns, "meter" in layout.labels, bool(chosen)
    )
    judged = judged_by(layout.header, sample.qualities, layout.channels)
    layout.qualities = {column: (sample.qualities[column], places) for column, places in judged.items()}
    find_decimal_mark(layout, sample.head, options)
    return layout, sample


def find_roles(table: Table, options: FileOptions, of_power: bool = False) -> tuple[Layout, Sample]:
    """All but the columns of values."""
    head = find_head(table, all_columns=not options.voltage_columns)
    layout = Layout(table=table, header=head.header, start=head.start)
    for condition in options.where:
        name, sign, pattern = condition.partition("=")
        if not sign:
            raise InputError(f"--where takes a column and what it must read, as in _field=voltage, not {condition!r}")
        layout.wanted.setdefault(named(layout, name.strip(), "--where")[0], []).append(pattern.strip().casefold())
    times = _find_time(layout, head.columns, options)
    free = [column for column in range(len(head.header)) if column not in times]
    chosen = [column for name in options.voltage_columns for column in named(layout, name, "--voltage-column")]
    given = {*layout.wanted, *(named(layout, options.meter_column, "--meter-column") if options.meter_column else ())}
    qualities = find_qualities(head, [column for column in free if column not in given])
    qualities = {c: each for c, each in qualities.items() if c not in chosen or len(chosen) > 1}
    free = [column for column in free if column not in qualities]
    numeric = _numeric(head, free)
    _find_labels(layout, head, free, numeric, options, of_power)
    return layout, Sample(head, numeric, sorted(set(free) - set(numeric)), qualities)


def find_decimal_mark(layout: Layout, head: Head, options: FileOptions) -> None:
    sample = [cell for column in list(layout.channels)[:20] for cell in head.columns[column]]
    layout.decimal = options.decimal or likely_decimal_mark(sample, layout.table.delimiter)
    layout.decimal_is_guess = not (options.decimal or proven_decimal_mark(sample))
    layout.decimal_matters = any(re.search(r"\d[.,]\d", cell) for cell in sample)


def named(layout: Layout, name: str, option: str) -> list[int]:
    wanted = name.casefold()
    exact = [column for column, heading in enumerate(layout.header) if heading.casefold() == wanted]
    found = exact or [column for column, heading in enumerate(layout.header) if fnmatchcase(heading.casefold(), wanted)]
    if not found:
        raise NoReadings(f"{layout.table.origin} has no column {name!r} for {option}; it has {quoted(layout.header)}")
    return found


def _numeric(head: Head, free: list[int]) -> list[int]:
    """A historian's tag may start with the name of a state, such as "Pt Created"."""
    numeric = {column for column in free if _is_numeric(head, column)}
    patterns = {pattern(head.header[column]) for column in numeric if head.columns[column]} - {""}

    def has_states(column: int) -> bool:
        cells = set(head.columns[column])
        texts = sum(not split_number(cell, ".") for cell in cells)
        is_named = pattern(head.header[column]) in patterns or voltage_channel(head.header[column], True)
        is_measured = len(cells) - texts >= _FIRST_CELLS and any(re.fullmatch(r"\d+[.,]\d+", cell) for cell in cells)
        return texts <= _MOST_STATES and bool(is_measured or (is_named and (texts < len(cells) or len(numeric) > 3)))

    return [column for column in free if column in numeric or has_states(column)]


def _is_numeric(head: Head, column: int) -> bool:
    cells = head.columns[column]
    if mostly([bool(split_number(cell, ".")) for cell in cells[:_FIRST_CELLS]], True):
        return True
    # The values of all quantities may share a column, with "on" and "off" first.
    return is_value(head.header[column], of_rows=True) and (
        any(map(is_number, cells))
        or any(headings.QUANTITY.fullmatch(name) or name == "entity id" for name in map(words, head.header))
    )


def _find_time(layout: Layout, columns: list[list[str]], options: FileOptions) -> set[int]:
    """Returns all the columns of times, used or not."""

    def is_named(column: int) -> bool:
        return bool(headings.TIME.search(name := words(layout.header[column]))) or name == "day"

    def is_stamped(column: int) -> bool:
        cells = columns[column][:_FIRST_CELLS]
        if not is_named(column) and any(is_number(cell) for cell in cells[:1]):  # might be a serial number, or 33 kV
            return column == 0 and mostly([len(cell) > 8 and looks_like_stamp(cell) for cell in cells])
        return mostly([looks_like_stamp(cell) for cell in cells])

    def counts_in(column: int, step_s: int) -> bool:
        stamps = (parse_stamp(cell, "dmy") or parse_stamp(cell, "mdy") for cell in columns[column])
        return all(stamp.time_s % step_s == 0 for stamp in stamps if stamp)

    def is_rounded(column: int) -> bool:
        return all(map(is_number, columns[column])) and counts_in(column, _ROUNDED_S) and not counts_in(column, 86400)

    def faults(column: int) -> tuple[bool, ...]:
        daily = counts_in(column, 86400)
        constant = len(set(columns[column])) == 1 and not daily
        heading = layout.header[column].lower()
        return daily and not clocks, is_rounded(column), constant, daily, not is_named(column), "utc" not in heading

    clocks = [c for c, cells in enumerate(columns) if cells and is_time_of_day(cells[0]) | is_time_of_day(cells[-1])]
    clocks = [c for c in clocks if mostly([is_time_of_day(cell) for cell in columns[c][:_FIRST_CELLS]])]
    candidates = stamped = [column for column in range(len(columns)) if is_stamped(column)]
    if options.time_column:
        candidates = named(layout, options.time_column, "--time-column")
        if candidates[0] in clocks and (dates := [column for column in stamped if counts_in(column, 86400)]):
            candidates, clocks = dates, candidates[:1]
    elif not candidates:
        raise NoReadings(f"{layout.table.origin}: name the time among {quoted(layout.header)} with --time-column")
    layout.labels["time"] = time = min(candidates, key=faults)
    layout.rounded += [layout.header[time]] * is_rounded(time)
    if clocks and counts_in(time, 86400):
        layout.labels["clock"] = min(clocks, key=lambda column: abs(column - time - 0.5))
    # Unless its heading says so, a column of numbers that was passed over may be one of serial numbers.
    return {time, *clocks, *(c for c in stamped if is_named(c) or not is_number(columns[c][0]))}


def _find_labels(
    layout: Layout, head: Head, free: list[int], numeric: list[int], options: FileOptions, of_power: bool
) -> None:
    """Find the columns that say whose reading a row is, and of what."""
    header, columns, labels = head.header, head.columns, layout.labels
    values = {c for c in numeric if voltage_channel(header[c]) or is_value(header[c], of_rows=False)}
    values |= {c for c in numeric if of_power and is_only_flow(header[c])}
    texts = sorted(set(free) - set(numeric))

    def left(candidates: list[int]) -> list[int]:
        taken = {*labels.values(), *layout.quantities, *values}
        return [column for column in candidates if column not in taken]

    def headed(heading: re.Pattern[str]) -> list[int]:
        return [column for column in left(free) if heading.fullmatch(words(header[column]))]

    def take(role: str, candidates: list[int]) -> None:
        if candidates and role not in labels:  # a meter changes from row to row, and comes back
            labels[role] = min(candidates, key=lambda c: len(set(columns[c])) in (1, len(columns[c])))

    def varies(column: int) -> bool:
        return len(set(columns[column])) > 1

    take("feeder", [c for c in headed(headings.FEEDER) if values or c in texts])  # else the meter at the feeder's head
    if options.meter_column:
        labels["meter"] = named(layout, options.meter_column, "--meter-column")[0]
    times = list(zip(*(columns[labels[role]] for role in ("time", "clock") if role in labels), strict=False))
    has_rows_of_meters = len(set(times)) < len(times) / 2 or any(
        c in texts and varies(c) for c in headed(headings.METER)
    )
    if values or len(numeric) <= 4 or options.voltage_columns or has_rows_of_meters:
        take("meter", headed(headings.METER))
    states = any(is_value(header[column], of_rows=True) for column in numeric) and bool(texts)
    if values or states or "meter" in labels:
        layout.quantities = [c for c in left(texts) if _are_quantities(set(columns[c]), layout, c in layout.wanted)]
        layout.quantities += [c for c in left(texts) if of_power and describes_flows(header[c], columns[c])]
        take("phase", headed(headings.PHASE))
        take("unit", headed(headings.UNIT))
    unnamed = [c for c in left(texts) if varies(c) and _may_name_meters(header[c], columns[c])]
    measured = [column for column in left(numeric) if not names_other_quantity(header[column])]
    lone = len(unnamed) == 1 == (len(values) or len(measured))
    if values or states:
        likely = [c for c in headed(headings.MAYBE_METER) if not _counts_rows(columns[c]) and (values or c in texts)]
        take("meter", [column for column in likely if varies(column) or not lone])
    take("meter", unnamed * lone)
    if values or "meter" in labels:
        layout.quantities += [c for c in headed(headings.QUANTITY) if c in texts or not is_only_flow(header[c])]
    if (values or states) and not ("meter" in labels and varies(labels["meter"])):
        layout.tags = [c for c in left(texts) if not varies(c) and _may_name_meters(header[c], columns[c])]
    if "meter" in labels and any(re.fullmatch(r"\d[.,]\d+E\+\d+", cell) for cell in columns[labels["meter"]]):
        layout.rounded.append(header[labels["meter"]])


def _are_quantities(cells: set[str], layout: Layout, is_chosen: bool) -> bool:
    """U1 and U2 may be meters, but not where another column has those."""
    voltages = {cell: channel for cell in cells if (channel := voltage_channel(cell))}
    phases = {channel.phase for channel in (map(phase_within, cells) if is_chosen else voltages.values()) if channel}
    return any(map(spells_voltage, voltages)) or ("meter" in layout.labels and len(phases - {""}) > 1)


def _may_name_meters(heading: str, cells: list[str]) -> bool:
    if names_other_quantity(heading) or headings.QUANTITY.fullmatch(words(heading)):
        return False
    # Single letters are flags where one of them prevails.
    flags = all(map(headings.FLAG.fullmatch, cells))
    return not flags or (max(map(len, cells)) == 1 and max(map(cells.count, set(cells))) < 0.6 * len(cells))


def _counts_rows(cells: list[str]) -> bool:
    counted = len(cells) > _FIRST_CELLS and all(map(str.isdecimal, cells))
    return counted and all(int(one) < int(other) for one, other in pairwise(cells))
