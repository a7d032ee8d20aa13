"""The two large grids with field meters, each beside a small grid of its kind."""

from pathlib import Path

from .cases import DEFAULT, WITH_LINES, Plan, Results, Task, lasting, random_case, rows_of
from .tables import markdown, write_csv, write_markdown

GRIDS = (("lv_suburban", 33), ("urban_large", 300), ("lv_suburban_mesh", 33), ("lv_large", 300))


def tasks(plan: Plan) -> list[Task]:
    cases: list[Task] = []
    for feeder, pv in GRIDS:
        scenario = lasting(plan.scenario(feeder, 0, pv, 900), *((480, 192) if plan.quick else (1344, 672)))
        runs = plan.runs * (2 if feeder in ("lv_suburban_mesh", "lv_large") else 1)  # many of these are too faint
        cases.append(random_case({"feeder": feeder}, scenario, runs, (DEFAULT, WITH_LINES)))
    return cases


def write(results: list[Results], folder: Path) -> None:
    rows = rows_of(results)
    write_csv(folder / "large.csv", rows)
    labels = {"feeder": "Feeder", "branches": "Branches", "outage": "Outage", "method": "Method"}
    write_markdown(folder / "large.md", markdown(rows, labels))
