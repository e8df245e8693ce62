"""The earlier spelling of `TracedRays.notes`."""

from chansounder import Diagnostic
from chansounder.processing.raytracing._scene._room import Room
from chansounder.processing.raytracing._traced import TracedRays


def trace_notes(room: Room, rays: TracedRays) -> list[Diagnostic]:
    """The same as `TracedRays.notes`.

    Args:
        room: The room that was traced.
        rays: From `trace_rays`.

    Returns:
        The notes.
    """
    return list(rays.notes)
