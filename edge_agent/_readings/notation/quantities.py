"""Tells by its name and unit whether a quantity is a voltage of the grid, of which phase, and how good a one."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, TypeVar

from edge_agent._types.grid import PHASES

from .cim_codes import Codes, is_reading_type
from .headings import VOLTS_PER_UNIT, phase_of, split_unit, words

Key = TypeVar("Key")

VOLTAGE = r"(?:voltages?|voltaje|volts?|spannung|spanning|tensi[oó]ne?|vrms|urms|vm)"
OBIS = r"(?:\d+-\d+:|\d\.\d+\.)?(?P<what>[1357]2)\.(?P<how>\d\d?)(?:\.0(?:[.*]255)?)?"

_OTHER_QUANTITY = re.compile(
    r"\b(current|amps?|amperes?|energy|power|[km]?wh?|[km]?varh?|kvah?|pf|freq|frequency|hz|temp|temperature|thd"
    r"|angle|deg|quality|status|flags?|lat|latitude|lon|longitude|unnamed|index|unbalance|count|counter)$"
    r"|\b(current|energy|power|kwh|kw|frequency|temperature|thd|angle|unnamed|index level)\b|\b[ipq] ?([abc]|l[123])$"
    r"|^(id|no|nr|row|count|year|month|day|hour|minute|week|interval|total|sum|average|mean|notes?|comments?)$"
    r"|\b(link ?quality|lqi|rssi|snr|battery|humidity|uptime|pf ?l?[123abc])\b|^(result|table|remarks?)$"
    r"|\b([ipf] ?(ac|dc)|ipv|ppv)\d*\b"
)
_OTHER_UNITS = ("%", "°", "°c", "va", "vdc", "v dc")
_SAYS_VOLTAGE = re.compile(rf"\b({VOLTAGE}|[vu] ?(ac|grid|eff)\d*\b)|spannung|(grid|line|phase|mains|ac)volt")
_ABOUT = (
    r"(sags?|swells?|dips?|count(er)?s?|events?|thd|harmonics?|[ui][nm]balance|angles?|flicker|deviation|ratio|alarms?"
    r"|status|quality|flags?|duration|threshold|limit|set ?point|interruptions?|class)"
)
_NOT_THE_GRIDS = re.compile(
    rf"\b({VOLTAGE}|[vu])\b.*\b{_ABOUT}\b|\b{_ABOUT} {VOLTAGE}|^thd ?[vu]"
    rf"|\b([vu]|{VOLTAGE}) ?(dc|batt?(ery)?)\d*\b|\b[vu]pv\d*\b|\b(dc( link| bus)?|batt?(ery)?) ?{VOLTAGE}"
)
_ENDS_IN_VOLTAGE = re.compile(rf"(^| )({VOLTAGE}|[vu]) ?(phase ?)?([abc]|l?[123])?n?$")
_SOLAR = re.compile(r"\b(pv|dc|mppt?|string|panel)\d*\b")
_MAINS = re.compile(r"\b([vu]?ac\d*|[vu]?grid|mains|netz\w*)\b")
_LEVEL = re.compile(r"\b(low|medium|high|level)\b")

_FILLERS = {"phase", "ph", "inst", "instant", "instantaneous", "rms", "eff", "magnitude", "mag", "to", "of", "ac"}
_FILLERS |= {"line", "grid", "mains", "netz", "active", "actual", "measured", "value", "val", "reading", "wert", "l"}
_MEANS = {"avg", "average", "mean", "ave"}
_ODD = {"min", "max", "minimum", "maximum", "nominal", "rated", "std"}
_RUN_TOGETHER = re.compile(r"voltages?|volts?|spannung|phase|average|avg|mean|rms|eff|grid|netz|m(?:in|ax)(?:imum)?\b")
_DURATION = re.compile(r"\b(5|[1-6][05]) ?(min(ute)?s?|m)\b")
_SYMBOL = re.compile(rf"(?:{VOLTAGE}|[vu](?:ac)?)(.*)")
_LETTERS = {"x": "a", "w": "b", "z": "c"}
_BETWEEN = {
    pair: phase
    for phase, pairs in zip(PHASES, ("ab ba 12 21 rs ry", "bc cb 23 32 st yb", "ca 31 13 tr rt br rb"), strict=True)
    for pair in pairs.split()
}
_WIRES = re.compile(r"l?[abcrsty123](l?[abcrsty123])?n?|[xwz]|red|yellow|white|blue|ll|l?n|neutral")
_OBIS = re.compile(rf"(?:(?<![\w.])(?=\d+-\d+:|\d\.\d+\.\d+\.\d+\.)|^|(?<=[(\[])){OBIS}(?![\d.])")
_PHASE_WITHIN = re.compile(
    r"(?:(?:phase|phs?|fase)[ _.]?([abcrsty123]{1,2})|(?<![^\W_])(l[123](?:[ _-]?l[123])?))(?:[ _-]?n)?(?![^\W_])", re.I
)
_OBIS_IN_HEX = re.compile(r"01[\da-f]{2}([\da-f]{2})([\da-f]{2})00ff", re.I)


class Rank(IntEnum):
    """A meter's voltages of the lowest rank are taken."""

    MEAN = 0
    PLAIN = 1  # gives way only to a mean of its own phase
    BETWEEN_PHASES = 2
    UNSURE = 3  # its name has words that are not known
    ODD = 4  # a minimum, say, or the neutral's


