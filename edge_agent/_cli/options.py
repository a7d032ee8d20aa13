"""Options that several commands share, and what they stand for."""

import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from dataclasses import fields
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING

from edge_agent._errors import InputError, within
from edge_agent._readings.lists.lines import read_lines
from edge_agent._readings.lists.meters import read_meters
from edge_agent._readings.notation.cim_codes import LAST_GASPS
from edge_agent._readings.notation.stamps import DATE_ORDERS, parse_time, parse_zone
from edge_agent._types.grid import Line, Meter, Switching
from edge_agent._types.settings import METHODS, Settings

from .console import printable

if TYPE_CHECKING:
    from edge_agent._detection.model import Model
    from edge_agent._detection.setup import Setup
    from edge_agent._readings.columns.layout import FileOptions
    from edge_agent._readings.exports.files import Recording

_SETTINGS_HELP = {
    "alpha": ("P", "look closely at a change once an outage is at least 1 - P likely"),
    "rho": ("P", "prior chance that an outage starts in any one interval"),
    "false_alarms_a_year": ("N", "how often a feeder may raise a false alarm of an open line"),
    "learn_days": ("DAYS", "how long to learn, without --learn-until or --model"),
    "accept_after_hours": ("HOURS", "a change that lasts this long is the new normal"),
}
_REPEATABLE = {
    "--voltage-column": ("voltage_columns", "NAME", "a column of voltages"),
    "--power-column": ("power_columns", "NAME", "a column of power, energy or current, or the name in its rows"),
    "--where": ("where", "COLUMN=TEXT", "read only the rows with this cell"),
    "--reading-type": ("reading_types", "CODE[=PHASE]", "in XML, a ReadingType to take as voltage"),
    "--last-gasp-code": (
        "last_gasp_codes",
        "CODE",
        f"in XML, the event of lost supply (default: {', '.join(LAST_GASPS)})",
    ),
}


def add_file_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="one feeder's readings: CSV, xlsx, Parquet, CIM XML, or a folder",
    )
    parser.add_argument("--feeder", metavar="NAME", help="the feeder's name; picks it out of a file that has several")
    parser.add_argument(
        "--power",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="the meters' power, energy or current, if not beside their voltages; a file or a folder, repeatable",
    )
    parser.add_argument("--switching", type=Path, metavar="FILE", help="a log of planned switching: time, line, state")
    add_format_options(parser)


def add_format_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading files", "Needed only where a message asks for one.").add_argument
    add("--timezone", metavar="ZONE", help="of times that name none, such as Europe/Zurich or +01:00 (default: UTC)")
    add("--date-order", choices=DATE_ORDERS, help="of day, month and year in a date such as 01/02/2024")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, a point or a comma")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1252")
    add("--time-column", metavar="NAME", help="the column with the time")
    add("--meter-column", metavar="NAME", help="the column that names each row's meter")
    for flag, (field, metavar, text) in _REPEATABLE.items():
        add(flag, dest=field, action="append", default=[], metavar=metavar, help=f"{text}; repeatable, * is a wildcard")
    add("--no-power", action="store_true", help="use the voltages alone")
    add(
        "--interval", type=float, metavar="SECONDS", help="of a frame; faster readings are averaged (default: inferred)"
    )


def file_options_from(args: Namespace) -> "FileOptions":
    from edge_agent._readings.columns.layout import FileOptions

    return FileOptions(**{field.name: getattr(args, field.name) for field in fields(FileOptions) if field.name in args})


def recording_from(args: Namespace, model: "Model | None" = None) -> "Recording":
    """Reads the files, and says on standard error what it left out or assumed."""
    from edge_agent._readings.exports.files import (
        Recording,  # the daemon shares this module, and needs no reader of files
    )
    from edge_agent._readings.formats.folders import table_files

    known = model.meters if model else ()
    files = [path for path in table_files(args.files) if not (args.switching and _is_same_file(path, args.switching))]
    recording = Recording(files or args.files, file_options_from(args), args.interval, known, args.power)
    _tell(recording.notes)
    return recording


