"""All that is drawn of one scan."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, PathTable
from chansounder._internal import ComplexArray, FloatArray, IntArray, Layout
from chansounder.processing.analysis._pictures._rows import ElementMap, Rows, turns
from chansounder.processing.analysis._pictures._shapes import (
    Curve,
    Picture,
    ProfileShape,
    Scale,
    Span,
    Trace,
    angle_scale,
    angle_span,
    colour_levels,
    decibels,
    pooled,
    profile_shape,
    resampled,
    shaded,
)
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation import Estimate
from chansounder.processing.estimation._omnidirectional import omnidirectional_weights
from chansounder.processing.spectra import DirectionSpectrum, angle_profile
from chansounder.processing.spectra._angles import SpectrumAnalyser, spectrum_axes, spectrum_methods
from chansounder.processing.spectra._any_array import count_directions
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.processing.spectra._pointings import scanned_axes, strongest_by_angle
from chansounder.storage import Scan

EACH_SWEEP = "Each sweep"
_METHODS = {"bartlett": "Bartlett", "phase-mode": "Phase modes", "pointing": EACH_SWEEP}
# Enough to zoom in by a few times.
_COLUMNS = 4096
# No more than a panel of the report has pixels, or the page would drop peaks.
_REPORT_SHAPE = (360, 330)
# Elements times directions: about a second for each spectrum, and a beam as narrow as a pixel.
_MOST_WEIGHTS = 3e7
# Below this, a map of directions shows only the strongest path's side lobes.
_DIRECTION_RANGE_DB = 30


@dataclass(frozen=True, eq=False)
class ScanPictures:
    """One scan's spectrum, and what goes with it. A scan without phase has only its inset."""

    picture: Picture | None = None
    profile: ProfileShape | None = None
    measured: ProfileShape | None = None
    """The whole scan's profile, where `profile` is a residual's."""
    inset: Curve | Trace | Picture | None = None
    """Power by direction, or at each element."""
    caption: str = ""
    methods: tuple[str, ...] = ()
    """Those that suit the scan, its default first."""
    method: str = ""


@dataclass(eq=False)
class FitPictures:
    """A scan beside its estimate, small enough to keep for every scan. Leakage is taken out."""

    received: Curve | Trace | Picture | None = None
    maps: list[Picture] = field(default_factory=list)
    """A horn's power against azimuth and each other axis."""
    by_frequency: Trace | None = None
    sweeps: Picture | None = None
    profiles: dict[str, Curve] = field(default_factory=dict)
    spectra: dict[str, Picture] = field(default_factory=dict)
    """As `profiles`: "Measured", "Reconstructed" and "Residual", on the same scales."""
    directions: Trace | Picture | None = None
    caption: str = ""


def picture_scan(
    scan: Scan,
    method: str | None = None,
    range_db: float | None = None,
    *,
    paths: PathTable | None = None,
    residual: ComplexArray | None = None,
) -> ScanPictures:
    """A scan's angle-delay spectrum and delay profile, as the report and the window draw them.

    Args:
        scan: It is calibrated first.
        method: One of the result's `methods`. Any other gives the first.
        range_db: Of the colours. By default they reach from the peak down to the background.
        paths: The scan's own. They focus an array, and are kept in view.
        residual: An estimate's, to be shown in place of the sweeps and on their scales.

    Returns:
        The labelled arrays.
    """
    scan = calibrate(scan)
    methods = tuple(methods_for(scan))
    method = method if method in methods else methods[0]
    sweeps = scan.s21 if residual is None else residual
    if scan.magnitude_only:
        return ScanPictures(inset=_received(scan, sweeps), methods=methods, method=method)
    profile, measured = _profile(scan, scan.s21, paths), None
    imager = _Imager(scan, method, profile.span_ns, paths, range_db)
    picture, inset = imager(scan.s21)
    if residual is not None:
        (picture, inset), measured, profile = imager(residual), profile, _profile(scan, residual)
    shown = inset or _received(scan, sweeps)
    return ScanPictures(picture, profile, measured, shown, imager.caption, methods, method)


