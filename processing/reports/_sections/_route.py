"""What changes along the route: the clusters' tracks, and each position's figures."""

from collections.abc import Iterator, Sequence

import numpy as np

from chansounder import PathTable
from chansounder._internal import FloatArray, counted
from chansounder.processing.analysis import Dots, Drawing, Lines, Scale
from chansounder.processing.analysis._drawing import AUTO, DELAY, GROUP_COUNT, Layer, padded, parted
from chansounder.processing.analysis._pictures._paths import marker_sizes
from chansounder.processing.analysis._pictures._shapes import angle_scale
from chansounder.processing.analysis._scan import ScanResult, group_title, position_names
from chansounder.processing.analysis._scan_figures import QUANTITIES
from chansounder.processing.analysis._scenarios import ScenarioSummary, figure_columns
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.clustering import summarise_clusters
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.statistics import ChannelStatistics
from chansounder.processing.tracking._route import travelled_m

# Fewer give medians that only scatter.
_LEAST_PAIRS_PER_BIN = 5
_LEAST_POSITIONS_FOR_VARIATION = 8
# The median, and a standard deviation to either side.
_QUANTILES = (0.5, 0.1587, 0.8413)
LEFT_OVER = {"Dense": "dense", "Leakage": "static", "Unexplained": "unexplained"}
"""The parts of a `PowerBudget` that are neither paths nor noise."""


def by_name(names: Sequence[str]) -> Scale:
    """The positions, at 1, 2 and so on."""
    return Scale("Position", "", (0.5, len(names) + 0.5), labels=tuple(enumerate(names, 1)))


def _along(scans: Sequence[ScanResult]) -> tuple[Scale, FloatArray]:
    """By the length of the route, where that tells the positions apart; else by their order."""
    route_m = np.array([scan.position.route_m for scan in scans], float)
    if not np.isfinite(route_m).all():
        route_m = travelled_m([scan.position for scan in scans])
    if np.isfinite(route_m).all() and len(np.unique(route_m)) == len(scans) > 1:
        return Scale("Distance along the route", "m"), route_m
    return by_name(position_names(scans)), np.arange(len(scans)) + 1.0


def tracks(analysis: SessionAnalysis) -> doc.Blocks:
    for index, (band, scans) in enumerate(analysis.by_band.items()):
        # The tracks of a scan over time run through its windows, and not along the route.
        still = [scan for scan in scans if scan.paths.time_s is None]
        yield from doc.folded(f"Tracks in {band}", _tracks(band, still), index)
    groups = [g for g in analysis.statistics if g.position_count >= _LEAST_POSITIONS_FOR_VARIATION]
    if names := dict.fromkeys(name for g in groups if g.variation for name in g.variation.changes):
        caption = "Change along a track: a cluster's median change between two positions."
        x = Scale("Distance moved", "m", (0, AUTO))
        panels = [Drawing("", x, Scale(n, "", (0, AUTO)), [*_variation(groups, n)]) for n in names]
        yield doc.Figure("track-variation", caption, panels, columns=4)


