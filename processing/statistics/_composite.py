"""Loss, K-factor and spreads: of whole channels, and of their paths only, as the papers have it."""

from collections.abc import Mapping, Sequence

import numpy as np

from chansounder import Position
from chansounder._internal import power_to_db
from chansounder.processing.clustering._moments import direction_spread, rms_spread
from chansounder.processing.statistics._clusters import FINEST_DEG, FINEST_NS
from chansounder.processing.statistics._dense import (
    DenseSummary,
    cluster_share,
    decay_s,
    dense_ratio,
)
from chansounder.processing.statistics._distributions import LogNormal
from chansounder.processing.statistics._figures import ChannelFigures, channel_figures
from chansounder.processing.statistics._fits import Fits
from chansounder.processing.statistics._links import Link

# Less than this share of the paths' power is what any fit leaves, and has no shape worth keeping.
_LEAST_DENSE_RATIO = 0.003


def add_channels(
    found: Fits,
    links: Sequence[Link],
    dense: Mapping[str, DenseSummary] | None,
    pathless: Sequence[Position],
) -> None:
    """`dense` is by position. A position without paths may still have dense multipath."""
    if dense is None:
        return _add_composite(found, links, "")
    channels = [(link.distance_m, link.paths, dense.get(link.name)) for link in links]
    for position in (position for position in pathless if position.name in dense):
        channels.append((position.distance_m or np.nan, links[0].paths[:0], dense[position.name]))
    figures = [channel_figures(paths, tail) for _, paths, tail in channels]
    _add_figures(found, "channel", "", [distance_m for distance_m, *_ in channels], figures)
    tails = [(tail.channel_paths(paths), tail) for _, paths, tail in channels if tail]
    tails = [pair for pair in tails if len(pair[0]) and dense_ratio(*pair) > _LEAST_DENSE_RATIO]
    behind = np.array([cluster_share(*pair) for pair in tails])
    decay_ns = [1e9 * decay_s(*p, s) for p, s in zip(tails, np.nan_to_num(behind), strict=True)]
    ratio_db = power_to_db(np.array([dense_ratio(*pair) for pair in tails]))
    found.add("dense.ratio", "Dense power over that of the paths", "dB", ratio_db)
    found.add("dense.decay", "Dense decay time", "ns", decay_ns, LogNormal)
    found.add("dense.cluster_share", "Dense share behind the clusters", "", behind, least=0)
    return _add_composite(found, links, " (paths only)")


def _add_composite(found: Fits, links: Sequence[Link], suffix: str) -> None:
    scans = [link.paths for link in links]
    found.add("composite.path_count", "Number of paths", "", [len(s) for s in scans], least=0)
    distance_m = [link.distance_m for link in links]
    _add_figures(found, "composite", suffix, distance_m, [*map(channel_figures, scans)])
    about_mean = [direction_spread(s.azimuth_rad, s.elevation_rad, s.power) for s in scans]
    in_elevation = [rms_spread(s.elevation_rad, s.power) for s in scans]
    for key, label, degrees in (
        ("direction_spread", "Angle spread about the mean direction", np.degrees(about_mean)),
        ("elevation_spread", "Elevation spread", np.degrees(in_elevation)),
    ):
        # A scan that resolves no elevation gives every path the same one.
        if np.any(degrees > 1e-6):
            found.add(f"composite.{key}", label + suffix, "deg", degrees, LogNormal, FINEST_DEG)
    if any(link.direct_cluster is not None for link in links):
        rest = [channel_figures(n.paths[n.paths.cluster != n.direct_cluster]) for n in links]
        _add_figures(found, "nlos", f" without the direct cluster{suffix}", distance_m, rest)


def _add_figures(
    found: Fits,
    group: str,
    suffix: str,
    distance_m: Sequence[float],
    figures: Sequence[ChannelFigures],
) -> None:
    found.add_loss(f"{group}.loss", f"Path loss{suffix}", distance_m, [f.loss_db for f in figures])
    if group != "nlos":
        found.add(f"{group}.k_factor", f"K-factor{suffix}", "dB", [f.k_factor_db for f in figures])
    delay_ns = [1e9 * f.delay_spread_s for f in figures]
    found.add(
        f"{group}.delay_spread", "Delay spread" + suffix, "ns", delay_ns, LogNormal, FINEST_NS
    )
    for key, label in (("azimuth", "Azimuth spread"), ("departure", "Departure azimuth spread")):
        degrees = np.degrees([getattr(f, f"{key}_spread_rad") for f in figures])
        found.add(f"{group}.{key}_spread", label + suffix, "deg", degrees, LogNormal, FINEST_DEG)
