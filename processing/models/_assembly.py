"""From cluster centres to a path table that has a model's composite loss and spreads.

Papers give composite and cluster statistics but not the link between them, such as strong clusters
sharing a direction. So each channel's clusters are drawn first, and their shadowing then changes by
the least amount that meets the composite parameters drawn for that channel.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable, Position
from chansounder._internal import (
    FloatArray,
    IntArray,
    direction_angles,
    power_to_db,
    wrap_angle,
)
from chansounder.processing.clustering._moments import rows_by
from chansounder.processing.models._laws import SHORTEST_M, ClusterModel, CompositeLaw
from chansounder.processing.models._sampling import Shape, from_normal, refuse_too_many, spreads

NS_PER_M = 1e9 / SPEED_OF_LIGHT
HEIGHT_M = 1.5
"""Of both antennas, at the positions that a model chooses."""
# Only a bound on time: the steps end once the cost stands still.
_ROUNDS = 40
# In sigmas of shadowing. The parameters are far from linear over more.
_LONGEST_STEP = 1.0
# No draw of shadowing goes further.
_MOST_SIGMAS = 5.0
# A miss of this share of a parameter's own scatter costs as much as one sigma of shadowing.
_TOLERANCE = 0.1
_LEAST_TOLERANCE_DB = 0.02
_SMALLEST_SPREAD = 1e-3


class SightLines:
    """The straight line from receiver to transmitter at each position, or at its stand-in."""

    def __init__(self, positions: Sequence[Position], stand_ins: Sequence[Position]) -> None:
        self.names = np.array([position.name for position in positions])
        pairs = zip(positions, stand_ins, strict=True)
        placed = (other if own.distance_m is None else own for own, other in pairs)
        lines = np.array([np.array(p.tx_m, float) - p.rx_m for p in placed])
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


class _Mixture(NamedTuple):
    """The clusters of one channel."""

    power_db: FloatArray
    sigma_db: FloatArray
    delay_ns: FloatArray
    azimuth_rad: FloatArray
    delay_spread_ns: FloatArray
    spread_rad: FloatArray

    def parameters_db(self, change: FloatArray, form: str) -> FloatArray:
        """Loss, delay spread and azimuth spread, for each row of changes in sigmas."""
        level_db = self.power_db + change * self.sigma_db
        top_db = level_db.max(axis=1, keepdims=True)
        power = 10 ** ((level_db - top_db) / 10)
        total = power.sum(axis=1, keepdims=True)
        weights = power / total
        offsets = self.delay_ns - (weights @ self.delay_ns)[:, None]
        delay = np.sum(weights * (offsets**2 + self.delay_spread_ns**2), axis=1)
        phasor = weights @ np.exp(1j * self.azimuth_rad - self.spread_rad**2 / 2)
        if form == "circular":
            azimuth = -2 * np.log(np.maximum(np.abs(phasor), 1e-9))
        else:
            turns = wrap_angle(self.azimuth_rad - np.angle(phasor)[:, None])
            azimuth = np.sum(weights * (turns**2 + self.spread_rad**2), axis=1)
        variances = np.maximum([delay, azimuth * (180 / np.pi) ** 2], _SMALLEST_SPREAD**2)
        return np.column_stack([-top_db - power_to_db(total), power_to_db(variances.T) / 2])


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
    clusters = _size_clusters(model, lines.delay_ns[centres.place], centres, shapes)
    law, change_db = model.composite, np.zeros(len(is_direct))
    for at, rows in rows_by(np.where(law.includes_direct | ~is_direct, centres.place, -1)).items():
        if at in composite:
            part = _Mixture(*(column[rows] for column in clusters))
            change_db[rows] = _meet_composite(part, law, lines.distance_m[at], composite[at])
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
        azimuth_rad=np.radians(centres.azimuth_deg[row]) + azimuth * clusters.spread_rad[row],
        elevation_rad=np.where(direct, lines.elevation_rad[place], 0),
        distance_m=np.where(direct & (delay == 0), lines.distance_m[place], np.inf),
        amplitude=amplitude * 10 ** (np.clip(power_db[row], -1000, 1000) / 20),
        cluster=np.repeat(rank, counts),
        track=None if route_m is None else centres.shape[row],
        route_m=None if route_m is None else route_m[place],
    )


def _size_clusters(
    model: ClusterModel, straight_ns: FloatArray, centres: Centres, shapes: list[Shape]
) -> _Mixture:
    facts = [(s.direct, len(s.delay) > 1, s.delay[0]) for s in shapes]
    is_direct, several, first = (np.array(f)[centres.shape] for f in zip(*facts, strict=True))
    middle = np.array([np.abs(s.amplitude) ** 2 @ np.c_[s.delay, s.azimuth] for s in shapes])
    middle = middle[centres.shape]
    power_db, sigma_db, delay_ns, delay_spread, azimuth_spread = np.zeros((5, len(first)))
    for law, rows in ((model.direct, is_direct), (model.clusters, ~is_direct)):
        if law is None or not rows.any():
            continue
        sigma_db[rows] = law.loss.sigma_db
        shadowing_db = law.loss.sigma_db * centres.shadowing[rows]
        delay_ns[rows] = np.maximum(centres.delay_ns, straight_ns)[rows]
        rough_db = shadowing_db - law.loss.mean_db(delay_ns[rows] / NS_PER_M)
        strength = (rough_db - rough_db.mean()) / max(rough_db.std(), 1e-9)
        drawn = spreads(law, centres.size[rows], strength)
        delay_spread[rows], azimuth_spread[rows] = several[rows] * drawn
        # No path may arrive before the straight line would.
        delay_ns[rows] = np.maximum(delay_ns, straight_ns - first * delay_spread)[rows]
        delay_ns[rows] += (middle[:, 0] * delay_spread)[rows]
        power_db[rows] = shadowing_db - law.loss.mean_db(delay_ns[rows] / NS_PER_M)
    spread_rad = np.radians(azimuth_spread)
    azimuth_rad = np.radians(centres.azimuth_deg) + middle[:, 1] * spread_rad
    return _Mixture(power_db, sigma_db, delay_ns, azimuth_rad, delay_spread, spread_rad)


def _meet_composite(
    mixture: _Mixture, law: CompositeLaw, distance_m: float, normal: FloatArray
) -> FloatArray:
    """Each cluster's change of power in decibels, by damped Gauss-Newton steps."""
    # Each parameter one sigma below its median, as drawn, and one sigma above; NaN where free.
    sigmas, targets_db = np.array([-np.ones(3), normal, np.ones(3)]), np.full((3, 3), np.nan)
    if law.loss is not None:
        targets_db[:, 0] = law.loss.mean_db(distance_m) + law.loss.sigma_db * sigmas[:, 0]
    for k, spread in ((1, law.delay_spread_ns), (2, law.azimuth_spread_deg)):
        if spread is not None:
            targets_db[:, k] = power_to_db(from_normal(spread, sigmas[:, k], _SMALLEST_SPREAD))
    below, target_db, above = targets_db
    tolerance_db = np.fmax(_TOLERANCE * (above - below) / 2, _LEAST_TOLERANCE_DB)
    wanted, count = np.isfinite(target_db), len(mixture.power_db)
    change = best = np.zeros(count)
    perturbations = np.vstack([np.zeros(count), 1e-4 * np.eye(count)])
    least_cost, trust_radius, step = np.inf, _LONGEST_STEP, np.zeros(count)
    for _ in range(_ROUNDS):
        drawn_db = mixture.parameters_db(change + perturbations, law.azimuth_spread_form)
        residuals = ((drawn_db - target_db) / tolerance_db)[:, wanted]
        cost = change @ change + residuals[0] @ residuals[0]
        if abs(cost - least_cost) < 1e-2:
            break
        if cost < least_cost:
            least_cost, best, trust_radius = cost, change, min(2 * trust_radius, _LONGEST_STEP)
            jacobian = (residuals[1:] - residuals[0]) / 1e-4
            damped = jacobian.T @ jacobian + np.eye(wanted.sum())
            multipliers = np.linalg.solve(damped, change @ jacobian - residuals[0])
            step = np.clip(jacobian @ multipliers, -_MOST_SIGMAS, _MOST_SIGMAS) - change
        else:
            trust_radius = min(trust_radius, np.abs(step).max()) / 4
        change = best + step * min(1, trust_radius / max(np.abs(step).max(), 1e-12))
    return best * mixture.sigma_db
