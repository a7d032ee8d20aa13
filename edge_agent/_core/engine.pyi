from collections.abc import Sequence

from edge_agent._detection.meters import MeterTable
from edge_agent._detection.tape import Tape
from edge_agent._types.frame import Floats

from .bank import Bank

LOW: int
METER: int

class Engine:
    slack: float
    paused: bool
    def __init__(self, tape: Tape, table: MeterTable, banks: Sequence[Bank]) -> None: ...
    def step(self, frame: int, time_s: float, volts: Floats) -> int: ...
    @property
    def log_odds(self) -> float: ...
