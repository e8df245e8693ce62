"""Clustered paths as a clustered-delay-line table, after 3GPP TR 38.901, section 7.7.1."""

from typing import Any

import numpy as np

from chansounder import InputError, PathTable
from chansounder._internal import FloatArray, power_to_db


def cdl_columns(paths: PathTable) -> dict[str, list[Any]]:
    """One row per cluster. Delays count from the first cluster, and powers from the strongest."""
    if paths.cluster is None or not np.any(paths.cluster >= 0):
        raise InputError("A CDL table needs clusters. Run `chansounder cluster` on the paths.")
    paths = paths[paths.cluster >= 0]
    rows = [row for *_, members in paths.scan_rows() for row in _one_channel(paths[members])]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _one_channel(paths: PathTable) -> list[dict[str, Any]]:
    labels = np.unique(np.asarray(paths.cluster))
    clusters = [paths[paths.cluster == label] for label in labels]
    power = np.array([cluster.power.sum() for cluster in clusters])
    delay_ns = np.array([np.average(c.delay_s, weights=c.power) for c in clusters]) * 1e9
    spread_ns = _spread(delay_ns, power)
    rows, nominal = [], _nominal_spreads(paths)
    for index in np.argsort(delay_ns):
        cluster, excess_ns = clusters[index], delay_ns[index] - delay_ns.min()
        angles = _angles(cluster)
        numbers = {
            "normalized_delay": excess_ns / spread_ns if spread_ns else 0.0,
            "delay_ns": excess_ns,
            "power_db": power_to_db(power[index] / power.max()),
            **{f"{name}_deg": mean for (name, _), (mean, _) in angles.items()},
            "c_ds_ns": _spread(cluster.delay_s * 1e9, cluster.power),
            **{f"c_{name}_deg": spread for (_, name), (_, spread) in angles.items()},
            **dict.fromkeys(nominal, np.nan),
            "delay_spread_ns": spread_ns,
            "first_delay_ns": delay_ns.min(),
            "strongest_db": power_to_db(power.max()),
        }
        names = {"position": paths.position[0], "band": paths.band[0], "cluster": labels[index]}
        rows.append(names | {name: round(float(v), 6) + 0.0 for name, v in numbers.items()})
    return rows


def _nominal_spreads(paths: PathTable) -> list[str]:
    """A level line, or a horn that does not tilt, gives every path one nominal elevation."""
    ends = {"c_zsa_deg": paths.elevation_rad, "c_zsd_deg": paths.departure_elevation_rad}
    return [name for name, angle in ends.items() if angle is not None and np.ptp(angle) == 0]


def _spread(values: FloatArray, power: FloatArray) -> float:
    offset = values - values[0]
    variance = np.average((offset - np.average(offset, weights=power)) ** 2, weights=power)
    return float(np.sqrt(variance))


def _angles(cluster: PathTable) -> dict[tuple[str, str], tuple[float, float]]:
    """The circular mean and spread of each angle in degrees (annex A), under 3GPP's names."""
    departure = [cluster.departure_azimuth_rad, cluster.departure_elevation_rad]
    azimuth, elevation = (np.full(len(cluster), np.nan) if a is None else a for a in departure)
    named = {
        ("aod", "asd"): azimuth,
        ("aoa", "asa"): cluster.azimuth_rad,
        ("zod", "zsd"): np.pi / 2 - elevation,
        ("zoa", "zsa"): np.pi / 2 - cluster.elevation_rad,
    }
    means = {key: np.average(np.exp(1j * a), weights=cluster.power) for key, a in named.items()}
    return {
        key: (np.angle(mean, deg=True), np.degrees(np.sqrt(np.abs(2 * np.log(np.abs(mean))))))
        for key, mean in means.items()
    }
