"""What is said of each channel, by the table of meters or else by its name: its meter, its bus and its phase.

This is the only place in the detector that takes a name apart.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from edge_agent._types.frame import Indices
from edge_agent._types.grid import PHASES, Meter, bus_and_phase


class Register:
    def __init__(self, table: Iterable[Meter] = ()) -> None:
        self.table = {meter.name.casefold(): meter for meter in table}

    def entry(self, channel: str) -> Meter | None:
        """The channel's own, or else its meter's."""
        return self.table.get(channel.casefold()) or self.table.get(self.device(channel).casefold())

    @staticmethod
    def device(channel: str) -> str:
        return bus_and_phase(channel)[0]

    @classmethod
    def devices(cls, channels: Sequence[str]) -> Indices:
        """A number for each channel, which those of one meter share."""
        return np.unique([cls.device(channel) for channel in channels], return_inverse=True)[1]

    def buses(self, channel: str) -> tuple[str, ...]:
        """The names that its bus may have in a line list, the likeliest first."""
        entry = self.entry(channel)
        return (*([entry.bus] if entry and entry.bus else []), channel, self.device(channel))

    def listed_phase(self, channel: str) -> str | None:
        """A meter's entry gives the phase of its only channel, but not those of its several."""
        entry = self.table.get(channel.casefold())
        return entry.phase if entry else None

    def phases(self, channels: Sequence[str]) -> Indices:
        """0, 1 or 2, or -1 where nothing is said."""
        said = (self.listed_phase(channel) or bus_and_phase(channel)[1] for channel in channels)
        return np.array([PHASES.index(phase) if phase else -1 for phase in said], np.intp)
