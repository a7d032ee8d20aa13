import pytest
from support.agent import Agent
from support.browser import browser, tab  # noqa: F401
from support.mosquitto import Mosquitto


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """With the stock queue of 1,000 messages, which a careless publisher overruns."""
    with Mosquitto(tmp_path_factory.mktemp("broker"), "set_tcp_nodelay true") as broker:
        yield broker


@pytest.fixture(scope="module")
def agent(tmp_path_factory, broker):
    agent = Agent(tmp_path_factory.mktemp("agent"), broker.url)
    try:
        yield agent.connected()
    finally:
        agent.kill()
