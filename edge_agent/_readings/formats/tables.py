"""Gives a file of any supported kind as pieces of UTF-8 CSV text, so that one parser serves them all."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from edge_agent._core.cells import count_lines
from edge_agent._errors import InputError

from .parquet import parquet_text
from .unpack import HTML, Stream, open_streams
from .workbooks import sheets

HEAD_ROWS = 80  # the header and some data must lie within these
PIECE_BYTES = 4 << 20
MAX_ROW_BYTES = 16 << 20
MAX_WHOLE_BYTES = 512 << 20
MAX_LIST_BYTES = 32 << 20
MAX_CELL_BYTES = 128 << 10  # as in the csv module
MAX_EMPTY_LINES = 10_000_000
_CHARS_READ = 1024  # of a cell. No name, time or number is longer, and patterns are slow on long texts
_BLANK = b" \t\n,;|"
_DELIMITERS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Drops invisible marks, and makes full-width letters and unbreakable spaces plain.
_PLAIN = {**dict.fromkeys((0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF)), **dict.fromkeys((0xA0, 0x202F, 0x3000), 0x20)}
_PLAIN |= {0xFEE0 + code: code for code in range(0x21, 0x7F)}


@dataclass(frozen=True, slots=True)
class Row:
    cells: list[str]  # trimmed, without the empty ones at the end
    start: int  # offset in the table's data

    def cell(self, column: int | None) -> str:
        """Empty beyond the row's end, and for a column that the table lacks."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass(frozen=True, slots=True)
