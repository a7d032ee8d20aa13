"""A grid too large for one baseline."""

import pytest
from feeder import Feeder
from support.streams import only, settled

from edge_agent import Detector, Frame
from edge_agent._detection.baseline.partition import ZONE_METERS

LEARNED = 480


@pytest.fixture(scope="module", params=[False, True], ids=["no list", "list"])
def grid(request):
    feeder = Feeder.draw(800)
    lines = feeder.lines if request.param else ()
    detector = Detector(grid=lines, learn_until_s=feeder.frames(LEARNED, 1)[0].time_s)
    for frame in feeder.frames(0, LEARNED + 1):
        detector.step(frame)
    return feeder, lambda state=detector.to_bytes(): Detector.from_bytes(state, grid=lines), request.param  # noqa: B008


def test_every_meter_has_one_owner_and_no_line_falls_between_zones(grid):
    feeder, baseline = grid[0], grid[1]()._state.baseline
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
    feeder, armed, _ = grid
    detector, line = armed(), feeder.lines[index]
    frames = feeder.frames(LEARNED + 1, 30, without=line.name) + feeder.frames(LEARNED + 31, 30)
    events = [event for frame in frames for event in detector.step(frame)]
    outage, restored = only(events, "outage", "restored")
    assert outage.time_s == frames[0].time_s
    assert set(settled(events, outage).candidates[0].between) == {line.from_bus, line.to_bus}
    assert restored.time_s >= frames[30].time_s


def test_a_whole_district_that_is_dead(grid):
    feeder, armed, _ = grid
    (frame,) = feeder.frames(LEARNED + 1, 1)
    frame.volts[600:] = 0
    (outage,) = armed().step(Frame(frame.time_s, frame.meters, frame.volts))
    assert (outage.kind, outage.meters) == ("dead", feeder.meters[600:])
