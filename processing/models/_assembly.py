"""From cluster centres to a path table: powers, spreads, composite parameters and paths."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable, Position
from chansounder._internal import BoolArray, FloatArray, IntArray, direction_angles
from chansounder.processing.clustering._moments import rows_by
from chansounder.processing.models._base import SHORTEST_M
from chansounder.processing.models._composite import Mixture, meet_composite
from chansounder.processing.models._laws import ClusterModel
from chansounder.processing.models._sampling import Shape, refuse_too_many, spreads

NS_PER_M = 1e9 / SPEED_OF_LIGHT
HEIGHT_M = 1.5
"""Of both antennas, at the positions that a model chooses."""


class SightLines:
    """The straight line from receiver to transmitter at each position, or at its stand-in."""

    def __init__(self, positions: Sequence[Position], stand_ins: Sequence[Position]) -> None:
        self.names = np.array([position.name for position in positions])
        placed = [
            b if a.distance_m is None else a for a, b in zip(positions, stand_ins, strict=True)
        ]
        lines = np.array([p.tx_m for p in placed], float) - [p.rx_m for p in placed]
        self.distance_m = np.maximum(np.linalg.norm(lines, axis=1), SHORTEST_M)
        self.delay_ns = self.distance_m * NS_PER_M
        azimuth_rad, self.elevation_rad = direction_angles(lines)
        self.azimuth_deg = np.degrees(azimuth_rad)


class Centres(NamedTuple):
    """One row per cluster and position."""

    place: IntArray
    shape: IntArray
    """A cluster keeps its shape along a route."""
    delay_ns: FloatArray
    azimuth_deg: FloatArray
    shadowing: FloatArray
    size: FloatArray
    """Two columns, from which the spreads follow. Both these fields are standard normal."""


def assemble(
    model: ClusterModel,
    lines: SightLines,
    centres: Centres,
    shapes: list[Shape],
    composite: Mapping[int, FloatArray],
    route_m: FloatArray | None = None,
) -> PathTable:
    """The paths, with `cluster` ranked by power and, along a route, `track` holding the shapes.

    `composite` has three standard normal numbers for each place whose composite parameters are
    set. Between such places on a route, powers change smoothly.
    """
    refuse_too_many(np.array([len(shape.delay) for shape in shapes])[centres.shape].sum())
    is_direct = np.array([shape.direct for shape in shapes])[centres.shape]
    clusters = _size_clusters(model, lines, centres, shapes, is_direct)
    counted, change_db = model.composite.includes_direct | ~is_direct, np.zeros(len(is_direct))
    for at, rows in rows_by(np.where(counted, centres.place, -1)).items():
        if at in composite:
            part = Mixture(*(column[rows] for column in clusters))
            change_db[rows] = meet_composite(
                part, model.composite, lines.distance_m[at], composite[at]
            )
    if route_m is not None:
        is_set, along_m = np.isin(centres.place, list(composite)), route_m[centres.place]
        for rows in rows_by(centres.shape).values():
            known, between = rows[is_set[rows]], rows[~is_set[rows]]
            if len(known):
                change_db[between] = np.interp(along_m[between], along_m[known], change_db[known])
    power_db = clusters.power_db + change_db
    order = np.lexsort((-power_db, centres.place))
    rank = np.arange(len(order)) - np.searchsorted(centres.place[order], centres.place[order])
    members = [shapes[index][:3] for index in centres.shape[order]]
    amplitude, delay, azimuth = map(np.concatenate, zip(*members, strict=True))
    counts = [len(member[0]) for member in members]
    row = np.repeat(order, counts)
    place, direct = centres.place[row], is_direct[row]
    origin_ns = np.where(direct, centres.delay_ns[row], clusters.delay_ns[row])
    return PathTable(
        position=lines.names[place],
        delay_s=(origin_ns + delay * clusters.delay_spread_ns[row]) * 1e-9,
        azimuth_rad=np.radians(centres.azimuth_deg[row])
        + azimuth * clusters.azimuth_spread_rad[row],
        elevation_rad=np.where(direct, lines.elevation_rad[place], 0),
        distance_m=np.where(direct & (delay == 0), lines.distance_m[place], np.inf),
        amplitude=amplitude * 10 ** (np.clip(power_db[row], -1000, 1000) / 20),
        cluster=np.repeat(rank, counts),
        track=None if route_m is None else centres.shape[row],
        route_m=None if route_m is None else route_m[place],
    )


def _size_clusters(
    model: ClusterModel,
    lines: SightLines,
    centres: Centres,
    shapes: list[Shape],
    is_direct: BoolArray,
) -> Mixture:
    several = np.array([len(shape.delay) > 1 for shape in shapes])[centres.shape]
    first = np.array([shape.delay[0] for shape in shapes])[centres.shape]
    middle = np.array([np.abs(s.amplitude) ** 2 @ np.c_[s.delay, s.azimuth] for s in shapes])
    middle, straight_ns = middle[centres.shape], lines.delay_ns[centres.place]
    power_db, sigma_db, delay_ns, delay_spread, azimuth_spread = np.zeros((5, len(first)))
    for law, rows in ((model.direct, is_direct), (model.clusters, ~is_direct)):
        if law is None or not rows.any():
            continue
        sigma_db[rows] = law.loss.sigma_db
        shadowing_db = law.loss.sigma_db * centres.shadowing[rows]
        delay_ns[rows] = np.maximum(centres.delay_ns, straight_ns)[rows]
        rough_db = shadowing_db - law.loss.mean_db(delay_ns[rows] / NS_PER_M)
        strength = (rough_db - rough_db.mean()) / max(rough_db.std(), 1e-9)
        delay_spread[rows], azimuth_spread[rows] = several[rows] * np.array(
            spreads(law, centres.size[rows], strength)
        )
        # No path may arrive before the straight line would.
        delay_ns[rows] = np.maximum(delay_ns, straight_ns - first * delay_spread)[rows]
        delay_ns[rows] += (middle[:, 0] * delay_spread)[rows]
        power_db[rows] = shadowing_db - law.loss.mean_db(delay_ns[rows] / NS_PER_M)
    spread_rad = np.radians(azimuth_spread)
    azimuth_rad = np.radians(centres.azimuth_deg) + middle[:, 1] * spread_rad
    return Mixture(power_db, sigma_db, delay_ns, azimuth_rad, delay_spread, spread_rad)
