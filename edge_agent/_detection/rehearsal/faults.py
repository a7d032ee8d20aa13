"""What the kinds other than a loop outage do to the readings, and where on a feeder each can happen."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

from edge_agent._types.events import Kind
from edge_agent._types.frame import Floats

from .layout import Layout
from .loads import Loads
from .outage import LEAST_FIRST_SHARE, Outage
from .readings import bridged

Place = tuple[np.ndarray, frozenset[str]]  # the meters behind it, and its lines

GASP_SHARE = 0.6  # of meters, that send one zero as they lose supply
ISLAND_OFFSET, ISLAND_WANDER = 0.02, 0.001  # of its generator's voltage: at most, and in one frame
SKETCHED_SECTION = (3, 10)  # meters
LOW_VOLTAGE = 500.0  # above it there is no neutral that meters hang on
LEAST_LOAD = 0.1  # of the mean, that a phase draws
MOST_LEFT = 0.5  # of the voltage, across a short circuit's own resistance
PLATEAU = 0.01  # of the voltage: meters that are no further apart in a short circuit are equally near to it
PHASORS = np.exp(-2j * np.pi * np.arange(3) / 3)


def faults(
    layout: Layout, loads: Loads, levels: np.ndarray, spans: Iterator[slice], count: int, rng: Generator
) -> Iterator[Outage]:
    sections, whole = list(_sections(layout, rng)), [(np.ones(len(layout.meters), bool), frozenset[str]())]
    is_low = np.nanmax(levels, axis=0, initial=0) < np.log(LOW_VOLTAGE)
    four_wire = [place for place in sections if len(set(layout.phases[place[0]])) > 1 and is_low[place[0]].all()]
    pools: dict[Kind, list[Place]] = {
        "dead": _smaller(sections),
        "island": _smaller(sections),
        "broken_neutral": [] if layout.is_sketch else _smaller(four_wire) or four_wire,
        "blackout": whole,
        "open_phase": whole * (layout.phase_count == len(PHASORS)),
    }
    for kind, pool in pools.items():
        for seed, rows in zip(rng.integers(1 << 32, size=count if pool else 0).tolist(), spans, strict=False):
            behind, lines = pool[rng.integers(len(pool))]
            dark = partial(_dark, layout, behind, rows.stop - rows.start, seed)
            factors = {
                "island": partial(_island, levels[rows], behind, seed),
                "broken_neutral": partial(_without_neutral, layout, loads, behind, rows),
                "open_phase": partial(_with_open_phase, layout, loads, seed % len(PHASORS), rows),
            }
            yield Outage(
                kind=kind,
                rows=rows,
                factors=factors.get(kind, dark),
                first_share=rng.uniform(LEAST_FIRST_SHARE, 1) if kind in factors else 1,
                lines=lines,
                meters=frozenset(() if lines or behind.all() else layout.devices[behind].tolist()),
            )
    mains = np.flatnonzero(~layout.network.radial | (layout.network.count_fed(layout.wiring.buses) > 1))
    for line, rows in zip(rng.choice(mains, count).tolist() if len(mains) else (), spans, strict=False):
        yield _short_circuit(layout, line, loads.neutral, rows, rng)


def _smaller(places: list[Place]) -> list[Place]:
    """Those with no more than half of the feeder behind them."""
    return [place for place in places if place[0].mean() <= 0.5]


def _sections(layout: Layout, rng: Generator) -> Iterator[Place]:
    """For each line that alone feeds some customers, their meters, and all the lines that feed just those."""
    devices, network = layout.devices, layout.network
    if layout.is_sketch:
        for meter, near in enumerate(layout.wiring.baseline.neighbours):
            size = min(int(rng.integers(*SKETCHED_SECTION)), int(np.sum(layout.phases == layout.phases[meter])) // 3)
            yield np.isin(devices, devices[[meter, *near[: max(size - 1, 0)]]]), frozenset()
        return
    fed, groups = network.count_fed(layout.wiring.buses), dict[bytes, list[str]]()
    for line in np.flatnonzero(fed > 1).tolist():
        groups.setdefault(network.feeds(line, layout.wiring.buses).tobytes(), []).append(network.lines[line].name)
    for marks, lines in groups.items():
        if len(set(devices[behind := np.frombuffer(marks, bool)])) > 1:
            yield from [(behind, frozenset(lines))] * len(lines)


def _dark(layout: Layout, behind: np.ndarray, frames: int, seed: int) -> Floats:
    devices = layout.wiring.baseline.devices
    factors = np.tile(np.where(behind, np.nan, 1.0), (frames, 1))
    factors[0, behind & (np.random.default_rng(seed).random(len(devices))[devices] < GASP_SHARE)] = 0
    return factors


def _island(levels: np.ndarray, behind: np.ndarray, seed: int) -> Floats:
    """Its level no longer follows the supply."""
    rng, supply = np.random.default_rng(seed), bridged(levels[:, behind]).mean(axis=1)
    own = rng.uniform(-ISLAND_OFFSET, ISLAND_OFFSET) + ISLAND_WANDER * np.cumsum(rng.normal(size=len(levels)))
    return np.exp(np.outer(own + supply[0] - supply, behind))


def _drawn(layout: Layout, loads: Loads, behind: np.ndarray, rows: slice) -> Floats:
    """Frames by phases."""
    on_each = behind[:, None] & (layout.phases[:, None] == np.arange(len(PHASORS)))
    drawn = np.abs(loads.at(rows)[:, : len(behind)] @ on_each)
    return np.asarray(drawn + LEAST_LOAD * drawn.mean() + 1e-300, float)


def _without_neutral(layout: Layout, loads: Loads, behind: np.ndarray, rows: slice) -> Floats:
    """The star point floats to the mean of the phases' voltages, each weighted by its load."""
    drawn = _drawn(layout, loads, behind, rows)
    star = drawn @ PHASORS / drawn.sum(axis=1)
    return np.where(behind, np.abs(PHASORS[layout.phases] - star[:, None]), 1.0)


