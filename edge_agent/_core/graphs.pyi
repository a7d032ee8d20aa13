import numpy as np
from numpy.typing import NDArray

from edge_agent._types.frame import Floats, Indices

def spanning_tree(distances: Floats) -> NDArray[np.bool_]: ...

class Circuit:
    def __init__(self, nodes: int, one: Indices, other: Indices) -> None: ...
    def resistances(self, conductances: Floats) -> Floats: ...
