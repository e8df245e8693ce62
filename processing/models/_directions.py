"""From drawn rays to a table of what an array needs: both ends' angles, and polarisation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from chansounder import PathTable
from chansounder._internal import POLARISATIONS, BoolArray, ComplexArray, FloatArray, IntArray
from chansounder.processing.models._laws import AngleLaw, PathModel, PolarisationLaw, SightLines
from chansounder.processing.models._sampling import (
    from_normal,
    random_phasors,
    shared_out,
    standardised,
)

_EVEN_NORMAL = ndtri((np.arange(20) + 0.5) / 20)


class Rays(NamedTuple):
    """The drawn paths and their clusters, at all places."""

    cluster: IntArray
    direct: BoolArray
    amplitude: ComplexArray
    delay_ns: FloatArray
    place: IntArray
    """Of each cluster, as is `on_line`."""
    on_line: BoolArray
    """Whether it is the direct path's."""
    lasting: tuple[IntArray, IntArray] | None = None
    """Along a route: a number for each cluster and for each path, which they keep as they go."""


def path_table(
    model: PathModel,
    rays: Rays,
    lines: SightLines,
    rng: np.random.Generator,
    spread_normal: Mapping[str, FloatArray] | None = None,
    **columns: Any,
) -> PathTable:
    """The rays with further `columns`, and with the model's `angles` and `polarisation`.

    `spread_normal` sets each angle's spread at each place.
    """
    power, direct, at = np.abs(rays.amplitude) ** 2, rays.direct, rays.place[rays.cluster]
    order = np.lexsort((-np.bincount(rays.cluster, power), rays.place))
    columns["cluster"] = np.argsort(order)[rays.cluster] - np.searchsorted(rays.place[order], at)
    columns["distance_m"] = np.where(direct, lines.distance_m[at], np.inf)
    power[direct] = 0
    weights = shared_out(power, rays.cluster)
    of_cluster, of_path = rays.lasting or (slice(len(rays.place)), slice(len(power)))
    for name, law in model.angles.items():
        normal = (spread_normal or {}).get(name, rng.standard_normal(len(lines.names)))
        centre = rng.standard_normal(len(rays.place))[of_cluster] * ~rays.on_line
        centre_deg, own_deg = _clusters_deg(law, normal, centre, rays, power, rng)
        line_rad = lines.angles_rad[name]
        aside = standardised(rng.standard_normal(len(power))[of_path], weights, rays.cluster)
        angle_rad = (line_rad[rays.place] + np.radians(centre_deg))[rays.cluster]
        angle_rad += np.radians(own_deg)[rays.cluster] * aside
        angle_rad[direct] = line_rad[at[direct]]
        if name.endswith("elevation"):
            over = np.abs(angle_rad) > np.pi / 2
            angle_rad[over] = np.arcsin(np.sin(angle_rad[over]))
        columns[f"{name}_rad"] = angle_rad
    if "departure_azimuth" in model.angles and "departure_elevation" not in model.angles:
        columns["departure_elevation_rad"] = -columns["elevation_rad"] * rays.direct
    if model.polarisation is not None:
        entries = _matrices(model.polarisation, len(power), rng)[:, of_path]
        entries[:, direct] = np.c_[[1, 0, 0, -1]]
        entries *= rays.amplitude
        columns |= zip(POLARISATIONS, entries, strict=True)
    delay_s = rays.delay_ns * 1e-9
    return PathTable(position=lines.names[at], delay_s=delay_s, amplitude=rays.amplitude, **columns)


def _clusters_deg(
    law: AngleLaw,
    normal: FloatArray,
    centre: FloatArray,
    rays: Rays,
    power: FloatArray,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Each cluster's direction from the straight line, and its own spread."""
    if rays.lasting:
        # Meeting each channel's spread would move every cluster whenever one is born.
        both = [from_normal(own, _EVEN_NORMAL, 0) for own in (law.spread_deg, law.stray_deg)]
        wide = np.sqrt(np.mean(np.hypot(*both) ** 2))
        stray_deg, spread_deg = np.zeros(len(centre)), np.full(len(centre), wide)
    else:
        weights = shared_out(np.bincount(rays.cluster, power).astype(float), rays.place)
        centre = standardised(centre, weights, rays.place)
        side, free = rng.standard_normal((2, len(normal)))
        stray = law.stray_correlation * normal + np.sqrt(1 - law.stray_correlation**2) * free
        stray_deg = (np.sign(side) * from_normal(law.stray_deg, stray, 0))[rays.place]
        spread_deg = from_normal(law.spread_deg, normal, 0)[rays.place]
    own_deg = np.minimum(law.cluster_spread_deg, spread_deg)
    return law.offset_deg + stray_deg + np.sqrt(spread_deg**2 - own_deg**2) * centre, own_deg


def _matrices(law: PolarisationLaw, count: int, rng: np.random.Generator) -> ComplexArray:
    """VV, VH, HV and HH as in 3GPP TR 38.901, equation 7.5-22, but of unit power."""
    xpr, upright = (
        np.exp(np.log(10) / 10 * from_normal(ratio_db, rng.standard_normal(count), -100, 100))
        for ratio_db in (law.xpr_db, law.vv_over_hh_db)
    )
    level = 2 * xpr / (1 + upright)
    entries = random_phasors((4, count), rng)
    entries[0] = 1
    entries *= np.sqrt(np.array([level * upright, *np.ones((2, count)), level]) / (1 + xpr))
    return entries
