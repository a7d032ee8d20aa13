"""The charts that let an operator check an alert."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from edge_agent._types.frame import Floats
from edge_agent._types.views import IncidentView

from .charts import Tick, correlation_map, time_chart, value_axis
from .markup import Html, card, tag

PARTED = ("broken_neutral", "open_phase")  # the kinds in which the phases' voltages part
UNLIKE_RATIO = 1.2  # meters whose levels are further apart have other units or voltage levels, and are drawn in percent
HEALTHY_SIGMAS = 2.0
LEAST_FULL_COLOUR = 0.3  # the correlation that gets it, where none is stronger


def evidence(incident: IncidentView) -> Iterator[Html]:
    if incident.signature is not None:
        yield _signature(incident, *incident.signature.T)
    if not len(incident.times_s):
        return
    sides = _sides(incident)
    if incident.times_s[0] < onset_s(incident) or incident.signature is None:  # or else they could show no step
        yield from _voltages(_with_gaps(incident), sides)
    if incident.correlation_before is not None and len(incident.meters) > 1:
        yield _correlations(incident, incident.correlation_before, sides)


def onset_s(incident: IncidentView) -> float:
    return incident.opened.time_s if incident.latest.onset_s is None else incident.latest.onset_s


def _sides(incident: IncidentView) -> list[int]:
    """The columns of the meters on the break's two sides; the source has none. Where phases part, one meter of each."""
    if incident.latest.kind in PARTED:
        return [i for i, meter in enumerate(incident.meters[:3]) if meter in incident.latest.meters]
    if incident.signature is not None:
        return list(range(len(incident.meters[:2])))
    if named := [side for candidate in incident.latest.candidates[:1] for side in candidate.between]:
        return [incident.meters.index(meter) for meter in named if meter in incident.meters]
    # With no place to show, those that reported the loss say more than those that fell silent.
    is_dead = (incident.volts[incident.times_s >= onset_s(incident)] == 0).any(axis=0)
    return sorted(range(len(incident.meters)), key=lambda column: not is_dead[column])[:2]


def _with_gaps(incident: IncidentView) -> IncidentView:
    """With an empty row wherever frames are missing, so that no line is drawn across."""
    if not len(steps_s := np.diff(incident.times_s)):
        return incident
    step_s, expected = np.median(steps_s), incident.expected_volts
    rows = np.flatnonzero(steps_s > 1.5 * step_s) + 1
    return replace(
        incident,
        times_s=np.insert(incident.times_s, rows, incident.times_s[rows - 1] + step_s),
        volts=np.insert(incident.volts, rows, np.nan, axis=0),
        expected_volts=None if expected is None else np.insert(expected, rows, np.nan, axis=0),
    )


def _chart(
    incident: IncidentView,
    title: str,
    series: Sequence[tuple[str, Floats]],
    axis: tuple[tuple[float, float], list[Tick]],
    threshold: float | None = None,
    times_s: Floats | None = None,
) -> Html:
    shaded_s = (onset_s(incident), incident.closed.time_s if incident.closed else math.inf)
    alarm_s = incident.opened.time_s
    times_s = incident.times_s if times_s is None else times_s
    return time_chart(title, times_s, series, axis, shaded_s=shaded_s, alarm_s=alarm_s, threshold=threshold)


def _signature(incident: IncidentView, times_s: Floats, sigmas: Floats) -> Html:
    title = "What raised the alarm"
    span, ticks = value_axis(np.append(sigmas, [0, HEALTHY_SIGMAS]), "σ")
    ticks = [*(tick for tick in ticks if tick[0] != HEALTHY_SIGMAS), (HEALTHY_SIGMAS, "")]
    return card(
        "signature",
        title,
        _chart(incident, title, [("signature", sigmas)], (span, ticks), HEALTHY_SIGMAS, times_s),
        note="How far all the meters together have moved in this outage's pattern, in standard deviations. "
        "In health it stays about the 0 line, and seldom passes the dashed one. The incident is shaded.",
    )


