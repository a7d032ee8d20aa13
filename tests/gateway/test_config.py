import io
import re
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from edge_agent._cli.main import main
from edge_agent._core.binning import REASONS
from edge_agent._gateway.settings.config import read_config

GOOD = """
name = "Zürich"
only_listed = true
[broker]
url = "mqtt://127.0.0.1:1"
[defaults]
alpha = 1e-6
learn_until = 2024-11-12T10:00:00+01:00
[feeders.north]
grid = "lines.csv"
[feeders.south]
alpha = 1e-7
learn_until = "2024-12-01"
[[sources]]
preset = "tasmota"
feeder = "south"
[[sources]]
preset = "shelly"
feeder = "another agent's"
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "lines.csv").write_text("line,from,to,r_ohm,x_ohm\nL1,source,n1,0.1,0.1\n")
    return tmp_path / "agent.toml"


def test_feeders_override_the_defaults(file, capsys):
    file.write_text(GOOD)
    config = read_config(file)
    assert [config.feeder(name).settings.alpha for name in ("north", "south")] == [1e-6, 1e-7]
    assert config.filters() == ["ami/north", "ami/north/+", "ami/south", "ami/south/+", "tele/+/SENSOR"]
    assert main(["check", str(file)]) == 0
    assert "Feeder north: learns until 2024-11-12T09:00:00Z, with 1 line" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(file, encoding):
    file.write_text(GOOD, encoding=encoding, newline="\r\n")
    assert read_config(file).name == "Zürich"


def test_a_terminal_without_umlauts(file):
    file.write_text(GOOD, encoding="utf-8")
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)) as output:
        assert main(["check", str(file)]) == 0
    assert rb"Agent Z\xfcrich" in output.buffer.getvalue()


def test_check_warns_of_an_empty_password_file(file, capsys):
    file.write_text("[broker]\nurl = 'mqtt://127.0.0.1:1'\nusername = 'gw'\npassword_file = 'password'")
    for password, warned in (("\n", True), ("s3cret", False)):
        (file.parent / "password").write_text(password)
        assert main(["check", str(file)]) == 0
        assert ("password is empty" in capsys.readouterr().out) == warned


def test_a_legacy_code_page_is_named(file, capsys):
    file.write_text(GOOD, encoding="cp1252")
    assert main(["check", str(file)]) == 2
    assert "line 2 is not UTF-8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("alpha = 1e-7", "alpah = 1e-7", "feeders: south: unknown key 'alpah'; did you mean alpha?"),
        ("[broker]", "[Broker]", "did you mean broker?"),
        ("alpha = 1e-7", "alpha = 2", "feeders: south: alpha must be between 0 and 1"),
        ("alpha = 1e-6", "alpha = '1e-6'", "defaults: alpha: expected a number"),
        ("alpha = 1e-6", "alpha = 0,1", "not valid TOML"),
        ("alpha = 1e-6", "interval_s = 0", "the interval must be"),
        ("only_listed = true", "only_listed = 'yes'", "expected true or false"),
        ("only_listed = true", "http = 'localhost'", "must be HOST:PORT"),
        ("only_listed = true", "limits.feeders = 1", "raise feeders under [limits]"),
        ("only_listed = true", "state = 'lines.csv'", "is not a folder"),
        ("Zürich", "a/b", "cannot be part of a topic"),
        ("feeders.north", 'feeders."+"', "cannot be part of a topic"),
        ("lines.csv", "nothing.csv", "nothing.csv"),
        ('grid = "lines.csv"', 'model = "lines.csv"', "feeders: north: model:"),
        ('"2024-12-01"', '"soon"', "learn_until"),
        ("mqtt://127", "http://127", "must look like mqtt://HOST:PORT"),
        (':1"', ':99999"', "must look like mqtt://HOST:PORT"),
        ("mqtt://127", "mqtt://me:s3cret@127", "must not hold a login"),
        ("[defaults]", "password = 's3cret'\n[defaults]", "did you mean password_file?"),
        ("[defaults]", "ca_file = 'lines.csv'\n[defaults]", "mqtt:// is not encrypted"),
        ('url = "mqtt:', 'ca_file = "lines.csv"\nurl = "mqtts:', "holds no certificate"),
        ('url = "mqtt:', 'cert_file = "lines.csv"\nurl = "mqtts:', "needs to be PEM"),
        ('preset = "shelly"', 'preset = "shelly"\nvoltages = "v"', "sources: number 2:"),
    ],
)
def test_check_names_the_fault(file, capsys, old, new, words):
    file.write_text(GOOD.replace(old, new))
    assert main(["check", str(file)]) == 2
    error = capsys.readouterr().err
    assert words in error
    assert "s3cret" not in error


def test_the_manual_explains_every_count():
    root = Path(__file__).parents[2]
    source = "".join(path.read_text() for path in (root / "edge_agent").rglob("*.py"))
    rejections = re.findall(r'(?:Rejected\(\s*|\.reject\([^,]+, |rejected\[)"(\w+)"', source)
    section = (root / "docs/meters.md").read_text().partition("## What is counted")[2]
    explained = re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|[^|]+", section)))
    assert set(explained) == {*rejections, *REASONS}


@pytest.mark.parametrize("page", ["gateway", "meters", "pilot"])
def test_the_manuals_examples_are_valid(file, page):
    examples = re.findall(r"```toml\n(.*?)```", (Path(__file__).parents[2] / f"docs/{page}.md").read_text(), re.S)
    assert examples
    for example in examples:
        assert tomllib.loads(example)
        file.write_text(re.sub(r"(?m)^model = .*$", "", example).replace("north/lines.csv", "lines.csv"))
        read_config(file)
