import pytest
from support.mosquitto import Mosquitto
from support.overview import Webhook


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def hook():
    with Webhook() as hook:
        yield hook
