from collections.abc import Sequence

from edge_agent._core.precision import Precision
from edge_agent._core.scan import Scan
from edge_agent._detection.window import Window
from edge_agent._types.frame import Floats

class Scorer:
    def __init__(
        self,
        window: Window,
        mean: Floats,
        precision: Precision,
        scans: Sequence[Scan],
        *,
        shifts: Floats,
        readers: Floats,
        spikes: Floats,
        rho: float,
        stale_sigmas: float,
    ) -> None: ...
    def score(self, frame: int) -> float: ...
    def replay(self, first: int, stop: int) -> None: ...
    @property
    def log_odds(self) -> float: ...
    @property
    def odd(self) -> bool: ...
