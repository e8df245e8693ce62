"""What is drawn of a line, a plane or a volume of elements. On worker threads, without Qt."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from chansounder import Aperture
from chansounder._internal import FloatArray, IntArray, group_elements
from chansounder.gui._plots._pictures import Picture, Scale, angle_scale, colour_levels, shades_of
from chansounder.gui._plots._shapes import Curve, Span, decibels
from chansounder.processing._internal import axis_name, azimuth_span_deg
from chansounder.processing.spectra import AngleDelaySpectrum, DirectionSpectrum

# Along the longer side of a plane; the plot has about as many.
_MAP_PIXELS = 200
# Below this, a map of directions shows only the strongest path's side lobes.
_DIRECTION_RANGE_DB = 30


@dataclass(frozen=True, eq=False)
class Trace:
    """Power against one coordinate."""

    title: str
    x: Scale
    curve: Curve


class ElementMap:
    """Each element's mean power. A volume is seen along its last axis."""

    def __init__(self, aperture: Aperture) -> None:
        assert aperture.layout is not None
        self._layout = layout = aperture.layout
        count = min(layout.dimensions, 2)
        seen_m = np.pad(aperture.ends[0].position_m @ layout.axes[:2].T, ((0, 0), (0, 3 - count)))
        places_m, self._element = group_elements(seen_m)
        self._place_mm = 1e3 * places_m[:, :count]
        spacing_mm = (np.prod(np.ptp(self._place_mm, axis=0)) / len(places_m)) ** (1 / count)
        self._scales = [
            Scale(
                (axis_name(layout, n), "mm"), (v.min() - spacing_mm / 2, v.max() + spacing_mm / 2)
            )
            for n, v in enumerate(self._place_mm.T)
        ]
        self._nearest = self._nearest_elements(spacing_mm) if count == 2 else None

    def shape(self, power: FloatArray) -> Trace | Picture:
        """`power` has a value for each sweep, and NaN for those yet to come."""
        known, size = np.isfinite(power) & (self._element >= 0), len(self._place_mm)
        element = self._element[known]
        with np.errstate(invalid="ignore"):
            mean = np.bincount(element, power[known], size) / np.bincount(element, minlength=size)
        level_db = decibels(mean)
        if self._nearest is None:
            return Trace(
                "Power along the line", self._scales[0], Curve(self._place_mm[:, 0], level_db)
            )
        levels_db = float(np.floor(np.nanmin(level_db))), float(np.floor(np.nanmax(level_db)) + 1)
        shades = shades_of(np.append(mean, np.nan), levels_db)[self._nearest]
        x, y = self._scales
        title = (
            f"Power {'over the plane' if self._layout.dimensions == 2 else 'through the volume'}"
        )
        return Picture(title, shades, levels_db, x, y, x.view, y.view)

    def _nearest_elements(self, spacing_mm: float) -> IntArray:
        """For each pixel; one beyond the last where no element is near."""
        pixel_mm = max(np.ptp(scale.view) for scale in self._scales) / _MAP_PIXELS
        x, y = (_centres(scale.view, pixel_mm) for scale in self._scales)
        pixels = np.stack(np.meshgrid(x, y), axis=-1)
        return KDTree(self._place_mm).query(pixels, distance_upper_bound=1.5 * spacing_mm)[1]


def _centres(span: Span, size: float) -> FloatArray:
    edges = np.linspace(*span, max(2, round(np.ptp(span) / size)) + 1)
    return (edges[1:] + edges[:-1]) / 2


def angle_trace(aperture: Aperture, axis: str, spectrum: AngleDelaySpectrum) -> Trace:
    """A line's one angle, each at its strongest delay."""
    scale = angle_scale(aperture, axis)
    angle_deg = scale.place(spectrum)
    order = np.argsort(angle_deg)
    level_db = decibels(spectrum.power.max(axis=1))
    return Trace("Strongest at each angle", scale, Curve(angle_deg[order], level_db[order]))


def direction_picture(aperture: Aperture, spectrum: DirectionSpectrum) -> Picture:
    """The side that the array reports. The spectrum comes in whole degrees."""
    first, last = azimuth_span_deg(aperture)
    power = spectrum.power[np.arange(round(first), round(last) + 1) % 360].T
    reported = np.flatnonzero(np.isfinite(power).any(axis=1))
    power = power[reported[0] : reported[-1] + 1]
    lowest, highest = np.degrees(spectrum.elevation_rad[reported[[0, -1]]])
    x, y = angle_scale(aperture, "azimuth"), angle_scale(aperture, "elevation")
    levels_db, rows = colour_levels(power, _DIRECTION_RANGE_DB), (lowest - 0.5, highest + 0.5)
    return Picture(
        "Strongest in each direction",
        shades_of(power, levels_db),
        levels_db,
        x,
        replace(y, view=(lowest - 4, highest + 4)),
        (first - 0.5, last + 0.5),
        rows,
    )
