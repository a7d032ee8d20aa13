"""Readings far below normal: dead sections, blackouts and short circuits.

A meter can send one absurd reading, so a single zero is no outage. Each low reading, and each silence after one, is
evidence in proportion to how seldom a healthy feeder would give it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent._types.frame import Indices
from edge_agent._types.grid import bus_and_phase

from .location.finding import Finding, explain_cut
from .meters import NO_METERS, MeterTable
from .neighbours import electrical_distances
from .network import Network
from .tape import Tape
from .zone import Zone

FALSE_LOW = 1e-6  # the chance that a healthy meter's reading is low
DEAD_PU = 0.1
DIP_PU = 0.88  # on the way to a fault
SUDDEN_FALL = 0.08
PLATEAU_PU = 0.01  # how flat the voltage is beyond one


def weigh_lows(tape: Tape, table: MeterTable, taken: Indices) -> tuple[float, Indices]:
    """Updates each meter's doubt, but for those `taken` by incidents.

    Returns the log likelihood ratio that some supply is lost, and the meters that have proved to be wild instead.
    """
    levels = tape.raw[tape.now]
    low, silent, doubted = levels < table.floor, np.isnan(levels), table.doubt > 0
    low[taken] = False
    if not (low.any() or doubted.any()):
        return 0.0, NO_METERS
    dead = levels < table.usual + np.log(DEAD_PU)
    if low.any() and not (low & dead).any() and len(table.buses(np.flatnonzero(low | doubted))) == 1:
        # No fault pulls down one bus and spares its neighbours.
        others = tape.clean[tape.now] - table.usual
        common = np.nansum(others) / max(np.isfinite(others).sum(), 1)
        tape.deviations[tape.now, low] = (levels - table.usual - common)[low]
        table.doubt[:] = 0
        return 0.0, NO_METERS
    # An overload sinks that low by degrees, and a fault at once.
    low &= doubted | dead | ~(tape.raw[tape.now - 1] < levels + SUDDEN_FALL)
    wild = doubted & ~low & ~silent
    table.doubt[doubted & silent] -= np.log(table.loss[doubted & silent])
    table.doubt[low] -= np.log(np.where(doubted[low], FALSE_LOW, FALSE_LOW * len(levels)))
    table.doubt[wild] = 0
    by_bus: dict[str, float] = {}  # the phases of one meter go wrong together
    for i in np.flatnonzero(table.doubt):
        bus = bus_and_phase(table.names[i])[0]
        by_bus[bus] = max(by_bus.get(bus, 0.0), float(table.doubt[i]))
    return sum(by_bus.values()), np.flatnonzero(wild)


def first_low_frame(tape: Tape, table: MeterTable, meters: Indices) -> int:
    """The first frame in which one of the meters was low, not to be heard at a normal voltage again."""
    rows = tape.since(0)
    levels, floor = tape.raw[np.ix_(rows, meters)], table.floor[meters]
    since_normal = np.cumsum((levels >= floor)[::-1], axis=0)[::-1] == 0
    return tape.count - len(rows) + int(np.argmax(((levels < floor) & since_normal).any(axis=1)))


def unheard(table: MeterTable, lost: Indices, frames: int, zones: Sequence[Zone]) -> Indices:
    """Meters that have been silent for so many frames, and whose nearest neighbour with any news is lost."""
    silent, dead = table.silence >= frames, np.isin(np.arange(len(table.names)), lost)
    found = [NO_METERS]
    for zone in zones:
        unknown = (silent & ~dead)[zone.members]
        if unknown[: zone.owned].any() and dead[zone.members].any():
            distances = electrical_distances(zone.baseline)[: zone.owned] + np.where(unknown, np.inf, 0)
            among = unknown[: zone.owned] & dead[zone.members[distances.argmin(axis=1)]]
            found.append(zone.members[: zone.owned][among])
    return np.concatenate(found)


def still_lost(tape: Tape, table: MeterTable, meters: Indices) -> Indices:
    """Those of the meters that have not been heard at a normal voltage since."""
    return meters[~(tape.raw[tape.now, meters] >= table.floor[meters])]


def explain_loss(
    tape: Tape, table: MeterTable, lost: Indices, zones: Sequence[Zone], network: Network | None
) -> Finding:
    per_unit = np.exp(tape.raw[tape.now] - table.usual)
    watched = table.watched
    live = watched[tape.raw[tape.now, watched] >= table.floor[watched]]
    depths = np.nan_to_num(per_unit[lost])
    meters = table.named(lost)
    sagging = np.concatenate([lost[depths > DEAD_PU], live[per_unit[live] < DIP_PU]])
    if len(table.buses(sagging)) < 2:
        if not len(live) and 2 * len(lost) >= len(watched):
            return Finding("blackout", meters=meters)
        return Finding("dead", explain_cut(zones, lost, live, table.names, network), meters)

    # The voltage falls all the way to a fault, and no further beyond it.
    phases = np.array([bus_and_phase(table.names[i])[1] for i in lost])
    buses = np.unique([bus_and_phase(table.names[i])[0] for i in lost], return_inverse=True)[1]
    faulted = phases == phases[np.argmin(depths)]
    highest = np.zeros(len(lost))  # between two phases, one dips lower on the way than at the fault itself
    np.maximum.at(highest, buses, depths)
    whole = np.bincount(buses)[buses] == np.bincount(buses).max()
    faulted &= (highest[buses] < highest[buses][whole].min() + PLATEAU_PU) & (whole | (depths < DEAD_PU))
    deepest = lost[faulted] if faulted.any() else lost[[np.argmin(depths)]]
    upstream = np.setdiff1d(watched[np.isfinite(per_unit[watched])], deepest)
    candidates = explain_cut(zones, deepest, upstream, table.names, network)
    # It may as well be at the bus, or just beyond it.
    halved = tuple(replace(each, probability=round(each.probability / 2, 2)) for each in candidates)
    return Finding("short_circuit", halved, meters, tuple(sorted(set(phases.tolist()) - {""})))