class Table:
    """A table, or a piece of one that ends with a line."""

    origin: str  # for messages
    stem: str  # names the meter, where nothing in the table does
    data: bytes
    delimiter: str = ","
    guessed_encoding: bool = False
    lines_before: int = 0  # in earlier pieces

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty. For a few rows only: cells.scan is the fast way."""
        stream = io.BytesIO(self.data)
        start = 0
        try:
            for cells in csv.reader(map(bytes.decode, stream), delimiter=self.delimiter, skipinitialspace=True):
                cells = cells and tidy_all(cells)
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(cells, start)
                start = stream.tell()
        except csv.Error as error:
            if "field limit" in str(error):
                raise self.long_cell(start) from None
            raise InputError(f"{self.place(start)} is not CSV ({error}); look for a quote that is not closed") from None

    def long_cell(self, offset: int) -> InputError:
        return InputError(
            f"{self.place(offset)} has a cell of over {MAX_CELL_BYTES >> 10} KiB; remove it or, "
            "if it starts with a quote that is never closed, mend that"
        )

    def place(self, offset: int) -> str:
        line = self.lines_before + self.data.count(b"\n", 0, offset) + 1
        return f"{self.origin}, line {line}"

    def part(self, start: int, end: int | None = None) -> "Table":
        lines_before = self.lines_before + self.data.count(b"\n", 0, start)
        return replace(self, data=self.data[start:end], lines_before=lines_before)

    def check_names(self, names: Iterable[str]) -> None:
        """A guessed code page does no harm until a name depends on it."""
        if self.guessed_encoding and (name := next((name for name in names if not name.isascii()), None)):
            raise InputError(
                f"{self.origin} is not UTF-8, and does not say how to read a name such as {name!r}; save it as UTF-8, "
                "or give its code page, as in --encoding cp1252 (Western) or --encoding cp1251 (Cyrillic)"
            )


def tidy(cell: str) -> str:
    cell = cell.strip()[:_CHARS_READ]
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_PLAIN)).strip()


def tidy_all(cells: list[str]) -> list[str]:
    text = "".join(cells)
    is_plain = text.isascii() and (len(text) <= _CHARS_READ or max(map(len, cells)) <= _CHARS_READ)
    return list(map(str.strip if is_plain else tidy, cells))


def open_tables(path: Path, encoding: str | None = None) -> list[Table]:
    """One table, or one for each sheet of a workbook or file of an archive, each read whole."""
    return [_joined(pieces, MAX_WHOLE_BYTES) for stream in open_streams(path) for pieces in tables_in(stream, encoding)]


def open_lists(path: Path, encoding: str | None, most_rows: int) -> Iterator[tuple[Table, list[Row]]]:
    """Each table with its rows. Reading stops soon after `most_rows`."""

    def first(pieces: Iterator[Table]) -> Iterator[Table]:
        left = most_rows
        for piece in pieces:
            yield piece
            if (left := left - sum(1 for _ in islice(piece.rows(), left))) <= 0:
                return

    for pieces in (pieces for stream in open_streams(path) for pieces in tables_in(stream, encoding)):
        table = _joined(first(pieces), MAX_LIST_BYTES)
        yield table, list(islice(table.rows(), most_rows))


def _joined(pieces: Iterable[Table], most_bytes: int) -> Table:
    data, lines = bytearray(), 0
    for piece in pieces:
        data += b"\n" * (piece.lines_before - lines) + piece.data  # so that lines keep their numbers
        lines = piece.lines_before + count_lines(piece.data)
        if len(data) > most_bytes:
            raise InputError(f"{piece.origin} holds over {most_bytes >> 20} MiB of text; is it the right file?")
    return replace(piece, data=bytes(data), lines_before=0)


def tables_in(stream: Stream, encoding: str | None) -> Iterator[Iterator[Table]]:
    """Each table as its pieces, of which there is at least one."""
    if stream.format == "workbook":
        yield from (pieces_of(rows, origin, name) for origin, name, rows in sheets(stream))
    elif stream.format == "parquet":
        yield _pieces(parquet_text(stream), stream.origin, stream.stem)
    else:
        yield _text(stream, encoding)


def table_of(rows: Iterable[Sequence[object]], origin: str, name: str) -> Table:
    return Table(origin, name, b"".join(_csv(rows)))


def pieces_of(rows: Iterable[Sequence[object]], origin: str, name: str, delimiter: str = ",") -> Iterator[Table]:
    return (replace(piece, delimiter=delimiter) for piece in _pieces(_csv(rows, delimiter), origin, name))


def _csv(rows: Iterable[Sequence[object]], delimiter: str = ",") -> Iterator[bytes]:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    for row in rows:
        writer.writerow(row)
        if text.tell() >= PIECE_BYTES:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()


def _pieces(chunks: Iterable[bytes], origin: str, name: str) -> Iterator[Table]:
    """Without the empty lines at their ends, and without those that have no others. There is at least one."""
    lines = empty_lines = given = 0
    for data in _whole_lines(chunks, origin):
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        start = data.rfind(b"\n", 0, len(data) - len(data.lstrip(_BLANK))) + 1
        end = data.find(b"\n", max(start, len(data.rstrip(_BLANK)))) + 1 or len(data)
        count = count_lines(data)
        if start < end:
            given += 1
            yield Table(origin, name, data[start:end], lines_before=lines + data.count(b"\n", 0, start))
        lines += count
        empty_lines += count if start == end or len(data) < 4 * count else 0  # no row of readings is so short
        if empty_lines > MAX_EMPTY_LINES:
            raise InputError(f"{origin} has over {MAX_EMPTY_LINES:,} lines with next to nothing in them; remove them")
    if not given:
        yield Table(origin, name, b"")


def _whole_lines(chunks: Iterable[bytes], origin: str) -> Iterator[bytes]:
    data = b""
    for chunk in chunks:
        # A header must not be left alone in its piece.
        if len(data) >= PIECE_BYTES and (count_lines(data) != 1 or len(data) > MAX_ROW_BYTES):
            line_feed = data.rfind(b"\n")
            # A return at the very end may have its line feed in the next chunk.
            end = max(line_feed, data.rfind(b"\r", line_feed + 1, -1)) + 1
            if len(data) - end > MAX_ROW_BYTES:
                raise InputError(f"{origin} has a line of over {MAX_ROW_BYTES >> 20} MiB, so it is no table")
            if 2 * end > len(data):  # else a long line has begun, whose end decides
                whole, data = data[:end], data[end:]
                yield whole
        data += chunk
    yield data


def _text(stream: Stream, encoding: str | None) -> Iterator[Table]:
    head, chunks = stream.head[:400], stream.chunks(PIECE_BYTES)
    encoding = next((marked for mark, marked in _MARKS.items() if head.startswith(mark)), encoding)
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        chunks = _as_utf8(chunks, encoding, stream.origin)
    delimiter, guessed = "", False
    for piece in _pieces(chunks, stream.origin, stream.stem):
        data = piece.data.rstrip(b"\x00\x1a")
        if b"\x00" in data:
            raise InputError(f"{stream.origin} is not text; give a CSV, xlsx, Parquet or XML file")
        if not data.isascii():
            try:
                data = data.decode().replace("\ufeff", "").encode()
            except UnicodeError:
                data, guessed = data.decode("cp1252", errors="replace").encode(), True
        if not delimiter and HTML.match(data):
            data = re.sub(rb"(?m)^[ \t]*<.*>", b"", data)
        delimiter = delimiter or _delimiter(data)
        yield replace(piece, data=data, delimiter=delimiter, guessed_encoding=guessed)


def _delimiter(data: bytes) -> str:
    """The one that gives the most rows of one width."""
    lines = [re.sub(b'"[^"]*"', b"", line) for line in islice(filter(bytes.strip, io.BytesIO(data)), HEAD_ROWS)]

    def evenness(delimiter: str) -> int:
        widths = Counter(line.count(delimiter.encode()) for line in lines if line.strip())
        return max((rows for width, rows in widths.items() if width), default=0)

    return max(_DELIMITERS, key=evenness)


def _as_utf8(chunks: Iterable[bytes], encoding: str, origin: str) -> Iterator[bytes]:
    try:
        "".encode(encoding)  # refuses codecs that are not for text, too
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try utf-8, cp1252 or cp1251") from None
    except UnicodeError as error:
        raise InputError(f"{origin} is not {encoding} text ({error}); give the right --encoding") from None
