"""All statistics of a path table, per scenario and band."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from chansounder import Band, PathTable, Position
from chansounder.processing.clustering._cluster import band_frequency_hz, is_dense
from chansounder.processing.clustering._summary import ClusterTable, summarise_clusters
from chansounder.processing.statistics._ambiguity import note_ambiguity
from chansounder.processing.statistics._clusters import add_clusters, place_clusters
from chansounder.processing.statistics._composite import add_composite, add_whole_channels
from chansounder.processing.statistics._dense import DenseSummary, summarise_rays
from chansounder.processing.statistics._fits import Correlation, DistributionFit, Fits
from chansounder.processing.statistics._links import Link, find_links
from chansounder.processing.statistics._path_loss import PathLossFit
from chansounder.processing.statistics._tracks import ParameterVariation, add_tracks
from chansounder.processing.tracking._route import Route, find_route


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelStatistics:
    """The fits of one scenario in one band, by keys such as `channel.delay_spread`."""

    scenario: str
    band: str
    frequency_hz: float | None
    position_count: int
    distributions: Mapping[str, DistributionFit] = field(repr=False)
    """In the units of the report: ns, deg, dB and m."""
    path_loss: Mapping[str, PathLossFit] = field(repr=False)
    correlations: Mapping[str, Correlation] = field(repr=False)
    variation: ParameterVariation | None = field(repr=False)
    """None without tracks."""
    clusters: ClusterTable | None = field(repr=False)
    """Those of this scenario; None where the paths have no clusters."""
    step_m: float | None
    """The usual distance between neighbours on the route, where there is one."""
    notes: tuple[str, ...]
    """What was assumed or could not be fitted."""
    folded: bool = False
    """Whether the array reported all azimuths on one side of itself, so that those over the whole
    channel are not the room's."""


def channel_statistics(
    paths: PathTable,
    *,
    positions: Sequence[Position] | None = None,
    bands: Sequence[Band] | None = None,
    dense: Mapping[tuple[str, str], DenseSummary] | None = None,
    folded: bool | None = None,
) -> list[ChannelStatistics]:
    """Fit whatever the table allows: channels always, clusters and tracks where it has them.

    Definitions follow Cai et al. 2020, section V, Yin et al. 2016, sections IV and V, and G. Zhang
    et al. 2021, section IV. A figure that needs an angle which the paths lack is left out.

    Args:
        paths: The paths of all positions and bands.
        positions: Their coordinates, scenarios and order along the route.
        bands: The bands' frequencies. By default they are read from names such as "28ghz".
        dense: Each scan's dense multipath, by position and band. The `channel.*` fits need this, or
            rays in the table.
        folded: Whether the array reports all azimuths on one side, as a level line or an upright
            plane does. By default that is assumed of paths without elevations that lie within half
            a turn.

    Returns:
        One result for each scenario and band.
    """
    positions, rays = positions or (), paths[is_dense(paths)]
    if len(rays):
        drawn = {(at, band): summarise_rays(rays[rows]) for at, band, rows in rays.scan_rows()}
        paths, dense = paths[~is_dense(paths)], {**drawn, **(dense or {})}
    paths = _with_scenarios(paths, positions)[paths.power > 0]
    results = []
    for band in dict.fromkeys(paths.band.tolist()):
        part = paths[paths.band == band]
        assert part.scenario is not None
        whole = _WholeBand(
            band,
            band_frequency_hz(band, bands),
            None if part.cluster is None else summarise_clusters(part),
            find_route(part, positions),
            None if dense is None else {at: d for (at, b), d in dense.items() if b == band},
            [position for position in positions if position.name not in part.position],
        )
        for scenario in dict.fromkeys(part.scenario.tolist()):
            links = find_links(part[part.scenario == scenario], positions, whole.frequency_hz)
            results.append(_analyse(scenario, whole, links, folded))
    return results


@dataclass(frozen=True, eq=False)
class _WholeBand:
    """Tracks run on from one scenario into the next."""

    name: str
    frequency_hz: float | None
    clusters: ClusterTable | None
    route: Route
    dense: Mapping[str, DenseSummary] | None
    pathless: Sequence[Position]


def _analyse(
    scenario: str, band: _WholeBand, links: list[Link], folded: bool | None
) -> ChannelStatistics:
    found, clusters, variation = Fits(band.frequency_hz, notes=_link_notes(links)), None, None
    if band.dense is not None:
        channels = [(link.distance_m, link.paths, band.dense.get(link.name)) for link in links]
        channels += [
            (position.distance_m or np.nan, links[0].paths[:0], band.dense[position.name])
            for position in band.pathless
            if position.scenario == scenario and position.name in band.dense
        ]
        add_whole_channels(found, channels)
    add_composite(found, links, "" if band.dense is None else " (paths only)")
    if band.clusters is not None:
        inside = band.clusters.scenario == scenario
        clusters = band.clusters[inside]
        add_clusters(found, place_clusters(clusters, links))
        if np.any(clusters.track >= 0) and band.route.route_m is not None:
            variation = add_tracks(found, place_clusters(band.clusters, links), band.route, inside)
        elif np.any(clusters.track >= 0) and len(links) > 1:
            found.notes.append("Track statistics need route_m or the antennas' coordinates.")
    folded = note_ambiguity(found, [link.paths for link in links], folded)
    return ChannelStatistics(
        scenario=scenario,
        band=band.name,
        frequency_hz=band.frequency_hz,
        position_count=len(links),
        distributions=found.distributions,
        path_loss=found.path_loss,
        correlations=found.correlations,
        variation=variation,
        clusters=clusters,
        step_m=band.route.step_m,
        notes=tuple(found.notes),
        folded=folded,
    )


def _link_notes(links: list[Link]) -> list[str]:
    total, notes = len(links), []
    direct = sum(link.direct is not None for link in links)
    inferred = sum(link.surveyed_m is None and link.direct is not None for link in links)
    unknown = sum(np.isnan(link.distance_m) for link in links)
    if 0 < direct < total:
        notes.append(
            f"A direct path was found at {direct} of {total} positions. Give the others their own "
            "scenario to fit the two kinds of link apart."
        )
    if inferred:
        notes.append(f"{inferred} of {total} distances come from the direct path's delay.")
    if unknown:
        notes.append(f"{unknown} of {total} positions have no distance, and so no path loss.")
    return notes


def _with_scenarios(paths: PathTable, positions: Sequence[Position]) -> PathTable:
    named = {position.name: position.scenario for position in positions}
    own = [""] * len(paths) if paths.scenario is None else paths.scenario.tolist()
    pairs = zip(paths.position.tolist(), own, strict=True)
    return paths.with_columns(scenario=[named.get(name) or scenario for name, scenario in pairs])
