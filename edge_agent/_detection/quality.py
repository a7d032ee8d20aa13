"""How good a model's history is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.grid import PHASES, Line, Meter
from edge_agent._types.views import Edge, Site

from .model import Model
from .network_model import NetworkModel
from .normal.phases import phase_margins

NOISY = 5.0  # times the median
PATCHY = 0.2  # the share of readings missing
DOUBTFUL_MARGIN = 0.5
FROZEN = 0.1  # of the median meter's movement


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One entry of the register of meters, as learned."""

    phase: str
    bus: str | None  # in the line list
    group: int  # the channels behind one service transformer, or on one spur, share it
    own_percent: float  # its spread about what the others predict: its service, its load and its noise
    nearest: str


@dataclass(frozen=True, kw_only=True)
class Quality:
    frames: int
    channels: dict[str, Channel]
    zones: int
    missing_share: float
    unusable: tuple[str, ...]
    patchy: tuple[str, ...]
    noisy: tuple[str, ...]
    frozen: tuple[str, ...]
    doubtful_phases: tuple[str, ...]
    doubts: tuple[str, ...]  # about the line list and the table of meters
    contradicted: tuple[str, ...]  # the meters whose entry in the table is among those
    edges: tuple[Edge, ...]
    sites: tuple[Site, ...]
    lines: int = 0  # that outages were rehearsed on, which is left to the caller
    faint_lines: tuple[str, ...] = ()  # the faintest first


def assess(model: Model, grid: Sequence[Line], meters: Sequence[Meter] = ()) -> Quality:
    network_model = NetworkModel(grid, meters)
    if (hypotheses := network_model.learn(model._levels, model.meters)) is None:
        raise InputError("a model needs at least two meters that report a voltage at the same times")
    baseline = hypotheses.baseline
    columns = {name: i for i, name in enumerate(model.meters)}
    levels, spreads = model._levels[:, [columns[name] for name in baseline.meters]], baseline.covariance.spreads
    missing, movement = np.isnan(levels).mean(axis=0), np.nanstd(levels, axis=0)
    doubts, sites = list(network_model.doubts(hypotheses)), network_model.sites(hypotheses)
    has_phases = len(baseline.phase_masks) > 1

    def named(marks: np.ndarray) -> tuple[str, ...]:
        return tuple(baseline.meters[i] for i in np.flatnonzero(marks))

    channels = {
        name: Channel(
            phase=PHASES[baseline.phases[i]],
            bus=sites[i].bus,
            group=int(baseline.covariance.blocks.groups[i]),
            own_percent=round(100 * float(spreads[i]), 4),
            nearest=baseline.meters[baseline.neighbours[i, 0]],
        )
        for i, name in enumerate(baseline.meters)
    }
    return Quality(
        frames=len(levels),
        channels=channels,
        zones=len(baseline.zones),
        missing_share=round(float(missing.mean()), 4),
        unusable=tuple(sorted(columns.keys() - channels.keys())),
        patchy=named(missing > PATCHY),
        noisy=named(spreads > NOISY * np.median(spreads)),
        frozen=named(movement < FROZEN * np.median(movement)),
        doubtful_phases=named(phase_margins(baseline.covariance, baseline.phases) < DOUBTFUL_MARGIN)
        if has_phases
        else (),
        edges=network_model.edges(baseline),
        sites=sites,
        doubts=tuple(message for _, message, _ in doubts),
        contradicted=tuple(sorted({name for reason, _, names in doubts if reason == "meter_table" for name in names})),
    )
