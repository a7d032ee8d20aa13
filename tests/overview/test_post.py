"""Routing, grouping and retrying, through Apprise to real servers. The clock is the test's."""

import subprocess
import sys
from contextlib import closing

import pytest
from support.mosquitto import free_port, wait_for
from support.overview import Mailbox, Webhook, event

from edge_agent._cli.main import main
from edge_agent._overview.board import Board
from edge_agent._overview.config import Route
from edge_agent._overview.notifying.letters import compose
from edge_agent._overview.notifying.post import BURST, CRITICAL_GAP_S, Post
from edge_agent._overview.notifying.targets import Target
from edge_agent._overview.payloads import read_event
from edge_agent._overview.store import Store


class Office:
    def __init__(self, store, **routes):
        self.now_s, self.news = 0.0, []
        self.post = Post(store, {name: (each, Target(name, each.url)) for name, each in routes.items()}, None, list)
        self._board = Board(store, self._tell, remind_s=900)

    def _tell(self, news):
        self.news.append(news)
        self.post.add(news, self.now_s)

    def take(self, *events):
        for each in events:
            self._board.take("gw", read_event(each), self.now_s)

    def wait(self, seconds=1.0):
        self.now_s += seconds
        self.post.send(self.now_s)
        wait_for(lambda: self.post.collect(self.now_s) or not self.post.is_sending)


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


@pytest.mark.parametrize(
    "keys, heard",
    [
        ({}, "north-1 north-2 south hot"),
        ({"severity": "major"}, "north-2 south hot"),
        ({"feeders": ("north-*",), "warnings": "minor"}, "north-1 north-2 north-joint"),
        ({"agents": ("other",)}, ""),
        ({"test": True}, "rehearsal"),
    ],
)
def test_routes(store, keys, heard):
    office = Office(store)
    office.take(event("north-1"), event("north-2", "dead"), event("south", "open_phase"), event("rehearsal", test=True))
    office.take(
        *(
            event(f, None, "warning", reason=r, severity=None)
            for f, r in (("hot", "overvoltage"), ("north-joint", "bad_joint"))
        )
    )
    assert [news.incident.where for news in office.news if Route(url="", **keys).takes(news.incident)] == heard.split()


def test_whoever_heard_of_an_incident_hears_of_its_end(store, hook):
    office = Office(store, duty=Route(url=hook.url, severity="major"))
    for step, (kind, name) in enumerate(
        [("mesh", "outage"), ("dead", "update"), ("mesh", "update"), ("mesh", "restored")]
    ):
        office.take(event("f1", kind, name, step=step))
        office.wait()
    assert [post["title"].partition(": f1: ")[0] for post in hook.posts] == ["MAJOR, got worse", "Ended"]


def test_a_storm_is_grouped_with_no_feeder_left_out_and_a_danger_does_not_wait(store, hook):
    office = Office(store, duty=Route(url=hook.url, group_s=60))
    for second in range(30):
        office.take(*(event(f"f{second}-{n}") for n in range(30)))
        office.wait()
    assert len(hook.posts) <= BURST + 1
    office.take(event("danger", "broken_neutral"))
    office.wait(CRITICAL_GAP_S)
    assert hook.posts[-1]["title"].startswith("CRITICAL")
    assert hook.posts[-1]["message"].startswith("CRITICAL: danger")
    assert all(f" {news.incident.where}" in hook.text for news in office.news)
    text = compose(office.news, 160, "https://overview.example.org/").body
    assert len(text) <= 160
    assert text.startswith("CRITICAL: danger")


def test_a_target_that_hangs_holds_up_no_other(store, hook):
    with Webhook() as hung:
        hung.answers.clear()
        office = Office(store, hung=Route(url=hung.url), sound=Route(url=hook.url))
        office.take(event("f1"))
        office.post.send(1)
        hook.hears("f1")
        assert not hung.posts
        hung.answers.set()
        office.wait()


def test_names_stay_text_in_mail(store):
    with Mailbox() as box:
        office = Office(store, text=Route(url=box.url), html=Route(url=box.url + "&format=html"))
        office.take(event("<b>süd</b>\r\nBcc: x@example.org", acknowledged_by="<i>Ana</i>"))
        office.wait()
    assert [(mail["Bcc"], "<b>süd</b>" in mail["Subject"]) for mail in box.mails] == [(None, True)] * 2
    (html,) = [part.get_content() for mail in box.mails if (part := mail.get_body(["html"]))]
    assert "&lt;i&gt;Ana" in html
    assert "<b>" not in html


@pytest.mark.parametrize(
    "config, problem",
    [
        ('[notify.duty]\nurl = ["json://hunter2"]', "notify: duty: url: expected text"),
        ('notify = ["json://hunter2"]', "notify: expected a table"),
        ('[notify]\nduty = "json://hunter2"', "notify: duty: expected a table"),
        ('[notify.duty]\nseverity = "major"', "it has no url"),
        ('[notify.duty]\nurl = "json://hunter2"\nfeeder = ["f1"]', "did you mean feeders?"),
        ('[logins]\nana = "hunter2"', "at least 12 characters"),
    ],
)
def test_a_wrong_configuration_is_named_without_its_secrets(tmp_path, capsys, config, problem):
    (file := tmp_path / "overview.toml").write_text(config)
    assert (
        main(
            [
                "overview",
                "--config",
                str(file),
                "--broker",
                f"mqtt://127.0.0.1:{free_port()}",
                "--state",
                str(tmp_path / "s"),
            ]
        )
        == 2
    )
    said = capsys.readouterr().err
    assert problem in said
    assert "hunter2" not in said
    assert not (tmp_path / "s").exists()


def test_an_address_that_apprise_refuses_is_not_quoted(tmp_path):
    flags = "--broker", f"mqtt://127.0.0.1:{free_port()}", "--state", tmp_path, "--notify", "nonsense://hunter2"
    done = subprocess.run([sys.executable, "-m", "edge_agent", "overview", *flags], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("edge-agent: Apprise cannot use the address of the target 'target 1'.")
    assert "hunter2" not in done.stderr
