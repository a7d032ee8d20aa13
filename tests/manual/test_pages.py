"""The manual's links lead somewhere, its commands exist, and the files that it calls complete are."""

import dataclasses
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from edge_agent._cli.main import main
from edge_agent._gateway.settings import config as agent
from edge_agent._overview import config as overview
from edge_agent._readings.messages.payloads import Source
from edge_agent._readings.messages.power_paths import PowerPaths
from edge_agent._sim import scenario
from edge_agent._sim.live.link import Link
from edge_agent._sim.live.verdict import Expect
from edge_agent._types.settings import Settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def links():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            yield f"{page.name}: {link}", (page.parent / path).resolve() if path else page, anchor


def test_every_link_and_anchor_exists():
    broken = [said for said, file, anchor in links() if not file.exists() or (anchor and anchor not in anchors(file))]
    assert broken == []


def test_every_page_and_picture_is_linked():
    assert set((ROOT / "docs").rglob("*.*")) <= {file for _, file, _ in links()}


def test_every_command_has_the_flags_that_the_manual_gives_it(capsys):
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    used = {}
    for command, rest in re.findall(r"(?m)(?:^ *|`)edge-agent ([a-z]+)([^`#\n]*)", text):
        used.setdefault(command, set()).update(word for word in shlex.split(rest) if word.startswith("--"))
    assert {"replay", "assess", "run", "overview"} <= used.keys()
    for command, flags in used.items():
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
        assert flags <= set(re.findall(r"--[\w-]+", capsys.readouterr().out)), command


def settings_in(file):
    """What is set, and the same with what is commented out turned on."""
    text = file.read_text(encoding="utf-8")
    return tomllib.loads(text), tomllib.loads(re.sub(r"(?m)^#(?=\S)", "", text))


def keys_of(*kinds):
    return {field.name for kind in kinds for field in dataclasses.fields(kind)}


def wrong_defaults(live, shown, *kinds):
    defaults = {field.name: field.default for kind in kinds for field in dataclasses.fields(kind)}
    return [key for key in shown.keys() - live.keys() if defaults[key] not in (None, (), shown[key])]


def test_the_agents_configuration_shows_every_key_and_its_default():
    file = ROOT / "deploy/edge-agent.toml"
    live, shown = settings_in(file)
    feeder = shown["defaults"] | shown["feeders"]["north"]
    assert feeder.keys() == keys_of(agent.FeederConfig, Settings) - {"settings"}
    assert not wrong_defaults({}, feeder, agent.FeederConfig, Settings)
    for table, kind in (("broker", agent.Broker), ("limits", agent.Limits)):
        assert shown[table].keys() == keys_of(kind)
        assert not wrong_defaults(live[table], shown[table], kind)
    assert shown.keys() == keys_of(agent.Config)
    assert not wrong_defaults(live | {"sources": ()}, shown, agent.Config)
    listed = re.findall(r"(?m)^#   (\w+(?:, \w+)*)", file.read_text(encoding="utf-8"))
    assert set(", ".join(listed).split(", ")) == keys_of(Source, PowerPaths)
    assert len(agent.read_sources(shown["sources"])) == 3


def test_the_overviews_configuration_shows_every_key_and_its_default():
    live, shown = settings_in(ROOT / "deploy/overview.toml")
    assert shown.keys() == keys_of(overview.Config)
    assert not wrong_defaults(live | {"logins": (), "notify": ()}, shown, overview.Config)
    route = {key: tuple(value) if isinstance(value, list) else value for key, value in shown["notify"]["duty"].items()}
    assert route.keys() == keys_of(overview.Route)
    assert not wrong_defaults({"url": ()}, route, overview.Route)


@pytest.mark.parametrize(
    ("name", "table", "kind"),
    [
        ("demo", "loads", scenario.Loads),
        ("demo", "pv", scenario.Solar),
        ("demo", "source", scenario.Source),
        ("demo", "meters", scenario.Meters),
        ("field", "field", scenario.Field),
        ("power", "power", scenario.Power),
        ("bad_link", "link", Link),
        ("bad_link", "expect", Expect),
    ],
)
def test_the_scenarios_show_every_key_and_its_default(name, table, kind):
    live, shown = settings_in(scenario.BUILT_IN / f"{name}.toml")
    assert shown[table].keys() == keys_of(kind)
    assert not wrong_defaults(live[table], shown[table], kind)