_OBIS_RANKS = {7: Rank.PLAIN} | dict.fromkeys((4, 5, 14, 15, 24, 25, 27, 28), Rank.MEAN)
_OBIS_RANKS |= dict.fromkeys((3, 6, 13, 16, 23, 26), Rank.ODD)


class NamedVoltage(NamedTuple):
    meter: str  # empty if another column, or the file's name, has to say
    phase: str
    volts_per_unit: float
    rank: Rank = Rank.PLAIN
    is_yellow: bool = False  # beside Y or W, the phase B is blue, and the third


@lru_cache(maxsize=4096)
def voltage_channel(heading: str, unsure: bool = False) -> NamedVoltage | None:
    """For a heading that says voltage and perhaps a phase, but names no meter: "Va", "PHASE_A_INST._VOLTAGE (V)".

    With `unsure`, it may have any other words too.
    """
    if typed := _of_reading_type(heading):
        return typed
    if match := _OBIS_IN_HEX.fullmatch(heading):
        heading = f"{int(match[1], 16)}.{int(match[2], 16)}.0"
    name, unit = split_unit(heading)
    if unit in _OTHER_UNITS or _OTHER_QUANTITY.fullmatch(unit) or is_not_the_grids(heading):
        return None
    if unit not in VOLTS_PER_UNIT:
        name, unit = heading, ""
    code = _OBIS.search(name)
    text = _DURATION.sub(" ", words(re.sub(r"[()\[\]]", " ", re.sub(r"^[xz]_", "", _OBIS.sub(" ", name)))))
    said, wires, known = bool(unit or code), "", True
    parts = _RUN_TOGETHER.sub(r" \g<0> ", text).split()
    for word in parts:
        if word in _FILLERS or word in _MEANS or word in _ODD:
            continue
        if match := _SYMBOL.fullmatch(word):
            said |= not match[1] or bool(_WIRES.fullmatch(match[1]))
            word = match[1]
        if _WIRES.fullmatch(word):
            wires += word
        elif word:
            known = False
    channel = _of_wires(wires, parts) if said else None
    if code and (known or unsure):
        phase, rank = dict(zip("357", PHASES, strict=True)).get(code["what"][0], ""), _OBIS_RANKS.get(int(code["how"]))
        return None if rank is None else NamedVoltage("", phase, VOLTS_PER_UNIT[unit], rank)
    if not (channel and known):
        if not (unsure and said and not names_other_quantity(heading) and not _LEVEL.search(text)):
            return None
        channel = (channel or NamedVoltage("", "", 1.0))._replace(rank=Rank.UNSURE)
    if _ODD.intersection(parts):
        channel = channel._replace(rank=Rank.ODD)
    elif channel.rank == Rank.PLAIN and _MEANS.intersection(parts):
        channel = channel._replace(rank=Rank.MEAN)
    return channel._replace(volts_per_unit=VOLTS_PER_UNIT[unit])


def _of_reading_type(text: str) -> NamedVoltage | None:
    if not (voltage := is_reading_type(text) and Codes().voltage(text)):
        return None
    rank = Rank.BETWEEN_PHASES if voltage.is_stand_in else Rank.MEAN if voltage.is_mean else Rank.PLAIN
    return NamedVoltage("", voltage.phase, 10.0**voltage.power_of_ten, rank)


def _of_wires(wires: str, parts: list[str]) -> NamedVoltage | None:
    if wires in ("n", "neutral") and not {"line", "phase", "ph", "l"}.intersection(parts):
        return NamedVoltage("", "", 1.0, Rank.ODD)
    wires = re.sub("l?(n|neutral)$", "", wires)
    if wires == "ll" or (not wires and max(map(parts.count, ("line", "phase", "l"))) > 1):
        return NamedVoltage("", "", 1.0, Rank.BETWEEN_PHASES)
    if phase := _BETWEEN.get(wires.replace("l", "")):
        return NamedVoltage("", phase, 1.0, Rank.BETWEEN_PHASES)
    phase = phase_of(wires) or _LETTERS.get(wires, "")
    return NamedVoltage("", phase, 1.0, is_yellow=wires in ("y", "w")) if phase or not wires else None


