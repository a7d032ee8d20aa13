import numpy as np

from edge_agent._detection.meters.table import MeterTable
from edge_agent._detection.window import Window
from edge_agent._types.frame import Floats, Indices

OFF: int
SILENT: int
STRANGER: int

class Recorder:
    def __init__(self, window: Window, table: MeterTable, columns: Indices, strangers: Indices) -> None: ...
    def record(self, frame: int, time_s: float, volts: Floats) -> int: ...
    def record_powers(self, row: np.ndarray, powers: Floats) -> None: ...
