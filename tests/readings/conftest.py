import pytest
from support.tables import text

from edge_agent._readings.formats import tables


@pytest.fixture
def save(tmp_path):
    def save(content, name="readings.csv"):
        content = text(content) if isinstance(content, list) else content
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(tables, "PIECE_BYTES", 1500)
