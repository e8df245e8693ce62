"""Impulse responses and spectra: a few scans in full, and all of them in small."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from chansounder._internal import FloatArray
from chansounder.processing.analysis._names import position_names, scan_title
from chansounder.processing.analysis._pictures import delay_span_s
from chansounder.processing.analysis._raster import onto_cells
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.reports._axes import (
    DELAY,
    angle_label,
    angle_span,
    colour_levels,
    name_ticks,
    power_bar,
    power_image,
)
from chansounder.processing.reports._context import Arrays, ReportContext
from chansounder.processing.reports._scan_plots import (
    SATURATED_DB,
    image_db,
    scan_plots,
    widened,
)
from chansounder.processing.reports._section import Block, Folded, Plot, Section
from chansounder.processing.reports._selection import detailed_scans
from chansounder.processing.reports._style import label, panels, panels_height_in

# Twelve rows of five fill a printed page.
_TILES_PER_FIGURE = 60
_TILE_SHAPE = (120, 200)
_TILE_SEEN_DB = 30
_GAP = 4


def build_section(context: ReportContext) -> Section:
    chosen = detailed_scans(context)
    blocks: list[Block] = []
    if len(chosen) < len(context.scans):
        names = ", ".join(position_names(chosen))
        fitted = not context.detail and chosen[0].method
        why = (
            " They include the first position, and the worst fitted of the rest." if fitted else ""
        )
        blocks.append(f"Shown in full: {names}.{why} Choose others with --detail POSITION.")
    for index, scan in enumerate(chosen):
        plots = list(scan_plots(scan, context.pictures.get(scan.summary.path, {})))
        blocks += [Folded(f"The same for {scan_title(scan)}", plots)] if index and plots else plots
    routes = {band: [s for s in context.in_band(band) if s.profile] for band in context.bands}
    if routes := {band: scans for band, scans in routes.items() if len(scans) > 2}:
        blocks.append(
            Plot(
                "delay-profiles",
                "The delay profile of every position, in the campaign's order.",
                partial(_draw_profiles, routes),
                height_in=panels_height_in(len(routes), row_in=2.4),
            )
        )
    if len(chosen) < len(context.scans):
        for band in context.bands:
            plots = list(_contact_sheets(context, band))
            small = len(context.scans) <= 12 or not plots
            blocks += plots if small else [Folded(f"Every angle-delay spectrum in {band}", plots)]
    has_delays = any(scan.profile for scan in context.scans)
    return Section("Impulse responses and spectra" if has_delays else "Received power", blocks)


def _common_span_ns(scans: Sequence[ScanResult]) -> tuple[float, float]:
    spans = np.array([delay_span_s(s.profile, s.paths) for s in scans if s.profile]) * 1e9
    # One stray late path should not squeeze every other position.
    return float(spans[:, 0].min()), float(np.percentile(spans[:, 1], 90))


def _draw_profiles(routes: dict[str, list[ScanResult]], figure: Figure) -> None:
    axes = panels(figure, len(routes))
    images = []
    for scans in routes.values():
        edges_ns = np.linspace(*_common_span_ns(scans), 331)
        profiles = [scan.profile for scan in scans if scan.profile]
        columns = [onto_cells(p.delay_s * 1e9, p.power_db, edges_ns) for p in profiles]
        images.append((np.array(columns), edges_ns))
    levels_db = colour_levels(np.concatenate([power_db for power_db, _ in images]), 60)
    for panel, (band, scans), (power_db, edges_ns) in zip(
        axes, routes.items(), images, strict=True
    ):
        extent = [*edges_ns[[0, -1]], -0.5, len(scans) - 0.5]
        image = power_image(panel, power_db, extent, levels_db)
        name_ticks(panel.yaxis, position_names(scans), most=12)
        panel.set(xlabel=DELAY, title=label(band) if len(routes) > 1 else "")
    axes[0].set_ylabel("Position")
    power_bar(figure, image, axes)


def _contact_sheets(context: ReportContext, band: str) -> Iterator[Plot]:
    scans = [scan for scan in context.in_band(band) if scan.profile]
    if len(scans) < 2:
        return
    start_ns, stop_ns = _common_span_ns(scans)
    edges_ns = np.linspace(start_ns, stop_ns, _TILE_SHAPE[1] + 1)
    held = [(s, p) for s in scans if "measured" in (p := context.pictures.get(s.summary.path, {}))]
    if not held:
        return
    axis = str(held[0][1]["axis"])
    held = [(scan, pictures) for scan, pictures in held if pictures["axis"] == axis]
    span = angle_span(np.hstack([pictures["angle_rad"] for _, pictures in held]), axis)
    if tiles := _tiles(held, edges_ns, span):
        # A profile's long tail is too weak to show in a tile, and would squeeze the peaks.
        seen = np.any([tile > -_TILE_SEEN_DB for _, tile in tiles], axis=(0, 1))
        last_ns = start_ns + 1.15 * (edges_ns[np.flatnonzero(seen).max(initial=0) + 1] - start_ns)
        edges_ns = np.linspace(start_ns, min(stop_ns, last_ns), len(edges_ns))
        tiles = _tiles(held, edges_ns, span)
    for start in range(0, len(tiles), _TILES_PER_FIGURE):
        page = tiles[start : start + _TILES_PER_FIGURE]
        columns = 2 if len(page) in (2, 4) else 3 if len(page) <= 9 else 5
        yield Plot(
            f"angle-delay-all_{band}",
            f"The angle-delay spectrum at each position in {band}, relative to its own peak.",
            partial(
                _draw_tiles,
                page,
                columns,
                (edges_ns[0], edges_ns[-1]),
                span,
                angle_label(held[0][0], axis),
            ),
            height_in=0.4 + panels_height_in(len(page), columns=columns, row_in=3.7 / columns),
        )


def _tiles(
    held: Sequence[tuple[ScanResult, Arrays]], edges_ns: FloatArray, span: tuple[float, float]
) -> list[tuple[str, FloatArray]]:
    return [(scan.position.name, _tile(pictures, edges_ns, span)) for scan, pictures in held]


def _tile(pictures: Arrays, edges_ns: FloatArray, span: tuple[float, float]) -> FloatArray:
    edges_deg = np.linspace(*span, _TILE_SHAPE[0] + 1)
    power_db = onto_cells(np.arange(360.0), image_db(pictures, "measured"), edges_deg, period=360)
    start_ns, stop_ns = pictures["span_ns"]
    centres_ns = np.linspace(start_ns, stop_ns, 2 * power_db.shape[1] + 1)[1::2]
    tile = onto_cells(centres_ns, power_db.T, edges_ns).T
    # Outside a scan's own span there is nothing strong enough to show.
    tile[:, np.isnan(tile).all(axis=0)] = np.nanmin(power_db)
    return widened(tile) - np.nanmax(power_db)


def _draw_tiles(
    tiles: Sequence[tuple[str, FloatArray]],
    columns: int,
    span_ns: tuple[float, float],
    span_deg: tuple[float, float],
    angle: str,
    figure: Figure,
) -> None:
    """All tiles go into one image, since a set of axes for each would take seconds."""
    axes, rows = figure.subplots(), -(-len(tiles) // columns)
    height, width = (size + _GAP for size in _TILE_SHAPE)
    sheet = np.full((rows * height - _GAP, columns * width - _GAP), np.nan, np.float32)
    for index, (name, tile) in enumerate(tiles):
        bottom, left = (rows - 1 - index // columns) * height, index % columns * width
        sheet[bottom : bottom + _TILE_SHAPE[0], left : left + _TILE_SHAPE[1]] = tile
        corner = (left + _TILE_SHAPE[1] - 4, bottom + _TILE_SHAPE[0] - 4)
        backing = {"color": "black", "alpha": 0.45, "lw": 0, "pad": 1}
        axes.text(
            *corner, label(name, 22), color="white", size=8, ha="right", va="top", bbox=backing
        )
    extent = [0, sheet.shape[1], 0, sheet.shape[0]]
    image = power_image(axes, sheet, extent, (colour_levels(sheet, 35)[0], -SATURATED_DB))
    delays_ns = np.array(MaxNLocator(4 if columns < 4 else 3).tick_values(*span_ns))
    across = np.interp(delays_ns, span_ns, [0, _TILE_SHAPE[1]], np.nan, np.nan)
    clear = across < 0.9 * width  # Of the next tile's first label.
    _tile_ticks(axes.xaxis, delays_ns[clear], across[clear], width, columns)
    size = np.ptp(span_deg)
    step = next(
        s
        for s in (1, 2, 5, 10, 15, 30, 45, 60, 90, 120)
        if size / s < (4.1 if columns < 4 else 3.1)
    )
    degrees = step * np.arange(np.ceil(span_deg[0] / step), (span_deg[0] + 0.9 * size) / step) + 0.0
    _tile_ticks(axes.yaxis, degrees, (degrees - span_deg[0]) / size * _TILE_SHAPE[0], height, rows)
    axes.set(xlabel=DELAY, ylabel=angle, xlim=extent[:2], ylim=extent[2:], facecolor="white")
    axes.spines[:].set_visible(False)
    shrink = min(1, 2.6 / figure.get_figheight())
    power_bar(
        figure, image, axes, label="Relative power (dB)", shrink=shrink, extend="max", anchor=(0, 1)
    )


def _tile_ticks(axis: Axis, values: FloatArray, places: FloatArray, pitch: int, count: int) -> None:
    ticks = (pitch * np.arange(count)[:, None] + places).ravel()
    axis.set_ticks(ticks, [f"{value:g}" for value in values] * count)
