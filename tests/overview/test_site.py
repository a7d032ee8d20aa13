"""The pages in a real browser, the exports, and who may change what."""

# ruff: noqa: F811  The browser is imported here, so that the other files run where there is none.

import base64
import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect
from support.browser import browser, tab  # noqa: F401
from support.mosquitto import Mosquitto, program, wait_for
from support.overview import Overview, event, status, tell

from edge_agent._overview.config import read_config

DEPLOY = Path(__file__).parents[2] / "deploy"
MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=30_000)


def placed(fields, east):
    fields["candidates"][0]["ends_xy"] = [[east, 53.0], [east + 0.001, 53.001]]
    return fields


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    with Mosquitto(folder) as broker, Overview(folder, broker.url, config="offline_after_s = 1") as overview:
        overview.client = client = broker.client("edge-agent/+/commands")
        events = (
            placed(event("loop"), -2.2),
            placed(event("neutral", "broken_neutral"), -2.3),
            event(MARKUP[:8], "dead"),
        )
        feeders = {each["feeder"]: [each["id"]] for each in events}
        summary = status(
            "gw", feeders | {"new": [], "hil": ["i-hil"]}, remote_commands=True, page="javascript:alert(1)"
        )
        summary["feeders"]["new"] |= {"state": "learning", "progress": 0.4}
        summary["feeders"]["hil"]["test"] = True
        tell(client, "gw", *events, event("hil", "broken_neutral", test=True))
        tell(client, "gw", event("=past", name="accepted", reason="false", by="@Ben", comment='=1+1,"x"'))
        client.publish("edge-agent/gw/status", summary)
        client.publish("edge-agent/gone/status", {"state": "offline"})
        overview.shows("neutral", MARKUP[:8], "loop")
        wait_for(lambda: "Gateway silent" in overview.get(""))
        yield overview


def test_an_operator_on_a_phone_takes_the_most_urgent_incident(room, tab):
    tab.set_viewport_size({"width": 360, "height": 700})
    tab.goto(room.url)
    expect(tab.locator(".alarm .where")).to_have_text(["neutral", MARKUP[:8], "gone", "loop", "hil"])
    expect(tab.locator(".places a text")).to_have_text(["4", "1"])
    expect(tab.locator("aside")).to_contain_text("gw: learning, 40%")
    assert tab.locator("a[href^=javascript]").count() == 0
    button = tab.locator(".alarm").first.get_by_text("Acknowledge")
    expect(button).to_be_in_viewport()
    button.click()
    tab.get_by_label("Your name").fill("Ana")
    tab.get_by_label("Comment").fill(MARKUP)
    with tab.expect_response(room.url):  # a refresh leaves the dialog alone
        pass
    tab.keyboard.press("Enter")
    expect(tab.locator(".alarm.taken q")).to_have_text(MARKUP)
    assert room.incidents()[0]["acknowledged_by"] == "Ana"
    order = {"command": "acknowledge", "feeder": "neutral", "incident": "i-neutral", "by": "Ana", "comment": MARKUP}
    assert wait_for(room.client.payloads) == [order]

    tab.get_by_text("Retire").click()
    tab.locator("dialog .go").click()
    expect(tab.locator("header")).to_contain_text("1 of 1 online")
    for path in ("", "gateways", "history"):
        tab.goto(room.url + path)
        assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    tab.get_by_label("outcome").select_option("false")
    tab.get_by_text("Find").click()
    expect(tab.locator(".rows > div")).to_contain_text(["Closed by @Ben"])
    with tab.expect_download() as saved:
        tab.get_by_text("Save as CSV").click()
    (row,) = csv.DictReader(io.StringIO(Path(saved.value.path()).read_text("utf-8-sig")))
    assert (row["feeder"], row["closed_by"], row["closing_comment"]) == ("'=past", "'@Ben", '\'=1+1,"x"')


