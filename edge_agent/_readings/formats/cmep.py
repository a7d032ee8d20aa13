"""Reads the interval records of the California Metering Exchange Protocol."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial

from edge_agent._errors import InputError

from .tables import Row, Table

_RECORD = "MEPMD01"
_METER, _UNITS, _CONSTANT, _INTERVAL, _COUNT, _FIRST = 7, 10, 11, 12, 13, 14  # then a time, a flag and a value for each
_QUALITIES = {"E": "estimated", "N": "missing"}
_STAMP = "%Y%m%d%H%M"


def readings(table: Table, head: list[Row]) -> Callable[[Iterator[list[str]]], Iterator[list[str]]] | None:
    """What rewrites the records as a row for each reading, if the table has any."""
    return partial(_rows, table.origin) if any(row.cells[0] == _RECORD for row in head) else None


def _rows(origin: str, records: Iterator[list[str]]) -> Iterator[list[str]]:
    yield ["time", "meter", "quantity", "value", "quality"]
    for number, record in enumerate(records, 1):
        if record[:1] == [_RECORD] and len(record) > _FIRST:
            try:
                yield from _of_record(record)
            except (ValueError, OverflowError) as error:
                raise InputError(f"{origin}, record {number} is no CMEP ({error!s:.100}); export it again") from None


def _of_record(record: list[str]) -> Iterator[list[str]]:
    constant, interval, stamp = float(record[_CONSTANT] or 1), record[_INTERVAL].zfill(8), ""
    step = timedelta(days=int(interval[2:4]), hours=int(interval[4:6]), minutes=int(interval[6:]))
    sets = record[_FIRST : _FIRST + 3 * int(record[_COUNT])]
    for given, flag, value in zip(sets[::3], sets[1::3], sets[2::3], strict=False):
        stamp = given or f"{datetime.strptime(stamp, _STAMP) + step:{_STAMP}}"  # only the first need be given
        if value and constant != 1:
            value = str(round(constant * float(value), 6))
        yield [stamp, record[_METER], record[_UNITS], value, _QUALITIES.get(flag[:1], "")]