def picture_fit(scan: Scan, estimate: Estimate | None) -> FitPictures:
    """`scan` is calibrated."""
    leakage = 0 if estimate is None or estimate.static is None else estimate.static
    measured, found = scan.s21 - leakage, FitPictures()
    if estimate is None or not scan.aperture.circle_radius_m:
        found.received, found.maps = _received(scan, measured), _maps(scan, measured)
    if estimate is None:
        ghz, level_db = scan.frequency_hz / 1e9, decibels(_mean_power(measured.T))
        frequency = Scale(("Frequency", "GHz"), (ghz[0], ghz[-1]))
        return replace(found, by_frequency=Trace("", frequency, Curve(ghz, level_db)))
    parts = {
        "Measured": measured,
        "Reconstructed": scan.s21 - estimate.residual,
        "Residual": estimate.residual - leakage,
    }
    shapes = {name: _profile(scan, sweeps, estimate.paths) for name, sweeps in parts.items()}
    if estimate.static is not None:
        shapes["Leakage"] = _profile(scan, np.broadcast_to(leakage, measured.shape))
    found.profiles = {name: shape.curve for name, shape in shapes.items()}
    view_ns, paths = shapes["Measured"].span_ns, estimate.paths
    each = _Imager(scan, None if found.maps else EACH_SWEEP, view_ns, paths, small=True)
    found.sweeps = each(measured)[0]
    if _has_elements(scan) or _turns(scan):
        imager = _Imager(scan, next(iter(methods_for(scan))), view_ns, paths, small=True)
        images = {name: imager(sweeps) for name, sweeps in parts.items()}
        found.spectra = {name: picture for name, (picture, _) in images.items()}
        found.directions, found.caption = images["Measured"][1], imager.caption
    return found


def methods_for(scan: Scan) -> dict[str, tuple[Any, Any]]:
    """By its name, each spectrum's method and angle. The default comes first."""
    if _has_elements(scan):
        beams = {f"Bartlett, {axis}": ("bartlett", axis) for axis in spectrum_axes(scan.aperture)}
        return {**beams, EACH_SWEEP: (None, None)}
    if not _turns(scan):
        return {EACH_SWEEP: (None, None)}
    return {_METHODS[method]: (method, "azimuth") for method in spectrum_methods(scan.aperture)}


def polar_curve(scan: Scan) -> Curve:
    profile = angle_profile(scan)
    return Curve(np.degrees(profile.angle_rad), decibels(profile.power))


def _has_elements(scan: Scan) -> bool:
    return scan.aperture.layout is not None and scan.aperture.layout.dimensions > 0


def _turns(scan: Scan) -> bool:
    return scan.aperture.layout is None and turns(scan.pointing.azimuth_rad)


def _mean_power(sweeps: ComplexArray) -> FloatArray:
    return np.mean(np.abs(sweeps) ** 2, axis=1)


def _profile(scan: Scan, sweeps: ComplexArray, paths: PathTable | None = None) -> ProfileShape:
    transform = DelayTransform(scan.frequency_hz)
    profile = transform.profile(sweeps.astype(np.complex64), omnidirectional_weights(scan))
    # An array's spectrum ends where this does, and must not leave out what its gain would show.
    shape = profile_shape(profile, len(sweeps) if _has_elements(scan) else 1)
    if paths is None or not len(paths):
        return shape
    # Beamforming finds paths that no delay profile shows.
    first, last = np.clip(
        [0.9 * paths.delay_s.min(), 1.1 * paths.delay_s.max()], 0, profile.delay_s[-1]
    )
    return replace(
        shape, span_ns=(min(shape.span_ns[0], 1e9 * first), max(shape.span_ns[1], 1e9 * last))
    )


def _received(scan: Scan, sweeps: ComplexArray) -> Curve | Trace | Picture | None:
    if _has_elements(scan):
        return ElementMap(scan.aperture).shape(_mean_power(sweeps))
    return polar_curve(replace(scan, s21=sweeps)) if _turns(scan) else None


def _maps(scan: Scan, sweeps: ComplexArray) -> list[Picture]:
    maps, power = [], _mean_power(sweeps)
    for axis, (angles, _) in scanned_axes(scan).items() if _turns(scan) else ():
        if axis != "azimuth" and len(angles) > 1:
            (azimuth_rad, _), grid = strongest_by_angle(scan, power, ["azimuth", axis])
            x = Rows.of_angles(scan.aperture, "azimuth", azimuth_rad)
            y = Rows.of_angles(scan.aperture, axis, angles)
            picture = y.against(x, grid, colour_levels(power))
            maps.append(resampled(picture, x.extent, y.extent, _REPORT_SHAPE))
    return maps


