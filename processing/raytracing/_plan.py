"""Drawing a room and its rays from above."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from chansounder import PathTable
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._scene._room import Room

_WALL, _FILL = "#3b3f46", "#d9dce1"


def draw_room(axes: Axes, room: Room) -> None:
    """Walls as lines; solid boxes, and level surfaces between floor and ceiling, as patches."""
    facets = np.concatenate([surface.facets_m for surface in room.surfaces])
    heights = facets[..., 2]
    level = np.ptp(heights, axis=1) < 1e-6
    between = (heights[:, 0] > heights.min() + 0.05) & (heights[:, 0] < heights.max() - 0.05)
    between |= np.concatenate([[bool(s.solid)] * len(s.facets_m) for s in room.surfaces])
    axes.add_collection(PolyCollection(list(facets[level & between, :, :2]), facecolors=_FILL))
    walls = list(facets[~level, :, :2])
    axes.add_collection(PolyCollection(walls, facecolors="none", edgecolors=_WALL, lw=0.7))
    axes.update_datalim(facets[..., :2].reshape(-1, 2))
    axes.margins(0.02)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.grid(False)


def draw_rays(
    axes: Axes, paths: PathTable, ends_m: FloatArray, colour: str, strongest_db: float
) -> None:
    """Traced paths from the first of `ends_m` to the second, fading over 40 dB."""
    if len(paths):
        strength = np.clip(1 + (paths.power_db - strongest_db) / 40, 0, 1)
        numbers = (np.array(re.findall(r"-?[\d.]+", t), float) for t in paths.extra["points_m"])
        lines = [np.r_[ends_m[0], turns, ends_m[1]].reshape(-1, 3)[:, :2] for turns in numbers]
        widths, alpha = 0.3 + 1.3 * strength**2, 0.15 + 0.8 * strength
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=widths, alpha=alpha))
