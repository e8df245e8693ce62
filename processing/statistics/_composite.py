"""Statistics of whole channels: loss, K-factor and spreads."""

from collections.abc import Sequence

import numpy as np

from chansounder import PathTable
from chansounder._arrays import FloatArray
from chansounder._units import power_to_db
from chansounder.processing.clustering._moments import (
    circular_spread,
    direction_spread,
    rms_spread,
)
from chansounder.processing.statistics._distributions import LogNormal
from chansounder.processing.statistics._findings import Findings
from chansounder.processing.statistics._links import Link


def add_composite(found: Findings, links: Sequence[Link]) -> None:
    scans = [link.paths for link in links]
    found.add("composite.path_count", "Number of paths", "", [len(scan) for scan in scans])
    found.add("composite.k_factor", "K-factor", "dB", [k_factor_db(scan.power) for scan in scans])
    _add_loss_and_spreads(found, "composite", "", [(link, link.paths) for link in links])
    for key, label, spread in (
        ("direction_spread", "Angle spread about the mean direction", _direction_spread),
        ("elevation_spread", "Elevation spread", _elevation_spread),
        ("departure_spread", "Departure azimuth spread", _departure_spread),
    ):
        found.add(f"composite.{key}", label, "deg", np.degrees([*map(spread, scans)]), LogNormal)
    if any(link.direct_cluster is not None for link in links):
        rest = [(link, link.paths[link.paths.cluster != link.direct_cluster]) for link in links]
        rest = [(link, paths) for link, paths in rest if len(paths)]
        _add_loss_and_spreads(found, "nlos", " without the direct cluster", rest)


def k_factor_db(power: FloatArray) -> float:
    """The strongest path's power over that of all others; NaN when there is no other."""
    others = np.sort(power)[:-1].sum()
    return float(power_to_db(power.max() / others)) if others > 0 else np.nan


def _add_loss_and_spreads(
    found: Findings, group: str, suffix: str, channels: Sequence[tuple[Link, PathTable]]
) -> None:
    found.add_loss(
        f"{group}.loss",
        f"Path loss{suffix}",
        [link.distance_m for link, _ in channels],
        [-power_to_db(paths.power.sum()) for _, paths in channels],
    )
    delay_ns = [rms_spread(paths.delay_s * 1e9, paths.power) for _, paths in channels]
    azimuth_deg = np.degrees([circular_spread(p.azimuth_rad, p.power) for _, p in channels])
    found.add(f"{group}.delay_spread", f"Delay spread{suffix}", "ns", delay_ns, LogNormal)
    found.add(f"{group}.azimuth_spread", f"Azimuth spread{suffix}", "deg", azimuth_deg, LogNormal)


def _direction_spread(scan: PathTable) -> float:
    return direction_spread(scan.azimuth_rad, scan.elevation_rad, scan.power)


def _elevation_spread(scan: PathTable) -> float:
    return rms_spread(scan.elevation_rad, scan.power)


def _departure_spread(scan: PathTable) -> float:
    azimuth_rad = scan.departure_azimuth_rad
    return np.nan if azimuth_rad is None else circular_spread(azimuth_rad, scan.power)
