"""Field streams over MQTT: their messages, their verdict and their story."""

import json
from collections import defaultdict
from dataclasses import replace

import pytest

from edge_agent import InputError
from edge_agent._cli.main import main
from edge_agent._sim.live.link import Link
from edge_agent._sim.live.listener import Heard, Listener, seconds
from edge_agent._sim.live.narrator import Narrator
from edge_agent._sim.live.publish import live
from edge_agent._sim.live.results import as_text
from edge_agent._sim.live.verdict import Expect, judge
from edge_agent._sim.scenario import Field, Happening, Scenario
from edge_agent._sim.simulation import simulate

HOUR_S = 3600


def stream_with(kind, feeder="uk_rural", **field):
    events = (Happening(kind=kind, at_step=20, steps=24),)
    stream = simulate(Scenario(feeder=feeder, days=2, learn_days=1, field=Field(last_gasp=1, **field), events=events))
    return replace(stream, outages=(replace(stream.outages[0], strength=100),))


def failed(stream, **alert):
    (outage,) = stream.outages
    common = {"id": "i", "test": True}
    events = [
        Heard({"event": "armed"} | common, stream.learn_until_s),
        Heard({"event": "warning", "reason": "silence", "test": True}, outage.start_s),
        Heard({"event": "outage", "kind": outage.kind} | common | alert, outage.start_s),
        Heard({"event": "restored"} | common, outage.end_s),
    ]
    verdict = judge(stream, events, Expect())
    assert f"{outage.cause}: " in as_text(verdict)
    return [check.name for check in verdict.checks if check.passed is False]


def test_any_line_of_the_stretch_is_the_right_place():
    stream = stream_with("fuse", "uk_loops", flow_step_s=900)
    (branch,) = stream.outages[0].branches
    other = next(line for line in branch.same if line != branch.line)
    assert failed(stream, candidates=[{"line": other, "lines": list(branch.same), "probability": 0.9}]) == []
    assert failed(stream, candidates=[{"line": "T1", "probability": 0.9}]) == ["location"]


@pytest.mark.parametrize("kind", ["dead", "broken_neutral"])
def test_a_section_is_placed_by_its_meters_and_must_be_called_by_its_kind(kind):
    stream = stream_with(kind)
    meters = list(stream.outages[0].meters)
    assert failed(stream, meters=meters) == []
    assert failed(stream, meters=meters[:1]) == ["location"]
    assert failed(stream, meters=meters, kind="island") == ["kind"]


def test_an_open_phase_is_placed_by_its_kind():
    stream = stream_with("open_phase")
    assert failed(stream) == []
    assert failed(stream, kind="short_circuit") == ["location", "kind"]


@pytest.mark.parametrize(
    ("kind", "words"),
    [("broken_neutral", "The neutral of line"), ("open_phase", "Two phases"), ("spur_fuse", "cuts off")],
)
def test_the_narrator_says_what_broke(capsys, kind, words):
    stream = stream_with(kind)
    Narrator(stream, Listener("f"), "agent").announce(stream.outages[0].start_s)
    assert words in " ".join(capsys.readouterr().out.split())


def test_logs_arrive_hours_late_each_at_its_own_time_but_gasps_at_once():
    stream = stream_with("dead")
    sent = list(live(stream, "f", Link(upload_s=4 * HOUR_S)))
    assert [m.arrives_s for m in sent] == sorted(m.arrives_s for m in sent)
    assert sorted(m.payload for m in sent) == sorted(m.payload for m in live(stream, "f", Link()))
    turns_s, gasps_late_s = defaultdict(set), []
    for message in sent:
        if json.loads(message.payload)["voltage"]:
            turns_s[message.topic].add(round(message.arrives_s % (4 * HOUR_S), 2))
        else:
            gasps_late_s.append(message.arrives_s - message.frame_s)
    assert gasps_late_s == [0] * len(stream.outages[0].meters)
    assert len(set().union(*turns_s.values())) == len(turns_s) == len(stream.meters)
    assert 3.9 * HOUR_S < max(m.arrives_s - m.frame_s for m in sent) <= 4 * HOUR_S
    with pytest.raises(InputError, match="batched"):
        Link(upload_s=HOUR_S, batched=True)


def test_polled_meters_are_stamped_in_turn():
    stream = stream_with("dead", reading="polled")
    stamps_s = {(m.topic, seconds(json.loads(m.payload)["time"]) - m.frame_s) for m in live(stream, "f", Link())}
    assert stamps_s == {(f"ami/f/{meter}", at_s) for meter, at_s in zip(stream.meters, stream.offsets_s, strict=True)}


def test_hil_plays_a_field_stream_to_a_real_agent(tmp_path, capsys, broker, agent):
    (tmp_path / "case.toml").write_text('days = 14.5\nevents = [{kind = "dead", at_step = 9, steps = 12}]')
    status = main(["hil", str(tmp_path / "case.toml"), "--feeder", "uk_rural:8", "--broker", broker.url])
    output = capsys.readouterr().out
    assert status == 0, output
    assert "pass  learning" in output
    assert "pass  kind" in output