def _with_open_phase(layout: Layout, loads: Loads, whole: int, rows: slice) -> Floats:
    """Two of a delta's windings are in series across the third, and the one with less load takes more of it."""
    is_whole = np.arange(len(PHASORS)) == whole
    drawn = _drawn(layout, loads, np.ones(len(layout.meters), bool), rows) * ~is_whole
    return np.asarray(1 - drawn / drawn.sum(axis=1, keepdims=True), float)[:, layout.phases]


def _short_circuit(layout: Layout, line: int, neutral: float, rows: slice, rng: Generator) -> Outage:
    """Halfway along the line, from one phase to the neutral, which lifts the others. No protection clears it."""
    network, ends = layout.network, [layout.network.one[line], layout.network.other[line]]
    ohms = network.solve(np.isin(np.arange(len(network.buses)), ends)[None] / 2)[0]
    falls = (1 - rng.uniform(0, MOST_LEFT)) * ohms[layout.wiring.buses] / (ohms[ends].mean() + network.z_ohm[line] / 4)
    phase = layout.phases[rng.choice(np.flatnonzero(np.abs(falls) >= np.abs(falls).max() / 2))]
    in_neutral = neutral / (1 + neutral)
    factors = np.abs(PHASORS[layout.phases] - PHASORS[phase] * falls * np.where(layout.phases == phase, 1, in_neutral))
    return Outage(
        kind="short_circuit",
        rows=rows,
        factors=partial(np.tile, factors, (rows.stop - rows.start, 1)),
        first_share=rng.uniform(LEAST_FIRST_SHARE, 1),
        lines=frozenset(() if layout.is_sketch else [network.lines[line].name]),
        sides=(frozenset(layout.devices[factors < factors.min() + PLATEAU].tolist()),),
    )
