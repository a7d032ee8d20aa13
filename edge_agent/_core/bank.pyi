from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_agent._detection.frame import Floats, Indices

class Bank:
    def __init__(
        self,
        *,
        members: Indices,
        owned: int,
        signatures: NDArray[np.float32],
        lines: int,
        noise: Floats,
        mean: Floats,
        beliefs: Floats,
        ages: Floats,
        tuning: dict[str, Any],
    ) -> None: ...
    def set_precision(self, gains: Floats, norms: Floats) -> None: ...
    @property
    def log_odds(self) -> float: ...
