"""Holds a line list and a table of meters against what the healthy voltages show."""

from collections.abc import Iterator

import numpy as np

from edge_agent._types.grid import PHASES
from edge_agent._words import listed

from ..normal.baseline import Baseline
from ..normal.graph import positions
from ..normal.zone import Zone
from ..register import Register
from .wiring import Wiring

Doubt = tuple[str, tuple[str, ...]]  # in words, with the meters that it concerns

IMPOSSIBLE_CURRENT = 3.0  # times what the busy lines carry
LEAST_LINES = 5  # between meters, to compare
BETWEEN = 0.6  # a meter lies between two if it is this much nearer to both than they are to each other
RESOLVED, WELL_RESOLVED = 10.0, 50.0  # times the least distance that the history can tell
SHUFFLED_SHARE = 0.3
TWIN_DISTANCE = 0.25  # of a zone's median: neighbours this near in the data are near on the network too
NEAREST_TRIED = 3
FAR_SHARE = 0.4  # of the meters on its phase that the list puts nearer to a meter than any of those


def list_doubts(wiring: Wiring) -> Iterator[Doubt]:
    network, baseline = wiring.network, wiring.baseline
    if unlisted := tuple(baseline.meters[i] for i in np.flatnonzero(wiring.listed < 0)):
        yield f"The line list has no bus for {listed(unlisted)}.", unlisted
    if network.unsupplied:
        yield f"The line list has no path from the source to {listed(network.unsupplied, 'line')}.", ()
    if wrong := {line: ends for zone in baseline.zones for line, ends in _contradicted(zone, wiring)}:
        lines = listed([network.lines[line].name for line in sorted(wrong)], "line")
        meters = tuple(sorted({baseline.meters[meter] for ends in wrong.values() for meter in ends}))
        yield f"The voltages contradict the line list at {lines}: the ends do not behave like neighbours.", meters


def _contradicted(zone: Zone, wiring: Wiring) -> Iterator[tuple[int, tuple[int, int]]]:
    """Lines with other meters between their ends, if they are many or would carry an absurd current."""
    network = wiring.network
    meter_at = np.full(len(network.buses) + 1, -1)
    meter_at[wiring.listed[zone.members]] = np.arange(len(zone.members))
    lines = np.flatnonzero((meter_at[network.one] >= 0) & (meter_at[network.other] >= 0))
    if len(lines) < LEAST_LINES:
        return
    one, other = meter_at[network.one[lines]], meter_at[network.other[lines]]
    resolution, lengths = zone.distances[0, 0], zone.distances[one, other]
    resolved = lengths > RESOLVED * resolution
    crossed = resolved & (np.maximum(zone.distances[one], zone.distances[other]) < BETWEEN * lengths[:, None]).any(
        axis=1
    )
    points, z_ohm = positions(zone.loadings / zone.unit, 1), np.abs(network.z_ohm[lines])
    currents = np.linalg.norm(points[one] - points[other], axis=1) / np.maximum(z_ohm, np.median(z_ohm) / 4)
    sound = currents[resolved & ~crossed]
    absurd = currents > IMPOSSIBLE_CURRENT * (np.percentile(sound, 90) if len(sound) else 0)
    wrong = crossed & ((absurd & (lengths > WELL_RESOLVED * resolution)) | (crossed.mean() > SHUFFLED_SHARE))
    for i in np.flatnonzero(wrong):
        yield int(lines[i]), (int(zone.members[one[i]]), int(zone.members[other[i]]))


def table_doubts(baseline: Baseline, register: Register, wiring: Wiring | None) -> Iterator[Doubt]:
    if not register.table:
        return
    if len(baseline.phase_masks) > 1:
        found = {name: PHASES[phase] for name, phase in zip(baseline.meters, baseline.phases, strict=True)}
        if wrong := tuple(name for name in found if register.listed_phase(name) not in (None, found[name])):
            moves = listed([f"{name} is on {found[name]}" for name in wrong], "").strip().removeprefix("s ")
            yield f"The voltages contradict the phase that the table gives {listed(wrong)}: {moves}.", wrong
    if wiring and wiring.is_usable:
        far = {baseline.meters[meter] for zone in baseline.zones for meter in _misplaced(zone, wiring)}
        if wrong := tuple(sorted(name for name in far if (entry := register.entry(name)) and entry.bus)):
            yield (
                f"The voltages contradict the bus that the table gives {listed(wrong)}: the neighbours are elsewhere.",
                wrong,
            )


def _misplaced(zone: Zone, wiring: Wiring) -> Iterator[int]:
    """Meters whose close neighbours in the data are all far away in the list."""
    buses, nearest = wiring.buses[zone.members], zone.nearest[:, :NEAREST_TRIED]
    z = wiring.network.load_shifts(buses, buses).real
    own = np.sort(z, axis=1)[:, -2] if len(z) > 1 else z.diagonal()  # without its own service
    ohms = own[:, None] + own - 2 * np.minimum(z, np.minimum(own[:, None], own))
    for meter in range(zone.owned if len(z) > 2 * NEAREST_TRIED else 0):
        is_close = zone.distances[meter, nearest[meter, 0]] < TWIN_DISTANCE * np.median(zone.distances[meter])
        if is_close and np.mean(ohms[meter] < ohms[meter, nearest[meter]].min()) > FAR_SHARE:
            yield int(zone.members[meter])
