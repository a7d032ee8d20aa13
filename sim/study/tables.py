"""Rows of figures as CSV, for programs, and as Markdown, for people."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from .figures import Row


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _text(value, ".6g") for key, value in row.items()} for row in rows)


def write_markdown(path: Path, *paragraphs: str) -> None:
    path.write_text("\n\n".join(paragraphs) + "\n", encoding="utf-8")


def plain_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def markdown(rows: Sequence[Row], labels: Mapping[str, str]) -> str:
    """The `labels` columns under their headings, then the figures. A first label that repeats is left blank."""
    cells = [{title: _text(row[key], "g") for key, title in labels.items()} | _figures(row) for row in rows]
    header = list(dict.fromkeys(title for row in cells for title in row))
    if all(row.get("visible") == row["runs"] for row in rows):  # they would repeat the columns before them
        header = [title for title in header if not title.endswith(", visible")]
    table = [[row.get(title, "–") for title in header] for row in cells]
    for above, row in zip(cells, table[1:], strict=False):
        if row[0] == above[header[0]]:
            row[0] = ""
    return plain_table(header, table)


def _figures(row: Row) -> dict[str, str]:
    if "false_probability" in row:
        return {
            "Delay": _delay(row, "delay"),
            "Detected": _percent(row["detected"]),
            "False-alarm probability": "{:.3f} ({:.3f}–{:.3f})".format(*_estimate(row, "false_probability")),
            "Runs": str(row["runs"]),
        }
    return {
        "Delay": _delay(row, "delay"),
        "Detected": f"{_percent(row['detected'])} of {row['runs']}",
        "Delay, visible": _delay(row, "delay_visible"),
        "Detected, visible": f"{_percent(row['detected_visible'])} of {row['visible']}" if row["visible"] else "–",
        "Located": _percent(row["located"]),
        "False alarms": f"{row['false_alarms']} in {_span(row['healthy_days'])}",
        **({"Phases right": _percent(row["phases_right"])} if "phases_right" in row else {}),
    }


def _estimate(row: Row, name: str) -> tuple[float, float, float]:
    return row[name], row[f"{name}_low"], row[f"{name}_high"]


def _delay(row: Row, name: str) -> str:
    value, _, high = _estimate(row, name)
    if math.isnan(value):
        return "–"
    digits = 1 if value >= 10 else 2
    return f"{value:.{digits}f}" + ("" if math.isnan(high) else f" ± {high - value:.{digits}f}")


def _percent(share: float) -> str:
    if math.isnan(share):
        return "–"
    return f"{share:.1%}" if 0.99 < share < 1 else f"{share:.0%}"


def _span(days: float) -> str:
    if days >= 365.25:
        return f"{days / 365.25:.1f} y"
    return f"{days:.0f} d" if days >= 3 else f"{days * 24:.0f} h" if days >= 0.1 else f"{days * 1440:.0f} min"


def _text(value: object, number_format: str) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else format(value, number_format)
    return "" if value is None else str(value)
