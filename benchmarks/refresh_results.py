"""Writes measured figures into the manual: python benchmarks/refresh_results.py DIR

docs/results.md has the commands that fill DIR. In that page and in README.md, whatever stands between
<!-- study:NAME --> and <!-- /study --> is made anew by BLOCKS[NAME], and each picture linked as study/NAME.png is
replaced by DIR/NAME.png. What DIR lacks the files for is left as it is and named, and the exit status is then 1.
"""

import argparse
import ast
import csv
import json
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from edge_agent._sim.study.figures import rate
from edge_agent._sim.study.tables import plain_table

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"<!-- study:(\w+) -->.*?<!-- /study -->", re.DOTALL)
PICTURE = re.compile(r"\((?:docs/)?study/(\w+\.png)\)")
KEELE = re.compile(r"Learning until (\S+): (\{.*\})\n +\d+ drops: (\{.*\}), the slowest after (\w+) minutes")

WAYS = {  # whether with a line list, and whether with power
    "Voltage alone": (False, False),
    "With a line list": (True, False),
    "With power": (False, True),
    "With both": (True, True),
}
CORPORA = {"corpus": "Balanced", "field": "Real networks", "operated": "As operated"}

Figures = dict[str, Any]
Streams = dict[str, Figures]  # by name, and their total as "ALL"


class Replay(NamedTuple):
    learn_until: str
    blackouts: int
    other_outages: int
    drops: int
    drops_told: int
    slowest_minutes: str


