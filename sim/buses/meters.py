"""What the meters make of the voltages, in health and in trouble."""

from collections.abc import Sequence

import numpy as np

from edge_agent._types.frame import Floats, Indices

from ..chance import stream
from ..instruments import gains, noisy, rounded
from ..network import Network, Phasors
from ..scenario import Happening, Scenario
from .faults import BALANCED


class Metering:
    """A channel for each phase of each metered bus or, without `per_phase`, one a bus on some phase."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._scenario, self._spec = scenario, scenario.meters
        self.per_phase = scenario.meters.per_phase
        rng = stream(scenario.seed, "meters")
        count = len(network.buses) - 1
        metered = np.sort(rng.permutation(count)[: max(1, round(self._spec.coverage * count))]) + 1
        channels: list[tuple[str, int, int]] = []
        for index in metered.tolist():
            bus = network.buses[index]
            for phase in bus.phases if self._spec.per_phase else bus.phases[rng.integers(len(bus.phases))]:
                name = f"{bus.name}.{phase}" if self._spec.per_phase else bus.name
                channels.append((name, index, "abc".index(phase)))
        names, buses, phases = zip(*channels, strict=True)
        self.names: tuple[str, ...] = names
        self.buses: Indices = np.array(buses)
        self.phases: Indices = np.array(phases)
        self.nominal_v: Floats = np.array([network.buses[i].kv for i in buses]) * 1e3 / np.sqrt(3)
        self._gain = gains(rng, self._spec.gain_percent, len(names))
        self.at_bus: dict[str, list[int]] = {}
        for channel, index in enumerate(buses):
            self.at_bus.setdefault(network.buses[index].name, []).append(channel)

    @property
    def error_pu(self) -> Floats:
        """The standard deviation of noise and rounding together."""
        return np.hypot(self._spec.noise_percent / 100, self._spec.resolution_v / self.nominal_v / np.sqrt(12))

    def sense(self, voltages: Phasors) -> Phasors:
        """The true per-unit voltage at each channel: steps by channels."""
        if voltages.shape[2] == 1:
            return voltages[:, self.buses, 0] * BALANCED[self.phases]
        return voltages[:, self.buses, self.phases]

    def volts(self, sensed: Phasors, rng: np.random.Generator, troubles: Sequence[Happening] = ()) -> Floats:
        """The readings. `troubles` need `sensed` to start at the scenario's first step."""
        volts = noisy(rng, self._spec.noise_percent, abs(sensed) * self.nominal_v * self._gain)
        for trouble in troubles:
            first, stop = self._scenario.span(trouble)
            channels = self.at_bus[trouble.bus] if trouble.bus else slice(None)
            if trouble.kind == "meter_stuck":
                volts[first:stop, channels] = volts[first, channels]
            elif trouble.kind in ("meter_silent", "feed_gap"):
                volts[first:stop, channels] = np.nan
            else:
                volts[first:stop, channels] *= 1 + (trouble.size or 0) / 100
        return rounded(volts, self._spec.resolution_v)

    def angles_rad(self, sensed: Phasors, rng: np.random.Generator) -> Floats:
        """Against the source's own phase. The noise is as large across the phasor as along it."""
        noise_rad = self._spec.noise_percent / 100 * rng.standard_normal(sensed.shape)
        return np.where(sensed == 0, 0, np.angle(sensed / BALANCED[self.phases]) + noise_rad)
