"""The rows of a workbook's sheets."""

import re
import zipfile
from collections import deque
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from edge_agent._errors import InputError

from .unpack import Stream

MAX_ROWS, MAX_COLUMNS = 1_048_576, 16_384  # as in spreadsheets
MAX_ROW_BYTES = 2 << 20  # of XML
MAX_SHARED_BYTES = 64 << 20  # of the texts and styles, which are read whole
MAX_EMPTY_CELLS = 20_000_000  # beyond 100 for each that is filled
_ROW_TAG = re.compile(rb"<(\w{1,20}:)?row[\s>/]")


def sheets(stream: Stream) -> Iterator[tuple[str, str, Iterator[list[object]]]]:
    """The origin, the name and the rows of each that is visible."""
    visible = [sheet for sheet in _open(stream).worksheets if sheet.sheet_state == "visible"]
    for sheet in visible:
        origin = f"{stream.origin}, sheet {sheet.title}"
        yield origin, sheet.title if len(visible) > 1 else stream.stem, _rows(sheet, origin)


def check_limits(stream: Stream) -> None:
    """For a workbook that is to be read whole, by a parser that has none."""
    for sheet in _open(stream).worksheets:
        deque(_rows(sheet, f"{stream.origin}, sheet {sheet.title}"), maxlen=0)


def _open(stream: Stream) -> Any:
    import openpyxl

    try:
        _check_sizes(stream)
        return openpyxl.load_workbook(stream.file, read_only=True, data_only=True, keep_links=False)
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise _refusal(stream.origin, error) from None


def _check_sizes(stream: Stream) -> None:
    """Before the parser, which holds a whole row, and all the texts."""
    archive, shared_bytes = zipfile.ZipFile(stream.file), 0
    for part in archive.infolist():
        if "worksheets/" in part.filename and part.filename.endswith(".xml"):
            with archive.open(part) as xml:
                while len(chunk := xml.read(MAX_ROW_BYTES)) == MAX_ROW_BYTES:
                    if b"</sheetData>" in chunk:
                        break
                    if not _ROW_TAG.search(chunk):
                        raise InputError(f"{stream.origin} has a cell or row of over {MAX_ROW_BYTES >> 20} MiB")
        elif part.filename.endswith(("sharedStrings.xml", "styles.xml", "workbook.xml", "theme1.xml")):
            shared_bytes += part.file_size
    if shared_bytes > MAX_SHARED_BYTES:
        raise InputError(f"{stream.origin} has over {MAX_SHARED_BYTES >> 20} MiB of text in its cells; save it as CSV")


def _rows(sheet: Any, origin: str) -> Iterator[list[object]]:
    empty_cells = 0
    try:
        sheet.reset_dimensions()  # some programs store a wrong size
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > MAX_ROWS or len(row) > MAX_COLUMNS:
                limit = f"row {MAX_ROWS:,}" if number > MAX_ROWS else f"column {MAX_COLUMNS:,}"
                raise InputError(f"{origin} has a cell beyond {limit}, where a sheet ends; save it again, or as CSV")
            empty = row.count(None)
            if (empty_cells := max(0, empty_cells + empty - 100 * (len(row) - empty))) > MAX_EMPTY_CELLS:
                raise InputError(
                    f"{origin} has over {MAX_EMPTY_CELLS:,} empty cells, as its rows reach to column {len(row):,}; "
                    "delete the columns to the right of the table"
                )
            yield [cell and _plain(cell) for cell in row] if empty < len(row) else []
    except Exception as error:
        raise _refusal(origin, error) from None


def _plain(cell: object) -> object:
    if isinstance(cell, datetime):  # stored as days, so a little off
        return (cell + timedelta(milliseconds=50)).isoformat()[:21]
    if isinstance(cell, timedelta):  # as 24:00 is
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return cell.replace("\n", " ").replace("\r", " ") if isinstance(cell, str) else cell


def _refusal(origin: str, error: Exception) -> Exception:
    if isinstance(error, MemoryError | InputError):
        return error
    return InputError(f"{origin} cannot be read as a workbook ({error!s:.200}); save it again, or as CSV")
