"""Reads IEC 61968-9 MeterReadings and EndDeviceEvents as a stream, for files and MQTT alike.

Elements go by their local names, since each edition has its own namespace, and may lie in any envelope.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

from edge_agent._errors import InputError

from .headings import phase_of

MAX_DEPTH = 32
MAX_GAP_BYTES = 1 << 20  # from one tag to the next
MAX_LOG_READINGS = 1_000_000  # of one MeterReading, which is held until it has named its meter
MAX_DISTINCT_NAMES = 10_000  # of elements and attributes, which the parser keeps
CHUNK_BYTES = 1 << 16
LAST_GASP = "3.26.0.85"
IDENTIFIERS = ("mRID", "Names.name")

# Places among the dotted fields of a reading type, and what they read for a voltage.
_FIELDS, _AGGREGATE, _KIND, _HARMONIC, _PHASE, _POWER_OF_TEN, _UNIT = 18, 1, 6, 7, 14, 15, 16
_VOLTAGE, _VOLTS, _MEAN, _NONE = 54, 29, 2, 0
_PHASES = {_NONE: "", 128: "a", 129: "a", 64: "b", 65: "b", 32: "c", 33: "c"}
_MAX_POWER_OF_TEN = 12
_MOST_CODES_TOLD = 20
_MAX_TEXT_CHARS = 1024
_OWNERS = ("Meter", "MeterAsset", "Assets", "EndDevice", "UsagePoint")  # the first that is there names the meter
_READINGS = ("IntervalReadings", "Readings")
_EVENTS = ("EndDeviceEvent", "EndDeviceEvents")  # the plural is the item's name within a MeterReading
_EVENT_PARTS = ("type", "domain", "subDomain", "eventOrAction")
_HOLDERS_OF_TEXT = {*_READINGS, *_EVENTS, "EndDeviceEventType", "timePeriod"}
_TEXTS = {"timeStamp", "value", "end", "mRID", "name", "createdDateTime", *_EVENT_PARTS}


class XmlError(InputError):
    pass


class TooDeep(XmlError):
    pass


class TooLarge(XmlError):
    pass


class Voltage(NamedTuple):
    """What a reading type says."""

    phase: str
    power_of_ten: int
    is_mean: bool

    def volts(self, text: str) -> float:
        """NaN if there is no value, and -1 for a bad one."""
        try:
            value = float(text) if text else math.nan
        except ValueError:
            return -1.0
        return round(value * 10.0**self.power_of_ten, 6) if self.power_of_ten else value


class Log(NamedTuple):
    """One channel's readings. A last gasp has no phase, one stamp, and a 0."""

    meter: str  # empty if the message names none
    phase: str
    stamps: list[str]
    volts: list[float]
    last_gasp: bool = False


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
        return any(fnmatchcase(code, pattern) for pattern in self.last_gasp_codes or [LAST_GASP])

    def voltage(self, code: str) -> Voltage | None:
        try:
            fields = [int(field) for field in code.split(".", _FIELDS)]
        except ValueError:
            fields = []
        if len(fields) != _FIELDS or abs(fields[_POWER_OF_TEN]) > _MAX_POWER_OF_TEN:
            fields = [_NONE] * _FIELDS
        found = Voltage(_PHASES.get(fields[_PHASE], ""), fields[_POWER_OF_TEN], fields[_AGGREGATE] == _MEAN)
        for entry in self.reading_types:
            pattern, _, phase = entry.rpartition("=") if "=" in entry else (entry, "", "")
            if fnmatchcase(code, pattern):
                return found._replace(phase=phase_of(phase) or found.phase)
        is_voltage = (fields[_KIND], fields[_UNIT]) == (_VOLTAGE, _VOLTS) and fields[_PHASE] in _PHASES
        is_plain = fields[_AGGREGATE] in (_NONE, _MEAN) and fields[_HARMONIC] in (_NONE, 1)
        return found if is_voltage and is_plain and not self.reading_types else None


