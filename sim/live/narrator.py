"""Tells the demo's story: what the simulator does, and what the agent says."""

import shutil
import textwrap
import time

from edge_agent._cli.console import printable
from edge_agent._words import count, duration, when

from ..recording import Simulation
from ..truth import Outage
from .listener import Heard, Listener
from .results import what_was_cut
from .verdict import findings_of

_CONSEQUENCES = {
    "dead": "That cuts off {}.",
    "blackout": "That cuts off {}.",
    "island": "A generator holds up the {} behind it.",
    "broken_neutral": "The phases swing apart at the {} behind it.",
    "open_phase": "Two phases fall to about half, among {}.",
    "short_circuit": "The voltage sags.",
}


def say(text: str) -> None:
    print(text, flush=True)


def _tell(time_s: float, who: str, text: str) -> None:
    lead = f"{when(time_s, '%d %b %H:%M')}  {who:16}"
    width = min(max(shutil.get_terminal_size().columns, 60), 120)
    say(textwrap.fill(printable(text), width, initial_indent=lead, subsequent_indent=" " * len(lead)))


def _what_happens(outage: Outage) -> str:
    line, behind = what_was_cut(outage), count(len(outage.meters), "meter")
    if outage.kind in ("mesh", "double"):
        trace = "Nobody loses power." if outage.visible else "It carries too little current to leave a clear trace."
    else:
        trace = _CONSEQUENCES[outage.kind].format(behind)
    if outage.kind == "short_circuit":
        return f"Line {line} is struck. {trace}"
    if outage.phases:
        return f"Phase {outage.phases[0]} of line {line} opens. {trace}"
    if outage.kind == "broken_neutral":
        return f"The neutral of line {line} opens. {trace}"
    return f"Line {line} opens. {trace}"


class Narrator:
    def __init__(self, simulation: Simulation, listener: Listener, agent: str) -> None:
        self._simulation, self._listener, self._agent = simulation, listener, agent
        self._sent_s: dict[float, float] = {}  # when each frame's last reading left, by time.monotonic()
        self._relayed = 0

    def announce(self, time_s: float) -> None:
        for outage in self._simulation.outages:
            if outage.start_s == time_s:
                _tell(time_s, "CUT", _what_happens(outage))
            elif outage.end_s == time_s:
                _tell(time_s, "REPAIR", f"Line {what_was_cut(outage)} is closed again.")

    def sent(self, time_s: float) -> None:
        self._sent_s[time_s] = time.monotonic()

    def relay(self) -> None:
        for event in self._listener.events(self._agent)[self._relayed :]:
            self._relayed += 1
            if event.fields["event"] != "learning":
                _tell(event.time_s, f"agent: {event.fields['event']} ", event.fields["message"])

    def conclude(self) -> bool:
        """Sums up the first outage, and says whether the agent reported it."""
        findings, false_alarms = findings_of(self._simulation, self._listener.events(self._agent))
        first = findings[0]
        if not first.alerts:
            say("\nThe agent did NOT report the outage.")
            return False
        place = "named the right line" if first.located and not first.blurred else "did NOT name the right line first"
        clear = "gave the all-clear" if first.restored else "gave NO all-clear"
        say(f"\nThe agent reported the outage {self._speed(first.alerts[0], first.outage.start_s)}.")
        say(f"It {place}, {clear} after the repair, and raised {count(len(false_alarms), 'false alarm')}.")
        return True

    def _speed(self, alert: Heard, cut_s: float) -> str:
        late_s = alert.time_s - cut_s
        which = (
            f"from the readings {duration(late_s)} after the cut" if late_s else "from the first readings after the cut"
        )
        return f"{which},\n{1000 * (alert.clock_s - self._sent_s[alert.time_s]):.0f} ms after the last of them was sent"
