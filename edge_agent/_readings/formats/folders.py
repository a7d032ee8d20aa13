"""Which files a folder stands for."""

import os
from collections.abc import Iterable
from pathlib import Path

from edge_agent._errors import InputError

from .unpack import is_table_file, stem

LINE_LIST_STEM, POWER_STEM, SWITCHING_STEM = "lines", "power", "switching"
_MAX_DEPTH = 6

PathLike = str | os.PathLike[str]


def is_line_list(path: Path) -> bool:
    return is_table_file(path) and stem(path).lower() == LINE_LIST_STEM


def table_files(paths: Iterable[PathLike]) -> list[Path]:
    """A folder stands for the tables in it, but for its line list."""
    files = []
    for path in map(Path, paths):
        if not (found := tables_below(path) if path.is_dir() else [path]):
            raise InputError(f"{path} holds no CSV, xlsx, Parquet or XML file of readings")
        files += found
    if not files:
        raise InputError("name at least one file of readings")
    return files


def tables_below(folder: Path, depth: int = 0) -> list[Path]:
    """Its partitions, such as meter=m01, count too. So do its other folders, if it has no readings of its own."""
    inside = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if depth and any(map(is_line_list, inside)):
        raise InputError(f"{folder} has a line list of its own; give one feeder's folder, or use edge-agent fleet")
    files = [path for path in inside if is_table_file(path) and not is_line_list(path) and not path.is_dir()]
    folders = [path for path in inside if path.is_dir() and not path.name.startswith("_") and depth < _MAX_DEPTH]
    folders = [path for path in folders if "=" in path.name or is_table_file(path) or not files]
    return files + [file for path in folders for file in tables_below(path, depth + 1)]
