import numpy as np
from numpy.typing import NDArray

from edge_agent._types.frame import Floats, Indices

def count_strays(deviations: NDArray[np.float32], rows: Indices, aside: Floats, far: Floats) -> NDArray[np.int32]: ...
