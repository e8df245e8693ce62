"""Carrying a polarised field along rays, through walls and off them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable
from chansounder._internal import ComplexArray, FloatArray, IntArray, TextArray, direction_angles
from chansounder.processing.raytracing._geometry._images import Rays
from chansounder.processing.raytracing._geometry._mesh import Crossings, Mesh
from chansounder.processing.raytracing._geometry._vectors import cross, dot, length, unit
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._scene._room import Polarisation, Room


@dataclass(frozen=True, eq=False)
class Events:
    """Interactions, in any order."""

    row: IntArray
    """The ray that each belongs to."""
    place: FloatArray
    """Ascends along the ray."""
    kind: np.ndarray
    """R for reflection, T for transmission, D for diffraction and S for scattering."""
    facet: IntArray
    point_m: FloatArray

    @staticmethod
    def join(parts: Sequence["Events"]) -> "Events":
        return Events(
            *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Events))
        )

    def of_rows(self, rows: IntArray, count: int) -> "Events":
        """The events of these rays out of `count`, renumbered."""
        number = np.full(count, -1)
        number[rows] = np.arange(len(rows))
        kept = np.flatnonzero(number[self.row] >= 0)
        chosen = Events(*(getattr(self, item.name)[kept] for item in fields(self)))
        return replace(chosen, row=number[chosen.row])


@dataclass(frozen=True, eq=False)
class Waves:
    """What arrives at the end of each ray, apart from spreading and the phase of its length."""

    field: ComplexArray
    """(N, 3); zero where the ray is blocked."""
    launched: FloatArray
    arriving: FloatArray
    length_m: FloatArray
    extra_m: FloatArray
    """Path length that stands for the time lost inside walls."""
    passages: FloatArray
    """Walls passed through; infinite where the ray is blocked."""
    events: Events

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: IntArray) -> "Waves":
        columns = [getattr(self, item.name)[rows] for item in fields(self)[:-1]]
        return Waves(*columns, self.events.of_rows(rows, len(self)))  # type: ignore[call-arg]


def antenna_field(polarisation: Polarisation, outward: FloatArray) -> FloatArray:
    """The unit field of an isotropic antenna in these directions."""
    azimuth = np.arctan2(outward[:, 1], outward[:, 0])
    level = np.column_stack([-np.sin(azimuth), np.cos(azimuth), np.zeros(len(azimuth))])
    return level if polarisation == "horizontal" else cross(outward, level)


def propagate(mesh: Mesh, walls: Walls, rays: Rays, polarisation: Polarisation) -> Waves:
    """Launch a unit field along each ray."""
    order = rays.facets.shape[1]
    row, leg = np.nonzero(np.column_stack([np.ones(len(rays), bool), rays.facets >= 0]))
    hits = mesh.crossings(rays.points_m[row, leg], rays.points_m[row, leg + 1])
    events = _events(rays, hits, row[hits.segment], leg[hits.segment])
    cost = np.where(walls.opaque, np.inf, walls.share)[hits.facet]
    passages = np.bincount(row[hits.segment], cost, len(rays)).astype(float)

    clear = np.isfinite(passages)
    field = antenna_field(polarisation, rays.directions[:, 0]) * clear[:, None].astype(complex)
    live = np.flatnonzero(clear[events.row])
    live = live[np.lexsort((events.place[live], events.row[live]))]
    ray, facet, reflects = events.row[live], events.facet[live], events.kind[live] == "R"
    leg = np.ceil(events.place[live]).astype(int) - 1
    before, after = (
        rays.directions[ray, leg],
        rays.directions[ray, np.minimum(leg + reflects, order)],
    )
    gains, extra_m = _coefficients(walls, facet, abs(dot(before, mesh.normal[facet])), reflects)
    matrices = dyadic(gains, mesh.normal[facet], before, after)
    rank = np.arange(len(ray)) - np.searchsorted(ray, ray)
    for step in range(rank.max(initial=-1) + 1):
        now = np.flatnonzero(rank == step)
        field[ray[now]] = np.einsum("nij,nj->ni", matrices[now], field[ray[now]])
    return Waves(
        field=field,
        launched=rays.directions[:, 0],
        arriving=rays.directions[:, -1],
        length_m=length(np.diff(rays.points_m, axis=1)).sum(axis=1),
        extra_m=np.bincount(ray, extra_m, len(rays)).astype(float),
        passages=passages,
        events=events,
    )


def dyadic(
    gains: ComplexArray, normal: FloatArray, before: FloatArray, after: FloatArray
) -> ComplexArray:
    """(N, 3, 3) matrices that apply TE and TM gains to a field as it changes direction."""
    across = cross(before, normal)
    head_on = np.flatnonzero(length(across) < 1e-9)
    across[head_on] = antenna_field("horizontal", before[head_on])
    across = unit(across)
    te = across[:, :, None] * across[:, None]
    tm = cross(across, after)[:, :, None] * cross(across, before)[:, None]
    return gains[0, :, None, None] * te + gains[1, :, None, None] * tm


def _events(rays: Rays, hits: Crossings, hit_row: IntArray, hit_leg: IntArray) -> Events:
    row, leg = np.nonzero(rays.facets >= 0)
    mirrors = rays.facets[row, leg], rays.points_m[row, leg + 1]
    places = np.clip(hits.fraction, 1e-12, 1 - 1e-12) + hit_leg
    return Events.join(
        [
            Events(row, leg.astype(float) + 1, np.full(len(row), "R"), *mirrors),
            Events(hit_row, places, np.full(len(hit_row), "T"), hits.facet, hits.point_m),
        ]
    )


def _coefficients(
    walls: Walls, facet: IntArray, cosine: FloatArray, reflects: np.ndarray
) -> tuple[ComplexArray, FloatArray]:
    gains, extra_m = np.empty((2, len(facet)), complex), np.zeros(len(facet))
    mirrors, passes = facet[reflects], ~reflects
    gains[:, reflects] = walls.reflection(mirrors, cosine[reflects]) * walls.specular[mirrors]
    gains[:, passes], extra_m[passes] = walls.transmission(facet[passes], cosine[passes])
    return gains, extra_m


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
