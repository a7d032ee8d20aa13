"""Reads IEC 61968-9 MeterReadings and EndDeviceEvents as a stream, for files and MQTT alike.

Elements go by their local names, since each edition has its own namespace, and may lie in any envelope.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from edge_agent._errors import InputError

from ..notation.cim_codes import IDENTIFIERS, NOT_MEASURED, Codes, flow_of_type

MAX_DEPTH = 32
MAX_GAP_BYTES = 1 << 20  # from one tag to the next
MAX_LOG_READINGS = 1_000_000  # of one MeterReading, which is held until it has named its meter
MAX_DISTINCT_NAMES = 10_000  # of elements and attributes, which the parser keeps
CHUNK_BYTES = 1 << 16
_MOST_CODES_TOLD = 20
_MAX_TEXT_CHARS = 1024
_OWNERS = ("Meter", "MeterAsset", "Assets", "EndDevice", "UsagePoint")  # the first that is there names the meter
_READINGS = ("IntervalReadings", "Readings")
_EVENTS = ("EndDeviceEvent", "EndDeviceEvents")  # the plural is the item's name within a MeterReading
_EVENT_PARTS = ("type", "domain", "subDomain", "eventOrAction")
_CALCULATIONS = ("PendingCalculation", "Pending")
_TERMS = ("scalarFloat", "scalarNumerator", "scalarDenominator", "offset", "multiplyBeforeAdd")
_HOLDERS_OF_FIELDS = {*_READINGS, *_EVENTS, *_CALCULATIONS}
_HOLDERS_OF_TEXT = {*_HOLDERS_OF_FIELDS, "EndDeviceEventType", "timePeriod"}
_TEXTS = {"timeStamp", "value", "end", "mRID", "name", "createdDateTime", "quality", *_EVENT_PARTS, *_TERMS}
_BAD_VALUE = -1e300  # no voltage, and no power either


class XmlError(InputError):
    pass


class TooDeep(XmlError):
    pass


class TooLarge(XmlError):
    pass


class _Calculation(NamedTuple):
    """What has yet to be applied to a block's values."""

    scalar: float = 1.0
    offset: float = 0.0  # added after the scalar

    @classmethod
    def of(cls, fields: dict[str, str]) -> "_Calculation":
        try:
            fraction = float(fields.get("scalarNumerator") or 1) / float(fields.get("scalarDenominator") or 1)
            scalar, offset = float(fields.get("scalarFloat") or fraction), float(fields.get("offset") or 0)
        except (ValueError, ZeroDivisionError):
            scalar = offset = math.nan
        if not (scalar and math.isfinite(scalar + offset)):
            return cls(0.0, _BAD_VALUE)
        return cls(scalar, offset * scalar if fields.get("multiplyBeforeAdd") in ("false", "0") else offset)


class ChannelLog(NamedTuple):
    """One channel's readings. A last gasp has no phase, one stamp, and a 0."""

    meter: str  # empty if the message names none
    phase: str
    stamps: list[str]
    volts: list[float]
    last_gasp: bool = False
    flow_type: str = ""  # the code of a power, energy or current, of which `volts` are the values as given


