"""Ray tracing of rooms, and its comparison with a measurement."""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports
from chansounder.processing.raytracing._materials import Material
from chansounder.processing.raytracing._room import Room, TraceSettings
from chansounder.processing.raytracing._trace import trace_paths

if TYPE_CHECKING:
    from chansounder.processing.raytracing._compare import Comparison, compare_paths
    from chansounder.processing.raytracing._fit import FittedLoss, MaterialFit, fit_materials
    from chansounder.processing.raytracing._room_file import build_room, load_room

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Comparison": "._compare",
        "FittedLoss": "._fit",
        "MaterialFit": "._fit",
        "build_room": "._room_file",
        "compare_paths": "._compare",
        "fit_materials": "._fit",
        "load_room": "._room_file",
    },
)

__all__ = [
    "Comparison",
    "FittedLoss",
    "Material",
    "MaterialFit",
    "Room",
    "TraceSettings",
    "build_room",
    "compare_paths",
    "fit_materials",
    "load_room",
    "trace_paths",
]
