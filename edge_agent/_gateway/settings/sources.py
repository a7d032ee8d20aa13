"""Reads the [[sources]] of the configuration file, and the presets, which have the same form."""

import tomllib
from dataclasses import fields
from functools import cache
from importlib.resources import files
from typing import Any

from edge_agent._errors import InputError, within
from edge_agent._readings.formats.cim import Codes
from edge_agent._readings.messages.json_paths import JsonPath, JsonPaths, parse_path
from edge_agent._readings.messages.payloads import Source
from edge_agent._readings.messages.power_paths import KW_A_UNIT, PowerPaths
from edge_agent._readings.notation.stamps import parse_zone
from edge_agent._toml import flag, one_of, read_table, table_of, text
from edge_agent._types.grid import PHASES

_POWER_KEYS = {each.name for each in fields(PowerPaths)}


@cache
def _presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(files("edge_agent._readings.messages").joinpath("presets.toml").read_text("utf-8"))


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
        **dict.fromkeys(("voltages", "powers", "reactive_powers", "last_gasp"), _path),
        **dict.fromkeys(("meter_path", "skip_if"), _paths),
        "skip_meters": _texts,
        "cim": _codes,
        "voltage": _voltage,
        **dict.fromkeys(("power_export", "reactive_power", "reactive_power_export"), _power),
        "power": lambda value: None if value is False else _power(value),
        "power_unit": one_of(*KW_A_UNIT),
        "power_scale": _scale,
        "time": lambda value: None if value is False else _path(value),
        **dict.fromkeys(("time_optional", "skip_all_zero", "skip_power_alone"), flag),
        "timezone": lambda value: parse_zone(text(value)),
        "phases": lambda value: read_table(value, dict.fromkeys(PHASES, text)),
        "meters": table_of(text),
        "last_gasp_value": lambda value: value,
    }
    given = read_table(table, readers)
    preset = read_table(_presets().get(given.pop("preset", ""), {}), readers)
    if "{meter" in given.get("topic", "") or given.keys() & {"meter", "meter_path"}:
        preset = {key: value for key, value in preset.items() if key not in ("meter", "meter_path")}
    keys = preset | given
    if "topic" not in keys:
        raise InputError("give a preset or a topic")
    power = {key: keys.pop(key) for key in _POWER_KEYS & keys.keys()}
    return Source(**keys, power=PowerPaths(**power) if power and power.get("power", {}) is not None else None)


def _path(value: Any) -> JsonPath:
    return parse_path(text(value))


def _texts(value: Any) -> tuple[str, ...]:
    """One, or a list."""
    return tuple(map(text, value if isinstance(value, list) else [value]))


def _paths(value: Any) -> JsonPaths:
    return tuple(map(parse_path, _texts(value)))


def _voltage(value: Any) -> dict[str, JsonPaths]:
    return read_table(value, dict.fromkeys(PHASES, _paths)) if isinstance(value, dict) else {"": _paths(value)}


def _power(value: Any) -> dict[str, JsonPaths]:
    table = read_table(
        value if isinstance(value, dict) else {"total": value}, dict.fromkeys((*PHASES, "total"), _paths)
    )
    return {key.removeprefix("total"): paths for key, paths in table.items()}


def _scale(value: Any) -> float:
    if type(value) not in (int, float) or not 1e-9 <= abs(value) <= 1e9:
        raise InputError(f"expected a factor other than 0, such as 0.1 or -1, not {value!r}")
    return float(value)


def _codes(table: Any) -> Codes:
    return Codes(**read_table(table, {"reading_types": _texts, "last_gasp_codes": _texts, "identifier": text}))
