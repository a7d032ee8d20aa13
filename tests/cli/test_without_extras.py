"""The commands where none of the extras is installed, as on a gateway."""

import subprocess
import sys

import pytest

from edge_agent._cli.main import COMMANDS, EXTRA_OF_PACKAGE

PROGRAM = f"""
import sys
sys.modules.update(dict.fromkeys({list(EXTRA_OF_PACKAGE)}))
from edge_agent._cli.main import main
sys.exit(main())
"""


def bare(folder, *arguments):
    return subprocess.run([sys.executable, "-c", PROGRAM, *arguments], capture_output=True, text=True, cwd=folder)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_its_help(tmp_path, command):
    done = bare(tmp_path, command, "--help")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(f"usage: edge-agent {command} [-h] ")


@pytest.mark.parametrize("line", ["demo", "lines net.json", "simulate --out run", "hil bad_link", "study --out scores"])
def test_the_simulators_commands_name_their_extra_and_leave_nothing(tmp_path, line):
    done = bare(tmp_path, *line.split())
    assert done.returncode == 2
    assert 'its "sim" extra' in done.stderr
    assert not list(tmp_path.iterdir())


def test_an_extra_that_does_not_fit_its_numpy_is_named(tmp_path):
    (tmp_path / "pyarrow.py").write_text("raise ImportError('it takes NumPy 9')")
    (tmp_path / "readings.parquet").write_bytes(b"PAR1")
    program = "import sys; from edge_agent._cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "replay", "readings.parquet"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("edge-agent: pyarrow cannot be loaded (it takes NumPy 9)")
