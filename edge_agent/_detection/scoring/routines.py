"""Changes that come back at the same hour, as a capacitor bank on a new timer does. A broken line keeps no hours.

Without this, one that looks like an outage would be kept out of the history each day, and so would never be learned.
"""

from dataclasses import dataclass, field

import numpy as np

from edge_agent._types.frame import Floats

from .change import mean_variance
from .suspicion import Suspicion

DAY_S = 86400
KEPT_DAYS, KEPT_EPISODES = 3, 16  # a weekend may come between two
SAME_HOUR_S = 4 * 3600  # a car is not plugged in by the minute
ALIKE = 0.75  # the correlation of two shifts, and
SAME_SIZE = 4.0  # the ratio of their energies, within which they are one change


@dataclass
class Episode:
    onset_s: float
    shift: np.ndarray  # of the baseline's meters
    frames: int  # that it is the mean of


@dataclass
class Routines:
    episodes: list[Episode] = field(default_factory=list)  # the last changes that passed for outages, or nearly

    def has_seen(self, suspicion: Suspicion, onset_s: float) -> bool:
        """Whether the same change began at about this hour on one of the last days."""
        for each in self.episodes:
            days = round((onset_s - each.onset_s) / DAY_S)
            if 1 <= days <= KEPT_DAYS and abs(onset_s - each.onset_s - days * DAY_S) <= SAME_HOUR_S:
                correlation, growth = _compare(suspicion, each)
                if correlation > ALIKE and growth < SAME_SIZE:
                    return True
        return False

    def note(self, suspicion: Suspicion, onset_s: float) -> None:
        """A later look at the same episode knows its shift better, but its onset no better."""
        shift, frames = suspicion.change.mean.astype(np.float32), suspicion.change.frames
        for each in self.episodes:
            if onset_s - each.onset_s < DAY_S / 2 and _compare(suspicion, each)[0] > ALIKE:
                each.shift, each.frames = shift, frames
                return
        recent = [each for each in self.episodes if onset_s - each.onset_s <= KEPT_DAYS * DAY_S]
        self.episodes = [*recent, Episode(onset_s, shift, frames)][-KEPT_EPISODES:]


def _compare(suspicion: Suspicion, earlier: Episode) -> tuple[float, float]:
    """The correlation with an earlier shift, and the energy over that one's, in the zone that has changed the most.

    Each shift's own noise is left out, since a faint one is half made of it.
    """
    change = suspicion.change
    zone = change.baseline.zones[suspicion.zones[0]]
    shifts: Floats = np.array([change.mean[zone.members], earlier.shift[zone.members]])
    gram = shifts @ zone.precision @ shifts.T
    noise = len(zone.members) * np.array([mean_variance(change.frames), mean_variance(earlier.frames)])
    now, then = np.maximum(gram.diagonal() - noise, gram.diagonal() / 2) + 1e-9
    return float(gram[0, 1] / np.sqrt(now * then)), float(now / then)
