"""A grid too large for one baseline."""

import pytest
from feeder import Feeder
from support.streams import only, settled

from edge_agent import Detector, Frame
from edge_agent._detection.partition import ZONE_METERS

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
    feeder, armed, with_lines = grid
    zones = armed()._zones
    assert sorted(name for zone in zones for name in zone.names[: zone.owned]) == list(feeder.meters)
    assert max(len(zone.names) for zone in zones) <= 1.25 * ZONE_METERS
    lines = [line for line in feeder.lines if line.from_bus != "source"]
    between = [
        line for line in lines if not any(zone.position.keys() >= {line.from_bus, line.to_bus} for zone in zones)
    ]
    assert len(between) <= (0 if with_lines else 0.01 * len(lines))


def test_the_zones_share_one_prior(grid):
    zones = grid[1]()._zones
    entries = [f["entry"] * f["count"] for zone in zones for f in zone.families if f["outage"]]
    assert sum(entries) + sum(zone.tuning["rough_entry"] for zone in zones) == pytest.approx(1e-4)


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
