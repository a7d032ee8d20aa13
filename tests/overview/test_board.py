"""What the overview makes of messages that are missing, late or repeated. The clock is the test's."""

import random
import sqlite3

import pytest
from support.overview import event, status

from edge_agent._errors import InputError
from edge_agent._overview.board import SETTLE_S, Board
from edge_agent._overview.payloads import read_event, read_object, read_status
from edge_agent._overview.records import Note
from edge_agent._overview.roll import QUIET_S, Roll
from edge_agent._overview.store import Filter, History, Store

TAKEN = {"acknowledged_by": "Ana", "acknowledged_at": "2024-11-12T10:00:00Z"}


class Desk:
    def __init__(self, folder):
        self.folder, self.now_s, self.news = folder, 2e9, []
        self._open()

    def _open(self):
        self.store = Store(self.folder)
        self.board = Board(self.store, self.news.append, remind_s=900)

    def restart(self):
        self.store.commit()
        self.store.close()
        self._open()

    def take(self, *events, retained=False):
        for each in events:
            self.board.take("gw", read_event(each), self.now_s, retained=retained)

    def hear(self, feeders, retained=False, **more):
        self.board.compare(read_status("gw", status("gw", feeders, **more), 0), self.now_s, retained=retained)

    def wait(self, seconds=SETTLE_S, is_listening=True):
        self.now_s += seconds
        self.board.tick(self.now_s, is_listening=is_listening)

    @property
    def told(self):
        return [news.what for news in self.news]

    @property
    def only(self):
        (incident,) = self.board.incidents()
        return incident


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    yield desk
    desk.store.close()


def test_each_piece_of_news_is_told_once_whatever_is_repeated(desk):
    life = [
        event("f1"),
        event("f1", "mesh", "update", step=2),
        event("f1", "dead", "update", step=2),
        event("f1", "dead", "restored", step=5),
    ]
    for sent in range(1, len(life) + 1):
        desk.take(*life[:sent])
        desk.restart()
    desk.take(life[0], retained=True)
    assert desk.told == ["opened", "worse", "ended"]
    assert desk.board.incidents() == []


def test_an_older_agent_has_the_severity_of_its_kind_and_a_newer_one_its_own(desk):
    desk.take(
        event("a", "broken_neutral", severity=None), event("b", "new_kind"), event("c", "other", severity="minor")
    )
    desk.take(event("missed", "dead", "restored"))
    assert [news.incident.severity for news in desk.news] == ["critical", "major", "minor", "major"]


def test_a_missed_end_is_taken_from_the_status_and_explained_if_the_event_still_comes(desk):
    desk.take(event("f1"))
    desk.hear({"f1": []})
    desk.wait(is_listening=False)
    assert desk.only
    desk.wait()
    assert desk.news[-1].incident.outcome == "unknown"
    desk.take(event("f1"), retained=True)
    desk.take(event("f1", name="accepted", step=2, reason="false", by="Ben", at="2024-11-12T10:00:00Z"))
    desk.restart()
    (past,) = History(desk.store.path).incidents(Filter(words="ben"))
    assert (past.outcome, past.ended.by, desk.told) == ("false", "Ben", ["opened", "ended"])


@pytest.mark.parametrize(
    "feeders, more",
    [
        ({"f1": []}, {"retained": True, "step": 0}),
        ({"f2": []}, {"retained": True}),
        ({"f2": []}, {"shortened": {"feeders": 2}}),
        ({}, {"state": "offline"}),
    ],
)
def test_a_status_that_cannot_know_closes_nothing(desk, feeders, more):
    desk.take(event("f1"))
    desk.hear(feeders, **more)
    desk.wait()
    assert desk.told == ["opened"]


def test_an_incident_that_is_only_listed_is_shown_until_its_alarm_comes(desk):
    desk.hear({"f1": ["i-f1"], "f2": ["i-f2"]})
    desk.take(event("f2"), event("f2", name="restored", step=2))
    desk.wait()
    assert (desk.only.where, desk.only.headline) == ("f1", "Incident, with no details yet")
    desk.take(event("f1", "broken_neutral"))
    assert (desk.only.severity, desk.told[-1]) == ("critical", "worse")


def test_an_acknowledgement_holds_until_it_gets_worse(desk):
    meters = [f"m{n}" for n in range(20)]
    desk.take(event("f1", "dead", meters=meters[:10]))
    desk.board.acknowledge(desk.only, Note("Ben", 1))
    desk.restart()
    desk.take(event("f1", "dead", "update", step=2, meters=meters[:11]))
    assert desk.only.taken.by == "Ben"
    desk.take(event("f1", "dead", "update", step=3, meters=meters))
    assert desk.only.taken is None

    at_the_agent = event("f1", "dead", "acknowledged", step=3, by="Ana", at=TAKEN["acknowledged_at"])
    desk.take(at_the_agent, event("f1", "dead", "update", step=3, meters=meters))
    desk.take(event("f1", "dead", "update", step=4, meters=meters, **TAKEN))
    assert desk.only.taken.by == "Ana"
    desk.take(event("f1", "dead", "update", step=5, meters=meters), at_the_agent)
    assert (desk.only.taken, desk.told) == (None, ["opened", "worse", "worse"])


