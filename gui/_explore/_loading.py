"""Reading a session for the Explore page. No Qt here: all of this runs on worker threads."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chansounder import Aperture, InputError, PathTable, Position
from chansounder._internal import FloatArray, IntArray
from chansounder.acquisition import load_campaign
from chansounder.acquisition._internal import read_state, settings_of
from chansounder.gui._explore._route_figures import RouteFigures, route_figures
from chansounder.gui._plots._pictures import Scale, angle_scale
from chansounder.gui._plots._shapes import Along, places_along
from chansounder.processing._internal import METHODS
from chansounder.processing.pipeline import ScanResult, SessionResults, load_results
from chansounder.storage import ScanSummary, open_session
from chansounder.storage._internal import survey_session


@dataclass(frozen=True, eq=False)
class Overview:
    """A session without its sweeps."""

    path: Path
    summaries: Sequence[ScanSummary]
    positions: Sequence[Position]
    """Those that are planned, too."""
    room_m: Sequence[float] | None
    unfinished: bool
    problems: Sequence[str]


@dataclass(frozen=True, eq=False)
class Tracks:
    """One band's clusters, one entry each."""

    along: Along
    x: FloatArray
    delay_ns: FloatArray
    angle_deg: FloatArray
    track: IntArray
    angle: Scale | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    session: Path
    results: SessionResults
    by_scan: Mapping[str, ScanResult]
    """By the scan's file name."""
    tracks: Mapping[str, Tracks]
    doubts: Sequence[str]
    scenarios: Sequence[RouteFigures]
    tables: Sequence[Path]
    """Those of the report."""
    choices: Mapping[str, Sequence[str]]
    """For the processing settings that name a method."""


def read_overview(path: Path) -> Overview:
    session = open_session(path)
    summaries, damaged = survey_session(session)
    problems = list(damaged.values())
    positions = {summary.position.name: summary.position for summary in summaries}
    room_m, unfinished = None, False
    if session.campaign_path.is_file():
        try:
            campaign = load_campaign(session.campaign_path)
        except InputError as error:
            problems.append(str(error))
        else:
            positions = {position.name: position for position in campaign.positions} | positions
            room_m, planned = (
                settings_of(campaign).room_m,
                len(campaign.positions) * len(campaign.bands),
            )
            with suppress(InputError):  # Only what `run` measured can be resumed.
                read_state(session)
                unfinished = sum(summary.complete for summary in summaries) < planned
    return Overview(path, summaries, list(positions.values()), room_m, unfinished, problems)


def read_findings(session: Path) -> Findings:
    # Imported late, as the window can open without them.
    from chansounder.processing.clustering import CLUSTER_METHODS
    from chansounder.processing.tracking import TRACK_METHODS

    results = load_results(session)
    paths = results.paths
    bands = [] if paths.track is None else np.unique(paths.band[paths.track >= 0]).tolist()
    apertures = {result.band: result.aperture for result in reversed(results.scans)}
    for result in results.scans:
        _ = result.bounce_points_m  # Worked out here, and kept.
    return Findings(
        session=session,
        results=results,
        by_scan={result.summary.path.name: result for result in results.scans},
        tracks={band: _tracks(paths[paths.band == band], apertures[band]) for band in bands},
        doubts=results.doubts if results.scans else (),
        scenarios=[route_figures(s) for s in results.scenarios] if results.scans else (),
        tables=sorted(open_session(session).results_path.glob("tables/*.csv")),
        choices={
            "method": METHODS,
            "cluster_method": CLUSTER_METHODS,
            "track_method": TRACK_METHODS,
        },
    )


def _tracks(paths: PathTable, aperture: Aperture) -> Tracks:
    from chansounder.processing.clustering import summarise_clusters

    clusters = summarise_clusters(paths)
    names = clusters.position.tolist()
    along = places_along(dict(zip(names, clusters.route_m.tolist(), strict=True)))
    x = np.array([along.places[name] for name in names], float)
    angle = angle_scale(aperture)
    angle_deg = np.where(np.isnan(getattr(clusters, angle.column)), np.nan, angle.place(clusters))
    return Tracks(along, x, clusters.delay_s * 1e9, angle_deg, clusters.track, angle)
