import numpy as np
from numpy.typing import NDArray

from edge_agent._types.frame import Floats

def centred(levels: NDArray[np.float32], mean: Floats) -> NDArray[np.float32]: ...
def mean_of_heard(
    x: NDArray[np.float32], missing: NDArray[np.bool_], mean: Floats, levels: NDArray[np.float32]
) -> tuple[int, int]: ...
def against_usual(
    ring: NDArray[np.float32],
    oldest: int,
    first: int,
    stop: int,
    usual: Floats,
    band: Floats,
    dark: float,
    normal: float,
) -> tuple[Floats, Floats, Floats, Floats]: ...
def to_per_unit(levels: Floats, supply: Floats, band: Floats) -> NDArray[np.bool_]: ...
