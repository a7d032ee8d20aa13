from support.agent import INTERVAL_S, LEARN, START_S, chain_volts

from edge_agent import Detector, Frame
from edge_agent._report import collector

METERS = tuple(f"m{n}" for n in range(8))
OUTAGES = 30


def replay():
    dead = [(LEARN + 20 * n + 10, LEARN + 20 * n + 16) for n in range(OUTAGES)]
    volts = chain_volts(LEARN + 20 * OUTAGES + 20, dead=dead)
    detector = Detector("f1", learn_until_s=START_S + LEARN * INTERVAL_S)
    collected = collector.Collector(detector, "readings.csv")
    for step, row in enumerate(volts):
        collected.add(detector.step(Frame(START_S + step * INTERVAL_S, METERS, row)))
    assert len(detector.view().incidents) < OUTAGES
    return collected.html()


def test_the_report_has_the_incidents_that_the_detector_has_forgotten():
    html = replay()
    assert f"{OUTAGES} incidents: {OUTAGES} restored" in html
    assert html.count("<h3>Voltage") == html.count("<h3>3 affected meters") == OUTAGES


def test_the_charts_of_an_open_incident_reach_the_newest_reading():
    detector = Detector("f1", learn_until_s=START_S + LEARN * INTERVAL_S)
    for step, row in enumerate(chain_volts(LEARN + 30, dead=[(LEARN + 10, LEARN + 30)])):
        detector.step(Frame(START_S + step * INTERVAL_S, METERS, row))
    html = collector.Collector(detector).html()
    assert "1 incident: 1 open" in html
    assert "<h3>Voltage" in html
    assert "The charts show the incident" not in html


def test_only_the_newest_incidents_keep_their_charts(monkeypatch):
    monkeypatch.setattr(collector, "CHARTED_INCIDENTS", 5)
    html = replay()
    assert html.count("<h3>Voltage") == 5
    assert html.count("<h3>3 affected meters") == OUTAGES
