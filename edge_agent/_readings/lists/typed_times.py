"""The times in a log that is kept by hand."""

import re
from collections.abc import Iterable

import numpy as np

from edge_agent._errors import InputError, within

from ..columns.layout import FileOptions
from ..gathering.rows import date_part
from ..notation.local_time import both_passes
from ..notation.stamps import (
    DATE_ORDERS,
    DAY_S,
    is_time_of_day,
    parse_stamp,
    parse_zone,
    proven_date_order,
    unknown_zone,
)
from ..refusals import Notes

YEARS_S = (631_152_000, 4_102_444_800)  # 1990 to 2100


def clock_of(cell: str) -> str:
    """Also from 9.15, 9h15 and 0915. Empty if it is no time of day."""
    text = re.sub(r"^(\d\d?)[.h]?(\d\d)(?![\d:])", r"\1:\2", cell).removesuffix(" Uhr")
    return text if is_time_of_day(text) else ""


def with_clock(date: str, clock: str) -> str:
    """One stamp from two cells."""
    return f"{date_part(date)} {clock_of(clock) or clock}".strip()


class TypedTimes:
    """`stamps` are all of the log's, as any of them may settle the order of day and month."""

    def __init__(self, origin: object, stamps: Iterable[str], options: FileOptions, notes: Notes) -> None:
        if options.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"the date order is one of {', '.join(DATE_ORDERS)}")
        self._zone, self._notes = parse_zone(options.timezone) if options.timezone else None, notes
        with within(origin):
            self._order = options.date_order or proven_date_order(stamps)

    def time_s(self, place: str, text: str) -> float:
        """In UTC. An InputError names the place."""
        with within(place):
            stamp = parse_stamp(text, self._order)
            if not stamp or not YEARS_S[0] < stamp.time_s < YEARS_S[1]:
                raise InputError(f"{text[:40]!r} is not a time; write it like 2024-11-15 09:15")
            if stamp.time_s % DAY_S == 0 and stamp.local and not re.search(r"[\sT](0?0|12|24)[:.h]?00", text):
                raise InputError(f"{text!r} has no time of day; write it like 2024-11-15 09:15")
            if not stamp.local:
                return stamp.time_s
            if self._zone:
                first_s, second_s = (float(each[0]) for each in both_passes(np.array([stamp.time_s]), self._zone))
                if first_s != second_s:
                    raise InputError(f"{text!r} came twice, as the clocks went back; add its offset, as in +01:00")
                return first_s
            if name := unknown_zone(text):
                raise InputError(f"{name} may mean several zones; pass --timezone, as in Asia/Kolkata")
        self._notes.add(place, "the times name no zone, and are taken as UTC; --timezone changes that")
        return stamp.time_s
