"""Frames that never happened, and a player for them.

`stage` models a feeder from its healthy frames and lays outages over them. It needs SciPy's solvers, which are slow to
import, so only what a running detector uses is named here.
"""

from .held_back import Learned, learn_and_rehearse
from .player import Listener, rehearse

__all__ = ["Learned", "Listener", "learn_and_rehearse", "rehearse"]
