"""The figures of one scan."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from chansounder._internal import FloatArray, counted, power_to_db
from chansounder.processing.analysis._names import scan_stem, scan_title
from chansounder.processing.analysis._pictures import AZIMUTH_EDGES_DEG, PARTS
from chansounder.processing.analysis._raster import onto_cells, unpack_db
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.reports._array_plots import along_label, array_plots
from chansounder.processing.reports._axes import (
    AZIMUTH,
    DELAY,
    POWER,
    angle_axis,
    angle_label,
    angle_span,
    colour_levels,
    legend_above,
    power_bar,
    power_image,
    unbroken_span,
)
from chansounder.processing.reports._context import Arrays
from chansounder.processing.reports._section import Plot
from chansounder.processing.reports._style import FITTED, colour
from chansounder.processing.statistics._findings import unbroken_degrees

AZIMUTH_EXTENT = (float(AZIMUTH_EDGES_DEG[0]), float(AZIMUTH_EDGES_DEG[-1]))
_PROFILE_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "#8ec1e3", "lw": 2.0},
    {"color": FITTED, "lw": 0.7},
    {"color": "#3b4048", "lw": 0.5},
)
SATURATED_DB = 6  # The strongest peak is small, and would keep the bright colours to itself.
_HANN_CELLS = 1.5  # The width over which the window gathers diffuse power.
_MOST_POINTS = 300  # Many more would fill the panel with speckle, and hide the other curves.
_MAPS = {"elevation": "Elevation (deg)", "departure_azimuth": "Departure azimuth (deg)"}


def scan_plots(scan: ScanResult, pictures: Arrays) -> Iterator[Plot]:
    def plot(name: str, caption: str, draw: Any, **size: float) -> Plot:
        caption = f"{scan_title(scan)}: {caption}"
        return Plot(f"{name}_{scan_stem(scan)}", caption, partial(draw, scan, pictures), **size)

    aperture = scan.aperture
    if "sweeps" in pictures:
        several = pictures["sweep_count"] > 1
        profile = "omnidirectional" if aperture.resolves_by_beam else "mean"
        caption = f"the impulse responses, concatenated, and their {profile}" if several else "the"
        caption += (
            f" delay profile (Hann window), with its reconstruction from "
            f"{counted(len(scan.paths), 'path')} and what that leaves."
        )
        caption += " Leakage is taken out, and drawn apart." * ("leakage_db" in pictures)
        yield plot("responses", caption, _draw_responses, height_in=2.75)
    if "measured" in pictures:
        spectrum = (
            "Bartlett spectrum" if aperture.resolves_by_phase else "strongest power at each azimuth"
        )
        caption = (
            f"the {spectrum} against delay, for the measurement, the paths alone, and their "
            f"difference. The paths hold {scan.explained:.1%} of the power"
            + ", leakage included" * ("leakage_db" in pictures)
            + "."
        )
        if np.isfinite(distance_m := pictures.get("focus_m", np.inf)):
            caption += f" It is focused at the strongest path's distance, {distance_m:.3g} m."
        if (used := pictures.get("spectrum_sweeps", np.inf)) < pictures["sweep_count"]:
            caption += f" It is that of the central {counted(int(used), 'sweep')}."
        yield plot("angle-delay", caption, _draw_spectra, height_in=2.65)
    yield from array_plots(scan, pictures)
    if "azimuth_db" in pictures:
        alone = not any(f"{axis}_map_db" in pictures for axis in _MAPS)
        caption = "received power against direction, averaged over the band, without leakage."
        yield plot("directions", caption, _draw_directions, width_in=3.5 if alone else 7.16)
    elif "frequency_db" in pictures and len(pictures["frequency_db"]) > 1:
        yield plot("frequency", "mean power against frequency.", _draw_frequency, height_in=2)


def image_db(pictures: Arrays, name: str) -> FloatArray:
    return unpack_db(pictures[name], float(pictures["top_db"]))


def widened(power_db: FloatArray) -> FloatArray:
    """Each peak over a hundredth of the image at least, since one pixel cannot be seen."""
    wide = ndimage.maximum_filter(
        np.nan_to_num(power_db, nan=-np.inf), [1 + n // 100 for n in power_db.shape]
    )
    return np.where(np.isnan(power_db), np.nan, wide)


def _draw_responses(scan: ScanResult, pictures: Arrays, figure: Figure) -> None:
    count = int(pictures["sweep_count"])
    *left, right = figure.subplots(1, 1 + (count > 1), squeeze=False)[0]
    for axes in left:
        power_db = image_db(pictures, "sweeps")
        by_azimuth = bool(pictures["by_azimuth"])
        extent = [*pictures["span_ns"], *(AZIMUTH_EXTENT if by_azimuth else (0.5, count + 0.5))]
        rows = "Sweep"
        if (layout := scan.aperture.layout) is not None and layout.dimensions == 1:
            along_mm = 1e3 * pictures["element_m"] @ layout.axes[0]
            extent[2:], rows = (along_mm.min(), along_mm.max()), along_label(layout, 0)
        power_bar(figure, power_image(axes, power_db, extent, colour_levels(power_db, 50)), axes)
        axes.set(xlabel=DELAY, ylabel=rows)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        if by_azimuth:
            angle_axis(axes, (0, 360), "Antenna azimuth (deg)")
    _draw_profiles(scan, pictures, right)
    legend_above(figure, [right])


def _draw_profiles(scan: ScanResult, pictures: Arrays, axes: Axes) -> None:
    assert scan.profile is not None
    delay_ns, noise_db = pictures["delay_ns"], scan.profile.noise_db
    for part, style in zip(PARTS, _PROFILE_STYLES, strict=True):
        level_db, name = pictures[f"{part}_db"], part.title()
        if part == "residual" and (width := len(delay_ns) // _MOST_POINTS) > 2:
            level_db = power_to_db(
                np.convolve(10 ** (level_db / 10), np.ones(width) / width, "same")
            )
            name += ", smoothed"
        axes.plot(delay_ns, level_db, label=name, **style)
    if "leakage_db" in pictures:
        axes.plot(delay_ns, pictures["leakage_db"], color=colour(3), lw=0.7, label="Leakage")
    axes.axhline(noise_db, color="black", ls=":", lw=0.8, label="Noise floor")
    if (tail := scan.diffuse) is not None:
        late_ns = np.linspace(tail.onset_s * 1e9, delay_ns[-1])
        share = _HANN_CELLS / (np.ptp(scan.summary.frequency_hz) * tail.decay_s)
        fall = np.exp(-np.maximum(late_ns * 1e-9 - tail.onset_s, 0) / tail.decay_s)
        level = 10 ** (tail.power_db / 10) * share * fall + 10 ** (noise_db / 10)
        axes.plot(late_ns, power_to_db(level), "--", color=colour(2), label="Diffuse tail")
    paths = scan.paths
    axes.plot(paths.delay_s * 1e9, paths.power_db, "k.", ms=2.5, zorder=4, label="Paths")
    top_db = max([pictures["measured_db"].max(), *paths.power_db])
    top_db = max(top_db, pictures.get("leakage_db", pictures["measured_db"]).max())
    bottom_db = max(min([noise_db, *paths.power_db]) - 6, top_db - 80)
    axes.set(xlabel=DELAY, ylabel=POWER, xlim=pictures["span_ns"], ylim=(bottom_db, top_db + 3))


def _draw_spectra(scan: ScanResult, pictures: Arrays, figure: Figure) -> None:
    axes = figure.subplots(1, 3, sharex=True, sharey=True)
    bottom_db, top_db = colour_levels(image_db(pictures, "measured"), 40)
    left_db = float(np.nanmax(image_db(pictures, "residual")))
    levels_db = (max(min(bottom_db, left_db - 8), top_db - 75), top_db - SATURATED_DB)
    for panel, part in zip(axes, PARTS, strict=True):
        extent = [*pictures["span_ns"], AZIMUTH_EXTENT[0] - 360, AZIMUTH_EXTENT[1]]
        image = power_image(
            panel, np.tile(widened(image_db(pictures, part)), (2, 1)), extent, levels_db
        )
        panel.set(title=part.title(), xlabel=DELAY)
    axes[-1].set_title(f"Residual (peak {top_db - left_db:.0f} dB down)")
    axis = str(pictures["axis"])
    angle_axis(axes[0], angle_span(pictures["angle_rad"], axis), angle_label(scan, axis))
    power_bar(figure, image, axes, extend="max")


def _draw_directions(scan: ScanResult, pictures: Arrays, figure: Figure) -> None:
    maps = [axis for axis in _MAPS if f"{axis}_map_db" in pictures]
    grid = figure.add_gridspec(1, 1 + len(maps), width_ratios=[1, *[1.3] * len(maps)])
    _draw_polar(pictures, figure.add_subplot(grid[0], projection="polar"))
    shown = []
    for place, axis in enumerate(maps, 1):
        axes = figure.add_subplot(grid[place])
        degrees = np.degrees(pictures[f"{axis}_rad"])
        if "azimuth" in axis:
            degrees = unbroken_degrees(pictures[f"{axis}_rad"])
        margin = np.median(np.diff(np.sort(degrees))) / 2
        edges = np.linspace(degrees.min() - margin, degrees.max() + margin, 361)
        power_db = onto_cells(degrees, pictures[f"{axis}_map_db"].T, edges)
        levels_db = colour_levels(pictures[f"{maps[0]}_map_db"], 40)
        turns = np.tile(power_db, 2), [AZIMUTH_EXTENT[0] - 360, AZIMUTH_EXTENT[1], *edges[[0, -1]]]
        shown.append(power_image(axes, *turns, levels_db))
        axes.set(xlabel=AZIMUTH, ylabel=_MAPS[axis], xlim=unbroken_span(pictures["azimuth_rad"]))
        if axes.get_xlim() == (0, 360):
            axes.set_xticks(range(0, 361, 90))
    if shown:
        power_bar(figure, shown[-1], shown[-1].axes, pad=0.03)


def _draw_polar(pictures: Arrays, axes: Any) -> None:
    angle_rad, power_db = pictures["azimuth_rad"], pictures["azimuth_db"]
    top_db = 5 * np.ceil(power_db.max() / 5 + 0.1)
    bottom_db = np.clip(5 * np.floor(power_db.min() / 5 - 0.5), top_db - 50, top_db - 15)
    angle_rad = np.append(angle_rad, angle_rad[0] + 2 * np.pi)
    power_db = np.maximum(np.append(power_db, power_db[0]), bottom_db)
    gaps = np.diff(angle_rad)
    unmeasured = np.flatnonzero(gaps > 3 * np.median(gaps)) + 1
    axes.plot(
        np.insert(angle_rad, unmeasured, np.nan), np.insert(power_db, unmeasured, np.nan), ".-"
    )
    axes.set_ylim(bottom_db, top_db)
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], prune="both"))
    axes.yaxis.set_major_formatter(lambda level, _: f"{level:g} dB".replace("-", "\N{MINUS SIGN}"))
    axes.set_rlabel_position(70 if np.sin(angle_rad[power_db.argmax()]) < 0 else 285)
    axes.tick_params(axis="x", pad=0)
    axes.tick_params(axis="y", labelsize=7)


def _draw_frequency(scan: ScanResult, pictures: Arrays, figure: Figure) -> None:
    axes = figure.subplots()
    axes.plot(scan.summary.frequency_hz / 1e9, pictures["frequency_db"])
    axes.set(xlabel="Frequency (GHz)", ylabel=POWER, xmargin=0)
