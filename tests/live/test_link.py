import json
from collections import Counter, defaultdict

import numpy as np
import pytest

from edge_agent import Frame, InputError
from edge_agent._sim.live.link import Link, link_of, messages
from edge_agent._sim.live.listener import seconds
from edge_agent._sim.scenario import Scenario

METERS = tuple(f"m{n}" for n in range(20))
FRAMES = [Frame(900.0 * step, METERS, np.full(20, 230.0)) for step in range(1, 201)]


def sent(link, frames=FRAMES, seed=0):
    return list(messages("f1", frames, link, seed, test=True))


def test_payloads_carry_zeros_but_no_missing_readings():
    frames = [Frame(900.0, ("a", "b", "c"), np.array([231.4, np.nan, 0.0]))]
    common = {"time": "1970-01-01T00:15:00Z", "test": True}
    assert [(m.topic, json.loads(m.payload)) for m in sent(Link(), frames) + sent(Link(batched=True), frames)] == [
        ("ami/f1/a", common | {"voltage": 231.4}),
        ("ami/f1/c", common | {"voltage": 0.0}),
        ("ami/f1", common | {"voltages": {"a": 231.4, "c": 0.0}}),
    ]
    assert "test" not in next(messages("f1", frames, Link(), 0, test=False)).payload


def test_loss_and_repeats_come_at_their_rates():
    copies = Counter((m.topic, m.payload) for m in sent(Link(loss=0.2, repeat=0.1)))
    assert len(copies) / 4000 == pytest.approx(0.8, abs=0.02)
    assert Counter(copies.values())[2] / len(copies) == pytest.approx(0.1, abs=0.02)


def test_delay_is_bounded_and_mixes_frames_but_loses_nothing():
    late = sent(Link(delay_s=2000))
    assert len(late) == 4000
    assert all(0 <= m.arrives_s - m.frame_s <= 2000 for m in late)
    assert late == sorted(late, key=lambda m: m.arrives_s) != sorted(late, key=lambda m: m.frame_s)


def test_each_clock_keeps_its_own_error():
    errors_s = defaultdict(set)
    for message in sent(Link(skew_s=20)):
        errors_s[message.topic].add(round(seconds(json.loads(message.payload)["time"]) - message.frame_s, 3))
    assert all(len(own) == 1 and abs(min(own)) <= 20 for own in errors_s.values())
    assert len(set().union(*errors_s.values())) == 20


def test_a_seed_fixes_the_link():
    link = Link(loss=0.1, repeat=0.1, delay_s=100, skew_s=5)
    assert sent(link) == sent(link) != sent(link, seed=1)


@pytest.mark.parametrize(("table", "words"), [({"los": 0.1}, "did you mean.*loss"), ({"loss": 5}, "from 0 to 1")])
def test_a_bad_table_is_refused(table, words):
    with pytest.raises(InputError, match=f"in link: .*{words}"):
        link_of(Scenario(link=table))
