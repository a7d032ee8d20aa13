"""What the readers of files share in saying no, or in saying what they left out."""

from collections.abc import Iterable, Sequence
from itertools import islice

from edge_agent._errors import InputError
from edge_agent._words import some

from .framing.frames import MAX_METERS

MAX_READINGS = 150_000_000


class NoReadings(InputError):
    """The table is about something else: a workbook's sheet of notes, say."""


def quoted(names: Sequence[str], most: int = 6) -> str:
    return some([repr(name[:60]) for name in names], most)


def check_meter_count(origin: str, names: Iterable[str]) -> None:
    if len(first := list(islice(names, MAX_METERS + 1))) > MAX_METERS:
        raise InputError(
            f"{origin} has more than the {MAX_METERS:,} meters that a feeder may have, such as {quoted(first[:3])}; "
            "split the data by feeder or, if those are no meters, name their column with --meter-column"
        )


class Allowance:
    """Counts the readings of all files as they are read."""

    def __init__(self) -> None:
        self._readings = 0

    def spend(self, origin: str, readings: int) -> None:
        self._readings += readings
        if self._readings > MAX_READINGS:
            raise InputError(
                f"with {origin} there are more than the {MAX_READINGS:,} readings that can be read at once; "
                "export a shorter span, or one feeder"
            )


class Notes:
    """A remark that holds for many files or lines is made once."""

    def __init__(self) -> None:
        self._places: dict[str, tuple[str, int]] = {}

    def add(self, place: str, remark: str, times: int = 1) -> None:
        first, before = self._places.get(remark, (place, 0))
        self._places[remark] = first, before + times

    def lines(self) -> list[str]:
        return [
            f"{place}{f' and {times - 1:,} more' if times > 1 else ''}: {remark}"
            for remark, (place, times) in self._places.items()
        ]
