"""What a simulation leaves: the readings, the utility's records, and the truth about them."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from edge_agent._types.frame import Floats, Frame
from edge_agent._types.grid import Line, Switching

from .chance import stream
from .network import Network
from .scenario import Scenario
from .truth import Joint, Outage


@dataclass(frozen=True, kw_only=True)
class Simulation:
    scenario: Scenario
    times_s: Floats
    meters: tuple[str, ...]
    volts: Floats  # times by meters; NaN is no reading, and 0 no voltage
    angles_rad: Floats | None  # of phasor meters
    lines: tuple[Line, ...]  # as a utility's records would give them
    outages: tuple[Outage, ...]
    disturbances: tuple[tuple[str, float], ...]  # the kind and time of what is no outage
    phases: Mapping[str, str] | None = None  # on a field feeder, each channel's true one
    offsets_s: Floats | None = None  # of meters that are polled in turn: how long after its frame each is stamped
    powers_kw: Floats | None = None  # like the volts, and positive for consumption
    powers_kvar: Floats | None = None
    joints: tuple[Joint, ...] = ()
    switched: tuple[Switching, ...] = ()  # by plan, at the true times
    switching: tuple[Switching, ...] = ()  # the log of that
    unlogged: tuple[Switching, ...] = ()  # what the log lacks

    @property
    def learn_until_s(self) -> float:
        return float(self.times_s[self.scenario.learn_steps])

    def frames(self) -> Iterator[Frame]:
        for step, (time_s, volts) in enumerate(zip(self.times_s.tolist(), self.volts, strict=True)):
            if not np.isnan(volts).all():
                kw, kvar = (None if table is None else table[step] for table in (self.powers_kw, self.powers_kvar))
                yield Frame(time_s, self.meters, volts, powers_kw=kw, powers_kvar=kvar)


def recorded_lines(scenario: Scenario, network: Network, normally_open: Collection[str] = ()) -> tuple[Line, ...]:
    lines = network.line_list()
    spread = scenario.impedance_error_percent / 100
    errors = stream(scenario.seed, "records").uniform(1 - spread, 1 + spread, (len(lines), 2)).tolist()
    return tuple(
        replace(line, r_ohm=line.r_ohm * r, x_ohm=line.x_ohm * x, normally_open=line.name in normally_open)
        for line, (r, x) in zip(lines, errors, strict=True)
    )
