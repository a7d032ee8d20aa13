"""The voltages of a ServiceFeeder with each kind of incident: rough, but enough to be recognised and timed."""

import numpy as np
from feeder import HOMES, SERVICE_OHM, Feeder, Floats, ServiceFeeder

OPENED = "L60"  # a line in a loop
SPUR_BUSES = 12


def spur(feeder: ServiceFeeder) -> np.ndarray:
    """Marks the homes behind a line that is in no loop."""
    buses, parents, tied = feeder.primary.meters, {}, set()
    for line in feeder.primary.lines:
        if parents.setdefault(line.to_bus, line.from_bus) != line.from_bus:
            tied |= {line.from_bus, line.to_bus}
    fed = {bus: {bus} for bus in (*buses, "source")}
    for bus in reversed(buses):
        fed[parents[bus]] |= fed[bus]
    best = min((each for each in fed.values() if not each & tied), key=lambda each: abs(len(each) - SPUR_BUSES))
    return np.repeat([bus in best for bus in buses], HOMES)


def volts_with(kind: str, feeder: Feeder, start: int, frames: int) -> Floats:
    amperes, rng = feeder.amperes(start, frames), feeder.rng
    volts = feeder.volts(start, frames, OPENED if kind in ("mesh", "switched") else None, amperes)
    if kind in ("mesh", "switched"):
        return volts
    assert isinstance(feeder, ServiceFeeder)
    behind, phases = spur(feeder), feeder.phases
    if kind == "island":
        volts[:, behind] = 226 + rng.normal(0, 0.5, (frames, 1)) - SERVICE_OHM * amperes[:, behind]
    elif kind in ("dead", "blackout"):
        lost = behind | (kind == "blackout")
        volts[:1, lost], volts[1:, lost] = 0, np.nan
    elif kind == "broken_neutral":
        neutral = rng.uniform(0.1, 0.25, (frames, 1)) * np.exp(2j * np.pi * rng.random((frames, 1)))
        volts[:, behind] *= np.abs(np.exp(2j * np.pi / 3 * phases[behind]) - neutral)
    elif kind == "open_phase":
        share = rng.uniform(0.4, 0.6, (frames, 1))
        volts *= np.choose(phases, [np.ones_like(share), share, 1 - share])
    elif kind == "short_circuit":
        current = np.zeros((1, len(feeder.primary.meters)))
        current[0, (home := np.flatnonzero(behind)[-1]) // HOMES] = 1
        sag = np.repeat(feeder.primary.drops(current, None)[0], HOMES) * (phases == phases[home])
        volts *= 1 - 0.7 * sag / sag.max()
    return volts.round(1)
