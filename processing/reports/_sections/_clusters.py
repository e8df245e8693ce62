"""The paths by cluster."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from chansounder._internal import IntArray, counted
from chansounder.processing.analysis._drawing import POWER, Drawing, Lines, parted
from chansounder.processing.analysis._pictures._paths import path_scales, paths_by_delay
from chansounder.processing.analysis._pictures._shapes import angle_name
from chansounder.processing.analysis._scan import ScanResult, path_keys, scan_title
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.clustering._summary import path_xpr_db, summarise_clusters
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.statistics._clusters import least_spreads

_ROWS_PER_FIGURE = 3
_LISTED_PATHS = 10
_DEGREES = 180 / np.pi


def clusters(analysis: SessionAnalysis) -> doc.Blocks:
    scans = [scan for scan in analysis.detailed if len(scan.paths)]
    panels = [panel for scan in scans for panel in _panels(scan)]
    caption = (
        "The paths. They are coloured by cluster, and larger if stronger. Ellipses are the "
        "clusters' 3 dB contours."
    )
    if any(scan.paths.time_s is not None for scan in scans):
        caption += " A scan over time shows its first window."
    # A scan's two angles stand side by side.
    columns = 2 if len(panels) in (2 * len(scans), 4) else 3
    for start in range(0, len(panels), _ROWS_PER_FIGURE * columns):
        page = panels[start : start + _ROWS_PER_FIGURE * columns]
        yield doc.Figure("clusters", caption, page, columns, 63 if len(page) < 3 else 56)
    for scan in scans[:1]:
        rows = _first_window(scan)
        yield path_table(scan, rows[np.argsort(-scan.paths.power[rows])][:_LISTED_PATHS])
    if len(analysis.paths) and analysis.paths.cluster is not None:
        yield doc.Folded("Every cluster", [_clusters_table(analysis)])


def _first_window(scan: ScanResult) -> IntArray:
    """Each window of a scan over time has clusters of its own."""
    return np.arange(len(scan.paths))[next(scan.paths.scan_rows())[2]]


def _panels(scan: ScanResult) -> Iterator[Drawing]:
    """A circle or a horn tells too little of elevation for a panel of its own."""
    rows, title = _first_window(scan), scan_title(scan)
    paths, keys = scan.paths[rows], path_keys(scan, rows)
    if paths.cluster is not None:
        title += f": {counted(paths.cluster.max() + 1, 'cluster')}"
    tilts = (layout := scan.aperture.layout) and layout.tells_elevation
    scales = path_scales(scan.paths, scan.aperture).items()
    for scale in [scale for axis, scale in scales if tilts or "azimuth" in axis] or [POWER]:
        drawing, contours = paths_by_delay(paths, scale, title, keys), []
        if scale.column == "azimuth_rad" and paths.cluster is not None:
            found = summarise_clusters(paths)
            for row in np.flatnonzero(found.path_count > 2).tolist():
                delay_s, azimuth_rad = found.ellipse(row)
                turns = ((1e9 * delay_s, np.degrees(azimuth_rad) + 360 * n) for n in (-1, 0, 1))
                contours.append(Lines(*parted(turns), int(found.cluster[row]), width=0.8))
        yield replace(drawing, layers=[*contours, *drawing.layers])


def path_table(scan: ScanResult, rows: IntArray | None = None) -> doc.Table:
    """A scan's paths with their standard errors, in the units that people read.

    Args:
        scan: Its result.
        rows: Those of its paths to list, if not all.

    Returns:
        The table, without the columns that were not measured.
    """
    rows = np.arange(len(scan.paths)) if rows is None else rows
    paths = scan.paths[rows]
    held = paths.columns() | {"power_db": paths.power_db, "xpr_db": path_xpr_db(paths)}
    # An elevation that was not measured is exactly level.
    held = {n: v for n, v in held.items() if "elevation" not in n or np.nan_to_num(v).any()}

    def angle(axis: str) -> dict[str, tuple[str, float]]:
        return {f"{angle_name(scan.aperture, axis)} (deg)": (f"{axis}_rad", _DEGREES)}

    sources = {
        "Delay (ns)": ("delay_s", 1e9),
        "Delay s.e. (ns)": ("delay_std_s", 1e9),
        "Power (dB)": ("power_db", 1),
        "Power s.e. (dB)": ("power_std_db", 1),
        **angle("azimuth"),
        "Azimuth s.e. (deg)": ("azimuth_std_rad", _DEGREES),
        **angle("elevation"),
        "Elevation s.e. (deg)": ("elevation_std_rad", _DEGREES),
        **angle("departure_azimuth"),
        "Departure s.e. (deg)": ("departure_azimuth_std_rad", _DEGREES),
        **angle("departure_elevation"),
        "Distance (m)": ("distance_m", 1),
        "Distance s.e. (m)": ("distance_std_m", 1),
        "XPR (dB)": ("xpr_db", 1),
        "Time (s)": ("time_s", 1),
        "Doppler (Hz)": ("doppler_hz", 1),
        "Cluster": ("cluster", 1),
        "Track": ("track", 1),
    }
    columns = {h: held[name] * factor for h, (name, factor) in sources.items() if name in held}
    caption = (
        f"The strongest paths of {scan_title(scan)}. Each has its standard errors (s.e.). Every "
        "path of every scan is in paths.csv."
    )
    formats = dict.fromkeys(["Delay (ns)", "Time (s)", "Doppler (Hz)"], ".3f")
    formats |= dict.fromkeys(angle("azimuth"), ".2f")
    table = doc.table("strongest-paths", caption, columns, formats)
    return replace(table, keys=path_keys(scan, rows))


def _clusters_table(analysis: SessionAnalysis) -> doc.Table:
    found = summarise_clusters(paths := analysis.paths)
    tilts = any((layout := s.aperture.layout) and layout.tells_elevation for s in analysis.scans)
    least_ns, least_deg = least_spreads(found)
    columns = {
        "Position": found.position,
        "Band": found.band,
        "Time (s)": found.time_s,
        "Cluster": found.cluster,
        "Track": None if paths.track is None else found.track,
        "Paths": found.path_count,
        "Power (dB)": found.power_db,
        "Delay (ns)": found.delay_s * 1e9,
        "Azimuth (deg)": np.degrees(found.azimuth_rad),
        "Elevation (deg)": np.degrees(found.elevation_rad) if tilts else None,
        "Departure azimuth (deg)": np.degrees(found.departure_azimuth_rad),
        "XPR (dB)": found.xpr_db,
        "Delay spread (ns)": [*map(doc.bounded, found.delay_spread_s * 1e9, least_ns)],
        "Azimuth spread (deg)": [
            *map(doc.bounded, np.degrees(found.azimuth_spread_rad), least_deg)
        ],
    }
    caption = "Every cluster: its centroid and spreads. A lone path's spreads cannot be resolved."
    return doc.table("clusters", caption + (doc.FOLDED_REMARK if analysis.folded else ""), columns)