def simulated(folder: Path) -> list[Streams]:
    """One for each of WAYS."""
    ways: dict[tuple[bool, bool], Streams] = {way: {} for way in WAYS.values()}
    with (folder / "power.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            way, name = (row.pop("line_list") == "True", row.pop("power") == "True"), row.pop("scenario")
            ways[way][name] = {key: float(text) if text else None for key, text in row.items()}
    if any(streams["ALL"]["failed"] for streams in ways.values()):
        sys.exit("The detector failed on a stream of power.csv. Mend that first.")
    return list(ways.values())


def scored(folder: Path, corpus: str) -> list[Streams]:
    """Without and with line lists."""
    return [json.loads((folder / f"{corpus}{end}.json").read_text(encoding="utf-8")) for end in ("", "-grid")]


def keele(folder: Path) -> list[Replay]:
    replays = []
    for until, said, told, minutes in KEELE.findall((folder / "measured.txt").read_text(encoding="utf-8")):
        events, drops = ast.literal_eval(said), ast.literal_eval(told)
        outages = sum(times for word, times in events.items() if word.startswith("outage"))
        blackouts, total = events.get("outage blackout", 0), sum(drops.values())
        replays.append(Replay(until, blackouts, outages - blackouts, total, total - drops.get("nothing", 0), minutes))
    return replays or sys.exit("measured.txt holds nothing that .ci/measured.py prints.")


def percent(share: float | None) -> str:
    if share is None:
        return "–"
    return f"{share:.1%}" if 0.99 < share < 1 else f"{share:.0%}"


def share(key: str) -> Callable[[Streams], str]:
    return lambda streams: percent(streams["ALL"][key])


def number(key: str, digits: int = 0) -> Callable[[Streams], str]:
    return lambda streams: f"{streams['ALL'][key]:.{digits}f}"


def weakest(key: str) -> Callable[[Streams], str]:
    return lambda streams: percent(min(row[key] for row in streams.values() if row[key] is not None))


def all_and_visible(streams: Streams) -> str:
    return f"{share('of_all')(streams)} ({share('detected')(streams)})"


def false_alarms(streams: Streams) -> str:
    return "{:.1f} ({:.1f}–{:.1f})".format(*rate(int(streams["ALL"]["false"]), streams["ALL"]["healthy_years"]))


def rows(columns: Sequence[Streams], cells: dict[str, Callable[[Streams], str]]) -> Iterable[list[str]]:
    return ([title, *map(cell, columns)] for title, cell in cells.items())


def buyer(folder: Path) -> str:
    own = {
        "**Loop outages found, of all**": share("loops_all"),
        "… on the weakest feeder": weakest("loops_all"),
        "Outages of any kind (visible ones)": all_and_visible,
        "Right place first": share("exact"),
        "False alarms a feeder and year": number("false_yr", 1),
    }
    real = {
        "**Loop outages found, of all**": share("loops_all"),
        "… on the weakest feeder": weakest("loops_all"),
        "Visible loop outages found": share("loops"),
        "False alarms a feeder and year": number("false_yr", 1),
    }
    operated = {"… with regulators, solar and stale records": number("false_yr", 1)}
    others = [*rows(scored(folder, "field"), real), *rows(scored(folder, "operated"), operated)]
    first = keele(folder)[0]
    return "\n\n".join(
        (
            plain_table(["In this project's simulator", *WAYS], rows(simulated(folder), own)),
            plain_table(["In another, on models of real networks", *list(WAYS)[:2]], others),
            f"On six days of **measured, healthy voltages** it raised {first.blackouts} `blackout` alarms, "
            f"where the logger restarted with zeros, and {first.other_outages or 'no'} other alarms.",
        )
    )


def loops(folder: Path) -> str:
    ways = simulated(folder)
    names = [name for name, row in ways[0].items() if row["loops"]]
    names.sort(key=lambda name: (name == "ALL", ways[0][name]["loops_all"]))
    table = (
        [
            "**All**" if name == "ALL" else f"`{name}`",
            f"{ways[0][name]['loops']:.0f}",
            *(percent(streams[name]["loops_all"]) for streams in ways),
        ]
        for name in names
    )
    return plain_table(["Feeder", "Loop outages", *WAYS], table)


def totals(folder: Path) -> str:
    ways = simulated(folder)
    cells = {
        "Found (visible ones)": all_and_visible,
        "Readings of delay": number("delay", 1),
        "Right kind": share("kind"),
        "Right place": share("exact"),
        "… at worst": weakest("exact"),
        "All-clear in time": share("restored"),
        "All-clears too early": number("early"),
        f"False alarms in {ways[0]['ALL']['healthy_years']:.1f} years": number("false"),
        "… a year (95% range)": false_alarms,
        "Bad joints found": share("joints"),
        "Sound joints blamed": number("sound_named"),
    }
    return plain_table([f"All kinds; {ways[0]['ALL']['visible']:.0f} visible", *WAYS], rows(ways, cells))


def corpora(folder: Path) -> str:
    pairs = {corpus: scored(folder, corpus) for corpus in CORPORA}
    cells = {
        "Loop outages found, of all": share("loops_all"),
        "… on the weakest feeder": weakest("loops_all"),
        "Visible loop outages found": share("loops"),
        "Any kind found, of all": share("of_all"),
        "Visible ones found": share("detected"),
        "Readings of delay": number("delay", 1),
        "Right place": share("exact"),
        "… at worst": weakest("exact"),
        "False alarms": number("false"),
        "… a year": number("false_yr", 1),
    }
    table = ([title, *(" / ".join(map(cell, pair)) for pair in pairs.values())] for title, cell in cells.items())
    powered = (
        f"`{name}` {' / '.join(percent(streams[name]['loops_all']) for streams in pairs['operated'])}"
        for name, row in pairs["operated"][0].items()
        if row["joints"] is not None and name != "ALL"
    )
    joints = " / ".join(map(share("joints"), pairs["operated"]))
    return (
        f"{plain_table(['Without / with a line list', *CORPORA.values()], table)}\n\n"
        f"Loop outages found on the streams with power: {', '.join(powered)}. Their bad joints: {joints}."
    )


def measured(folder: Path) -> str:
    table = (
        [r.learn_until, str(r.blackouts), str(r.other_outages), f"{r.drops_told} of {r.drops}", r.slowest_minutes]
        for r in keele(folder)
    )
    return plain_table(["Learning until", "`blackout` alarms", "Other alarms", "Drops told", "Slowest, minutes"], table)


def copied(name: str) -> Callable[[Path], str]:
    """The first paragraph of a file that the study wrote."""
    return lambda folder: (folder / name).read_text(encoding="utf-8").strip().partition("\n\n")[0]


BLOCKS = {
    **{make.__name__: make for make in (buyer, loops, totals, corpora, measured)},
    **{name: copied(f"{name}.md") for name in ("reliability", "large", "headline", "delays_field")},
}


def refresh(folder: Path, root: Path) -> list[str]:
    """Returns what was left as it is, and why."""
    left = []

    def refreshed(block: re.Match[str]) -> str:
        try:
            return f"<!-- study:{block[1]} -->\n\n{BLOCKS[block[1]](folder)}\n\n<!-- /study -->"
        except FileNotFoundError as error:
            left.append(f"The table {block[1]} is not refreshed: there is no {error.filename}")
            return block[0]

    for page in (root / "README.md", root / "docs" / "results.md"):
        text = BLOCK.sub(refreshed, page.read_text(encoding="utf-8"))
        page.write_text(text, encoding="utf-8")
        for name in PICTURE.findall(text):
            if (folder / name).is_file():  # with a palette, at a third of the size
                Image.open(folder / name).convert("RGB").quantize(256).save(root / "docs/study" / name, optimize=True)
            else:
                left.append(f"A picture is not refreshed: there is no {folder / name}")
    return left


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    sys.exit("\n".join(refresh(parser.parse_args().folder, ROOT)) or None)
