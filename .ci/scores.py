"""Fails if a score or a case of the acceptance data falls short. That data lies beside the checkout, if at all."""

import json
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import measured

SHARED = Path(__file__).resolve().parents[2] / "shared"
AGENT = [sys.executable, "-m", "edge_agent"]
CASE_SEED = "1"
DETECTED_ON_EACH = 0.85  # of the first corpus's streams

FIRST = {"detected": 0.97, "exact": 0.80, "near": 0.90, "restored": 0.97, "sure": 0.5, "sure_ok": 0.9}
FIRST_MOST = {"delay": 2, "false_yr": 1}
FIELD = {"kind": 0.95, "restored": 0.95, "overclaim": -0.05}
FIELD_MOST = {"too_slow": 0, "delay": 2, "blamed": 25, "false": 3, "repeats": 0, "overclaim": 0.05}
OPERATED = {"kind": 0.95, "restored": 0.9, "sure_ok": 0.9, "overclaim": -0.05}
OPERATED_MOST = {"too_slow": 0, "overclaim": 0.05, "repeats": 1, "early": 2}
# For each corpus, without and with line lists: the least and the most.
LIMITS = {
    ("corpus", False): (FIRST, FIRST_MOST),
    ("corpus", True): (FIRST | {"exact": 0.95}, FIRST_MOST),
    ("field", False): (FIELD | {"exact": 0.75, "near": 0.90, "sure_ok": 0.90}, FIELD_MOST),
    ("field", True): (FIELD | {"detected": 0.97, "exact": 0.90, "sure": 0.60, "sure_ok": 0.90}, FIELD_MOST),
    ("operated", False): (OPERATED | {"detected": 0.88, "loops_all": 0.53}, OPERATED_MOST | {"false": 3}),
    ("operated", True): (OPERATED | {"detected": 0.97, "loops_all": 0.62}, OPERATED_MOST | {"false": 7}),
}
# Of the operated streams that come with power or a switching log. The least are without and with line lists.
EACH_LEAST = {
    ("long_services", "loops_all"): (0.70, 0.85),
    ("us_with_power", "loops_all"): (0.80, 0.90),
    ("long_services", "joints"): (1, 1),
    ("us_with_power", "joints"): (1, 1),
    ("switched_street", "loops"): (0.9, 0.9),
}
EACH_MOST = {(name, "false"): 1 for name in ("long_services", "us_with_power", "switched_street")}
EACH_MOST["switched_street", "early"] = 1


def missed_scores(corpus: str, with_lines: bool) -> list[str]:
    command = [sys.executable, str(SHARED / "corpus/score.py"), "--json", "--records", "--corpus", str(SHARED / corpus)]
    command += ["--command", shlex.join([*AGENT, "replay"]), *["--grid"] * with_lines]
    rows = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    title = f"{corpus} {'with' if with_lines else 'without'} line lists"
    for name, row in rows.items():
        print(f"{title}, {name}: {json.dumps(row)}", flush=True)
    scores, (least, most) = rows.pop("ALL"), LIMITS[corpus, with_lines]
    for (name, figure), limits in EACH_LEAST.items() if corpus == "operated" else ():
        scores, least = (
            scores | {f"{figure} on {name}": rows[name][figure]},
            least | {f"{figure} on {name}": limits[with_lines]},
        )
    for (name, figure), limit in EACH_MOST.items() if corpus == "operated" else ():
        scores, most = scores | {f"{figure} on {name}": rows[name][figure]}, most | {f"{figure} on {name}": limit}
    faint = [name for name, row in rows.items() if row["visible"] and row["detected"] < DETECTED_ON_EACH]
    misses = [
        *(f"{name} is {scores[name]}, below {limit}" for name, limit in least.items() if scores[name] < limit),
        *(f"{name} is {scores[name]}, above {limit}" for name, limit in most.items() if scores[name] > limit),
        *(f"detected is {rows[name]['detected']} on {name}" for name in faint if corpus == "corpus"),
    ]
    return [f"{title}: {miss}" for miss in misses]


def missed_cases(folder: Path) -> list[str]:
    command = [sys.executable, SHARED / "cases/check.py", "--cases", folder, "--command", shlex.join(AGENT)]
    return ["a case is wrong"] if subprocess.run(command, check=False).returncode else []


def missed_seeded_cases() -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, SHARED / "cases/make.py", folder, "--seeds", CASE_SEED], check=True)
        return missed_cases(Path(folder))


def main() -> None:
    if not SHARED.exists():
        print("SKIPPED: the acceptance scores, cases and measured data, as no such data lies beside the checkout.")
        return
    problems = [
        *missed_cases(SHARED / "cases"),
        *missed_seeded_cases(),
        *measured.faults(SHARED / "data/keele/readings.csv.gz"),
        *(miss for run in LIMITS for miss in missed_scores(*run)),
    ]
    sys.exit("\n".join(problems) or None)


if __name__ == "__main__":
    main()
