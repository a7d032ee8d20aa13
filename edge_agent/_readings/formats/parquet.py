"""A Parquet file as CSV text, with the columns that its folders stand for."""

import io
from collections.abc import Iterator
from itertools import takewhile
from pathlib import PurePath
from typing import IO, Any
from urllib.parse import unquote

from edge_agent._errors import InputError

from ..notation.headings import METER, TIME, words
from .unpack import Stream

MAX_DICTIONARY_BYTES = 64 << 20  # of a column in a row group, which is read whole
MAX_CELL_BYTES = 1024  # a column with longer ones holds no name, time or voltage
_BATCH_CELLS = 200_000
_FIRST_ROWS = 80
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def parquet_text(stream: Stream) -> Iterator[bytes]:
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    try:
        about = pyarrow.parquet.ParquetFile(stream.file)
        names = [field.name for field in about.schema_arrow if not pyarrow.types.is_nested(field.type)]
        bulky, coded = _survey(stream, about.metadata)
        names = [name for name in names if name not in bulky]
        # Coded texts stay so until their length is known: one long text may stand in every row.
        file = pyarrow.parquet.ParquetFile(stream.file, read_dictionary=coded & {*names}, buffer_size=1 << 20)
        partitions = {key: value for key, value in _partitions(stream.origin) if key not in names}
        rows = _BATCH_CELLS // (len(names) + 1) + _FIRST_ROWS
        for number, batch in enumerate(file.iter_batches(rows, columns=names, use_threads=False)):
            columns = [_writable(stream, name, cells) for name, cells in zip(batch.schema.names, batch, strict=True)]
            columns += [pyarrow.repeat(value, len(batch)) for value in partitions.values()]
            table, text = pyarrow.table(columns, [*batch.schema.names, *partitions]), io.BytesIO()
            pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=not number))
            yield text.getvalue()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{stream.origin} cannot be read as Parquet ({error}); copy or export it again") from None


def _partitions(origin: str) -> Iterator[tuple[str, str]]:
    for folder in takewhile(lambda name: "=" in name, PurePath(origin).parts[-2::-1]):
        key, _, value = map(unquote, folder.partition("="))
        yield key, "" if value == _NO_PARTITION else value


def _survey(stream: Stream, metadata: Any) -> tuple[set[str], set[str]]:
    """The columns that are too bulky to be read, and those of texts with a dictionary."""
    bulky, coded = set(), set()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            name, size = chunk.path_in_schema, chunk.total_uncompressed_size
            if chunk.has_dictionary_page and chunk.physical_type == "BYTE_ARRAY":
                coded.add(name)
            is_long = size > MAX_CELL_BYTES * (chunk.num_values + 64)
            if size > MAX_DICTIONARY_BYTES and _dictionary_bytes(stream.file, chunk) > MAX_DICTIONARY_BYTES:
                if _is_needed(name) or not is_long:
                    raise InputError(
                        f"{stream.origin}: {name!r} has a dictionary of over {MAX_DICTIONARY_BYTES >> 20} MiB; "
                        "export it with short cells, in smaller row groups, or without that column"
                    )
                bulky.add(name)
            elif is_long:
                bulky.add(_unless_needed(stream, name, f"cells of over {MAX_CELL_BYTES:,} bytes"))
    return bulky, coded


def _dictionary_bytes(file: IO[bytes], chunk: Any) -> int:
    """Unpacked. In Thrift's compact form a page starts with two tagged numbers: its type, and this."""
    if not chunk.has_dictionary_page:
        return 0
    file.seek(chunk.dictionary_page_offset + 3)
    zigzag = 0
    for place, byte in enumerate(file.read(5)):
        zigzag |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            break
    return zigzag >> 1


def _is_needed(name: str) -> bool:
    return bool(METER.fullmatch(words(name)) or TIME.fullmatch(words(name)))


def _unless_needed(stream: Stream, name: str, fault: str) -> str:
    if _is_needed(name):
        raise InputError(f"{stream.origin}: the column {name!r} has {fault}; export it as short text")
    return name


def _writable(stream: Stream, name: str, cells: Any) -> Any:
    """Empty, if it is no short text and no number."""
    import pyarrow
    import pyarrow.compute

    types, values = pyarrow.types, getattr(cells, "dictionary", cells)
    if types.is_integer(cells.type) or types.is_floating(cells.type) or types.is_timestamp(cells.type):
        return cells
    try:
        if (pyarrow.compute.max(pyarrow.compute.binary_length(values.cast("string"))).as_py() or 0) <= MAX_CELL_BYTES:
            return cells.cast("string")
        _unless_needed(stream, name, f"cells of over {MAX_CELL_BYTES:,} bytes")
    except (pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError):
        _unless_needed(stream, name, "cells that are no text")
    return pyarrow.nulls(len(cells), pyarrow.string())