def switching_from(args: Namespace, grid: Sequence[Line]) -> tuple[Switching, ...]:
    if not args.switching:
        return ()
    from edge_agent._readings.lists.switching import SwitchingLog

    log = SwitchingLog(args.switching, file_options_from(args), grid)
    _tell(log.notes)
    return log.entries


def inputs_from(args: Namespace) -> list[Path | None]:
    """The files that a command reads, and so must not write."""
    return [*args.files, *args.power, *(getattr(args, name, None) for name in ("grid", "meters", "model", "switching"))]


def _tell(notes: list[str]) -> None:
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)


def add_detector_options(parser: ArgumentParser) -> None:
    """All default to None, so that a configuration file can show through."""
    parser.add_argument("--grid", type=Path, metavar="FILE", help="the line list, so that alerts name the line")
    add_meters_option(parser)
    parser.add_argument(
        "--model", type=Path, metavar="FILE", help='from "edge-agent fit": watch without learning first'
    )
    add_learning_options(parser)


def add_meters_option(parser: ArgumentParser) -> None:
    parser.add_argument("--meters", type=Path, metavar="FILE", help="a table of meter, bus and phase")


def add_learning_options(parser: ArgumentParser) -> None:
    parser.add_argument("--learn-until", metavar="TIME", help="take the readings before this time as healthy")
    group = parser.add_argument_group("tuning", "The defaults are meant for every feeder.")
    group.add_argument("--method", choices=METHODS, help="paper: find and locate open lines by the published test")
    for name, (metavar, text) in _SETTINGS_HELP.items():
        default = getattr(Settings(), name)
        group.add_argument(
            f"--{name.replace('_', '-')}", type=float, metavar=metavar, help=f"{text} (default: {default:g})"
        )


def setup_from(args: Namespace) -> "Setup":
    """All that the file options and the detector options give besides the readings, which take longer to read."""
    from edge_agent._detection.setup import Setup

    return Setup(
        feeder=args.feeder or Setup.feeder,
        settings=settings_from(args),
        learn_until_s=learn_until_from(args),
        grid=(grid := grid_from(args)),
        meters=meters_from(args),
        model=model_from(args),
        switching=switching_from(args, grid),
    )


def settings_from(args: Namespace) -> Settings:
    given = {field.name: getattr(args, field.name) for field in fields(Settings)}
    return Settings(**{name: value for name, value in given.items() if value is not None})


def grid_from(args: Namespace) -> tuple[Line, ...]:
    return read_lines(args.grid, encoding=getattr(args, "encoding", None)) if args.grid else ()


def meters_from(args: Namespace) -> tuple[Meter, ...]:
    return read_meters(args.meters, encoding=getattr(args, "encoding", None)) if args.meters else ()


def model_from(args: Namespace) -> "Model | None":
    if not args.model:
        return None
    from edge_agent._detection.model import Model

    with within(args.model):
        return Model.from_bytes(args.model.read_bytes())


def learn_until_from(args: Namespace) -> float | None:
    if args.learn_until is None:
        return None
    zone = parse_zone(args.timezone) if getattr(args, "timezone", None) else UTC
    with within("--learn-until"):
        return parse_time(args.learn_until, zone)


def check_output(flag: str, output: Path, inputs: list[Path | None]) -> None:
    """Before the work rather than after it."""
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"{flag} {output}: name a file in a folder that exists")
    if any(path and _is_same_file(output, path) for path in inputs):
        raise InputError(f"{flag} {output} would overwrite an input or another output; choose another name")


def _is_same_file(one: Path, other: Path) -> bool:
    """Either may be yet to be written."""
    return one.samefile(other) if one.exists() and other.exists() else os.path.realpath(one) == os.path.realpath(other)


def add_cluster_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("where to run").add_mutually_exclusive_group().add_argument
    add("--scheduler", metavar="ADDRESS", help="on this Dask cluster, such as tcp://host:8786")
    add("--workers", type=_count, metavar="N", help="in this many local processes (default: one a core)")
    add("--serial", dest="workers", action="store_const", const=1, help="in this process, without Dask")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)
