"""The overview's configuration. deploy/overview.toml explains each key."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from edge_agent._errors import InputError
from edge_agent._gateway.mqtt.broker import Broker, read_broker
from edge_agent._toml import flag, load_toml, number, one_of, read_table, table_of, text, within_file
from edge_agent._types.events import SEVERITIES

from .records import Incident, rank

DEFAULT_ADDRESS = "127.0.0.1:8471"
LEAST_SECRET_CHARS = 12


@dataclass(frozen=True, kw_only=True)
class Route:
    """Where to send notifications, and which."""

    url: str = field(repr=False)
    severity: str = "minor"  # the least that is sent, of incidents
    warnings: str = "critical"  # and of warnings
    feeders: tuple[str, ...] = ("*",)
    agents: tuple[str, ...] = ("*",)
    test: bool = False
    group_s: float | None = None

    def takes(self, incident: Incident) -> bool:
        """By its worst severity, so that whoever has heard of an incident also hears of its end."""
        least = self.warnings if incident.outcome == "warning" else self.severity
        return (
            incident.event.test == self.test
            and rank(incident.worst) <= rank(least)
            and any(fnmatchcase(incident.agent, pattern) for pattern in self.agents)
            and any(fnmatchcase(name, pattern) for name in incident.feeders or ("",) for pattern in self.feeders)
        )


@dataclass(frozen=True, kw_only=True)
class Config:
    state: Path | None = None
    http: str = DEFAULT_ADDRESS
    link: str | None = None
    offline_after_s: float = 30.0
    remind_after_s: float = 900.0
    broker: Broker = field(default_factory=Broker)
    logins: Mapping[str, str] = field(default_factory=dict, repr=False)
    notify: Mapping[str, Route] = field(default_factory=dict)


def read_config(file: Path) -> Config:
    def path(value: Any) -> Path:
        return file.parent / text(value)

    readers = {
        **dict.fromkeys(("http", "link"), text),
        "state": path,
        **dict.fromkeys(("offline_after_s", "remind_after_s"), _seconds),
        "broker": lambda table: read_broker(table, path),
        "logins": _quiet_table(table_of(_password)),
        "notify": _quiet_table(table_of(_quiet_table(_route))),
    }
    with within_file(file):
        return Config(**read_table(load_toml(file), readers))


def _route(table: Any) -> Route:
    readers = {
        "url": _secret,
        **dict.fromkeys(("severity", "warnings"), one_of(*SEVERITIES)),
        **dict.fromkeys(("feeders", "agents"), _patterns),
        "test": flag,
        "group_s": _seconds,
    }
    if "url" not in (keys := read_table(table, readers)):
        raise InputError("it has no url")
    return Route(**keys)


def _quiet_table(reader: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The usual error quotes the value, which here may be a secret."""

    def read(value: Any) -> Any:
        if not isinstance(value, dict):
            raise InputError("expected a table, as in [logins] or [notify.NAME]")
        return reader(value)

    return read


def _secret(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError("expected text in quotes")
    return value


def _password(value: Any) -> str:
    if len(_secret(value)) < LEAST_SECRET_CHARS:
        raise InputError(f"a password or token needs at least {LEAST_SECRET_CHARS} characters")
    return value


def _patterns(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not value:
        raise InputError(f'expected a list of names, as in ["north-*", "f7"], not {value!r}')
    return tuple(map(text, value))


def _seconds(value: Any) -> float:
    if number(value) < 1:
        raise InputError(f"expected at least 1 second, not {value}")
    return float(value)
