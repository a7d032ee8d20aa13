"""What the words in a header, or in a column of phases or quantities, mean."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from edge_agent._types.grid import PHASES, bus_and_phase

VOLTS_PER_UNIT = {"": 1.0, "v": 1.0, "volt": 1.0, "volts": 1.0, "vac": 1.0, "vrms": 1.0, "pu": 1.0, "p.u.": 1.0}
VOLTS_PER_UNIT |= {"kv": 1e3, "mv": 1e-3}

TIME = re.compile(r"\b(date ?)?time(stamp)?\b|\b(date|datum|ts|t|epoch|stamp|zeit\w*|fecha|utc|unix)\b")
METER = re.compile(
    r"(smart )?(meter|device|sensor|z[aä]e?hler|compteur|contador)( ?(id|name|no|nr|number|serial( no| number)?))?"
    r"|serial( ?(no|number))?|(nmi|mpan|ean|esi ?id|msn|lclid)"
)
MAYBE_METER = re.compile(r"(\w+ )?(id|name|bus|node|channel|site|asset|point|meter|device|serial)")
PHASE = re.compile(r"phase( id| name)?|ph|fase")
QUANTITY = re.compile(
    r"(\w+ )?(type|quantity|measurement|measure|metric|variable|parameter|register|obis|channel|field)( name| code)?"
)
UNIT = re.compile(r"units?( of measure(ment)?)?|uom|einheit")
FEEDER = re.compile(r"feeder( id| name)?")
VALUE = re.compile(r"(\w+ )?(value|val|reading|wert|messwert)")
EXTREME = re.compile(r"\b(min|max|minimum|maximum|nominal|rated|std)\b")
OTHER_QUANTITY = re.compile(
    r"\b(current|amps?|amperes?|energy|power|[km]?wh?|[km]?varh?|kvah?|pf|freq|frequency|hz|temp|temperature|thd"
    r"|angle|deg|quality|status|flags?|lat|latitude|lon|longitude|unnamed|index|unbalance)$"
    r"|\b(current|energy|power|kwh|kw|frequency|temperature|thd|angle|unnamed|index level)\b|\b[ipq] ?([abc]|l[123])$"
    r"|^(id|no|nr|row|count|year|month|day|hour|minute|week|interval|total|sum|average|mean|notes?|comments?)$"
    r"|\b(link ?quality|lqi|rssi|snr|battery|humidity|uptime|pf ?l?[123abc])\b|^(result|table|remarks?)$"
)
LINE_TO_LINE = re.compile(r"[vu] ?l?(ab|bc|ca|1 ?l?2|2 ?l?3|3 ?l?1|ll)")
FOURTH_VOLTAGE = re.compile(r"[vu] ?0*4")  # so V1 to V3 are no phases
FLAG = re.compile(r"on|off|true|false|yes|no|ok|good|bad|valid|invalid|actual|estimated|measured|\w", re.I)

_VOLTAGE = r"(?:voltages?|volts?|spannung|tensi[oó]ne?|vrms|urms|vm)"
_VOLTAGE_WORD = re.compile(rf"(?:{_VOLTAGE}|[vu])(.*)")
_FILLER = re.compile(r"phase|inst|instant|instantaneous|avg|average|mean|rms|magnitude|mag|line|neutral|to|n|[xyz]|ac")
_PHASE_OF = {word: phase for phase, n, old in zip(PHASES, "123", "rst", strict=True) for word in (phase, n, old)}
_PHASE_WORD = re.compile(r"(?:phase|ph)?l?([abcrst123])n?")
_OBIS = re.compile(r"(?:\d-\d:)?(?:1\.0\.)?([357])2\.(?:7|24|25)\.0(?:[.*]255)?")
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]{1,6}?)\s*[)\]]")
_METER_THEN_VOLTAGE = re.compile(
    rf"(?P<meter>.+?)[ _.:/-]+(?:(?:rms[ _])?{_VOLTAGE}|[vu])"
    r"(?:[ _.-]?(?:phase[ _]?)?(?P<phase>[abc]|l[123]|(?<=phase[ _])[123])n?)?",
    re.I,
)
_METER_PHASE_VOLTAGE = re.compile(
    rf"(?P<meter>.+?)[ _.:/-]+(?:(?:phase|channel)[ _]?|l(?=\d))(?P<phase>[abc123])[ _.:/-]+{_VOLTAGE}", re.I
)
_ENTITY = re.compile(r"(sensor|binary_sensor|switch|light|number|select|button|update|climate)\.(?=\w{2})")
_SEPARATOR = re.compile(r"[ _.:/-]")
_VOLTAGE_THEN_METER = re.compile(rf"{_VOLTAGE}[ _.:/-]+(?P<meter>.+)", re.I)


class Channel(NamedTuple):
    meter: str  # empty if another column, or the file's name, has to say
    phase: str
    volts_per_unit: float


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """Lower case, single spaces between the words of snake_case and camelCase, and nothing in brackets."""
    heading = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", re.sub(r"[(\[].*?[)\]]", " ", heading))
    return " ".join(re.findall(r"[^\W_]+", heading.lower()))


def split_unit(heading: str) -> tuple[str, str]:
    match = _BRACKETED_UNIT.fullmatch(heading) or re.fullmatch(r"(.+?)[ _](kv|pu)", heading, re.I)
    return (match[1], match[2].lower()) if match else (heading, "")


@lru_cache(maxsize=1024)
def phase_of(text: str) -> str | None:
    """A, L1, Phase 1 and R are all "a"."""
    match = _PHASE_WORD.fullmatch(words(text).replace(" ", ""))
    return _PHASE_OF[match[1]] if match else None


def voltage_channel(heading: str) -> Channel | None:
    """For a heading that says voltage and perhaps a phase, but names no meter: "Va", "PHASE_A_INST._VOLTAGE (V)"."""
    if match := _OBIS.fullmatch(heading):
        return Channel("", PHASES["357".index(match[1])], 1.0)
    name, unit = split_unit(heading)
    if unit not in VOLTS_PER_UNIT:
        name, unit = f"{name} {unit}", ""
    said, phase = bool(unit), ""
    for word in words(name).split():
        match = _VOLTAGE_WORD.fullmatch(word)
        said |= bool(match)
        rest = match[1] if match else word
        if not phase and (found := phase_of(rest)):
            phase = found
        elif rest and not (_FILLER.fullmatch(rest) or EXTREME.fullmatch(rest) or VALUE.fullmatch(rest)):
            return None
    return Channel("", phase, VOLTS_PER_UNIT[unit]) if said else None


def spells_voltage(text: str) -> bool:
    """Beyond doubt: V may also stand for "valid", and U1 be a meter."""
    return bool(_OBIS.fullmatch(text) or re.search(rf"\b{_VOLTAGE}", words(text)))


@lru_cache(maxsize=1024)
def quantity_channel(cell: str) -> Channel | None:
    """For a cell of a column of quantities, where a phase alone stands for its voltage."""
    phase = phase_of(cell) if cell.upper().startswith(("L", "PH")) else None
    return Channel("", phase, 1.0) if phase else voltage_channel(cell)


def meter_channel(heading: str) -> Channel:
    """For a heading that names a meter: "m12", "n4.A (kV)", "Meter_1-V_A"."""
    name, volts_per_unit = _name_and_scale(heading)
    return _voltage_of_meter(heading) or Channel(*bus_and_phase(name), volts_per_unit)


def _name_and_scale(heading: str) -> tuple[str, float]:
    name, unit = split_unit(heading)
    return (name, VOLTS_PER_UNIT[unit]) if unit in VOLTS_PER_UNIT else (heading, 1.0)


def _voltage_of_meter(text: str) -> Channel | None:
    """For a text that names both a meter and its voltage: "m1 voltage", "sensor.m1_phase_a_voltage"."""
    name, volts_per_unit = _name_and_scale(_without_domain(text))
    for pattern in (_METER_PHASE_VOLTAGE, _METER_THEN_VOLTAGE, _VOLTAGE_THEN_METER):
        if match := pattern.fullmatch(name):
            if phase := match.groupdict().get("phase"):
                return Channel(match["meter"], phase_of(phase) or "", volts_per_unit)
            return Channel(*bus_and_phase(match["meter"]), volts_per_unit)
    if _ENTITY.match(text) and (match := re.fullmatch(rf"(.+)_{_VOLTAGE}(_\d+)", name)):  # a second of that name
        return Channel(match[1] + match[2], "", volts_per_unit)
    return None


def _without_domain(text: str) -> str:
    return text[match.end() :] if (match := _ENTITY.match(text)) else text


def voltages_among(names: Collection[str]) -> dict[str, Channel | None]:
    """Sort out names that may hold both meter and quantity, be they headings or the cells of a column of meters.

    Those that say voltage get their channel. Their meters' other quantities are left out. The rest get None.
    """
    said = {name: channel for name in names if (channel := _voltage_of_meter(name))}
    meters = {channel.meter for channel in said.values()}

    def is_other(name: str) -> bool:
        if channel := said.get(name):
            return bool(re.search(r"\bbattery$", words(channel.meter)))
        if _ENTITY.match(name):
            return bool(said) or names_other_quantity(name)
        if not meters or bus_and_phase(name)[1]:
            return False
        borders = [match.start() for match in _SEPARATOR.finditer(name)]
        if any(name[:at] in meters and name[at + 1 : at + 2].isalpha() for at in borders):
            return True
        return names_other_quantity(name) and any(name[at + 1 :] in meters for at in borders)

    return {name: said.get(name) for name in names if not is_other(name)}


def names_other_quantity(heading: str) -> bool:
    unit = split_unit(heading)[1]
    if unit in VOLTS_PER_UNIT and (unit or _METER_THEN_VOLTAGE.fullmatch(heading)):
        return False
    return bool(OTHER_QUANTITY.search(words(heading)) or unit in ("a", "%", "°c") or OTHER_QUANTITY.search(unit))