def test_only_a_critical_incident_that_nobody_has_taken_is_told_again(desk):
    desk.take(event("a", "broken_neutral"), event("b", "dead"), event("c", "open_phase", **TAKEN))
    for _ in range(4):
        desk.wait(450)
        desk.restart()
    assert [(news.what, news.incident.where) for news in desk.news[3:]] == [("reminder", "a")] * 2


@pytest.mark.parametrize("seed", range(20))
def test_one_roll_call_mends_any_loss_and_disorder(desk, seed):
    rng, open_now, said = random.Random(seed), {}, []
    for step in range(60):
        feeder = f"f{rng.randrange(4)}"
        if feeder in open_now:
            said.append(event(feeder, name="restored", step=step, number=open_now.pop(feeder)["id"]))
        else:
            open_now[feeder] = event(feeder, step=step, number=f"i{rng.choice([0, step])}")
            said.append(open_now[feeder])
    for each in rng.choices(said, k=60):
        desk.take(each, retained=each["event"] == "outage" and rng.random() < 0.3)
        desk.wait(rng.random())
    desk.take(*open_now.values())
    desk.hear({feeder: [each["id"]] for feeder, each in open_now.items()}, step=60)
    desk.wait()
    assert {each.key[1:] for each in desk.board.incidents()} == {(f, each["id"]) for f, each in open_now.items()}


def test_a_gateway_is_lost_only_after_a_restart_would_be_over_and_only_while_we_listen(desk):
    roll = Roll(desk.store, offline_after_s=30)
    for name, more in {"stopped": {"state": "offline"}, "dead": {"roll_call": True}, "old": {}}.items():
        roll.take(read_status(name, status(name, {"f1": []}) | more, 0), retained=True)
    roll.start_over(1e6)
    roll.called(1e6)

    def lost(after_s):
        return [gateway.name for gateway in roll.lost(1e6 + after_s)]

    assert (lost(29), lost(31), lost(61)) == ([], ["stopped"], ["stopped", "dead"])
    assert not roll.take(read_status("dead", status("dead", {}), 0), retained=True)
    assert lost(QUIET_S + 1) == ["stopped", "dead", "old"]


def test_no_field_of_any_type_makes_a_reader_fail_in_another_way_or_a_record_unreadable(desk):
    odd = [None, True, -1, 1e400, 10**400, "", "\ud800\n", "0001-01-01", [], [[]], [None, 1], {}, {"a": 1}]
    alarm, summary = event("f1", **TAKEN), status("gw", {"f1": ["i-f1"]})
    alarm["candidates"][0]["ends_xy"] = [[0, 0], [1, 1]]
    for whole, part in (
        (alarm, alarm),
        (alarm, alarm["candidates"][0]),
        (summary, summary),
        (summary, summary["feeders"]["f1"]),
    ):
        for name, sound in list(part.items()):
            for part[name] in odd:
                try:
                    read = read_event(whole) if whole is alarm else read_status("gw", whole, 0)
                except ValueError:
                    assert name in ("event", "id", "feeder", "time", "state", "feeders")
                    continue
                desk.board.take("gw", read, 0) if whole is alarm else desk.store.put_gateway(read)
                desk.store.commit()
                assert whole is alarm or desk.store.gateways() == [read]
                assert sorted(desk.store.open_incidents(), key=str) == sorted(desk.board.incidents(), key=str)
            part[name] = sound
    for junk in (b"[" * 100_000, b"\xff", b"[]"):
        with pytest.raises(ValueError):
            read_object(junk)


def test_what_the_disk_refuses_is_written_later(desk):
    other = sqlite3.connect(desk.store.path)
    other.execute("BEGIN IMMEDIATE")
    desk.take(event("f1"))
    desk.store.commit()
    assert "Cannot write" in desk.store.problem
    other.close()
    desk.restart()
    assert desk.only.where == "f1"


def test_a_folder_that_cannot_be_used_is_named_and_left_alone(desk, tmp_path):
    with pytest.raises(InputError, match="another overview is running"):
        Store(tmp_path)
    (folder := tmp_path / "damaged").mkdir()
    (folder / "overview.db").write_bytes(b"junk" * 999)
    with pytest.raises(InputError, match="move it aside"):
        Store(folder)
    assert (folder / "overview.db").read_bytes() == b"junk" * 999
