"""What the detector is fed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True, slots=True)
class Frame:
    """One feeder's voltage magnitudes in one interval.

    `volts[i]` belongs to `meters[i]`: NaN is no reading, and 0 is no voltage (a last gasp, say). Any unit
    will do if each meter keeps its own. Reusing one `meters` tuple from frame to frame is fastest.

    The powers are optional, and laid out like the volts: each channel's mean over the interval, positive for
    consumption, and NaN where there is none.
    """

    time_s: float  # since 1970, UTC
    meters: tuple[str, ...]
    volts: Floats
    test: bool = False  # test traffic; its events are marked
    partial: bool = False  # the absent readings may still come, so their absence says nothing
    powers_kw: Floats | None = None
    powers_kvar: Floats | None = None
