"""Opens a file as the streams that it holds, through compression and archives. The content tells the format."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any, Literal

from edge_agent._errors import InputError

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet", ".xml", ".gz", ".bz2", ".xz", ".zip")
MAX_LAYERS = 4  # of archives and compression, one within the other
_HEAD_BYTES = 4096
_UNPACK: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _PARQUET, _OLD_WORKBOOK = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_XML = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]*<(\?xml|!|[\w:.-]+(\s+[\w:.-]+\s*=|\s*/>|\s*>\s*<))")
HTML = re.compile(  # as a web server puts its notices above a download
    rb"[\xef\xbb\xbf\xfe\xff\s]*(<!--.*?-->\s*)?<(!doctype html|html|body|br|b|p|div|span|font|pre|table|h\d|hr)[\s/>]",
    re.I | re.S,
)


@dataclass(frozen=True, slots=True)
class Stream:
    """Open only until the next one is asked for."""

    origin: str  # for messages
    stem: str
    format: Literal["text", "xml", "workbook", "parquet"]
    head: bytes
    file: IO[bytes]

    def chunks(self, size: int) -> Iterator[bytes]:
        with _unpacking(self.origin):
            while chunk := self.file.read(size):
                yield chunk


def stem(path: PurePath) -> str:
    """A file's name without its suffixes for format and compression."""
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return path.name


def is_table_file(path: PurePath) -> bool:
    return path.suffix.lower() in SUFFIXES and not path.name.startswith((".", "~$"))


def open_streams(path: Path) -> Iterator[Stream]:
    with path.open("rb") as file, _unpacking(str(path)):
        yield from _streams(file, str(path), stem(path), 0)


@contextmanager
def _unpacking(origin: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{origin} cannot be unpacked ({error}); copy or export it again") from None


def _is_xml(head: bytes) -> bool:
    return bool(_XML.match(head)) and not HTML.match(head)


def _streams(source: Any, origin: str, name: str, layers: int) -> Iterator[Stream]:
    if layers > MAX_LAYERS:
        raise InputError(f"{origin} is packed more than {MAX_LAYERS} times over; unpack it first")
    with ExitStack() as opened:
        buffered = opened.enter_context(io.BufferedReader(source))
        head = buffered.peek(_HEAD_BYTES)[:_HEAD_BYTES]
        file: IO[bytes] = buffered
        if head.startswith((_ZIP, _PARQUET)) and (layers or not file.seekable()):  # these are read from their end
            file = opened.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(buffered, file)
        if unpack := next((unpack for magic, unpack in _UNPACK.items() if head.startswith(magic)), None):
            yield from _streams(unpack(file), origin, name, layers + 1)
        elif head.startswith(_OLD_WORKBOOK):
            raise InputError(f"{origin} is an old or password-protected workbook; save it as plain xlsx or as CSV")
        elif head.startswith(_PARQUET):
            yield Stream(origin, name, "parquet", head, file)
        elif not head.startswith(_ZIP):
            yield Stream(origin, name, "xml" if _is_xml(head.replace(b"\0", b"")) else "text", head, file)
        elif "xl/workbook.xml" in (archive := zipfile.ZipFile(file)).namelist():
            yield Stream(origin, name, "workbook", head, file)
        else:
            members = [member for member in sorted(archive.namelist()) if is_table_file(PurePath(member))]
            if not members:
                raise InputError(f"{origin} holds no table; save the data as CSV or xlsx")
            for member in members:
                yield from _streams(archive.open(member), f"{origin}/{member}", stem(PurePath(member)), layers + 1)
