import numpy as np
from numpy.typing import NDArray

_Indices = NDArray[np.intp]

def count_lines(data: bytes) -> int: ...
def scan(
    data: bytes, delimiter: int, decimal: int, number_columns: list[int], word_columns: list[int], max_cell_bytes: int
) -> tuple[
    _Indices,  # where each row starts
    _Indices,  # each row's width, up to its last cell that is not empty
    NDArray[np.float64],  # rows by number columns; NaN where empty
    list[tuple[list[str], _Indices]],  # for each word column: its distinct cells, and each row's index among them
    list[str],  # the distinct cells of number columns that are no plain number
    _Indices,  # a (row, number column, index among those) for each such cell, whose place in the numbers is undefined
]: ...
