"""Tells by its name and unit whether a quantity is a meter's power, energy or current, and which of them."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from edge_agent._types.grid import PHASES

from .headings import METER, PHASE, UNIT, phase_of, split_unit, words

POWER, ENERGY, CURRENT = "power", "energy", "current"
ACTIVE, REACTIVE, APPARENT = "active", "reactive", "apparent"
IMPORT, NET, EXPORT = 1, 0, -1


class Flow(NamedTuple):
    """What a name says. Empty, or None, where it does not."""

    quantity: str = ""
    part: str = ACTIVE
    direction: int = NET
    phase: str = ""
    share: str = ""  # a tariff or a quadrant, which add up to the whole
    scale: float | None = None  # to kW, kWh or A
    is_register: bool | None = None
    doubt: int = 1  # the least is taken: 0 for a mean, and over 1 for words that are not known
    is_yellow: bool = False  # beside it, the phase B is blue, and the third


UNITS = {
    prefix + name + hours: (ENERGY if hours else POWER, part, scale)
    for prefix, scale in (("", 1e-3), ("k", 1.0), ("m", 1e3))
    for name, part in (("w", ACTIVE), ("var", REACTIVE), ("va", APPARENT))
    for hours in ("", "h")
}
UNITS |= {"watt": UNITS["w"], "watts": UNITS["w"], "kilowatt": UNITS["kw"], "kilowatts": UNITS["kw"]}
UNITS |= dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), (CURRENT, APPARENT, 1.0))
UNITS |= {"ma": (CURRENT, APPARENT, 1e-3), "ka": (CURRENT, APPARENT, 1e3)}


def _meanings(**by_meaning: str) -> dict[str, str]:
    return {word: meaning for meaning, parts in by_meaning.items() for word in parts.split()}


_QUANTITIES = _meanings(
    power="power powers pwr apower leistung puissance potencia potenza vermogen effekt demand load currently",
    energy="energy aenergy energie energia energi arbeit",
    current="current currents strom stroom courant corriente corrente irms",
)
_PARTS = _meanings(
    active="active act real wirk activa attiva",
    reactive="reactive react blind reactiva reattiva",
    apparent="apparent aprt schein",
)
_CONSUMED = {"consumption", "consumed", "usage", "verbrauch", "verbruik", "consommation", "consumo"}
_DIRECTIONS = dict.fromkeys(
    [*_CONSUMED, *re.findall(r"\w+", "import imported imp in delivered del forward fwd bezug afname levering")], IMPORT
)
_DIRECTIONS |= dict.fromkeys(("plus", "positive", "pos", "lagging", "lag", "inductive", "ind"), IMPORT)
_DIRECTIONS |= dict.fromkeys(("minus", "negative", "neg", "leading", "lead", "capacitive", "cap"), EXPORT)
_DIRECTIONS |= dict.fromkeys(
    re.findall(
        r"\w+",
        "export exported exp out received rec returned return ret reverse rev generation generated gen production "
        "produced injection injected einspeisung lieferung teruglevering",
    ),
    EXPORT,
)
_REGISTERS = {"register", "reg", "cumulative", "cum", "accumulated", "counter", "index", "zählerstand", "lifetime"}
_BANDS = {"peak", "day", "night", "high", "low", "normal"}  # tariffs
_TELLING = {*_QUANTITIES, *_CONSUMED, *UNITS, "import", "export", "electricity", "zählerstand"} - {"a", "va"}
_MEANS = {"avg", "average", "mean", "ave"}
_FILLERS = re.compile(
    r"phase|ph|inst|instant|instantaneous|rms|eff|ac|line|grid|mains|netz|actual|measured|value|val|reading|wert|state"
    r"|total|tot|sum|net|signed|electricity|electric|electrical|meter|interval|delta|of|per|hh|all|abc|l|e|messwert|global"
)
_OTHER = re.compile(
    r"m(in|ax)(imum)?|factor|pf|cos|phi|limit|threshold|setpoint|rated|nominal|contract(ed)?|dc|[ip]?pv\d*|solar|mppt?"
    r"|batt?(ery)?|price|cost|rate|neutral|n|fail(ures?)?|outages?|count|thd|harmonics?|angle|[ui][nm]balance|std|gas"
    r"|water|heat|yesterday|month(ly)?|year(ly)?|week(ly)?|forecast|status|quality|flags?|alarms?|direction|time|date"
    r"|volt(age)?s?|spannung|k?v|u|freq(uency)?|hz|temp(erature)?|dbm?|tx|rx|signal|leakage|residual|ratio|id|tariff?|[ip]dc\d*"
)
_RUN_TOGETHER = re.compile(
    r"(?:re)?active|apparent|power|energy|current(?:ly|s)?|(?:im|ex)port(?:ed)?|total|phase|average|avg|factor|wirk"
    r"|blind|schein|leistung|energie|arbeit|k(?:w|var|va)h?(?![a-z]{3}t)"
)
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])(?!(?<=k)[WV])|(?<=[a-z]{3})(?=\d)")
_SORTING_PREFIX = re.compile(r"^[txyz]_(?=\w{3})")  # as in t_kWh, where it is no phase
_RESPELT = [
    (re.compile(pattern), plain)
    for pattern, plain in {
        "_": " ",
        r"\b\d+ ?min(ute)?s?\b": " ",
        "feed[ -]in": "export",
        "gkwh": "export kwh",  # generated, in CMEP
        r"(?:(k)(?:ilo)?|\b)w(?:att)?[ ·*.-]?h(?:ours?)?\b": r"\1wh",
        r"\b(l?[abc123])[ -]n\b": r"\1",  # against the neutral
    }.items()
]
_SYMBOL = re.compile(r"([pqi])(?:ac|tot|sum|avg|rms|eff|grid)?(l?[123]|[abcrsty])?")
_SIGNED = re.compile(r"(?<![^\W_])(?:([apqr])([+-])(?![^\W_])|(?<![^\s(])([+-])([apqr])(?![^\W_]))")
_SIGNED_WORDS = {"a": "active energy", "r": "reactive energy", "p": "active power", "q": "reactive power"}
_SHARE = re.compile(r"\b(?:(?:t|tarif+|tarief|rate) ?(\d)|(ht|nt|off ?peak|on ?peak|shoulder))\b")
_OBIS = re.compile(r"(?<![\d.])(?:1-\d+:|1\.\d+\.(?=\d+\.\d+\.\d))?(\d\d?)\.(\d\d?)\.(\d)(?:[.*]255)?(?![\d.])")
_OBIS_IN_HEX = re.compile(r"01[\da-f]{2}([\da-f]{2})([\da-f]{2})0(\d)ff", re.I)
# What an OBIS code measures, less 20 for each phase.
_OBIS_FLOWS = {1: (ACTIVE, IMPORT), 2: (ACTIVE, EXPORT), 3: (REACTIVE, IMPORT), 4: (REACTIVE, EXPORT)}
_OBIS_FLOWS |= {5: (REACTIVE, IMPORT), 6: (REACTIVE, IMPORT), 7: (REACTIVE, EXPORT), 8: (REACTIVE, EXPORT)}
_OBIS_FLOWS |= {9: (APPARENT, IMPORT), 11: (APPARENT, NET), 15: (APPARENT, NET), 16: (ACTIVE, NET)}
_OBIS_QUADRANTS, _OBIS_CURRENT, _OBIS_NOW, _OBIS_REGISTER = range(5, 9), 11, 7, 8
_OBIS_MEANS, _OBIS_ENERGIES = (4, 5, 14, 15, 24, 25, 27, 28), (8, 9, 29)


def _words(text: str) -> list[str]:
    text = _CAMEL_CASE.sub(" ", _SORTING_PREFIX.sub("", text)).lower()
    text = _SIGNED.sub(lambda m: f" {_SIGNED_WORDS[m[1] or m[4]]} {'plus' if '+' in m[0] else 'minus'} ", text)
    for pattern, plain in _RESPELT:
        text = pattern.sub(plain, text)
    return re.findall(r"[^\W_]+", _RUN_TOGETHER.sub(r" \g<0> ", text))


@lru_cache(maxsize=1 << 12)
def may_name_flow(text: str) -> bool:
    """Whatever else is in it, such as a meter's name."""
    if _OBIS_IN_HEX.fullmatch(text) or _OBIS.search(text):
        return flow_of(text) is not None
    has_unit = split_unit(text)[1] in UNITS or text == "A"
    return has_unit or any(word in _TELLING or _SYMBOL.fullmatch(word) for word in _words(text))


