"""The switching log. It is kept by hand, so its times are rough, and its entries come early, late or not at all."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from edge_agent._types.grid import Switching

SLACK_S = 25 * 60.0  # by which an entry's time may be off, besides a reading's interval
OPPOSITE = {"open": "closed", "closed": "open"}
States = tuple[Switching, ...]  # an entry for each line, sorted by line. Its time says since when


@dataclass
class Log:
    pending: list[Switching] = field(default_factory=list)  # in the order of time
    taken: list[Switching] = field(default_factory=list)
    learned: list[Switching] = field(default_factory=list)  # how the lines that it names stand in the history
    undone_s: float = 0.0  # when a change that stood was last seen to end

    def add(self, entries: Iterable[Switching]) -> list[Switching]:
        """Returns those that are new."""
        new = sorted(set(entries) - {*self.pending, *self.taken})
        self.pending = sorted([*self.pending, *new])
        return new

    def take(self, entry: Switching) -> None:
        self.pending.remove(entry)
        self.taken.append(entry)

    def learn(self, entry: Switching) -> None:
        self.learned = [*(each for each in self.learned if each.line != entry.line), entry]

    def last_state(self, line: str) -> str | None:
        return next((each.state for each in reversed(self.taken) if each.line == line), None)

    @property
    def entries(self) -> list[Switching]:
        return sorted([*self.taken, *self.pending])


def up_to(entries: Sequence[Switching], end_s: float) -> list[Switching]:
    """Those that bear on a history which ends then. A later one says nothing of it: the one before may be missing."""
    return [each for each in entries if each.time_s <= end_s + SLACK_S]


def states_at(entries: Sequence[Switching], time_s: float) -> States:
    """`entries` are in the order of time. Before its first one, a line was the other way."""
    states: dict[str, Switching] = {}
    for entry in entries:
        if entry.time_s <= time_s and (entry.line not in states or states[entry.line].state != entry.state):
            states[entry.line] = entry
        elif entry.line not in states:
            states[entry.line] = Switching(0.0, entry.line, OPPOSITE[entry.state])
    return tuple(states[line] for line in sorted(states))


def open_lines(states: Iterable[Switching]) -> frozenset[str]:
    return frozenset(each.line for each in states if each.state == "open")


def steady_lines(entries: Sequence[Switching], time_s: float, interval_s: float) -> frozenset[str] | None:
    """Those that are open then. None if a reading at that time may be from either side of a switching."""
    before, after = (open_lines(states_at(entries, time_s + way * (SLACK_S + interval_s))) for way in (-1, 1))
    return before if before == after else None


def longest_states(entries: Sequence[Switching], first_s: float, last_s: float) -> States:
    """How the feeder is run for the most of this time."""
    times_s = [first_s, *(each.time_s for each in entries if first_s < each.time_s < last_s), last_s]
    spans_s, found = Counter[frozenset[str]](), {}
    for start_s, end_s in pairwise(times_s):
        states = states_at(entries, start_s)
        found[open_lines(states)] = states
        spans_s[open_lines(states)] += round(end_s - start_s)
    return found[spans_s.most_common(1)[0][0]]
