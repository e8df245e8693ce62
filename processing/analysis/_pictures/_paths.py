"""The drawings of paths: by their delays and angles, and in the room seen from above."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from chansounder import Aperture, PathTable, Position
from chansounder._internal import FloatArray, counted
from chansounder.processing.analysis._drawing import (
    DELAY,
    POWER,
    Areas,
    Dots,
    Drawing,
    Key,
    Layer,
    Lines,
    Scale,
    padded,
    parted,
)
from chansounder.processing.analysis._pictures._shapes import angle_scale

if TYPE_CHECKING:
    from chansounder.processing.raytracing import Room

MARKED_DB = 45
"""A path this far below the strongest has the smallest mark."""


def marker_sizes(power_db: FloatArray, top_db: float = -np.inf) -> FloatArray:
    strength = np.clip(1 + (power_db - power_db.max(initial=top_db)) / MARKED_DB, 0, 1)
    return np.sqrt(5 + 45 * strength**2)


def with_paths(drawing: Drawing, paths: PathTable, keys: Sequence[Key] = ()) -> Drawing:
    """A drawing with paths on it, in their clusters' colours, and larger if stronger.

    Args:
        drawing: Its axes place the paths. Over a picture they are rings, which show the peaks.
        paths: Those of one scan.
        keys: By which they can be picked.

    Returns:
        The drawing with one more layer.
    """
    rings, colours = drawing.picture is not None, 0 if paths.cluster is None else paths.cluster
    sizes = marker_sizes(paths.power_db) + rings
    places = drawing.x.place(paths), drawing.y.place(paths)
    dots = Dots(*places, colours, size=sizes, hollow=rings, keys=keys)
    return replace(drawing, layers=[*drawing.layers, dots])


def path_scales(paths: PathTable, aperture: Aperture) -> dict[str, Scale]:
    """The angles that were measured of these paths. Any other is exactly level, or NaN."""
    scales, columns = {}, paths.columns()
    for axis in ("azimuth", "elevation", "departure_azimuth", "departure_elevation"):
        angle_rad, scale = columns.get(f"{axis}_rad", np.nan), angle_scale(aperture, axis)
        if np.ptp(scale.view) > 360 and np.all(np.cos(angle_rad) > 0):
            scale = scale.over(-95, 95)  # A sector across zero stays in one piece.
        if np.any(np.isfinite(angle_rad) if "azimuth" in axis else np.nan_to_num(angle_rad)):
            scales[axis] = scale
    return scales


def paths_by_delay(paths: PathTable, y: Scale, title: str, keys: Sequence[Key] = ()) -> Drawing:
    """Against an angle, or as stems against `POWER`."""
    low, high = padded(delay_ns := 1e9 * paths.delay_s, 10)
    drawing = Drawing(title, DELAY.over(min(0, low), high), y)
    if y is POWER:
        y = POWER.over(paths.power_db.min() - 8, paths.power_db.max() + 3)
        ends = np.broadcast_arrays(y.view[0], paths.power_db, np.nan)
        stems = Lines(np.repeat(delay_ns, 3), np.transpose(ends).ravel(), "muted", width=0.6)
        drawing = Drawing(title, drawing.x, y, [stems])
    return with_paths(drawing, paths, keys)


def path_plane(paths: PathTable, aperture: Aperture, where: str = "") -> Drawing | None:
    """Paths by their delay and their first angle, or by delay and power where they have none.

    Args:
        paths: Those of one scan.
        aperture: That scan's.
        where: Ends the title.

    Returns:
        The drawing, or None without paths.
    """
    title, y = counted(len(paths), "path"), angle_scale(aperture)
    if paths.time_s is not None:
        title += f" over {counted(len(np.unique(paths.time_s)), 'time window')}"
    known = np.isfinite(getattr(paths, y.column)).all()
    return paths_by_delay(paths, y if known else POWER, title + where) if paths else None


def floor_plan(
    positions: Sequence[Position], room: "Room | Sequence[float] | None" = None
) -> Drawing | None:
    """The antennas from above, joined along their route. Each position can be picked by its name.

    Args:
        positions: Those without coordinates are left out.
        room: Or the size of a box that starts at the origin.

    Returns:
        The drawing, or None without any coordinates.
    """
    layers = room_layers(room)
    links = {p.name: np.transpose([p.tx_m, p.rx_m])[:2] for p in positions if p.tx_m and p.rx_m}
    layers.append(Lines(*parted(links.values()), style="--", opacity=0, keys=list(links)))
    looks: Any = ("Tx", "fit", "^", 5.5), ("Rx", "text", "s", 3.5)
    for end, colour, symbol, size in looks:
        held = ((p.name, getattr(p, f"{end.lower()}_m")) for p in positions)
        places = {name: tuple(place[:2]) for name, place in held if place}
        # The end that stays put belongs to every position, and so names none.
        shared = Counter(places.values())
        keys: list[Key] = [name if shared[place] == 1 else None for name, place in places.items()]
        x, y = np.reshape([*places.values()], (-1, 2)).T
        if all(position.route_m is not None for position in positions):
            layers.append(Lines(x, y, "muted", width=0.6))
        layers.append(Dots(x, y, colour, end, symbol=symbol, size=size, keys=keys))
    x, y = np.hstack([(layer.x, layer.y) for layer in layers])
    axes = Scale("x", "m", padded(x, 1)), Scale("y", "m", padded(y, 1))
    return Drawing("Floor plan", *axes, layers) if len(x) else None


def room_layers(room: Any) -> list[Layer]:
    """Walls as lines; solid boxes, and level surfaces between floor and ceiling, as patches."""
    if room is None:
        return []
    if isinstance(room, Sequence):
        return [Lines(room[0] * np.r_[0, 1, 1, 0, 0], room[1] * np.r_[0, 0, 1, 1, 0], "muted")]
    facets = np.concatenate([surface.facets_m for surface in room.surfaces])
    heights, outlines = facets[..., 2], np.concatenate([facets, facets[:, :1]], axis=1)[..., :2].mT
    level = np.ptp(heights, axis=1) < 1e-6
    between = (heights[:, 0] > heights.min() + 0.05) & (heights[:, 0] < heights.max() - 0.05)
    between |= np.concatenate([[bool(s.solid)] * len(s.facets_m) for s in room.surfaces])
    return [
        Areas(*parted(outlines[level & between]), "faint"),
        Lines(*parted(outlines[~level]), "muted", width=0.8),
    ]
