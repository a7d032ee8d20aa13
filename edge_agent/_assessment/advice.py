"""What more or better readings would be worth, by the loads' model. These are estimates: nothing is rehearsed."""

from dataclasses import replace

import numpy as np

from edge_agent._detection.rehearsal.layout import Layout
from edge_agent._detection.rehearsal.loads import Loads, Spread, conductors_to
from edge_agent._detection.rehearsal.loops import Loops
from edge_agent._types.frame import Floats, Indices

from .chances import Chances
from .figures import Help

LEFT_BY_POWER = 0.15  # of a metered load's variance: its reactive part, and what a linear fit misses
FINE_NOISE = 1e-4**2  # a meter keeps this variance, however many digits it sends
NEW_METERS = 3


def power(layout: Layout, loads: Loads, chances: Chances) -> Help:
    is_metered = np.arange(len(loads.buses)) < len(layout.meters)
    spread = replace(loads.spread, variances=loads.spread.variances * np.where(is_metered, LEFT_BY_POWER, 1))
    return Help(what="power", is_in_use=False, is_measured=False, gain=_gain(chances, spread))


def resolution(loads: Loads, chances: Chances) -> Help:
    noise = loads.spread.noise
    spread = replace(loads.spread, noise=np.maximum(noise - loads.rounding, np.minimum(noise, FINE_NOISE)))
    return Help(what="resolution", is_in_use=False, is_measured=False, gain=_gain(chances, spread))


def _gain(chances: Chances, spread: Spread) -> float:
    return max(chances.gain(chances.grams_under(spread.precision)), 0.0)


def new_meters(layout: Layout, loads: Loads, loops: Loops, chances: Chances) -> Help:
    """Each reads all phases of a bus on a loop, and is as good as the median meter. They are picked one by one."""
    places, known, spread = np.arange(len(layout.meters), len(loads.buses)), len(loads.read), loads.spread
    drops = conductors_to(layout, loads.buses, loads.phases, places).with_neutral(loads.neutral).mains
    noise = np.append(spread.noise, np.full(len(places), max(np.median(spread.noise), FINE_NOISE)))
    phases = np.append(spread.phases, loads.phases[places])
    covariance = replace(spread, drops=np.hstack([spread.drops, drops]), noise=noise, phases=phases).covariance
    # What the meters that there are cannot tell of the new ones, in health and in each outage.
    readers = spread.precision @ covariance[:known, known:]
    unknown = covariance[known:, known:] - covariance[known:, :known] @ readers
    masks = np.arange(layout.phase_count)[:, None] == loads.phases[places]
    news = loops.shapes[:, None, places] * masks - chances.shapes() @ readers

    def gain(buses: list[int]) -> float:
        own: Indices = np.flatnonzero(np.isin(loads.buses[places], buses))
        added: Floats = news[..., own] @ np.linalg.inv(unknown[np.ix_(own, own)]) @ news[..., own].transpose(0, 2, 1)
        return chances.gain(chances.grams + added)

    free, chosen = np.setdiff1d(loads.buses[places], layout.wiring.buses).tolist(), list[int]()
    for _ in range(min(NEW_METERS, len(free))):
        chosen.append(max((bus for bus in free if bus not in chosen), key=lambda bus: gain([*chosen, bus])))
    names = tuple(layout.network.buses[bus] for bus in chosen)
    return Help(what="meters", is_in_use=False, is_measured=False, gain=gain(chosen) if chosen else 0.0, buses=names)
