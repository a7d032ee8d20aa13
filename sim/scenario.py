"""What to simulate. Each class is a table of a scenario file, and each field a key."""

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError
from edge_agent._readings.messages.payloads import MAX_NAME_CHARS, is_level
from edge_agent._toml import load_toml, within_file

from .tables import Checked, between, from_table, one_of

BUILT_IN = Path(__file__).parent / "scenarios"
STUDIED = "study"  # the folder there with the scenarios that the study scores
MINUTE_S, HOUR_S, DAY_S = 60, 3600, 86400

FIELD_OUTAGES = ("fuse", "spur_fuse", "broken_neutral", "open_phase")
FIELD_TROUBLES = ("collector_down", "meter_joins", "meter_leaves")
FIELD_KINDS = (*FIELD_OUTAGES, *FIELD_TROUBLES, "capacitor", "bad_joint")  # these need a [field] table
OUTAGES = ("mesh", "double", "island", "dead", "short_circuit", "blackout", *FIELD_OUTAGES)
ON_ONE_PHASE = ("fuse", "spur_fuse", "open_phase")
ON_LOADS = ("tap", "charger", "load_growth", "new_pv")
ON_METERS = ("meter_replaced", "meter_wild", "meter_stuck", "meter_silent", "feed_gap", *FIELD_TROUBLES)
FIELD_FEEDERS = ("uk_loops", "uk_radial", "uk_rural", "uk_city", "us_loops", "us_radial", "us_downtown")
FAULTS = ("LG", "LL", "LLG", "LLL", "LLLG")
MOST_JOINT_OHM = 5


@dataclass(frozen=True, kw_only=True)
class Loads(Checked):
    profiles: str = "households"  # or "simbench", or a CSV file with a column a home
    profile_interval_s: float | None = between(1, DAY_S, None)  # for a file without times
    scale: float = between(0, 100, 1.0)
    lowest_power_factor: float = between(0.1, 1, 0.9)
    heat_pumps: float = between(0, 1, 0.0)  # the share of the loads that have one,
    night_charging: float = between(0, 1, 0.0)  # and that charge a car when the cheap tariff begins


@dataclass(frozen=True, kw_only=True)
class Solar(Checked):
    count: int = between(0, 100_000, 0)  # besides the network's own generators
    size: float = between(0, 100, 1.0)  # as a multiple of the bus's peak load
    correlation: float = between(0, 1, 0.7)  # of the clouds over any two
    battery_hours: float = between(0, 100, 0.0)


@dataclass(frozen=True, kw_only=True)
class Source(Checked):
    wander_percent: float = between(0, 5, 0.4)
    taps_per_day: float = between(0, 100, 1.0)
    tap_percent: float = between(0, 5, 1.25)


@dataclass(frozen=True, kw_only=True)
class Meters(Checked):
    noise_percent: float = between(0, 10, 0.02)
    resolution_v: float = between(0, 1000, 0.1)
    gain_percent: float = between(0, 10, 0.2)
    coverage: float = between(0.001, 1, 1.0)
    per_phase: bool = False
    phasors: bool = False
    mishaps_per_week: float = between(0, 1000, 0.0)  # those of mishaps.py


@dataclass(frozen=True, kw_only=True)
class Power(Checked):
    """Its presence has the meters report their power too."""

    coverage: float = between(0.001, 1, 1.0)  # the share of the meters that do
    kvar: bool = False
    gain_percent: float = between(0, 10, 1.0)
    resolution_kw: float = between(0, 1000, 0.01)


@dataclass(frozen=True, kw_only=True)
class Field(Checked):
    """Its presence has the feeder solved conductor by conductor, with a meter at each customer."""

    reading: str = one_of("mean", "snapshot", "polled", default="mean")
    rotated: float = between(0, 1, 0.3)  # the share of three-phase meters whose .a is not phase a
    clocks_off: float = between(0, 1, 0.0)  # the share of meters
    clock_error_s: int = between(0, DAY_S, 60)
    last_gasp: float = between(0, 1, 0.6)  # the chance that a meter sends one 0 as it loses supply
    lost: float = between(0, 1, 0.02)  # the share of readings
    unbalance_percent: float = between(0, 5, 0.15)  # how far each phase of the supply wanders on its own
    flow_step_s: int | None = between(1, 3600, None)


