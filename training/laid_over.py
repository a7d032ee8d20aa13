"""Examples for the classifier of causes, from outages laid over healthy simulated feeders as `assess` lays them.

A simulation gives a few outages on a few lines. Here any line can open at any hour, and its shift follows the loads.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np
import simulated
from causes import LISTED_SHARE, brief_spans
from numpy.random import Generator
from tutor import Example, Outage, Tutor, UnfitError

from edge_agent._detection.rehearsal.readings import columns_in
from edge_agent._detection.rehearsal.stage import Stage
from edge_agent._errors import InputError
from edge_agent._sim.recording import Simulation
from edge_agent._sim.scenario import Power
from edge_agent._sim.simulation import simulate
from edge_agent._types.frame import Floats

SEEDS = 1 << 44
HISTORY_FRAMES = (500, 672, 1000, 1344, 1344)
DRAWN = 24  # outages for each span, of which one is taken that is neither hopeless nor plain
ENERGIES = (12, 600)


def laid_over_causes(seed: int) -> list[Example]:
    """The meters' power gives the flows, but the detector is not given it."""
    rng = np.random.default_rng(SEEDS + seed)
    usual = simulated._scenario(rng, SEEDS + seed, simulated.FAMILIES, simulated.STEPS)
    try:
        return examples_on(simulate(replace(usual, power=Power(), random=replace(usual.random, outages=0))), rng)
    except (InputError, UnfitError):  # such as loads that the feeder cannot carry
        return []


def examples_on(healthy: Simulation, rng: Generator) -> list[Example]:
    frames, learned = list(healthy.frames()), min(rng.choice(HISTORY_FRAMES), len(healthy.volts) // 2)
    levels, everywhere = np.log(np.where(healthy.volts > 0, healthy.volts, np.nan)), np.ones(len(frames), bool)
    stage = Stage(frames, everywhere, everywhere, healthy.lines, (), rng)
    lines = healthy.lines if rng.random() < LISTED_SHARE else ()
    tutor, outages = Tutor(healthy.meters, levels[:learned], lines, healthy.scenario.interval_s, rng), []
    for first, count in brief_spans(rng, learned + simulated.FIRST_FRAMES, len(frames)):
        shifts = _shifts(stage, healthy.meters, slice(first, first + count), rng)
        if (shift := next((x for x in shifts if ENERGIES[0] < tutor.energy_of(x) < ENERGIES[1]), None)) is not None:
            levels[first : first + count] += shift
            outages.append(Outage("mesh", first - learned, shift))
    return tutor.examine(levels[learned:], outages)


def _shifts(stage: Stage, meters: tuple[str, ...], rows: slice, rng: Generator) -> Iterator[Floats]:
    outages, columns = stage.loop_outages(repeat(rows), DRAWN), columns_in(stage.layout.meters)(meters)
    return (np.log(outages[number].factors_at(columns)) for number in rng.permutation(len(outages)))
