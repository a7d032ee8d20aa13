"""When regulators change taps, and when capacitor banks switch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..circuits.circuit import Circuit, Flags
from ..network import Phasors
from ..scenario import DAY_S, HOUR_S
from .nodal import Flow, State

ON_HOURS, OFF_HOURS = (6, 10), (19, 23)  # each clock is set somewhere in these
LOOK_AHEAD = 256  # moments searched at a time for the next tap change


def clocked_off(rng: np.random.Generator, banks: int, times_s: Floats) -> Flags:
    """Moments by banks. The first bank, and every other one from there, is on a clock. The rest stay on."""
    hours = (times_s % DAY_S / HOUR_S)[:, None]
    by_night = (hours < rng.integers(*ON_HOURS, banks)) | (hours >= rng.integers(*OFF_HOURS, banks))
    return by_night & (np.arange(banks) % 2 == 0)


def alike(settings: Indices | Flags) -> list[tuple[Indices, Indices]]:
    """Each different row, and where it occurs."""
    rows, kinds = np.unique(settings, axis=0, return_inverse=True)
    return [(row, np.flatnonzero(kinds.ravel() == number)) for number, row in enumerate(rows)]


@dataclass(frozen=True)
class Switches:
    """What is switched by clock or by plan."""

    off: Flags  # moments by the capacitor banks and then the lines
    banks: int
    lines: Sequence[frozenset[int]]  # the slots of each

    def state(self, off: Indices) -> State:
        """`off` is one moment's."""
        opened = frozenset[int]().union(*compress(self.lines, off[self.banks :]))
        return State(capacitors_off=tuple(np.flatnonzero(off[: self.banks])), opened=opened)


def tap_positions(circuit: Circuit, drawn_kva: Phasors, sources_pu: Floats, switches: Switches) -> Indices:
    """Moments by regulators. Each relay sees the flow at the model's taps, plus a fixed effect of each step."""
    regulators = circuit.regulators
    positions = np.zeros((len(drawn_kva), len(regulators)), np.intp)
    if not regulators:
        return positions
    error_v = np.empty(positions.shape)
    for off, moments in alike(switches.off):
        flow = Flow(circuit, switches.state(off))
        error_v[moments] = flow.sensed_v(drawn_kva[moments], sources_pu[moments])
    error_v -= [regulator.target_v for regulator in regulators]
    half_band_v = np.array([regulator.band_v / 2 for regulator in regulators])
    steps = np.eye(len(regulators) + 1, len(regulators), -1, int)
    at_rest_v, *stepped_v = (
        Flow(circuit, State(tuple(row))).sensed_v(drawn_kva[:1], sources_pu[:1])[0] for row in steps
    )
    per_step_v = np.array(stepped_v) - at_rest_v

    taps, now = np.zeros(len(regulators), np.intp), 0
    while now < len(positions):
        ahead = slice(now, now + LOOK_AHEAD)
        positions[ahead] = taps
        outside = np.flatnonzero((abs(error_v[ahead] + taps @ per_step_v) > half_band_v).any(axis=1))
        if not len(outside):
            now += LOOK_AHEAD
            continue
        now += outside[0]
        for number, regulator in enumerate(regulators):
            off_v, step_v = error_v[now, number] + taps @ per_step_v[:, number], per_step_v[number, number]
            if abs(off_v) > half_band_v[number] and step_v:
                moves = math.ceil((abs(off_v) - half_band_v[number]) / abs(step_v))
                taps[number] = np.clip(taps[number] - math.copysign(moves, off_v * step_v), *regulator.reach)
        positions[now] = taps
        now += 1
    return positions