@dataclass(frozen=True, kw_only=True)
class Happening(Checked):
    """An outage, or something that must not be taken for one. What is left out is drawn at random."""

    kind: str = one_of(*OUTAGES, *ON_LOADS, *ON_METERS, "capacitor", "bad_joint")
    at_step: int = between(0, 10**9)  # counted from the end of learning
    steps: int | None = between(1, 10**9, None)  # until the repair; None is never
    minute: int | None = between(0, 59, None)  # of its step, at which a field outage begins
    lines: tuple[str, ...] = ()
    bus: str | None = None
    size: float | None = between(-10_000, 10_000, None)  # kW for a charger or PV, ohms for a joint, otherwise percent
    rise_days: float | None = between(0.001, 3660, None)  # in which a bad joint grows to its size
    last_gasp: bool = False  # dead meters send one 0 and fall silent
    fault: str = one_of(*FAULTS, default="LG")
    phases: str | None = None
    fault_ohm: float = between(0, 10_000, 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        applies = {
            "lines": self.kind in OUTAGES and self.kind != "blackout",
            "minute": self.kind in OUTAGES,
            "bus": self.kind not in (*OUTAGES, "tap", "feed_gap", "collector_down", "capacitor"),
            "size": self.kind in (*ON_LOADS, "meter_replaced", "meter_wild", "collector_down", "bad_joint"),
            "rise_days": self.kind == "bad_joint",
            "last_gasp": self.kind in ("dead", "blackout"),
            "phases": self.phase_count > 0,
            **dict.fromkeys(("fault", "fault_ohm"), self.kind == "short_circuit"),
        }
        for key, allowed in applies.items():
            if not allowed and getattr(self, key) != self.__dataclass_fields__[key].default:
                raise InputError(f'{key} does not apply to the kind "{self.kind}"; leave it out')
        if self.kind == "collector_down" and not 0 <= (self.size or 0) <= 100:
            raise InputError(f"size is the percentage of meters that go unheard, so it cannot be {self.size:g}")
        if self.kind == "bad_joint" and self.size is not None and not 0 < self.size <= MOST_JOINT_OHM:
            raise InputError(f"size is the ohms that the joint adds, above 0 and up to {MOST_JOINT_OHM}: {self.size:g}")
        if len(set(self.lines)) < len(self.lines) or (self.kind == "short_circuit" and len(self.lines) > 1):
            raise InputError("lines must name each line once, and only one for a short circuit")
        if self.kind in FIELD_OUTAGES and len(self.lines) > 1:
            raise InputError(f'the kind "{self.kind}" takes one line, not {len(self.lines)}')
        count = self.phase_count
        if self.phases is not None and not len(self.phases) == len(set(self.phases) & set("abc")) == count:
            what = self.fault if self.kind == "short_circuit" else self.kind
            raise InputError(f'phases must be {count} of a, b and c for {what}, such as "{"abc"[:count]}"')

    @property
    def phase_count(self) -> int:
        """How many phases it singles out: none, if it takes the whole line or no line."""
        if self.kind == "short_circuit":
            return self.fault.count("L")
        return int(self.kind in ON_ONE_PHASE)


@dataclass(frozen=True, kw_only=True)
class Switch(Checked):
    """Planned work: a line is opened or, if it is normally open, closed."""

    line: str
    at_step: int = between(0, 10**9)
    steps: int | None = between(1, 10**9, None)  # until it is switched back; None is never
    logged: bool = True


def opened_lines(events: Iterable[Happening]) -> list[str]:
    """A short circuit leaves its line closed."""
    return [line for event in events if event.kind != "short_circuit" for line in event.lines]


@dataclass(frozen=True, kw_only=True)
class Random(Checked):
    outages: int = between(0, 100_000, 0)
    kinds: tuple[str, ...] = one_of(*OUTAGES, default=("mesh", "double", "island", "dead"))  # repeat one to favour it
    disturbances_per_week: float = between(0, 1000, 0.0)
    charger_every_days: float | None = between(0.1, 3660, None)
    bad_joints: int = between(0, 100_000, 0)


@dataclass(frozen=True, kw_only=True)
class Scenario(Checked):
    name: str = "feeder"
    feeder: str = "eight_bus_loops"
    ieee123: str | None = None
    loops: int = between(0, 100_000, 0)
    seed: int = between(0, 2**63, 0)
    start: datetime = datetime(2024, 4, 1, tzinfo=UTC)
    interval_s: int = between(1, 3600, 900)
    days: float = between(0, 3660, 21.0)
    learn_days: float = between(0, 3660, 14.0)
    impedance_error_percent: float = between(0, 90, 20.0)  # in the line list
    loads: Loads = Loads()
    pv: Solar = Solar()
    source: Source = Source()
    meters: Meters = Meters()
    power: Power | None = None
    field: Field | None = None
    events: tuple[Happening, ...] = ()
    normally_open: tuple[str, ...] = ()  # of the lines that the feeder has closed
    switching: tuple[Switch, ...] = ()
    random: Random = Random()
    link: dict[str, Any] = dataclasses.field(default_factory=dict)  # these two are read by live/
    expect: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_level(self.name):
            raise InputError(
                f"name is a level of an MQTT topic, so it has 1 to {MAX_NAME_CHARS} characters and no /, + or #: "
                f"{self.name!r}"
            )
        if not 2000 <= self.start.year <= 2080:
            raise InputError(f"start must be in the years 2000 to 2080, not {self.start.year}")
        if self.steps <= self.learn_steps:
            raise InputError(f"days ({self.days:g}) must be more than learn_days ({self.learn_days:g})")
        for at_step in (*(event.at_step for event in self.events), *(switch.at_step for switch in self.switching)):
            if at_step >= self.watched_steps:
                last = self.watched_steps - 1
                raise InputError(f"at_step {at_step} is past the last step ({last}); lower it, or raise days")
        for event in self.events:
            if MINUTE_S * (event.minute or 0) >= self.interval_s:
                raise InputError(f"minute {event.minute} is past the end of a step of {self.interval_s} s")
        self._check_field()

    def _check_field(self) -> None:
        if self.field is None and self.feeder.partition(":")[0] in FIELD_FEEDERS:
            object.__setattr__(self, "field", Field())
        if self.field is None:
            kinds = (*(event.kind for event in self.events), *self.random.kinds)
            wanting = [f'the kind "{kind}"' for kind in kinds if kind in FIELD_KINDS]
            wanting += ["minute" for event in self.events if event.minute is not None]
            wanting += ["bad_joints"] * self.random.bad_joints
            if wanting:
                raise InputError(f"{wanting[0]} needs a feeder that is solved phase by phase; add a [field] table")
        elif self.meters.phasors:
            raise InputError("field meters measure no angles; leave out phasors or [field]")

    @property
    def steps(self) -> int:
        return round(self.days * DAY_S / self.interval_s)

    @property
    def learn_steps(self) -> int:
        return round(self.learn_days * DAY_S / self.interval_s)

    @property
    def watched_steps(self) -> int:
        """Those after learning."""
        return self.steps - self.learn_steps

    @property
    def switch_steps(self) -> list[int]:
        """Those in which lines are switched by plan, counted from the start."""
        return sorted({step for switch in self.switching for step in self.span(switch)} - {self.steps})

    def span(self, event: Happening | Switch) -> tuple[int, int]:
        """An event's first step and the one after its last, counted from the start."""
        first = self.learn_steps + event.at_step
        return first, min(first + (event.steps or self.steps), self.steps)


def built_in_scenarios() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario or a TOML file. Paths inside a file are relative to it."""
    studied = (f"{STUDIED}/{path.stem}" for path in (BUILT_IN / STUDIED).glob("*.toml"))
    built_in = str(name_or_path) in (*built_in_scenarios(), *studied)
    path = BUILT_IN / f"{name_or_path}.toml" if built_in else Path(name_or_path)
    if not path.is_file():
        raise InputError(f"{path} is neither a file nor a built-in scenario ({', '.join(built_in_scenarios())})")
    with within_file(path):
        table = load_toml(path)
        if not table:
            raise InputError('the file is empty; start it with a line such as feeder = "lv_village"')
        table.setdefault("name", path.stem.translate(str.maketrans("+#", "__")))
        for holder, key in ((table, "feeder"), (table, "ieee123"), (table.get("loads"), "profiles")):
            value = holder.get(key) if isinstance(holder, dict) else None
            if holder and isinstance(value, str) and (key == "ieee123" or Path(value).suffix):
                holder[key] = str(path.parent / os.path.expanduser(value))  # noqa: PTH111 (Path raises on ~nobody)
        return from_table(Scenario, table)
