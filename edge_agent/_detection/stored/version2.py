"""Opens a detector state of format version 2. Its calibration begins anew, from the prior."""

from typing import Any

import numpy as np

from ..incidents.repair import LOADS
from ..window import FRAMES

Tree = dict[str, Any]


def upgraded(tree: Tree) -> Tree:
    normal = {name: tree.pop(name) for name in ("learning", "baseline", "increments", "interval_s")}
    window = tree["window"]
    normal["learning"]["history"]["left_out"] = left_out(window["log_odds"], window["count"])
    normal["means"] = {"levels": window["clean"][:0], "next_frame": window["count"]}
    schedule = {"rearmed_frame": tree.pop("lookout")["rearmed_frame"]}
    del tree["routines"]
    for opening in tree["incidents"]["openings"]:
        opening["repair"] = repair(opening.pop("sizes"), opening.pop("back_log_odds"), opening.pop("back_s"))
        del opening["last_size"]
    return tree | {"normal": normal, "schedule": schedule}


def left_out(log_odds: np.ndarray, count: int) -> list[list[int]]:
    """Log odds of 0 or more kept a frame out of the history."""
    return [[frame, frame] for frame in range(max(count - FRAMES, 0), count) if log_odds[frame % FRAMES] >= 0]


def repair(sizes: np.ndarray, log_odds: float, back_s: float) -> Tree:
    """The loads of those frames are not known, and are taken as the usual ones."""
    return {"samples": np.pad(sizes, ((0, 0), (LOADS, 0))), "log_odds": min(log_odds, 0.0), "back_s": back_s}
