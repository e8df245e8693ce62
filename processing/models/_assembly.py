"""From cluster centres to a path table: powers, spreads, composite figures and paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable, Position
from chansounder._internal import BoolArray, FloatArray, IntArray, direction_angles
from chansounder.processing.models._composite import (
    Mixture,
    meet_composite,
    targets_db,
    tolerances_db,
)
from chansounder.processing.models._laws import ClusterModel
from chansounder.processing.models._sampling import Shape, refuse_too_many, spreads

# Antennas at one point would have no loss.
_NEAREST_M = 0.1
NS_PER_M = 1e9 / SPEED_OF_LIGHT


@dataclass(frozen=True, eq=False)
class Links:
    """The straight line from receiver to transmitter at each position."""

    names: list[str]
    distance_m: FloatArray
    azimuth_rad: FloatArray
    elevation_rad: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Centres:
    """One row per cluster and position."""

    place: IntArray
    shape: IntArray
    """A cluster keeps its shape along a route."""
    is_direct: BoolArray
    delay_ns: FloatArray
    azimuth_rad: FloatArray
    shadowing: FloatArray
    size: FloatArray
    """Two columns, from which the spreads follow. Both these fields are standard normal."""


@dataclass(frozen=True, eq=False)
class Anchors:
    """The positions whose composite figures are set. Between them, powers change smoothly."""

    places: IntArray
    normal: FloatArray
    """Three standard normal numbers for each."""
    route_m: FloatArray | None = None
    """Of all positions, where some are not anchors."""


def straight_links(positions: Sequence[Position], stand_ins: Sequence[Position]) -> Links:
    """A position without coordinates takes those of its stand-in."""
    placed = [b if a.distance_m is None else a for a, b in zip(positions, stand_ins, strict=True)]
    lines = np.array([p.tx_m for p in placed], float) - np.array([p.rx_m for p in placed], float)
    distance_m = np.maximum(np.linalg.norm(lines, axis=1), _NEAREST_M)
    return Links([position.name for position in positions], distance_m, *direction_angles(lines))


def assemble(
    model: ClusterModel, links: Links, centres: Centres, shapes: list[Shape], anchors: Anchors
) -> PathTable:
    """The paths, with `cluster` ranked by power and `track` holding each cluster's shape."""
    if not len(centres.place):
        return PathTable.concatenate([])
    refuse_too_many(np.array([len(shape.delay) for shape in shapes])[centres.shape].sum())
    clusters = _size_clusters(model, links, centres, shapes)
    power_db = clusters.power_db + _composite_change_db(model, links, centres, clusters, anchors)
    order = np.lexsort((-power_db, centres.place))
    rank = np.arange(len(order)) - np.searchsorted(centres.place[order], centres.place[order])
    members = [shapes[index] for index in centres.shape[order]]
    counts = [len(shape.delay) for shape in members]
    row = np.repeat(order, counts)
    place, direct = centres.place[row], centres.is_direct[row]
    delay, azimuth, amplitude = (
        np.concatenate([getattr(shape, name) for shape in members])
        for name in ("delay", "azimuth", "amplitude")
    )
    # Offsets in a direct cluster count from the direct path, and elsewhere from the centroid.
    origin_ns = np.where(direct, centres.delay_ns[row], clusters.delay_ns[row])
    return PathTable(
        position=np.array(links.names)[place],
        delay_s=(origin_ns + delay * clusters.delay_spread_ns[row]) * 1e-9,
        azimuth_rad=centres.azimuth_rad[row] + azimuth * clusters.azimuth_spread_rad[row],
        elevation_rad=np.where(direct, links.elevation_rad[place], 0),
        distance_m=np.where(direct & (delay == 0), links.distance_m[place], np.inf),
        amplitude=amplitude * 10 ** (np.clip(power_db[row], -1000, 1000) / 20),
        cluster=np.repeat(rank, counts),
        track=centres.shape[row],
    )


def _size_clusters(
    model: ClusterModel, links: Links, centres: Centres, shapes: list[Shape]
) -> Mixture:
    several = np.array([len(shape.delay) > 1 for shape in shapes])[centres.shape]
    first = np.array([shape.delay[0] for shape in shapes])[centres.shape]
    middle = np.array([np.abs(s.amplitude) ** 2 @ np.c_[s.delay, s.azimuth] for s in shapes])
    middle, straight_ns = middle[centres.shape], links.distance_m[centres.place] * NS_PER_M
    power_db, sigma_db, delay_ns, delay_spread, azimuth_spread = np.zeros((5, len(first)))
    for law, rows in ((model.direct, centres.is_direct), (model.clusters, ~centres.is_direct)):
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
    azimuth_rad = centres.azimuth_rad + middle[:, 1] * spread_rad
    return Mixture(power_db, sigma_db, delay_ns, azimuth_rad, delay_spread, spread_rad)


def _composite_change_db(
    model: ClusterModel, links: Links, centres: Centres, clusters: Mixture, anchors: Anchors
) -> FloatArray:
    law = model.composite
    targets, tolerance = (
        targets_db(law, links.distance_m[anchors.places], anchors.normal),
        tolerances_db(law),
    )
    change_db = np.zeros(len(centres.place))
    if np.isnan(targets).all():
        return change_db
    counted = np.flatnonzero(law.includes_direct | ~centres.is_direct)
    at_place = _groups(centres.place, counted)
    for place, target in zip(anchors.places, targets, strict=True):
        if (rows := at_place.get(place)) is not None:
            part = Mixture(**{name: values[rows] for name, values in vars(clusters).items()})
            change_db[rows] = meet_composite(
                part, target, tolerance, law.azimuth_spread_form == "circular"
            )
    if anchors.route_m is not None:
        anchored, route_m = np.isin(centres.place, anchors.places), anchors.route_m[centres.place]
        for rows in _groups(centres.shape, counted).values():
            known, between = rows[anchored[rows]], rows[~anchored[rows]]
            if len(known):
                change_db[between] = np.interp(route_m[between], route_m[known], change_db[known])
    return change_db


def _groups(keys: IntArray, rows: IntArray) -> dict[int, IntArray]:
    rows = rows[np.argsort(keys[rows], kind="stable")]
    found, starts = np.unique(keys[rows], return_index=True)
    return dict(zip(found.tolist(), np.split(rows, starts)[1:], strict=True))
