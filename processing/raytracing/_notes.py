"""What a trace assumed, and what its paths may lack."""

from collections.abc import Iterator

import numpy as np

from chansounder import Diagnostic
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._propagation._air import HIGHEST_GHZ
from chansounder.processing.raytracing._traced import TracedRays
from chansounder.processing.raytracing._vectors import area_vectors, length

# Furniture has planes this small, but they are not most of a room. A small object alone
# is no scan either.
_PATCH_M2, _ROUGH_FACETS = 0.25, 1000


def trace_notes(rays: TracedRays, mesh: Mesh, complete_order: int) -> Iterator[Diagnostic]:
    """Up to `complete_order` reflections, every sequence of mirrors was tried."""
    settings, ghz = rays.room.settings, rays.frequency_hz / 1e9
    if complete_order < settings.max_reflections:
        text = (
            f"Paths of over {complete_order} reflections were found by shooting {settings.rays:,} "
            "rays, which can miss some off small surfaces. Raise rays to find more."
        )
        yield Diagnostic("shot-rays", text, complete_order=complete_order)
    if dark := np.delete([position.name for position in rays.positions], rays.link).tolist():
        text = (
            f"No path reaches {', '.join(dark[:5])}{' and others' if dark[5:] else ''}. "
            "Try more reflections, diffraction = true, or a thickness_m for the walls between."
        )
        yield Diagnostic("no-path", text, "warning", positions=dark)
    plane_m2 = np.bincount(mesh.plane, length(area_vectors(mesh.corners)))
    patches_m2 = plane_m2[plane_m2 < _PATCH_M2].sum()
    if len(mesh.plane) >= _ROUGH_FACETS and patches_m2 > plane_m2.sum() / 2:
        text = (
            "Most of the room is small facets that lie in no common plane, as in a raw scan. Each "
            "is a mirror of its own, so paths come and go by chance. Fit planes to the walls first."
        )
        yield Diagnostic("rough-mesh", text, "warning")
    materials = rays.room.materials.values()
    if beyond := [m.name for m in materials if m.is_extrapolated(rays.frequency_hz)]:
        text = (
            f"ITU-R P.2040 has no constants at {ghz:g} GHz for {', '.join(beyond)}, so those of "
            "the nearest band stand in. Give your own under [materials]."
        )
        yield Diagnostic("material-beyond-band", text, "warning", materials=beyond)
    if settings.air_absorption and ghz > HIGHEST_GHZ:
        text = f"Above {HIGHEST_GHZ:g} GHz, the absorption of air is only a rough estimate."
        yield Diagnostic("air-beyond-band", text, "warning")
