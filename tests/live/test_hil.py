"""`edge-agent hil` against the real daemon and Mosquitto."""

from xml.etree.ElementTree import parse

import pytest
from support.agent import Agent
from support.mosquitto import Mosquitto
from support.rabbitmq import RabbitMQ

from edge_agent._cli.main import main

SCENARIO = """
feeder = "eight_bus_loops"
days = 15.3
events = [{kind = "mesh", lines = ["L3-4"], at_step = 68, steps = 24}]
link = {loss = 0.02, repeat = 0.05, delay_s = 120, skew_s = 20}
"""


@pytest.fixture
def hil(tmp_path, capsys):
    def run(url, scenario, *flags):
        """The exit status, the output, and the names of the JUnit cases that did not pass."""
        (tmp_path / "case.toml").write_text(scenario)
        junit = tmp_path / "results" / "hil.xml"
        status = main(["hil", str(tmp_path / "case.toml"), "--broker", url, "--junit", str(junit), *flags])
        cases = parse(junit).iter("testcase")
        bad = [f"{part.tag}: {case.get('name')}" for case in cases for part in case if part.tag in ("failure", "error")]
        return status, "".join(capsys.readouterr()), bad

    return run


def test_a_sound_agent_passes_over_a_bad_link_run_after_run(hil, broker, agent):
    for flags in ([], ["--batched"]):
        status, output, bad = hil(broker.url, SCENARIO, *flags)
        assert (status, bad) == (0, []), output
        assert "pass  detection     1 of 1" in output
        assert "pass  location      1 of 1" in output
    counts = [feeder["readings"] for feeder in agent.status()["feeders"].values()]
    assert len(counts) == 2
    assert any(count["repeated"] for count in counts)


def test_an_outage_that_the_link_hides_fails(hil, broker, agent):
    status, output, bad = hil(
        broker.url, SCENARIO.replace("days = 15.3", "days = 16\nlearn_days = 15").replace("loss = 0.02", "loss = 1")
    )
    assert (status, bad) == (1, ["failure: detection"]), output
    assert "missed" in output


def test_a_name_that_the_agent_remembers_is_refused(hil, broker, agent):
    runs = [hil(broker.url, "days = 2\nlearn_days = 1", "--feeder-name", "spare", "--batched") for _ in range(2)]
    assert [status for status, _, _ in runs] == [1, 2]
    assert "remembers an earlier test of spare" in runs[1][1]


def test_an_agent_that_never_finished_learning_does_not_pass_a_quiet_scenario(hil, broker, agent):
    status, output, bad = hil(broker.url, "days = 2\nlearn_days = 1")
    assert (status, bad) == (1, ["failure: learning"]), output


@pytest.mark.slow
def test_on_rabbitmq_an_agent_with_a_dot_in_its_name_is_found_and_what_it_remembers_too(hil, tmp_path):
    with RabbitMQ(tmp_path) as rabbit:
        agent = Agent(tmp_path, rabbit.url, name="gw.north")
        try:
            agent.connected()
            status, output, bad = hil(rabbit.url, SCENARIO, "--feeder-name", "spare", "--batched")
            assert (status, bad) == (0, []), output
            assert "agent gw.north" in output
            status, output, _ = hil(rabbit.url, SCENARIO, "--feeder-name", "spare", "--agent", "gw.north")
            assert (status, "remembers an earlier test" in output) == (2, True), output
            status, output, _ = hil(rabbit.url, "days = 0.3\nlearn_days = 0.2\nmeters.per_phase = true", "--timeout=8")
            assert (status, "splits b2.a at its dot" in output) == (2, True), output
        finally:
            agent.kill()


def test_a_switching_log_that_the_broker_drops_is_an_error_and_no_verdict(hil, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite #\ntopic deny edge-agent/+/blocked/switching\n")
    with Mosquitto(tmp_path, f"acl_file {tmp_path / 'acl'}") as strict:
        agent = Agent(tmp_path, strict.url)
        try:
            agent.connected()
            scenario = 'days = 2\nlearn_days = 1\nswitching = [{line = "L3-4", at_step = 9}]'
            status, output, _ = hil(strict.url, scenario, "--feeder-name", "blocked", "--timeout", "8")
        finally:
            agent.kill()
    assert (status, "may publish on edge-agent/gw/blocked/switching" in output) == (2, True), output


def test_no_agent_is_an_error_and_says_what_to_do(hil, tmp_path):
    with Mosquitto(tmp_path) as empty:
        status, output, bad = hil(empty.url, SCENARIO, "--timeout", "1")
    assert (status, bad) == (2, ["error: run"])
    assert "no agent answers" in output


def test_a_misspelt_limit_is_an_error(hil, broker):
    status, output, bad = hil(broker.url, SCENARIO + "expect = {max_delay = 1}")
    assert (status, bad) == (2, ["error: run"])
    assert "max_delay_steps" in output
