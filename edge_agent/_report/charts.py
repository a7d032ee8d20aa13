"""Time charts and correlation maps, as SVG."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edge_agent import _words as words
from edge_agent._types.frame import Floats

from .markup import Html, tag

Tick = tuple[float, str]
_TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_CELL = 20


def value_axis(values: Floats, unit: str = "") -> tuple[tuple[float, float], list[Tick]]:
    """A range with round ticks that holds the finite values, of which there must be one."""
    finite = values[np.isfinite(values)]
    low, high = float(finite.min()), float(finite.max())
    rough = max(high - low, abs(high) * 1e-4, 1e-6) / 4
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    first, decimals = math.floor(low / step), max(0, -math.floor(math.log10(step) + 1e-9))
    last = max(math.ceil(high / step), first + 1)
    ticks = [(n * step, f"{n * step:,.{decimals}f}{unit}".replace("-", "−")) for n in range(first, last + 1)]
    return (first * step, last * step), ticks


def _time_ticks(start_s: float, end_s: float) -> list[Tick]:
    rough_s = (end_s - start_s) / 5
    step_s = next((step for step in _TIME_STEPS_S if step >= rough_s), math.ceil(rough_s / 86400) * 86400)
    times_s = range(math.ceil(start_s / step_s) * step_s, math.floor(end_s) + 1, step_s)
    return [(time_s, words.when(time_s, "%H:%M" if time_s % 86400 else "%d %b")) for time_s in times_s]


def _path(xs: Floats, ys: Floats) -> str:
    """Lifts the pen over missing values; a lone value is left as a dot."""
    parts, drawing = [], False
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        if math.isfinite(y):
            parts.append(f"L{x:.1f} {y:.1f}" if drawing else f"M{x:.1f} {y:.1f}h0")
        drawing = math.isfinite(y)
    return "".join(parts)


def _lone(xs: Floats, ys: Floats) -> str:
    """Values with no neighbour, such as the one reading of a short blackout, unless most are such."""
    known = np.pad(np.isfinite(ys), 1)
    lone = np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:])
    return "".join(f"M{xs[at]:.1f} {ys[at]:.1f}h0" for at in lone) if 2 * len(lone) <= known.sum() else ""


def time_chart(
    title: str,
    times_s: Floats,
    series: Sequence[tuple[str, Floats]],
    axis: tuple[tuple[float, float], list[Tick]],
    *,
    shaded_s: tuple[float, float],
    alarm_s: float,
    threshold: float | None = None,
) -> Html:
    """`series` are (CSS class, values). Places are percentages, so the chart stretches and its text does not."""
    (low, high), ticks = axis
    start_s = float(times_s[0])
    end_s = start_s + 1.03 * max(float(times_s[-1]) - start_s, 1)  # room, so that a fresh alarm is not on the edge

    def across(time_s: float) -> float:
        return min(max(100 * (time_s - start_s) / (end_s - start_s), 0), 100)

    def parts() -> Iterator[Html]:
        left, right = map(across, shaded_s)
        yield tag("rect.span", x=f"{left:.1f}%", width=f"{right - left:.1f}%", height="100%")
        for value, label in ticks:
            y = f"{100 * (high - value) / (high - low):.1f}%"
            yield tag("line.threshold" if value == threshold else "line.grid", x2="100%", y1=y, y2=y)
            yield tag("text.y", label, x=-6, y=y)
        for time_s, label in _time_ticks(start_s, end_s):
            yield tag("text.x", label, x=f"{across(time_s):.1f}%", y="100%", dy=17)
        if start_s <= alarm_s <= end_s:
            x = f"{across(alarm_s):.1f}%"
            yield tag("line.alarm", x1=x, x2=x, y1=-3, y2="100%")
            yield tag("text.x.alarm", "alarm", x=x, y=-7)
        xs = 100 * (times_s - start_s) / (end_s - start_s)
        paths = []
        for kind, values in series:
            ys = 100 * (high - np.clip(values, low, high)) / (high - low)
            paths.append(tag(f"path.series.{kind}", d=_path(xs, ys)))
            if dots := _lone(xs, ys):
                paths.append(tag(f"path.series.lone.{kind}", d=dots))
        yield tag("svg", paths, viewBox="0 0 100 100", preserveAspectRatio="none")

    return tag("div.chart", tag("svg", parts(), role="img", aria_label=title))


def correlation_map(
    title: str, meters: Sequence[str], matrix: Floats, pair: tuple[int, int] | None, strongest: float
) -> Html:
    """The lower triangle, each meter named on the diagonal, with the cell of `pair` framed."""

    def parts() -> Iterator[Html]:
        for row, meter in enumerate(meters):
            kind = f"text.side{pair.index(row)}" if pair and row in pair else "text"
            yield tag(kind, words.short(meter, 10), x=row * _CELL + 3, y=row * _CELL + 14)
            for column, value in enumerate(matrix[row, :row].tolist()):
                if math.isfinite(value):
                    yield tag(
                        "rect.up" if value >= 0 else "rect.down",
                        tag("title", f"{meters[column]} and {meter}: {value:.2f}"),
                        fill_opacity=f"{min(abs(value) / strongest, 1):.2f}",
                        **_cell(row, column),
                    )
        if pair:
            yield tag("rect.pair", **_cell(max(pair), min(pair)))

    side = len(meters) * _CELL
    box = f"-2 0 {max(side, 6 * _CELL) + 66} {side + 2}"
    svg = tag(
        "svg", parts(), viewBox=box, height=min(side, 210), preserveAspectRatio="xMinYMin", role="img", aria_label=title
    )
    return tag("figure", tag("figcaption", title), svg)


def _cell(row: int, column: int) -> dict[str, int]:
    return {"x": column * _CELL, "y": row * _CELL, "width": _CELL - 1, "height": _CELL - 1}
