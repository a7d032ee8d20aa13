"""How good a model's history is, and what a detector armed with it could see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent._types.grid import Line
from edge_agent._types.settings import Settings

from .model import Model
from .network import Network
from .survey import VISIBLE_ENERGY, doubts, strengths
from .zone import learn_zones

NOISY = 3.0  # times the median
PATCHY = 0.2  # the share of readings missing
FROZEN = 0.1  # of the median meter's movement


@dataclass(frozen=True, kw_only=True)
class Quality:
    frames: int
    watched: int
    zones: int
    missing_share: float
    noise_percent: float  # of the median meter, rounding included
    unusable: tuple[str, ...]
    patchy: tuple[str, ...]
    noisy: tuple[str, ...]
    frozen: tuple[str, ...]
    lines: int
    faint_lines: tuple[str, ...]  # the faintest first
    doubts: tuple[str, ...]  # about the line list


def assess(model: Model, grid: Sequence[Line]) -> Quality:
    network, levels, names = Network(grid) if grid else None, model._levels, model.meters
    zones = learn_zones(levels, names, network, Settings().rho)
    watched = np.concatenate([zone.members[: zone.owned] for zone in zones])
    noise = np.concatenate([zone.baseline.noise[: zone.owned] for zone in zones])
    missing, movement = np.isnan(levels[:, watched]).mean(axis=0), np.nanstd(levels[:, watched], axis=0)
    energies = strengths(zones, network) if network else {}
    faint = sorted((line for line, energy in energies.items() if energy < VISIBLE_ENERGY), key=energies.__getitem__)

    def named(meters: np.ndarray) -> tuple[str, ...]:
        return tuple(sorted(names[i] for i in meters))

    return Quality(
        frames=len(levels),
        watched=len(watched),
        zones=len(zones),
        missing_share=round(float(missing.mean()), 4),
        noise_percent=round(100 * float(np.median(noise)), 4),
        unusable=named(np.setdiff1d(np.arange(len(names)), watched)),
        patchy=named(watched[missing > PATCHY]),
        noisy=named(watched[noise > NOISY * np.median(noise)]),
        frozen=named(watched[movement < FROZEN * np.median(movement)]),
        lines=len(energies),
        faint_lines=tuple(network.lines[line].name for line in faint) if network else (),
        doubts=tuple(message for message, _ in doubts(zones, network)) if network else (),
    )
