"""Fails if a score on the acceptance corpus misses its target. It lies beside the checkout, if at all."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

SCORER = Path(__file__).resolve().parents[2] / "shared/corpus/score.py"
AT_LEAST = {"detected": 0.97, "exact": 0.80, "near": 0.90, "restored": 0.97, "sure": 0.5, "sure_ok": 0.9}
AT_MOST = {"delay": 2, "false_yr": 1}
EXACT_WITH_LINES = 0.95
DETECTED_ON_EACH = 0.85


def misses(with_lines: bool) -> list[str]:
    replay = shlex.join([sys.executable, "-m", "edge_agent", "replay"])
    command = [sys.executable, str(SCORER), "--json", "--command", replay, *["--grid"] * with_lines]
    rows = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    scores, least = rows.pop("ALL"), AT_LEAST | ({"exact": EXACT_WITH_LINES} if with_lines else {})
    print("With line lists:" if with_lines else "Without topology:", scores)
    faint = [name for name, row in rows.items() if row["visible"] and row["detected"] < DETECTED_ON_EACH]
    return [
        *(f"{name} is {scores[name]}, below {limit}" for name, limit in least.items() if scores[name] < limit),
        *(f"{name} is {scores[name]}, above {limit}" for name, limit in AT_MOST.items() if scores[name] > limit),
        *(f"detected is {rows[name]['detected']} on {name}, below {DETECTED_ON_EACH}" for name in faint),
    ]


if __name__ == "__main__":
    if not SCORER.exists():
        print("No corpus beside the checkout, so no scores.")
    elif problems := misses(with_lines=False) + misses(with_lines=True):
        sys.exit("\n".join(problems))