def _tracks(band: str, scans: Sequence[ScanResult]) -> doc.Blocks:
    paths = PathTable.concatenate(scan.paths for scan in scans)
    if paths.track is None or len(scans) < 2 or not len(paths):
        return
    found, (along, places) = summarise_clusters(paths), _along(scans)
    names, keys = position_names(scans), found.position.tolist()
    x = places[[names.index(name) for name in keys]]
    lasting = np.flatnonzero(np.bincount(found.track[found.track >= 0]) > 1)
    colours = np.where(np.isin(found.track, lasting), found.track, -1)
    sizes, panels = marker_sizes(found.power_db) * min(1, 10 / len(scans)) ** 0.25, []
    for scale in (DELAY, angle_scale(scans[0].aperture)):
        if np.isfinite(y := scale.place(found)).any():
            lines: dict[int, list[FloatArray]] = {}
            for number in lasting.tolist():
                rows = np.flatnonzero(found.track == number)
                line = np.array([x, y])[:, rows[np.argsort(x[rows])]]
                across_north = (scale is not DELAY) & (np.abs(np.diff(line[1])) > 180)
                own = np.insert(line, np.flatnonzero(across_north) + 1, np.nan, axis=1)
                # Colours repeat, and a layer for each of hundreds of tracks would be slow.
                lines.setdefault(number % GROUP_COUNT, []).append(own)
            layers: list[Layer] = [Lines(*parted(own), colour) for colour, own in lines.items()]
            layers.append(Dots(x, y, colours, size=sizes, keys=keys))
            panels.append(Drawing("", along, scale, layers))
    caption = (
        f"Tracks in {band}. The centroids of the clusters form "
        f"{counted(found.track.max() + 1, 'track')}. Larger marks are stronger, and grey clusters "
        "were seen only once."
    )
    if along.labels:
        caption += (
            " No route or coordinates tell the positions apart, so they are taken in order. "
            "Tracks mean nothing unless they are neighbours."
        )
    yield doc.Figure(f"tracks_{band}", caption, panels, 1 if scans[12:] else 2, 61, doc.PAGE_MM)


def _variation(groups: Sequence[ChannelStatistics], name: str) -> Iterator[Layer]:
    for index, group in enumerate(groups):
        if (variation := group.variation) and name in variation.changes:
            step_m = max(group.step_m or 0, variation.distance_m.max() / 25) or 1.0
            bins = np.rint(variation.distance_m / step_m).astype(int)
            full = np.flatnonzero(np.bincount(bins) >= _LEAST_PAIRS_PER_BIN)
            medians = [np.median(variation.changes[name][bins == number]) for number in full]
            label = group_title(group.scenario, group.band) if groups[1:] else ""
            yield Lines(full * step_m, medians, index, label)
            yield Dots(full * step_m, medians, index, size=2.5)


def figures_along(group: ScenarioSummary) -> doc.Blocks:
    scans = [scan for scan in group.scans if scan.figures]
    if len(scans) < 2:
        return
    (along, x), names, panels = _along(scans), np.array(position_names(scans)), []
    for name, (label, unit, _) in QUANTITIES.items():
        whole, direct, limits = figure_columns([s.figures for s in scans if s.figures], name)
        bounded = whole < limits
        fit = group.distributions.get(name.rpartition("_")[0])
        levels = fit.distribution.quantile(_QUANTILES) if fit and fit.distribution else ()
        lines = [(x[[x.argmin(), x.argmax()]], [level] * 2) for level in levels]
        layers: list[Layer] = [
            Lines(*parted(lines[:1]), "muted"),
            Lines(*parted(lines[1:]), "muted", style="--"),
            Dots(x, direct, "muted", "From the profile", size=5.5, hollow=True),
            Dots(x, np.where(bounded, np.nan, whole), label="Whole channel", keys=names.tolist()),
            Dots(x[bounded], limits[bounded], symbol="v", size=5, keys=names[bounded].tolist()),
        ]
        if np.isfinite(whole).any():
            view = padded(np.hstack([layer.y for layer in layers]), 1)
            y = Scale(fit.label if fit else label, unit, view)
            panels.append(Drawing("", along, y, layers))
    shares = [
        Lines(x, [100 * getattr(scan.budget, part) for scan in scans], index, label)
        for index, (label, part) in enumerate(({"Paths": "paths"} | LEFT_OVER).items())
    ]
    panels.append(Drawing("", along, Scale("Share of the power", "%", (-2, 102)), shares))
    caption = (
        f"Along the route of {group_title(group.scenario, group.band)}. Grey lines are the "
        "fitted median, with a standard deviation to either side. A triangle is below what the "
        "scan resolves."
    )
    name = f"route_{group_title(group.scenario, group.band, '_')}"
    yield doc.Figure(name, caption, panels, row_mm=47)
