"""What an assessment says. The fields' names are those of its JSON, and every range is of 90%."""

from dataclasses import dataclass
from datetime import tzinfo

from edge_agent._types.events import Event
from edge_agent._types.logged import Logged
from edge_agent._types.views import FeederView


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class KindFigures:
    trials: int
    found: Estimate
    delay_s: Estimate | None  # the median, of those found
    placed: Estimate | None  # of those found
    only_warned: float  # the share that gave a warning, and no outage


@dataclass(frozen=True, kw_only=True)
class Stretch:
    lines: tuple[str, ...]
    found: float
    trials: int


@dataclass(frozen=True, kw_only=True)
class Hours:
    first: int  # the hours of the day in which an outage begins
    last: int
    found: Estimate
    delay_s: float | None


@dataclass(frozen=True, kw_only=True)
class Rehearsal:
    basis: str  # "line list and power", "line list" or "learned network"
    lasting_s: float
    loops_found: float | None  # None if the line list has no loop
    kinds: dict[str, KindFigures]
    all_phases_found: Estimate | None = None  # of loop outages, where one phase can open alone
    one_phase_found: Estimate | None = None
    stretches: tuple[Stretch, ...] = ()  # of the loops, the faintest first
    blind_lines: tuple[str, ...] = ()  # those of loops that are more often missed than found
    unmetered_lines: tuple[str, ...] = ()  # outside loops, with no meter behind them
    hours: tuple[Hours, ...] = ()

    @property
    def loop_lines(self) -> int:
        return sum(len(stretch.lines) for stretch in self.stretches)


@dataclass(frozen=True, kw_only=True)
class Point:
    false_alarms_a_year: float  # the setting
    loops_found: float | None
    alarms: int  # of open lines and islands, that the history would have given and no log explains


@dataclass(frozen=True, kw_only=True)
class FalseAlarms:
    setting: float
    watched_days: float  # outside incidents
    alarms: int  # that no log explains. They may be real
    a_year: Estimate  # if all of those are false
    days_to_prove: float  # the setting, without one alarm
    curve: tuple[Point, ...]


@dataclass(frozen=True, kw_only=True)
class Help:
    what: str  # "line list", "power", "resolution" or "meters"
    is_in_use: bool  # the gain is then what the feeder would lose without it
    is_measured: bool  # by rehearsal; otherwise estimated
    gain: float  # in loops_found
    buses: tuple[str, ...] = ()  # for new meters, the best first


@dataclass(frozen=True, kw_only=True)
class Match:
    entry: Logged
    verdict: str  # "found", "late", "missed" or "unwatched"
    delay_s: float | None = None
    said: Event | None = None  # the last word on it
    is_right_kind: bool | None = None  # None where the log or the agent names none
    is_right_line: bool | None = None


@dataclass(frozen=True)
class Log:
    matches: tuple[Match, ...]
    unexplained: tuple[Event, ...]

    def count(self, verdict: str) -> int:
        return sum(match.verdict == verdict for match in self.matches)


@dataclass(frozen=True, kw_only=True)
class Assessment:
    start_s: float
    armed_s: float
    end_s: float
    interval_s: float
    zone: tzinfo  # of the log, and of the hours of the day
    rehearsal: Rehearsal
    false_alarms: FalseAlarms
    helps: tuple[Help, ...]
    alarms: tuple[Event, ...]
    log: Log | None
    notes: tuple[str, ...]
    view: FeederView