def test_exports_keep_test_traffic_apart(room):
    assert [each["feeder"] for each in json.loads(room.get("api/incidents?test=1"))] == ["hil"]
    assert room.metric('open_incidents{severity="critical"}') == 1
    assert room.metric('closed_incidents{outcome="false"}') == 1
    (feature,) = json.loads(room.get("history.geojson?severity=critical&from=2024-11-12&to=2024-11-12"))["features"]
    assert feature["geometry"]["coordinates"][0] == [-2.3, 53.0]
    assert json.loads(room.get("history.geojson?to=2024-11-11"))["features"] == []
    assert room.request("history?from=yesterday") == (400, "A day looks like 2024-11-12, not 'yesterday'.\n")


@pytest.mark.parametrize(
    "fields, headers, refusal",
    [
        ({}, {"Origin": "http://elsewhere.example"}, 403),
        ({}, {"Sec_Fetch_Site": "same-site"}, 403),
        ({}, {"Host": "elsewhere.example"}, 403),
        ({}, {"X_Forwarded_For": "192.0.2.1"}, 403),
        ({}, {"Content_Type": "text/plain"}, 415),
        ({"by": " "}, {}, 400),
        ({"comment": "x" * 501}, {}, 400),
        ({"id": "other"}, {}, 409),
        ({"feeder": MARKUP[:8], "id": f"i-{MARKUP[:8]}", "severity": "minor"}, {}, 409),
    ],
)
def test_a_refused_command_changes_nothing(room, fields, headers, refusal):
    order = {"agent": "gw", "feeder": "loop", "id": "i-loop", "by": "Eve"} | fields
    assert room.request("api/acknowledge", order, **headers)[0] == refusal
    assert "Eve" not in room.get("api/incidents")


def test_with_logins_everything_needs_one_and_it_signs(tmp_path, broker, tab):
    def basic(login):
        return "Basic " + base64.b64encode(login.encode()).decode()

    logins = '[logins]\n"Åsa" = "correct horse"\nscada = "a-long-token-0123"'
    with Overview(tmp_path, broker.url, config=logins) as overview:
        tell(broker.client(), "gw", event("f1", "dead"), event("f2"))
        order = {"agent": "gw", "feeder": "f2", "id": "i-f2", "by": "Eve"}
        for wrong in ("", "Bearer ", "Basic !", basic("Åsa:"), basic("scada:correct horse"), "Bearer a-long-token"):
            for path, body in (("", None), ("metrics", None), ("api/acknowledge", order)):
                assert overview.request(path, body, Authorization=wrong)[0] == 401
        overview.headers = {"Authorization": "Bearer a-long-token-0123", "Host": "overview.example.org"}
        overview.shows("f1", "f2")
        assert overview.request("api/acknowledge", order, Origin="https://elsewhere.example")[0] == 403
        assert overview.request("api/accept", order)[0] == 409  # its gateway takes no commands
        assert overview.request("api/acknowledge", order)[0] == 200
        tab.goto(overview.url.replace("//", "//Åsa:correct horse@"))
        tab.get_by_role("button", name="Acknowledge").click()
        tab.locator("dialog .go").click()
        expect(tab.locator(".alarm.taken")).to_have_count(2)
        overview.kill()
        expect(tab.locator("#stale")).to_contain_text("The overview has not answered")
        overview.start()
        assert [each["acknowledged_by"] for each in overview.incidents()] == ["Åsa", "scada"]


def test_the_shipped_unit_and_configuration_are_valid(tmp_path):
    unit = tmp_path / "edge-agent-overview.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/edge-agent-overview/bin/edge-agent", sys.executable))
    analyze = program("systemd-analyze")
    verdict = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verdict.returncode, unit.name in verdict.stderr) == (0, False)
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], capture_output=True, check=True)
    text = re.sub(r"(?m)^#(?! )", "", (DEPLOY / "overview.toml").read_text())  # with the examples turned on
    (tmp_path / "all.toml").write_text(text.replace('""', '"correct horse"'))
    assert list(read_config(tmp_path / "all.toml").notify) == ["duty", "scada"]
