"""Planned switching: which lines are open in each step, and what the log says of it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TypedDict

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.frame import Floats
from edge_agent._types.grid import Switching

from .chance import stream
from .network import Network
from .scenario import MINUTE_S, OUTAGES, Scenario
from .tables import require

LOG_ERROR_MINUTES = 20  # the log is kept by hand

Opened = frozenset[str]


class Records(TypedDict):
    """As a Simulation has them."""

    switched: tuple[Switching, ...]
    switching: tuple[Switching, ...]
    unlogged: tuple[Switching, ...]


def named_ties(scenario: Scenario, network: Network) -> list[str]:
    """The network's own open lines that the scenario names. They are wired in, and the schedule holds them open."""
    named = {*scenario.normally_open, *(switch.line for switch in scenario.switching)}
    return [tie.name for tie in network.ties if tie.name in named]


class Schedule:
    """`network` has every line closed, the `ties` too. A step in which a line is switched has the new state."""

    def __init__(self, scenario: Scenario, network: Network, ties: list[str]) -> None:
        self._scenario, self._network = scenario, network
        self.normally_open = frozenset((*scenario.normally_open, *ties))
        self.lines = sorted({*self.normally_open, *(switch.line for switch in scenario.switching)})  # ever open
        for line in self.lines:
            require(line, [branch.name for branch in network.lines], "line")
        self._networks = {Opened(): network}
        self._check()

    def opened(self, step: int) -> Opened:
        """The step is counted from the start."""
        scenario = self._scenario
        return self.normally_open ^ {each.line for each in scenario.switching if step in range(*scenario.span(each))}

    def spans(self) -> Iterator[tuple[int, int, Opened]]:
        """Each stretch of steps in one state."""
        for first, stop in pairwise(sorted({0, *self._scenario.switch_steps, self._scenario.steps})):
            yield first, stop, self.opened(first)

    def network(self, opened: Opened) -> Network:
        if opened not in self._networks:
            closed = tuple(branch for branch in self._network.branches if branch.name not in opened)
            self._networks[opened] = replace(self._network, branches=closed)
        return self._networks[opened]

    def moments(self, tick_s: int) -> dict[int, int]:
        """For each step in which lines are switched, the tick at which they are, counted from the start."""
        per_step, rng = self._scenario.interval_s // tick_s, stream(self._scenario.seed, "switching")
        return {step: step * per_step + int(rng.integers(per_step)) for step in self._scenario.switch_steps}

    def records(self, times_s: Floats, tick_s: int) -> Records:
        scenario, moments, rng = self._scenario, self.moments(tick_s), stream(self._scenario.seed, "log")
        done, log, unlogged = [], [], []
        logged_s: dict[str, float] = {}
        for switch in sorted(scenario.switching, key=lambda switch: switch.at_step):
            for step in (step for step in scenario.span(switch) if step in moments):
                state = "open" if switch.line in self.opened(step) else "closed"
                done.append(Switching(float(times_s[0]) + tick_s * moments[step], switch.line, state))
                off_s = MINUTE_S * int(rng.integers(-LOG_ERROR_MINUTES, LOG_ERROR_MINUTES + 1))
                # However far off their times are, one line's entries are in order.
                logged_s[switch.line] = max(done[-1].time_s + off_s, logged_s.get(switch.line, -np.inf) + 1)
                if switch.logged:
                    log.append(replace(done[-1], time_s=logged_s[switch.line]))
                else:
                    unlogged.append(done[-1])
        return Records(switched=tuple(sorted(done)), switching=tuple(sorted(log)), unlogged=tuple(sorted(unlogged)))

    def _check(self) -> None:
        scenario = self._scenario
        for one, other in pairwise(sorted(scenario.switching, key=lambda switch: (switch.line, switch.at_step))):
            if one.line == other.line and scenario.span(one)[1] >= scenario.span(other)[0]:
                raise InputError(f"{one.line} is not switched back before step {other.at_step}; give it fewer steps")
        for first, _, opened in self.spans():
            if self._network.sections(opened):
                raise self.cuts_off(first)
        for outage in (event for event in scenario.events if event.kind in OUTAGES):
            first, stop = scenario.span(outage)
            if any(first <= step < stop for step in scenario.switch_steps):
                raise InputError(f"lines are switched during the outage at step {outage.at_step}; move one of the two")
            if idle := self.opened(first).intersection(outage.lines):
                raise InputError(f"{min(idle)} is open by plan at step {outage.at_step}, so it cannot fail then")

    def cuts_off(self, step: int) -> InputError:
        watched = step - self._scenario.learn_steps
        return InputError(
            f"with {' and '.join(sorted(self.opened(step)))} open{f' at step {watched}' if watched >= 0 else ''}, "
            "some buses have no supply; switch lines in loops, or close a tie as well"
        )
