"""From an MQTT message to readings, by a mapping that says where the names, the time and the voltages are."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from typing import Any, NamedTuple

from edge_agent._errors import InputError
from edge_agent._types.grid import PHASES

MAX_DEPTH = 16
MAX_NAME_CHARS = 128
MAX_VOLTS = 1e7
_LAST_TIME_S = 1e11  # larger numbers count milliseconds or less

JsonPath = tuple[str, ...]

_KEY = re.compile(r'"([^"]*)"|([^."]+)')
_PATH = re.compile(rf"(?:{_KEY.pattern})(?:\.(?:{_KEY.pattern}))*")
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


class Rejected(Exception):
    """A message that yields no reading. `reason` is one of a few fixed words; the text may quote the message."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Readings(NamedTuple):
    """What one message said."""

    feeder: str
    time_s: float
    volts: dict[str, float]
    test: bool = False
    last_gasp: bool = False  # the one meter in `volts` lost power on all its phases
    malformed: int = 0  # readings left out for their name or value, next to good ones


def parse_path(text: str) -> JsonPath:
    """`a.b` or `a."b.c".0`; a lone dot is the payload itself."""
    if text == ".":
        return ()
    if not _PATH.fullmatch(text):
        raise InputError(f'{text!r} is no path; write keys joined by dots, as in ENERGY.Voltage, or "." for it all')
    return tuple(quoted or bare for quoted, bare in _KEY.findall(text))


def is_name(text: str) -> bool:
    return 0 < len(text) <= MAX_NAME_CHARS and not _NOT_TEXT.search(text)


def is_level(text: str) -> bool:
    """Whether a name can stand as one level of a topic."""
    return is_name(text) and not any(mark in text for mark in "/+#")


@dataclass(frozen=True, kw_only=True)
class Source:
    """One kind of message. docs/meters.md explains the fields."""

    topic: str
    feeder: str | None = None
    meter: str | None = None
    meter_path: JsonPath | None = None
    voltage: Mapping[str, JsonPath] = field(default_factory=dict)  # by phase; "" is none
    voltages: JsonPath | None = None
    time: JsonPath | None = None
    time_optional: bool = False
    timezone: tzinfo = UTC
    phases: Mapping[str, str] = field(default_factory=dict)  # phase to its word in the topic
    meters: Mapping[str, str] | None = None  # device to meter
    last_gasp: JsonPath | None = None
    last_gasp_value: object = True
    skip_if: JsonPath | None = None

    def __post_init__(self) -> None:
        for level in self._levels:
            if level not in ("+", "{feeder}", "{meter}", "{phase}") and (
                re.search("[{}+#]", level) or _NOT_TEXT.search(level)
            ):
                raise InputError(f"a level of a topic is a word, +, {{feeder}}, {{meter}} or {{phase}}, not {level!r}")
        if self._levels[0] in ("$share", "$queue"):
            raise InputError("a shared subscription would split a feeder's readings; divide feeders by only_listed")
        if ("{feeder}" in self._levels) == bool(self.feeder):
            raise InputError("name the feeder once: either with the key feeder, or with {feeder} in the topic")
        if self.feeder and not is_level(self.feeder):
            raise InputError(f"the feeder {self.feeder!r} cannot be part of a topic; leave out / + and #")
        if ["{meter}" in self._levels, bool(self.meter), self.meter_path is not None, self._batched].count(True) != 1:
            raise InputError("name the meter once: with {meter} in the topic, or with meter, meter_path or voltages")
        if self._batched and (self.voltage or self.last_gasp is not None):
            raise InputError("voltages holds many meters, and does not go with voltage or last_gasp")
        if not (self.voltage or self._batched or self.last_gasp is not None):
            raise InputError("say where the value is, with voltage, voltages or last_gasp")
        if ("{phase}" in self._levels) != bool(self.phases):
            raise InputError("{phase} in the topic and the key phases go together")

    @cached_property
    def _levels(self) -> list[str]:
        return self.topic.split("/")

    @cached_property
    def _phase_of_word(self) -> dict[str, str]:
        return {word: phase for phase, word in self.phases.items()}

    @cached_property
    def _batched(self) -> bool:
        return self.voltages is not None

    def filters(self, feeders: Sequence[str] | None = None) -> list[str]:
        """What to subscribe to, for these feeders or for all."""
        if feeders is not None and self.feeder and self.feeder not in feeders:
            return []
        names = ["+"] if feeders is None or self.feeder else feeders
        wild = {"{meter}": "+", "{phase}": "+"}
        return ["/".join((wild | {"{feeder}": name}).get(level, level) for level in self._levels) for name in names]

    def match(self, levels: Sequence[str]) -> dict[str, str] | None:
        """The topic's named levels, or None if it is not this source's."""
        if len(levels) != len(self._levels):
            return None
        named = {}
        for pattern, level in zip(self._levels, levels, strict=True):
            if pattern[:1] == "{":
                named[pattern[1:-1]] = level
            elif pattern != level and pattern != "+":
                return None
        return named

    def read(self, named: Mapping[str, str], document: Any, arrival_s: float) -> Readings:
        phase = self._phase_of_word.get(named["phase"]) if self.phases else ""
        if phase is None or _find(document, self.skip_if) is not None:
            raise Rejected("no_voltage", "it is about something else")
        gasp = self.last_gasp is not None and _find(document, self.last_gasp) == self.last_gasp_value
        if self._batched:
            values = self._batch(document)
        else:
            found = {phase: 0.0} if gasp else self._by_phase(document, phase)
            meter = self._meter(named, document) if found else ""
            values = {f"{meter}.{suffix}" if suffix else meter: value for suffix, value in found.items()}
        volts, bad = _volts(values)
        if not volts:
            raise (
                Rejected("bad_value", f"{bad[0]!r:.40} is no voltage") if bad else Rejected("no_voltage", "it has none")
            )
        feeder = self.feeder or named["feeder"]
        named_well = _without_bad_names(volts)
        if not named_well or not is_name(feeder):
            raise Rejected("bad_name", f"a name is plain text of 1 to {MAX_NAME_CHARS} characters")
        test = _find(document, ("test",)) not in (None, False, "false")  # when in doubt, keep it off the real feeder
        left_out = len(bad) + len(volts) - len(named_well)
        return Readings(feeder, self._time_s(document, arrival_s), named_well, test, gasp, left_out)

    def _batch(self, document: Any) -> dict[str, Any]:
        values = _find(document, self.voltages)
        if not isinstance(values, dict | None):
            raise Rejected("bad_value", "the voltages are not an object from meter to number")
        if self.meters is not None:
            return {self.meters[device]: value for device, value in (values or {}).items() if device in self.meters}
        return values or {}

    def _by_phase(self, document: Any, topic_phase: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for phase, path in self.voltage.items():
            value = _find(document, path)
            if isinstance(value, list) and not phase and len(value) <= len(PHASES):
                found.update(zip(PHASES, value, strict=False))
            elif value is not None:
                found[phase or topic_phase] = value
        return found

    def _meter(self, named: Mapping[str, str], document: Any) -> str:
        device = self.meter or named.get("meter") or _find(document, self.meter_path)
        if type(device) not in (str, int) or device == "":
            raise Rejected("bad_name", "it names no meter")
        if self.meters is None:
            return str(device)
        if str(device) not in self.meters:
            raise Rejected("unlisted", f"{device!r:.40} is not among the source's meters")
        return self.meters[str(device)]

    def _time_s(self, document: Any, arrival_s: float) -> float:
        stamp = _find(document, self.time)
        if self.time is None or (self.time_optional and not stamp):
            return arrival_s
        try:
            time_s = _parse_stamp(stamp, self.timezone, arrival_s)
        except (ValueError, TypeError, OverflowError):
            time_s = math.nan
        if not 0 <= time_s < _LAST_TIME_S:
            raise Rejected("bad_time", f"{stamp!r:.40} is neither an ISO 8601 time nor seconds since 1970")
        return time_s


def read_message(sources: Sequence[Source], topic: str, payload: bytes, arrival_s: float) -> Readings:
    """The first source that finds a reading in the message has it."""
    levels = topic.split("/")
    matches = [(source, named) for source in sources if (named := source.match(levels)) is not None]
    if not matches:
        raise Rejected("unlisted", "no source has this topic")
    document = _decode(payload)
    rejections = []
    for source, named in matches:
        try:
            return source.read(named, document, arrival_s)
        except Rejected as rejection:
            rejections.append(rejection)
    raise min(rejections, key=lambda rejection: rejection.reason == "no_voltage")


def _decode(payload: bytes) -> Any:
    if payload.count(b"[") + payload.count(b"{") > MAX_DEPTH and _too_deep(payload):
        raise Rejected("too_deep", f"it nests more than {MAX_DEPTH} levels")
    try:
        return json.loads(payload.decode().removeprefix("\ufeff"))
    except ValueError as error:
        raise Rejected("not_json", str(error)) from None


def _too_deep(payload: bytes) -> bool:
    outside_strings = payload.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2]
    depth = 0
    for bracket in b"".join(outside_strings).translate(None, _ALL_BUT_BRACKETS):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_DEPTH:
            return True
    return False


