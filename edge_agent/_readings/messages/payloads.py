"""From an MQTT message to readings, by a mapping that says where the names, the time and the values are."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, NamedTuple

from edge_agent._errors import InputError

from ..formats.cim import ChannelLog
from ..notation.cim_codes import Codes
from ..notation.stamps import UNSET_CLOCK_S
from .decoding import Rejected, channel_logs, decode_json
from .json_paths import JsonPath, JsonPaths, by_phase, first_value, numbers_in, value_at
from .power_paths import Flows, PowerPaths

MAX_NAME_CHARS = 128
MAX_VOLTS = 1e7
_LAST_TIME_S = 1e11  # larger numbers count milliseconds or less

_LONG_METER = "{meter#}"  # all the remaining levels
_NAMED_LEVELS = ("{feeder}", "{meter}", _LONG_METER, "{phase}")

_XML = re.compile(rb"[\xef\xbb\xbf\xfe\xff\0\s]*<")
_NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


class Readings(NamedTuple):
    """What a message said of one time."""

    feeder: str
    time_s: float
    volts: dict[str, float]
    test: bool = False
    last_gasp: bool = False  # the one meter in `volts` lost power on all its phases
    malformed: int = 0  # readings left out for their name or value, next to good ones
    powers: Flows | None = None  # with these, `volts` may be empty


def is_name(text: str) -> bool:
    return 0 < len(text) <= MAX_NAME_CHARS and not _NOT_TEXT.search(text)


def is_level(text: str) -> bool:
    """Whether a name can stand as one level of a topic."""
    return is_name(text) and "/" not in text and "+" not in text and "#" not in text


@dataclass(frozen=True, kw_only=True)
class Source:
    """One kind of message. deploy/edge-agent.toml explains the fields."""

    topic: str
    feeder: str | None = None
    meter: str | None = None
    meter_path: JsonPaths = ()
    voltage: Mapping[str, JsonPaths] = field(default_factory=dict)  # by phase; "" is none
    voltages: JsonPath | None = None
    power: PowerPaths | None = None
    time: JsonPath | None = None
    time_optional: bool = False
    timezone: tzinfo = UTC
    phases: Mapping[str, str] = field(default_factory=dict)  # phase to its word in the topic
    meters: Mapping[str, str] | None = None  # device to meter
    last_gasp: JsonPath | None = None
    last_gasp_value: object = True
    skip_if: JsonPaths = ()
    skip_meters: Sequence[str] = ()  # patterns of the topic's {meter}
    skip_all_zero: bool = False
    cim: Codes | None = None  # XML is read only with these

    def __post_init__(self) -> None:
        for level in self._levels:
            if level not in ("+", *_NAMED_LEVELS) and (re.search("[{}+#]", level) or _NOT_TEXT.search(level)):
                raise InputError(f"a level of a topic is a word, +, {{feeder}}, {{meter}} or {{phase}}, not {level!r}")
        if _LONG_METER in self._levels[:-1]:
            raise InputError(f"{_LONG_METER} takes the rest of the topic, so it must come last")
        if self._levels[0] in ("$share", "$queue"):
            raise InputError("a shared subscription would split a feeder's readings; divide feeders by only_listed")
        if ("{feeder}" in self._levels) == bool(self.feeder):
            raise InputError("name the feeder once: either with the key feeder, or with {feeder} in the topic")
        if self.feeder and not is_level(self.feeder):
            raise InputError(f"the feeder {self.feeder!r} cannot be part of a topic; leave out / + and #")
        if self.cim and not self._reads_json:
            return
        in_topic = "{meter}" in self._levels, _LONG_METER in self._levels
        if [*in_topic, bool(self.meter), bool(self.meter_path), self._batched].count(True) != 1:
            raise InputError("name the meter once: with {meter} in the topic, or with meter, meter_path or voltages")
        if self._batched and (self.voltage or self.last_gasp is not None):
            raise InputError("voltages holds many meters, and does not go with voltage or last_gasp")
        if self.power and (self.power.is_single if self._batched else self.power.is_batched):
            raise InputError("voltages and powers hold many meters, and do not go with voltage or power")
        if not self._reads_json:
            raise InputError("say where the value is, with voltage, voltages, power, powers or last_gasp")
        if ("{phase}" in self._levels) != bool(self.phases):
            raise InputError("{phase} in the topic and the key phases go together")

    @cached_property
    def _levels(self) -> list[str]:
        return self.topic.split("/")

    @cached_property
    def _pattern(self) -> tuple[int, list[tuple[int, str]], list[tuple[int, str]]]:
        """The number of levels, the fixed ones, and the named ones."""
        levels = list(enumerate(self._levels))
        words = [(place, level) for place, level in levels if level not in ("+", *_NAMED_LEVELS)]
        return len(levels), words, [(place, level.strip("{#}")) for place, level in levels if level in _NAMED_LEVELS]

    @cached_property
    def _phase_of_word(self) -> dict[str, str]:
        return {word: phase for phase, word in self.phases.items()}

    @cached_property
    def _batched(self) -> bool:
        return self.voltages is not None or bool(self.power and self.power.is_batched and not self.voltage)

    @cached_property
    def _reads_json(self) -> bool:
        return self.reads_voltage or bool(self.power)

    @cached_property
    def reads_voltage(self) -> bool:
        return bool(self.voltage or self.voltages is not None or self.last_gasp is not None)

    def filters(self, feeders: Sequence[str] | None = None) -> list[str]:
        """What to subscribe to, for these feeders or for all."""
        if feeders is not None and self.feeder and self.feeder not in feeders:
            return []
        names = ["+"] if feeders is None or self.feeder else feeders
        wild = {"{meter}": "+", _LONG_METER: "#", "{phase}": "+"}
        return ["/".join((wild | {"{feeder}": name}).get(level, level) for level in self._levels) for name in names]

    def match(self, levels: Sequence[str]) -> dict[str, str] | None:
        """The topic's named levels, or None if it is not this source's."""
        size, words, names = self._pattern
        if len(levels) != size:
            if len(levels) < size or self._levels[-1] != _LONG_METER:
                return None
            levels = [*levels[: size - 1], "/".join(levels[size - 1 :])]
        for place, word in words:
            if levels[place] != word:
                return None
        return {name: levels[place] for place, name in names}

    def skips(self, named: Mapping[str, str]) -> bool:
        return any(fnmatchcase(named.get("meter", ""), pattern) for pattern in self.skip_meters)

    def read(self, named: Mapping[str, str], document: Any, arrival_s: float) -> Readings:
        phase = self._phase_of_word.get(named["phase"]) if self.phases else ""
        if phase is None or (self.skip_if and first_value(document, self.skip_if) is not None):
            raise Rejected("no_voltage", "it is about something else")
        gasp = self.last_gasp is not None and value_at(document, self.last_gasp) == self.last_gasp_value
        if self._batched:
            volts, bad = numbers_in(self._batch(document), 0.0, MAX_VOLTS)
        else:
            volts, bad = numbers_in({phase: 0.0} if gasp else by_phase(document, self.voltage, phase), 0.0, MAX_VOLTS)
        if bad and not volts:
            raise Rejected("bad_value", f"{bad[0]!r:.40} is no voltage")
        if self.skip_all_zero and volts and not gasp and not any(volts.values()):
            raise Rejected("no_voltage", "it reads 0 throughout, which from this device does not mean lost supply")
        flows = None
        if (paths := self.power) and paths.may_be_in(document) and not gasp and (volts or not paths.skip_power_alone):
            flows, bad_powers = paths.of_batch(document) if self._batched else paths.of_meter(document, phase, volts)
            bad += bad_powers
        if not (volts or (flows and any(flows.values()))):
            raise Rejected("bad_value", f"{bad[0]!r:.40} is no power") if bad else Rejected("no_voltage", "it has none")
        feeder, meter = self.feeder or named["feeder"], "" if self._batched else self._meter(named, document)
        volts, left_out = self._by_channel(meter, volts)
        if flows:
            named_flows = {flow: self._by_channel(meter, values) for flow, values in flows.items()}
            flows = {flow: values for flow, (values, _) in named_flows.items() if values}
            left_out += sum(unnamed for _, unnamed in named_flows.values())
        if not (volts or flows) or not is_level(feeder):
            raise Rejected("bad_name", f"a name is plain text of 1 to {MAX_NAME_CHARS} characters")
        test = value_at(document, ("test",)) not in (None, False, "false")  # when in doubt, keep it off the real feeder
        time_s = self._time_s(document, arrival_s)
        return Readings(feeder, time_s, volts, test, gasp, left_out + len(bad), flows or None)

    def _by_channel(self, meter: str, values: dict[str, float]) -> tuple[dict[str, float], int]:
        """From a meter's phases, or from a batch's devices; and how many had unusable names."""
        if meter and len(values) == 1 and "" in values:  # the common case
            return ({meter: values[""]}, 0) if is_name(meter) else ({}, 1)
        if meter:
            values = {f"{meter}.{phase}" if phase else meter: value for phase, value in values.items()}
        elif self.meters is not None:
            values = {self.meters[device]: value for device, value in values.items() if device in self.meters}
        named_well = _without_bad_names(values) if values else values
        return named_well, len(values) - len(named_well)

    def read_xml(self, codes: Codes, named: Mapping[str, str], payload: bytes, arrival_s: float) -> list[Readings]:
        """In time order. Nothing is taken from a document that is not whole."""
        feeder = self.feeder or named["feeder"]
        gasps: list[Readings] = []
        by_time: dict[float, dict[str, float]] = {}
        problem, left_out = Rejected("no_voltage", "it has no voltage and no last gasp, by the source's codes"), 0
        for log in channel_logs(codes, payload):
            for stamp, volts in zip(log.stamps, log.volts, strict=True):
                try:
                    name = self._channel(log, named)
                    if not is_name(name) or not is_level(feeder):
                        raise Rejected("bad_name", f"a name is plain text of 1 to {MAX_NAME_CHARS} characters")
                    if volts < 0 or volts >= MAX_VOLTS:
                        raise Rejected("bad_value", f"a value of {name} is no voltage")
                    time_s = self._stamp_s(stamp, arrival_s)
                except Rejected as rejection:
                    problem, left_out = rejection, left_out + (rejection.reason != "unlisted")
                    continue
                if log.last_gasp:
                    gasps.append(Readings(feeder, time_s, {name: 0.0}, last_gasp=True))
                elif not math.isnan(volts):
                    by_time.setdefault(time_s, {}).setdefault(name, volts)
        found = gasps + [Readings(feeder, time_s, volts) for time_s, volts in by_time.items()]
        if not found:
            raise problem
        found.sort(key=lambda readings: readings.time_s)
        return [found[0]._replace(malformed=left_out), *found[1:]]

    def _channel(self, log: ChannelLog, named: Mapping[str, str]) -> str:
        meter = self._listed(log.meter or self.meter or named.get("meter"))
        return f"{meter}.{log.phase}" if log.phase else meter

    def _batch(self, document: Any) -> dict[str, Any]:
        values = value_at(document, self.voltages)
        if not isinstance(values, dict | None):
            raise Rejected("bad_value", "the voltages are not an object from meter to number")
        if self.meters is not None:
            return {device: value for device, value in (values or {}).items() if device in self.meters}
        return values or {}

    def _meter(self, named: Mapping[str, str], document: Any) -> str:
        return self._listed(self.meter or named.get("meter") or first_value(document, self.meter_path))

    def _listed(self, device: Any) -> str:
        if type(device) not in (str, int) or device == "":
            raise Rejected("bad_name", "it names no meter")
        if self.meters is None:
            return str(device)
        if str(device) not in self.meters:
            raise Rejected("unlisted", f"{device!r:.40} is not among the source's meters")
        return self.meters[str(device)]

    def _time_s(self, document: Any, arrival_s: float) -> float:
        return arrival_s if self.time is None else self._stamp_s(value_at(document, self.time), arrival_s)

    def _stamp_s(self, stamp: Any, arrival_s: float) -> float:
        if self.time_optional and not stamp:
            return arrival_s
        try:
            time_s = _parse_stamp(stamp, self.timezone, arrival_s)
        except (ValueError, TypeError, OverflowError):
            time_s = math.nan
        if UNSET_CLOCK_S[1] > time_s >= (UNSET_CLOCK_S[0] if isinstance(stamp, str) else 0):
            if self.time_optional:
                return arrival_s
            raise Rejected("unset_clock", f"{stamp!r:.40} is in 1970, so the device's clock is not set")
        if not 0 <= time_s < _LAST_TIME_S:
            raise Rejected("bad_time", f"{stamp!r:.40} is neither an ISO 8601 time nor seconds since 1970")
        return time_s


def read_message(
    sources: Sequence[Source], topic: str, payload: bytes, arrival_s: float, max_bytes: float = math.inf
) -> list[Readings]:
    """The first source that finds a voltage in the message has it. Others may find power, which then comes first."""
    levels = topic.split("/")
    matches = [(source, named) for source in sources if (named := source.match(levels)) is not None]
    if any(source.skip_meters for source, _ in matches):
        matches = [(source, named) for source, named in matches if not source.skips(named)]
        if not matches:
            raise Rejected("no_voltage", "it is about something else")
    if len(payload) > max_bytes:
        raise Rejected("too_large", f"it has {len(payload)} bytes, and the limit is {max_bytes}")
    if not matches:
        raise Rejected("unlisted", "no source has this topic")
    is_xml = payload[:1] != b"{" and _XML.match(payload) and any(source.cim for source, _ in matches)
    document = None if is_xml else decode_json(payload)
    found: list[Readings] = []
    rejections, has_voltage = [], False
    for source, named in matches:
        try:
            if is_xml and source.cim:
                return source.read_xml(source.cim, named, payload, arrival_s)
            if not is_xml and not (has_voltage and source.reads_voltage):
                readings = source.read(named, document, arrival_s)
                found = [*found, readings] if readings.volts else [readings, *found]
                has_voltage |= bool(readings.volts)
        except Rejected as rejection:
            rejections.append(rejection)
    if found:
        return found
    raise min(rejections, key=lambda rejection: rejection.reason == "no_voltage")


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
