"""Turning power over two coordinates into an image. This runs on worker threads, without Qt."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import Aperture, Pointing
from chansounder._internal import FloatArray, IntArray, power_to_db, wrap_angle
from chansounder.gui._plots._shapes import Quantity, Span
from chansounder.processing._internal import angle_name, axis_name, azimuth_span_deg, spectrum_axes

# Half a degree a row, which is more than a screen shows.
_PIXEL_ROWS = 720
# Leaves room for a path's ring at either end.
_ANGLE_MARGIN = 0.025
_SWEEP = ("Sweep", "")


@dataclass(frozen=True)
class Scale:
    """One axis of a plot."""

    quantity: Quantity
    view: Span
    column: str = ""
    """The attribute of a path table that it shows, if any."""

    def place(self, paths: Any) -> FloatArray:
        """Where paths or clusters lie on it; in the middle, where it tells nothing of them."""
        middle = sum(self.view) / 2
        values = getattr(paths, self.column, None)
        if values is None:
            return np.full(len(paths.delay_s), middle)
        if self.column == "delay_s":
            return 1e9 * values
        return np.nan_to_num(wrap_angle(np.degrees(values) - middle, 360)) + middle


def angle_scale(aperture: Aperture, axis: str | None = None) -> Scale:
    """The azimuths or the elevations that an aperture reports; by default, its first angle."""
    axis = axis or spectrum_axes(aperture)[0]
    low, high = azimuth_span_deg(aperture) if axis == "azimuth" else (-90, 90)
    margin = _ANGLE_MARGIN * (high - low)
    return Scale((angle_name(aperture, axis), "°"), (low - margin, high + margin), f"{axis}_rad")


@dataclass(frozen=True, eq=False)
class Picture:
    title: str
    shades: NDArray[np.uint8]
    """Rows by columns: 0 is not measured, and 1 to 255 span `levels_db`."""
    levels_db: Span
    x: Scale
    y: Scale
    columns: Span
    """From the first column's left edge to the last one's right."""
    rows: Span


def shades_of(power: FloatArray, levels_db: Span) -> NDArray[np.uint8]:
    low, high = levels_db
    with np.errstate(divide="ignore"):
        scaled = (10 * np.log10(power) - low) * (254 / (high - low)) + 1.5
    return np.fmax(np.clip(scaled, 1, 255), 0).astype(np.uint8)


def colour_levels(power: FloatArray, range_db: float) -> Span:
    peak = np.fmax.reduce(power, axis=None)
    top = 5 * float(np.ceil(power_to_db(peak) / 5)) if peak > 0 else 0.0
    return top - range_db, top


def turns(azimuth_rad: FloatArray) -> bool:
    return bool(np.isfinite(azimuth_rad).all() and np.ptp(azimuth_rad) > 1e-3)


@dataclass(frozen=True, eq=False)
class Rows:
    """Where sweeps or beams lie in a picture over delay. Those that coincide share a cell."""

    title: str
    scale: Scale
    extent: Span
    cell_of: IntArray
    """For each sweep or beam."""
    cell_at: IntArray
    """For each row of pixels; -1 where there is none."""

    @staticmethod
    def of_sweeps(aperture: Aperture, pointing: Pointing) -> "Rows":
        """By azimuth, by their place along a line, or else in order."""
        layout = aperture.layout
        if layout is None and turns(pointing.azimuth_rad):
            return Rows.round_the_circle(pointing.azimuth_rad)
        if layout is not None and layout.dimensions == 1:
            place_mm = 1e3 * aperture.ends[0].position_m @ layout.axes[0]
            if np.isfinite(place_mm).all():
                return Rows._along("Elements and delay", (axis_name(layout, 0), "mm"), place_mm)
        return Rows._along("Sweeps and delay", _SWEEP, np.arange(len(pointing)) + 1.0)

    @staticmethod
    def of_beams(aperture: Aperture, axis: str, angle_rad: FloatArray) -> "Rows":
        scale = angle_scale(aperture, axis)
        if axis == "azimuth" and np.ptp(scale.view) > 360:
            return replace(Rows.round_the_circle(angle_rad), scale=scale)
        middle = sum(scale.view) / 2
        angle_deg = wrap_angle(np.degrees(angle_rad) - middle, 360) + middle
        margin = _ANGLE_MARGIN * np.ptp(angle_deg)
        view = (angle_deg.min() - margin, angle_deg.max() + margin)
        rows = Rows._along("Angle and delay", scale.quantity, angle_deg)
        return replace(rows, scale=replace(scale, view=view))

    @staticmethod
    def round_the_circle(azimuth_rad: FloatArray) -> "Rows":
        pixels = np.round(azimuth_rad * _PIXEL_ROWS / (2 * np.pi)).astype(int) % _PIXEL_ROWS
        distinct, cell_of = np.unique(pixels, return_inverse=True)
        offsets = (np.arange(_PIXEL_ROWS)[:, None] - distinct) % _PIXEL_ROWS
        distances = np.minimum(offsets, _PIXEL_ROWS - offsets)
        # The widest gap is left out: it is a sector's outside.
        gaps = np.sort(np.diff(distinct, append=distinct[0] + _PIXEL_ROWS))[:-1]
        reach = (np.median(gaps) if len(gaps) else 1) / 2 + 0.5
        cell_at = np.where(distances.min(axis=1) <= reach, distances.argmin(axis=1), -1)
        extent = (-180 / _PIXEL_ROWS, 360 - 180 / _PIXEL_ROWS)
        return Rows("Angle and delay", angle_scale(Aperture(0)), extent, cell_of, cell_at)

    @staticmethod
    def _along(title: str, quantity: Quantity, values: FloatArray) -> "Rows":
        margin = float(np.ptp(values)) / max(len(values) - 1, 1) / 2 or 0.5
        low, high = extent = (float(values.min()) - margin, float(values.max()) + margin)
        pixels = ((values - low) * (_PIXEL_ROWS / (high - low))).astype(int)
        distinct, cell_of = np.unique(pixels, return_inverse=True)
        cell_at = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, np.arange(_PIXEL_ROWS))
        return Rows(title, Scale(quantity, extent), extent, cell_of, cell_at)

    @property
    def numbered(self) -> bool:
        return self.scale.quantity == _SWEEP

    def blank(self, delays: int) -> FloatArray:
        return np.full((self.cell_of.max() + 1, delays), np.nan, np.float32)

    def enter(self, cells: FloatArray, rows: IntArray | range, power: FloatArray) -> None:
        """Each cell keeps the strongest of its rows."""
        for row, values in zip(rows, power, strict=True):
            np.fmax(cells[self.cell_of[row]], values, out=cells[self.cell_of[row]])

    def picture(self, cells: FloatArray, delay_ns: Span, view_ns: Span, levels_db: Span) -> Picture:
        shades = np.pad(shades_of(cells, levels_db), ((0, 1), (0, 0)))[self.cell_at]
        delay = Scale(("Delay", "ns"), view_ns, "delay_s")
        return Picture(self.title, shades, levels_db, delay, self.scale, delay_ns, self.extent)
