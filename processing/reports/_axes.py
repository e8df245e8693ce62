"""Pieces that several of the report's figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from chansounder._internal import FloatArray, wrap_angle
from chansounder.processing.analysis._array_pictures import angle_name, azimuth_span_deg
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.reports._style import label
from chansounder.processing.statistics._findings import unbroken_degrees

DELAY = "Delay (ns)"
POWER = "Power (dB)"
AZIMUTH = "Azimuth (deg)"
# As many as fit under a panel of one column.
_MOST_NAMES = 7


def power_image(
    axes: Axes, power_db: FloatArray, extent: Sequence[float], levels_db: tuple[float, float]
) -> AxesImage:
    """Rows run upwards. What was not measured is left grey."""
    axes.grid(False)
    axes.set_facecolor("#e9ebee")
    left, right, bottom, top = extent
    return axes.imshow(
        power_db,
        extent=(left, right, bottom, top),
        origin="lower",
        aspect="auto",
        interpolation="none",
        vmin=levels_db[0],
        vmax=levels_db[1],
    )


def colour_levels(power_db: FloatArray, widest_db: float) -> tuple[float, float]:
    """From the peak down to the background, within reason."""
    top_db = float(np.nanmax(power_db))
    return top_db - float(np.clip(top_db - np.nanpercentile(power_db, 25), 20, widest_db)), top_db


def marker_sizes(power_db: FloatArray) -> FloatArray:
    return 5 + 45 * np.clip(1 + (power_db - power_db.max()) / 45, 0, 1) ** 2


def power_bar(figure: Figure, image: ScalarMappable, axes: Any, **options: Any) -> None:
    figure.colorbar(image, ax=axes, **{"label": POWER, "pad": 0.015, "aspect": 26, **options})


def unbroken_span(azimuth_rad: FloatArray) -> tuple[float, float]:
    """The degrees to show: a whole turn, or the scanned sector in one piece."""
    degrees = np.unique(np.round(unbroken_degrees(azimuth_rad), 3))
    margin = float(np.median(np.diff(degrees))) / 2 if len(degrees) > 1 else 5.0
    if np.ptp(degrees) + 2 * margin > 270:
        return 0.0, 360.0
    return float(degrees[0]) - margin, float(degrees[-1]) + margin


def angle_span(angle_rad: FloatArray, axis: str) -> tuple[float, float]:
    """The degrees to show of these azimuths or elevations."""
    if axis == "azimuth":
        return unbroken_span(angle_rad)
    return float(np.degrees(angle_rad.min())), float(np.degrees(angle_rad.max()))


def within_span(angle_rad: FloatArray, span: tuple[float, float]) -> FloatArray:
    """The angles in degrees, in the turn that is centred on the span."""
    middle = sum(span) / 2
    return wrap_angle(np.degrees(angle_rad) - middle, 360) + middle


def side_span(scan: ScanResult) -> tuple[float, float]:
    return azimuth_span_deg(scan.aperture)


def angle_axis(axes: Axes, span: tuple[float, float], text: str) -> None:
    """Up the side. A whole turn is marked in quarters."""
    size = span[1] - span[0]
    steps = (
        ticker.MultipleLocator(90 if size > 270 else 45) if size >= 175 else ticker.MaxNLocator(5)
    )
    axes.yaxis.set_major_locator(steps)
    axes.set(ylim=span, ylabel=text)


def angle_label(scan: ScanResult, axis: str) -> str:
    return f"{angle_name(scan.aperture, axis)} (deg)"


def log_axis(axes: Axes) -> None:
    """A logarithmic x axis labelled in plain numbers. Set its limits, or plot, beforehand."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    decades = np.log10(high / low)
    if decades < 0.8:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def name_ticks(axis: Axis, names: Sequence[str], most: int = _MOST_NAMES) -> None:
    """Label the places 0, 1, ... with as many of the names as fit."""
    shown = [label(name, 24) for name in names]
    places = range(0, len(names), -(-len(names) // most))
    slanted = axis.axis_name == "x" and len(places) * max(map(len, shown)) > 4 * most  # type: ignore[attr-defined]
    style: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor", "size": 7}
    axis.set_ticks(places, [shown[place] for place in places], **(style if slanted else {}))


def legend_above(figure: Figure, axes: Sequence[Axes]) -> None:
    """One legend for all the panels, where it hides no data."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        entry_in = 0.55 + 0.05 * max(map(len, entries))
        columns = max(1, int(figure.get_figwidth() / entry_in))
        if sum(0.55 + 0.05 * len(text) for text in entries) < figure.get_figwidth():
            columns = len(entries)
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
