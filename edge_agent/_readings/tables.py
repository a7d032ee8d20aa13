"""Opens a file of any supported kind as tables of UTF-8 CSV text, so that one parser serves them all."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path, PurePath

from edge_agent._errors import InputError

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet", ".gz", ".bz2", ".xz", ".zip")
HEAD_ROWS = 80  # the header and some data must lie within these
_DELIMITERS = "\t;|,"
_UNPACK = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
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


@dataclass(frozen=True, slots=True)
class Table:
    origin: str  # for messages
    stem: str  # names the meter, where nothing in the table does
    data: bytes
    delimiter: str = ","
    guessed_encoding: bool = False

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty. For a few rows only: cells.scan is the fast way."""
        stream = io.BytesIO(self.data)
        start = 0
        try:
            for cells in csv.reader(map(bytes.decode, stream), delimiter=self.delimiter, skipinitialspace=True):
                cells = [tidy(cell) for cell in cells]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(cells, start)
                start = stream.tell()
        except csv.Error as error:
            raise InputError(f"{self.place(start)} is not CSV ({error}); look for a quote that is not closed") from None

    def place(self, offset: int) -> str:
        line = self.data.count(b"\n", 0, offset) + 1
        return f"{self.origin}, line {line}"

    def check_names(self, names: Iterable[str]) -> None:
        """A guessed code page does no harm until a name depends on it."""
        if self.guessed_encoding and (name := next((name for name in names if not name.isascii()), None)):
            raise InputError(
                f"{self.origin} is not UTF-8, and does not say how to read a name such as {name!r}; save it as UTF-8, "
                "or give its code page, as in --encoding cp1252 (Western) or --encoding cp1251 (Cyrillic)"
            )


def tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_PLAIN)).strip()


def stem(path: PurePath) -> str:
    """A file's name without its suffixes for format and compression."""
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return path.name


def is_table_file(path: PurePath) -> bool:
    return path.suffix.lower() in SUFFIXES and not path.name.startswith((".", "~$"))


def open_tables(path: Path, encoding: str | None = None) -> list[Table]:
    """One table, or one for each sheet of a workbook or file of an archive. The content tells the format."""
    return _tables(path.read_bytes(), str(path), stem(path), encoding)


def table_of(rows: Iterable[Sequence[object]], origin: str, name: str) -> Table:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return Table(origin, name, text.getvalue().encode())


def _tables(data: bytes, origin: str, name: str, encoding: str | None) -> list[Table]:
    try:
        for magic, unpack in _UNPACK.items():
            if data.startswith(magic):
                data = unpack(data)
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if "xl/workbook.xml" in archive.namelist():
                return _sheets(data, origin, name)
            files = [file for file in sorted(archive.namelist()) if is_table_file(PurePath(file))]
            if not files:
                raise InputError(f"{origin} holds no table; save the data as CSV or xlsx")
            return [
                table
                for file in files
                for table in _tables(archive.read(file), f"{origin}/{file}", stem(PurePath(file)), encoding)
            ]
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{origin} cannot be unpacked ({error}); copy or export it again") from None
    if data.startswith(b"PAR1"):
        return [_parquet(data, origin, name)]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{origin} is an old or password-protected workbook; save it as plain xlsx or as CSV")
    return [_text(data, origin, name, encoding)]


def _text(data: bytes, origin: str, name: str, encoding: str | None) -> Table:
    data, guessed = _to_utf8(data, origin, encoding)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x00\x1a")
    if b"\x00" in data:
        raise InputError(f"{origin} is not text; give a CSV, xlsx or Parquet file")

    def evenness(delimiter: str) -> int:
        lines = (line.decode() for line in islice(io.BytesIO(data), HEAD_ROWS))
        widths = Counter(re.sub('"[^"]*"', "", line).count(delimiter) for line in lines if line.strip())
        return max((rows for width, rows in widths.items() if width), default=0)

    return Table(origin, name, data, max(_DELIMITERS, key=evenness), guessed)


def _to_utf8(data: bytes, origin: str, encoding: str | None) -> tuple[bytes, bool]:
    """Also tells whether the encoding was a guess."""
    encoding = next((marked for mark, marked in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and 4 * data.count(b"\x00", 0, 400) > len(data[:400]):
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    if encoding is None and data.isascii():
        return data, False
    try:
        return data.decode(encoding or "utf-8").replace("\ufeff", "").encode(), False
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try utf-8, cp1252 or cp1251") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{origin} is not {encoding} text ({error}); give the right --encoding") from None
        return data.decode("cp1252", errors="replace").encode(), True


def _sheets(data: bytes, origin: str, name: str) -> list[Table]:
    import openpyxl

    def plain(cell: object) -> object:
        if isinstance(cell, datetime):  # stored as days, so a little off
            return (cell + timedelta(milliseconds=50)).isoformat()[:21]
        return cell.replace("\n", " ").replace("\r", " ") if isinstance(cell, str) else cell

    tables = []
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs store a wrong size
            rows = ([plain(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
            several = len(sheets) > 1
            tables.append(table_of(rows, f"{origin}, sheet {sheet.title}", sheet.title if several else name))
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{origin} cannot be read as a workbook ({error}); save it again, or as CSV") from None
    return tables


def _parquet(data: bytes, origin: str, name: str) -> Table:
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    text = io.BytesIO()
    try:
        table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data)).read(use_threads=False)
        flat = [index for index, field in enumerate(table.schema) if not pyarrow.types.is_nested(field.type)]
        pyarrow.csv.write_csv(table.select(flat), text)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{origin} cannot be read as Parquet ({error}); copy or export it again") from None
    return Table(origin, name, text.getvalue())
