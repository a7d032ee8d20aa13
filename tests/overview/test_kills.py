"""Real agents, brokers and targets: no incident is lost or left open."""

import json
from contextlib import ExitStack

import pytest
from support.agent import LEARN, LEARN_UNTIL, Agent, chain_volts, messages, send
from support.mosquitto import wait_for
from support.overview import Mailbox, Overview, event, tell
from support.rabbitmq import RabbitMQ

FIRST, SECOND, THIRD = ((LEARN + start, LEARN + start + 20) for start in (20, 80, 140))
VOLTS = chain_volts(LEARN + 200, dead=[FIRST, SECOND, THIRD])


class Feed:
    """Plays VOLTS to a real agent."""

    def __init__(self, stack, folder, broker, name="gw"):
        self.agent = Agent(folder, broker.url, "--learn-until", LEARN_UNTIL, name=name, config="remote_commands = true")
        stack.callback(self.agent.kill)
        self._broker, self._step = broker, 0

    def until(self, step):
        """Returns the agent's open alarms."""
        self.agent.connected()
        send(self._broker.client(), messages(VOLTS, self._step, step))
        self._step = step
        return self.agent.reached(step - 1)["feeders"]["f1"]["alarms"]


def holds(overview, alarms):
    return overview.wait(lambda listed: [each["id"] for each in listed] == [each["id"] for each in alarms])


def acknowledge(overview, incident):
    assert overview.request("api/acknowledge", incident | {"by": "Ana", "comment": "Crew 4"})[0] == 200


def test_through_kills_of_the_overview_the_broker_and_the_agent(tmp_path, broker, hook):
    with ExitStack() as stack:
        feed = Feed(stack, tmp_path, broker)
        (first,) = feed.until(FIRST[0] + 10)
        overview = stack.enter_context(
            Overview(tmp_path, broker.url, "--notify", hook.url, config="offline_after_s = 2")
        )
        (listed,) = holds(overview, [first])  # it has started late
        assert (listed["feeder"], listed["severity"]) == ("f1", "major")
        hook.hears(first["id"])

        feed.agent.kill()
        acknowledge(overview, listed)
        hook.hears("Gateway gw has stopped or lost the broker. No alarm can come from its feeder f1.")
        assert overview.incidents()[0]["agent_state"] == "offline"
        feed.agent.start()
        feed.agent.wait(lambda status: status["feeders"]["f1"]["alarms"][0].get("acknowledged_by") == "Ana")
        hook.hears("Ended: gw: Gateway silent")

        overview.kill()  # the broker keeps an end and an opening for it
        (second,) = feed.until(SECOND[0] + 10)
        overview.start()
        holds(overview, [second])
        hook.hears(second["id"])
        hook.hears("Restored")

        overview.kill()  # and now the broker loses them
        (third,) = feed.until(THIRD[0] + 10)
        broker.kill()
        broker.start()
        overview.start()
        holds(overview, [third])
        hook.hears(third["id"])
        hook.hears("has not said why")

        broker.kill()
        hook.hears("Broker out of reach")
        assert "Nothing below is up to date" in overview.get("")
        broker.start()
        assert feed.until(len(VOLTS)) == []
        holds(overview, [])
        wait_for(lambda: hook.text.count("Ended: f1") >= 3)
        rows = [each["properties"] for each in json.loads(overview.get("history.geojson?q=dead"))["features"]]
        assert [(row["id"], row["acknowledged_by"]) for row in rows] == [
            (third["id"], None),
            (second["id"], None),
            (first["id"], "Ana"),
        ]
        assert [row["outcome"] for row in rows[1:]] == ["unknown", "restored"]
        overview.stop()


def test_targets_that_are_down_get_their_news_after_a_kill_and_keep_their_secrets(tmp_path, broker, hook):
    box, hook.status = Mailbox(), 500
    flags = "--notify", hook.url.replace("//", "//user:hunter2@") + "/hunter2?token=hunter2", "--notify", box.url
    with Overview(tmp_path, broker.url, *flags) as overview:
        client = broker.client()
        client.publish("edge-agent/gw/f1/events", "not JSON")
        tell(client, "gw", event("mill-road", "dead"))
        wait_for(lambda: overview.metric("problems") == 2)
        shown = "".join(overview.get(path) for path in ("", "gateways", "metrics"))
        assert "target 1 (JSON) fail: it answered with the status 500" in shown
        assert "target 2 (E-Mail) fail: no connection" in shown
        assert overview.metric("unreadable_messages_total") == 1
        overview.kill()
        hook.status = 200
        with box:
            overview.start()
            wait_for(lambda: all(overview.metric(f'notifications_total{{target="target {n}"}}') for n in (1, 2)))
        overview.stop()
    assert [post["title"] for post in hook.posts] == [mail["Subject"] for mail in box.mails]
    assert [post["title"] for post in hook.posts] == [
        "MAJOR: mill-road: Dead section, cut off at L43 between m009 and m003"
    ]
    assert "hunter2" not in shown + overview.log
    assert not any(b"hunter2" in file.read_bytes() for file in overview.state.iterdir())


@pytest.mark.slow
def test_on_a_broker_that_gives_wildcards_nothing_retained(tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(RabbitMQ(tmp_path))
        feed = Feed(stack, tmp_path, broker, name="gw.example.org")
        alarms = feed.until(FIRST[0] + 10)
        overview = stack.enter_context(Overview(tmp_path, broker.url))
        (listed,) = holds(overview, alarms)
        assert (listed["agent"], listed["kind"]) == ("gw.example.org", "dead")
        wait_for(lambda: overview.request("api/dismiss", listed | {"by": "Ana"})[0] == 200)
        holds(overview, [])
        assert overview.metric('closed_incidents{outcome="false"}') == 1
