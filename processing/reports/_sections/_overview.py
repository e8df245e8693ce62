"""The report's overview and its last section: what was measured, and how it was processed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chansounder._internal import counted
from chansounder.processing.analysis._scan import (
    ScanResult,
    depth_words,
    listed,
    position_names,
    scan_title,
)
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections._room import bounce_plan
from chansounder.processing.statistics._dense import windows

_NOT_SHOWN = ("format_version", "rig_file", "room_file", "scans_sha256", "positions")


def overview(analysis: SessionAnalysis) -> doc.Blocks:
    paths, scans = analysis.paths, analysis.scans
    text = (
        f"This report covers {counted(len(scans), 'scan')} at "
        f"{counted(len(position_names(scans)), 'position')} in "
        f"{counted(len(analysis.by_band), 'band')}."
    )
    if shares := [_share_in_paths(scan) for scan in scans if scan.explained is not None]:
        median = "a median of " if len(shares) > 1 else ""
        text += (
            f" The estimator found {counted(len(paths), 'path')}, holding {median}"
            f"{np.median(shares):.1%} of a scan's power without leakage."
        )
    for noun, labels, keys in (
        ("cluster", paths.cluster, (paths.position, paths.band, windows(paths))),
        ("track", paths.track, (paths.band,)),
    ):
        if labels is not None and len(paths):
            count = len({key for key in zip(labels, *keys, strict=True) if key[0] >= 0})
            text += f" {'They' if noun == 'cluster' else 'These'} form {counted(count, noun)}."
    if paths.time_s is not None:
        text += " Over time, each window's paths and clusters count anew."
    yield f"{text} Powers are channel gains, without the antennas' peak gains where they are known."
    if ended := [
        f"{scan_title(s)} after {depth_words(s)}"
        for s in analysis.summaries
        if s.depth_db is not None
    ]:
        yield f"Scans ended by themselves, and are finished. {listed(ended, 3)}."
    rows = [_band_row(band, own) for band, own in analysis.by_band.items()]
    yield doc.table("bands", "The measurement.", rows, {"Start (GHz)": ".6g", "Stop (GHz)": ".6g"})
    yield from _floor_plan(analysis)


def _share_in_paths(scan: ScanResult) -> float:
    """A horn's leakage can outweigh its channel, since only one of them passes the beam."""
    rest = 1 - (scan.budget.static if scan.budget else 0.0)
    return min((scan.explained or 0.0) / rest, 1.0) if rest > 0 else 0.0


def _band_row(band: str, scans: Sequence[ScanResult]) -> dict[str, Any]:
    ghz, has_delays = scans[0].summary.frequency_hz / 1e9, scans[0].profile is not None
    return {
        "Band": band,
        "Start (GHz)": ghz[0],
        "Stop (GHz)": ghz[-1],
        "Points": len(ghz),
        "Resolution (ns)": 1 / np.ptp(ghz) if has_delays else None,
        "Range (ns)": (len(ghz) - 1) / np.ptp(ghz) if has_delays else None,
        "Scan": " / ".join(dict.fromkeys(scan.label for scan in scans)),
        "Sweeps": scans[0].summary.sweeps,
        "Positions": len(scans),
        "Estimator": ", ".join(dict.fromkeys(scan.method for scan in scans if scan.method)) or None,
    }


def _floor_plan(analysis: SessionAnalysis) -> doc.Blocks:
    placed = ([s for s in scans if s.position.distance_m] for scans in analysis.by_band.values())
    scans = max(placed, key=lambda own: (sum(len(scan.paths) for scan in own), len(own)))
    if plan := bounce_plan(scans, analysis):
        yield doc.Figure(
            "floor-plan", f"The antennas from above. {plan.caption}", [plan], 1, 95, 142
        )


def settings(analysis: SessionAnalysis) -> doc.Blocks:
    def rows(values: Mapping[str, Any]) -> list[list[str]]:
        keys = doc.flattened({key: own for key, own in values.items() if key not in _NOT_SHOWN})
        return [[key, "not set" if value is None else str(value)[:400]] for key, value in keys]

    caption = "The settings that made this report."
    yield doc.Table("settings", caption, ["Setting", "Value"], rows(analysis.settings))
    for title, name, values in (
        ("The campaign", "campaign", rows(analysis.campaign)),
        ("Recorded with the first scan", "scan-metadata", rows(analysis.scans[0].summary.metadata)),
    ):
        if values:
            yield doc.Folded(title, [doc.Table(name, f"{title}.", ["Key", "Value"], values)])