class _Imager:
    """Pictures over delay of any sweeps that were taken as a scan's were. The first sets the
    colours. Without a method, the sweeps stand in their order."""

    def __init__(
        self,
        scan: Scan,
        method: str | None,
        view_ns: Span,
        paths: PathTable | None,
        range_db: float | None = None,
        small: bool = False,
    ) -> None:
        self._aperture, self._view_ns, self._range_db = scan.aperture, view_ns, range_db
        self._small, self.caption = small, ""
        self._levels_db: Span | None = None
        self._used: slice | IntArray = slice(None)
        kind, axis = methods_for(scan)[method] if method else (None, None)
        beams = kind and _has_elements(scan)
        # Every direction costs as much as a sweep, so an array's delays end with the view.
        last_s = view_ns[1] / 1e9 if beams or small else None
        oversample = 4 if len(scan.frequency_hz) <= _COLUMNS // 4 else 2
        self._transform = DelayTransform(scan.frequency_hz, "hann", oversample, last_s)
        distance_m = np.inf
        if beams:
            self._used, distance_m, self.caption = _focus(scan, paths)
            scan = scan.select(self._used)
        self._analyser = kind and SpectrumAnalyser(
            scan, self._transform, kind, (0, distance_m), axis
        )
        if not kind:
            in_order = Rows.in_order(len(scan.s21))
            self._rows = Rows.of_sweeps(scan.aperture, scan.pointing) if method else in_order

    def __call__(self, sweeps: ComplexArray) -> tuple[Picture, Trace | Picture | None]:
        """Also, for an array, each direction at its strongest delay."""
        rows, power, inset = self._spectrum(sweeps[self._used])
        power, group = pooled(power, _COLUMNS)
        cells, step_ns = rows.cells(power), self._transform.step_s * 1e9
        first, last = (int(ns / step_ns / group) for ns in self._view_ns)
        shown = cells[:, first : last + 1]
        self._levels_db = self._levels_db or colour_levels(shown, self._range_db)
        delay_ns = (-step_ns / 2, (power.shape[1] * group - 0.5) * step_ns)
        picture = rows.picture(cells, delay_ns, self._view_ns, self._levels_db)
        if self._small:
            view_ns = (self._view_ns[0], min(self._view_ns[1], delay_ns[1]))
            picture = resampled(picture, view_ns, rows.extent, _REPORT_SHAPE)
        return picture, inset

    def _spectrum(self, sweeps: ComplexArray) -> tuple[Rows, FloatArray, Trace | Picture | None]:
        aperture, analyser = self._aperture, self._analyser
        if not analyser:
            return self._rows, np.abs(self._transform(sweeps.astype(np.complex64))) ** 2, None
        inset: Trace | Picture | None = None
        if aperture.layout is not None and aperture.layout.dimensions > 1:
            spectrum, directions = analyser.with_directions(sweeps)
            inset = _direction_picture(aperture, directions)
        else:
            spectrum = analyser(sweeps)
        if aperture.layout is not None and inset is None:
            scale = angle_scale(aperture, analyser.axis)
            order = np.argsort(degrees := scale.place(spectrum))
            curve = Curve(degrees[order], decibels(spectrum.power.max(axis=1))[order])
            inset = Trace("Strongest at each angle", scale, curve)
        return Rows.of_angles(aperture, analyser.axis, spectrum.angle_rad), spectrum.power, inset


def _focus(scan: Scan, paths: PathTable | None) -> tuple[slice | IntArray, float, str]:
    """The sweeps of an array that a picture can do justice to, its focus, and words for both."""
    assert scan.pointing.element_m is not None and scan.aperture.layout is not None
    element_m, wavelength_m = scan.pointing.element_m, SPEED_OF_LIGHT / scan.frequency_hz[-1]
    rows = np.argsort(np.linalg.norm(element_m - element_m.mean(axis=0), axis=1))
    count, words = len(rows), [scan.aperture.layout.ambiguity]
    while count > 4 and (layout := Layout.of(element_m[rows[:count]])).dimensions:
        if max(count, 200) * count_directions(layout, wavelength_m) <= _MOST_WEIGHTS:
            break
        count = int(0.8 * count)
    # Focused at infinity, a long array smears a room's paths.
    distance_m = float(paths.distance_m[paths.power.argmax()]) if paths else np.inf
    if 2 * np.linalg.norm(element_m, axis=1).max() < distance_m < np.inf:
        words.append(
            f"Focused at {distance_m:.1f}\N{NO-BREAK SPACE}m, the strongest path's distance."
        )
    else:
        distance_m = np.inf
    if count < len(rows):
        words.append(f"From the middle {count:,} of {len(rows):,} sweeps.")
    return rows[:count] if count < len(rows) else slice(None), distance_m, " ".join(words).strip()


def _direction_picture(aperture: Aperture, spectrum: DirectionSpectrum) -> Picture:
    """The side that the array reports. The spectrum comes in whole degrees."""
    first, last = angle_span(aperture, "azimuth")
    power = spectrum.power[np.arange(round(first), round(last) + 1) % 360].T
    bottom, top = np.flatnonzero(np.isfinite(power).any(axis=1))[[0, -1]]
    low, high = np.degrees(spectrum.elevation_rad[[bottom, top]])
    x, y = angle_scale(aperture, "azimuth"), angle_scale(aperture, "elevation")
    image = shaded(power[bottom : top + 1], colour_levels(power, _DIRECTION_RANGE_DB))
    y, extent = (
        replace(y, view=(low - 4, high + 4)),
        [(first - 0.5, last + 0.5), (low - 0.5, high + 0.5)],
    )
    return Picture("Strongest in each direction", *image, x, y, *extent)
