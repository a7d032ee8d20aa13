"""`edge-agent overview` as a process of its own, the servers that it notifies, and what agents say to it."""

import email
import email.policy
import json
import re
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.mosquitto import free_port, wait_for

from edge_agent._types.events import KIND_SEVERITIES, iso_time

ONSET_S = 1_731_403_800  # 2024-11-12 09:30 UTC


class Overview:
    """Starts at once, and keeps its port through restarts."""

    def __init__(self, folder, url, *flags, config=None):
        self.state, self.url, self.lines = folder / "overview-state", f"http://127.0.0.1:{free_port()}/", []
        self.headers = {}
        self.command = [sys.executable, "-m", "edge_agent", "overview", "--broker", url, "--state", self.state]
        self.command += ["--http", self.url[7:-1], *flags]
        if config:
            (folder / "overview.toml").write_text(config)
            self.command += ["--config", folder / "overview.toml"]
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        seen = len(self.lines)
        self.process = subprocess.Popen(self.command, stderr=subprocess.PIPE, text=True)
        self._reader = threading.Thread(target=lambda: [self.lines.append(line) for line in self.process.stderr])
        self._reader.start()
        try:
            wait_for(lambda: "Connected to" in "".join(self.lines[seen:]), 60, lambda: self.log)
        except BaseException:
            self.kill()
            raise

    @property
    def log(self):
        return "".join(self.lines)

    def request(self, path, body=None, **headers):
        """The status and the text of the answer. A `body` is posted as JSON."""
        headers = (
            {"Content-Type": "application/json"} | self.headers | {n.replace("_", "-"): v for n, v in headers.items()}
        )
        request = urllib.request.Request(self.url + path, body and json.dumps(body).encode(), headers)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def get(self, path):
        status, text = self.request(path)
        assert status == 200, text + self.log
        return text

    def incidents(self):
        return json.loads(self.get("api/incidents"))

    def metric(self, name):
        return float(re.search(rf"^edge_agent_overview_{re.escape(name)} (\S+)", self.get("metrics"), re.M)[1])

    def wait(self, condition, timeout_s=30):
        """Until `condition(incidents)` holds. Returns them."""
        wait_for(
            lambda: time.sleep(0.04) or condition(self.incidents()),
            timeout_s,
            lambda: f"{self.incidents()}\n{self.log}",
        )
        return self.incidents()

    def shows(self, *feeders):
        return self.wait(lambda incidents: tuple(each["feeder"] for each in incidents) == feeders)

    def kill(self):
        self.process.kill()
        self._end()

    def stop(self):
        self.process.terminate()
        assert self._end() == 0, self.log

    def _end(self):
        code = self.process.wait(60)
        self._reader.join()
        self.process.stderr.close()
        return code


class Webhook(ThreadingHTTPServer):
    """`posts` has what it answered with 200, each with the monotonic time of its coming as `at_s`."""

    def __init__(self):
        self.posts, self.status, self.answers = [], 200, threading.Event()
        self.answers.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                post = json.loads(self.rfile.read(int(self.headers["Content-Length"]))) | {"at_s": time.monotonic()}
                hook.answers.wait()
                if (status := hook.status) == 200:
                    hook.posts.append(post)
                self.send_response_only(status)
                self.end_headers()

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"json://127.0.0.1:{self.server_port}/hook"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.answers.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A killed overview hangs up."""

    @property
    def text(self):
        return "\n".join(post["message"] for post in self.posts)

    def hears(self, words):
        wait_for(lambda: words in self.text, 60, lambda: f"{words!r} in {self.text!r}")


class Mailbox:
    """An SMTP server, which listens within `with`."""

    def __init__(self):
        self.mails, self.port = [], free_port()
        self.url = f"mailto://127.0.0.1:{self.port}?from=overview@example.org&to=duty@example.org"

    def __enter__(self):
        from aiosmtpd.controller import Controller

        self._server = Controller(
            self, hostname="127.0.0.1", port=self.port, server_hostname="localhost", ready_timeout=60
        )
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


def event(feeder, kind="mesh", name="outage", *, step=1, number=None, **more):
    """As an agent publishes it, `step` quarters of an hour after the onset."""
    return {
        "event": name,
        "id": number or f"i-{feeder}",
        "feeder": feeder,
        "time": iso_time(ONSET_S + 900 * step),
        "onset": iso_time(ONSET_S),
        "kind": kind,
        "severity": KIND_SEVERITIES.get(kind) if name in ("outage", "update", "acknowledged") else "info",
        "confidence": 0.97,
        "candidates": [{"between": ["m009", "m003"], "line": "L43", "probability": 0.93}],
        "message": "Line L43 between m009 and m003 is out.",
    } | more


def status(agent, feeders, *, step=2, **more):
    """`feeders` gives each one's open incidents."""
    summaries = {
        name: {"state": "incident" if ids else "watching", "time": iso_time(ONSET_S + 900 * step), "meters": 42}
        | ({"incidents": list(ids)} if ids else {})
        for name, ids in feeders.items()
    }
    return {"state": "online", "agent": agent, "problems": [], "feeders": summaries} | more


def tell(client, agent, *events):
    for each in events:
        client.publish(f"edge-agent/{agent}/{each['feeder']}/events", each)
    client.flush()
