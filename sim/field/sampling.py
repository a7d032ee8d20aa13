"""What field meters make of the voltages: when they look, how they err, and when they say nothing."""

import math
from collections.abc import Sequence

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats, Indices

from ..chance import stream
from ..circuits.circuit import Flags
from ..instruments import gains, noisy, rounded
from ..network import Phasors
from ..scenario import MINUTE_S, ON_METERS, Field, Happening, Scenario
from .register import Register

MINUTE_BY_MINUTE_CHANNELS = 120  # means of more are solved once a step, unless the scenario says otherwise


class Sampling:
    """A reading is the mean of `length` ticks. A channel's first is `leads` after the start of the step."""

    def __init__(self, scenario: Scenario, field: Field, register: Register) -> None:
        self._scenario, self._field, self._register = scenario, field, register
        interval_s, off_clock = scenario.interval_s, field.clocks_off and field.clock_error_s
        coarse = field.reading == "mean" and not off_clock and len(register.channels) > MINUTE_BY_MINUTE_CHANNELS
        self.tick_s = field.flow_step_s or (interval_s if coarse else math.gcd(MINUTE_S, interval_s))
        for key, value in (("interval_s", interval_s), ("clock_error_s", field.clock_error_s if off_clock else 0)):
            if value % self.tick_s:
                raise InputError(f"{key} ({value}) must be a multiple of flow_step_s ({self.tick_s})")
        self._per_step = interval_s // self.tick_s
        rng, count = stream(scenario.seed, "clocks"), len(register.meters)
        lags = rng.choice([-1, 1], count) * (rng.random(count) < field.clocks_off) * field.clock_error_s // self.tick_s
        polls_s = rng.permutation(count) * interval_s // count
        moments = {"mean": 0, "snapshot": self._per_step - 1, "polled": polls_s // self.tick_s}[field.reading]
        self._length = self._per_step if field.reading == "mean" else 1
        self._leads: Indices = (moments + lags)[register.owners]
        self.offsets_s: Floats | None = polls_s[register.owners].astype(float) if field.reading == "polled" else None
        self.slowest_clock_s = max(int(lags.max()), 0) * self.tick_s

    def read(self, ports_v: Floats, first: int, stop: int) -> Floats:
        """The exact readings of these steps: steps by channels."""
        volts = np.empty((stop - first, len(self._leads)))
        for lead in np.unique(self._leads):
            channels = np.flatnonzero(self._leads == lead)
            ticks = self._per_step * np.arange(first, stop)[:, None] + lead + np.arange(self._length)
            within = ticks.clip(0, len(ports_v) - 1)
            volts[:, channels] = ports_v[within[..., None], self._register.ports[channels]].mean(axis=1)
        return volts

    def powers_kva(self, metered_kva: Phasors, troubles: Sequence[tuple[Happening, Sequence[int]]]) -> Phasors:
        """Steps by channels. Whatever the voltage is, the power is the mean over the interval that ends with it."""
        steps, means_kva = self._scenario.steps, []
        for channel, end in enumerate((self._leads + self._length).tolist()):
            ticks = np.arange(steps * self._per_step) + end - self._per_step
            means_kva.append(metered_kva[:, channel].take(ticks, mode="clip").reshape(steps, -1).mean(axis=1))
        powers_kva = np.column_stack(means_kva)
        for trouble, ports in troubles:
            if trouble.kind == "meter_stuck":
                (first, stop), channels = self._scenario.span(trouble), np.isin(self._register.ports, ports)
                powers_kva[first:stop, channels] = powers_kva[first, channels]
        return powers_kva

    def touched(self, onset: float, stop: int) -> tuple[Indices, Indices]:
        """For each channel, the first step whose reading holds any of these ticks, and the one after the last."""
        ends = (int(onset) - self._length + 1, stop)
        first, last = (np.clip(-((self._leads - end) // self._per_step), 0, self._scenario.steps) for end in ends)
        return first, last

    def error_v(self, nominal_v: Floats) -> Floats:
        """The standard deviation of noise and rounding together."""
        spec = self._scenario.meters
        return np.hypot(nominal_v * spec.noise_percent / 100, spec.resolution_v / math.sqrt(12))

    def reported(self, exact_v: Floats, troubles: Sequence[tuple[Happening, Sequence[int]]]) -> tuple[Floats, Flags]:
        """The readings with the meters' errors and losses, and when each channel could not have been heard at all."""
        scenario, spec, rng = self._scenario, self._scenario.meters, stream(self._scenario.seed, "noise")
        volts = noisy(rng, spec.noise_percent, exact_v * gains(rng, spec.gain_percent, exact_v.shape[1]))
        lost = (rng.random((len(volts), len(self._register.meters))) < self._field.lost)[:, self._register.owners]
        unheard = np.zeros(volts.shape, bool)
        for trouble, ports in troubles:
            (first, stop), channels = scenario.span(trouble), np.isin(self._register.ports, ports)
            if trouble.kind == "meter_stuck":
                volts[first:stop, channels] = volts[first, channels]
            elif trouble.kind in ("meter_replaced", "meter_wild"):
                volts[first:stop, channels] *= 1 + (trouble.size or 0) / 100
                lost[first, channels] = False
            elif trouble.kind == "meter_joins":
                unheard[:first, channels] = unheard[stop:, channels] = True
            elif trouble.kind in ON_METERS:
                unheard[first:stop, channels] = True
        volts[lost | unheard] = np.nan
        return rounded(volts, spec.resolution_v), unheard

    def darken(self, volts: Floats, unheard: Flags, dark: Flags, span: tuple[float, int], purpose: str) -> bool:
        """Silences the `dark` channels for a span of ticks, but for their last gasps. Says whether one was heard."""
        rng, owners = stream(self._scenario.seed, purpose), self._register.owners
        gasps = (rng.random(len(self._register.meters)) < self._field.last_gasp)[owners]
        (first, stop), heard = self.touched(*span), False
        for channel in np.flatnonzero(dark & (first < stop)):
            steps = slice(first[channel], stop[channel])
            volts[steps, channel] = np.nan
            if gasps[channel] and not unheard[steps.start, channel]:
                volts[steps.start, channel], heard = 0, True
            unheard[steps, channel] = True
        return heard