@lru_cache(maxsize=1 << 12)
def flow_of(name: str, unit: str = "") -> Flow | None:
    """For a name without its meter. None if it is of something else: a maximum, a power factor, a battery."""
    if match := _OBIS_IN_HEX.search(name):
        name = name.replace(match[0], f"{int(match[1], 16)}.{int(match[2], 16)}.{match[3]}")
    for bracketed in re.findall(r"[(\[]\s*(\w+)\s*[)\]]", name):
        if bracketed.lower() in UNITS:
            name, unit = re.sub(rf"[(\[]\s*{bracketed}\s*[)\]]", " ", name), unit or bracketed
    code = _OBIS.search(name)
    text = " ".join(_words(_OBIS.sub(" ", name)))
    share = _SHARE.search(text)
    parts = _SHARE.sub(" ", text).split()
    units = [word for word in parts if word in UNITS and word != "a" and (word != "va" or len(parts) > 1)]
    flow = _of_code(*map(int, code.groups())) if code else _of_words([word for word in parts if word not in units[:1]])
    if flow is None or (unit and unit.lower() not in UNITS):
        return None
    if share and not code:
        flow = flow._replace(share=share[1] or share[2].replace(" ", ""))
    if said := unit.lower() or next(iter(units), ""):
        quantity, part, scale = UNITS[said]
        is_milli = said[0] == "m" and quantity != CURRENT and re.search(r"(?<![A-Za-z])m[WV]", f"{name} {unit}")
        part = flow.part if part == ACTIVE and flow.quantity != CURRENT else part  # kvar are often headed kW
        flow = flow._replace(quantity=quantity, part=part, scale=1e-6 if is_milli else scale)
    return _settled(flow, parts)


