"""Whether a change is an open line in a loop, an island, or no outage at all.

A break raises one side as it lowers the other, has a jump between them, and follows the line's current. A load only
ever pulls down, and no further than loads do. An island moves as one block, and no longer follows the supply. Each
of these misleads at times, so a small network weighs them. No input depends on units or on the feeder's names.
"""

from dataclasses import dataclass

import numpy as np

from edge_agent._types.frame import Floats

from .. import networks
from .change import Change
from .contest import LEADING_FEATURES, describe_feeder, describe_phases
from .monitor import Hypotheses
from .traits import describe_whole, describe_zone, excess


@dataclass(frozen=True)
class Cause:
    outage_log_odds: float
    island_log_odds: float  # given that it is an outage


def weigh_cause(hypotheses: Hypotheses, change: Change, zones: tuple[int, ...], interval_s: float) -> Cause:
    features = describe_change(hypotheses, change, zones, interval_s)
    return Cause(*networks.answers(networks.weights("causes"), features).tolist())


def describe_change(hypotheses: Hypotheses, change: Change, zones: tuple[int, ...], interval_s: float) -> Floats:
    phases = [change.baseline.zones[number].phase for number in zones]
    listed = describe_phases(change, hypotheses.listed, is_ranked=False)
    is_one_scan = len(hypotheses.listed) == 1 and hypotheses.listed[0] is hypotheses.across_phases  # with one phase
    return np.array(
        [
            *describe_phases(change, [hypotheses.learned[number] for number in zones], is_ranked=True),
            *listed,
            *(listed[:LEADING_FEATURES] if is_one_scan else describe_feeder(change, hypotheses.across_phases)),
            *describe_zone(change.shift(zones[0])),
            *describe_whole(change, phases),
            *_other_zones(change, zones[1:]),
            *_context(change, zones, interval_s),
            bool(hypotheses.listed),
        ]
    )


def _other_zones(change: Change, zones: tuple[int, ...]) -> Floats:
    baseline, found = change.baseline, np.zeros((2, 2))
    for row, number in zip(found, zones, strict=False):
        zone = baseline.zones[number]
        mean, own_scores = change.mean[zone.members], change.own_scores[baseline.phases == zone.phase]
        row[:] = (
            excess(change.weight * float(mean @ zone.precision @ mean), len(mean)),
            np.log1p(np.abs(own_scores).max()),
        )
    return found.ravel()


def _context(change: Change, zones: tuple[int, ...], interval_s: float) -> list[float]:
    baseline, zone = change.baseline, change.baseline.zones[zones[0]]
    return [
        np.log(change.frames),
        change.frames == 1,
        np.log(change.frames * interval_s / 3600),
        np.log(len(zone.members)),
        np.log(len(baseline.meters)),
        len(zones),
        np.log(zone.frames),
        np.log(zone.unit),
        np.log(zone.noise).std(),
        np.log(len(zone.modes) / len(zone.members)),
        np.log(np.median(baseline.guarded.spreads)),
        np.log(baseline.flicker + 1),
        change.missing[:, zone.members].mean(),
    ]
