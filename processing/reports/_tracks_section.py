"""Clusters followed along the route."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from chansounder._internal import FloatArray, IntArray, counted
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.clustering import ClusterTable, summarise_clusters
from chansounder.processing.clustering._summary import has_elevation_only
from chansounder.processing.reports._axes import (
    DELAY,
    angle_axis,
    angle_label,
    legend_above,
    marker_sizes,
    name_ticks,
    side_span,
    within_span,
)
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._section import Block, Folded, Plot, Section
from chansounder.processing.reports._statistics_section import group_name
from chansounder.processing.reports._style import MUTED, colour, label, panels
from chansounder.processing.statistics import ChannelStatistics
from chansounder.processing.tracking._route import Route, find_route

# Fewer give medians that only scatter.
_LEAST_PAIRS_PER_BIN = 5
_LEAST_POSITIONS_FOR_VARIATION = 8


def build_section(context: ReportContext) -> Section | None:
    if context.paths.track is None:
        return None
    blocks: list[Block] = []
    for band in context.bands:
        paths, scans = context.paths[context.paths.band == band], context.in_band(band)
        if len(scans) < 2 or not len(paths):
            continue
        route, clusters = find_route(paths, [s.position for s in scans]), summarise_clusters(paths)
        caption = (
            f"The centroids of the clusters in {band}, which form "
            f"{counted(clusters.track.max() + 1, 'track')}. Larger marks are stronger, and grey "
            "clusters were seen only once."
        )
        if route.route_m is None:
            caption += (
                " The positions have no route or coordinates, and are taken in order. Tracks mean "
                "nothing unless they are neighbours."
            )
        axis = "azimuth" if np.isfinite(clusters.azimuth_rad).any() else ""
        axis = "elevation" if has_elevation_only(clusters) else axis
        draw = partial(_draw_tracks, clusters, route, scans[0], axis)
        tall = axis and len(scans) > 12
        plot = Plot(f"tracks_{band}", caption, draw, height_in=4.6 if tall else 2.8)
        blocks.append(Folded(f"Tracks in {band}", [plot]) if blocks else plot)
    varied = [
        group
        for group in context.statistics
        if group.variation is not None and group.position_count >= _LEAST_POSITIONS_FOR_VARIATION
    ]
    if varied:
        caption = "The median change of a cluster between two positions of its track."
        blocks.append(Plot("track-variation", caption, partial(_draw_variation, varied), 2.3))
    return Section("Tracks along the route", blocks) if blocks else None


def _draw_tracks(
    clusters: ClusterTable, route: Route, scan: ScanResult, axis: str, figure: Figure
) -> None:
    step = route.steps(clusters.position)
    along = step.astype(float) if route.route_m is None else route.route_m[step]
    order = np.lexsort((step, clusters.track))
    tracks = np.split(order, np.flatnonzero(np.diff(clusters.track[order])) + 1)
    tracks = sorted((t for t in tracks if len(t) > 1), key=lambda t: -clusters.power[t].sum())
    stacked = figure.get_figheight() > 4
    axes = panels(figure, 1 + bool(axis), columns=1 if stacked else 2, sharex=True)
    sizes = marker_sizes(clusters.power_db) * min(1, (10 / len(route.names)) ** 0.5)
    _draw_quantity(axes[0], np.column_stack([along, clusters.delay_s * 1e9]), sizes, tracks)
    axes[0].set_ylabel(DELAY)
    if axis:
        span = side_span(scan) if axis == "azimuth" else (-90, 90)
        points = np.column_stack([along, within_span(getattr(clusters, f"{axis}_rad"), span)])
        _draw_quantity(axes[1], points, sizes, tracks, period=360 * (span == (0, 360)))
        angle_axis(axes[1], span, angle_label(scan, axis))
    for panel in axes[-1:] if stacked else axes:
        panel.set_xlabel("Position" if route.route_m is None else "Distance along the route (m)")
        if route.route_m is None:
            name_ticks(panel.xaxis, route.names)


def _draw_quantity(
    axes: Axes, points: FloatArray, sizes: FloatArray, tracks: Sequence[IntArray], period: float = 0
) -> None:
    colours = np.full(len(points), MUTED)
    lines, line_colours = [], []
    for number, rows in enumerate(tracks):
        colours[rows] = colour(number)
        line = points[rows]
        if period:
            line[:, 1] = np.unwrap(line[:, 1], period=period)
        # A track that crosses north leaves at one edge and comes back at the other.
        for shift in np.unique(line[:, 1] // period) * period if period else [0]:
            lines.append(line - [0, shift])
            line_colours.append(colour(number))
    axes.add_collection(LineCollection(lines, colors=line_colours, lw=0.9), autolim=False)
    axes.scatter(
        points[:, 0], points[:, 1], sizes, colours, lw=0.2, ec="white", zorder=3, clip_on=False
    )
    axes.margins(x=0.02)


def _draw_variation(groups: list[ChannelStatistics], figure: Figure) -> None:
    names = list(dict.fromkeys(n for g in groups if g.variation for n in g.variation.changes))
    axes = dict(zip(names, panels(figure, len(names), columns=4), strict=True))
    for index, group in enumerate(groups):
        assert group.variation is not None
        step_m = max(group.step_m or 0, group.variation.distance_m.max() / 25) or 1.0
        bins = np.rint(group.variation.distance_m / step_m).astype(int)
        full = np.flatnonzero(np.bincount(bins) >= _LEAST_PAIRS_PER_BIN)
        for name, changes in group.variation.changes.items():
            medians = [np.median(changes[bins == number]) for number in full]
            text = label(group_name(group)) if len(groups) > 1 else ""
            axes[name].plot(full * step_m, medians, ".-", color=colour(index), lw=0.8, label=text)
    for name, panel in axes.items():
        panel.set(xlabel="Distance moved (m)", ylabel=name, xlim=(0, None), ylim=(0, None))
    legend_above(figure, list(axes.values()))
