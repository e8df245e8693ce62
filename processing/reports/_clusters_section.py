"""The paths, coloured by cluster."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chansounder import PathTable
from chansounder._internal import FloatArray, counted
from chansounder.processing.analysis._names import scan_title
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.clustering import summarise_clusters
from chansounder.processing.reports._axes import (
    DELAY,
    POWER,
    angle_axis,
    angle_label,
    marker_sizes,
    side_span,
    within_span,
)
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._section import Block, Folded, Plot, Section, Table, bounded
from chansounder.processing.reports._selection import detailed_scans
from chansounder.processing.reports._style import MUTED, colour, label, panels, panels_height_in
from chansounder.processing.reports._tables import table_of_columns
from chansounder.processing.statistics._clusters import least_spreads

_ROWS_PER_FIGURE = 3
_LISTED_PATHS = 10


def build_section(context: ReportContext) -> Section | None:
    scans = [scan for scan in detailed_scans(context) if len(scan.paths)]
    if not len(context.paths):
        return None
    blocks: list[Block] = [*_plots(scans)]
    if scans:
        blocks.append(_paths_table(scans[0]))
    if context.paths.cluster is not None:
        blocks.append(Folded("Every cluster", [_clusters_table(context)]))
    return Section("Paths and clusters", blocks)


def _plots(scans: Sequence[ScanResult]) -> Iterator[Plot]:
    views = [(scan, axis) for scan in scans for axis in _views(scan)]
    # A scan's two angles stand side by side.
    paired = len(views) == 2 * len(scans)
    per_figure = _ROWS_PER_FIGURE * (2 if paired else 3)
    for start in range(0, len(views), per_figure):
        page = views[start : start + per_figure]
        columns = 2 if paired or len(page) in (1, 2, 4) else 3
        caption = "The paths, coloured by cluster."
        if any(axis != "power" for _, axis in page):
            caption += " Larger marks are stronger, and ellipses are the clusters' 3 dB contours."
        height_in = panels_height_in(
            len(page), columns=columns, row_in=2.7 if len(page) < 3 else 2.2
        )
        yield Plot(
            "clusters", caption, partial(_draw, page, columns), height_in, 7.16 if page[1:] else 4.6
        )


def _views(scan: ScanResult) -> list[str]:
    """The angles to draw against delay or, where there are none, the power."""
    paths, layout = scan.paths, scan.aperture.layout
    known = {
        "azimuth": np.isfinite(paths.azimuth_rad).any(),
        "elevation": layout is not None and layout.tells_elevation,
        "departure_azimuth": paths.departure_azimuth_rad is not None,
    }
    return [view for view in known if known[view]] or ["power"]


def _draw(views: Sequence[tuple[ScanResult, str]], columns: int, figure: Figure) -> None:
    for (scan, view), axes in zip(views, panels(figure, len(views), columns=columns), strict=True):
        paths = scan.paths
        labels = np.zeros(len(paths), int) if paths.cluster is None else paths.cluster
        colours = [MUTED if number < 0 else colour(number) for number in labels]
        delay_ns, power_db = paths.delay_s * 1e9, paths.power_db
        if view == "power":
            floor_db = power_db.min() - 8
            axes.vlines(delay_ns, floor_db, power_db, colors=colours, lw=0.7)
            axes.scatter(delay_ns, power_db, 12, colours, zorder=3)
            axes.set(ylabel=POWER, ylim=(floor_db, power_db.max() + 3))
        else:
            angle_rad, sizes = getattr(paths, f"{view}_rad"), marker_sizes(power_db)
            span = side_span(scan)
            # A sector across zero stays in one piece.
            if view == "elevation" or (span == (0, 360) and np.all(np.cos(angle_rad) > 0)):
                span = (-90, 90)
            axes.scatter(
                delay_ns,
                within_span(angle_rad, span),
                sizes,
                colours,
                lw=0.3,
                ec="w",
                zorder=3,
                clip_on=False,
            )
            angle_axis(axes, span, angle_label(scan, view))
        if view == "azimuth" and paths.cluster is not None:
            _draw_ellipses(paths, axes)
        count = "" if paths.cluster is None else f": {counted(labels.max() + 1, 'cluster')}"
        axes.set(
            xlabel=DELAY,
            xlim=(min(0, 1.05 * delay_ns.min()), None),
            title=label(scan_title(scan), 84 // columns - 6) + count,
        )


def _draw_ellipses(paths: PathTable, axes: Axes) -> None:
    clusters, (bottom, top) = summarise_clusters(paths), axes.get_ylim()
    for row in np.flatnonzero(clusters.path_count > 2).tolist():
        delay_s, azimuth_rad = clusters.ellipse(row)
        for turn_deg in (-360, 0, 360):
            degrees = np.degrees(azimuth_rad) + turn_deg
            if degrees.max() > bottom and degrees.min() < top:
                axes.plot(delay_s * 1e9, degrees, color=colour(clusters.cluster[row]), lw=0.7)


def _degrees(angle_rad: FloatArray | None) -> FloatArray | None:
    return None if angle_rad is None else np.degrees(angle_rad)


def _paths_table(scan: ScanResult) -> Table:
    paths = scan.paths.strongest_first()[:_LISTED_PATHS]
    columns = {
        "Delay (ns)": paths.delay_s * 1e9,
        "Delay s.e. (ns)": None if paths.delay_std_s is None else paths.delay_std_s * 1e9,
        "Power (dB)": paths.power_db,
        "Power s.e. (dB)": paths.power_std_db,
        (azimuth := angle_label(scan, "azimuth")): np.degrees(paths.azimuth_rad),
        "Azimuth s.e. (deg)": _degrees(paths.azimuth_std_rad),
        angle_label(scan, "elevation"): np.degrees(paths.elevation_rad)
        if paths.elevation_rad.any()
        else None,
        "Elevation s.e. (deg)": _degrees(paths.elevation_std_rad),
        "Departure azimuth (deg)": _degrees(paths.departure_azimuth_rad),
        "Departure s.e. (deg)": _degrees(paths.departure_azimuth_std_rad),
        "Distance (m)": paths.distance_m,
        "Distance s.e. (m)": paths.distance_std_m,
        "Cluster": paths.cluster,
        "Track": paths.track,
    }
    caption = (
        f"The strongest paths of {scan_title(scan)}, with their standard errors (s.e.). Every path "
        "of every scan is in paths.csv."
    )
    formats = {header: ".2g" for header in columns if "s.e." in header}
    formats |= {"Delay (ns)": ".3f", azimuth: ".2f"}
    return table_of_columns("strongest-paths", caption, columns, formats)


def _clusters_table(context: ReportContext) -> Table:
    clusters = summarise_clusters(paths := context.paths)
    tilts = any((layout := s.aperture.layout) and layout.tells_elevation for s in context.scans)
    least_ns, least_deg = least_spreads(clusters)
    columns = {
        "Position": clusters.position,
        "Band": clusters.band,
        "Cluster": clusters.cluster,
        "Track": None if paths.track is None else clusters.track,
        "Paths": clusters.path_count,
        "Power (dB)": clusters.power_db,
        "Delay (ns)": clusters.delay_s * 1e9,
        "Azimuth (deg)": np.degrees(clusters.azimuth_rad),
        "Elevation (deg)": np.degrees(clusters.elevation_rad) if tilts else None,
        "Departure azimuth (deg)": np.degrees(clusters.departure_azimuth_rad),
        "Delay spread (ns)": [*map(bounded, clusters.delay_spread_s * 1e9, least_ns)],
        "Azimuth spread (deg)": [*map(bounded, np.degrees(clusters.azimuth_spread_rad), least_deg)],
    }
    formats = {"Delay (ns)": ".2f", "Delay spread (ns)": ".2f"}
    caption = "Each cluster's centroid and spreads. A lone path has no spread that can be resolved."
    caption += context.folded_remark
    return table_of_columns("clusters", caption, columns, formats)
