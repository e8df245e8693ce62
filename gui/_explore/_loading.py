"""Reading a session for the Explore page. No Qt here: all of this runs on worker threads."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from chansounder import InputError, Position
from chansounder.acquisition import load_campaign
from chansounder.acquisition._internal import read_state
from chansounder.processing import models, reports
from chansounder.processing.analysis import ScanPictures, picture_scan
from chansounder.processing.calibration import calibrate
from chansounder.processing.pipeline import ScanResult, SessionResults, load_analysis, load_results
from chansounder.storage import Scan, ScanSummary, open_session, read_scan
from chansounder.storage._internal import inside, survey_session

if TYPE_CHECKING:
    from chansounder.processing.raytracing import Room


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
    report: "reports.Report"
    room: "Room | None"


@dataclass(frozen=True, eq=False)
class ScanView:
    title: str
    source: str
    """Names a trace that is held."""
    pictures: ScanPictures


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
    analysis = load_analysis(session)
    return Findings(session, load_results(session), reports.Report(analysis), analysis.room)


def known_models(session: Path | None) -> dict[str, str | Path]:
    """By their titles: the files of those that were fitted, and the names of the published ones."""
    fitted = sorted(inside(session, "results/models").glob("*.toml")) if session else []
    published = {name: name for name in models.model_names()}
    return {f"{unquote(path.stem)} (fitted)": path for path in fitted} | published


def view_scan(
    path: Path, view: str, result: ScanResult | None, method: str, range_db: float | None
) -> ScanView:
    raw, scan, is_calibrated = _read(path, path.stat().st_mtime_ns)
    source = f"{path.parents[1].name}, {scan.position.name}, {scan.band}"
    title = f"{scan.position.name}, {scan.band}: {view.lower()}"
    if view == "Calibrated" and not is_calibrated:
        title = f"{scan.position.name}, {scan.band}: as recorded, with no calibration"
    if scan.magnitude_only:
        title += ". There is no phase, and so no delay"
    source += "" if view == "Calibrated" else f", {view.lower()}"
    estimate: Any = None if view == "Raw" else result
    residual = view == "Residual"
    # Where the noise is uneven, the paths stand in for some frequencies. That takes it too.
    if estimate and (residual or estimate.weights is not None):
        estimate = replace(estimate, residual=estimate.read_residual())
    scan = raw if view == "Raw" else scan
    pictures = picture_scan(scan, method, range_db, estimate=estimate, residual=residual)
    return ScanView(title, source, pictures)


@lru_cache(maxsize=1)
def _read(path: Path, changed_ns: int) -> tuple[Scan, Scan, bool]:
    """Raw, with nothing for `calibrate` to remove; calibrated; and whether there is a through."""
    stored = read_scan(path)
    near, far = stored.geometry.antenna, stored.geometry.far_antenna
    near, far = replace(near, gain_dbi=0.0), replace(far, gain_dbi=0.0)
    bare = replace(stored.geometry, antenna=near, far_antenna=far)
    raw = replace(stored, calibration=None, feedback=None, motion=None, geometry=bare)
    return calibrate(raw), calibrate(stored), stored.calibration is not None
