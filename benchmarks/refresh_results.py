"""Copies the output of `edge-agent study --out DIR` into the manual: python benchmarks/refresh_results.py DIR

In README.md and docs/results.md, whatever stands between <!-- study:NAME --> and <!-- /study --> is replaced
by DIR/NAME.md, and each picture linked as study/NAME.png by DIR/NAME.png.
The README's table is made from DIR/field.csv.
"""

import argparse
import csv
import re
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"(<!-- study:(\w+) -->).*?(<!-- /study -->)", re.DOTALL)
PICTURE = re.compile(r"\((?:docs/)?study/(\w+\.png)\)")


def write_field_headline(folder: Path) -> None:
    """The scenarios with outages, the weakest first, and the total, which takes in the healthy years."""
    with (folder / "field.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    pairs = list(zip(rows[: len(rows) // 2], rows[len(rows) // 2 :], strict=True))
    shown = sorted(
        (pair for pair in pairs[:-1] if int(pair[0]["visible"])), key=lambda pair: float(pair[0]["detected"])
    )
    lines = [
        "| Scenario | Visible outages | Found of those | Found of all | Right place | False alarms |",
        "|---" * 6 + "|",
    ]
    for pair in (*shown, pairs[-1]):
        shares = (" / ".join(f"{float(row[key]):.0%}" for row in pair) for key in ("detected", "of_all", "exact"))
        false = " / ".join(row["false"] for row in pair)
        name = f"`{pair[0]['scenario']}`"
        if pair is pairs[-1]:
            name = "**All, with the healthy years**"
            false += " ({} a year)".format(" / ".join(f"{float(row['false_yr']):.2f}" for row in pair))
        lines.append(f"| {name} | {pair[0]['visible']} | {' | '.join(shares)} | {false} |")
    (folder / "field_headline.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    folder = parser.parse_args().folder
    if (folder / "field.csv").is_file():
        write_field_headline(folder)
    pages = {page: page.read_text(encoding="utf-8") for page in (ROOT / "README.md", ROOT / "docs" / "results.md")}
    text = "".join(pages.values())
    pictures = PICTURE.findall(text)
    needed = [*pictures, *(f"{block[1]}.md" for block in BLOCK.findall(text))]
    if missing := [name for name in needed if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)}; run the whole study first")

    def refreshed(block: re.Match[str]) -> str:
        return f"{block[1]}\n\n{(folder / f'{block[2]}.md').read_text(encoding='utf-8')}\n{block[3]}"

    for page, old in pages.items():
        if (new := BLOCK.sub(refreshed, old)) != old:
            page.write_text(new, encoding="utf-8")
    (ROOT / "docs" / "study").mkdir(exist_ok=True)
    for name in pictures:  # with a palette, at a third of the size
        Image.open(folder / name).convert("RGB").quantize(256).save(ROOT / "docs" / "study" / name, optimize=True)


if __name__ == "__main__":
    main()