def _find(document: Any, path: JsonPath | None) -> Any:
    if path is None:
        return None
    for key in path:
        if isinstance(document, dict):
            document = document.get(key)
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            return None
    return document


def _volts(values: dict[str, Any]) -> tuple[dict[str, float], list[Any]]:
    """The usable values, and the bad ones. Null, "" and NaN are neither: they say that there is no reading."""
    numbers = values.values()
    if set(map(type, numbers)) == {float} and min(numbers) >= 0 and sum(numbers) < MAX_VOLTS:  # a NaN fails the sum
        return values, []
    volts, bad = {}, []
    for meter, value in values.items():
        number = value
        if type(value) is not float:
            try:
                number = math.nan if value in (None, "") else -1.0 if isinstance(value, bool) else float(value)
            except (ValueError, TypeError, OverflowError):
                number = -1.0
        if 0 <= number < MAX_VOLTS:
            volts[meter] = number
        elif not math.isnan(number):
            bad.append(value)
    return volts, bad


def _without_bad_names(volts: dict[str, float]) -> dict[str, float]:
    if "" not in volts and max(map(len, volts)) <= MAX_NAME_CHARS and "".join(volts).isprintable():
        return volts
    return {meter: value for meter, value in volts.items() if is_name(meter)}


def _parse_stamp(stamp: Any, zone: tzinfo, arrival_s: float) -> float:
    if isinstance(stamp, str) and not stamp.replace(".", "", 1).isdecimal():
        moment = datetime.fromisoformat(stamp.strip().upper())
        if moment.tzinfo:
            return moment.timestamp()
        # When clocks go back, an hour comes twice. The one nearer to the arrival is meant.
        choices = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        return min(choices, key=lambda time_s: abs(time_s - arrival_s))
    number = math.nan if isinstance(stamp, bool) else float(stamp)
    return next((number / unit for unit in (1, 1e3, 1e6, 1e9) if number < _LAST_TIME_S * unit), math.nan)
