"""Whole paths from transmitter to receiver, and their rows in a path table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable
from chansounder._internal import ComplexArray, FloatArray, IntArray, TextArray, direction_angles
from chansounder.processing.raytracing._mesh import Mesh
from chansounder.processing.raytracing._room import Room
from chansounder.processing.raytracing._waves import Events, Waves

SEPARATOR = "; "
"""Between the interactions of one path, in the columns of text."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Paths between one pair of antennas."""

    gain_per_m: ComplexArray
    """One over the length, for a path in free space."""
    length_m: FloatArray
    """Electrical: the delay times the speed of light."""
    wavefront_m: FloatArray
    from_tx: FloatArray
    from_rx: FloatArray
    passages: FloatArray
    events: Events

    def __len__(self) -> int:
        return len(self.length_m)

    def __getitem__(self, rows: IntArray) -> "Arrivals":
        columns = [getattr(self, item.name)[rows] for item in fields(self)[:-1]]
        return Arrivals(*columns, self.events.of_rows(rows, len(self)))  # type: ignore[call-arg]

    @staticmethod
    def join(parts: Sequence["Arrivals"]) -> "Arrivals":
        firsts = np.cumsum([0, *map(len, parts)])
        events = [replace(p.events, row=p.events.row + firsts[at]) for at, p in enumerate(parts)]
        names = [item.name for item in fields(Arrivals)[:-1]]
        columns = [np.concatenate([getattr(part, name) for part in parts]) for name in names]
        return Arrivals(*columns, Events.join(events))  # type: ignore[call-arg, arg-type]


def join_halves(
    tx_side: Waves, rx_side: Waves, gain_per_m: ComplexArray, turns: Events
) -> Arrivals:
    """Paths made of a wave from each antenna, which meet at an edge or a tile."""
    before = replace(tx_side.events, place=tx_side.events.place - 1e3)
    after = replace(rx_side.events, place=1e3 - rx_side.events.place)
    return Arrivals(
        gain_per_m=gain_per_m,
        length_m=tx_side.length_m + tx_side.extra_m + rx_side.length_m + rx_side.extra_m,
        wavefront_m=rx_side.length_m,
        from_tx=tx_side.launched,
        from_rx=rx_side.launched,
        passages=tx_side.passages + rx_side.passages,
        events=Events.join([before, turns, after]),
    )


def turning_points(kind: str, facet: IntArray, points_m: FloatArray) -> Events:
    """One event for each path, for `join_halves`."""
    count = len(facet)
    return Events(np.arange(count), np.zeros(count), np.full(count, kind), facet, points_m)


def tabulate(room: Room, mesh: Mesh, arrivals: Arrivals, aperture_m: float) -> PathTable:
    """The paths as a table. In free space, `aperture_m` is the wavelength over 4 pi."""
    azimuth, elevation = direction_angles(arrivals.from_rx)
    departure_azimuth, departure_elevation = direction_angles(arrivals.from_tx)
    return PathTable(
        delay_s=arrivals.length_m / SPEED_OF_LIGHT,
        amplitude=arrivals.gain_per_m * aperture_m,
        azimuth_rad=azimuth,
        elevation_rad=elevation,
        distance_m=arrivals.wavefront_m,
        departure_azimuth_rad=departure_azimuth,
        departure_elevation_rad=departure_elevation,
        extra=_describe(room, mesh, arrivals.events, len(arrivals)),
    )


def _describe(room: Room, mesh: Mesh, events: Events, count: int) -> dict[str, TextArray]:
    order = np.lexsort((events.place, events.row))
    bounds = np.searchsorted(events.row[order], np.arange(count + 1)).tolist()
    spans = list(map(slice, bounds, bounds[1:]))

    def per_path(words: list[str], separator: str = SEPARATOR) -> list[str]:
        return [separator.join(words[span]) for span in spans]

    surfaces = [room.surfaces[index] for index in mesh.surface[events.facet[order]].tolist()]
    points = (np.round(events.point_m[order], 3) + 0.0).tolist()
    interactions = per_path(events.kind[order].tolist(), "")
    columns = {
        "mechanism": [_mechanism(letters) for letters in interactions],
        "interactions": interactions,
        "surfaces": per_path([surface.name for surface in surfaces]),
        "points_m": per_path([f"({x:.3f} {y:.3f} {z:.3f})" for x, y, z in points]),
    }
    return {name: np.array(text, dtype=str) for name, text in columns.items()}


def _mechanism(letters: str) -> str:
    if "S" in letters:
        return "scattering"
    if "D" in letters:
        return "diffraction"
    if "R" in letters:
        return "reflection"
    return "penetration" if letters else "direct"
