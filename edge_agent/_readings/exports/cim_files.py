"""Gathers the voltages, last gasps and powers of a CIM file."""

from collections.abc import Iterator

import numpy as np

from edge_agent._errors import InputError

from ..formats.cim import CHUNK_BYTES, ChannelLog, Reader, XmlError
from ..formats.tables import tidy
from ..formats.unpack import Stream
from ..gathering.blocks import ReadingBlock, narrow
from ..gathering.times import Piece, Times
from ..notation.cim_codes import Codes, flow_of_type
from ..notation.names import Meters, Spelling
from ..power.tracks import PowerSource, Track, by_series
from ..refusals import Allowance, NoReadings, Notes, check_meter_count, quoted

_PIECE_READINGS = 100_000


class PowerDocument(PowerSource):
    def __init__(self, origin: str, is_of_power: bool, times: Times, room: Allowance, notes: Notes) -> None:
        super().__init__(origin, is_of_power)
        self._logs = _Logs(origin, times, room, notes, are_flows=True)

    @property
    def has_readings(self) -> bool:
        return bool(self._logs.pieces) and not self.problem

    def add(self, log: ChannelLog) -> None:
        if not self.problem:
            with self.giving_up():
                self._logs.add(log)

    def close(self) -> None:
        with self.giving_up():
            self._logs.close_piece()

    def tracks(self, meters: Meters, own_meter: str = "") -> Iterator[Track]:
        names = self._logs.names
        for series, times_s, values in by_series(self._logs.blocks()):
            name, _, code = names[series].rpartition(" ")
            if not (meter := meters.named(name)):
                self.strangers.add(name)
            elif flow := flow_of_type(code):
                yield Track(self.origin, code, meter, flow, times_s, values[:, 0])


class Document:
    """Made while its file is open. Its blocks can be had once all files are read."""

    def __init__(
        self,
        stream: Stream,
        codes: Codes,
        encoding: str | None,
        times: Times,
        room: Allowance,
        notes: Notes,
        power: PowerDocument | None,
    ) -> None:
        self.origin, self._notes = stream.origin, notes
        self._voltages, self._gasps = (_Logs(stream.origin, times, room, notes) for _ in range(2))
        reader = Reader(codes, with_flows=power is not None)
        for log in voltage_logs(stream, reader, encoding, power):
            (self._gasps if log.last_gasp else self._voltages).add(log)
        self._voltages.close_piece()
        self._gasps.close_piece()
        self._tell(reader)

    def voltages(self) -> list[ReadingBlock]:
        return self._voltages.blocks()

    def last_gasps(self) -> list[ReadingBlock]:
        """By meter: see `on_all_channels`."""
        return self._gasps.blocks()

    def _tell(self, reader: Reader) -> None:
        parts = [f"voltages are the reading types {quoted(sorted(reader.taken))}"] * bool(reader.taken)
        parts += ["each last gasp is a reading of 0"] * bool(self._gasps.pieces)
        if reader.not_measured:
            parts.append(f"readings of the qualities {quoted(sorted(reader.not_measured))} count as missing")
        if reader.other_readings:
            parts.append(f"left out: the reading types {quoted(sorted(reader.other_readings))} (see --reading-type)")
        if reader.other_events:
            parts.append(f"left out: the events {quoted(sorted(reader.other_events))} (see --last-gasp-code)")
        if not self._voltages.pieces and not self._gasps.pieces:
            found = "; ".join(parts) or "it needs IEC 61968-9 MeterReadings or EndDeviceEvents"
            raise NoReadings(f"{self.origin} has no voltage or last gasp with a meter and a time; {found}")
        self._notes.add(self.origin, "; ".join(parts))


def voltage_logs(
    stream: Stream, reader: Reader, encoding: str | None, power: PowerDocument | None
) -> Iterator[ChannelLog]:
    """The others go to `power`."""
    try:
        for log in reader.read(stream.chunks(CHUNK_BYTES), encoding):
            if power and log.flow_type:
                power.add(log)
            else:
                yield log
    except XmlError as error:
        raise InputError(f"{stream.origin} is refused: {error}") from None
    if power:
        power.close()


class _Logs:
    def __init__(self, origin: str, times: Times, room: Allowance, notes: Notes, are_flows: bool = False) -> None:
        self._are_flows = are_flows
        self._origin, self._times, self._room, self._notes = origin, times, room, notes
        self.pieces: list[Piece] = []
        self._names: dict[str, int] = {}
        self._stamps: dict[str, int] = {}
        self._stamp_of: list[int] = []
        self._series: list[int] = []
        self._volts: list[float] = []

    @property
    def names(self) -> list[str]:
        return list(self._names)

    def add(self, log: ChannelLog) -> None:
        if not log.meter:
            self._notes.add(f"{self._origin}, a reading", "left out, for want of a meter's name", len(log.volts))
            return
        name = f"{tidy(log.meter)}.{log.phase}" if log.phase else tidy(log.meter)
        name = f"{name} {log.flow_type.replace(' ', '')}" if self._are_flows else name
        self._series += [self._names.setdefault(name, len(self._names))] * len(log.volts)
        self._stamp_of += [self._stamps.setdefault(stamp, len(self._stamps)) for stamp in log.stamps]
        self._volts += log.volts
        if len(self._volts) >= _PIECE_READINGS:
            self.close_piece()

    def close_piece(self) -> None:
        if not self._volts:
            return
        self._room.spend(self._origin, len(self._volts))
        if not self._are_flows:
            check_meter_count(self._origin, self._names)
        stamps = self._times.read(self._origin, list(self._stamps))
        volts = np.array(self._volts)[:, np.newaxis]
        piece = Piece(stamps, narrow(np.array(self._stamp_of)), narrow(np.array(self._series)), volts)
        self._stamps, self._stamp_of, self._series, self._volts = {}, [], [], []
        timed = np.isfinite(piece.times_s)
        for faulty, remark in (
            (~timed, "left out, for want of a time that can be read"),
            ((volts[:, 0] < 0) & (not self._are_flows), "its value is no voltage, and counts as missing"),
        ):
            if faulty.any():
                name = list(self._names)[piece.series[faulty.argmax()]]
                self._notes.add(f"{self._origin}, a reading of {name}", remark, int(faulty.sum()))
        if timed.any():
            self.pieces.append(piece.rows(timed))

    def blocks(self) -> list[ReadingBlock]:
        codes = np.arange(len(self._names))[:, np.newaxis]
        return list(self._times.blocks(self._origin, self.pieces, codes, list(self._names)))


def on_all_channels(gasps: ReadingBlock, spelling: Spelling) -> ReadingBlock:
    """A meter that loses supply does so on all its phases."""
    channels = [spelling.channels(name) for name in gasps.names]
    names = [name for own in channels for name in own]
    firsts = np.cumsum([0, *map(len, channels)])
    series = np.concatenate([np.arange(firsts[meter], firsts[meter + 1]) for meter in gasps.series.tolist()])
    times_s = np.repeat(gasps.times_s, np.diff(firsts)[gasps.series])
    codes = np.arange(len(names))[:, np.newaxis]
    return ReadingBlock.of(gasps.origin, times_s, series, np.zeros((len(series), 1)), codes, names)
