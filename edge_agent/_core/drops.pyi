from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_agent._core.precision import Precision
from edge_agent._types.frame import Floats, Indices

def load_factors(levels: NDArray[np.float32], usual: Floats) -> NDArray[np.float32]: ...
def add_local(loads: NDArray[np.float32], neighbours: Indices, local: Floats, drops: NDArray[np.float32]) -> None: ...

class Drops:
    def __init__(
        self, response: Any, mean: Floats, precision: Precision, plain: Precision, curvatures: Floats, roughness: Floats
    ) -> None: ...
    def explain(
        self,
        levels: NDArray[np.float32],
        powers: NDArray[np.float32],
        extra: NDArray[np.float32],
        drops: NDArray[np.float32],
        first: int,
        stop: int,
        loads: NDArray[np.float32] | None = None,
    ) -> int: ...
