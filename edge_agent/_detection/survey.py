"""Holds a line list against what the healthy voltages show."""

from collections.abc import Iterator, Sequence

import numpy as np

from .herald import listed
from .neighbours import positions
from .network import Network
from .zone import Zone

VISIBLE_ENERGY = 25.0
CURRENT_OVER_SPREAD = 2.0  # a line's usual current, over its standard deviation
IMPOSSIBLE_CURRENT = 3.0  # times what the busy lines carry


def doubts(zones: Sequence[Zone], network: Network) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each doubt about the list in words, with the meters that it concerns."""
    names = sorted({name for zone in zones for name in zone.names})
    if unlisted := tuple(name for name, bus in zip(names, network.bus_of(names), strict=True) if bus < 0):
        yield f"The line list has no bus for {listed(unlisted)}.", unlisted
    if network.unsupplied:
        yield f"The line list has no path from the source to {listed(network.unsupplied, 'line')}.", ()
    wrong = {line: ends for zone in zones for line, ends in _contradicted(zone, network)}
    if wrong:
        lines = listed([network.lines[line].name for line in sorted(wrong)], "line")
        meters = tuple(sorted({name for ends in wrong.values() for name in ends}))
        yield f"The voltages contradict the line list at {lines}: the ends do not behave like neighbours.", meters


def _contradicted(zone: Zone, network: Network) -> Iterator[tuple[int, tuple[str, str]]]:
    """Lines with other meters between their ends, if they are many or would carry an absurd current."""
    for geometry in zone.geometries:
        names = [zone.names[i] for i in geometry.meters]
        meter_at = np.full(len(network.buses) + 1, -1)
        meter_at[network.bus_of(names)] = np.arange(len(names))
        lines = np.flatnonzero((meter_at[network.one] >= 0) & (meter_at[network.other] >= 0))
        if len(lines) < 5:
            continue
        one, other = meter_at[network.one[lines]], meter_at[network.other[lines]]
        distances = geometry.distances[0]
        lengths = distances[one, other]
        between = np.sum(np.maximum(distances[one], distances[other]) < 0.6 * lengths[:, None], axis=1)
        resolved = lengths > 10 * geometry.resolution
        crossed = resolved & (between > 0)
        points = positions(geometry.baseline, 1)
        z_ohm = np.abs(network.z_ohm[lines])
        currents = np.linalg.norm(points[one] - points[other], axis=1) / np.maximum(z_ohm, np.median(z_ohm) / 4)
        sound = currents[resolved & ~crossed]
        absurd = currents > IMPOSSIBLE_CURRENT * (np.percentile(sound, 90) if len(sound) else 0)
        wrong = crossed & ((absurd & (lengths > 50 * geometry.resolution)) | (crossed.mean() > 0.3))
        for i in np.flatnonzero(wrong):
            yield int(lines[i]), (names[one[i]], names[other[i]])


def strengths(zones: Sequence[Zone], network: Network) -> dict[int, float]:
    """For each line, about how large a squared Mahalanobis length its outage would have."""
    found = dict.fromkeys(range(len(network.lines)), 0.0)
    for zone in zones:
        if zone.responses is None or zone.buses is None:
            continue
        responses, energies = zone.responses, np.zeros(len(zone.responses.lines))
        for phase in zone.phases:
            # The least loads that would give each mode, and from them the drop along each line.
            z = network.load_shifts(zone.buses[phase])
            loadings = zone.baseline.loadings[:, phase]
            left, sizes, right = np.linalg.svd(z - z.mean(axis=1, keepdims=True))
            scores = loadings @ right.T
            signal = np.sum(scores[:, :-1] ** 2, axis=1, keepdims=True) / max(np.sum(sizes**2), 1e-300)
            error = 3 * np.mean(zone.baseline.noise**2) / zone.baseline.frames
            loads = (scores * signal * sizes / (signal * sizes**2 + error)) @ left.T
            drops = np.linalg.norm(responses.shifts.real[:, phase] @ loads.T, axis=1) * responses.across_ohm
            unit = np.sum(zone.baseline.whiten(responses.shifts.real * phase) ** 2, axis=1)
            energies += unit * (CURRENT_OVER_SPREAD * drops * responses.jumps) ** 2
        for line, energy in zip(responses.lines.tolist(), energies.tolist(), strict=True):
            found[line] = max(found[line], energy)
    fed = network.count_fed(network.bus_of([name for zone in zones for name in zone.names]))
    return {line: (np.inf if fed[line] else 0.0) if network.radial[line] else energy for line, energy in found.items()}
