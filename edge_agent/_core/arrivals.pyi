from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

class Standing(IntEnum):
    COMPLETE = 0
    INCOMPLETE = 1
    AWAITED = 2

class Arrivals:
    clock_s: float
    gasps: int
    interval_s: float
    prompt_s: float
    horizon_s: float
    def admit(self, m: int) -> None: ...
    def hear(
        self,
        time_s: float,
        meters: tuple[int, ...],
        volts: tuple[float, ...],
        row: bytearray,
        mark: int,
        burst_s: float,
        is_closed: bool,
    ) -> int: ...
    def standing(self, end_s: float, row: bytearray) -> Standing: ...
    def vote(self) -> None: ...
    def set_back(self, time_s: float) -> None: ...
    def table(self) -> NDArray[np.void]: ...
    def live(self) -> NDArray[np.bool_]: ...
    def expected(self) -> NDArray[np.bool_]: ...
    def longest_wait_s(self) -> float: ...
    def to_state(self) -> dict[str, Any]: ...
    def restore(self, state: dict[str, Any]) -> None: ...
