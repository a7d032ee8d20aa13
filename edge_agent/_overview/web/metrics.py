"""The overview's metrics, for Prometheus. Test traffic is left out, so that it trips no alerting rule."""

from collections import Counter
from collections.abc import Iterable, Mapping

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from edge_agent._types.events import SEVERITIES

from ..records import OUTCOMES
from ..service import Snapshot

GATEWAY_STATES = ("online", "offline", "silent")
FEEDER_STATES = ("learning", "watching", "incident", "no_data", "damaged", "unknown")


class _Metrics(Collector):
    def __init__(self) -> None:
        self._families: list[Metric] = []

    def add(self, name: str, text: str, value: float | Mapping[str, int], label: str = "") -> None:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"edge_agent_overview_{name}", text, labels=[label] if label else [])
        for key, number in value.items() if isinstance(value, Mapping) else [("", value)]:
            family.add_metric([key], float(number))
        self._families.append(family)

    def collect(self) -> list[Metric]:
        return self._families


def exposition(snapshot: Snapshot, closed: Mapping[str, int]) -> bytes:
    registry, metrics = CollectorRegistry(), _Metrics()
    registry.register(metrics)
    add = metrics.add
    real = [each for each in snapshot.incidents if not each.event.test and not each.is_silence]
    waiting = (each.severity for each in real if not each.taken)
    gateways, targets = snapshot.gateways.values(), snapshot.targets
    feeders = (state for each in gateways for state in each.states().values())
    outcomes = {outcome: closed.get(outcome, 0) for outcome in OUTCOMES if outcome != "warning"}
    add("connected", "1 while subscribed at the broker.", snapshot.connected)
    add("problems", "Problems of the overview that need an operator.", len(snapshot.problems))
    add("messages_total", "Messages received.", snapshot.messages)
    add("unreadable_messages_total", "Messages that no agent would send.", snapshot.unreadable)
    add("open_incidents", "Open incidents.", _tally((each.severity for each in real), SEVERITIES), "severity")
    add("unacknowledged_incidents", "Those that nobody has taken.", _tally(waiting, SEVERITIES), "severity")
    add("closed_incidents", "Incidents in the history.", outcomes, "outcome")
    add("agents", "Agents.", _tally((each.state for each in gateways), GATEWAY_STATES), "state")
    add("feeders", "Feeders; unknown are those of agents that are away.", _tally(feeders, FEEDER_STATES), "state")
    add("notifications_total", "Notifications delivered.", {each.name: each.sent for each in targets}, "target")
    add("waiting_messages", "News yet to be delivered.", {each.name: each.waiting for each in targets}, "target")
    add("target_up", "0 while deliveries fail.", {each.name: not each.problem for each in targets}, "target")
    return generate_latest(registry)


def _tally(values: Iterable[str], choices: Iterable[str]) -> dict[str, int]:
    return dict.fromkeys(choices, 0) | Counter(values)
