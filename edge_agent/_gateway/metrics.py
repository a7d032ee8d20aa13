"""The agent's metrics, for Prometheus."""

import resource
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.registry import Collector

from edge_agent._types.events import WARNINGS
from edge_agent._words import KINDS

from .agent import Agent
from .notices.presence import STATES, summarize

Samples = Iterable[tuple[Mapping[str, str], float]]


def exposition(agent: Agent) -> bytes:
    class Now(Collector):
        def collect(self) -> Iterator[Metric]:
            return _metrics(agent)

    registry = CollectorRegistry()
    registry.register(Now())
    return generate_latest(registry)


def _metrics(agent: Agent) -> Iterator[Metric]:
    """Test feeders are left out, so that they trip no alerting rule."""
    yield _family("info", "The version, as a label.", [({"version": version("edge-agent")}, 1)])
    for name, text, value in (
        ("connected", "1 while subscribed at the broker.", agent.link.ready),
        ("connections_total", "Connections that the broker accepted.", agent.link.connections),
        ("problems", "Problems that need an operator.", len(agent.problems())),
        ("messages_total", "Messages received.", agent.router.messages),
        ("commits_total", "Writes to disk.", agent.store.commits),
        ("state_bytes", "Size of the state on disk.", agent.store.size_bytes()),
        ("outbox_messages", "Messages that the broker has yet to confirm.", agent.outbox.waiting),
        ("outbox_dropped_total", "Messages dropped from the outbox.", agent.outbox.dropped),
        ("resident_bytes", "Resident memory.", _resident_bytes()),
    ):
        yield _family(name, text, [({}, value)])
    rejected = [({"reason": reason}, count) for reason, count in agent.router.rejected.items()]
    yield _family("rejected_messages_total", "Messages not used, or only in part.", rejected)

    summaries = summarize(agent.config, agent.feeders)
    states = {name: summary["state"] for name, summary in summaries.items() if "test" not in summary}
    samples = [({"feeder": name, "state": state}, state == now) for name, now in states.items() for state in STATES]
    yield _family("feeder_state", "1 for the state that a feeder is in.", samples)
    runners = [({"feeder": name}, runner, runner.feeder.status()) for name, runner in agent.feeders.real.items()]
    for name, text, read in (
        ("meters", "Meters known.", lambda _, status: status.meters),
        (
            "meters_in_trouble",
            "Meters with open meter trouble.",
            lambda _, status: sum(len(event.meters) for event in status.troubles),
        ),
        ("open_incidents", "Open incidents.", lambda _, status: len(status.incidents)),
        (
            "unacknowledged_incidents",
            "Open incidents that nobody has taken.",
            lambda _, status: sum(event.signature is None for event in status.incidents),
        ),
        ("false_alarms_total", "Incidents dismissed as false.", lambda runner, _: runner.feeder.ledger.false_alarms),
        ("posterior", "Probability of an outage.", lambda _, status: status.posterior),
        ("learning_progress", "From 0 to 1.", lambda _, status: status.progress),
        ("frame_timestamp_seconds", "Time of the newest frame.", lambda _, status: status.time_s or 0),
        ("behind_seconds", "How far the newest frame is behind the present.", lambda runner, _: runner.behind_s),
        ("waiting_readings", "Readings that wait for later ones.", lambda runner, _: runner.waiting),
        ("late_meters", "Meters whose readings come late.", lambda runner, _: len(runner.feeder.backlog.slow_meters)),
        ("rewinds_total", "Times that frames were redone for late readings.", lambda runner, _: runner.rewinds),
        ("frames_total", "Frames closed.", lambda runner, _: runner.frames),
        ("missed_frames_total", "Intervals without any reading.", lambda runner, _: runner.missed_frames),
        ("detector_failures_total", "Frames skipped after a fault.", lambda runner, _: runner.failures),
    ):
        yield _family(name, text, [(labels, read(runner, status)) for labels, runner, status in runners])
    for name, text, label, values, read_events in (
        ("incidents", "Open incidents, by kind.", "kind", KINDS, lambda status: status.incidents),
        ("warnings", "Open warnings, by reason.", "reason", WARNINGS, lambda status: status.warnings),
    ):
        counts = [
            (labels | {label: value}, sum(getattr(event, label) == value for event in read_events(status)))
            for labels, _, status in runners
            for value in values
        ]
        yield _family(name, text, counts)
    for name, text, read_counts in (
        ("readings_total", "Readings, by what became of them.", lambda runner: runner.counts),
        ("powers_total", "Readings of power, by what became of them.", lambda runner: runner.feeder.powers.counts),
    ):
        outcomes = [
            (labels | {"outcome": outcome}, count)
            for labels, runner, _ in runners
            for outcome, count in read_counts(runner).items()
        ]
        yield _family(name, text, outcomes)


def _family(name: str, text: str, samples: Samples) -> Metric:
    name = f"edge_agent_{name}"
    family = Metric(name.removesuffix("_total"), text, "counter" if name.endswith("_total") else "gauge")
    for labels, value in samples:
        family.add_sample(name, dict(labels), value)
    return family


def _resident_bytes() -> float:
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    except OSError:
        return float("nan")
