"""What the words in a header, or in a column of phases or quantities, mean."""

import re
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
QUANTITY = re.compile(r"(\w+ )?(type|quantity|measurement|measure|metric|variable|parameter|register|obis|channel)")
UNIT = re.compile(r"units?|uom|einheit")
FEEDER = re.compile(r"feeder( id| name)?")
VALUE = re.compile(r"(\w+ )?(value|val|reading|wert|messwert)")
EXTREME = re.compile(r"\b(min|max|minimum|maximum|nominal|rated|std)\b")
OTHER_QUANTITY = re.compile(
    r"\b(current|amps?|amperes?|energy|power|[km]?wh?|[km]?varh?|kvah?|pf|freq|frequency|hz|temp|temperature|thd"
    r"|angle|deg|quality|status|flags?|lat|latitude|lon|longitude|unnamed|index|unbalance)$"
    r"|\b(current|energy|power|kwh|kw|frequency|temperature|thd|angle|unnamed|index level)\b|\b[ipq] ?([abc]|l[123])$"
    r"|^(id|no|nr|row|count|year|month|day|hour|minute|week|interval|total|sum|average|mean|notes?|comments?)$"
)

_VOLTAGE = r"(?:voltages?|volts?|spannung|tensi[oó]ne?|vrms|urms|vm)"
_FILLER = re.compile(r"phase|inst|instant|instantaneous|avg|average|mean|rms|magnitude|mag|line|neutral|to|n|[xyz]|ac")
_PHASE_OF = {word: phase for phase, n, old in zip(PHASES, "123", "rst", strict=True) for word in (phase, n, old)}
_PHASE_WORD = re.compile(r"(?:phase|ph)?l?([abcrst123])n?")
_OBIS = re.compile(r"(?:\d-\d:)?(?:1\.0\.)?([357])2\.(?:7|24|25)\.0(?:[.*]255)?")
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]{1,6}?)\s*[)\]]")
_METER_THEN_VOLTAGE = re.compile(
    rf"(?P<meter>.+?)[ _.:/-]+(?:{_VOLTAGE}|[vu])(?:[ _.-]?(?:phase[ _]?)?(?P<phase>[abc]|l[123])n?)?", re.I
)
_VOLTAGE_THEN_METER = re.compile(rf"{_VOLTAGE}[ _.:/-]+(?P<meter>.+)", re.I)


class Channel(NamedTuple):
    meter: str  # empty if another column, or the file's name, has to say
    phase: str
    volts_per_unit: float


def words(heading: str) -> str:
    """Lower case, single spaces between the words of snake_case and camelCase, and nothing in brackets."""
    heading = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", re.sub(r"[(\[].*?[)\]]", " ", heading))
    return " ".join(re.findall(r"[^\W_]+", heading.lower()))


def split_unit(heading: str) -> tuple[str, str]:
    match = _BRACKETED_UNIT.fullmatch(heading) or re.fullmatch(r"(.+?)[ _](kv|pu)", heading, re.I)
    return (match[1], match[2].lower()) if match else (heading, "")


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
        match = re.fullmatch(rf"(?:{_VOLTAGE}|[vu])(.*)", word)
        said |= bool(match)
        rest = match[1] if match else word
        if not phase and (found := phase_of(rest)):
            phase = found
        elif rest and not (_FILLER.fullmatch(rest) or EXTREME.fullmatch(rest) or VALUE.fullmatch(rest)):
            return None
    return Channel("", phase, VOLTS_PER_UNIT[unit]) if said else None


def meter_channel(heading: str) -> Channel:
    """For a heading that names a meter: "m12", "n4.A (kV)", "Meter_1-V_A"."""
    name, unit = split_unit(heading)
    if unit not in VOLTS_PER_UNIT:
        name, unit = heading, ""
    if match := _METER_THEN_VOLTAGE.fullmatch(name) or _VOLTAGE_THEN_METER.fullmatch(name):
        name = match["meter"]
        if phase := match.groupdict().get("phase"):
            return Channel(name, phase_of(phase) or "", VOLTS_PER_UNIT[unit])
    return Channel(*bus_and_phase(name), VOLTS_PER_UNIT[unit])


def names_other_quantity(heading: str) -> bool:
    unit = split_unit(heading)[1]
    if unit in VOLTS_PER_UNIT and (unit or _METER_THEN_VOLTAGE.fullmatch(heading)):
        return False
    return bool(OTHER_QUANTITY.search(words(heading)) or unit in ("a", "%", "°c") or OTHER_QUANTITY.search(unit))
