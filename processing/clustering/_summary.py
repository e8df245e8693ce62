"""Each cluster's centroid, power and spreads."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from chansounder import InputError, PathTable
from chansounder._arrays import FloatArray, IntArray, TextArray
from chansounder._units import power_to_db
from chansounder.processing.clustering._moments import (
    circular_spread,
    delay_azimuth_correlation,
    mean_azimuth,
    rms_spread,
    shares,
)

_UNKNOWN: Any = None
_TYPES = {
    **dict.fromkeys(("position", "band", "scenario"), str),
    **dict.fromkeys(("cluster", "track", "path_count"), int),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterTable:
    """One row per cluster and scan. NaN, -1 and "" mean unknown. Indexing gives another table."""

    position: TextArray
    band: TextArray
    scenario: TextArray
    route_m: FloatArray
    cluster: IntArray
    track: IntArray
    path_count: IntArray
    power: FloatArray
    delay_s: FloatArray
    azimuth_rad: FloatArray
    elevation_rad: FloatArray
    departure_azimuth_rad: FloatArray
    departure_elevation_rad: FloatArray
    delay_spread_s: FloatArray
    azimuth_spread_rad: FloatArray
    correlation: FloatArray
    """Between the delays and the azimuths of the cluster's paths."""
    delay_error_s: FloatArray = _UNKNOWN
    """The spread that the standard errors of its paths would give on their own."""
    azimuth_error_rad: FloatArray = _UNKNOWN

    def __post_init__(self) -> None:
        for name in ("delay_error_s", "azimuth_error_rad"):
            if getattr(self, name) is _UNKNOWN:
                object.__setattr__(self, name, np.full(np.shape(self.cluster), np.nan))

    @property
    def power_db(self) -> FloatArray:
        return power_to_db(self.power)

    def __len__(self) -> int:
        return len(self.cluster)

    def __getitem__(self, rows: Any) -> "ClusterTable":
        return ClusterTable(**{item.name: getattr(self, item.name)[rows] for item in fields(self)})

    def ellipse(self, row: int) -> tuple[FloatArray, FloatArray]:
        """Delays and unwrapped azimuths round the cluster's 3 dB contour (Yin et al. 2016, V)."""
        turn = np.linspace(0, 2 * np.pi, 64)
        tilt = np.arccos(np.nan_to_num(self.correlation[row]))
        half_power = np.sqrt(2 * np.log(2))
        return (
            self.delay_s[row] + half_power * self.delay_spread_s[row] * np.cos(turn),
            self.azimuth_rad[row] + half_power * self.azimuth_spread_rad[row] * np.cos(turn - tilt),
        )


def summarise_clusters(paths: PathTable) -> ClusterTable:
    """The clusters of a clustered table, scan by scan. Pruned paths belong to none."""
    found = [_describe(paths, rows) for rows in cluster_rows(paths)]
    return ClusterTable(
        **{
            item.name: np.array([row[item.name] for row in found], _TYPES.get(item.name, float))
            for item in fields(ClusterTable)
        }
    )


def cluster_rows(paths: PathTable) -> list[IntArray]:
    """The row numbers of each cluster's paths, in the order of `summarise_clusters`."""
    if paths.cluster is None:
        raise InputError("These paths have no cluster column. Pass them through cluster_paths.")
    return [
        rows[paths.cluster[rows] == label]
        for _, _, rows in paths.scan_rows()
        for label in np.unique(paths.cluster[rows])
        if label >= 0
    ]


def _describe(paths: PathTable, rows: IntArray) -> dict[str, Any]:
    def column(name: str, unknown: Any = np.nan) -> Any:
        values = getattr(paths, name)
        return np.full(len(rows), unknown) if values is None else values[rows]

    power = np.abs(paths.amplitude[rows]) ** 2
    weights, delay_s, azimuth_rad = shares(power), column("delay_s"), column("azimuth_rad")
    return {
        **{name: column(name, "")[0] for name in ("position", "band", "scenario")},
        **{name: column(name, -1)[0] for name in ("cluster", "track")},
        **{n: weights @ column(n) for n in ("delay_s", "elevation_rad", "departure_elevation_rad")},
        **{n: mean_azimuth(column(n), power) for n in ("azimuth_rad", "departure_azimuth_rad")},
        "route_m": column("route_m")[0],
        "path_count": len(rows),
        "power": power.sum(),
        "delay_spread_s": rms_spread(delay_s, power),
        "azimuth_spread_rad": circular_spread(azimuth_rad, power),
        "correlation": delay_azimuth_correlation(delay_s, azimuth_rad, power),
        "delay_error_s": np.sqrt(weights @ column("delay_std_s") ** 2),
        "azimuth_error_rad": np.sqrt(weights @ column("azimuth_std_rad") ** 2),
    }