class Reader:
    """For one document. The counters say which codes of readings and of events it took, and which not."""

    def __init__(self, codes: Codes) -> None:
        self._codes = codes
        self.taken: Counter[str] = Counter()
        self.other_readings: Counter[str] = Counter()
        self.other_events: Counter[str] = Counter()
        self._path = ["", "", ""]  # so that every element has ancestors
        self._tags = 0
        self._text: str | None = None
        self._fields: dict[str, str] = {}  # of the reading or event at hand
        self._block: list[tuple[str, str]] = []  # stamps and values
        self._block_type = ""
        self._by_type: dict[str, list[tuple[str, str]]] = {}
        self._held = 0
        self._ids: dict[tuple[str, str, str], str] = {}  # by holder, owner and identifier
        self._nameless_gasps: list[str] = []
        self._done: list[Log] = []

    def read(self, chunks: Iterable[bytes], encoding: str | None = None) -> Iterator[Log]:
        from xml.parsers import expat  # a daemon that sees no XML never loads it

        parser = expat.ParserCreate(encoding)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = _refuse_doctype  # and with it all entities, which only it can declare
        gap_bytes = 0
        try:
            for number, chunk in enumerate(chunks):
                tags = self._tags
                parser.Parse(chunk if number or b"\0" in chunk[:2] else chunk.lstrip())
                gap_bytes = gap_bytes + len(chunk) if tags == self._tags else 0
                if gap_bytes > MAX_GAP_BYTES:
                    raise TooLarge(f"it has a tag, text or comment of over {MAX_GAP_BYTES >> 20} MiB")
                if len(parser.intern) > MAX_DISTINCT_NAMES:
                    raise TooLarge(f"it has over {MAX_DISTINCT_NAMES:,} names of elements and attributes")
                yield from self._take()
            parser.Parse(b"", True)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:  # the last two are about its encoding
            raise XmlError(f"it is not well-formed XML ({error})") from None
        yield from self._take()

    def _take(self) -> list[Log]:
        done, self._done = self._done, []
        return done

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, parent = tag.rpartition(":")[2], self._path[-1]
        self._path.append(name)
        self._tags += 1
        self._text = "" if name in _TEXTS else None
        if len(self._path) - 3 > MAX_DEPTH:
            raise TooDeep(f"it nests more than {MAX_DEPTH} levels")
        if name in _READINGS or name in _EVENTS:
            self._fields = {}
        elif name in ("ReadingType", "EndDeviceEventType"):
            code = next((value.strip() for key, value in attributes.items() if key.rpartition(":")[2] == "ref"), "")
            if parent == "IntervalBlocks":
                self._block_type = code
            else:
                self._fields[name] = code

    def _characters(self, text: str) -> None:
        if self._text is not None and len(self._text) <= _MAX_TEXT_CHARS:
            self._text += text

    def _end(self, _tag: str) -> None:
        path = self._path
        name, parent, text, self._text = path.pop(), path[-1], self._text, None
        if text is not None:
            if name == "mRID" and parent in _OWNERS:
                self._identify(path[-2], parent, IDENTIFIERS[0], text)
            elif name == "name" and parent == "Names" and path[-2] in _OWNERS:
                self._identify(path[-3], path[-2], IDENTIFIERS[1], text)
            elif parent in _HOLDERS_OF_TEXT:
                self._fields[name] = text.strip()
        elif name in _READINGS:
            self._end_reading(in_block=parent == "IntervalBlocks")
        elif name == "IntervalBlocks":
            self._file(self._block_type, self._block)
            self._block, self._block_type = [], ""
        elif name in _EVENTS and self._fields:
            self._end_event(name, in_log=parent == "MeterReading")
        elif name == "MeterReading":
            self._end_log()

    def _identify(self, holder: str, owner: str, identifier: str, text: str) -> None:
        if text.strip() and (holder == "MeterReading" or holder in _EVENTS):
            self._ids.setdefault((holder, owner, identifier), text.strip())

    def _meter(self, holder: str) -> str:
        """Also forgets it."""
        identifiers = sorted(IDENTIFIERS, key=lambda identifier: identifier != self._codes.identifier)
        found = [self._ids.pop((holder, owner, identifier), "") for owner in _OWNERS for identifier in identifiers]
        return next(filter(None, found), "")

    def _hold(self) -> None:
        self._held += 1
        if self._held > MAX_LOG_READINGS:
            raise TooLarge(f"one MeterReading holds over {MAX_LOG_READINGS:,} readings")

    def _end_reading(self, in_block: bool) -> None:
        fields, self._fields = self._fields, {}
        reading = fields.get("end") or fields.get("timeStamp", ""), fields.get("value", "")
        self._hold()
        if in_block and "ReadingType" not in fields:
            self._block.append(reading)
        else:
            self._file(fields.get("ReadingType", ""), [reading])

    def _file(self, code: str, readings: list[tuple[str, str]]) -> None:
        if code in self._by_type or self._codes.voltage(code):
            self._by_type.setdefault(code, []).extend(readings)
        else:
            self._held -= len(readings)
            _count(self.other_readings, code, len(readings))

    def _end_event(self, name: str, in_log: bool) -> None:
        fields, self._fields, meter = self._fields, {}, self._meter(name)
        code = fields.get("EndDeviceEventType") or ".".join(fields.get(part, "") for part in _EVENT_PARTS).strip(".")
        if not self._codes.is_last_gasp(code):
            _count(self.other_events, code, 1)
        elif in_log and not meter:
            self._hold()
            self._nameless_gasps.append(fields.get("createdDateTime", ""))
        else:
            self._done.append(Log(meter, "", [fields.get("createdDateTime", "")], [0.0], last_gasp=True))

    def _end_log(self) -> None:
        meter = self._meter("MeterReading")
        self._done += [Log(meter, "", [stamp], [0.0], last_gasp=True) for stamp in self._nameless_gasps]
        types = {code: found for code, held in self._by_type.items() if held and (found := self._codes.voltage(code))}
        with_mean = {voltage.phase for voltage in types.values() if voltage.is_mean}
        for code, voltage in types.items():
            readings = self._by_type[code]
            if voltage.phase in with_mean and not voltage.is_mean:  # snapshots among means would read as noise
                _count(self.other_readings, code, len(readings))
                continue
            _count(self.taken, code, len(readings))
            volts = [voltage.volts(value) for _, value in readings]
            self._done.append(Log(meter, voltage.phase, [stamp for stamp, _ in readings], volts))
        self._by_type, self._nameless_gasps, self._held = {}, [], 0


def _count(counter: Counter[str], code: str, number: int) -> None:
    if code in counter or len(counter) < _MOST_CODES_TOLD:
        counter[code] += number


def _refuse_doctype(*_declaration: object) -> None:
    raise XmlError("it has a DOCTYPE, and DTDs and entities are refused")
