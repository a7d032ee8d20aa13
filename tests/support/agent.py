"""`edge-agent run` as a process of its own, and a small stream to feed it."""

import io
import json
import re
import subprocess
import sys
import threading
import urllib.request
from contextlib import redirect_stdout

import numpy as np
from support.mosquitto import wait_for

from edge_agent import Frame, fit
from edge_agent._cli.main import main
from edge_agent._errors import InputError
from edge_agent._gateway.host.control import ask
from edge_agent._types.events import iso_time

START_S = 1_730_000_700.0
INTERVAL_S = 900
LEARN = 400
LEARN_UNTIL = iso_time(START_S + LEARN * INTERVAL_S)


class Agent:
    """Starts at once. `config` is the text of a TOML file; it may be changed between runs."""

    def __init__(self, folder, url, *flags, config="", name="gw", env=None):
        self.state = folder / f"{name}-state"
        self.config = folder / f"{name}.toml"
        self.config.write_text(config)
        self.env, self.lines = env, []
        self.command = [sys.executable, "-m", "edge_agent", "run", "--config", self.config, "--state", self.state]
        self.command += ["--broker", url, "--name", name, "--http", "127.0.0.1:0", *flags]
        self.start()

    def start(self):
        self.process = subprocess.Popen(self.command, stderr=subprocess.PIPE, text=True, env=self.env)
        self._reader = threading.Thread(target=lambda: [self.lines.append(line) for line in self.process.stderr])
        self._reader.start()

    @property
    def log(self):
        return "".join(self.lines)

    def ask(self, **request):
        return ask(self.state, request)

    def status(self):
        """Empty while the agent does not answer."""
        try:
            return self.ask(command="status")
        except InputError:
            assert self.process.poll() is None, self.log
            return {}

    def wait(self, condition, timeout_s=30):
        """Until `condition(status)` holds. Returns that status."""

        def satisfying():
            status = self.status()
            return status if status and condition(status) else None

        return wait_for(satisfying, timeout_s, lambda: f"{self.status()}\n{self.log}")

    def connected(self):
        self.wait(lambda status: status["connected"])
        return self

    def reached(self, step, feeder="f1"):
        """Wait until that frame is through, and the broker has all events."""
        time = iso_time(START_S + step * INTERVAL_S)
        return self.wait(lambda now: now["feeders"].get(feeder, {}).get("time", "") >= time and not now["outbox"])

    def get(self, path, **headers):
        url = wait_for(lambda: re.findall(r"http://\S+/", self.log))[-1]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(url + path, headers=headers)) as response:
            return response.read().decode()

    def ended(self):
        code = self.process.wait(60)
        self._reader.join()
        self.process.stderr.close()
        return code

    def stop(self):
        self.process.terminate()
        assert self.ended() == 0, self.log

    def kill(self):
        self.process.kill()
        self.ended()


def chain_volts(steps, meters=8, dead=(), seed=0):
    """Voltages along one radial line. During each (start, end) in `dead`, its last three meters read 0."""
    rng = np.random.default_rng(seed)
    loads = rng.gamma(4, 0.25, (steps, meters))
    flows = np.cumsum(loads[:, ::-1], axis=1)[:, ::-1]
    volts = 235 + rng.normal(0, 0.3, (steps, 1)) - np.cumsum(flows, axis=1) * 12 / meters**2
    volts += rng.normal(0, 0.04, volts.shape)
    for start, end in dead:
        volts[start:end, -3:] = 0
    return volts.round(2)


def make_island(volts, start, end, first_meter):
    """From that meter on, the chain runs on a generator that holds it 3 V lower."""
    section = volts[start:end, first_meter:]
    held = section[:, 0].mean() - 3 + np.random.default_rng(0).normal(0, 0.1, len(section))
    section[:] = (section + (held - section[:, 0])[:, None]).round(2)


def write_model(path, meters, seed=0):
    """From a chain of these meters, in the frames before START_S."""
    history = enumerate(chain_volts(LEARN, len(meters), seed=seed), -LEARN)
    path.write_bytes(fit(Frame(START_S + step * INTERVAL_S, meters, row) for step, row in history).to_bytes())


def messages(volts, first=0, last=None, *, feeder="f1", single=False, time_shift_s=0, kw=None, **extra):
    """(topic, payload) for the frames from `first` up to `last`. NaN is not sent."""
    for step in range(first, len(volts) if last is None else last):
        head = {"time": iso_time(START_S + step * INTERVAL_S + time_shift_s)} | extra
        row, powers = _by_meter(volts[step]), {} if kw is None else _by_meter(kw[step])
        if single:
            for meter in sorted(row | powers):
                values = {key: of[meter] for key, of in (("voltage", row), ("power_kw", powers)) if meter in of}
                yield f"ami/{feeder}/{meter}", json.dumps(head | values)
        else:
            yield f"ami/{feeder}", json.dumps(head | {"voltages": row} | ({"powers_kw": powers} if powers else {}))


def _by_meter(row):
    return {f"m{index:03}": value for index, value in enumerate(row.tolist()) if value == value}


def send(client, stream):
    for message in stream:
        client.publish(*message)
    client.flush()


def write_table(path, values):
    rows = [["time", *(f"m{index:03}" for index in range(values.shape[1]))]]
    for step, row in enumerate(values.tolist()):
        rows.append([iso_time(START_S + step * INTERVAL_S), *(str(value) if value == value else "" for value in row)])
    path.write_text("\n".join(map(",".join, rows)))
    return str(path)


def replayed(volts, folder, *flags):
    """The events of `edge-agent replay` for these readings."""
    file = write_table(folder / "f1.csv", volts)
    with redirect_stdout(io.StringIO()) as output:
        assert main(["replay", file, "--learn-until", LEARN_UNTIL, "--json", "--feeder", "f1", *flags]) == 0
    return [json.loads(line) for line in output.getvalue().splitlines()]


def heard_events(client):
    """What a consumer keeps: each event once. Only a repeat that is the same byte for byte is dropped."""
    payloads = (message.payload for message in list(client.messages) if message.topic.endswith("/events"))
    return [json.loads(payload) for payload in dict.fromkeys(payloads)]


def retained(broker, pattern):
    """What the broker holds under `pattern`, by topic."""
    client = broker.client(pattern, "end")
    client.publish("end", "0")  # comes back after all that is retained
    wait_for(lambda: client.payloads("end"))
    return {message.topic: json.loads(message.payload) for message in client.messages if message.retain}
