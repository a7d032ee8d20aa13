from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from support.agent import LEARN_UNTIL, Agent
from support.mosquitto import Mosquitto
from support.rig import Rig


@pytest.fixture
def rig(tmp_path):
    with ThreadPoolExecutor(1) as executor, closing(Rig(tmp_path, executor)) as made:
        yield made


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as started:
        yield started


@pytest.fixture
def launch(tmp_path):
    """Starts agents, and kills them after the test."""
    agents = []

    def start(url, *flags, **options):
        agents.append(Agent(tmp_path, url, "--learn-until", LEARN_UNTIL, *flags, **options))
        return agents[-1]

    yield start
    for agent in agents:
        agent.kill()
