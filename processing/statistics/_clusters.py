"""Statistics of clusters: counts, power decay, spreads and their correlations."""

from collections.abc import Sequence
from itertools import combinations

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
UNITS = {"delay": "ns", "azimuth": "deg"}


def place_clusters(clusters: ClusterTable, links: Sequence[Link]) -> tuple[BoolArray, FloatArray]:
    """Which clusters are not direct, and the excess delays in ns; NaN where there is no link."""
    direct = {(link.name, link.direct_cluster) for link in links}
    first_s, names = {link.name: link.first_delay_s for link in links}, clusters.position.tolist()
    scattered = [key not in direct for key in zip(names, clusters.cluster.tolist(), strict=True)]
    excess_s = clusters.delay_s - [first_s.get(name, np.nan) for name in names]
    return np.array(scattered, bool), excess_s * 1e9


def least_spreads(clusters: ClusterTable) -> tuple[FloatArray, FloatArray]:
    """The smallest delay spread in ns and azimuth spread in degrees that each cluster can show."""
    return (
        np.fmax(_STANDARD_ERRORS * clusters.delay_error_s * 1e9, FINEST_NS),
        np.fmax(_STANDARD_ERRORS * np.degrees(clusters.azimuth_error_rad), FINEST_DEG),
    )


def add_clusters(found: Fits, clusters: ClusterTable, links: Sequence[Link]) -> None:
    scattered, excess_ns = place_clusters(clusters, links)
    _, counts = np.unique(clusters.position, return_counts=True)
    found.add("cluster.count", "Number of clusters", "", counts, least=0)
    _add_shapes(found, "cluster", "Cluster", clusters)
    # Two paths always correlate fully.
    least_ns, least_deg = least_spreads(clusters)
    resolved = clusters.delay_spread_s * 1e9 >= least_ns
    resolved &= np.degrees(clusters.azimuth_spread_rad) >= least_deg
    tilt = clusters.correlation[resolved & (clusters.path_count > 2)]
    found.add("cluster.tilt", "Delay-azimuth correlation within a cluster", "", tilt)
    found.add("cluster.excess_delay", "Cluster excess delay", "ns", excess_ns[scattered], LogNormal)
    azimuth_deg = unbroken_degrees(clusters.azimuth_rad[scattered])
    found.add("cluster.azimuth", "Cluster azimuth", "deg", azimuth_deg, Uniform)
    if not scattered.all():
        _add_shapes(found, "direct", "Direct cluster", clusters[~scattered])
        _add_shapes(found, "scattered", "Scattered cluster", clusters[scattered])


def _add_shapes(found: Fits, group: str, name: str, clusters: ClusterTable) -> None:
    length_m = SPEED_OF_LIGHT * clusters.delay_s
    found.add_loss(f"{group}.loss", f"{name} loss", length_m, -clusters.power_db)
    found.add(f"{group}.path_count", f"Paths per {name.lower()}", "", clusters.path_count, least=0)
    spread = clusters[clusters.path_count > 1]
    seen = {"power": spread.power_db}
    spreads = spread.delay_spread_s * 1e9, np.degrees(spread.azimuth_spread_rad)
    for (key, unit), values, least in zip(
        UNITS.items(), spreads, least_spreads(spread), strict=True
    ):
        found.add(f"{group}.{key}_spread", f"{name} {key} spread", unit, values, least=least)
        seen[f"{key} spread"] = np.where(values < least, np.nan, values)
    for a, b in combinations(("delay spread", "azimuth spread", "power"), 2):
        key = f"{group}.{a.split()[0]}_{b.split()[0]}"
        found.add_correlation(key, f"{name} {a} and {b}", seen[a], seen[b])
