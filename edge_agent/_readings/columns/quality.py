"""Finds the columns that say which readings were not measured, and reads their codes."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

from ..notation.cim_codes import NOT_MEASURED
from ..notation.headings import words
from ..notation.numbers import split_number
from ..notation.quantities import NamedVoltage, names_other_quantity, phase_channel, voltage_channel
from .header import Head

Verdict = Literal["good", "bad", "unknown"]

_YES_IS_BAD = r"estimated|estimate|missing|substituted|interpolated|imputed|filled|questionable|invalid"
_YES_IS_GOOD = r"valid|good|actual"
_OF_DATA = r"quality|qual|qualit[aä]e?t|qualit[eéà]|calidad|qualidade|kwaliteit|validity|validation|vee|qc|qf|dq"
HEADING = re.compile(rf"\b(is ?)?({_OF_DATA}|status|statuscode|flags?|{_YES_IS_BAD}|{_YES_IS_GOOD})\b|^q$")
_GENERAL = re.compile(
    r"\b(data|read|reading|value|interval|measurement|meter|record|profile|amr|opc|code|method|type|word|text|\d+)\b"
)
_BAD = re.compile(
    r"\b(estim\w*|est|substitut\w*|interpol\w*|extrapol\w*|imputed|filled|edited|manual\w*|calculated|projected"
    r"|missing|missed|gap|null|invalid|bad\w*|questionable|uncertain\w*|suspect|doubtful|stale|error|failed|rejected"
    r"|timeout|offline|unavailable|no ?(data|value|read\w*)|not (valid|available|connected|read)|comms? ?(fail|loss)\w*"
    r"|ersatz\w*|gesch[aä]e?tzt|geschat|fehlend|fehlt|ung[uü]e?ltig)\b"
)
_GOOD = re.compile(r"\b(power|outage|no error|not estimated)")  # a 0 beside "power failed" is true
_MEASURED = re.compile(r"actual|measured|good|valid|regular|raw|real")
_BAD_LETTER = re.compile(r"[efimnsx]\d{0,2}")  # estimated, final substitute, invalid, missing, null, substitute
_YES, _NO = ("1", "true", "yes", "y", "t"), ("0", "false", "no", "n", "f")
_OPC_GOOD = range(192, 220)


@dataclass(frozen=True, slots=True)
class QualityColumn:
    heading: str  # in words
    usual: str  # its commonest cell
    is_opc: bool

    @property
    def is_of_data(self) -> bool:
        """A status may be the supply's or the device's instead."""
        return bool(re.search(rf"\b({_OF_DATA})\b", self.heading))

    def verdict(self, cell: str) -> Verdict:
        code = cell.casefold().removesuffix(".0")
        if code in _YES + _NO and (match := re.search(f"({_YES_IS_BAD})|{_YES_IS_GOOD}", self.heading)):
            return "bad" if (code in _YES) == bool(match[1]) else "good"
        if self.is_opc and code.isdecimal() and len(code) < 4:
            return "good" if int(code) in _OPC_GOOD else "bad"
        if re.fullmatch(r"\d+\.\d+\.\d+", cell):
            return "bad" if NOT_MEASURED.fullmatch(cell) else "good"
        if not cell or _GOOD.search(words(cell)) or _MEASURED.fullmatch(code):
            return "good"
        if _BAD.search(words(cell)) or (_BAD_LETTER.fullmatch(code) and cell != self.usual):
            return "bad"
        return "good" if cell == self.usual else "unknown"


def find_qualities(head: Head, columns: Collection[int]) -> dict[int, QualityColumn]:
    """Among these columns. One has a heading that says so, or only such cells as "actual" and "estimated"."""
    found = {}
    for column in columns:
        heading, cells = words(head.header[column]), head.columns[column]
        counts = Counter(cells)
        if not (HEADING.search(heading) or _are_marks(heading, counts)):
            continue
        if heading == "q" and all(split_number(cell, ".") for cell in counts):
            continue  # reactive power
        if sum(bool(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", cell)) for cell in counts) > 1:
            continue  # measurements, of a meter with such a name
        counts[""] = len(head.rows) - len(cells)
        usual = "A" if "A" in counts else counts.most_common(1)[0][0]
        found[column] = QualityColumn(heading, usual, "192" in counts)
    return found


def _are_marks(heading: str, counts: Counter[str]) -> bool:
    """Under "read type", A is an actual reading, unless other letters show it to be a phase."""
    codes = {cell.casefold() for cell in counts}
    if re.match(r"read(ing)? ?(type|method|source)", heading) and 2 * counts["A"] > counts.total():
        return all(code == "a" or _BAD_LETTER.fullmatch(code) for code in codes)
    return any(map(_MEASURED.fullmatch, codes)) and all(_MEASURED.fullmatch(c) or _BAD.search(words(c)) for c in codes)


def judged_by(
    header: list[str], qualities: Collection[int], channels: Mapping[int, NamedVoltage]
) -> dict[int, list[int]]:
    """For each column of qualities, the places among the channels of those that it is about."""
    places = {column: place for place, column in enumerate(channels)}
    by_name: dict[str, list[int]] = {}
    for place, (column, channel) in enumerate(channels.items()):
        for name in {words(header[column]), words(channel.meter)} - {""}:
            by_name.setdefault(name, []).append(place)
    subjects = {column: " ".join(HEADING.sub("", words(header[column])).split()) for column in qualities}
    headings = Counter(_GENERAL.sub("", words(header[column])).strip() for column in qualities)
    judged = {}
    for column, subject in subjects.items():
        beside = [places[column - 1]] if column - 1 in places else []
        if subject in by_name:
            judged[column] = by_name[subject]
        elif not _GENERAL.sub("", subject).strip() or not HEADING.search(words(header[column])):
            is_repeated = headings[_GENERAL.sub("", words(header[column])).strip()] > 1
            judged[column] = beside if is_repeated else list(places.values())
        elif said := phase_channel(subject) or voltage_channel(subject):
            judged[column] = beside or [places[c] for c, each in channels.items() if said.phase in ("", each.phase)]
            judged[column] = judged[column] if said.phase else list(places.values())
        else:
            judged[column] = [] if names_other_quantity(subject) or re.search("link|signal|relay", subject) else beside
    return {column: its for column, its in judged.items() if its}
