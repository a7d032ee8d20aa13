"""The study's pictures."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter, ScalarFormatter

from edge_agent._types.frame import Floats

from .figures import Row

# Okabe and Ito's colours, which colour-blind readers can tell apart.
STYLES = {
    "default": ("#0072b2", "o"),
    "default, line list": ("#009e73", "D"),
    "paper": ("#d55e00", "s"),
    "paper, f learned": ("#d55e00", "s"),
    "paper, f known": ("#e69f00", "^"),
    "paper, phasors": ("#cc79a7", "v"),
}
NAMED_LINES = 60  # with more, their names do not fit on the axis
DELAY_TICKS, FALSE_ALARM_TICKS = (0, 1, 3, 10, 30, 100), (0, 1, 10, 100, 1000)


def delays(rows: Sequence[Row], path: Path) -> None:
    names = list(dict.fromkeys(row["configuration"] for row in rows))
    figure, grid = _figure(2, 3, (11, 3 + 0.42 * len(names)), sharey="row", sharex="col")
    for axes, conditions in zip(grid, ("ideal", "field"), strict=True):
        chosen = [row for row in rows if row["conditions"] == conditions]
        for offset, (method, group) in enumerate(_by(chosen, "method").items()):
            places = [names.index(row["configuration"]) + 0.22 * (offset - 1) for row in group]
            for axis, figure_name in zip(axes, ("delay", "detected", "false_per_step"), strict=True):
                _points(axis, places, group, figure_name, method, across=True)
        hourly = _by(chosen, "method")["default"]
        places = [names.index(row["configuration"]) for row in hourly]
        axes[0].plot([row["published_delay"] for row in hourly], places, "k|", ms=11, label="published, magnitudes")
        axes[0].set_yticks(places, [row["configuration"] for row in hourly])
        axes[0].set_ylim(max(places) + 0.6, -0.6)
        axes[0].set_title(f"{conditions.capitalize()} conditions", loc="left")
    delay, detected, false = grid[1]
    _linear_near_zero(delay, "x", DELAY_TICKS)
    _linear_near_zero(false, "x", FALSE_ALARM_TICKS)
    delay.set_xlabel("Mean delay, steps")
    detected.set(xlabel="Detected, of all outages", xlim=(-0.04, 1.04))
    detected.xaxis.set_major_formatter(PercentFormatter(1))
    false.set_xlabel("False alarms in 1,000 healthy steps")
    _save(figure, path, legend_of=grid[0][0])


def alphas(on_samples: Sequence[Row], on_readings: Sequence[Row], path: Path) -> None:
    figure, grid = _figure(1, 3, (11, 3.7), sharex=True)
    samples, readings, false = grid[0]
    for axis, rows, title in (
        (samples, on_samples, "Gaussian increments"),
        (readings, on_readings, "Simulated readings"),
    ):
        for method, group in _by(rows, "method").items():
            logs = [-math.log(row["alpha"]) for row in group]
            scaled = [
                {k: row[k] / log for k in row if k.startswith("delay")} for row, log in zip(group, logs, strict=True)
            ]
            _points(axis, logs, scaled, "delay", method, line="-")
            if axis is readings:
                _points(false, logs, group, "false_per_step", method, line="-")
        axis.axhline(rows[0]["bound"], color="k", ls="--", lw=1, label="1 / (−log(1 − ρ) + KL)")
        axis.set(title=title, xlabel="|log α|", ylabel="Delay / |log α|")
        _linear_near_zero(axis, "y", (0, 0.1, 0.3, 1, 3, 10, 30))
    false.set(title="Simulated readings", xlabel="|log α|", ylabel="False alarms in 1,000 steps")
    _linear_near_zero(false, "y", FALSE_ALARM_TICKS)
    _save(figure, path, legend_of=readings)


def posterior(log_odds: Mapping[str, Mapping[str, Floats]], onset: int, alpha: float, path: Path) -> None:
    figure, grid = _figure(1, len(log_odds), (9, 3.6), sharey=True)
    for axis, (conditions, traces) in zip(grid[0], log_odds.items(), strict=True):
        for size, (method, trace) in zip((8, 4, 4), traces.items(), strict=True):  # the first two often coincide
            colour, marker = STYLES[method]
            with np.errstate(invalid="ignore"):
                complement = np.exp(-np.logaddexp(0, trace)).clip(min=1e-20)
            axis.semilogy(np.arange(len(trace)) + 1, complement, color=colour, marker=marker, ms=size, label=method)
        axis.axhline(alpha, color="k", ls="--", lw=1, label="α")
        axis.axvline(onset, color="grey", ls=":", label="outage")
        axis.set(title=f"{conditions.capitalize()} conditions", xlabel="Reading")
    grid[0][0].set_ylabel("1 − posterior, cut off at 1e-20")
    _save(figure, path, legend_of=grid[0][0])


def correlations(
    maps: Mapping[str, Mapping[str, Floats]], meters: Sequence[str], cut: Sequence[tuple[str, str]], path: Path
) -> None:
    figure, grid = _figure(len(maps), 3, (9, 5.8))
    for axes, (conditions, matrices) in zip(grid, maps.items(), strict=True):
        for axis, (name, matrix) in zip(axes, matrices.items(), strict=True):
            image = axis.imshow(matrix, cmap="Blues", vmin=0, vmax=1)
            axis.set(xticks=range(len(meters)), xticklabels=meters, yticks=range(len(meters)), yticklabels=meters)
            axis.set_title(f"{conditions.capitalize()}: {name}")
            axis.grid(False)
            for one, other in (*cut, *(pair[::-1] for pair in cut)):
                corner = (meters.index(one) - 0.5, meters.index(other) - 0.5)
                axis.add_patch(Rectangle(corner, 1, 1, fill=False, color="#d55e00", lw=2))
    figure.colorbar(image, ax=grid, shrink=0.7, label="|conditional correlation|; the boxed lines open")
    _save(figure, path)


def sensitivity(rows: Sequence[Row], titles: Mapping[str, str], path: Path) -> None:
    shown = {
        "detected": "Detected, of all",
        "delay": "Mean delay, steps",
        "located": "Located, of visible",
        "false_per_step": "False alarms in 1,000 steps",
    }
    figure, grid = _figure(len(shown), len(titles), (10, 9), sharex="col", sharey="row")
    for axes, (name, label) in zip(grid, shown.items(), strict=True):
        for axis, varied in zip(axes, titles, strict=True):
            for line, (feeder, of_feeder) in zip(
                ("-", ":"), _by(_by(rows, "varied")[varied], "feeder").items(), strict=False
            ):
                for method, group in _by(of_feeder, "method").items():
                    _points(axis, [row["value"] for row in group], group, name, method, line=line, note=feeder)
        axes[0].set_ylabel(label)
        if name in ("detected", "located"):
            axes[0].set_ylim(-0.04, 1.04)
            axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    _linear_near_zero(grid[1][0], "y", DELAY_TICKS)
    _linear_near_zero(grid[3][0], "y", FALSE_ALARM_TICKS)
    for axis, (varied, title) in zip(grid[-1], titles.items(), strict=True):
        axis.set_xlabel(title)
        if varied == "interval":
            axis.set_xscale("log")
            axis.set_xticks((1, 60, 900, 3600), ("1", "60", "900", "3600"))
    _save(figure, path, legend_of=grid[0][0])


def lines(rows: Sequence[Row], path: Path) -> None:
    """Ordered from the hardest line to the easiest."""
    methods = _by(rows, "method")
    names = [
        row["line"]
        for row in sorted(methods["default"], key=lambda row: (row["detected"], -np.nan_to_num(row["delay"])))
    ]
    place = {name: i for i, name in enumerate(names)}
    shown = {"detected": "Detected", "delay": "Mean delay, steps", "located": "Located, of visible"}
    figure, grid = _figure(len(shown), 1, (10, 6.5), sharex=True)
    for (axis,), (name, label) in zip(grid, shown.items(), strict=True):
        for offset, (method, group) in enumerate(methods.items()):
            colour, marker = STYLES[method]
            places = [place[row["line"]] + 0.25 * (offset - 1) for row in group]
            axis.plot(places, [row[name] for row in group], marker, color=colour, ms=4, label=method)
        axis.set_ylabel(label)
        if name == "delay":
            _linear_near_zero(axis, "y", DELAY_TICKS)
        else:
            axis.set_ylim(-0.05, 1.05)
            axis.yaxis.set_major_formatter(PercentFormatter(1))
    if len(names) <= NAMED_LINES:
        axis.set_xticks(range(len(names)), names, rotation=90, fontsize=8, parse_math=False)
    axis.set_xlabel("Lines, the hardest to detect first")
    _save(figure, path, legend_of=axis)


def _figure(rows: int, columns: int, inches: tuple[float, float], **sharing: Any) -> tuple[Figure, Any]:
    figure = Figure(inches, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axis in grid.flat:
        axis.grid(color="#e6e6e6")
        axis.spines[["top", "right"]].set_visible(False)
    return figure, grid


def _by(rows: Sequence[Row], key: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def _points(
    axis: Axes,
    places: Sequence[float],
    rows: Sequence[Row],
    name: str,
    method: str,
    *,
    across: bool = False,
    line: str = "",
    note: str = "",
) -> None:
    """A figure and its confidence interval. False alarms are shown by the step, which compares across intervals."""
    if name == "false_per_step":
        values = np.array([1000 * row["false_alarms"] / row["healthy_steps"] for row in rows])
        errors = None
    else:
        values, low, high = (np.array([row[name + end] for row in rows]) for end in ("", "_low", "_high"))
        errors = np.nan_to_num([values - low, high - values]).clip(min=0)
    colour, marker = STYLES[method]
    style: dict[str, Any] = {"color": colour, "marker": marker, "ms": 4, "ls": line, "lw": 1.3, "elinewidth": 0.6}
    style |= {"label": f"{method}, {note}" if note else method, "mfc": "white" if line == ":" else colour}
    if across:
        axis.errorbar(values, places, xerr=errors, **style)
    else:
        axis.errorbar(places, values, yerr=errors, **style)


def _linear_near_zero(axes: Axes, which: str, ticks: Sequence[float]) -> None:
    """A logarithmic scale that has room for zero."""
    getattr(axes, f"set_{which}scale")("symlog", linthresh=ticks[1], linscale=0.5)
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(ScalarFormatter())
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    getattr(axes, f"set_{which}lim")(-0.15 * ticks[1], 1.2 * ticks[-1])


def _save(figure: Figure, path: Path, legend_of: Axes | None = None) -> None:
    if legend_of:
        figure.legend(*legend_of.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90, metadata={"Software": None})
