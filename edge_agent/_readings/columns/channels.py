"""Picks the columns of voltages among a table's numbers, by their names, units and values."""

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats

from ..notation.headings import VALUE, VOLTS_PER_UNIT, split_unit, words
from ..notation.levels import MOST_QUANTITIES, are_alike, is_other_steady, off_mains, pattern, steady_level
from ..notation.numbers import split_number
from ..notation.quantities import (
    NamedVoltage,
    Rank,
    best,
    names_other_quantity,
    phase_within,
    solar_among,
    spells_voltage,
    voltage_channels,
)
from ..notation.tags import meter_channel, plain_channel, voltages_among
from ..refusals import NoReadings, quoted
from .header import FEW_COLUMNS, Head, mostly

_FIRST_CELLS = 16
_NEAR_MAINS = 0.1


class Channels(NamedTuple):
    by_column: dict[int, NamedVoltage]
    spares: list[int]  # places among them
    certain: bool


def is_value(heading: str, of_rows: bool) -> bool:
    return bool(VALUE.fullmatch(words(heading))) or (of_rows and words(heading) == "state")


def find_channels(head: Head, columns: list[int], of_rows: bool, chosen: bool) -> Channels:
    """`of_rows`: each row names its meter. `chosen`: the user has named these columns."""
    header, names = head.header, [head.header[column] for column in columns]
    solar, said = solar_among(names), voltage_channels(names, unsure=of_rows)
    voltages = {column: said[header[column]] for column in columns if header[column] in said}
    rest = [c for c in columns if c not in voltages and header[c] and not names_other_quantity(header[c])]
    rest = [column for column in rest if header[column] not in solar]
    values = [column for column in rest if is_value(header[column], of_rows)]
    unknown = [column for column in rest if column not in values]
    is_long = of_rows or _is_of_one_meter(head, list(voltages) or values, unknown, chosen)
    spares: dict[int, NamedVoltage] = {}
    if not is_long:
        wide = columns if chosen else sorted([*(c for c in voltages if voltages[c].rank != Rank.ODD), *rest])
        found = voltages_among([header[column] for column in wide])
        channels = {c: found.get(header[c]) or plain_channel(header[c]) for c in wide if header[c] in found}
        channels = (
            {column: channels.get(column) or meter_channel(header[column]) for column in wide} if chosen else channels
        )
    elif voltages and not (values and min(channel.rank for channel in voltages.values()) >= Rank.UNSURE):
        channels = voltages | best(voltages) if chosen else _near_mains(head, best(voltages))
        spares = best(
            {c: each for c, each in voltages.items() if c not in channels and _fills_in(head, c, each, channels)}
        )
    else:
        voltages = {}
        phases = {column: channel for column in rest if (channel := phase_within(header[column]))}
        phases = {c: each for c, each in phases.items() if not each.is_yellow or len(phases) > 1}
        phases = phases | best(phases) if chosen else best(phases)
        channels = {}
        for column in columns if chosen else values or phases or rest:
            scale = VOLTS_PER_UNIT.get(split_unit(header[column])[1], 1.0)
            channels[column] = NamedVoltage("", phases[column].phase if column in phases else "", scale)
        channels = channels if chosen else _near_mains(head, channels)
    _check(head, channels)
    certain = chosen or (is_long and bool(voltages) and all(each.rank != Rank.UNSURE for each in channels.values()))
    return Channels(channels | spares, list(range(len(channels), len(channels) + len(spares))), certain)


def reads_like_voltage(head: Head, columns: Iterable[int]) -> bool:
    """Whether most of them are steady, and not as a register is."""
    samples = [_numbers(head.columns[column]) for column in islice(columns, FEW_COLUMNS)]
    return mostly([steady_level(numbers) is not None and not is_other_steady(numbers) for numbers in samples])


def _numbers(cells: list[str]) -> Floats:
    return np.array([number[0] for cell in cells if (number := split_number(cell, "."))])


def _near_mains(head: Head, channels: dict[int, NamedVoltage]) -> dict[int, NamedVoltage]:
    """Of columns that would be the same voltage, the only one that reads like the mains."""
    kept = dict(channels)
    for phase in {channel.phase for channel in channels.values()}:
        twins = [column for column, channel in channels.items() if channel.phase == phase]
        near = [
            column for column in twins if len(twins) > 1 and off_mains(_numbers(head.columns[column])) < _NEAR_MAINS
        ]
        if len(near) == 1:
            kept = {column: channel for column, channel in kept.items() if column in near or column not in twins}
    return kept


def _fills_in(head: Head, column: int, channel: NamedVoltage, others: dict[int, NamedVoltage]) -> bool:
    """Whether it is all that some rows have, as where meters of one phase and of three share a table."""

    def has(cells: list[str], columns: list[int]) -> bool:
        return bool(np.any(_numbers([cells[column] for column in columns if column < len(cells)]) > 0))

    alone = sum(has(cells, [column]) and not has(cells, list(others)) for cells in head.rows)
    return channel.rank < Rank.UNSURE and alone > 1


def _check(head: Head, channels: dict[int, NamedVoltage]) -> None:
    header, origin = head.header, head.table.origin
    if not channels:
        raise NoReadings(f"{origin} has no voltages among {quoted(header)}; name them with --voltage-column")
    seen: dict[tuple[str, str], int] = {}
    for column, channel in channels.items():
        if (twin := seen.setdefault((channel.meter.casefold(), channel.phase), column)) != column:
            choice = ", or choose with --voltage-column" if header[twin].casefold() != header[column].casefold() else ""
            raise InputError(
                f"{origin}: the columns {header[twin]!r} and {header[column]!r} would be the same voltage; "
                f"rename one{choice}"
            )


def _is_of_one_meter(head: Head, said: list[int], unknown: list[int], chosen: bool) -> bool:
    """A heading such as "voltage" or "v1" names no meter, so the file's name has to, unless it stands among meters."""

    def level(column: int) -> float | None:
        numbers = _numbers(head.columns[column][:_FIRST_CELLS])
        return None if column in unknown and is_other_steady(numbers) else steady_level(numbers)

    if not said or not unknown:
        return bool(said)
    numbered = {pattern(head.header[column]) for column in said if not head.header[column][0].isdigit()}
    if (
        chosen or len(unknown) > FEW_COLUMNS or any(pattern(head.header[c]) in numbered for c in unknown)
    ):  # V4, after V3
        return False
    levels = [found for column in unknown if (found := level(column))]
    own = next(filter(None, map(level, said)), None)
    peers = [found for found in levels if own is None or are_alike(found, own)]
    spelt = any(spells_voltage(head.header[c]) or is_value(head.header[c], of_rows=False) for c in said)
    return len(levels) <= MOST_QUANTITIES and len(peers) < len(said) + spelt