def phase_channel(text: str, is_phase: bool = False) -> NamedVoltage | None:
    """For a phase alone, or two: "L1", "Y", "AB". X, W and Z count only where it is known to be one."""
    channel = voltage_channel(f"voltage {text}")
    return channel if channel and channel.phase and (is_phase or text.lower() not in _LETTERS) else None


def phase_within(name: str) -> NamedVoltage | None:
    """For a phase alone, or one that is spelt out beside words in any language: "Spänning L1", "PhVphA"."""
    match = _PHASE_WITHIN.search(split_unit(name)[0])
    return phase_channel(name) or (phase_channel(match[1] or match[2]) if match else None)


def quantity_channel(cell: str, unsure: bool) -> NamedVoltage | None:
    """For a cell of a column of quantities, where a phase alone stands for its voltage."""
    if cell.upper().startswith(("L", "PH")) and (channel := phase_channel(cell)):
        return channel
    return voltage_channel(cell, unsure and spells_voltage(cell))


def spells_voltage(text: str) -> bool:
    """Beyond doubt: V may also stand for "valid", and U1 be a meter."""
    return bool(
        _SAYS_VOLTAGE.search(words(text))
        or _OBIS.search(text)
        or _OBIS_IN_HEX.fullmatch(text)
        or _of_reading_type(text)
    )


def is_not_the_grids(heading: str) -> bool:
    """It says voltage, but is a battery's or a panel's, or only about the voltage, as a count of sags is."""
    return bool(_NOT_THE_GRIDS.search(words(heading)))


def solar_among(names: Collection[str]) -> set[str]:
    """PV1 may be a meter. Beside a voltage that is said to be the grid's, it is a string of panels."""
    found = {name for name in names if _SOLAR.search(words(name)) and not _MAINS.search(words(name))}
    found = {name for name in found if voltage_channel(name, True)}
    others = (name for name in names if name not in found)
    is_mains = (voltage_channel(name, bool(_MAINS.search(words(name)))) for name in others)
    return found if found and any(is_mains) else set()


def names_other_quantity(heading: str) -> bool:
    unit, text = split_unit(heading)[1], words(heading)
    if is_not_the_grids(heading):
        return True
    if (unit and unit in VOLTS_PER_UNIT) or (not unit and _ENDS_IN_VOLTAGE.search(text)):
        return False
    return bool(_OTHER_QUANTITY.search(text) or unit in ("a", *_OTHER_UNITS) or _OTHER_QUANTITY.search(unit))


def best(channels: Mapping[Key, NamedVoltage]) -> dict[Key, NamedVoltage]:
    """Of each meter's voltages, those to watch."""
    by_meter: defaultdict[str, dict[Key, NamedVoltage]] = defaultdict(dict)
    for key, channel in channels.items():
        by_meter[channel.meter.casefold()][key] = channel
    kept: dict[Key, NamedVoltage] = {}
    for own in by_meter.values():
        worst = max(Rank.PLAIN, min(channel.rank for channel in own.values()))
        own = {key: channel for key, channel in own.items() if channel.rank <= worst}
        if any(channel.is_yellow for channel in own.values()) and all(c.phase != "c" for c in own.values()):
            own |= {key: c._replace(phase="c") for key, c in own.items() if c.phase == "b" and not c.is_yellow}
        means = {channel.phase for channel in own.values() if channel.rank == Rank.MEAN}
        has_all = {channel.phase for channel in own.values()} >= set(PHASES)  # then one without a phase is their mean
        kept |= {
            k: c for k, c in own.items() if (c.rank == Rank.MEAN or c.phase not in means) and (c.phase or not has_all)
        }
    return {key: kept[key] for key in channels if key in kept}


def voltage_channels(names: Collection[str], unsure: bool = False, of_cells: bool = False) -> dict[str, NamedVoltage]:
    """For the names of one meter's quantities, some of which are clear only beside the others."""
    solar = solar_among(names)
    read = quantity_channel if of_cells else voltage_channel
    found = {name: channel for name in names if name not in solar and (channel := read(name, unsure))}
    between = {channel.phase for channel in found.values() if channel.rank == Rank.BETWEEN_PHASES}
    for name, channel in list(found.items()):
        if between == {"a", "b"} and not channel.phase and re.search(r"\b[vu]?ac\b", words(name)):
            found[name] = channel._replace(phase="c", rank=Rank.BETWEEN_PHASES)
        elif name == "VA" and len(found) > 1 and all(other.phase != "b" for other in found.values()):
            del found[name]  # volt-amperes
    return found
