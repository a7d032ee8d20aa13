"""The agent's connection to a broker, by itself."""

from support.mosquitto import wait_for

from edge_agent._gateway.host.calls import Calls
from edge_agent._gateway.mqtt.broker import Broker
from edge_agent._gateway.mqtt.link import Link


def make_link(url, *, filters=("ami/+",), side_filters=(), on_ready=None, on_confirm=None, **options):
    """The link, and a function that gives it one turn of the loop."""
    calls = Calls()
    link = Link(
        Broker(url=url, **options),
        "twin",
        will=("will", ""),
        filters=filters,
        side_filters=side_filters,
        old_filters=[],
        on_ready=on_ready or (lambda _: None),
        on_confirm=on_confirm or (lambda *_: None),
        wake=calls.wake,
    )

    def turn():
        link.wait(0.01, calls.wake_fd)
        calls.serve()
        link.receive()

    return link, turn


def outcome(url, **options):
    """What the agent says against this broker, or "ready"."""
    link, turn = make_link(url, **options)
    at_first = link.problem
    wait_for(lambda: turn() or link.problem != at_first)
    link.abandon()
    return link.problem or "ready"
