"""What can happen to a feeder, and how a group of such entries is stored.

A row is a line of JSON and then all its values as little-endian doubles. Each list of meters stands in it once.
"""

import json
import struct
from collections.abc import Iterator
from typing import Any

from edge_agent._readings.messages.power_paths import FLOWS

# An entry is (READINGS, time_s, meters, volts), and likewise for each of FLOWS; (RIPEN, clock_s), (FLUSH,),
# (PREVIEW, is_quiet, with_slow), (LEARNED,), (RELEARN,), (SWITCH, *switchings), (ACKNOWLEDGE, incident, *signature) or
# (ACCEPT, incident or None, reason, *signature), which before format 3 ended with the incident.
READINGS, RIPEN, FLUSH, PREVIEW, LEARNED, RELEARN, SWITCH, ACKNOWLEDGE, ACCEPT = (
    "r",
    "w",
    "f",
    "p",
    "d",
    "l",
    "s",
    "k",
    "a",
)
MEASURED = frozenset((READINGS, *FLOWS))
Entry = tuple[Any, ...]


class JournalRow:
    def __init__(self) -> None:
        self._entries: list[Entry] = []
        self._meter_lists: dict[tuple[str, ...], int] = {}
        self._volts = bytearray()

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add(self, entry: Entry) -> None:
        if entry[0] in MEASURED:
            kind, time_s, meters, volts = entry
            self._volts += struct.pack(f"<{len(volts)}d", *volts)
            entry = kind, time_s, self._meter_lists.setdefault(meters, len(self._meter_lists))
        self._entries.append(entry)

    def to_bytes(self) -> bytes:
        return (
            json.dumps([list(self._meter_lists), self._entries], separators=(",", ":")).encode() + b"\n" + self._volts
        )


def read_row(row: bytes) -> Iterator[Entry]:
    line, _, volts = row.partition(b"\n")
    meter_lists, entries = json.loads(line)
    offset = 0
    for entry in entries:
        if entry[0] in MEASURED:
            meters = tuple(meter_lists[entry[2]])
            yield entry[0], entry[1], meters, struct.unpack_from(f"<{len(meters)}d", volts, offset)
            offset += 8 * len(meters)
        else:
            yield tuple(entry)
