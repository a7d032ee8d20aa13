"""Reads all of a feeder's files: which tables and documents they hold, and whose voltages and powers those are."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.grid import bus_and_phase

from ..columns.channels import reads_like_voltage
from ..columns.layout import FileOptions, find_layout
from ..columns.shapes import upright
from ..formats.folders import POWER_STEM
from ..formats.tables import Table, tables_in
from ..formats.unpack import open_streams, stem
from ..gathering.blocks import ReadingBlock
from ..gathering.body import Body
from ..gathering.times import Times
from ..notation.names import Meters, Spelling
from ..notation.quantities import voltage_channel
from ..notation.stamps import DATE_ORDERS, parse_zone
from ..power.tables import PowerTable
from ..power.tracks import PowerSource
from ..refusals import Allowance, NoReadings, Notes, check_meter_count, quoted
from .cim_files import Document, on_all_channels
from .file_names import File, name_after_files
from .power_files import PowerFiles


class Export:
    def __init__(
        self,
        files: list[Path],
        power_files: list[Path],
        options: FileOptions,
        interval_s: float | None,
        model_meters: Sequence[str],
    ) -> None:
        if options.date_order not in (None, *DATE_ORDERS) or options.decimal not in (None, ".", ","):
            raise InputError(f'the date order is one of {", ".join(DATE_ORDERS)}, and the decimal mark "." or ","')
        self._options, self._interval_s = options, interval_s
        self._notes, self._room = Notes(), Allowance()
        self._times = Times(options.date_order, parse_zone(options.timezone) if options.timezone else None, self._notes)
        self._power = PowerFiles(options, interval_s)
        self._bodies: dict[Body, PowerTable | None] = {}
        self._documents: list[Document] = []
        self._refusals: list[str] = []
        named = {file.resolve() for file in power_files}
        suspects = [file for file in files if stem(file).lower() == POWER_STEM or (named and file.resolve() in named)]
        of_power = [file for file in suspects if len(files) > 1 and not self._has_voltages(file)]
        for file in [file for file in files if file not in of_power] or files:
            self._read(file)
        tables = self._voltages()
        blocks = name_after_files([File(body.stem, own, body.phases) for body, own in tables.items()], self._notes)
        blocks += [block for document in self._documents for block in document.voltages()]
        if not blocks:
            refusal = self._refusals[-1] if self._refusals else "there are no voltages; name the files of readings too"
            raise NoReadings(refusal)
        gasps = [block for document in self._documents for block in document.last_gasps()]
        self.blocks, self.meters = _merge_names(blocks, gasps, model_meters)
        check_meter_count("the export", self.meters)
        self._power.feeders.update(*(body.feeders for body in self._bodies))
        if not options.no_power and (power_files or of_power):
            meters = Meters(self.meters)
            self._power.add_files(power_files, meters, is_named=True)
            self._power.add_files([file for file in of_power if file.resolve() not in named], meters, is_named=False)
        own: dict[PowerSource | None, str] = {
            self._bodies[body]: bus_and_phase(its[0].names[0])[0] for body, its in tables.items() if body.phases
        }
        self.powers = self._power.powers(self.blocks, self.meters, own)
        for body in tables:
            body.tell(self._power.columns_taken(self._bodies[body]))
        skipped = [f"skipped: {each}" for each in self._refusals if not self._power.is_about_power(each)]
        self.notes = self._notes.lines() + skipped + self._power.notes

    @contextmanager
    def _skipping(self) -> Iterator[None]:
        try:
            yield
        except NoReadings as refusal:
            self._refusals.append(str(refusal))

    def _has_voltages(self, file: Path) -> bool:
        """By its start, for a file that is named as power. A document is read for both in any case."""
        with suppress(InputError):
            for stream in open_streams(file):
                if stream.format == "xml":
                    return True
                for pieces in tables_in(stream, self._options.encoding):
                    for first, _ in upright(pieces, self._interval_s):
                        with suppress(NoReadings):
                            layout, sample = find_layout(first, self._options)
                            cells = {cell for column in layout.quantities for cell in sample.head.columns[column]}
                            is_said = layout.certain or any(map(voltage_channel, cells))
                            return is_said or reads_like_voltage(sample.head, layout.channels)
        return False

    def _read(self, file: Path) -> None:
        options = self._options
        for stream in open_streams(file):
            if stream.format == "xml":
                power = None if options.no_power else self._power.document(stream.origin)
                with self._skipping():
                    self._documents.append(
                        Document(stream, options.codes, options.encoding, self._times, self._room, self._notes, power)
                    )
                continue
            for pieces in tables_in(stream, options.encoding):
                for first, rest in upright(pieces, self._interval_s):
                    with self._skipping():
                        self._read_table(first, rest)

    def _read_table(self, first: Table, rest: Iterator[Table]) -> None:
        try:
            layout, sample = find_layout(first, self._options)
        except NoReadings:
            if not self._options.no_power:
                with suppress(InputError):
                    self._power.add_table(first, rest)
            raise
        beside = None if self._options.no_power else self._power.beside(layout, sample)
        del sample  # of a wide table it is large
        offer = beside.offer if beside else None
        self._bodies[Body(layout, rest, self._options.feeder, self._times, self._room, self._notes, offer)] = beside

    def _voltages(self) -> dict[Body, list[ReadingBlock]]:
        bodies = _of_feeder(list(self._bodies), self._options.feeder)
        tables: dict[Body, list[ReadingBlock]] = {}
        for body in bodies:
            with self._skipping():
                tables[body] = body.blocks()
        trusted: set[str] = set()
        for body in sorted(tables, key=lambda body: min(block.stamps_s[0] for block in tables[body])):
            with self._skipping():
                tables[body] = body.voltages_only(tables.pop(body), trusted)
        return {body: tables[body] for body in bodies if body in tables}


def _of_feeder(bodies: list[Body], feeder: str | None) -> list[Body]:
    """Each file has seen only its own column of feeders."""
    feeders = {name for body in bodies for name in body.feeders}
    if len(feeders) > 1 and feeder not in feeders:
        raise InputError(f"the files hold the feeders {quoted(sorted(feeders))}; choose one with --feeder")
    return [body for body in bodies if len(feeders) < 2 or not body.feeders or feeder in body.feeders]


def _merge_names(
    blocks: list[ReadingBlock], gasps: list[ReadingBlock], model_meters: Sequence[str]
) -> tuple[list[ReadingBlock], tuple[str, ...]]:
    """Number the meters of all blocks together. Last gasps go first, to win over a reading at their time."""
    used = dict.fromkeys(block.names[code] for block in blocks for code in block.used_codes())
    spelling = Spelling(model_meters, used)
    index: dict[str, int] = {}

    def numbered(block: ReadingBlock) -> ReadingBlock:
        codes = np.zeros(len(block.names), np.intp)
        for code in block.used_codes():
            codes[code] = index.setdefault(spelling.of(block.names[code]), len(index))
        return replace(block, codes=codes[block.codes])

    blocks = [numbered(block) for block in blocks]
    blocks[:0] = [numbered(on_all_channels(block, spelling)) for block in gasps]
    names = list(index)
    return [replace(block, names=names) for block in blocks], tuple(names)
