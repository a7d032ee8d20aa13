"""Runs a field scenario: circuit, then events, then voltages, then readings and the truth about them."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from edge_agent._types.grid import Line

from ..circuits.circuit import Flags
from ..circuits.one_line import one_line
from ..network import Phasors
from ..recording import Simulation, recorded_lines
from ..scenario import MINUTE_S, Field, Scenario
from ..switching import Schedule
from ..truth import STRENGTH_STEPS, Branch, Joint, Outage, Yardstick
from .catalogue import load_circuit
from .joints import bad_joints
from .operation import DARK, Operation
from .places import Places
from .register import Register
from .sampling import Sampling
from .sites import Fault
from .timeline import Timeline

KINDS = {"fuse": "mesh", "spur_fuse": "dead"}  # what an alert should call it, where that is another word
# What the truth calls the cause of an outage, and a disturbance, where that is not the scenario's word.
CAUSES = {"spur_fuse": "dead"}
NOT_OUTAGES = {"meter_wild": "glitch", "charger": "new_charger"}


def simulate_field(scenario: Scenario, field: Field) -> tuple[Simulation, Phasors | None]:
    """With the exact powers, if the scenario wants any."""
    circuit, ties = load_circuit(scenario)
    network, register = one_line(circuit), Register(scenario, field, circuit)
    schedule = Schedule(scenario, network, ties)
    sampling, timeline = Sampling(scenario, field, register), Timeline(scenario, circuit, schedule, register)
    faults = timeline.faults(first_minute=math.ceil(sampling.slowest_clock_s / MINUTE_S))
    disturbances, joints = timeline.disturbances(), bad_joints(scenario, circuit, register)
    operation = Operation(scenario, field, circuit, register, sampling.tick_s, disturbances, joints, schedule)
    times_s = scenario.start.timestamp() + scenario.interval_s * np.arange(scenario.steps, dtype=float)
    tails = (Line(f"tail_{serial}", bus, serial, 0.0, 0.0) for serial, bus in register.buses.items())
    lines = (*recorded_lines(scenario, network, schedule.normally_open), *tails)

    nominal_v, measured = circuit.port_idle_v[register.ports], []
    states = [schedule.opened(scenario.span(fault.event)[0]) for fault in faults]
    yardsticks, places = {}, {}
    for planned in set(states):  # each outage is measured and placed on the feeder as it was switched
        healthy_pu = sampling.read(operation.healthy_v(planned), 0, scenario.steps) / nominal_v
        yardsticks[planned] = Yardstick(healthy_pu, sampling.error_v(nominal_v) / nominal_v)
        places[planned] = Places(line for line in lines if line.name not in planned)
    for fault in faults:
        first = min(int(sampling.touched(*operation.span(fault))[0].min()), scenario.span(fault.event)[0])
        steps = (first, min(first + STRENGTH_STEPS, scenario.span(fault.event)[1]))
        before_v = sampling.read(operation.volts, *steps)
        operation.add(fault)
        measured.append((first, (sampling.read(operation.volts, *steps) - before_v) / nominal_v))

    volts, unheard = sampling.reported(sampling.read(operation.volts, 0, scenario.steps), disturbances)
    outages = []
    for number, (fault, planned, (first, shift_pu)) in enumerate(zip(faults, states, measured, strict=True)):
        kind, stop, behind = fault.event.kind, scenario.span(fault.event)[1], fault.behind[register.ports]
        present = np.asarray(~unheard[first:stop].all(axis=0))
        outage = Outage(
            kind=KINDS.get(kind, kind),
            cause=CAUSES.get(kind, kind),
            start_s=float(times_s[first]),
            end_s=float(times_s[stop]) if stop < scenario.steps else None,
            strength=yardsticks[planned].strength(shift_pu),
            shift_pu=shift_pu,
            branches=_branches(fault, places[planned], register, present),
            meters=tuple(compress(register.channels, behind & present)),
            phases=tuple(fault.event.phases or ""),
        )
        if kind in DARK:
            dark = behind | circuit.cut_off(fault.opened | fault.planned)[register.ports]
            outage = replace(
                outage, heard=sampling.darken(volts, unheard, dark, operation.span(fault), f"gasp {number}")
            )
        outages.append(outage)
    simulation = Simulation(
        scenario=scenario,
        times_s=times_s,
        meters=register.channels,
        volts=volts,
        angles_rad=None,
        lines=lines,
        outages=tuple(outages),
        disturbances=tuple(
            (NOT_OUTAGES.get(event.kind, event.kind), float(times_s[scenario.span(event)[0]]))
            for event, _ in disturbances
        ),
        **schedule.records(times_s, sampling.tick_s),
        phases=register.phases,
        offsets_s=sampling.offsets_s,
        joints=tuple(
            Joint(
                register.channels[joint.channel], float(times_s[scenario.span(joint.event)[0]]), joint.event.size or 0
            )
            for joint in joints
        ),
    )
    return simulation, sampling.powers_kva(operation.metered_kva, disturbances) if scenario.power else None


def _branches(fault: Fault, places: Places, register: Register, present: Flags) -> tuple[Branch, ...]:
    """A blackout is put at the feeder's head."""
    opened = fault.event.phases if fault.event.kind in ("fuse", "spur_fuse") else None
    phases = {name: phase for name, phase in compress(register.phases.items(), present) if opened in (None, phase)}
    return tuple(places.of(line, phases) for line in fault.event.lines or [places.head()])
