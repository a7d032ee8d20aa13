"""A grid too large for one baseline."""

from functools import partial

import numpy as np
import pytest
from feeder import Feeder
from support.streams import only, play, settled

from edge_agent import Detector
from edge_agent._detection.evidence.suspicion import change_since, leading_zones
from edge_agent._detection.incidents.footprint import learn_footprint
from edge_agent._detection.normal.partition import ZONE_METERS

LEARNED = 480


@pytest.fixture(scope="module", params=[False, True], ids=["no list", "list"])
def grid(request):
    """The feeder, and a function that gives a fresh copy of its armed detector."""
    feeder = Feeder.draw(800)
    lines = feeder.lines if request.param else ()
    detector = Detector(grid=lines, learn_until_s=feeder.frames(LEARNED, 1)[0].time_s)
    play(detector, feeder.frames(0, LEARNED + 1))
    return feeder, partial(Detector.from_bytes, detector.to_bytes(), grid=lines)


def test_every_meter_has_one_owner_and_no_line_falls_between_zones(grid):
    feeder, armed = grid
    baseline = armed()._state.normal.baseline
    owned = [baseline.meters[i] for zone in baseline.zones for i in zone.members[: zone.owned]]
    assert sorted(owned) == list(feeder.meters)
    zones = [{baseline.meters[i] for i in zone.members} for zone in baseline.zones]
    assert max(map(len, zones)) <= ZONE_METERS
    assert sum(map(len, zones)) <= 2.5 * len(owned)  # or the work would grow faster than the meters
    lines = [line for line in feeder.lines if line.from_bus != "source"]
    between = [line for line in lines if not any(zone >= {line.from_bus, line.to_bus} for zone in zones)]
    assert len(between) <= 0.01 * len(lines)


@pytest.mark.parametrize("index", [41, 438])
def test_an_outage_that_many_zones_feel_is_one_incident(grid, index):
    feeder, armed = grid
    detector, line = armed(), feeder.lines[index]
    frames = feeder.frames(LEARNED + 1, 30, without=line.name) + feeder.frames(LEARNED + 31, 30)
    events = play(detector, frames)
    outage, restored = only(events, "outage", "restored")
    assert outage.onset_s == frames[0].time_s
    assert outage.time_s <= frames[1].time_s  # one reading may be a spike
    assert set(settled(events, outage).candidates[0].between) == {line.from_bus, line.to_bus}
    assert restored.time_s >= frames[30].time_s


def test_a_whole_district_that_is_dead(grid):
    feeder, armed = grid
    (frame,) = feeder.frames(LEARNED + 1, 1)
    frame.volts[600:] = 0
    (outage,) = armed().step(frame)
    assert (outage.kind, outage.meters) == ("dead", feeder.meters[600:])


def test_a_shift_that_reaches_beyond_its_zones_gets_no_edge_there(grid):
    """Cut off at the zones' border, it would seem far larger than it is, and hide every later outage."""
    feeder, armed = grid
    detector, amperes = armed(), feeder.amperes(LEARNED + 1, 8)
    amperes[:, 199] += 40
    play(detector, feeder.as_frames(LEARNED + 1, feeder.volts(LEARNED + 1, 8, amperes=amperes)))
    change = change_since(detector._watch._monitor, LEARNED + 1, 900)
    zone = int(change.baseline.home[100])
    footprint = learn_footprint(change, [zone], np.eye(1, len(feeder.meters)))
    assert footprint.energy < 1.5 * change.energy


def test_a_zone_that_has_only_felt_a_change_does_not_lead_its_weighing(grid):
    feeder, armed = grid
    detector = armed()
    detector._classifier = lambda *_: (-20.0, -9.0)
    detector._arm(detector._watch.learned)
    play(detector, feeder.frames(LEARNED + 1, 4, without=feeder.lines[41].name))  # in two zones' overlap
    monitor = detector._watch._monitor
    change, learned = change_since(monitor, LEARNED + 1, 900), monitor.hypotheses.learned
    energies = [each.scan.link_energy(change.mean.astype(np.float32)) for each in learned]
    *_, second, strongest = order = np.argsort(energies).tolist()
    assert leading_zones(change, learned, order[0]) == (strongest,)
    assert leading_zones(change, learned, second) == (second,)
