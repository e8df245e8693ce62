"""What a room foretells over its floor."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from chansounder import InputError, Position
from chansounder._internal import FloatArray, power_to_db
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._scene._room import Room
from chansounder.processing.raytracing._trace import trace_rays
from chansounder.processing.raytracing._traced import responses

# Half a metre apart in an office, and traced in a few seconds.
_POINTS = 200
# Tiles so much wider have the same power in all, and a quarter of the rays.
_COARSER = 2


@dataclass(frozen=True, eq=False)
class FloorMap:
    """Values are rows of y by columns of x, and NaN where no antenna can stand or no path comes."""

    still_m: FloatArray
    """Where the antenna stays that the measurement moved least."""
    visited_m: FloatArray
    """Where the other one stood meanwhile. The map lies at its median height."""
    x_m: FloatArray
    y_m: FloatArray
    loss_db: FloatArray
    delay_spread_s: FloatArray


def floor_map(room: Room, positions: Sequence[Position], frequency_hz: float) -> FloorMap:
    """Trace a grid of places for the antenna that a measurement moved.

    Args:
        room: The map reaches no further than its surfaces.
        positions: Those that were measured. The map reaches beyond them by as much as they span.
        frequency_hz: Where to trace.

    Returns:
        The loss and the delay spread between isotropic antennas, at about 200 places.
    """
    uses = Counter((end, getattr(p, end)) for p in positions for end in ("tx_m", "rx_m"))
    still, still_m = uses.most_common(1)[0][0]
    moving = "rx_m" if still == "tx_m" else "tx_m"
    visited_m = np.array([getattr(p, moving) for p in positions if getattr(p, still) == still_m])
    ends_m = np.vstack([visited_m, still_m])[:, :2]
    corners_m = np.concatenate([surface.facets_m for surface in room.surfaces]).reshape(-1, 3)
    margin_m = max(np.ptp(ends_m, axis=0).max(), 5.0)
    low = np.maximum(corners_m.min(axis=0)[:2], ends_m.min(axis=0) - margin_m)
    high = np.minimum(corners_m.max(axis=0)[:2], ends_m.max(axis=0) + margin_m)
    low, high = np.minimum(low, ends_m.min(axis=0) - 0.01), np.maximum(high, ends_m.max(axis=0))
    counts = np.ceil((high - low) * np.sqrt(_POINTS / np.prod(high - low))).clip(2, _POINTS / 2)
    x_m, y_m = (
        a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)
    )
    points_m = np.stack(np.broadcast_arrays(x_m, y_m[:, None], np.median(visited_m[:, 2])), axis=-1)
    points_m = points_m.reshape(-1, 3)
    over = np.unique(Mesh(room.surfaces).crossings(points_m, points_m - [0, 0, 1e3])[0])
    route = {}
    for cell in over.tolist() or range(len(points_m)):
        with suppress(InputError):  # Inside a solid box, for one.
            ends = {still: still_m, moving: tuple(points_m[cell].tolist())}
            (route[cell],) = room.locate([replace(positions[0], **ends)])
    room = room.with_settings(tile_m=_COARSER * room.settings.tile_m)
    rays = trace_rays(room, [*route.values()], frequency_hz=frequency_hz)
    paths, cell = responses(rays), np.array([*route])[rays.link]
    power, first, second = (
        np.bincount(cell, paths.power * paths.delay_s**k, len(points_m)).reshape(len(y_m), -1)
        for k in range(3)
    )
    power = np.where(power > 0, power, np.nan)
    spread_s = np.sqrt(np.maximum(second / power - (first / power) ** 2, 0))
    return FloorMap(np.array(still_m), visited_m, x_m, y_m, -power_to_db(power), spread_s)
