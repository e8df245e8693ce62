"""The figure of a line, a plane or a volume of elements: its layout, and the directions it sees."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from chansounder._internal import FloatArray, Layout
from chansounder.processing.analysis._array_pictures import axis_name
from chansounder.processing.analysis._names import scan_stem, scan_title
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.reports._axes import (
    POWER,
    angle_label,
    angle_span,
    colour_levels,
    marker_sizes,
    power_bar,
    power_image,
    within_span,
)
from chansounder.processing.reports._context import Arrays
from chansounder.processing.reports._section import Plot
from chansounder.processing.reports._style import FITTED

# A narrower scale would make the ripple of an even array look like a fault.
_LEAST_SPAN_DB = 3.0
# An array's side lobes hide what is weaker.
_SHOWN_DB = 40


def array_plots(scan: ScanResult, pictures: Arrays) -> Iterator[Plot]:
    layout = scan.aperture.layout
    if layout is None or "element_m" not in pictures:
        return
    caption = f"{scan_title(scan)}: the elements, from their centroid, with the power of each."
    if "direction_db" in pictures:
        caption += (
            " Right: the Bartlett spectrum at each direction's strongest delay, with the paths "
            f"as rings. {layout.ambiguity}"
        )
    draw = partial(_draw, scan, layout, pictures)
    yield Plot(
        f"array_{scan_stem(scan)}",
        caption.strip(),
        draw,
        2.9,
        7.16 if "direction_db" in pictures else 4.6,
    )


def along_label(layout: Layout, index: int) -> str:
    return f"{axis_name(layout, index)} (mm)"


def _draw(scan: ScanResult, layout: Layout, pictures: Arrays, figure: Figure) -> None:
    left, right = figure, None
    if "direction_db" in pictures:
        left, right = figure.subfigures(
            1, 2, width_ratios=[1, 1 if layout.dimensions == 1 else 1.45]
        )  # type: ignore[misc]
    place_mm, level_db = 1e3 * pictures["element_m"] @ layout.axes.T, pictures["element_db"]
    spare_db = max(0.0, _LEAST_SPAN_DB - np.ptp(level_db)) / 2 + 0.05 * np.ptp(level_db)
    levels_db = level_db.min() - spare_db, level_db.max() + spare_db
    if layout.dimensions == 1:
        order, axes = np.argsort(place_mm[:, 0]), left.subplots()
        axes.plot(place_mm[order, 0], level_db[order], ".-", lw=0.5, ms=2.5)
        axes.set(xlabel=along_label(layout, 0), ylabel=POWER, ylim=levels_db)
    else:
        _draw_elements(left, layout, place_mm, level_db, levels_db)
    if right is not None:
        draw = _draw_angles if layout.dimensions == 1 else _draw_directions
        draw(right.subplots(), scan, pictures)


def _draw_elements(
    figure: Figure,
    layout: Layout,
    place_mm: FloatArray,
    level_db: FloatArray,
    levels_db: tuple[float, float],
) -> None:
    """A volume is seen from above and from the side."""
    views = figure.subplots(layout.dimensions - 1, 1, squeeze=False)[:, 0]
    size = np.clip(7000 / len(place_mm) / len(views) ** 3, 0.5, 25)
    for up, axes in enumerate(views, 1):
        dots = axes.scatter(place_mm[:, 0], place_mm[:, up], size, level_db, lw=0, rasterized=True)
        dots.set_clim(*levels_db)
        axes.set(xlabel=along_label(layout, 0), ylabel=along_label(layout, up))
        axes.set_aspect("equal", "datalim")
    power_bar(figure, dots, views, pad=0.03)


def _draw_angles(axes: Axes, scan: ScanResult, pictures: Arrays) -> None:
    axis, span = str(pictures["axis"]), angle_span(pictures["angle_rad"], str(pictures["axis"]))
    degrees, level_db = within_span(pictures["angle_rad"], span), pictures["direction_db"]
    axes.plot(np.sort(degrees), level_db[np.argsort(degrees)], lw=0.8)
    paths = scan.paths
    angle_rad = getattr(paths, f"{axis}_rad")
    axes.plot(within_span(angle_rad, span), paths.power_db, "o", color=FITTED, mfc="none", mew=0.6)
    top_db = max([level_db.max(), *paths.power_db])
    axes.set(xlabel=angle_label(scan, axis), ylabel=POWER, xlim=span)
    axes.set_ylim(top_db - _SHOWN_DB - 5, top_db + 3)
    axes.xaxis.set_major_locator(MultipleLocator(45))


def _draw_directions(axes: Axes, scan: ScanResult, pictures: Arrays) -> None:
    level_db, span = pictures["direction_db"], angle_span(pictures["angle_rad"], "azimuth")
    twice = np.tile(level_db.T, 2), [-360.5, 359.5, -90.5, 90.5]
    image = power_image(axes, *twice, colour_levels(level_db, _SHOWN_DB))
    paths = scan.paths[scan.paths.power_db > scan.paths.power_db.max(initial=-np.inf) - _SHOWN_DB]
    if len(paths):
        places = within_span(paths.azimuth_rad, span), np.degrees(paths.elevation_rad)
        axes.scatter(*places, 8 + marker_sizes(paths.power_db), "none", ec="#ff5a36", lw=0.8)
    seen = np.flatnonzero(np.isfinite(level_db).any(axis=0))[[0, -1]] - 90
    axes.set(xlabel=angle_label(scan, "azimuth"), ylabel=angle_label(scan, "elevation"))
    axes.set(xlim=span, ylim=seen)
    axes.xaxis.set_major_locator(MultipleLocator(90 if np.ptp(span) > 270 else 45))
    axes.yaxis.set_major_locator(MultipleLocator(30))
    power_bar(axes.figure, image, axes, pad=0.03)  # type: ignore[arg-type]
