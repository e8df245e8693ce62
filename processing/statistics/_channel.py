"""All statistics of a path table, per scenario and band."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from chansounder import Band, Diagnostic, PathTable, Position
from chansounder.processing.clustering._cluster import band_frequency_hz, is_dense
from chansounder.processing.clustering._summary import ClusterTable, summarise_clusters
from chansounder.processing.statistics._ambiguity import CHANGED_BY_FOLDING, FOLDED, looks_folded
from chansounder.processing.statistics._clusters import add_clusters
from chansounder.processing.statistics._composite import add_channels
from chansounder.processing.statistics._dense import DenseSummary, summarise_rays
from chansounder.processing.statistics._fits import Correlation, DistributionFit, Fits
from chansounder.processing.statistics._links import find_links, link_notes
from chansounder.processing.statistics._path_loss import PathLossFit
from chansounder.processing.statistics._tracks import ParameterVariation, add_tracks
from chansounder.processing.tracking._route import find_route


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
    notes: tuple[Diagnostic, ...]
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
    named = {position.name: position.scenario for position in positions}
    own = [""] * len(paths) if paths.scenario is None else paths.scenario.tolist()
    scenarios = [named.get(at) or label for at, label in zip(paths.position, own, strict=True)]
    paths, results = paths.with_columns(scenario=scenarios)[paths.power > 0], []
    for band in dict.fromkeys(paths.band.tolist()):
        # Tracks run on from one scenario into the next, so clusters and route are the whole band's.
        part, frequency_hz = paths[paths.band == band], band_frequency_hz(band, bands)
        every = None if part.cluster is None else summarise_clusters(part)
        route = find_route(part, positions)
        pathless = [position for position in positions if position.name not in part.position]
        tails = None if dense is None else {at: d for (at, b), d in dense.items() if b == band}
        for scenario in dict.fromkeys(part.columns()["scenario"].tolist()):
            links = find_links(part[part.scenario == scenario], positions, frequency_hz)
            found, notes = Fits(frequency_hz), [*link_notes(links)]
            clusters = variation = None
            add_channels(found, links, tails, [p for p in pathless if p.scenario == scenario])
            if every is not None:
                add_clusters(found, clusters := every[every.scenario == scenario], links)
                if np.any(clusters.track >= 0) and route.route_m is not None:
                    variation = add_tracks(found, every, links, route, every.scenario == scenario)
                elif np.any(clusters.track >= 0) and len(links) > 1:
                    text = "Track statistics need route_m or the antennas' coordinates."
                    notes.append(Diagnostic("no-route", text))
            is_folded = all(looks_folded(n.paths) for n in links) if folded is None else folded
            for key in found.distributions.keys() & CHANGED_BY_FOLDING if is_folded else ():
                fit = found.distributions[key]
                found.distributions[key] = replace(fit, label=f"{fit.label}, folded")
            statistics = ChannelStatistics(
                **vars(found),
                scenario=scenario,
                band=band,
                position_count=len(links),
                variation=variation,
                clusters=clusters,
                step_m=route.step_m,
                notes=(*notes, FOLDED) if is_folded else tuple(notes),
                folded=is_folded,
            )
            results.append(statistics)
    return results
