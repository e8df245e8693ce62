"""Statistics of clusters: counts, power decay, spreads and their correlations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chansounder import SPEED_OF_LIGHT
from chansounder._internal import BoolArray, FloatArray
from chansounder.processing.clustering._summary import ClusterTable
from chansounder.processing.statistics._distributions import LogNormal, Uniform
from chansounder.processing.statistics._fits import Fits, unbroken_degrees
from chansounder.processing.statistics._links import Link

# A cluster's spread is resolved once it is this many times what its paths' errors alone give,
_STANDARD_ERRORS = 2
# and more than any sounder's calibration holds to.
FINEST_NS, FINEST_DEG = 0.01, 0.1


@dataclass(frozen=True, eq=False)
class PlacedClusters:
    """Clusters, with how each stands to its link."""

    table: ClusterTable
    is_direct: BoolArray
    excess_ns: FloatArray


def place_clusters(clusters: ClusterTable, links: Sequence[Link]) -> PlacedClusters:
    """Clusters at positions that have no link here get an excess delay of NaN."""
    direct = {(link.name, link.direct_cluster) for link in links}
    first_s = {link.name: link.first_delay_s for link in links}
    names = clusters.position.tolist()
    return PlacedClusters(
        clusters,
        np.array(
            [key in direct for key in zip(names, clusters.cluster.tolist(), strict=True)], bool
        ),
        (clusters.delay_s - [first_s.get(name, np.nan) for name in names]) * 1e9,
    )


def least_spreads(clusters: ClusterTable) -> tuple[FloatArray, FloatArray]:
    """The smallest delay spread in ns and azimuth spread in degrees that each cluster can show."""
    return (
        np.fmax(_STANDARD_ERRORS * clusters.delay_error_s * 1e9, FINEST_NS),
        np.fmax(_STANDARD_ERRORS * np.degrees(clusters.azimuth_error_rad), FINEST_DEG),
    )


def add_clusters(found: Fits, placed: PlacedClusters) -> None:
    clusters, scattered = placed.table, ~placed.is_direct
    _, counts = np.unique(clusters.position, return_counts=True)
    found.add("cluster.count", "Number of clusters", "", counts, least=0)
    _add_shapes(found, "cluster", "Cluster", clusters)
    # Two paths always correlate fully.
    least_ns, least_deg = least_spreads(clusters)
    resolved = clusters.delay_spread_s * 1e9 >= least_ns
    resolved &= np.degrees(clusters.azimuth_spread_rad) >= least_deg
    tilt = clusters.correlation[resolved & (clusters.path_count > 2)]
    found.add("cluster.tilt", "Delay-azimuth correlation within a cluster", "", tilt)
    excess_ns = placed.excess_ns[scattered]
    found.add("cluster.excess_delay", "Cluster excess delay", "ns", excess_ns, LogNormal)
    azimuth_deg = unbroken_degrees(clusters.azimuth_rad[scattered])
    found.add("cluster.azimuth", "Cluster azimuth", "deg", azimuth_deg, Uniform)
    if placed.is_direct.any():
        _add_shapes(found, "direct", "Direct cluster", clusters[placed.is_direct])
        _add_shapes(found, "scattered", "Scattered cluster", clusters[scattered])


def _add_shapes(found: Fits, group: str, name: str, clusters: ClusterTable) -> None:
    length_m = SPEED_OF_LIGHT * clusters.delay_s
    found.add_loss(f"{group}.loss", f"{name} loss", length_m, -clusters.power_db)
    found.add(f"{group}.path_count", f"Paths per {name.lower()}", "", clusters.path_count, least=0)
    spread = clusters[clusters.path_count > 1]
    delay_ns, azimuth_deg = spread.delay_spread_s * 1e9, np.degrees(spread.azimuth_spread_rad)
    least_ns, least_deg = least_spreads(spread)
    found.add(f"{group}.delay_spread", f"{name} delay spread", "ns", delay_ns, least=least_ns)
    found.add(
        f"{group}.azimuth_spread", f"{name} azimuth spread", "deg", azimuth_deg, least=least_deg
    )
    delay_ns = np.where(delay_ns < least_ns, np.nan, delay_ns)
    azimuth_deg = np.where(azimuth_deg < least_deg, np.nan, azimuth_deg)
    for key, label, first, second in (
        ("delay_azimuth", "delay spread and azimuth spread", delay_ns, azimuth_deg),
        ("delay_power", "delay spread and power", delay_ns, spread.power_db),
        ("azimuth_power", "azimuth spread and power", azimuth_deg, spread.power_db),
    ):
        found.add_correlation(f"{group}.{key}", f"{name} {label}", first, second)
