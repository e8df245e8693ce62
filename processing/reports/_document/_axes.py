"""Drawing the labelled arrays, and the pieces that several figures share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy import ndimage

from chansounder._internal import FloatArray
from chansounder.processing.analysis._pictures._shapes import COLOUR_MAP, Picture, Scale, Span
from chansounder.processing.reports._document._style import label

DELAY, POWER = "Delay (ns)", "Power (dB)"


def set_scale(axes: Axes, side: str, scale: Scale, view: Span | None = None) -> None:
    """`side` is x or y. A whole turn is marked in quarters."""
    (name, unit), view = scale.quantity, view or scale.view
    steps: Any = ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=not unit)
    if unit == "°" and np.ptp(view) >= 175:
        steps = ticker.MultipleLocator(90 if np.ptp(view) > 270 else 45)
    getattr(axes, f"{side}axis").set_major_locator(steps)
    axes.set(**{f"{side}label": f"{name} ({unit})" if unit else name, f"{side}lim": view})


def widened(picture: Picture) -> Picture:
    """Each peak over a hundredth of the image at least, since one pixel cannot be seen."""
    wide = ndimage.maximum_filter(picture.shades, [1 + n // 100 for n in picture.shades.shape])
    return replace(picture, shades=np.where(picture.shades, wide, 0))


def power_image(axes: Axes, power_db: FloatArray, extent: Any, levels_db: Span) -> AxesImage:
    """Rows run upwards. What was not measured is left grey."""
    axes.grid(False)
    axes.set_facecolor("#e9ebee")
    style: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "none"}
    return axes.imshow(power_db, COLOUR_MAP, extent=extent, clim=levels_db, **style)


def draw_picture(picture: Picture, axes: Axes, bar: bool = True) -> None:
    image = power_image(axes, picture.power_db, picture.columns + picture.rows, picture.levels_db)
    set_scale(axes, "x", picture.x, picture.columns)
    set_scale(axes, "y", picture.y, picture.rows)
    if bar:
        axes.figure.colorbar(image, ax=axes, label=POWER, pad=0.02, aspect=26)


def marker_sizes(power_db: FloatArray) -> FloatArray:
    return 5 + 45 * np.clip(1 + (power_db - power_db.max()) / 45, 0, 1) ** 2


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


def name_ticks(axis: Any, names: Sequence[str], most: int = 7) -> None:
    """Label the places 1, 2, ... with as many of the names as fit: seven under a single column."""
    step = -(-len(names) // most)
    shown = [label(name, 24) for name in names[::step]]
    slanted = axis.axis_name == "x" and len(shown) * max(map(len, shown)) > 4 * most
    style = {"rotation": 30, "ha": "right", "rotation_mode": "anchor", "size": 7}
    axis.set_ticks(range(1, len(names) + 1, step), shown, **(style if slanted else {}))


def legend_above(figure: Figure) -> None:
    """One legend for all the panels that have none of their own, where it hides no data."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = ([], []) if panel.get_legend() else panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if widths_in := [0.55 + 0.05 * len(text) for text in entries]:
        fitting = max(1, int(figure.get_figwidth() / max(widths_in)))
        columns = len(entries) if sum(widths_in) < figure.get_figwidth() else fitting
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
