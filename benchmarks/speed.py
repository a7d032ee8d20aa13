"""Processor time and peak memory, side by side with another checkout whose core is built in place.

    python benchmarks/speed.py [ROW ...] [--against CHECKOUT] [--quiet STREAM] [--large STREAM]

A stream is a folder with readings.csv or readings.csv.gz, lines.csv, and perhaps a truth.json that says until when to
learn. Without one, a generated feeder stands in. This process stays small, since a child's peak starts at its parent's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROWS = ("quiet", "large", "power", "incidents", "scale", "step", "daemon")

Figures = dict[str, float]
Measure = Callable[[Path], Figures]


class Bench:
    def __init__(self, checkouts: list[Path], rounds: int, scratch: Path) -> None:
        self._checkouts, self._rounds, self._scratch = checkouts, rounds, scratch

    def show(self, title: str, measure: Measure, *, is_shared: bool = True) -> list[Figures]:
        """The checkouts take turns, and each figure is the least of the rounds."""
        checkouts = self._checkouts if is_shared else self._checkouts[:1]
        rounds = [[measure(checkout) for checkout in checkouts] for _ in range(self._rounds)]
        best = [{name: min(each[name] for each in own) for name in own[0]} for own in zip(*rounds, strict=True)]
        _print(title, best)
        return best

    def replay(self, stream: Path, *flags: str) -> Measure:
        (readings,), truth = stream.glob("readings.csv*"), stream / "truth.json"
        if truth.exists():
            flags += ("--learn-until", json.loads(truth.read_text())["learn_until"])
        return lambda checkout: self._run(checkout, "-P", "-m", "edge_agent", "replay", readings, "--json", *flags)[1]

    def workload(self, name: str, *arguments: object) -> Measure:
        def measure(checkout: Path) -> Figures:
            output, usage = self._run(checkout, HERE / "workloads.py", name, json.dumps(arguments))
            return json.loads(output) | ({"peak, MB": usage["peak, MB"]} if name == "scale" else {})

        return measure

    def generated(self, meters: int, days: int, *, with_services: bool) -> Path:
        if not (folder := self._scratch / f"{meters} meters for {days} days").exists():
            folder.mkdir()
            self.workload("write", str(folder), meters, days, with_services)(self._checkouts[0])
        return folder

    def compile(self) -> None:
        """Once, as any install does."""
        for checkout in self._checkouts:
            self._run(checkout, "-m", "compileall", "-q", checkout / "edge_agent")
            self._run(checkout, "-P", "-c", "import edge_agent._cli.main, numpy.random, scipy.sparse.csgraph")

    def _run(self, checkout: Path, *arguments: object) -> tuple[str, Figures]:
        own = {"PYTHONPATH": checkout, "PYTHONPYCACHEPREFIX": self._scratch, "PYTHONDONTWRITEBYTECODE": ""}
        environment = os.environ | {name: str(value) for name, value in own.items()} | {"OPENBLAS_NUM_THREADS": "1"}
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            command = [sys.executable, *map(str, arguments)]
            process = subprocess.Popen(command, cwd=self._scratch, env=environment, stdout=output, stderr=errors)
            _, process.returncode, usage = os.wait4(process.pid, 0)
            output.seek(0)
            errors.seek(0)
            if process.returncode:
                sys.exit(f"{' '.join(command)} failed in {checkout}:\n{errors.read()}")
            if "replay" not in command:
                print(errors.read(), end="", file=sys.stderr)
            return output.read(), {"time, s": usage.ru_utime + usage.ru_stime, "peak, MB": usage.ru_maxrss * 1024 / 1e6}


def _print(title: str, columns: list[Figures]) -> None:
    print(f"\n{title:<64}" + "".join(f"{name:>9}" for name in ("this", "other", "ratio")[: 2 * len(columns) - 1]))
    for name, value in columns[0].items():
        cells = [
            value,
            *(cell for other in columns[1:] if name in other for cell in (other[name], value / other[name])),
        ]
        print(f"  {name:<62}" + "".join(f"{cell:9.3g}" if cell < 999 else f"{cell:9.0f}" for cell in cells), flush=True)


def _ratios(title: str, above: list[Figures], below: list[Figures]) -> None:
    _print(title, [{name: a[name] / b[name] for name in a} for a, b in zip(above, below, strict=False)])


def measure_row(row: str, bench: Bench, quiet: Path | None, large: Path | None) -> None:
    services = partial(bench.generated, with_services=True)
    if row == "quiet":
        stream = quiet or bench.generated(200, 365, with_services=False)
        bench.show(f"Replay of {stream.name}", bench.replay(stream))
    elif row == "large":
        stream = large or services(2000, 42)
        bench.show(f"Replay of {stream.name}, with its list", bench.replay(stream, "--grid", str(stream / "lines.csv")))
    elif row == "power":
        for stream in (services(200, 182), services(2000, 42)):
            show, power = partial(bench.show, is_shared=False), ("--power", str(stream / "power.csv"))
            alone = show(f"Replay of {stream.name}", bench.replay(stream))
            _ratios("Their ratio", show("The same with power", bench.replay(stream, *power)), alone)
    elif row == "step":
        bench.show("One step, 200 meters", bench.workload("step", 200))
    elif row == "daemon":
        bench.show("The daemon, a year of 200 meters", bench.workload("daemon", 200))
    for with_list, words in ((False, "no list"), (True, "with a list")):
        if row == "incidents":
            bench.show(f"Incidents, 4,000 meters, {words}", bench.workload("incidents", 4000, with_list))
        elif row == "scale":
            few, many = (bench.show(f"{n:,} meters, {words}", bench.workload(row, n, with_list)) for n in (1000, 10000))
            _ratios("10,000 meters against 1,000", many, few)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default all")
    for flag, words in (("against", "the other checkout"), ("quiet", "a healthy year"), ("large", "a large feeder")):
        parser.add_argument(f"--{flag}", type=lambda text: Path(text).resolve(), help=words)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    if unknown := set(given.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    if given.against and not any((given.against / "edge_agent" / "_core").glob("scorer.*.so")):
        parser.error(f"{given.against} has no built core: run `python setup.py build_ext --inplace` there")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench([HERE.parent, *filter(None, [given.against])], given.rounds, Path(scratch))
        bench.compile()
        for row in given.rows or ROWS:
            measure_row(row, bench, given.quiet, given.large)


if __name__ == "__main__":
    main()
