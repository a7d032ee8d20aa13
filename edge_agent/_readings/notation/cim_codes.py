"""What the dotted codes of IEC 61968-9 say of a reading or an event."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from edge_agent._errors import InputError

from .flows import ACTIVE, APPARENT, CURRENT, ENERGY, EXPORT, IMPORT, NET, POWER, REACTIVE, Flow
from .headings import phase_of

LAST_GASPS = ("3.26.0.85", "3.26.9.185")
IDENTIFIERS = ("mRID", "Names.name")
# The qualities of an error code or a known missing read, and of what was edited, estimated, doubted or projected.
NOT_MEASURED = re.compile(r"\d+\.(5\.25[79]|(7|8|10|12)\.\d+)")

# Places among the dotted fields of a reading type, and what they read for a voltage.
_FIELDS, _AGGREGATE, _KIND, _HARMONIC, _PHASE, _POWER_OF_TEN, _UNIT = 18, 1, 6, 7, 14, 15, 16
_VOLTAGES, _VOLTS, _MEAN, _NONE = (54, 158), 29, 2, 0
_PHASES = {_NONE: "", 128: "a", 129: "a", 64: "b", 65: "b", 32: "c", 33: "c", 768: "", 769: "", 784: ""}
_STAND_INS = {512: "a", 528: "a", 256: "b", 272: "b", 132: "a", 66: "b", 40: "c"}  # one leg; between phases
_MAX_POWER_OF_TEN = 12

# And for a current, a demand, an energy or a power, of electricity.
_ACCUMULATION, _DIRECTION, _COMMODITY, _TARIFF, _TIER = 3, 4, 5, 11, 13
_FLOW_KINDS, _ELECTRICITY, _SUM, _ALL_PHASES = (4, 8, 12, 37), (_NONE, 1, 2), 26, (224, 225)
_REGISTERS = (1, 2, 3, 9)  # bulk, cumulative in two ways, and summation
_FLOW_UNITS = {38: (POWER, ACTIVE), 63: (POWER, REACTIVE), 61: (POWER, APPARENT), 5: (CURRENT, APPARENT)}
_FLOW_UNITS |= {72: (ENERGY, ACTIVE), 73: (ENERGY, REACTIVE), 71: (ENERGY, APPARENT)}
_DIRECTIONS = {_NONE: NET, 4: NET, 1: IMPORT, 2: IMPORT, 3: EXPORT, 19: EXPORT}  # forward, lagging; leading, reverse
_QUADRANTS = {15: IMPORT, 16: IMPORT, 17: EXPORT, 18: EXPORT}  # of reactive power


class Voltage(NamedTuple):
    """What a reading type says."""

    phase: str
    power_of_ten: int
    is_mean: bool
    is_stand_in: bool  # taken only from a meter that gives no other


@dataclass(frozen=True, kw_only=True)
class Codes:
    """A head-end's dialect. In a code, * matches anything."""

    reading_types: Sequence[str] = ()  # CODE or CODE=PHASE; none: all that the standard calls a voltage
    last_gasp_codes: Sequence[str] = ()
    identifier: str = IDENTIFIERS[0]  # which counts where a meter has both

    def __post_init__(self) -> None:
        for entry in self.reading_types:
            if "=" in entry and not phase_of(entry.rpartition("=")[2]):
                raise InputError(f"a reading type is a code, perhaps followed by =a, =b or =c, not {entry!r}")
        if self.identifier not in IDENTIFIERS:
            raise InputError(f"in XML a meter goes by {' or '.join(IDENTIFIERS)}, not {self.identifier!r}")

    def is_last_gasp(self, code: str) -> bool:
        return any(fnmatchcase(code, pattern) for pattern in self.last_gasp_codes or LAST_GASPS)

    def voltage(self, code: str) -> Voltage | None:
        fields = _fields(code)
        wires = _PHASES.get(fields[_PHASE], _STAND_INS.get(fields[_PHASE]))
        found = Voltage(wires or "", fields[_POWER_OF_TEN], fields[_AGGREGATE] == _MEAN, fields[_PHASE] in _STAND_INS)
        for entry in self.reading_types:
            pattern, _, phase = entry.rpartition("=") if "=" in entry else (entry, "", "")
            if fnmatchcase(code, pattern):
                return found._replace(phase=phase_of(phase) or found.phase, is_stand_in=False)
        is_voltage = fields[_KIND] in _VOLTAGES and fields[_UNIT] == _VOLTS and wires is not None
        is_plain = fields[_AGGREGATE] in (_NONE, _MEAN) and fields[_HARMONIC] in (_NONE, 1)
        return found if is_voltage and is_plain and not self.reading_types else None


def is_reading_type(text: str) -> bool:
    return text.count(".") == _FIELDS - 1


@lru_cache(maxsize=256)
def flow_of_type(code: str) -> Flow | None:
    fields = _fields(code)
    phase = "" if fields[_PHASE] in _ALL_PHASES else _PHASES.get(fields[_PHASE], _STAND_INS.get(fields[_PHASE]))
    is_flow = fields[_KIND] in _FLOW_KINDS and fields[_COMMODITY] in _ELECTRICITY and fields[_UNIT] in _FLOW_UNITS
    is_plain = fields[_AGGREGATE] in (_NONE, _MEAN, _SUM) and fields[_HARMONIC] in (_NONE, 1)
    if not is_flow or not is_plain or phase is None:
        return None
    quantity, part = _FLOW_UNITS[fields[_UNIT]]
    if (direction := (_DIRECTIONS | _QUADRANTS if part == REACTIVE else _DIRECTIONS).get(fields[_DIRECTION])) is None:
        return None
    shares = [*fields[_TARIFF : _TIER + 1], fields[_DIRECTION] * (fields[_DIRECTION] in _QUADRANTS)]
    flow = Flow(quantity, part, direction, phase, str(shares) * any(shares), doubt=int(fields[_AGGREGATE] != _MEAN))
    is_register = fields[_ACCUMULATION] in _REGISTERS if quantity == ENERGY and fields[_ACCUMULATION] else None
    return flow._replace(scale=10.0 ** (fields[_POWER_OF_TEN] - 3 * (quantity != CURRENT)), is_register=is_register)


def _fields(code: str) -> list[int]:
    """All 0, if it is no reading type."""
    try:
        fields = [int(field) for field in code.split(".", _FIELDS)]
    except ValueError:
        fields = []
    return fields if len(fields) == _FIELDS and abs(fields[_POWER_OF_TEN]) <= _MAX_POWER_OF_TEN else [_NONE] * _FIELDS