class Reader:
    """For one document. The counters say which codes of readings and of events it took, and which not."""

    def __init__(self, codes: Codes, with_flows: bool = False) -> None:
        self._codes, self._with_flows = codes, with_flows
        self.taken: Counter[str] = Counter()
        self.other_readings: Counter[str] = Counter()
        self.other_events: Counter[str] = Counter()
        self.not_measured: Counter[str] = Counter()  # by quality
        self._path = ["", "", ""]  # so that every element has ancestors
        self._tags = 0
        self._text: str | None = None
        self._fields: dict[str, str] = {}  # of the reading or event at hand
        self._block: list[tuple[str, float]] = []  # stamps and values
        self._block_type = self._converted_type = ""
        self._calculation: _Calculation | None = None
        self._by_type: dict[str, list[tuple[str, float]]] = {}
        self._flows: dict[str, list[tuple[str, float]]] = {}
        self._held = self._flows_held = 0
        self._ids: dict[tuple[str, str, str], str] = {}  # by holder, owner and identifier
        self._nameless_gasps: list[str] = []
        self._done: list[ChannelLog] = []

    def read(self, chunks: Iterable[bytes], encoding: str | None = None) -> Iterator[ChannelLog]:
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

    def _take(self) -> list[ChannelLog]:
        done, self._done = self._done, []
        return done

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, parent = tag.rpartition(":")[2], self._path[-1]
        self._path.append(name)
        self._tags += 1
        self._text = "" if name in _TEXTS else None
        if len(self._path) - 3 > MAX_DEPTH:
            raise TooDeep(f"it nests more than {MAX_DEPTH} levels")
        if name in _HOLDERS_OF_FIELDS:
            self._fields = {}
        elif name in ("ReadingType", "EndDeviceEventType", "ReadingQualityType"):
            code = next((value.strip() for key, value in attributes.items() if key.rpartition(":")[2] == "ref"), "")
            if name == "ReadingQualityType":
                self._qualify(code)
            elif parent == "IntervalBlocks":
                self._block_type = code
            else:
                self._fields[name] = code

    def _qualify(self, code: str) -> None:
        if NOT_MEASURED.fullmatch(code):
            self._fields["quality"] = code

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
            elif name == "quality":
                self._qualify(text.strip())
            elif parent in _HOLDERS_OF_TEXT:
                self._fields[name] = text.strip()
        elif name in _READINGS:
            self._end_reading(in_block=parent == "IntervalBlocks")
        elif name in _CALCULATIONS:
            self._calculation, self._converted_type = _Calculation.of(self._fields), self._fields.get("ReadingType", "")
        elif name == "IntervalBlocks":
            self._end_block()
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
        if "quality" in fields:
            _count(self.not_measured, fields["quality"], 1)
            fields["value"] = ""
        reading = fields.get("end") or fields.get("timeStamp", ""), _number(fields.get("value", ""))
        self._hold()
        if in_block and "ReadingType" not in fields:
            self._block.append(reading)
        else:
            self._file(fields.get("ReadingType", ""), [reading])

    def _end_block(self) -> None:
        readings = self._block
        if self._calculation:
            scalar, offset = self._calculation
            readings = [(stamp, v if v == _BAD_VALUE else round(scalar * v + offset, 6)) for stamp, v in readings]
        self._file(self._converted_type or self._block_type, readings)
        self._block, self._block_type, self._converted_type, self._calculation = [], "", "", None

    def _file(self, code: str, readings: list[tuple[str, float]]) -> None:
        if code in self._by_type or self._codes.voltage(code):
            self._by_type.setdefault(code, []).extend(readings)
            return
        self._held -= len(readings)
        if self._with_flows and flow_of_type(code) and self._flows_held < MAX_LOG_READINGS:
            self._flows.setdefault(code, []).extend(readings)
            self._flows_held += len(readings)
        else:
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
            self._done.append(ChannelLog(meter, "", [fields.get("createdDateTime", "")], [0.0], last_gasp=True))

    def _end_log(self) -> None:
        meter = self._meter("MeterReading")
        self._done += [ChannelLog(meter, "", [stamp], [0.0], last_gasp=True) for stamp in self._nameless_gasps]
        types = {code: found for code, held in self._by_type.items() if held and (found := self._codes.voltage(code))}
        only_stand_ins = all(voltage.is_stand_in for voltage in types.values())
        usable = [voltage for voltage in types.values() if voltage.is_stand_in == only_stand_ins]
        with_mean = {voltage.phase for voltage in usable if voltage.is_mean}
        for code, voltage in types.items():
            readings = self._by_type[code]
            # Snapshots among means would read as noise.
            if voltage not in usable or (voltage.phase in with_mean and not voltage.is_mean):
                _count(self.other_readings, code, len(readings))
                continue
            _count(self.taken, code, len(readings))
            scale = 10.0**voltage.power_of_ten
            volts = [value if scale == 1 or value < 0 else round(value * scale, 6) for _, value in readings]
            self._done.append(ChannelLog(meter, voltage.phase, [stamp for stamp, _ in readings], volts))
        for code, readings in self._flows.items():
            values = [math.nan if value == _BAD_VALUE else value for _, value in readings]
            self._done.append(ChannelLog(meter, "", [stamp for stamp, _ in readings], values, flow_type=code))
        self._by_type, self._flows, self._nameless_gasps, self._held, self._flows_held = {}, {}, [], 0, 0


def _number(text: str) -> float:
    try:
        return float(text) if text else math.nan
    except ValueError:
        return _BAD_VALUE


def _count(counter: Counter[str], code: str, number: int) -> None:
    if code in counter or len(counter) < _MOST_CODES_TOLD:
        counter[code] += number


def _refuse_doctype(*_declaration: object) -> None:
    raise XmlError("it has a DOCTYPE, and DTDs and entities are refused")
