"""Writes a simulation as files: readings, records and truth.

truth.json has the `outages`, on a field feeder each channel's true phase as `phases`, and as `not_outages` the times of
other events: a bad_joint with its `meter` and `ohm`, a switching with its `line` and `state`. An outage has:

kind, cause  What an alert should call it and, in a field scenario, what happened. A fuse is of the kind mesh. A
             spur_fuse is dead in both, with its phase in `phases`.
start, end   The first reading that can hold any of it, and the first after the repair.
strength     The median squared Mahalanobis length of the shift over its first 16 steps, against the covariance of
             healthy voltages, with no regard to power.
visible      The strength is 25 or more. If field meters go dark, one must also have gasped.
meters       Those behind the break. In a field scenario it is absent where nobody is.
branches     Each `line`, with the nearest meters on its two sides as `ends`, and the next ones too as `near`. In a
             field scenario, `ends` are the meters of each open phase that tap the line's loop nearest to the break,
             and `near` those of the nearest three taps. `same` lists the lines in a row with no such meter and no
             other loop between them, which nothing can tell apart.
"""

import csv
import gzip
import io
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from edge_agent._types.events import iso_time
from edge_agent._types.frame import Floats
from edge_agent._types.grid import Line, Meter, Switching

from .recording import Simulation
from .truth import Outage

TRUTH_VERSION = 1
LINE_COLUMNS = (
    "line",
    "from",
    "to",
    "r_ohm",
    "x_ohm",
    "from_x",
    "from_y",
    "to_x",
    "to_y",
    "length_m",
    "phases",
    "normally_open",
)


def write_stream(simulation: Simulation, folder: Path, *, compress: bool = True) -> Path:
    """Returns the path of the readings."""
    folder.mkdir(parents=True, exist_ok=True)
    suffix = ".csv.gz" if compress else ".csv"
    tables = {
        ("readings", "voltage"): simulation.volts,
        ("angles_deg", "angle_deg"): None if simulation.angles_rad is None else np.degrees(simulation.angles_rad),
        ("power", "power_kw"): simulation.powers_kw,
        ("kvar", "power_kvar"): simulation.powers_kvar,
    }
    for (name, quantity), values in tables.items():
        if values is not None:
            _write_table(simulation, values, quantity, folder / f"{name}{suffix}")
    write_lines(simulation.lines, folder / "lines.csv")
    if simulation.scenario.switching:
        _write_log(simulation.switching, folder / "switching.csv")
    (folder / "truth.json").write_text(json.dumps(_truth(simulation), indent=1) + "\n", encoding="utf-8")
    return folder / f"readings{suffix}"


def write_lines(lines: Iterable[Line], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        print_lines(lines, file)


def print_lines(lines: Iterable[Line], file: TextIO) -> None:
    """With those of the optional columns that any line has."""
    rows = [_line_cells(line) for line in lines]
    writer = csv.DictWriter(file, [key for key in LINE_COLUMNS if any(key in row for row in rows)], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _line_cells(line: Line) -> dict[str, str]:
    cells = {"line": line.name, "from": line.from_bus, "to": line.to_bus}
    cells |= {"r_ohm": f"{line.r_ohm:.5g}", "x_ohm": f"{line.x_ohm:.5g}"}
    for end, point in (("from", line.from_xy), ("to", line.to_xy)):
        if point:
            cells |= {f"{end}_x": f"{point[0]:.10g}", f"{end}_y": f"{point[1]:.10g}"}
    if line.length_m is not None:
        cells["length_m"] = f"{line.length_m:.6g}"
    if line.phases:
        cells["phases"] = line.phases
    if line.normally_open:
        cells["normally_open"] = "true"
    return cells


def write_meters(meters: Iterable[Meter], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = ((meter.name, meter.bus, meter.phase) for meter in meters)
        csv.writer(file, lineterminator="\n").writerows([("meter", "bus", "phase"), *rows])


def _write_log(log: Iterable[Switching], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = ((iso_time(entry.time_s), entry.line, entry.state) for entry in log)
        csv.writer(file, lineterminator="\n").writerows([("time", "line", "state"), *rows])


def _write_table(simulation: Simulation, values: Floats, quantity: str, path: Path) -> None:
    # No time in the gzip header, so that the same scenario gives the same bytes.
    raw = gzip.GzipFile(path, "wb", compresslevel=3, mtime=0) if path.suffix == ".gz" else path.open("wb")
    row_format = ",%.10g" * len(simulation.meters) + "\n"
    with io.TextIOWrapper(raw, encoding="utf-8", newline="") as file:
        if simulation.offsets_s is not None:
            file.write(f"time,meter,{quantity}\n")
            _write_polls(simulation, values, simulation.offsets_s, file)
            return
        csv.writer(file, lineterminator="\n").writerow(("time", *simulation.meters))
        for time_s, row in zip(simulation.times_s.tolist(), values, strict=True):
            if not np.isnan(row).all():
                file.write(iso_time(time_s) + (row_format % tuple(row.tolist())).replace("nan", ""))


def _write_polls(simulation: Simulation, values: Floats, offsets_s: Floats, file: TextIO) -> None:
    """A row a reading, since each has its own time."""
    turns = sorted(zip(offsets_s.tolist(), simulation.meters, range(len(offsets_s)), strict=True))
    for time_s, row in zip(simulation.times_s.tolist(), values.tolist(), strict=True):
        for offset_s, meter, column in turns:
            if not math.isnan(row[column]):
                file.write(f"{iso_time(time_s + offset_s)},{meter},{row[column]:.10g}\n")


def _truth(simulation: Simulation) -> dict[str, Any]:
    last_s, interval_s = float(simulation.times_s[-1]), simulation.scenario.interval_s
    return {
        "version": TRUTH_VERSION,
        "interval_s": interval_s,
        "learn_until": iso_time(simulation.learn_until_s),
        "end": iso_time(last_s),
        "meters": len(simulation.meters),
        **({} if simulation.phases is None else {"phases": simulation.phases}),
        "outages": [_outage(outage, last_s + interval_s) for outage in simulation.outages],
        "not_outages": [
            *({"kind": kind, "time": iso_time(time_s)} for kind, time_s in simulation.disturbances),
            *(
                {"kind": "bad_joint", "time": iso_time(joint.start_s), "meter": joint.meter, "ohm": round(joint.ohm, 3)}
                for joint in simulation.joints
            ),
            *(
                {"kind": "switching", "time": iso_time(done.time_s), "line": done.line, "state": done.state}
                for done in simulation.switched
            ),
        ],
    }


def _outage(outage: Outage, end_s: float) -> dict[str, Any]:
    fields = {
        "kind": outage.kind,
        "cause": outage.cause,
        "start": iso_time(outage.start_s),
        "end": iso_time(end_s if outage.end_s is None else outage.end_s),
        "repaired": outage.end_s is not None,
        "strength": round(outage.strength, 1),
        "visible": outage.visible,
        "branches": [
            {"line": b.line, **({"same": b.same} if b.same else {}), "ends": b.ends, "near": b.near}
            for b in outage.branches
        ],
        "meters": outage.meters if outage.cause is None or outage.cuts_off else None,
        "phases": outage.phases,
    }
    return {key: value for key, value in fields.items() if value is not None}
