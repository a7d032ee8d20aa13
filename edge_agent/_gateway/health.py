"""How the agent is doing, for `edge-agent status`, Prometheus and the status page."""

from typing import Any
from urllib.parse import urlsplit

from edge_agent._report.page import Snapshot, respond
from edge_agent._types.views import FeederView

from .agent import Agent
from .host.web import Reply
from .notices.presence import summarize

TIMEOUT_S = 5.0


def report(agent: Agent) -> dict[str, Any]:
    feeders = summarize(agent.config, agent.feeders)
    for name, runner in (agent.feeders.tests | agent.feeders.real).items():
        status = runner.feeder.status()
        feeders[name] |= {
            "interval_s": runner.feeder.assembler.interval_s,
            "readings": runner.counts,
            "powers": runner.feeder.powers.counts,
            "behind_s": round(runner.behind_s),
            "waiting": runner.waiting,
            "late_meters": {meter: round(late_s) for meter, late_s in runner.feeder.backlog.slow_meters.items()},
            "alarms": [event.to_dict() for event in status.incidents],
            "dismissed": [event.to_dict() for event in runner.feeder.ledger.dismissed],
            "meters_in_trouble": [meter for event in status.troubles for meter in event.meters],
            "warnings": [event.message for event in status.warnings],
        }
    return {
        "agent": agent.config.name,
        "broker": agent.config.broker.url,
        "connected": agent.link.ready,
        "problems": agent.problems(),
        "broker_limits": agent.link.shortfalls,
        "messages": agent.router.messages,
        "rejected": dict(agent.router.rejected),
        "outbox": agent.outbox.waiting,
        "state_bytes": agent.store.size_bytes(),
        "feeders": feeders,
    }


def answer_http(agent: Agent, target: str) -> Reply:
    """Runs on the server's thread, and borrows the agent's only to take snapshots."""
    if urlsplit(target).path == "/metrics":
        from .metrics import exposition  # its library takes 2 MB, which a gateway that nobody scrapes is spared

        text = agent.calls.call(lambda: exposition(agent), TIMEOUT_S)
        return 200, {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}, text
    response = respond(target, agent.calls.call(lambda: _snapshot(agent), TIMEOUT_S))
    return response.status, response.headers, response.body


def _snapshot(agent: Agent) -> Snapshot:
    runners = agent.feeders.tests | agent.feeders.real

    def view(name: str) -> FeederView | None:
        if not (runner := runners.get(name)):
            return None
        return agent.calls.call(runner.feeder.view, TIMEOUT_S)

    unheard = [name for name in agent.config.feeders if name not in runners and name not in agent.feeders.damaged]
    problems = agent.problems()
    if unheard:
        problems.append(f"No readings yet from {', '.join(unheard)}.")
    return Snapshot(
        agent=agent.config.name,
        broker=agent.config.broker.url,
        connected=agent.link.ready,
        problems=problems,
        feeders={name: runner.feeder.status() for name, runner in runners.items()},
        no_data=frozenset(name for name, runner in runners.items() if runner.no_data),
        tests=agent.feeders.tests.keys() - agent.feeders.real.keys(),
        view=view,
        behind_s={name: runner.behind_s for name, runner in runners.items()},
    )
