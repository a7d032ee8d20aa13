import numpy as np
from numpy.typing import NDArray

from edge_agent._types.frame import Floats

def has_strays(deviations: NDArray[np.float32], first: int, stop: int, spreads: Floats, sigmas: float) -> bool: ...