def may_name_meter_and_flow(text: str) -> bool:
    """P1 and "load 7" are only meters."""
    return len(_words(text)) > 1 and may_name_flow(re.sub("load", " ", text, flags=re.I))


def is_only_flow(text: str) -> bool:
    """It names one, and no meter."""
    return may_name_flow(text) and (flow := flow_of(text)) is not None and flow.doubt <= 1


def describes_flows(heading: str, cells: Collection[str]) -> bool:
    """Whether a column of text says what each row is of, or which way it flows. P1 and P2 may be meters."""
    if METER.fullmatch(words(heading)) or UNIT.fullmatch(words(heading)) or PHASE.fullmatch(words(heading)):
        return False
    said = {cell.lower() for cell in cells if is_only_flow(cell) or _is_way_or_share(cell.lower())}
    is_coded = all(re.fullmatch(r"[a-z]\d*", cell) for cell in said)
    return not is_coded or (bool(said) and "tarif" in heading.lower())


def _is_way_or_share(word: str) -> bool:
    return word in _DIRECTIONS or bool(_SHARE.fullmatch(word))


def _of_code(what: int, how: int, tariff: int) -> Flow | None:
    phase, what = divmod(what, 20)
    if phase > len(PHASES) or what not in _OBIS_FLOWS or how not in (_OBIS_NOW, *_OBIS_MEANS, *_OBIS_ENERGIES):
        return None
    quantity = CURRENT if what == _OBIS_CURRENT else ENERGY if how in _OBIS_ENERGIES else POWER
    share = f"{tariff or ''}{f'q{what - 4}' if what in _OBIS_QUADRANTS else ''}"
    flow = Flow(quantity, *_OBIS_FLOWS[what], ("", *PHASES)[phase], share, doubt=int(how not in _OBIS_MEANS))
    return flow._replace(is_register=True) if how == _OBIS_REGISTER else flow


def _of_words(parts: list[str]) -> Flow | None:
    flow, unknown, directions = Flow(), 0, set()
    for word in parts:
        if _OTHER.fullmatch(word):
            return None
        if symbol := _SYMBOL.fullmatch(word):
            flow = flow._replace(quantity=flow.quantity or (CURRENT if symbol[1] == "i" else POWER))
            flow, word = flow._replace(part=REACTIVE) if symbol[1] == "q" else flow, symbol[2] or "all"
        if word in _QUANTITIES:  # the last counts, as in "current power"
            flow = flow._replace(quantity=_QUANTITIES[word])
        elif word in _PARTS:
            flow = flow._replace(part=_PARTS[word])
        elif word in _DIRECTIONS:
            directions.add(_DIRECTIONS[word])
        elif word in _REGISTERS:
            flow = flow._replace(is_register=True)
        elif word in _MEANS:
            flow = flow._replace(doubt=0)
        elif phase := phase_of(word):
            flow = flow._replace(phase=phase, is_yellow=word in ("y", "yellow", "white"))
        elif not _FILLERS.fullmatch(word):
            unknown += 1
    direction = NET if "net" in parts else min(directions, default=NET)
    return flow._replace(direction=direction, doubt=1 + unknown if unknown else flow.doubt)


def _settled(flow: Flow, parts: list[str]) -> Flow | None:
    """What only the whole name tells."""
    is_counted = flow.is_register or _CONSUMED.intersection(parts) or (flow.direction and "electricity" in parts)
    if is_counted and not flow.quantity:
        flow = flow._replace(quantity=ENERGY)
    if flow.quantity == CURRENT:
        return flow._replace(part=APPARENT, is_register=None)
    if flow.quantity != ENERGY:
        is_symbol = flow.part == APPARENT and parts[:1] == ["s"] and not {"b", "l2", "2"} & {*parts}  # and no phase S
        flow = flow._replace(phase="") if is_symbol and flow.phase == "b" else flow
        return None if "peak" in parts else flow._replace(is_register=None)
    if band := next((word for word in parts if word in _BANDS), None):
        flow = flow._replace(share=flow.share or band, doubt=max(flow.doubt - 1, 1))
    if quadrant := next((word for word in parts if re.fullmatch("q[1-4]", word)), None):
        direction = IMPORT if quadrant < "q3" else EXPORT
        return flow._replace(part=REACTIVE, direction=direction, phase="", share=flow.share + quadrant, doubt=1)
    if parts and parts[-1] in ("1", "2", "3") and not {"phase", "ph", "l"}.intersection(parts):
        return flow._replace(phase="", share=parts[-1])  # a tariff or a phase: either way they add up
    return flow
