"""Drawing a room and its rays from above."""

import re
from typing import TYPE_CHECKING

import numpy as np

from chansounder import PathTable
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._scene._room import Room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WALL, _FILL = "#3b3f46", "#d9dce1"


def draw_room(axes: "Axes", room: Room) -> None:
    """Walls as lines; solid boxes, and level surfaces between floor and ceiling, as patches."""
    from matplotlib.collections import PolyCollection

    facets = np.concatenate([surface.facets_m for surface in room.surfaces])
    heights = facets[..., 2]
    level = np.ptp(heights, axis=1) < 1e-6
    between = (heights[:, 0] > heights.min() + 0.05) & (heights[:, 0] < heights.max() - 0.05)
    between |= np.concatenate([[bool(s.solid)] * len(s.facets_m) for s in room.surfaces])
    axes.add_collection(PolyCollection(list(facets[level & between, :, :2]), facecolors=_FILL))
    axes.add_collection(
        PolyCollection(list(facets[~level, :, :2]), facecolors="none", edgecolors=_WALL, lw=0.7)
    )
    axes.update_datalim(facets[..., :2].reshape(-1, 2))
    axes.margins(0.02)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.grid(False)


def draw_rays(
    axes: "Axes", paths: PathTable, ends_m: FloatArray, colour: str, strongest_db: float
) -> None:
    """Traced paths from the first of `ends_m` to the second, fading over 40 dB."""
    from matplotlib.collections import LineCollection

    if len(paths):
        strength = np.clip(1 + (paths.power_db - strongest_db) / 40, 0, 1)
        lines = [
            np.vstack([ends_m[0], interaction_points(text), ends_m[1]])[:, :2]
            for text in paths.extra["points_m"]
        ]
        widths, alpha = 0.3 + 1.3 * strength**2, 0.15 + 0.8 * strength
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=widths, alpha=alpha))


def interaction_points(text: str) -> FloatArray:
    """One cell of the column points_m as an (N, 3) array."""
    return np.array(re.findall(r"-?[\d.]+", text), dtype=float).reshape(-1, 3)
