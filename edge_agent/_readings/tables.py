"""Gives a file of any supported kind as pieces of UTF-8 CSV text, so that one parser serves them all."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from edge_agent._core.cells import count_lines
from edge_agent._errors import InputError

from .unpack import Stream, open_streams

HEAD_ROWS = 80  # the header and some data must lie within these
PIECE_BYTES = 4 << 20
MAX_ROW_BYTES = 16 << 20
MAX_WHOLE_BYTES = 512 << 20
_PARQUET_BATCH_CELLS = 200_000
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
                cells = tidy_all(cells)
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(cells, start)
                start = stream.tell()
        except csv.Error as error:
            raise InputError(f"{self.place(start)} is not CSV ({error}); look for a quote that is not closed") from None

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
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_PLAIN)).strip()


def tidy_all(cells: list[str]) -> list[str]:
    return list(map(str.strip if "".join(cells).isascii() else tidy, cells))


def open_tables(path: Path, encoding: str | None = None) -> list[Table]:
    """One table, or one for each sheet of a workbook or file of an archive, each read whole."""
    tables, size = [], 0
    for pieces in (pieces for stream in open_streams(path) for pieces in tables_in(stream, encoding)):
        held = []
        for piece in pieces:
            held.append(piece)
            if (size := size + len(piece.data)) > MAX_WHOLE_BYTES:
                raise InputError(f"{path} holds over {MAX_WHOLE_BYTES >> 20} MiB of text; is it the right file?")
        tables.append(replace(held[-1], data=b"".join(piece.data for piece in held), lines_before=0))
    return tables


def tables_in(stream: Stream, encoding: str | None) -> Iterator[Iterator[Table]]:
    """Each table as its pieces, of which there is at least one."""
    if stream.format == "workbook":
        yield from _sheets(stream)
    elif stream.format == "parquet":
        yield _pieces(_parquet(stream), stream.origin, stream.stem)
    else:
        yield _text(stream, encoding)


def table_of(rows: Iterable[Sequence[object]], origin: str, name: str) -> Table:
    return Table(origin, name, b"".join(_csv(rows)))


def _csv(rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(row)
        if text.tell() >= PIECE_BYTES:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()


def _pieces(chunks: Iterable[bytes], origin: str, name: str) -> Iterator[Table]:
    lines = 0
    for data in _whole_lines(chunks, origin):
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield Table(origin, name, data, lines_before=lines)
        lines += count_lines(data)


def _whole_lines(chunks: Iterable[bytes], origin: str) -> Iterator[bytes]:
    data = b""
    for chunk in chunks:
        # A header must not be left alone in its piece.
        if len(data) >= PIECE_BYTES and (count_lines(data) != 1 or len(data) > MAX_ROW_BYTES):
            line_feed = data.rfind(b"\n")
            # A return at the very end may have its line feed in the next chunk.
            if end := max(line_feed, data.rfind(b"\r", line_feed + 1, -1)) + 1:
                whole, data = data[:end], data[end:]
                yield whole
            elif len(data) > MAX_ROW_BYTES:
                raise InputError(f"{origin} has a line of over {MAX_ROW_BYTES >> 20} MiB, so it is no table")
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
        delimiter = delimiter or _delimiter(data)
        yield replace(piece, data=data, delimiter=delimiter, guessed_encoding=guessed)


def _delimiter(data: bytes) -> str:
    """The one that gives the most rows of one width."""
    lines = [re.sub(b'"[^"]*"', b"", line) for line in islice(io.BytesIO(data), HEAD_ROWS)]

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


def _sheets(stream: Stream) -> Iterator[Iterator[Table]]:
    import openpyxl

    def plain(cell: object) -> object:
        if isinstance(cell, datetime):  # stored as days, so a little off
            return (cell + timedelta(milliseconds=50)).isoformat()[:21]
        return cell.replace("\n", " ").replace("\r", " ") if isinstance(cell, str) else cell

    def refusal(error: Exception) -> Exception:
        if isinstance(error, MemoryError):
            return error
        return InputError(f"{stream.origin} cannot be read as a workbook ({error}); save it again, or as CSV")

    def rows(sheet: Any) -> Iterator[list[object]]:
        try:
            sheet.reset_dimensions()  # some programs store a wrong size
            yield from ([plain(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
        except Exception as error:
            raise refusal(error) from None

    try:
        book = openpyxl.load_workbook(stream.file, read_only=True, data_only=True)
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise refusal(error) from None
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        name = sheet.title if len(sheets) > 1 else stream.stem
        yield _pieces(_csv(rows(sheet)), f"{stream.origin}, sheet {sheet.title}", name)


def _parquet(stream: Stream) -> Iterator[bytes]:
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(stream.file)
        flat = [index for index, field in enumerate(file.schema_arrow) if not pyarrow.types.is_nested(field.type)]
        batches = file.iter_batches(_PARQUET_BATCH_CELLS // (len(flat) + 1) + HEAD_ROWS, use_threads=False)
        for number, batch in enumerate(batches):
            text = io.BytesIO()
            pyarrow.csv.write_csv(batch.select(flat), text, pyarrow.csv.WriteOptions(include_header=not number))
            yield text.getvalue()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{stream.origin} cannot be read as Parquet ({error}); copy or export it again") from None
