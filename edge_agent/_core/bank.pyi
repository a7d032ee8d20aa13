from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_agent._detection.zone import ZoneState
from edge_agent._types.frame import Floats, Indices

class Bank:
    def __init__(
        self,
        *,
        members: Indices,
        owned: int,
        links: np.ndarray,
        shapes: NDArray[np.float32],
        noise: Floats,
        buses: Indices,
        families: list[dict[str, Any]],
        tuning: dict[str, Any],
        state: ZoneState,
    ) -> None: ...
    def set_precision(self, gains: Floats, norms: Floats) -> None: ...
    @property
    def log_odds(self) -> float: ...
