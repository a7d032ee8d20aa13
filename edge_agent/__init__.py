"""Finds broken power lines from smart-meter voltage magnitudes. The names here are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._detection.detector import Detector
    from ._detection.model import Model, fit
    from ._errors import InputError
    from ._paper.detector import PaperDetector
    from ._paper.gaussian import Gaussian
    from ._readings.exports.files import read_frames
    from ._readings.lists.lines import read_lines
    from ._readings.lists.meters import read_meters
    from ._readings.lists.switching import read_switching
    from ._types.events import Candidate, Event
    from ._types.frame import Frame
    from ._types.grid import Line, Meter, Switching
    from ._types.settings import Settings

__all__ = [
    "Candidate",
    "Detector",
    "Event",
    "Frame",
    "Gaussian",
    "InputError",
    "Line",
    "Meter",
    "Model",
    "PaperDetector",
    "Settings",
    "Switching",
    "fit",
    "read_frames",
    "read_lines",
    "read_meters",
    "read_switching",
]

# Loaded on first use, so that the command line can limit BLAS's threads before NumPy starts them.
_HOMES = {
    "Candidate": "_types.events",
    "Detector": "_detection.detector",
    "Event": "_types.events",
    "Frame": "_types.frame",
    "Gaussian": "_paper.gaussian",
    "InputError": "_errors",
    "Line": "_types.grid",
    "Meter": "_types.grid",
    "Model": "_detection.model",
    "PaperDetector": "_paper.detector",
    "Settings": "_types.settings",
    "Switching": "_types.grid",
    "fit": "_detection.model",
    "read_frames": "_readings.exports.files",
    "read_lines": "_readings.lists.lines",
    "read_meters": "_readings.lists.meters",
    "read_switching": "_readings.lists.switching",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'edge_agent' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
