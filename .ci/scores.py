"""Fails if a figure in scores.csv has got worse by more than its tolerance, or a case or measured data goes wrong.

Some figures have a limit too, which --record leaves alone, so that many small falls cannot add up.
The validation streams are committed, and always run. The acceptance data is not shipped: it runs if it lies beside the
checkout, and is said to be skipped if not.
"""

import argparse
import csv
import json
import math
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import measured
import validation

TABLE = Path(__file__).with_suffix(".csv")
SHARED = Path(__file__).resolve().parents[2] / "shared"
AGENT = [sys.executable, "-m", "edge_agent"]
VALIDATION, CORPORA = ("voltage", "power"), ("corpus", "field", "operated")
PARTS = (*VALIDATION, *CORPORA, "cases", "measured")
COLUMNS = {"without_list": False, "with_list": True}
LOWER_IS_BETTER = {"too_slow", "delay", "false", "false_yr", "repeats", "early", "overclaim", "blamed", "sound_named"}
CASE_SEED = "1"

Row = dict[str, str]
Figures = dict[str, dict[str, float | None]]  # by stream, and by name


def figures_of(part: str, with_list: bool) -> Figures:
    if part in VALIDATION:
        return validation.figures(with_power=part == "power", with_list=with_list)
    command = [sys.executable, SHARED / "corpus/score.py", "--json", "--records", "--corpus", SHARED / part]
    command += ["--command", shlex.join([*AGENT, "replay"]), *["--grid"] * with_list]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def value_of(row: Row, figures: Figures) -> float:
    """NaN if there is none. The stream "weakest" is whichever has the least, and overclaim counts either way."""
    streams = figures.values() if row["stream"] == "weakest" else [figures[row["stream"]]]
    values = (stream[row["figure"]] for stream in streams)
    return round(min((abs(x) for x in values if x is not None and not math.isnan(x)), default=math.nan), 3)


def is_worse(figure: str, value: float, than: float, tolerance: float = 0) -> bool:
    gain = (value - than) * (-1 if figure in LOWER_IS_BETTER else 1)
    return not round(gain, 3) >= -tolerance  # a figure that is gone is worse too


def fallen_figures(part: str, table: list[Row], kept: Path | None) -> Iterator[str]:
    """Leaves today's values in the table."""
    for column, with_list in COLUMNS.items():
        figures = figures_of(part, with_list)
        if kept:
            (kept / f"{part}{'-grid' * with_list}.json").write_text(json.dumps(figures) + "\n")
        for stream, its in figures.items():
            shown = (f"{name} {x:.3g}" for name, x in its.items() if x is not None and not math.isnan(x))
            print(f"{part}, {column}, {stream}: {', '.join(shown)}", flush=True)
        for row in (row for row in table if row["part"] == part):
            value, figure, limit = value_of(row, figures), row["figure"], row[f"limit_{column}"]
            title = f"{part}, {column}, {row['stream']}: {figure}"
            if is_worse(figure, value, float(row[column]), float(row["tolerance"])):
                yield f"{title} went from {row[column]} to {value:g}"
            if limit and is_worse(figure, value, float(limit)):
                yield f"{title} is {value:g}, beyond its limit of {limit}"
            row[column] = f"{value:g}"


def wrong_cases() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as seeded:
        subprocess.run([sys.executable, SHARED / "cases/make.py", seeded, "--seeds", CASE_SEED], check=True)
        for name, folder in (("fixed", SHARED / "cases"), ("seeded", seeded)):
            command = [sys.executable, SHARED / "cases/check.py", "--cases", folder, "--command", shlex.join(AGENT)]
            if subprocess.run(command, check=False).returncode:
                yield f"cases: a {name} one is wrong"


def measured_faults(kept: Path | None) -> list[str]:
    with redirect_stdout(StringIO()) as said:
        faults = measured.faults(SHARED / "data/keele/readings.csv.gz")
    print(said.getvalue(), end="", flush=True)
    if kept:
        (kept / "measured.txt").write_text(said.getvalue())
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"only these, of: {', '.join(PARTS)}")
    parser.add_argument("--record", action="store_true", help="write today's figures into scores.csv")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="write all the figures here, for the results page")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    if args.keep:
        args.keep.mkdir(parents=True, exist_ok=True)
    table = list(csv.DictReader(TABLE.read_text().splitlines()))
    problems, skipped = [], []
    for part in args.parts or PARTS:
        if part not in VALIDATION and not SHARED.exists():
            skipped.append(part)
        elif part == "cases":
            problems += wrong_cases()
        elif part == "measured":
            problems += measured_faults(args.keep)
        else:
            problems += fallen_figures(part, table, args.keep)
    if args.record:
        TABLE.write_text("".join(",".join(cells) + "\n" for cells in (table[0], *map(dict.values, table))))
    if skipped:
        print(f"SKIPPED, and so not checked: {', '.join(skipped)}. Their data would be in {SHARED}.", flush=True)
    sys.exit("\n".join(problems) or None)


if __name__ == "__main__":
    main()
