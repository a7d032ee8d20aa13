"""The configuration file. deploy/edge-agent.toml explains each key."""

import dataclasses
import hashlib
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from edge_agent._core.binning import has_time
from edge_agent._detection.model import Model
from edge_agent._errors import InputError, within
from edge_agent._readings.framing.frames import MAX_METERS, Assembler
from edge_agent._readings.lists.lines import read_lines
from edge_agent._readings.lists.meters import read_meters
from edge_agent._readings.messages.payloads import Source, is_level
from edge_agent._readings.notation.stamps import parse_time
from edge_agent._readings.ordering.backlog import LATE_HOURS, MAX_WAITING
from edge_agent._toml import count, flag, load_toml, number, one_of, read_table, table_of, text, within_file
from edge_agent._types.grid import Line, Meter, Switching
from edge_agent._types.settings import METHODS, Settings

from ..host.web import parse_address
from ..mqtt.broker import Broker, read_broker
from .sources import native_sources, read_sources

MOST_LATE_HOURS = 14 * 24
SETTINGS = tuple(setting.name for setting in dataclasses.fields(Settings))


@dataclass(frozen=True, kw_only=True)
class ModelFile:
    """Read again when a feeder needs it, so that a fleet's models do not stay in memory."""

    path: Path
    digest: str
    names: str = ""  # of its meters, a line each, which is far smaller than a tuple

    @classmethod
    def checked(cls, path: Path) -> "ModelFile":
        file = cls(path=path, digest=hashlib.sha256(path.read_bytes()).hexdigest())
        return dataclasses.replace(file, names="\n".join(file.load().meters))

    def load(self) -> Model:
        data = self.path.read_bytes()
        with within(self.path):
            if hashlib.sha256(data).hexdigest() != self.digest:
                raise InputError("the model has changed since the agent started; restart the agent")
            return Model.from_bytes(data)


@dataclass(frozen=True, kw_only=True)
class FeederConfig:
    settings: Settings = field(default_factory=Settings)
    grid: tuple[Line, ...] = ()
    meters: tuple[Meter, ...] = ()
    model: ModelFile | None = None
    switching: Path | None = None
    learn_until: float | None = None
    interval_s: float | None = None
    wait_s: float | None = None
    flush_after_s: float | None = None
    late_hours: float = LATE_HOURS

    def changed(self, keys: Mapping[str, Any]) -> "FeederConfig":
        settings = dataclasses.replace(self.settings, **{key: keys[key] for key in SETTINGS if key in keys})
        result = dataclasses.replace(self, settings=settings, **{key: keys[key] for key in keys if key not in SETTINGS})
        Assembler(result.interval_s, wait_s=result.wait_s)  # it knows its own bounds
        if result.late_hours > MOST_LATE_HOURS:
            raise InputError(f"late_hours can be {MOST_LATE_HOURS} at most, not {result.late_hours:g}")
        return result

    def read_switching(self, feeder: str) -> Sequence[Switching]:
        """The entries of its file, for this feeder if that names any."""
        if self.switching is None:
            return ()
        from edge_agent._readings.columns.layout import FileOptions  # most agents need no reader of files
        from edge_agent._readings.lists.switching import SwitchingLog

        log = SwitchingLog(self.switching, FileOptions(feeder=feeder), self.grid)
        return log.entries if feeder in (log.feeders or {feeder}) else ()


@dataclass(frozen=True, kw_only=True)
class Limits:
    feeders: int = 256
    meters: int = MAX_METERS
    payload_bytes: int = 1 << 20
    outbox_messages: int = 50_000
    waiting_readings: int = MAX_WAITING


@dataclass(frozen=True, kw_only=True)
class Config:
    name: str = field(default_factory=socket.gethostname)
    state: Path | None = None
    http: str | None = None
    only_listed: bool = False
    remote_commands: bool = False
    broker: Broker = field(default_factory=Broker)
    limits: Limits = field(default_factory=Limits)
    defaults: FeederConfig = field(default_factory=FeederConfig)
    feeders: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # what each changes of the defaults
    sources: tuple[Source, ...] = ()

    def __post_init__(self) -> None:
        for name in (self.name, *self.feeders):
            if not is_level(name):
                raise InputError(f"the name {name!r} cannot be part of a topic; use plain text without / + and #")
        for name in self.feeders:
            with within(f"feeders: {name}"):
                self.feeder(name)
        if self.http not in (None, "off"):
            parse_address(str(self.http))
        if self.only_listed and not self.feeders:
            raise InputError("only_listed is set, but no feeder is listed; add a [feeders.NAME] table for each")
        if len(self.feeders) > self.limits.feeders:
            raise InputError(f"{len(self.feeders)} feeders are listed; raise feeders under [limits]")

    @property
    def client_id(self) -> str:
        return self.broker.client_id or f"edge-agent-{self.name}"

    @property
    def all_sources(self) -> tuple[Source, ...]:
        return self.sources + native_sources()

    def filters(self) -> list[str]:
        listed = list(self.feeders) if self.only_listed else None
        return sorted({topic for source in self.all_sources for topic in source.filters(listed)})

    def check_switching(self) -> None:
        for name in (*self.feeders, *[""] * (not self.only_listed)):
            self.feeder(name).read_switching(name)

    def runners(self, feeder: str) -> bool:
        return not self.only_listed or feeder in self.feeders

    def feeder(self, name: str) -> FeederConfig:
        return self.defaults.changed(self.feeders.get(name, {}))


def read_config(file: Path) -> Config:
    def path(value: Any) -> Path:
        return file.parent / text(value)

    def feeder(table: Any) -> dict[str, Any]:
        return read_table(
            table,
            {
                **dict.fromkeys((*SETTINGS, "interval_s", "wait_s", "flush_after_s", "late_hours"), number),
                "method": one_of(*METHODS),
                "meters": lambda value: read_meters(path(value)),
                "grid": lambda value: read_lines(path(value)),
                "model": lambda value: ModelFile.checked(path(value)),
                "switching": path,
                "learn_until": _time_s,
            },
        )

    readers = {
        **dict.fromkeys(("name", "http"), text),
        "state": path,
        **dict.fromkeys(("only_listed", "remote_commands"), flag),
        "broker": lambda table: read_broker(table, path),
        "limits": _limits,
        "defaults": lambda table: FeederConfig().changed(feeder(table)),
        "feeders": table_of(feeder),
        "sources": read_sources,
    }
    with within_file(file):
        return Config(**read_table(load_toml(file), readers))


def _limits(table: Any) -> Limits:
    readers = {limit.name: count for limit in dataclasses.fields(Limits)}
    return Limits(**read_table(table, readers | {"payload_bytes": lambda value: count(value, 8 << 20)}))


def _time_s(value: Any) -> float:
    time_s = parse_time(value.isoformat() if isinstance(value, date) else str(value))
    if not has_time(time_s):
        raise InputError(f"no reading can have the time {value}")
    return time_s
