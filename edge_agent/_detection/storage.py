"""Dataclasses to bytes and back: a zip of JSON and NumPy arrays, with a format version and checksums. No pickle.

Field names are part of the format. To rename or add one, raise the version and migrate the tree in `unpack`.
"""

import io
import json
import types
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from edge_agent._errors import InputError

Stored = TypeVar("Stored")
VERSION = 1
CONTENTS = "contents.json"


def pack(value: Any, kind: str) -> bytes:
    arrays: list[np.ndarray] = []
    contents = {"format": f"edge-agent {kind}", "version": VERSION, "tree": _to_tree(value, arrays)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # a ZipInfo has a fixed date, so equal values give equal bytes
        archive.writestr(zipfile.ZipInfo(CONTENTS), json.dumps(contents))
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w") as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(data: bytes, kind: str, cls: type[Stored]) -> Stored:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            contents = json.loads(archive.read(CONTENTS))
            if contents["format"] != f"edge-agent {kind}":
                raise InputError(f"this is not an edge-agent {kind}: it says that it is an {contents['format']}")
            if contents["version"] > VERSION:
                raise InputError(
                    f"this {kind} has format version {contents['version']}, and this edge-agent reads up to"
                    f" {VERSION}; install a newer edge-agent"
                )
            return _from_tree(contents["tree"], cls, archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"this is not an edge-agent {kind}, or it is damaged ({error})") from error


def _to_tree(value: Any, arrays: list[np.ndarray]) -> Any:
    if is_dataclass(value):
        return {field.name: _to_tree(getattr(value, field.name), arrays) for field in fields(value)}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, list | tuple):
        return [_to_tree(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _from_tree(tree: Any, hint: Any, archive: zipfile.ZipFile) -> Any:
    if get_origin(hint) in (Union, types.UnionType):  # only ever "X | None"
        hint = get_args(hint)[0]
    if isinstance(tree, list):
        return get_origin(hint)(_from_tree(item, get_args(hint)[0], archive) for item in tree)
    if not isinstance(tree, dict):
        return tree
    if isinstance(hint, type) and is_dataclass(hint):
        hints = get_type_hints(hint)
        return hint(**{name: _from_tree(tree[name], hints[name], archive) for name in hints})
    array = np.lib.format.read_array(io.BytesIO(archive.read(tree["array"])), allow_pickle=False)
    return array.astype(np.intp, copy=False) if array.dtype == np.int64 else array