def _voltages(incident: IncidentView, sides: list[int]) -> Iterator[Html]:
    volts = incident.volts[:, sides]
    if not np.isfinite(volts).any():
        return
    before = volts[incident.times_s < onset_s(incident)]
    normal = np.array([np.median(live) if len(live := column[column > 0]) else np.nan for column in before.T])
    relative = 100 * volts / normal
    unlike = bool(normal.max() > UNLIKE_RATIO * normal.min())
    shown = relative if unlike else volts
    title = "Voltage on the two sides" if len(sides) == 2 and incident.latest.candidates else "Voltage"
    title = "Voltage on each phase behind the break" if incident.latest.kind in PARTED else title
    series = [(f"side{i}", column) for i, column in enumerate(shown.T)]
    names = [incident.meters[side] for side in sides]
    keys = [tag(f"span.key.side{i}", name) for i, name in enumerate(names)]
    expected = np.full_like(volts, np.nan) if incident.expected_volts is None else incident.expected_volts[:, sides]
    is_expected = bool(np.isfinite(surprise := 100 * (volts - expected) / normal).any())
    dashed = 100 * expected / normal if unlike else expected
    series += [(f"side{i}.expected", column) for i, column in enumerate(dashed.T) if is_expected]
    notes = (
        "As a share of each meter's level before the onset." if unlike else "",
        "A gap is a missing reading." if np.isnan(volts).any() else "",
    )
    yield card(
        "voltages",
        title,
        _chart(incident, title, series, value_axis(np.append(shown, dashed), "%" if unlike else "")),
        tag("p.legend", keys, tag("span.key.expected", "expected") if is_expected else None),
        note=" ".join(filter(None, notes)),
    )
    supplied = incident.latest.kind not in ("dead", "blackout", *PARTED)
    if supplied and is_expected:
        title = "Measured minus expected"
        series = [(f"side{i}", column) for i, column in enumerate(surprise.T)]
        yield card(
            "surprise",
            title,
            _chart(incident, title, series, value_axis(np.append(surprise, 0), "%")),
            tag("p.legend", keys),
            note="Expected is what the meters' power and the rest of the feeder account for. In health this stays "
            "about the 0 line.",
        )
    levels, usual = (surprise, "what is expected") if is_expected else (relative, "their usual levels")
    if supplied and len(sides) == 2 and np.isfinite(gap := levels[:, 0] - levels[:, 1]).any():
        title = "Difference between the sides"
        yield card(
            "difference",
            title,
            _chart(incident, title, [("difference", gap)], value_axis(gap, "%")),
            note=f"{names[0]} minus {names[1]}, against {usual}. A sound line holds its two ends together.",
        )


def _correlations(incident: IncidentView, before: Floats, sides: list[int]) -> Html:
    pair = (sides[0], sides[1]) if len(sides) == 2 else None
    # Both maps share one scale of colour. Most correlations are weak, and would not show on a scale up to 1.
    values = np.abs([np.tril(matrix, -1) for matrix in (before, incident.correlation_after) if matrix is not None])
    strongest = float(np.max(values, initial=LEAST_FULL_COLOUR, where=np.isfinite(values)))

    def one(title: str, matrix: Floats | None) -> Html:
        if matrix is None:
            return tag("figure", tag("figcaption", title), tag("p.empty", "Too few readings."))
        if pair and math.isfinite(matrix[pair]):
            title += f": {matrix[pair]:.2f}".replace("-", "−")
        return correlation_map(title, incident.meters, matrix, pair, strongest)

    return card(
        "correlations",
        "Conditional correlations",
        tag("div.pairs", one("Before", before), one("After", incident.correlation_after)),
        note="How closely two meters move together, given the rest: blue with, orange against. "
        "The framed pair is the suspect branch, and fades when a line opens.",
    )
