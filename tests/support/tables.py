"""Readings, and the files that hold them."""

import csv
import io
import random
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pyarrow
import pyarrow.parquet

from edge_agent._readings.exports.files import read_frames

METERS = ("n1.a", "n1.b", "n1.c", "n2.a", "n2.b", "n2.c")


def readings(start="2024-10-28", steps=30, meters=METERS, base=229):
    first = datetime.fromisoformat(start).replace(tzinfo=UTC)
    return {
        first + timedelta(minutes=15 * k): {
            m: round(base + (7 * k + 13 * i) % 41 / 10, 1) for i, m in enumerate(meters)
        }
        for k in range(steps)
    }


CLEAN = readings()


def iso(time):
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def wide(data=CLEAN, stamp=iso, number=lambda v: v, heading=str):
    meters = next(iter(data.values()))
    return [["time", *map(heading, meters)], *([stamp(t), *map(number, row.values())] for t, row in data.items())]


def long(data=CLEAN, header="time,meter,voltage", row=lambda t, m, v: [iso(t), m, v]):
    return [header.split(","), *(row(t, m, v) for t, volts in data.items() for m, v in volts.items())]


def text(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return out.getvalue()


def shuffled(rows):
    return [rows[0], *random.Random(0).sample(rows[1:], len(rows) - 1)]


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def parquet(rows, *types):
    columns, out = zip(*rows[1:], strict=True), io.BytesIO()
    arrays = [pyarrow.array(column, kind) for column, kind in zip(columns, types, strict=True)]
    pyarrow.parquet.write_table(pyarrow.table(arrays, names=rows[0]), out)
    return out.getvalue()


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, rows in files.items():
            archive.writestr(f"{name}.csv", text(rows))
    return out.getvalue()


def read(paths, **options):
    return {
        datetime.fromtimestamp(f.time_s, UTC): {m: v for m, v in zip(f.meters, f.volts.tolist(), strict=True) if v == v}
        for f in read_frames(paths, **options)
    }
