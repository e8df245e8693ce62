"""Reading a session for the Explore page. No Qt here: all of this runs on worker threads."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chansounder import InputError, PathTable, Position
from chansounder._arrays import FloatArray, IntArray
from chansounder.acquisition import load_campaign
from chansounder.acquisition._internal import read_state
from chansounder.processing.pipeline import ScanResult, SessionResults
from chansounder.storage import ScanSummary, open_session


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

    along: tuple[str, str]
    places: Mapping[str, float]
    """Where each position lies on that axis."""
    x: FloatArray
    delay_ns: FloatArray
    azimuth_deg: FloatArray
    track: IntArray


@dataclass(frozen=True, eq=False)
class Findings:
    results: SessionResults
    by_scan: Mapping[str, ScanResult]
    """By the scan's file name."""
    tracks: Mapping[str, Tracks]


def read_overview(path: Path) -> Overview:
    session = open_session(path)
    summaries, damaged = session._survey()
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
            room_m, planned = campaign._table.room_m, len(campaign.positions) * len(campaign.bands)
            with suppress(InputError):  # Only what `run` measured can be resumed.
                read_state(session)
                unfinished = sum(summary.complete for summary in summaries) < planned
    return Overview(path, summaries, list(positions.values()), room_m, unfinished, problems)


def arrange(results: SessionResults) -> Findings:
    paths = results.paths
    bands = [] if paths.track is None else np.unique(paths.band[paths.track >= 0]).tolist()
    return Findings(
        results,
        {result.summary.path.name: result for result in results.scans},
        {band: _tracks(paths[paths.band == band]) for band in bands},
    )


def _tracks(paths: PathTable) -> Tracks:
    from chansounder.processing.clustering import summarise_clusters

    clusters = summarise_clusters(paths)
    names = clusters.position.tolist()
    along, places = ("Route", "m"), dict(zip(names, clusters.route_m.tolist(), strict=True))
    if not np.isfinite(clusters.route_m).all():
        along, places = ("Position", ""), {name: n for n, name in enumerate(places, start=1)}
    x = np.array([places[name] for name in names], float)
    azimuth_deg = np.degrees(clusters.azimuth_rad)
    return Tracks(along, places, x, clusters.delay_s * 1e9, azimuth_deg, clusters.track)
