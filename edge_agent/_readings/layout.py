"""Finds a table's header, and what each of its columns holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import groupby, islice, zip_longest

from edge_agent._errors import InputError
from edge_agent._words import some

from . import headings
from .headings import VOLTS_PER_UNIT, Channel, words
from .numbers import likely_decimal_mark, proven_decimal_mark, split_number
from .stamps import is_number, is_time_of_day, looks_like_stamp, parse_stamp
from .tables import HEAD_ROWS, Row, Table, table_of

_UNIT = re.compile(r"[(\[]?(|-|[km]?(v|volts?|a|wh?|varh?)|p\.?u\.?|hz|s|%|utc)[)\]]?", re.I)


class NoReadings(InputError):
    """The table is about something else: a workbook's sheet of notes, say."""


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Settles what a file leaves open. docs/your-data.md explains each."""

    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_column: str | None = None
    meter_column: str | None = None
    voltage_columns: Sequence[str] = ()
    feeder: str | None = None


@dataclass(kw_only=True)
class Layout:
    table: Table
    header: list[str]
    start: int  # offset of the first row of data
    decimal: str = "."
    decimal_is_guess: bool = False
    labels: dict[str, int] = field(default_factory=dict)  # time, and any of clock, meter, phase, quantity, unit, feeder
    channels: dict[int, Channel] = field(default_factory=dict)
    certain: bool = False  # the channels are voltages by name; otherwise their values must look like it


def find_layout(table: Table, options: FileOptions) -> Layout:
    head = list(islice(table.rows(), HEAD_ROWS))
    if turned := _turned(table, head):
        table, head = turned, list(islice(turned.rows(), HEAD_ROWS))
    header, data = _split_header(table, head)
    columns = [[cell for cell in cells if cell] for _, *cells in zip_longest(header, *(row.cells for row in data))]
    beyond = [cell for cells in columns[len(header) :] for cell in cells]
    if table.delimiter != "," or not any(map(str.isdigit, beyond)):  # else they may be the tails of 231,4
        header += [""] * (len(columns) - len(header))
    columns = columns[: len(header)]
    layout = Layout(table=table, header=header, start=data[0].start)
    _find_time(layout, columns, options)
    free = [column for column in range(len(header)) if column not in layout.labels.values()]
    numeric = [
        column for column in free if _mostly([bool(split_number(cell, ".")) for cell in columns[column][:8]], True)
    ]
    _find_labels(layout, columns, free, numeric, options)
    _find_channels(layout, [column for column in numeric if column not in layout.labels.values()], options)
    sample = [cell for column in list(layout.channels)[:20] for cell in columns[column]]
    layout.decimal = options.decimal or likely_decimal_mark(sample, table.delimiter)
    layout.decimal_is_guess = not (options.decimal or proven_decimal_mark(sample))
    return layout


def _mostly(flags: list[bool], if_empty: bool = False) -> bool:
    return 2 * sum(flags) > len(flags) if flags else if_empty


def _turned(table: Table, head: list[Row]) -> Table | None:
    """A table with a row for each meter and a column for each time, turned the usual way."""
    for row in head[:10]:
        cells = row.cells[1:]
        if len(cells) > 7 and all(looks_like_stamp(cell) and not is_number(cell) for cell in cells):
            below = (other.cells for other in table.rows() if other.start > row.start)
            return table_of(zip_longest(["time", *cells], *below), table.origin, table.stem)
    return None


def _split_header(table: Table, head: list[Row]) -> tuple[list[str], list[Row]]:
    """The data is the first long run of rows with a stamp in one column, and the header is what comes before it."""
    rows = [row for row in head if len(row.cells) > 1]
    rows = [row for i, row in enumerate(rows) if not _is_comment(row, rows[i + 1 : i + 2])]
    probes = rows[len(rows) // 2 :: max(1, len(rows) // 8)] + rows[-1:]
    stamps = {
        (is_number(cell), column) for row in probes for column, cell in enumerate(row.cells) if looks_like_stamp(cell)
    }
    if not stamps:
        shown = f"; its first row is {table.delimiter.join(head[0].cells)[:80]!r}" if head else ""
        raise NoReadings(
            f"{table.origin} has no readings: it needs a header, a column of dates with times, and voltages, "
            f"parted by commas, semicolons or tabs{shown}"
        )
    anchor = min(stamps)[1]
    dated = [i for i, row in enumerate(rows) if looks_like_stamp("".join(row.cells[anchor : anchor + 1]))]
    width = max(len(rows[i].cells) for i in dated)
    runs = [[i for _, i in run] for _, run in groupby(enumerate(dated), lambda pair: pair[1] - pair[0])]

    def is_title(run: list[int]) -> bool:
        """Such as "Exported;2024-10-28"."""
        return len(run) < 2 or 2 * max(len(rows[i].cells) for i in run) <= width

    for first, *_ in sorted(runs, key=is_title):
        if first:
            header = _header([row.cells for row in rows[max(0, first - 2) : first]])
            return header, [rows[i] for i in dated if i >= first]
    raise InputError(f"{table.origin} has no header; add a first row that names the columns, such as time,m1,m2")


def _header(above: list[list[str]]) -> list[str]:
    """The last of the rows above the data or, if that one holds units, the one before it."""
    names = above[-1]
    if len(above) == 2 and _mostly([bool(_UNIT.fullmatch(cell)) for cell in above[1]]):
        units = [unit.strip("[]()-") for unit in above[1]]
        names = [f"{name} ({unit})" if unit else name for name, unit in zip_longest(above[0], units, fillvalue="")]
    return [names[0].lstrip("# "), *names[1:]]


def _is_comment(row: Row, following: list[Row]) -> bool:
    return row.cells[0].startswith("#") and any(len(row.cells) < len(other.cells) - 1 for other in following)


def _named(layout: Layout, name: str, option: str) -> list[int]:
    wanted = name.casefold()
    exact = [column for column, heading in enumerate(layout.header) if heading.casefold() == wanted]
    found = exact or [column for column, heading in enumerate(layout.header) if fnmatchcase(heading.casefold(), wanted)]
    if not found:
        raise NoReadings(f"{layout.table.origin} has no column {name!r} for {option}; it has {quoted(layout.header)}")
    return found


def quoted(names: Sequence[str], most: int = 6) -> str:
    return some([repr(name[:40]) for name in names], most)


def _find_time(layout: Layout, columns: list[list[str]], options: FileOptions) -> None:
    def is_named(column: int) -> bool:
        return bool(headings.TIME.search(words(layout.header[column])))

    def is_stamped(column: int) -> bool:
        cells = columns[column][:8]
        if not is_named(column) and any(is_number(cell) for cell in cells[:1]):  # might be a serial number, or 33 kV
            return column == 0 and _mostly([len(cell) > 8 and looks_like_stamp(cell) for cell in cells])
        return _mostly([looks_like_stamp(cell) for cell in cells])

    def is_daily(column: int) -> bool:
        stamps = (parse_stamp(cell, "dmy") or parse_stamp(cell, "mdy") for cell in columns[column])
        return all(stamp.time_s % 86400 == 0 for stamp in stamps if stamp)

    if options.time_column:
        candidates = _named(layout, options.time_column, "--time-column")
    elif not (candidates := [column for column in range(len(columns)) if is_stamped(column)]):
        raise NoReadings(f"{layout.table.origin}: name the time among {quoted(layout.header)} with --time-column")
    time = min(candidates, key=lambda c: (is_daily(c), not is_named(c), "utc" not in layout.header[c].lower()))
    layout.labels["time"] = time
    clocks = [c for c, cells in enumerate(columns) if _mostly([is_time_of_day(cell) for cell in cells[:8]])]
    if clocks and is_daily(time):
        layout.labels["clock"] = min(clocks, key=lambda column: abs(column - time - 0.5))


def _find_labels(
    layout: Layout, columns: list[list[str]], free: list[int], numeric: list[int], options: FileOptions
) -> None:
    """Find the columns that say whose reading a row is, and of what."""
    names = {column: words(layout.header[column]) for column in free}
    values = [c for c in numeric if headings.voltage_channel(layout.header[c]) or headings.VALUE.fullmatch(names[c])]

    def take(role: str, pattern: re.Pattern[str]) -> None:
        found = [c for c in free if pattern.fullmatch(names[c]) and c not in (*layout.labels.values(), *values)]
        if found and role not in layout.labels:
            # A row number is no meter: a meter comes back.
            layout.labels[role] = min(found, key=lambda c: len(set(columns[c])) == len(columns[c]))

    take("feeder", headings.FEEDER)
    if "feeder" in layout.labels and layout.labels["feeder"] in numeric and not values:
        del layout.labels["feeder"]  # the meter at the feeder's head
    if options.meter_column:
        layout.labels["meter"] = _named(layout, options.meter_column, "--meter-column")[0]
    times = list(
        zip(*(columns[layout.labels[role]] for role in ("time", "clock") if role in layout.labels), strict=False)
    )
    if (
        values
        or len(numeric) <= 4
        or options.meter_column
        or options.voltage_columns
        or len(set(times)) < len(times) / 2
    ):
        take("meter", headings.METER)
    if values or "meter" in layout.labels:
        take("meter", headings.MAYBE_METER)
        take("phase", headings.PHASE)
        take("unit", headings.UNIT)
        take("quantity", headings.QUANTITY)
    texts = [c for c in free if c not in numeric and c not in layout.labels.values() and len(set(columns[c])) > 1]
    if "meter" not in layout.labels and len(texts) == 1 == len(numeric):
        layout.labels["meter"] = texts[0]


def _find_channels(layout: Layout, numeric: list[int], options: FileOptions) -> None:
    header, origin = layout.header, layout.table.origin
    chosen = [column for name in options.voltage_columns for column in _named(layout, name, "--voltage-column")]
    columns = [column for column in chosen or numeric if column not in layout.labels.values()]
    voltages = {column: channel for column in columns if (channel := headings.voltage_channel(header[column]))}
    others = [c for c in columns if c not in voltages and header[c] and not headings.names_other_quantity(header[c])]
    values = [column for column in others if headings.VALUE.fullmatch(words(header[column]))]
    is_long = "meter" in layout.labels or len(voltages) + len(values) == len(voltages) + len(others) > 0
    if not is_long:
        wide = columns if chosen else sorted([*voltages, *others])
        layout.channels = {column: headings.meter_channel(header[column]) for column in wide}
    elif voltages:
        typical = {c: channel for c, channel in voltages.items() if not headings.EXTREME.search(words(header[c]))}
        layout.channels = typical or voltages
    else:
        phases = {column: phase for column in others if (phase := headings.phase_of(header[column]))}
        for column in columns if chosen else values or phases or others:
            scale = VOLTS_PER_UNIT.get(headings.split_unit(header[column])[1], 1.0)
            layout.channels[column] = Channel("", phases.get(column, ""), scale)
    layout.certain = bool(chosen or (is_long and voltages))
    if not layout.channels:
        raise NoReadings(f"{origin} has no voltages among {quoted(header)}; name them with --voltage-column")
    seen: dict[tuple[str, str], int] = {}
    for column, channel in layout.channels.items():
        if (twin := seen.setdefault((channel.meter.casefold(), channel.phase), column)) != column:
            raise InputError(
                f"{origin}: the columns {header[twin]!r} and {header[column]!r} would be the same voltage; "
                "rename one, or choose with --voltage-column"
            )
