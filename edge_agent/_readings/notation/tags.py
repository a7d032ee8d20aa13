"""Names that hold a meter and perhaps its quantity, be they headings or the cells of a column of meters."""

import re
from collections import Counter
from collections.abc import Collection
from functools import lru_cache

from edge_agent._types.grid import bus_and_phase

from .flows import is_only_flow
from .headings import VOLTS_PER_UNIT, split_unit
from .levels import pattern
from .quantities import (
    OBIS,
    VOLTAGE,
    NamedVoltage,
    best,
    is_not_the_grids,
    names_other_quantity,
    solar_among,
    spells_voltage,
    voltage_channel,
)

ENTITY = re.compile(r"(sensor|binary_sensor|switch|light|number|select|button|update|climate)\.(?=\w{2})")
_SEPARATORS = re.compile(r"[ _.:/-]+")
# How a quantity starts after a meter's name. A bare letter or digit belongs to the meter, as in "Block A voltage".
_QUANTITY_STARTS = re.compile(rf"[vu]|{VOLTAGE}|rms|avg|mean|min|max|phase|channel|l[123]|(?=\d+-\d+:){OBIS}", re.I)
_VOLTAGE_THEN_METER = re.compile(rf"((?:{VOLTAGE}|[vu][ _]?ac)(?:[ _]?l[123])?)[ _.:/-]+(.+)", re.I)
_THEN_IN_BRACKETS = re.compile(r"(.+?) *[(\[] *([^()\[\]]+?) *[)\]]")
_VOLTAGE_WITHIN = re.compile(rf"(.+?)[ _.:/-]+{VOLTAGE}[ _.:/-]", re.I)


def meter_channel(heading: str) -> NamedVoltage:
    """For a heading that names a meter: "m12", "n4.A (kV)", "Meter_1-V_A"."""
    return _voltage_of_meter(heading) or plain_channel(heading)


def plain_channel(heading: str) -> NamedVoltage:
    """For one that names no quantity."""
    name, volts_per_unit = _name_and_scale(heading)
    return NamedVoltage(*bus_and_phase(name), volts_per_unit)


def voltages_among(names: Collection[str]) -> dict[str, NamedVoltage | None]:
    """Those that say voltage get their channel. Their meters' other quantities are left out. The rest get None."""
    solar = solar_among(names)
    names = [name for name in names if name not in solar and not is_not_the_grids(name)]
    said = {name: channel for name in names if (channel := _voltage_of_meter(name))}
    numbered = {pattern(name) for name in names if name not in said and not ENTITY.match(name)}
    said = {name: channel for name, channel in said.items() if pattern(name) not in numbered}  # "bay V1" to "bay V9"
    within = {name: match[1] for name in names if name not in said and (match := _VOLTAGE_WITHIN.match(name))}
    meters = {channel.meter for channel in said.values()} | {*within.values()}
    before = {name: _before_meter(name, meters) for name in names if name not in said} if meters else {}
    uses, kept = Counter(before.values()), best(said)

    def is_other(name: str) -> bool:
        if name in said:
            return name not in kept
        if ENTITY.match(name):
            return bool(said) or names_other_quantity(name)
        if not meters or bus_and_phase(name)[1] or name in within:
            return False
        if any(name[: at.start()] in meters and _is_quantity(name[at.end() :]) for at in _SEPARATORS.finditer(name)):
            return True
        return bool(before[name]) and (names_other_quantity(name) or uses[before[name]] > 1)

    return {name: kept.get(name) for name in names if not is_other(name)}


def _is_quantity(text: str) -> bool:
    return text[:1].isalpha() or is_only_flow(text)


def _before_meter(name: str, meters: Collection[str]) -> str:
    """The quantity in "I_AC(3)" or "current m3", if that is one of the meters."""
    if (match := _THEN_IN_BRACKETS.fullmatch(_name_and_scale(name)[0])) and match[2] in meters:
        return match[1]
    return next((name[: at.start()] for at in _SEPARATORS.finditer(name) if name[at.end() :] in meters), "")


def _name_and_scale(heading: str) -> tuple[str, float]:
    name, unit = split_unit(heading)
    return (name, VOLTS_PER_UNIT[unit]) if unit in VOLTS_PER_UNIT else (heading, 1.0)


@lru_cache(maxsize=1 << 14)
def _voltage_of_meter(text: str) -> NamedVoltage | None:
    """For a text that names both a meter and its voltage: "m1 voltage", "sensor.m1_phase_a_voltage", "U_AC(3)"."""
    entity = ENTITY.match(text)
    name, volts_per_unit = _name_and_scale(text[entity.end() :] if entity else text)
    if entity and (match := re.fullmatch(rf"(.+?)(?<!_phase)_{VOLTAGE}(_\d+)", name)):  # a second of that name
        return NamedVoltage(match[1] + match[2], "", volts_per_unit)
    splits = [(m[2], m[1]) for m in [_THEN_IN_BRACKETS.fullmatch(name)] if m and spells_voltage(m[1])]
    splits += [
        (name[: at.start()], name[at.end() :].lower().replace("channel", "phase"))
        for at in _SEPARATORS.finditer(name)
        if at.start() and _QUANTITY_STARTS.match(name, at.end())
    ]
    splits += [(m[2], m[1]) for m in [_VOLTAGE_THEN_METER.fullmatch(name)] if m]
    for meter, quantity in splits:
        if channel := voltage_channel(quantity):
            meter, phase = (meter, channel.phase) if channel.phase else bus_and_phase(meter)
            return channel._replace(meter=meter, phase=phase, volts_per_unit=volts_per_unit)
    return None
