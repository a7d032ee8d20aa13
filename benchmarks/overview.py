"""One overview for 1,000 agents with 10,000 feeders, on Mosquitto: the list, memory, and from event to webhook.

One client speaks for all the agents. Times are by the wall clock, and include the broker and the webhook's server.
"""

import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.mosquitto import Mosquitto, wait_for
from support.overview import Overview, Webhook, event, status

AGENTS, FEEDERS_EACH = 1000, 10
STEADY_EVENTS, EVENTS_A_SECOND, STATUSES_AN_EVENT = 300, 10, 5
KINDS = ("mesh", "dead", "broken_neutral")


class Fleet:
    def __init__(self, client):
        self.client, self.sent_s = client, {}
        self.open = [{f"f{agent}-{n}": [] for n in range(FEEDERS_EACH)} for agent in range(AGENTS)]

    def report(self, agent):
        self.client.publish(f"edge-agent/gw{agent}/status", status(f"gw{agent}", self.open[agent]), retain=True)

    def fail(self, agent, n):
        """The event, the alarm and the status, as an agent sends them."""
        feeder = f"f{agent}-{n}"
        fields = event(feeder, KINDS[agent % 3], meters=[f"m{index:03}" for index in range(20)])
        east, north = -2 + agent % 40 / 50, 53 + agent // 40 / 50
        fields["candidates"][0]["ends_xy"] = [[east, north], [east + 0.001, north]]
        self.open[agent][feeder] = [fields["id"]]
        self.sent_s[feeder] = time.monotonic()
        self.client.publish(f"edge-agent/gw{agent}/{feeder}/events", fields)
        self.client.publish(f"edge-agent/gw{agent}/{feeder}/alarms/{fields['id']}", fields, retain=True)
        self.report(agent)

    def delays(self, hook):
        """Of the events since the last call, and the number of notifications that named them."""

        def heard():
            time.sleep(0.5)
            return {name: post["at_s"] for post in hook.posts[::-1] for name in re.findall(r"f\d+-\d", post["message"])}

        wait_for(lambda: heard().keys() >= self.sent_s.keys(), 120)
        at_s = heard()
        delays_s = [at_s[feeder] - sent_s for feeder, sent_s in self.sent_s.items()]
        letters, self.sent_s = len({at_s[feeder] for feeder in self.sent_s}), {}
        middle, high = (statistics.quantiles(delays_s, n=100)[index] for index in (49, 98))
        return f"median {middle:.2f} s, p99 {high:.2f} s, in {letters} notifications"


def slowest_s(overview, path):
    def once():
        start_s = time.monotonic()
        overview.get(path)
        return time.monotonic() - start_s

    return max(once() for _ in range(10))


def processor_s(process):
    return int((process / "schedstat").read_text().split()[0]) / 1e9


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) as broker,
        Webhook() as hook,
        Overview(Path(folder), broker.url, "--notify", hook.url) as overview,
    ):
        fleet = Fleet(broker.client())
        for agent in range(AGENTS):
            fleet.report(agent)
        wait_for(lambda: overview.metric('feeders{state="watching"}') == AGENTS * FEEDERS_EACH)
        print(f"{AGENTS:,} agents with {AGENTS * FEEDERS_EACH:,} feeders")
        for agent in range(STEADY_EVENTS):
            fleet.fail(agent, 0)
            for other in range(STATUSES_AN_EVENT):
                fleet.report((STATUSES_AN_EVENT * agent + other) % AGENTS)
            time.sleep(1 / EVENTS_A_SECOND)
        print(f"Event to webhook, {EVENTS_A_SECOND} a second: {fleet.delays(hook)}")
        process = Path(f"/proc/{overview.process.pid}")
        before_s = processor_s(process)
        for agent in range(AGENTS):
            fleet.fail(agent, 1)
        print(f"Event to webhook, {AGENTS:,} at once: {fleet.delays(hook)}")
        print(f"  which took the overview's loop {processor_s(process) - before_s:.2f} s of processor time")
        print(f"With {len(overview.incidents()):,} open incidents, the slowest of ten:")
        for path in ("api/incidents", "", "gateways", "history.csv", "metrics"):
            print(f"  /{path:<14} {slowest_s(overview, path):.3f} s")
        peak_kb = int(re.search(r"VmHWM:\s*(\d+)", (process / "status").read_text())[1])
        print(f"Peak memory: {peak_kb * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
