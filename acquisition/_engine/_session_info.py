"""What a session holds, and what its campaign still lacks."""

from pathlib import Path
from typing import Any

from chansounder import Diagnostic, InputError
from chansounder._internal import Layout
from chansounder.acquisition._campaign._agreement import stored_campaign
from chansounder.acquisition._engine._array_checks import ambiguity
from chansounder.storage import ScanSummary, Session, open_session
from chansounder.storage._internal import inside, session_folder, survey_session


def session_info(source: str | Path) -> dict[str, Any]:
    """Say what was measured, how complete it is, and its quality. No sweep is read.

    Args:
        source: A session's folder, or its archive.

    Returns:
        What `chansounder info --json` prints. Files that cannot be read are among `diagnostics`.
    """
    with session_folder(Path(source)) as folder:
        return {"session": str(source), **_session_facts(open_session(folder))}


def _session_facts(session: Session) -> dict[str, Any]:
    summaries, damaged = survey_session(session)
    found = [Diagnostic("scan-damaged", why, "warning", file=p.name) for p, why in damaged.items()]
    total, missing, superseded = sum(summary.sweeps for summary in summaries), [], 0
    try:
        if session.campaign_path.is_file():
            campaign = stored_campaign(session)
            begun = {(summary.position.name, summary.band) for summary in summaries}
            planned = [(p.name, band.name) for p in campaign.positions for band in campaign.bands]
            missing = [{"position": p, "band": b} for p, b in planned if (p, b) not in begun]
            total += len(missing) * len(campaign.plan)
        superseded = len(list(inside(session.path, "scans/superseded").glob("*.h5")))
    except InputError as error:
        found.append(Diagnostic("session-damaged", str(error), "warning"))
    done = sum(summary.sweeps_done for summary in summaries)
    notes = dict.fromkeys(note for s in summaries for note in s.metadata.get("notes", ()))
    return {
        "complete": all(summary.complete for summary in summaries) and not (missing or found),
        "sweeps": total,
        "sweeps_done": done,
        "scans": [_scan_facts(summary) for summary in summaries],
        "missing": missing,
        "damaged": list(damaged.values()),
        "superseded": superseded,
        "diagnostics": [diagnostic.as_dict() for diagnostic in (*notes, *found)],
    }


def _array_facts(layout: Layout | None) -> dict[str, Any] | None:
    if layout is None:
        return None
    return {
        "shape": layout.shape,
        "elements": layout.elements,
        "length_m": layout.length_m.tolist(),
        "axes": layout.axes.tolist(),
        "side": None if layout.side is None else layout.side.tolist(),
        "ambiguity": layout.ambiguity,
    }


def _scan_facts(summary: ScanSummary) -> dict[str, Any]:
    aperture = summary.aperture
    return {
        "position": summary.position.name,
        "scenario": summary.position.scenario,
        "band": summary.band,
        "file": summary.path.name,
        "geometry": summary.geometry.kind,
        "aperture": aperture.label,
        "ambiguity": ambiguity(aperture),
        "array": _array_facts(aperture.near.layout),
        "far_array": _array_facts(aperture.far.layout),
        "over_time": aperture.time_s is not None,
        "motion": "continuous" if summary.continuous else "stepped",
        "start_ghz": float(summary.frequency_hz[0] / 1e9),
        "stop_ghz": float(summary.frequency_hz[-1] / 1e9),
        "points": len(summary.frequency_hz),
        "sweeps": summary.sweeps,
        "sweeps_done": summary.sweeps_done,
        "complete": summary.complete,
        "depth_db": summary.depth_db,
        "median_snr_db": summary.median_snr_db,
        "closing_change_db": summary.closing_change_db,
        "flags": dict(summary.flag_counts),
        "scan_flags": list(summary.scan_flags.labels),
        "metadata": dict(summary.metadata),
    }
