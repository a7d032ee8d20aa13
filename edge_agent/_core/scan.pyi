import numpy as np
from numpy.typing import NDArray

from edge_agent._types.frame import Floats, Indices

FRAMES: tuple[int, ...]
MEMORY_FRAMES: int
LINK: np.dtype[np.void]

class Scan:
    def __init__(
        self,
        *,
        members: Indices,
        channel: int,
        filters: NDArray[np.float32],
        gram: NDArray[np.float32],
        links: NDArray[np.void],
        spreads: Floats,
        is_rival: NDArray[np.bool_],
        link_weights: NDArray[np.float32],
        score_weights: NDArray[np.float32],
        limits: NDArray[np.float32],
        log_share: float,
        rival_cost: float,
        shape_error: float,
    ) -> None: ...
    def clear(self) -> None: ...
    def link_energy(self, x: NDArray[np.float32]) -> float: ...
    @property
    def reach(self) -> int: ...
    @property
    def scratch(self) -> int: ...
    @property
    def channel(self) -> int: ...
    @property
    def best(self) -> int: ...
    @property
    def best_span(self) -> int: ...
    @property
    def log_ratio(self) -> float: ...
