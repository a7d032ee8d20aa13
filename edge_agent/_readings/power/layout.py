"""Decides which of a table's columns may hold power, and which say what it is of."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

from ..columns.channels import is_value
from ..columns.header import FEW_COLUMNS, find_head, mostly
from ..columns.layout import FileOptions, Layout, Sample, find_decimal_mark, find_roles
from ..columns.quality import HEADING, QualityColumn, judged_by
from ..formats.tables import Table
from ..notation.cim_codes import is_reading_type
from ..notation.flows import UNITS, describes_flows, flow_of, may_name_flow, may_name_meter_and_flow
from ..notation.headings import words
from ..notation.names import Meters
from ..notation.numbers import split_number
from ..notation.quantities import NamedVoltage, voltage_channel

_DIRECTION = re.compile(r"(flow )?direction|flow|tariff?")
_SHORTEST_SERIAL = 5


class Columns(NamedTuple):
    layout: Layout
    said: list[bool]  # for each of its channels, whether it may be power in any row
    cell_units: dict[int, str]  # by column, where the cells end in one


def is_chosen(name: str, patterns: Sequence[str]) -> bool:
    return any(name.casefold() == each or fnmatchcase(name.casefold(), each) for each in map(str.casefold, patterns))


def roles_without_voltage(table: Table, options: FileOptions, meters: Meters | None) -> tuple[Layout, Sample]:
    """An option that names a column counts only if the table has that column."""
    is_named = options.time_column or options.meter_column or options.where
    header = find_head(table, all_columns=True).header if is_named else []

    def fitting(name: str | None) -> str | None:
        return name if name and any(is_chosen(heading, [name.strip()]) for heading in header) else None

    options = replace(
        options,
        voltage_columns=(),
        time_column=fitting(options.time_column),
        meter_column=fitting(options.meter_column),
        where=[each for each in options.where if fitting(each.partition("=")[0])],
    )
    layout, sample = find_roles(table, options, of_power=True)
    if meters and not options.meter_column and (column := _column_of_meters(layout, sample, meters)) is not None:
        layout, sample = find_roles(table, replace(options, meter_column=layout.header[column]), of_power=True)
    layout.wanted = {column: each for column, each in layout.wanted.items() if column not in layout.quantities}
    return layout, sample


def _column_of_meters(layout: Layout, sample: Sample, meters: Meters) -> int | None:
    """Another that has the voltages' meters in it, where the one that was taken has not."""

    def has_meters(column: int) -> bool:
        cells = sample.head.columns[column]
        if column in sample.texts:
            return any(map(meters.split, cells))
        return mostly([len(cell) >= _SHORTEST_SERIAL and cell.isdecimal() for cell in cells]) and any(
            map(meters.named, cells)
        )

    taken = layout.labels.get("meter")
    if len(layout.header) > FEW_COLUMNS or (taken is not None and any(map(meters.split, sample.head.columns[taken]))):
        return None
    free = [column for column in sample.texts + sample.numeric if column not in layout.word_columns]
    return next((column for column in free if layout.header[column] and has_meters(column)), None)


def power_columns(layout: Layout, sample: Sample, options: FileOptions, is_of_power: bool) -> Columns:
    """`layout` has the voltages' columns, if there are any."""
    head, header, is_wide = sample.head, layout.header, layout.is_wide
    quantities = _describing(layout, sample)
    has_rows = bool(quantities or {"meter", "unit"} & layout.labels.keys())
    taken = {*layout.word_columns, *quantities}
    channels, said = {}, []
    cell_units: dict[int, str] = {}
    for column in (column for column in sample.numeric if column not in taken and header[column]):
        heading = header[column]
        unit = "" if is_wide and column in layout.channels else _usual_unit(head.columns[column])
        is_any_value = is_value(heading, of_rows=True)
        if column in layout.channels:  # only its values may yet show that it is no voltage
            says = is_wide and may_name_meter_and_flow(heading) and flow_of(heading) is not None
        else:
            says = is_of_power or may_name_flow(heading) or bool(unit and not is_any_value)
        if (says := says or is_chosen(heading, options.power_columns)) or (has_rows and is_any_value):
            channels[column] = NamedVoltage("", "", UNITS[unit][2] if unit else 1.0)
            said.append(says)
            cell_units |= {column: unit} if unit else {}
    # What picks out the voltages' rows would leave none of power.
    choosing = {*quantities, layout.labels.get("unit"), layout.labels.get("meter")} if layout.channels else set()
    wanted = {column: patterns for column, patterns in layout.wanted.items() if column not in choosing}
    own = replace(layout, channels=channels, quantities=quantities, tags=[], wanted=wanted, spares=[])
    own.qualities = _qualities(layout, sample, channels) if channels else {}
    find_decimal_mark(own, head, options)
    if own.decimal_is_guess and layout.channels:
        own.decimal = layout.decimal
    return Columns(own, said, cell_units)


def _describing(layout: Layout, sample: Sample) -> list[int]:
    """The columns that say what a row is of. One such as "customer type" does not."""
    header, cells, taken = layout.header, sample.head.columns, set(layout.word_columns)

    def names_quantities(column: int) -> bool:
        return any(
            may_name_flow(cell) or voltage_channel(cell) or is_reading_type(cell) or not flow_of(cell)
            for cell in set(cells[column])
        )

    found = [c for c in layout.quantities if names_quantities(c) or describes_flows(header[c], cells[c])]
    found += [c for c in sample.texts if c not in taken and describes_flows(header[c], cells[c])]
    empty = [column for column in sample.numeric if column not in taken and not cells[column]]  # so far
    return found + [column for column in empty if _DIRECTION.fullmatch(words(header[column]))]


def _usual_unit(cells: list[str]) -> str:
    numbers = (split_number(cell, ".") for cell in cells if cell[-1].isalpha())
    units = Counter(number[1] for number in numbers if number and number[1] in UNITS)
    return max(units, key=units.__getitem__, default="")


def _qualities(
    layout: Layout, sample: Sample, channels: dict[int, NamedVoltage]
) -> dict[int, tuple[QualityColumn, list[int]]]:
    places = {column: place for place, column in enumerate(channels)}
    columns = list(both := dict(sorted((channels | layout.channels).items())))
    judged, found = judged_by(layout.header, sample.qualities, both), {}
    for column, quality in sample.qualities.items():
        about = [columns[place] for place in judged.get(column, ())]
        if not about and may_name_flow(HEADING.sub("", quality.heading)):
            about = [column - 1] if column - 1 in places else [each for each in places if each not in layout.channels]
        if its := [places[each] for each in about if each in places]:
            found[column] = quality, its
    return found
