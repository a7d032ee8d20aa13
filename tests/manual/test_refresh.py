"""From the study's own writer to the manual's tables."""

import json
import shutil
from pathlib import Path

import pytest
import refresh_results

from edge_agent._sim.study import power
from edge_agent._sim.study.scoring import Tally

ROOT = Path(__file__).parents[2]
YEAR_S = 365.25 * 86400
SCORES = ("loops_all", "loops", "of_all", "detected", "delay", "exact", "false", "false_yr", "joints")


def counts(found):
    """Of ten loop outages: one more is found with a line list, and two more with power."""
    common = {"loops": 10, "outages": 10, "false": 1, "healthy_s": YEAR_S, "found": 1, "visible": 1, "alerts 0.5": 1}
    ways = refresh_results.WAYS.values()
    return {(grid, kw): Tally(common | {"loops_reported": found + grid + 2 * kw}) for grid, kw in ways}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "docs").mkdir()
    for page in ("README.md", "docs/results.md"):
        shutil.copy(ROOT / page, tmp_path / page)
    power.write([("strong", counts(6)), ("weak", counts(2))], tmp_path)
    for corpus in refresh_results.CORPORA:
        for end, share in (("", 0.3), ("-grid", 0.7)):
            streams = {"ALL": share, "weak": share - 0.2, "quiet": None}
            rows = {name: dict.fromkeys(SCORES, value) for name, value in streams.items()}
            (tmp_path / f"{corpus}{end}.json").write_text(json.dumps(rows))
    (tmp_path / "measured.txt").write_text(
        "Learning until 2022-05-15: {'outage blackout': 2, 'restored blackout': 2, 'outage mesh': 1}\n"
        "  5 drops: {'warning unexplained': 4, 'nothing': 1}, the slowest after inf minutes\n"
    )
    return tmp_path


def test_each_figure_lands_in_its_cell(folder):
    refresh_results.refresh(folder, folder)
    readme, results = ((folder / page).read_text(encoding="utf-8") for page in ("README.md", "docs/results.md"))
    assert "of all** | 40% | 50% | 60% | 70% |\n| … on the weakest feeder | 20% | 30% | 40% | 50% |" in readme
    assert "of all** | 30% | 70% |\n| … on the weakest feeder | 10% | 50% |" in readme
    assert "and 1 other" in readme
    assert results.index("| `weak` | 10 | 20% |") < results.index("| `strong` | 10 | 60% |")
    assert "| 2022-05-15 | 2 | 1 | 4 of 5 | inf |" in results
    assert "| 0.50 to 0.70 | 8 |" in results


def test_what_cannot_be_refreshed_is_named_and_kept(folder):
    (folder / "measured.txt").unlink()
    left = "\n".join(refresh_results.refresh(folder, folder))
    assert all(name in left for name in ("buyer", "measured.txt", "large.md", "delays.png"))
    assert "corpora" not in left
    assert (folder / "README.md").read_bytes() == (ROOT / "README.md").read_bytes()
