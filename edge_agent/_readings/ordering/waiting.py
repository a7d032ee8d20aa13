"""Readings that wait for their turn, by slot, at 20 bytes each."""

from array import array
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence

import numpy as np

from edge_agent._types.frame import Floats, Indices

READING = np.dtype([("time_s", "<f8"), ("meter", "<i4"), ("volts", "<f8")])


class Waiting:
    """Meters are indices."""

    def __init__(self) -> None:
        self._slots: dict[int, tuple[array[float], array[int], array[float]]] = {}
        self.readings = 0
        self.oldest: int | None = None

    def __iter__(self) -> Iterator[int]:
        """The slots, in order."""
        return iter(sorted(self._slots))

    def __len__(self) -> int:
        return len(self._slots)

    def __contains__(self, slot: int) -> bool:
        return slot in self._slots

    def add(self, slot: int, time_s: float, meters: Sequence[int], volts: Sequence[float]) -> None:
        if (columns := self._slots.get(slot)) is None:
            columns = self._slots[slot] = array("d"), array("i"), array("d")
            self.oldest = slot if self.oldest is None else min(slot, self.oldest)
        columns[0].extend((time_s,) * len(meters))
        columns[1].extend(meters)
        columns[2].extend(volts)
        self.readings += len(meters)

    def peek(self, slot: int) -> tuple[Floats, Indices, Floats]:
        """Times, meters and volts, in the order of time."""
        times_s, meters, volts = map(np.array, self._slots[slot])
        order = np.argsort(times_s, kind="stable")
        return times_s[order], meters[order].astype(np.intp), volts[order]

    def take(self, slot: int) -> tuple[Floats, Indices, Floats]:
        readings = self.peek(slot)
        del self._slots[slot]
        self.readings -= len(readings[0])
        if slot == self.oldest:
            self.oldest = slot + 1 if slot + 1 in self._slots else min(self._slots, default=None)
        return readings

    def all(self) -> Iterator[tuple[float, int, float]]:
        for slot in self:
            yield from zip(*self._slots[slot], strict=True)

    def to_state(self) -> list[tuple[int, str]]:
        return [(slot, b64encode(np.rec.fromarrays(self._slots[slot], READING).tobytes()).decode()) for slot in self]

    @classmethod
    def from_state(cls, state: list[tuple[int, str]]) -> "Waiting":
        self = cls()
        for slot, text in state:
            for time_s, meter, volts in np.frombuffer(b64decode(text), READING).tolist():
                self.add(slot, time_s, (meter,), (volts,))
        return self
