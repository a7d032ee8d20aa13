import re
from dataclasses import replace

import numpy as np
import pytest
from support.views import grid, incident, operated, trouble, view

from edge_agent import _words as words
from edge_agent._report.charts import value_axis
from edge_agent._report.page import respond
from edge_agent._report.report import report
from edge_agent._types.views import Site

EDGES = grid(8)


def text_of(html):
    return " ".join(re.sub(r"<(style|script).*?</\1>|<[^>]*>", " ", html, flags=re.S).split())


def read(agent, target="/"):
    return text_of(respond(target, agent.snapshot).body.decode())


def test_feeders_are_listed_most_urgent_first_and_the_first_is_shown(agent):
    agent.show(
        view(EDGES, feeder="a"),
        view(EDGES, feeder="b", progress=0.999),
        view(EDGES, feeder="c"),
        view(EDGES, incident(EDGES[0]), feeder="d"),
        no_data={"c", "d"},
    )
    text = read(agent)
    assert re.search(r"d minor no data .* c no data .* b learning 8 meters · 99% learned a watching", text)
    assert "d · incident i1" in text
    assert "No readings are arriving" in read(agent, "/?feeder=c")


def test_test_traffic_is_marked_and_never_takes_over_the_page(agent):
    agent.show(view(EDGES, incident(EDGES[0]), feeder="hil"), view(EDGES, feeder="real"), tests={"hil"})
    text = read(agent)
    assert "real watching 8 meters hil minor test" in text
    assert "No outage in sight" in text
    assert "⚠" not in text


def test_a_feeders_warnings_are_on_its_page_and_in_its_report(agent):
    calm = view(EDGES)
    warning = replace(trouble("m1"), event="warning", reason="line_list", message="The line list is wrong.")
    agent.show(replace(calm, status=replace(calm.status, warnings=(warning,))))
    assert "The line list is wrong." in read(agent)
    assert "The line list is wrong." in read(agent, "/report")


def test_the_brokers_state_and_the_agents_problems_are_shown(agent):
    assert "Broker connected" in read(agent)
    agent.show(connected=False, problems=["The disk is full."])
    assert "No connection to mqtt://broker:1883: no readings in, no alerts out. The disk is full." in read(agent)


@pytest.mark.parametrize(
    ("target", "status"),
    [
        ("/?feeder=f1&incident=gone", 200),
        ("/graph?feeder=f1", 200),
        ("/report", 200),
        ("/?feeder=%ff", 404),
        ("/graph?feeder=f2", 404),
        ("/style.css", 404),
        ("//[", 404),
    ],
)
def test_each_address_gets_its_http_status(agent, target, status):
    agent.show(view(EDGES))
    assert respond(target, agent.snapshot).status == status


def test_a_view_that_cannot_be_had_is_a_passing_fault(agent):
    agent.show(view(EDGES))
    assert respond("/", replace(agent.snapshot, view=lambda name: None)).status == 503


@pytest.mark.parametrize("fill", [np.nan, 0.0, 230.0])
@pytest.mark.parametrize("frames", [0, 1, 30, 56])
def test_missing_flat_and_short_evidence_is_drawn_without_nonsense(fill, frames):
    full = incident(EDGES[3])
    odd = replace(
        full,
        times_s=full.times_s[56 - frames :],
        log_odds=np.resize([np.inf, -np.inf, np.nan], frames),
        volts=np.full((frames, 2), fill),
        correlation_before=np.full((2, 2), np.nan),
        correlation_after=None,
    )
    body = report(view(EDGES, full), "")
    odd_body = report(replace(view(EDGES, full), incidents=(odd,)), "")
    main = re.search("<main>(.*)</main>", odd_body, re.S)[1]
    assert not re.search(r"(?<![a-z])(nan|inf)(?![a-km-z])", main)
    assert ("<h3>Voltage" in odd_body) == (frames == 56 and fill >= 0)
    assert "<h3>Voltage" in body


def test_the_legend_lists_a_meter_on_several_phases_only_if_there_is_one():
    plain = view(EDGES)
    sites = tuple(Site(name, name, "abc"[i % 3]) for i, name in enumerate(plain.meters))
    single = text_of(report(replace(plain, sites=sites), ""))
    several = replace(plain, meters=(*plain.meters, "x"), sites=(*sites, Site("x", "m1", "c")))
    assert "phase b" in single
    assert "several phases" not in single
    assert "several phases" in text_of(report(several, ""))


