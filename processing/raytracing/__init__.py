"""Ray tracing of rooms, and its comparison with a measurement."""

from typing import TYPE_CHECKING

from chansounder._lazy import lazy_exports
from chansounder.processing.raytracing._materials import Material
from chansounder.processing.raytracing._room import Room, TraceSettings
from chansounder.processing.raytracing._trace import trace_paths

if TYPE_CHECKING:
    from chansounder.processing.raytracing._room_file import build_room, load_room

__getattr__ = lazy_exports(__name__, {"build_room": "._room_file", "load_room": "._room_file"})

__all__ = ["Material", "Room", "TraceSettings", "build_room", "load_room", "trace_paths"]
