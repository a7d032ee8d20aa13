"""The outages to rehearse: where, when, and what each does to the readings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from edge_agent._detection.location.loops import FUSE_SHARE
from edge_agent._types.events import Kind
from edge_agent._types.frame import Floats

from .layout import Layout
from .loads import Loads
from .loops import Loops
from .readings import Readings, bridged

GASP_SHARE = 0.6  # of meters, that send one zero as they lose supply
ISLAND_OFFSET, ISLAND_WANDER = 0.02, 0.001  # of its generator's voltage: at most, and in one frame
SKETCHED_SECTION = (3, 10)  # meters
LOW_VOLTAGE = 500.0  # above it there is no neutral that meters hang on
LEAST_LOAD = 0.1  # of the mean, that a phase draws through a broken neutral


@dataclass(frozen=True, kw_only=True)
class Outage:
    kind: Kind
    rows: slice
    factors: Callable[[], Floats]  # on the readings, frames by meters. NaN is silence
    lines: frozenset[str] = frozenset()  # any of which is the right place
    meters: frozenset[str] = frozenset()  # without a line list: the devices that are
    weight: float = 1.0  # the lines that it stands for
    stretch: int = -1
    phase: int | None = None  # if only one is open


def loop_outages(layout: Layout, loops: Loops, spans: Iterator[slice], count: int, rng: Generator) -> list[Outage]:
    """One on every stretch if there are enough, and the rest in proportion to the stretches' lines."""
    network, stretches = layout.network, layout.wiring.stretches
    if not stretches:
        return []
    sizes = np.array([len(each) for each in stretches])
    each_once = np.full(len(sizes), min(1.0, count / len(sizes)))
    expected = each_once + (count - each_once.sum()) * sizes / sizes.sum()
    drawn = np.searchsorted(np.cumsum(expected), np.arange(count) + 0.5).clip(max=len(sizes) - 1)
    weights, outages = sizes / np.maximum(np.bincount(drawn, minlength=len(sizes)), 1), []
    for number, (stretch, rows) in enumerate(zip(drawn.tolist(), spans, strict=False)):
        is_fuse = layout.phase_count > 1 and int((number + 1) * FUSE_SHARE) > int(number * FUSE_SHARE)
        phase, line = int(rng.integers(layout.phase_count)) if is_fuse else None, network.lines[stretches[stretch][0]]
        outages.append(
            Outage(
                kind="mesh",
                rows=rows,
                factors=partial(_opened, loops, stretch, phase, rows, rng.uniform(0.1, 1)),
                lines=frozenset(network.lines[each].name for each in stretches[stretch] if not layout.is_sketch),
                meters=frozenset((line.from_bus, line.to_bus) * layout.is_sketch),
                weight=float(weights[stretch]),
                stretch=stretch,
                phase=phase,
            )
        )
    return outages


def _opened(loops: Loops, stretch: int, phase: int | None, rows: slice, first_share: float) -> Floats:
    shift = loops.shift(stretch, loops.open_gaps(loops.gaps(rows, np.array([stretch]))[:, 0], phase))
    shift[0] *= first_share  # it began within the interval
    return np.exp(shift)


def section_outages(
    layout: Layout, loads: Loads, readings: Readings, spans: Iterator[slice], count: int, rng: Generator
) -> Iterator[Outage]:
    """So many of each kind that cuts some meters off, where the feeder has such a place."""
    sections, levels = list(_sections(layout, rng)), readings.levels
    four_wire = [
        (behind, lines)
        for behind, lines in sections
        if len(set(layout.phases[behind])) > 1 and np.nanmax(levels[:, behind], initial=0) < np.log(LOW_VOLTAGE)
    ]
    pools: dict[Kind, list[tuple[np.ndarray, frozenset[str]]]]
    pools = {"dead": sections, "island": sections, "broken_neutral": [] if layout.is_sketch else four_wire}
    for kind, pool in pools.items():
        for seed, rows in zip(rng.integers(1 << 32, size=count if pool else 0).tolist(), spans, strict=False):
            behind, lines = pool[rng.integers(len(pool))]
            factors = {
                "dead": partial(_dead, layout, behind, rows.stop - rows.start, seed),
                "island": partial(_island, levels[rows], behind, seed),
                "broken_neutral": partial(_without_neutral, layout, loads, behind, rows),
            }
            meters = frozenset(layout.devices[behind].tolist() * layout.is_sketch)
            yield Outage(kind=kind, rows=rows, factors=factors[kind], lines=lines, meters=meters)


def _sections(layout: Layout, rng: Generator) -> Iterator[tuple[np.ndarray, frozenset[str]]]:
    """For each line that alone feeds some customers, their meters, and all the lines that feed just those."""
    devices, network = layout.devices, layout.network
    if layout.is_sketch:
        for meter, near in enumerate(layout.wiring.baseline.neighbours):
            size = min(int(rng.integers(*SKETCHED_SECTION)), int(np.sum(layout.phases == layout.phases[meter])) // 3)
            yield np.isin(devices, devices[[meter, *near[: max(size - 1, 0)]]]), frozenset()
        return
    fed, groups = network.count_fed(layout.wiring.buses), dict[bytes, list[str]]()
    for line in np.flatnonzero((fed > 1) & (2 * fed <= len(devices))).tolist():
        groups.setdefault(network.feeds(line, layout.wiring.buses).tobytes(), []).append(network.lines[line].name)
    for marks, lines in groups.items():
        if len(set(devices[behind := np.frombuffer(marks, bool)])) > 1:
            yield from [(behind, frozenset(lines))] * len(lines)


def _dead(layout: Layout, behind: np.ndarray, frames: int, seed: int) -> Floats:
    devices = layout.wiring.baseline.devices
    factors = np.tile(np.where(behind, np.nan, 1.0), (frames, 1))
    factors[0, behind & (np.random.default_rng(seed).random(len(devices))[devices] < GASP_SHARE)] = 0
    return factors


def _island(levels: np.ndarray, behind: np.ndarray, seed: int) -> Floats:
    """Its level no longer follows the supply."""
    rng, supply = np.random.default_rng(seed), bridged(levels[:, behind]).mean(axis=1)
    own = rng.uniform(-ISLAND_OFFSET, ISLAND_OFFSET) + ISLAND_WANDER * np.cumsum(rng.normal(size=len(levels)))
    return np.exp(np.outer(own + supply[0] - supply, behind))


def _without_neutral(layout: Layout, loads: Loads, behind: np.ndarray, rows: slice) -> Floats:
    """The star point floats to the mean of the phases' voltages, each weighted by its load."""
    drawn = np.abs(loads.at(rows)[:, : len(behind)] @ (behind[:, None] & (layout.phases[:, None] == np.arange(3))))
    drawn += LEAST_LOAD * drawn.mean() + 1e-300
    phasors = np.exp(-2j * np.pi * np.arange(3) / 3)
    star = drawn @ phasors / drawn.sum(axis=1)
    return np.where(behind, np.abs(phasors[layout.phases] - star[:, None]), 1.0)
