"""The page and the report as a reader meets them, in Chromium."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect
from support.mosquitto import wait_for
from support.views import grid, incident, operated, trouble, view

from edge_agent._report.report import report
from edge_agent._types.views import Edge, Site

expect.set_options(timeout=20_000)
NASTY = ("<script>", "</script><img src=x onerror=alert(1)>", "\"'&amp; <!--", "__proto__")
STREET = tuple(Edge(f"m{n - 1}" if n > 1 else "source", f"m{n}", f"L{n}", (n - 1, 0), (n, 0)) for n in range(1, 400))


def open_report(tab, tmp_path, feeder_view):
    path = tmp_path / "report.html"
    path.write_text(report(feeder_view, "readings.csv"), encoding="utf-8")
    tab.goto(path.as_uri())


def names_drawn(tab):
    return tab.locator(".drawing:visible text:is(.name, .marked)").all_text_contents()


def test_a_report_shows_the_evidence_and_asks_for_no_other_file(tab, tmp_path):
    edges, requests = grid(8, 1), []
    tab.on("request", lambda request: requests.append(request.url))
    open_report(tab, tmp_path, view(edges, incident(edges[4], edges[5], around=("m1", "m2")), troubles=["m7"]))
    expect(tab.locator("h2")).to_have_text(f"Line out: L5 between {edges[4].one} and m5")
    expect(tab.locator("dd")).to_have_text(["2024-11-12 09:30", "15 min later", "7 h 45 min", "96%", "93%"])
    expect(tab.locator(".chance")).to_have_text(["93%", "5%"])
    expect(tab.locator("text.flag")).to_have_text("L5 93%")
    assert sorted(names_drawn(tab)) == [*(f"m{n}" for n in range(1, 9)), "source"]
    for part in (".signature .series", ".voltages .series.side0", ".voltages .series.side1", "path.trouble"):
        expect(tab.locator(part)).to_be_visible()
    expect(tab.locator(".correlations rect.pair")).to_have_count(2)
    assert requests == [tab.url]


def test_a_report_shows_the_incident_that_is_picked(tab, tmp_path):
    edges = grid(30)
    open_report(tab, tmp_path, view(edges, incident(edges[3], closed="restored"), incident(edges[9], number=2)))
    expect(tab.locator("text.flag:visible")).to_have_text("L10 93%")
    tab.get_by_role("link", name="restored").click()
    expect(tab.locator("text.flag:visible")).to_have_text("L4 93%")
    expect(tab.locator("h2:visible")).to_have_count(1)


def test_a_report_can_be_read_without_scripts(browser, tmp_path):
    edges, tab = grid(30), browser.new_page(java_script_enabled=False)
    open_report(tab, tmp_path, view(edges, incident(edges[3], closed="restored"), incident(edges[9], number=2)))
    expect(tab.locator(".signature .series:visible")).to_have_count(2)


@pytest.mark.parametrize("where", ["page", "report"])
def test_names_stay_plain_text(tab, agent, tmp_path, where):
    edges = (Edge(NASTY[0], NASTY[1], "<b>"), Edge(NASTY[1], NASTY[2], "L2"), Edge(NASTY[2], NASTY[3], "L3"))
    shown = view(edges, incident(edges[0], meters=NASTY, around=NASTY[2:]), feeder="<i>&x=#", troubles=NASTY)
    if where == "page":
        agent.show(shown)
        tab.goto(agent.url)
        tab.locator(".feeders a").click()
    else:
        open_report(tab, tmp_path, shown)
    expect(tab.locator("h2")).to_have_text(f"Line out: <b> between {NASTY[0]} and {NASTY[1]}")
    expect(tab.locator("text.flag")).to_have_text("<b> 93%")
    assert {"<script>", "__proto__"} <= set(names_drawn(tab))
    expect(tab.locator("img, i")).to_have_count(0)
    expect(tab.locator("script")).to_have_count(1 if where == "page" else 2)


@pytest.mark.parametrize("width", [360, 1400])
@pytest.mark.parametrize("buses", [8, 200, 4000])
def test_the_suspect_is_named_and_no_names_overlap(tab, tmp_path, buses, width):
    edges = grid(buses, buses // 40)
    suspect = edges[buses // 2]
    tab.set_viewport_size({"width": width, "height": 800})
    open_report(tab, tmp_path, view(edges, incident(suspect)))
    for button in ("Show the whole feeder", "Zoom to the suspect branch"):
        tab.get_by_label(button).click()
        expect(tab.locator("text.flag")).to_have_text(f"{suspect.line} 93%")
        assert {suspect.one, suspect.other} <= set(names_drawn(tab))
        boxes = tab.locator(".drawing text").evaluate_all("all => all.map(e => e.getBoundingClientRect().toJSON())")
        assert not [
            (a, b)
            for n, a in enumerate(boxes)
            for b in boxes[:n]
            if a["left"] < b["right"] and b["left"] < a["right"] and abs(a["top"] - b["top"]) < 10
        ]
    assert tab.evaluate("document.documentElement.scrollWidth") == width


def test_any_of_4000_meters_can_be_found(tab, tmp_path):
    open_report(tab, tmp_path, view(grid(4000, 200)))
    assert names_drawn(tab) == ["source"]
    tab.get_by_label("Find a meter or line").fill("M3210")
    expect(tab.locator("text.marked")).to_have_text("m3210")
    assert len(names_drawn(tab)) > 1


def test_the_page_follows_a_feeder_from_learning_to_repair(tab, agent):
    edges = grid(12)
    tab.goto(agent.url)
    expect(tab.locator("h2")).to_have_text("No readings have arrived yet.")
    agent.show(view((), meters=["m1"], progress=0.437))
    expect(tab.locator("h2")).to_have_text("Learning what is normal: 43%")
    agent.show(view(edges, incident(edges[5])))
    expect(tab.locator("text.flag")).to_have_text("L6 93%")
    expect(tab).to_have_title(re.compile("Incident"))
    agent.show(view(grid(13), incident(edges[5], closed="restored")))
    expect(tab.locator("h2")).to_have_text("No outage in sight")
    expect(tab.locator(".drawing text", has_text="m13")).to_be_visible()
    expect(tab.locator("text.flag")).to_have_count(0)
    tab.get_by_role("link", name="restored").click()
    expect(tab.locator("text.flag")).to_have_text("L6 93%")


def test_an_update_keeps_the_readers_place(tab, agent):
    edges = grid(200)
    dead = incident(edges[20], kind="dead", meters=[f"m{n}" for n in range(21, 80)])
    agent.show(view(edges, dead))
    tab.goto(agent.url)
    tab.get_by_text("35 more").click()
    tab.get_by_label("Find a meter or line").fill("m150")
    tab.evaluate("scrollTo(0, 150)")
    lines = tab.locator(".link.tree").get_attribute("d")
    agent.show(view(edges, dead, troubles=["m149"]))
    expect(tab.locator("path.trouble")).to_be_attached()
    assert tab.locator(".link.tree").get_attribute("d") == lines
    assert tab.evaluate("scrollY") == 150
    expect(tab.locator("details")).to_have_attribute("open", "")
    expect(tab.get_by_label("Find a meter or line")).to_be_focused()


def test_the_page_says_when_the_agent_is_unreachable_and_recovers(tab, agent):
    agent.show(view(grid(8)))
    tab.goto(agent.url)
    expect(tab.locator(".link.tree")).to_be_attached()
    expect(tab.locator("#stale")).to_be_hidden()
    agent.reachable = False
    expect(tab.locator("#stale:visible")).to_contain_text("The agent has not answered since")
    agent.reachable = True
    expect(tab.locator("#stale")).to_be_hidden()


def test_an_incident_opens_at_its_place_on_a_map_with_its_whole_stretch_and_the_phases(tab, tmp_path):
    shown = incident(STREET[299])
    stretch = replace(shown.latest.candidates[0], lines=("L300", "L301", "L302"), ends=("m299", "m302"), length_m=1234)
    shown = replace(shown, latest=replace(shown.latest, candidates=(stretch,)))
    sites = tuple(Site(f"E{n}", f"m{n}", "abc"[n % 3]) for n in range(1, 400))
    open_report(tab, tmp_path, replace(view(STREET, shown, meters=[site.meter for site in sites]), sites=sites))
    expect(tab.locator(".map h3")).to_have_text("Feeder, as it lies")
    expect(tab.locator(".drawing svg.zoomed")).to_be_visible()
    expect(tab.locator(".clues")).to_contain_text("from m299 to m302, 1,234 m")
    assert tab.locator("path.suspect").get_attribute("d").count("L") == 3
    assert all(tab.locator(f"path.phase-{phase}").count() == 1 for phase in "abc")
    assert "source" not in names_drawn(tab)
    tab.get_by_role("searchbox").fill("E7")
    assert "m7" in names_drawn(tab)


def test_a_suspect_that_is_not_on_the_map_cannot_be_zoomed_to(tab, tmp_path):
    open_report(tab, tmp_path, view(STREET, incident(Edge("source", "unlisted"))))
    expect(tab.locator(".link.tree")).to_be_attached()
    expect(tab.get_by_label("Zoom to the suspect branch")).to_be_hidden()


def test_the_drawing_follows_the_first_finger_and_ignores_a_second(tab, tmp_path):
    open_report(tab, tmp_path, view(STREET, incident(STREET[199])))
    flag, box = tab.locator("text.flag"), tab.locator(".drawing svg.zoomed").bounding_box()
    x, y, flag_x = box["x"] + 100, box["y"] + 100, float(flag.get_attribute("x"))
    screen = tab.context.new_cdp_session(tab)
    for kind, fingers in (("touchStart", [x]), ("touchStart", [x, x + 200]), ("touchMove", [x + 20, x + 200])):
        points = [{"id": number, "x": finger, "y": y} for number, finger in enumerate(fingers)]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    wait_for(lambda: float(flag.get_attribute("x")) != flag_x, what="the drawing to move")
    assert float(flag.get_attribute("x")) - flag_x == pytest.approx(20, abs=1)


def test_a_warning_heads_only_the_incident_that_it_is_about(tab, tmp_path):
    edges = grid(30)
    shown = view(edges, incident(edges[3], meters=["m4"]), incident(edges[9], number=2))
    warning = replace(trouble("m4"), event="warning", reason="overvoltage", message="m4 is too high.")
    open_report(tab, tmp_path, replace(shown, status=replace(shown.status, warnings=(warning,))))
    expect(tab.locator("text.flag:visible")).to_have_text("L10 93%")
    expect(tab.locator(".banner:visible")).to_have_count(0)
    expect(tab.locator("aside")).to_contain_text("m4 is too high.")
    tab.locator(".incidents a").last.click()
    expect(tab.locator(".banner:visible")).to_have_text("m4 is too high.")


def test_ties_and_planned_switching_are_drawn_as_such(agent, tab):
    agent.show(operated())
    tab.goto(agent.url)
    tab.get_by_label("Show the whole feeder").click()
    expect(tab.locator("text.plan")).to_have_text(["L11 open since 11 Nov 09:30", "T2 closed since 11 Nov 09:20"])
    for kind, links in {"tie": 1, "plan-open": 1, "plan-closed": 1, "tree": 13}.items():
        assert tab.locator(f".link.{kind}").get_attribute("d").count("M") == links
    assert tab.locator(".link.loop").count() == 0
