"""Dataclasses to bytes and back: a zip of JSON and NumPy arrays, with a format version and checksums. No pickle.

Field names are part of a format. To add one, raise its version and migrate the older tree. To rename one, keep the
older name as "stored_as" in its metadata.
"""

import io
import json
import types
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from edge_agent._errors import InputError

Stored = TypeVar("Stored")
CONTENTS = "contents.json"
_hints = cache(get_type_hints)


def pack(value: Any, kind: str, version: int) -> bytes:
    arrays: list[np.ndarray] = []
    contents = {"format": f"edge-agent {kind}", "version": version, "tree": _to_tree(value, arrays)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # a ZipInfo has a fixed date, so equal values give equal bytes
        archive.writestr(zipfile.ZipInfo(CONTENTS), json.dumps(contents))
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w") as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
    return buffer.getvalue()


@contextmanager
def opened(data: bytes, kind: str, newest: int) -> Iterator[tuple[int, Any]]:
    """The version, and the tree with its arrays read. What goes wrong in using the tree counts as damage too."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            contents = json.loads(archive.read(CONTENTS))
            if contents["format"] != f"edge-agent {kind}":
                raise InputError(f"this is not an edge-agent {kind}: it says that it is an {contents['format']}")
            if contents["version"] > newest:
                raise InputError(
                    f"this {kind} has format version {contents['version']}, and this edge-agent reads up to"
                    f" {newest}; install a newer edge-agent"
                )
            yield contents["version"], _with_arrays(contents["tree"], archive)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"this is not an edge-agent {kind}, or it is damaged ({error})") from error


@cache
def _names(cls: Any) -> dict[str, str]:
    """Each field's name, by the key that it is stored under."""
    return {field.metadata.get("stored_as", field.name): field.name for field in fields(cls)}


def _to_tree(value: Any, arrays: list[np.ndarray]) -> Any:
    if is_dataclass(value):
        cls: Any = type(value)
        return {key: _to_tree(getattr(value, name), arrays) for key, name in _names(cls).items()}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, list | tuple):
        return [_to_tree(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _with_arrays(tree: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(tree, list):
        return [_with_arrays(item, archive) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if tree.keys() != {"array"}:
        return {name: _with_arrays(value, archive) for name, value in tree.items()}
    array = np.lib.format.read_array(io.BytesIO(archive.read(tree["array"])), allow_pickle=False)
    return array.astype(np.intp, copy=False) if array.dtype == np.int64 else array


def build(tree: Any, cls: type[Stored]) -> Stored:
    """A field that the tree lacks gets its default."""
    built: Stored = _build(tree, cls)
    return built


def _build(tree: Any, hint: Any) -> Any:
    if get_origin(hint) in (Union, types.UnionType):  # only ever "X | None"
        hint = get_args(hint)[0]
    if isinstance(tree, list):  # all the items of a tuple are of one type
        return get_origin(hint)(_build(item, get_args(hint)[0]) for item in tree)
    if not isinstance(tree, dict):
        return tree
    hints, names = _hints(hint), _names(hint)
    return hint(**{names[key]: _build(value, hints[names[key]]) for key, value in tree.items()})
