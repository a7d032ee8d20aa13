"""Reads the [[sources]] of the configuration file, and the presets, which have the same form."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from edge_agent._errors import InputError
from edge_agent._readings.payloads import JsonPath, Source, parse_path
from edge_agent._readings.stamps import parse_zone
from edge_agent._types.grid import PHASES

from .tables import flag, one_of, read_table, table_of, text, within


@cache
def _presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(files("edge_agent._readings").joinpath("presets.toml").read_text("utf-8"))


def native_sources() -> tuple[Source, ...]:
    return read_sources([{"preset": "ami"}, {"preset": "ami-batch"}])


def read_sources(tables: Any) -> tuple[Source, ...]:
    if not isinstance(tables, list):
        raise InputError("write each source under a heading with two pairs of brackets: [[sources]]")
    sources = []
    for place, table in enumerate(tables, 1):
        with within(f"number {place}"):
            sources.append(_read_source(table))
    return tuple(sources)


def _read_source(table: Any) -> Source:
    readers = {
        "preset": one_of(*_presets()),
        **dict.fromkeys(("topic", "feeder", "meter"), text),
        **dict.fromkeys(("meter_path", "voltages", "last_gasp", "skip_if"), _path),
        "voltage": _voltage,
        "time": lambda value: None if value is False else _path(value),
        "time_optional": flag,
        "timezone": lambda value: parse_zone(text(value)),
        "phases": lambda value: read_table(value, dict.fromkeys(PHASES, text)),
        "meters": table_of(text),
        "last_gasp_value": lambda value: value,
    }
    given = read_table(table, readers)
    preset = read_table(_presets().get(given.pop("preset", ""), {}), readers)
    if "{meter}" in given.get("topic", "") or given.keys() & {"meter", "meter_path"}:
        preset = {key: value for key, value in preset.items() if key not in ("meter", "meter_path")}
    fields = preset | given
    if "topic" not in fields:
        raise InputError("give a preset or a topic")
    return Source(**fields)


def _path(value: Any) -> JsonPath:
    return parse_path(text(value))


def _voltage(value: Any) -> dict[str, JsonPath]:
    return read_table(value, dict.fromkeys(PHASES, _path)) if isinstance(value, dict) else {"": _path(value)}
