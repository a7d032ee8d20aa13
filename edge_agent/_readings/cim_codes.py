"""What the dotted codes of IEC 61968-9 say of a reading or an event."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

from edge_agent._errors import InputError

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
        try:
            fields = [int(field) for field in code.split(".", _FIELDS)]
        except ValueError:
            fields = []
        if len(fields) != _FIELDS or abs(fields[_POWER_OF_TEN]) > _MAX_POWER_OF_TEN:
            fields = [_NONE] * _FIELDS
        wires = _PHASES.get(fields[_PHASE], _STAND_INS.get(fields[_PHASE]))
        found = Voltage(wires or "", fields[_POWER_OF_TEN], fields[_AGGREGATE] == _MEAN, fields[_PHASE] in _STAND_INS)
        for entry in self.reading_types:
            pattern, _, phase = entry.rpartition("=") if "=" in entry else (entry, "", "")
            if fnmatchcase(code, pattern):
                return found._replace(phase=phase_of(phase) or found.phase, is_stand_in=False)
        is_voltage = fields[_KIND] in _VOLTAGES and fields[_UNIT] == _VOLTS and wires is not None
        is_plain = fields[_AGGREGATE] in (_NONE, _MEAN) and fields[_HARMONIC] in (_NONE, 1)
        return found if is_voltage and is_plain and not self.reading_types else None
