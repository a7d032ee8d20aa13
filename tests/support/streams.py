"""Simulated feeders, by real power flow, and a detector played through them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edge_agent import Detector, Frame
from edge_agent._sim.scenario import Field, Happening, Meters, Scenario, Solar
from edge_agent._sim.simulation import simulate

LEARN_STEPS = 7 * 96
MESHED = Scenario(feeder="mv_urban", loops=3, seed=1, learn_days=7, days=9.5, pv=Solar(count=7))
RADIAL = Scenario(feeder="lv_village", seed=2, learn_days=7, days=9.5, pv=Solar(count=10, battery_hours=2))
THREE_PHASE = Scenario(feeder="eight_bus", learn_days=7, days=8, meters=Meters(per_phase=True))
STREET = Scenario(feeder="uk_loops", seed=4, learn_days=7, days=9.5, field=Field(flow_step_s=900))
SPURS = replace(STREET, feeder="uk_radial")
OVERHEAD = replace(STREET, feeder="us_loops:120")

with_and_without_lines = pytest.mark.parametrize("with_lines", [False, True])


def happening(kind, at_step, steps=None, *lines, **more):
    return Happening(kind=kind, at_step=at_step, steps=steps, lines=lines, **more)


@cache
def _simulated(name, events, changes):
    return simulate(replace(globals()[name], events=events, **dict(changes)))


def stream(name, *events, **changes):
    """One of the scenarios above, by name. Each is simulated once; `volts` must be copied before it is changed."""
    return _simulated(name, events, tuple(changes.items()))


def frames_of(sim, volts=None):
    rows = zip(sim.times_s.tolist(), sim.volts if volts is None else volts, strict=True)
    return [Frame(time_s, sim.meters, row) for time_s, row in rows if not np.isnan(row).all()]


def play(detector, frames):
    return [event for frame in frames for event in detector.step(frame)]


def watch(sim, volts=None, *, with_lines=False, **options):
    """The events from the arming on."""
    detector = Detector(**{"learn_until_s": sim.learn_until_s, "grid": sim.lines if with_lines else ()} | options)
    return [event for event in play(detector, frames_of(sim, volts)) if event.event != "learning"]


def only(events, *names):
    return [event for event in events if event.event in names]


def step_of(sim, time_s):
    """Counted from the end of learning."""
    return round((time_s - sim.learn_until_s) / sim.scenario.interval_s)


def settled(events, outage):
    """The last word on where an outage is."""
    return [event for event in only(events, "outage", "update") if event.id == outage.id][-1]
