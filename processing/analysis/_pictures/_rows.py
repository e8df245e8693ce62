"""Placing sweeps, beams and elements on the pixels of a picture."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from chansounder import Aperture, Pointing
from chansounder._internal import FloatArray, IntArray, Layout, group_elements
from chansounder.processing.analysis._drawing import (
    DELAY,
    POWER,
    Drawing,
    Lines,
    Picture,
    Scale,
    Span,
    padded,
)
from chansounder.processing.analysis._pictures import _shapes as shapes

# Half a degree a row, which is more than a screen shows.
_PIXELS = 720
# Along the longer side of a plane; the plot has about as many.
_MAP_PIXELS = 200
# A narrower scale would make the ripple of an even array look like a fault.
_LEAST_SPAN_DB = 3


def turns(azimuth_rad: FloatArray) -> bool:
    return bool(np.isfinite(azimuth_rad).all() and np.ptp(azimuth_rad) > 1e-3)


def _along(layout: Layout, index: int) -> Scale:
    """The room's name for one of the array's axes, where it has one."""
    axis = layout.axes[index]
    own = f"{'Across' if index else 'Along'} the {layout.shape}"
    return Scale("xyz"[axis.argmax()] if axis.max() > 0.999 else own, "mm")


class Rows:
    """Where sweeps or beams lie along one side of a picture. Those that coincide share a cell."""

    def __init__(self, title: str, scale: Scale, places: FloatArray, circle: bool = False) -> None:
        """Unless they go round a `circle`, the places decide the view."""
        self.title, self.scale = title, scale
        low, high = -180 / _PIXELS, 360 - 180 / _PIXELS
        if not circle:
            steps = len(np.unique(places.round(6 if scale.column == "time_s" else 3))) - 1
            half_step = np.ptp(places) / max(steps, 1) / 2 or 0.5
            low, high = float(places.min() - half_step), float(places.max() + half_step)
            margin = shapes.ANGLE_MARGIN * (high - low) if scale.column.endswith("_rad") else 0
            self.scale = scale.over(low - margin, high + margin)
        self.extent = low, high
        pixels = ((places - low) * (_PIXELS / (high - low))).astype(int) % _PIXELS
        distinct, self._cell_of = np.unique(pixels, return_inverse=True)
        distances, gaps = np.abs(np.arange(_PIXELS)[:, None] - distinct), np.diff(distinct)
        if circle:
            distances = np.minimum(distances, _PIXELS - distances)
            # The widest gap is left out: it is a sector's outside.
            gaps = np.sort(np.append(gaps, _PIXELS - np.ptp(distinct)))[:-1]
        # Uneven steps are bridged, and one missing row still leaves a gap.
        reach = max(0.8 * np.median(gaps), 1) if len(gaps) else 1 if circle else _PIXELS
        self.cell_at = np.where(distances.min(axis=1) <= reach, distances.argmin(axis=1), -1)

    @staticmethod
    def of_sweeps(aperture: Aperture, pointing: Pointing, in_order: bool = False) -> "Rows":
        """By azimuth, by their place along a line, by their time, or else in order."""
        layout = aperture.layout
        if layout is None and turns(pointing.azimuth_rad) and not in_order:
            degrees = np.degrees(pointing.azimuth_rad) % 360
            return Rows("Angle and delay", shapes.angle_scale(aperture), degrees, circle=True)
        if layout is not None and layout.dimensions == 1:
            place_mm = 1e3 * aperture.ends[0].position_m @ layout.axes[0]
            if np.isfinite(place_mm).all():
                return Rows("Elements and delay", _along(layout, 0), place_mm)
        if (time_s := pointing.time_s) is not None and np.isfinite(time_s).all():
            return Rows("Time and delay", Scale("Time", "s", column="time_s"), time_s)
        return Rows.in_order(len(pointing))

    @staticmethod
    def in_order(count: int, name: str = "Sweep") -> "Rows":
        return Rows(f"{name}s and delay", Scale(name, whole=True), np.arange(count) + 1.0)

    @staticmethod
    def of_angles(scale: Scale, angle_rad: FloatArray) -> "Rows":
        """A whole turn, the side that an array reports, or a scanned sector in one piece."""
        degrees, start = np.degrees(angle_rad), sum(scale.view) / 2 - 180
        if np.ptp(scale.view) > 360:
            ordered = np.sort(degrees % 360)
            gaps = np.diff(ordered, prepend=ordered[-1] - 360)
            if gaps.max() <= 90:
                return Rows("Angle and delay", scale, degrees % 360, circle=True)
            start = ordered[gaps.argmax()] - 360 * (gaps.argmax() > 0) - gaps.max() / 2
        return Rows("Angle and delay", scale, (degrees - start) % 360 + start)

    def blank(self, columns: int) -> FloatArray:
        return np.full((self._cell_of.max() + 1, columns), np.nan, np.float32)

    def enter(self, cells: FloatArray, rows: IntArray | range, power: FloatArray) -> FloatArray:
        """Each cell keeps the strongest of its rows."""
        for row, values in zip(rows, power, strict=True):
            np.fmax(cells[self._cell_of[row]], values, out=cells[self._cell_of[row]])
        return cells

    def cells(self, power: FloatArray) -> FloatArray:
        return self.enter(self.blank(power.shape[1]), range(len(power)), power)

    def drawing(self, cells: FloatArray, delay_ns: Span, view_ns: Span, levels_db: Span) -> Drawing:
        """Of powers whose columns span `delay_ns`."""
        with np.errstate(divide="ignore"):  # Live redraws this, so it stays in single precision.
            picture = self._picture(10 * np.log10(cells), levels_db, delay_ns, POWER)
        return Drawing(self.title, DELAY.over(*view_ns), self.scale, picture=picture)

    def against(self, columns: "Rows", values: FloatArray, levels: Span, scale: Scale) -> Drawing:
        """`values` has a row for each of `columns`, and a column for each of these."""
        wide = np.pad(columns.cells(values), ((0, 1), (0, 0)), constant_values=np.nan)
        picture = self._picture(self.cells(wide[columns.cell_at].T), levels, columns.extent, scale)
        return shapes.small(Drawing("", columns.scale, self.scale, picture=picture), widen=False)

    def _picture(self, cells: FloatArray, levels: Span, columns: Span, scale: Scale) -> Picture:
        picture = shapes.shaded(cells, levels, columns, self.extent, scale)
        return replace(picture, shades=np.pad(picture.shades, ((0, 1), (0, 0)))[self.cell_at])


class ElementMap:
    """Each element's mean power. A volume is seen along its last axis."""

    def __init__(self, aperture: Aperture) -> None:
        assert aperture.layout is not None
        self._dimensions = aperture.layout.dimensions
        count = min(self._dimensions, 2)
        seen_m = aperture.ends[0].position_m @ aperture.layout.axes[:2].T
        places_m, self._element = group_elements(np.pad(seen_m, ((0, 0), (0, 3 - count))))
        self._place_mm = 1e3 * places_m[:, :count]
        step_mm = (np.prod(np.ptp(self._place_mm, axis=0)) / len(places_m)) ** (1 / count)
        views = [(mm.min() - step_mm / 2, mm.max() + step_mm / 2) for mm in self._place_mm.T]
        self._scales = [_along(aperture.layout, n).over(*v) for n, v in enumerate(views)]
        if count == 2:
            pixel_mm = np.ptp(views, axis=1).max() / _MAP_PIXELS
            x, y = (np.linspace(*v, 2 * round(np.ptp(v) / pixel_mm) + 3)[1::2] for v in views)
            pixels, tree = np.stack(np.meshgrid(x, y), axis=-1), KDTree(self._place_mm)
            # One beyond the last element, where none is near.
            self._nearest = tree.query(pixels, distance_upper_bound=1.5 * step_mm)[1]

    def drawing(self, power: FloatArray) -> Drawing:
        """`power` has a value for each sweep, and NaN for those yet to come."""
        known, size = np.isfinite(power) & (self._element >= 0), len(self._place_mm)
        element = self._element[known]
        with np.errstate(invalid="ignore"):
            mean = np.bincount(element, power[known], size) / np.bincount(element, minlength=size)
        level_db = shapes.decibels(mean)
        if self._dimensions == 1:
            y = POWER.over(*padded(level_db, _LEAST_SPAN_DB))
            along = Lines(self._place_mm[:, 0], level_db)
            return Drawing("Power along the line", self._scales[0], y, [along])
        top_db = float(np.floor(np.nanmax(level_db)) + 1)
        levels_db = min(float(np.floor(np.nanmin(level_db))), top_db - _LEAST_SPAN_DB), top_db
        title = "Power over the plane" if self._dimensions == 2 else "Power through the volume"
        x, y = self._scales
        picture = shapes.shaded(
            np.append(level_db, np.nan)[self._nearest], levels_db, x.view, y.view
        )
        # While it is being measured, a part would pass for the whole plane.
        outline = Lines(np.take(x.view, [0, 1, 1, 0, 0]), np.take(y.view, [0, 0, 1, 1, 0]), "muted")
        return Drawing(title, x, y, [outline], picture=picture)
