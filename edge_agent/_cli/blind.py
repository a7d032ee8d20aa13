"""For how long, and where, a replay could not see."""

from collections.abc import Iterable, Iterator

from edge_agent._types.events import Event
from edge_agent._words import duration, listed, when

LISTED_SPELLS = 5
LEFT_OUT = ("silent", "stuck", "clock", "overvoltage", "undervoltage")


class BlindSpells:
    def __init__(self) -> None:
        self._spells: list[tuple[float, float, str]] = []  # the start, the end, and where
        self._silent: dict[str, Event] = {}  # for each meter of a section, its warning
        self._left_out: dict[str, float] = {}  # for each meter in trouble, since when
        self._troubled: set[str] = set()
        self._meter_s = 0.0
        self._learning_s: float | None = None
        self._was_armed = False

    @property
    def has_spells(self) -> bool:
        """Those that last to the end count once `summary` has closed them."""
        return bool(self._spells)

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.event == "learning" and self._was_armed and self._learning_s is None:
                self._learning_s = event.time_s
            elif event.event == "armed":
                self._end_learning(event.time_s)
                self._was_armed = True
            elif event.reason == "silence" and not event.meters:
                self._spells.append((event.onset_s or event.time_s, event.time_s, "the whole feeder was silent"))
            elif event.reason == "silence":
                self._silent |= dict.fromkeys(event.meters, event)
            elif event.reason in LEFT_OUT:
                self._left_out = dict.fromkeys(event.meters, event.time_s) | self._left_out
                self._troubled.update(event.meters)
            elif event.event == "meter_ok":
                self._end(event.meters, event.time_s)

    def summary(self, end_s: float) -> Iterator[str]:
        self._end([*self._silent, *self._left_out], end_s)
        self._end_learning(end_s)
        if self._spells:
            total_s = sum(stop_s - start_s for start_s, stop_s, _ in self._spells)
            yield f"Could not see for {duration(total_s)} in all:"
            longest = sorted(self._spells, key=lambda spell: spell[0] - spell[1])[:LISTED_SPELLS]
            for start_s, stop_s, where in sorted(longest):
                yield f"  {duration(stop_s - start_s)} from {when(start_s)} UTC: {where}"
            if len(self._spells) > LISTED_SPELLS:
                yield f"  and {len(self._spells) - LISTED_SPELLS:,} shorter spells"
        if self._troubled:
            mean = duration(self._meter_s / len(self._troubled))
            yield f"Left out for a while, {mean} each on average: {listed(sorted(self._troubled))}."

    def _end(self, meters: Iterable[str], time_s: float) -> None:
        for meter in meters:
            self._meter_s += time_s - self._left_out.pop(meter, time_s)
            if (warning := self._silent.pop(meter, None)) and warning not in self._silent.values():
                self._spells.append(
                    (warning.onset_s or warning.time_s, time_s, f"{listed(warning.meters)} were silent")
                )

    def _end_learning(self, time_s: float) -> None:
        if self._learning_s is not None:
            self._spells.append((self._learning_s, time_s, "it was learning the feeder anew"))
        self._learning_s = None
