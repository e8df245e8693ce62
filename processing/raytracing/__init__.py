"""Ray tracing of rooms, and its comparison with a measurement."""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports
from chansounder.processing.raytracing._scene._materials import Material
from chansounder.processing.raytracing._scene._room import Room, TraceSettings
from chansounder.processing.raytracing._trace import trace_paths

if TYPE_CHECKING:
    from chansounder.processing.raytracing._measurement._compare import Comparison, compare_paths
    from chansounder.processing.raytracing._measurement._fit import (
        FittedLoss,
        MaterialFit,
        fit_materials,
    )
    from chansounder.processing.raytracing._scene._room_file import build_room, load_room

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Comparison": "._measurement._compare",
        "FittedLoss": "._measurement._fit",
        "MaterialFit": "._measurement._fit",
        "build_room": "._scene._room_file",
        "compare_paths": "._measurement._compare",
        "fit_materials": "._measurement._fit",
        "load_room": "._scene._room_file",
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