def test_sides_at_different_voltage_levels_are_compared_as_shares():
    base = incident(EDGES[3])
    mixed = replace(base, volts=base.volts * [1, 87])
    assert "As a share of each meter" in report(view(EDGES, mixed), "")
    assert "As a share of each meter" not in report(view(EDGES, base), "")


def test_the_headline_hedges_as_the_probability_falls():
    event = incident(EDGES[0]).latest

    def headline(*chances):
        return words.headline(replace(event, candidates=[replace(event.candidates[0], probability=p) for p in chances]))

    line = "L1 between source and m1"
    assert headline() == "Line out"
    assert headline(0.95, 0.04) == f"Line out: {line}"
    assert headline(0.95, 0.7) == f"Line out, probably {line}, and {line}"
    assert headline(0.4, 0.3) == f"Line out, perhaps {line}"
    event = replace(event, kind="dead")
    assert headline(0.4) == f"Dead section, cut off perhaps at {line}"
    event = replace(event, kind="broken_neutral")
    assert headline(0.7) == f"Broken neutral, with the break probably at {line}"


def test_numbers_in_words():
    assert [words.percent(p) for p in (0, 0.004, 0.5, 0.996, 1)] == ["<1%", "<1%", "50%", ">99%", ">99%"]
    assert [words.duration(s) for s in (0, 45, 3600, 8100, 86460)] == ["0 s", "45 s", "1 h", "2 h 15 min", "1 d"]
    assert [label for _, label in value_axis(np.array([229.1, np.nan, 230.7]))[1]] == [
        f"{229 + n / 2:.1f}" for n in range(5)
    ]


def test_a_danger_comes_before_a_newer_outage_and_says_who_has_it(agent):
    agent.show(view(EDGES, incident(EDGES[0]), feeder="a"), operated())
    text = read(agent)
    assert re.search(r"f1 critical Broken neutral.* Ana has it · 1 more open .* a minor", text)
    assert "critical acknowledged f1 · incident i1" in text
    assert "Acknowledged by Ana , 2024-11-12 10:00 UTC: Crew &lt;4&gt; is out" in text
    assert "L11 open Since 2024-11-11 09:30 UTC" in text
    assert "m9 bad joint 0.05 → 0.41 Ω" in text


def test_expected_voltage_is_charted_where_there_is_any(agent):
    agent.show(operated())
    html = respond("/?incident=i2", agent.snapshot).body.decode()
    assert len(re.findall(r'class="series side\d expected"', html)) == 2
    assert "Measured minus expected" in html
    assert "expected" not in read(agent, "/?incident=i1")


def test_a_blackout_is_charted_by_the_meters_that_reported_it():
    blackout = incident(EDGES[1], kind="dead", around=("m5", "m6"))
    blackout.volts[24:] = [np.nan, np.nan, 0, 0]
    blackout.times_s[:24] -= 1800
    blackout.volts[25:] = np.nan
    opened = replace(blackout.opened, kind="blackout", candidates=(), meters=("x.a", "x.b", "x", "y.c"))
    html = report(view(EDGES, replace(blackout, opened=opened, latest=opened)), "")
    assert re.findall(r'key side\d">(\w+)', html) == ["m5", "m6"]
    assert html.count("series lone") == 2  # with no slope drawn across the missing frames
    assert "4 affected meters x.a/b, x, y.c" in text_of(html)


def test_a_report_says_when_it_could_not_see_and_sorts_its_news():
    stuck = trouble("m1")
    switching = replace(stuck, event="info", reason="switching", meters=(), lines=("L3",), message="L3 is open.")
    gap = replace(stuck, event="warning", reason="silence", meters=(), onset_s=stuck.time_s - 3 * 86400, message="Gap.")
    news = [stuck, replace(stuck, time_s=stuck.time_s + 60), switching, replace(switching, id="again"), gap]
    text = text_of(report(view(EDGES), "", news))
    assert "No readings for 3 d, in 1 gap." in text
    assert re.search(r"Switching (L3 switching [^L]* L3 is open. ){2}Meter trouble m1 stuck", text)
    assert "m1 repeats one value. 2 times since 2024-11-12 09:30." in text
