"""The demo's broker, agent and overview: child processes on loopback that end with the demo."""

import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

from edge_agent._errors import InputError

START_S = 30.0
STOP_S = 5.0


class Child:
    def __init__(self, name: str, command: list[str], log: Path) -> None:
        self.name, self._log = name, log
        with log.open("wb") as output:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def said(self, pattern: str) -> str:
        """Waits for its log to match."""
        deadline = time.monotonic() + START_S
        while not (found := re.search(pattern, self._log.read_text(errors="replace"))):
            if not self.running or time.monotonic() > deadline:
                raise self.failure("did not start")
            time.sleep(0.05)
        return found[0]

    def failure(self, what: str) -> InputError:
        tail = self._log.read_text(errors="replace").splitlines()[-8:]
        return InputError("\n  ".join([f"{self.name} {what}{'; its log ends:' if tail else ''}", *tail]))

    def stop(self) -> None:
        try:
            self._process.terminate()
            self._process.wait(STOP_S)
        except subprocess.TimeoutExpired:
            pass
        finally:  # also after a second Ctrl-C
            self._process.kill()
            self._process.wait()


def _module(name: str) -> list[str]:
    # -P: a folder named edge_agent in the working directory must not stand in for the installed package.
    return [sys.executable, "-P", "-m", name]


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _listens(child: Child, port: int) -> bool:
    deadline = time.monotonic() + START_S
    while child.running and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return True
        time.sleep(0.02)
    return False


def start_broker(stack: ExitStack, folder: Path) -> tuple[str, str]:
    """Its name and URL. A Mosquitto that will not start, as in a sandbox that hides `folder`, is passed over."""
    port = _free_port()
    commands = {}
    if mosquitto := shutil.which("mosquitto"):
        config = folder / "mosquitto.conf"
        config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
        commands["Mosquitto"] = [mosquitto, "-c", str(config)]
    if find_spec("amqtt"):
        commands["amqtt"] = [*_module(f"{__package__}.embedded_broker"), str(port)]
    if not commands:
        raise ModuleNotFoundError(name="amqtt")
    for name, command in commands.items():
        broker = Child(name, command, folder / "broker.log")
        stack.callback(broker.stop)
        if _listens(broker, port):
            return name, f"mqtt://127.0.0.1:{port}"
    raise broker.failure("did not start")


def start_agent(stack: ExitStack, folder: Path, *options: str) -> Child:
    command = [*_module("edge_agent"), "run", "--state", str(folder / "state"), *options]
    agent = Child("the agent", command, folder / "agent.log")
    stack.callback(agent.stop)
    return agent


def start_overview(stack: ExitStack, folder: Path, broker_url: str) -> str:
    """The address of its page."""
    options = ["--broker", broker_url, "--state", str(folder / "overview"), "--http", "127.0.0.1:0"]
    overview = Child("the overview", [*_module("edge_agent"), "overview", *options], folder / "overview.log")
    stack.callback(overview.stop)
    return overview.said(r"http://127\.0\.0\.1:\d+/")
