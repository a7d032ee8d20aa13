import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.gaussian_grid import GaussianGrid

from edge_agent._errors import InputError
from edge_agent._paper.detector import PaperDetector
from edge_agent._paper.gaussian import Gaussian
from edge_agent._types.frame import Frame

GRID, LINE = GaussianGrid(12), (3, 4)


def outage(grid=GRID, seed=0):
    """A distribution from history, and frames of which number 100 is the first without the line."""
    volts = grid.readings(np.random.default_rng(seed), 1100, 70, LINE)
    return Gaussian.learn(volts[:1000]), volts[1000:]


def events_of(detector, volts, meters=GRID.meters):
    return [event for n, row in enumerate(volts) for event in detector.step(Frame(900.0 * n, meters, row))]


def test_one_outage_event_names_the_line_and_the_onset():
    before, volts = outage()
    first, *later = events_of(PaperDetector(GRID.meters, before, feeder="f1"), volts)
    assert (first.event, first.feeder, first.kind) == ("outage", "f1", "mesh")
    assert 97 * 900 <= first.onset_s <= 103 * 900
    assert max(first.onset_s, 100 * 900) <= first.time_s <= 115 * 900
    assert first.posterior >= 1 - 1e-5
    assert all((event.event, event.id) == ("update", first.id) for event in later)
    best = json.loads([first, *later][-1].to_json())["candidates"][0]
    assert best["between"] == ["m3", "m4"]
    assert best["evidence"]["correlation_after"] < best["evidence"]["correlation_before"]


def test_updates_come_only_when_the_leading_pair_changes():
    updates = 0
    for seed in range(20):
        before, volts = outage(seed=seed)
        volts[99:, 8] += 0.05  # a jump at one meter, which misleads the first location
        leaders = [event.candidates[0].between for event in events_of(PaperDetector(GRID.meters, before), volts)]
        assert all(leaders[n] != leaders[n - 1] for n in range(1, len(leaders)))
        updates += len(leaders) - 1
    assert updates


def test_a_dead_section_is_reported_at_once():
    before, volts = outage()
    volts[50:, 6:8] = 0
    event = events_of(PaperDetector(GRID.meters, before), volts)[0]
    assert (event.kind, event.meters, event.time_s, event.onset_s) == ("dead", ("m6", "m7"), 50 * 900, 50 * 900)


def test_frames_with_angles_equal_a_scan_of_phasors():
    before, volts = outage(GaussianGrid(12, phasors=True))
    stepped, log_odds = PaperDetector(GRID.meters, before), []
    for n, row in enumerate(volts):
        stepped.step(Frame(n, GRID.meters, np.abs(row)), np.angle(row))
        log_odds.append(stepped.log_odds)
    assert stepped.alarmed
    assert_allclose(log_odds, PaperDetector(GRID.meters, before).scan(volts, stop=False), rtol=1e-7)


def test_phasor_correlations_are_those_of_the_complex_covariance():
    grid = GaussianGrid(12, phasors=True)
    maps = PaperDetector(grid.meters, grid.gaussian(), grid.gaussian(LINE)).correlations()
    for found, z in zip(maps, (grid.impedance(), grid.impedance(LINE)), strict=True):
        p = np.abs(np.linalg.inv(z @ z.conj().T))
        assert_allclose(found, p / np.sqrt(np.outer(p.diagonal(), p.diagonal())), atol=1e-9)


def test_reset_gives_a_new_detector():
    before, volts = outage()
    detector = PaperDetector(GRID.meters, before)
    events = events_of(detector, volts)
    detector.reset()
    assert (detector.posterior, detector.alarmed) == (0, False)
    assert events_of(detector, volts) == events


def test_looking_at_the_location_changes_nothing():
    before, volts = outage()
    detector = PaperDetector(GRID.meters, before)
    detector.scan(volts[:50])
    detector.locate()
    assert_array_equal(detector.scan(volts[50:]), PaperDetector(GRID.meters, before).scan(volts)[50:])


def test_meters_may_come_in_any_order_and_with_others():
    before, volts = outage()
    shuffled = np.column_stack([volts[:, ::-1], np.zeros(len(volts))])
    events = events_of(PaperDetector(GRID.meters, before), shuffled, (*GRID.meters[::-1], "other"))
    assert events == events_of(PaperDetector(GRID.meters, before), volts)


def test_one_meter_has_an_outage_but_no_location():
    detector = PaperDetector(["m"], Gaussian.from_moments([0], [[1]]))
    (event,) = events_of(detector, np.array([[230.0], [230.5], [100.0]]), ("m",))
    assert (event.event, event.candidates) == ("outage", ())


@pytest.mark.parametrize(
    ("frame", "angles_rad", "message"),
    [
        (Frame(0, GRID.meters, np.ones(12)), None, "rising time"),
        (Frame(np.nan, GRID.meters, np.ones(12)), None, "rising time"),
        (Frame(1, GRID.meters, np.full(12, np.nan)), None, "every reading"),
        (Frame(1, GRID.meters[1:], np.ones(11)), None, "lacks meter m0"),
        (Frame(1, GRID.meters, np.ones(11)), None, "one voltage"),
        (Frame(1, GRID.meters, np.ones(12)), np.zeros(12), "magnitudes"),
    ],
)
def test_a_refused_frame_changes_nothing(frame, angles_rad, message):
    before, volts = outage()
    detector = PaperDetector(GRID.meters, before)
    detector.step(Frame(0, GRID.meters, volts[0]))
    with pytest.raises(InputError, match=message):
        detector.step(frame, angles_rad)
    detector.step(Frame(1, GRID.meters, volts[1]))
    assert detector.log_odds == PaperDetector(GRID.meters, before).scan(volts[:2])[1]


def test_refuses_parts_that_do_not_fit():
    with pytest.raises(InputError, match="12 different names"):
        PaperDetector(["m"] * 12, GRID.gaussian())
    with pytest.raises(InputError, match="same meters"):
        PaperDetector(GRID.meters, GRID.gaussian(), GaussianGrid(6, phasors=True).gaussian())
