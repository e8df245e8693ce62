"""Reading a session for the Explore page. No Qt here: all of this runs on worker threads."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from chansounder import InputError, Position
from chansounder.acquisition import load_campaign
from chansounder.acquisition._internal import read_state
from chansounder.processing._internal import UNEVEN_NOISE, Tracks, channel_sweeps, route_tracks
from chansounder.processing.analysis import ScanPictures, picture_scan
from chansounder.processing.calibration import calibrate
from chansounder.processing.pipeline import ScanResult, SessionResults, load_results
from chansounder.storage import Scan, ScanSummary, open_session, read_scan
from chansounder.storage._internal import inside, survey_session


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
class Findings:
    session: Path
    results: SessionResults
    tracks: Mapping[str, Sequence[Tracks]]
    tables: Sequence[Path]
    """Those of the report."""


def read_overview(path: Path) -> Overview:
    session = open_session(path)
    summaries, damaged = survey_session(session)
    positions = {summary.position.name: summary.position for summary in summaries}
    room_m, unfinished, problems = None, False, list(damaged.values())
    try:
        if session.campaign_path.is_file():
            campaign = load_campaign(session.campaign_path)
            positions = {position.name: position for position in campaign.positions} | positions
            room_m = campaign.settings.room_m
            planned = len(campaign.positions) * len(campaign.bands)
            with suppress(InputError):  # Only what `run` measured can be resumed.
                read_state(session)
                unfinished = sum(summary.complete for summary in summaries) < planned
    except InputError as error:
        problems.append(str(error))
    return Overview(path, summaries, list(positions.values()), room_m, unfinished, problems)


def read_findings(session: Path) -> Findings:
    results, tracks = load_results(session), {}
    for band in {scan.band for scan in results.scans}:
        tracks[band] = route_tracks([scan for scan in results.scans if scan.band == band])
    # Worked out here, and kept.
    _ = results.doubts, results.scenarios, [scan.bounce_points_m for scan in results.scans]
    tables = sorted(inside(session, "results/tables").glob("*.csv"))
    return Findings(session, results, tracks, tables)


def view_scan(
    path: Path, view: str, result: ScanResult | None, method: str, range_db: float | None
) -> tuple[Scan, ScanPictures]:
    """The sweeps that are shown, and their pictures."""
    raw, calibrated = _read(path, path.stat().st_mtime_ns)
    if view == "Raw" or result is None:
        scan = raw if view == "Raw" else calibrated
        return scan, picture_scan(scan, method, range_db)
    drawn = scan = result.rig.apply(calibrated) if result.rig else calibrated
    is_residual, uneven = view == "Residual", result.weights is not None
    left = residual = result.read_residual() if is_residual or uneven else None
    if uneven:
        sweeps, left = channel_sweeps(scan, replace(result, residual=residual))  # type: ignore[arg-type]
        drawn = replace(scan, s21=sweeps)
    left = left if is_residual else None
    pictures = picture_scan(drawn, method, range_db, paths=result.paths, residual=left)
    if uneven:
        pictures = replace(pictures, caption=f"{pictures.caption} {UNEVEN_NOISE}".strip())
    return replace(scan, s21=residual) if residual is not None and is_residual else scan, pictures


@lru_cache(maxsize=1)
def _read(path: Path, changed_ns: int) -> tuple[Scan, Scan]:
    """As measured, but with nothing left for `calibrate` to remove; and calibrated."""
    stored = read_scan(path)
    near, far = stored.geometry.antenna, stored.geometry.far_antenna
    near, far = replace(near, gain_dbi=0.0), replace(far, gain_dbi=0.0)
    bare = replace(stored.geometry, antenna=near, far_antenna=far)
    raw = replace(stored, calibration=None, feedback=None, motion=None, geometry=bare)
    return calibrate(raw), calibrate(stored)
