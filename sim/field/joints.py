"""Bad joints: a resistance in one customer's service, which grows unsteadily for days and then stays."""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats

from ..chance import stream, wander
from ..circuits.circuit import Circuit
from ..circuits.drafting import HOME_KW
from ..scenario import DAY_S, HOUR_S, Happening, Scenario
from ..tables import require
from .register import Register

SIZE_OHM = (0.25, 0.6)  # a drawn one ends up in this range
MOST_DROP = 0.1  # of the voltage at the customer's peak load; a drawn one that would take more is made smaller
RISE_DAYS = 10.0
WATCHED_DAYS = 14  # a random one begins this long before the end, if the stream is long enough
SPURTS = 20  # of unequal size, in which it grows
FLICKER_SIGMA, FLICKER_MEMORY_S = 0.15, 6 * HOUR_S  # of the logarithm, as the contact warms and cools
LOW_VOLTAGE_V = 600.0  # above this a customer has no service


@dataclass(frozen=True, slots=True)
class BadJoint:
    event: Happening  # with its size filled in
    channel: int

    def ohms(self, scenario: Scenario, tick_s: int) -> Floats:
        """In each tick of the whole scenario."""
        rng, per_step = stream(scenario.seed, f"joint {self.channel}"), scenario.interval_s // tick_s
        first, stop = (step * per_step for step in scenario.span(self.event))
        grown = np.append(0, rng.exponential(size=SPURTS).cumsum())
        days = np.linspace(0, self.event.rise_days or RISE_DAYS, SPURTS + 1)
        share = np.interp(np.arange(stop - first) * tick_s / DAY_S, days, grown / grown[-1])
        flicker = np.exp(FLICKER_SIGMA * wander(rng, (stop - first, 1), tick_s, FLICKER_MEMORY_S)[:, 0])
        return np.pad((self.event.size or 0) * share * flicker, (first, scenario.steps * per_step - stop))


def bad_joints(scenario: Scenario, circuit: Circuit, register: Register) -> list[BadJoint]:
    """The scenario's own and its random ones, in order of time. Those that are drawn get a channel each."""
    rng, watched = stream(scenario.seed, "joints"), scenario.watched_steps
    latest = max(watched - WATCHED_DAYS * DAY_S // scenario.interval_s, watched // 4)
    events = [event for event in scenario.events if event.kind == "bad_joint"]
    starts = rng.integers(latest + 1, size=scenario.random.bad_joints).tolist()
    events += [Happening(kind="bad_joint", at_step=step) for step in starts]
    idle_v = circuit.port_idle_v[register.ports]
    named = {event: _channel_of(event.bus, register) for event in events if event.bus}
    free = [n for n in rng.permutation(np.flatnonzero(idle_v < LOW_VOLTAGE_V)).tolist() if n not in named.values()]
    if len(free) < sum(not event.bus for event in events):
        raise InputError(f"each bad joint needs a meter at low voltage, and the feeder has {len(free)} for them")
    joints = []
    for event in events:
        channel = named[event] if event.bus else free.pop()
        peak_w = 1e3 * scenario.loads.scale * max(circuit.ports[register.ports[channel]].rated_kva.real, HOME_KW)
        drawn_ohm = min(rng.uniform(*SIZE_OHM), MOST_DROP * float(idle_v[channel]) ** 2 / max(peak_w, 1))
        joints.append(BadJoint(replace(event, size=event.size or drawn_ohm), channel))
    return sorted(joints, key=lambda joint: joint.event.at_step)


def _channel_of(name: str, register: Register) -> int:
    """A channel's name, or else a meter's, a load's or a bus's, which stands for its first channel."""
    channel_at = {port: number for number, port in enumerate(register.ports.tolist())}
    known = {channel: number for number, channel in enumerate(register.channels)}
    for serial, customer in register.meters.items():
        for alias in (serial, *customer.names):
            known.setdefault(alias, min(channel_at[port] for port in customer.ports))
    require(name, known, "meter")
    return known[name]
