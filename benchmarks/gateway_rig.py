"""A real agent behind a real Mosquitto, for gateway.py and fleet.py. It borrows the tests' helpers."""

import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.agent import INTERVAL_S, START_S, Agent, chain_volts, messages, send
from support.mosquitto import LOSS_FREE, Mosquitto

__all__ = ["INTERVAL_S", "START_S", "Rig", "chain_volts", "messages", "running", "send", "show"]


class Rig:
    def __init__(self, broker: Mosquitto, agent: Agent) -> None:
        self.agent, self.meters = agent, broker.client()
        self.listener = broker.client("edge-agent/gw/+/events")

    def memory_mb(self, field: str = "VmRSS") -> float:
        lines = Path(f"/proc/{self.agent.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def cpu_s(self) -> float:
        fields = Path(f"/proc/{self.agent.process.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    def work_off(self, stream: Iterable[tuple[str, str]]) -> tuple[float, float]:
        """Wall and CPU seconds until the stream is on disk. It is queued first, so the sender takes no CPU away."""
        stream = list(stream)
        total = self.agent.status()["messages"] + len(stream)
        self.agent.process.send_signal(signal.SIGSTOP)
        send(self.meters, stream)
        cpu_s, start_s = self.cpu_s(), time.perf_counter()
        self.agent.process.send_signal(signal.SIGCONT)
        while self.agent.status().get("messages", 0) < total:
            time.sleep(0.05)
        # A command is answered only after a commit, so forgetting a throwaway feeder marks the end.
        send(self.meters, messages(chain_volts(1), feeder="marker", test=True))
        self.agent.wait(lambda status: "marker" in status["feeders"])
        self.agent.ask(command="forget", feeder="marker")
        return time.perf_counter() - start_s, self.cpu_s() - cpu_s


@contextmanager
def running(*flags: str, config: str = "") -> Iterator[Rig]:
    # Not the usual temporary folder: that is often in memory, where durability is free.
    with (
        tempfile.TemporaryDirectory(dir="/var/tmp") as folder,
        Mosquitto(Path(folder), LOSS_FREE + "\nmax_inflight_messages 1000") as broker,
    ):
        agent = Agent(Path(folder), broker.url, *flags, config=config + "\nbroker.keepalive_s = 600")
        try:
            yield Rig(broker, agent.connected())
        finally:
            agent.kill()


def show(what: str, figure: str, target: str = "") -> None:
    print(f"{what:<58}{figure:>34}   {target and 'target: '}{target}", flush=True)
