"""All that tells an open line in a loop, and an island, from a change that is no outage.

A break raises one side as it lowers the other, has a jump between them, and follows the line's current. A load only
ever pulls down, and no further than loads do. An island moves as one block, and no longer follows the supply. Each
of these misleads at times, so a classifier weighs them. No feature depends on units or on the feeder's names.
"""

import numpy as np

from edge_agent._types.frame import Floats

from ..normal.normal import Normal
from .change import Change
from .circumstances import Wake, describe_circumstances
from .contest import IN_FULL, describe_feeder, describe_phases
from .monitor import Hypotheses
from .names import Features, named
from .suspicion import Suspicion
from .traits import describe_whole, describe_zone, excess

SETTING = """rows is_one_row hours is_slow zone_meters meters phases history resolution noise_spread modes
    own_noise outlier_level missing"""


def describe(hypotheses: Hypotheses, suspicion: Suspicion, normal: Normal, wake: Wake) -> Features:
    change, zones = suspicion.change, suspicion.zones
    listed = describe_phases("listed", change, hypotheses.listed, is_ranked=False)
    if len(hypotheses.listed) == 1 and hypotheses.listed[0] is hypotheses.across_phases:  # there is one phase
        across = named("across", IN_FULL, list(listed.values())[: len(IN_FULL.split())])
    else:
        across = describe_feeder("across", change, hypotheses.across_phases)
    return {
        **describe_phases("learned", change, [hypotheses.learned[number] for number in zones], is_ranked=True),
        **listed,
        **across,
        **describe_zone(change.shift(zones[0])),
        **describe_whole(change, [change.baseline.zones[number].phase for number in zones]),
        **named("other_zones", "excess_2 loudest_2 excess_3 loudest_3", _other_zones(change, zones[1:])),
        **describe_circumstances(change, normal, wake),
        **named("setting", SETTING, _setting(change, zones)),
        **named("test", "has_list log_odds", [bool(hypotheses.listed), np.log(max(suspicion.log_odds, 1))]),
    }


def without_list(features: Features) -> Features | None:
    """As they would be with no line list. None if there is none."""
    if not features["test.has_list"]:
        return None
    return features | {name: 0.0 for name in features if name.startswith(("listed.", "across.", "test.has_list"))}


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


def _setting(change: Change, zones: tuple[int, ...]) -> list[float]:
    baseline, zone = change.baseline, change.baseline.zones[zones[0]]
    return [
        np.log(change.frames),
        change.frames == 1,
        np.log(change.frames * max(change.source.row_s, 1) / 3600),
        change.is_slow,
        np.log(len(zone.members)),
        np.log(len(baseline.meters)),
        len(zones),
        np.log(zone.frames),
        np.log(zone.unit),
        np.log(zone.noise).std(),
        np.log(len(zone.modes) / len(zone.members)),
        np.log(np.median(baseline.guarded.spreads)),
        np.log(baseline.outlier_level + 1),
        change.missing[:, zone.members].mean(),
    ]
