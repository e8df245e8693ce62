"""All that is drawn of one scan."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, PathTable
from chansounder._internal import ComplexArray, FloatArray, IntArray, Layout
from chansounder.processing.analysis._pictures import _shapes as shapes
from chansounder.processing.analysis._pictures._rows import ElementMap, Rows, turns
from chansounder.processing.analysis._pictures._shapes import Curve, Picture, Scale, Trace
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation import Estimate
from chansounder.processing.spectra import DirectionSpectrum, angle_profile, delay_doppler_spectrum
from chansounder.processing.spectra._angles import SpectrumAnalyser, spectrum_axes, spectrum_methods
from chansounder.processing.spectra._any_array import count_directions
from chansounder.processing.spectra._delay import DelayTransform, coherent
from chansounder.processing.spectra._pointings import scanned_axes, strongest_by_angle
from chansounder.processing.spectra._states import (
    States,
    end_of,
    mean_power,
    omnidirectional_weights,
)
from chansounder.processing.statistics._dense import channel_of
from chansounder.storage import Scan

UNEVEN_NOISE = "The noise differs across the band, so the paths stand in for noisy frequencies."
EACH_SWEEP, DEPARTURE = "Each sweep", "Far end"
_METHODS = {"bartlett": "Bartlett", "phase-mode": "Phase modes", "pointing": EACH_SWEEP}
_EACH: tuple[Any, Any] = None, None
# Enough to zoom in by a few times.
_COLUMNS = 4096
# Elements times directions: about a second for each spectrum, and a beam as narrow as a pixel.
_MOST_WEIGHTS = 3e7
# Below this, a map of directions shows only the strongest path's side lobes.
_DIRECTION_RANGE_DB = 30


@dataclass(frozen=True, eq=False)
class ScanPictures:
    """One scan's spectrum, and what goes with it. A scan without phase has only its inset."""

    picture: Picture | None = None
    profile: shapes.ProfileShape | None = None
    measured: shapes.ProfileShape | None = None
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
    departures: Picture | None = None
    """The measured spectrum at a far end that moves."""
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
    whole = _profile(scan, scan.s21, paths)
    signals = [scan.s21] if residual is None else [scan.s21, residual]
    *_, (picture, beams, caption) = _images(scan, signals, method, whole.span_ns, paths, range_db)
    own, behind = (whole, None) if residual is None else (_profile(scan, residual), whole)
    inset = beams or _received(scan, sweeps)
    return ScanPictures(picture, own, behind, inset, caption, methods, method)


def picture_fit(scan: Scan, estimate: Estimate | None) -> FitPictures:
    """`scan` is calibrated, and as it was stated."""
    scan, left = channel_of(scan, estimate)
    found, measured = FitPictures(), scan.s21
    if estimate is None or not scan.aperture.circle_radius_m:
        found.received, found.maps = _received(scan, measured), _maps(scan, measured)
    if estimate is None:
        ghz, level_db = scan.frequency_hz / 1e9, shapes.decibels(mean_power(measured.T))
        frequency = Scale(("Frequency", "GHz"), (ghz[0], ghz[-1]))
        return replace(found, by_frequency=Trace("", frequency, Curve(ghz, level_db)))
    fitted = np.subtract(measured, left, dtype=np.complex64)
    parts = {"Measured": measured, "Reconstructed": fitted, "Residual": left}
    profiles = {name: _profile(scan, sweeps, estimate.paths) for name, sweeps in parts.items()}
    if estimate.static is not None:
        # At noisy frequencies it is only the mean of the noise.
        leakage = estimate.static * (1 if estimate.weights is None else estimate.weights)
        profiles["Leakage"] = _profile(scan, np.broadcast_to(leakage, measured.shape))
    found.profiles = {name: shape.curve for name, shape in profiles.items()}
    view_ns, paths = profiles["Measured"].span_ns, estimate.paths
    method = None if found.maps else EACH_SWEEP
    found.sweeps = next(_images(scan, [measured], method, view_ns, paths, small=True))[0]
    if _has_elements(scan) or _turns(scan):
        method = next(iter(methods_for(scan)))
        images = list(_images(scan, parts.values(), method, view_ns, paths, small=True))
        found.spectra = {name: own[0] for name, own in zip(parts, images, strict=True)}
        _, found.directions, found.caption = images[0]
    if DEPARTURE in methods_for(scan) and not found.maps:
        found.departures = next(_images(scan, [measured], DEPARTURE, view_ns, paths, small=True))[0]
    return found


def doppler_picture(scan: Scan) -> tuple[Picture, float]:
    """A calibrated scan's delay-Doppler spectrum, and its Doppler spread."""
    view_ns = _profile(scan, coherent(scan).s21, averaged=True).span_ns
    spectrum = delay_doppler_spectrum(scan, max_delay_s=view_ns[1] / 1e9)
    rows = Rows("Doppler and delay", Scale(("Doppler shift", "Hz"), (0, 0)), spectrum.doppler_hz)
    held_ns = 1e9 * (spectrum.delay_s[[0, -1]] + np.array([-0.5, 0.5]) * spectrum.delay_s[1])
    cells, levels_db = rows.cells(spectrum.power), shapes.colour_levels(spectrum.power)
    picture = rows.picture(cells, tuple(held_ns), view_ns, levels_db)
    return shapes.resampled(picture, view_ns, rows.extent, shapes.REPORT_SHAPE), spectrum.spread_hz


def methods_for(scan: Scan) -> dict[str, tuple[Any, Any]]:
    """By its name, each spectrum's method and angle. The default comes first."""
    aperture, axes = scan.aperture, spectrum_axes(scan.aperture)
    far = [axis for axis in axes if axis.startswith("departure")]
    methods = {EACH_SWEEP: _EACH}
    if _has_elements(scan):
        methods = {f"Bartlett, {a}": ("bartlett", a) for a in axes if a not in far} | methods
    elif _turns(scan):
        methods = {_METHODS[method]: (method, "azimuth") for method in spectrum_methods(scan)}
    if far and (_has_elements(scan, far[0]) or turns(aperture.far.azimuth_rad)):
        methods[DEPARTURE] = "auto", far[0]
    return methods


def polar_curve(scan: Scan) -> Curve:
    profile = angle_profile(scan)
    return Curve(np.degrees(profile.angle_rad), shapes.decibels(profile.power))


def _has_elements(scan: Scan, axis: str = "azimuth") -> bool:
    return (layout := end_of(scan.aperture, axis).layout) is not None and layout.dimensions > 0


def _turns(scan: Scan) -> bool:
    return scan.aperture.layout is None and turns(scan.pointing.azimuth_rad)


def _profile(
    scan: Scan, sweeps: ComplexArray, paths: PathTable | None = None, averaged: bool = False
) -> shapes.ProfileShape:
    transform = DelayTransform(scan.frequency_hz)
    profile = transform.profile(np.asarray(sweeps, np.complex64), omnidirectional_weights(scan))
    # An array's spectrum ends where this does, and must not leave out what its gain would show.
    shape = shapes.profile_shape(profile, len(sweeps) if averaged or _has_elements(scan) else 1)
    if paths is None or not len(paths):
        return shape
    # Beamforming finds paths that no delay profile shows.
    found_ns = np.clip(1e9 * np.outer(paths.delay_s, [0.9, 1.1]), 0, 1e9 * profile.delay_s[-1])
    ends_ns = np.append(found_ns, shape.span_ns)
    return replace(shape, span_ns=(ends_ns.min(), ends_ns.max()))


def _received(scan: Scan, sweeps: ComplexArray) -> Curve | Trace | Picture | None:
    if _has_elements(scan):
        weights = len(sweeps) * States(scan).weights(scan.aperture.ends[1:])
        return ElementMap(scan.aperture).shape(weights * mean_power(sweeps))
    return polar_curve(replace(scan, s21=sweeps)) if _turns(scan) else None


def _maps(scan: Scan, sweeps: ComplexArray) -> list[Picture]:
    maps, power = [], mean_power(sweeps)
    for axis, (angles, _) in scanned_axes(scan).items() if _turns(scan) else ():
        if axis != "azimuth" and len(angles) > 1:
            (azimuth_rad, _), grid = strongest_by_angle(scan, power, ["azimuth", axis])
            x = Rows.of_angles(scan.aperture, "azimuth", azimuth_rad)
            y = Rows.of_angles(scan.aperture, axis, angles)
            picture = y.against(x, grid, shapes.colour_levels(power))
            maps.append(shapes.resampled(picture, x.extent, y.extent, shapes.REPORT_SHAPE))
    return maps


def _images(
    scan: Scan,
    signals: Iterable[ComplexArray],
    method: str | None,
    view_ns: tuple[float, float],
    paths: PathTable | None,
    range_db: float | None = None,
    small: bool = False,
) -> Iterator[tuple[Picture, Trace | Picture | None, str]]:
    """Of sweeps taken as the scan's were, on the first's colours. Without a method, in order.

    Each comes with an array's directions at their strongest delay, and with a caption.
    """
    kind, axis = methods_for(scan)[method] if method else _EACH
    beams, levels_db = kind and _has_elements(scan, axis), None
    used, distance_m, caption = _focus(scan, axis, paths) if beams else (slice(None), np.inf, "")
    # Every direction costs as much as a sweep, so an array's delays end with the view.
    last_s = view_ns[1] / 1e9 if beams or small else None
    oversample = 4 if len(scan.frequency_hz) <= _COLUMNS // 4 else 2
    transform = DelayTransform(scan.frequency_hz, "hann", oversample, last_s)
    analyser = kind and SpectrumAnalyser(scan.select(used), transform, kind, (0, distance_m), axis)
    for sweeps in signals:
        if analyser:
            rows, power, inset = _beams(scan.aperture, analyser, sweeps[used])
            power, group = shapes.pooled(power, _COLUMNS)
            cells = rows.cells(power)
        else:
            rows = Rows.of_sweeps(scan.aperture, scan.pointing, in_order=method is None)
            cells, inset = rows.blank(len(transform.delay_s)), None
            # A scan over time may have too many sweeps to transform at once.
            for part in np.array_split(np.arange(len(sweeps)), len(sweeps) // 1000 + 1):
                rows.enter(cells, part, np.abs(transform(sweeps[part].astype(np.complex64))) ** 2)
            cells, group = shapes.pooled(cells, _COLUMNS)
        step_ns = transform.step_s * 1e9
        first, last = (int(ns / step_ns / group) for ns in view_ns)
        levels_db = levels_db or shapes.colour_levels(cells[:, first : last + 1], range_db)
        end_ns = (cells.shape[1] * group - 0.5) * step_ns
        picture = rows.picture(cells, (-step_ns / 2, end_ns), view_ns, levels_db)
        if small:
            shown_ns = view_ns[0], min(view_ns[1], end_ns)
            picture = shapes.resampled(picture, shown_ns, rows.extent, shapes.REPORT_SHAPE)
        yield picture, inset, caption


def _beams(
    aperture: Aperture, analyser: SpectrumAnalyser, sweeps: ComplexArray
) -> tuple[Rows, FloatArray, Trace | Picture | None]:
    inset: Trace | Picture | None = None
    # Only the scanned end has an inset.
    layout = None if analyser.axis.startswith("departure") else aperture.layout
    spectrum, directions = analyser.with_directions(sweeps) if layout else (analyser(sweeps), None)
    if layout and directions and layout.dimensions > 1:
        inset = _direction_picture(aperture, directions)
    elif layout:
        scale = shapes.angle_scale(aperture, analyser.axis)
        order = np.argsort(degrees := scale.place(spectrum))
        curve = Curve(degrees[order], shapes.decibels(spectrum.power.max(axis=1))[order])
        inset = Trace("Strongest at each angle", scale, curve)
    return Rows.of_angles(aperture, analyser.axis, spectrum.angle_rad), spectrum.power, inset


def _focus(scan: Scan, axis: str, paths: PathTable | None) -> tuple[slice | IntArray, float, str]:
    """The sweeps of an array that a picture can do justice to, its focus, and words for both."""
    states = States(scan)
    end, wavelength_m = end_of(states.aperture, axis), SPEED_OF_LIGHT / scan.frequency_hz[-1]
    assert end.layout is not None
    element_m, snapshots = end.position_m, len([*states.snapshots(end)])
    rows = np.argsort(np.linalg.norm(element_m - element_m.mean(axis=0), axis=1))
    count, words = len(rows), [end.layout.ambiguity]
    while count > 4 and (layout := Layout.of(element_m[rows[:count]])).dimensions:
        if max(count / snapshots, 200) * count_directions(layout, wavelength_m) <= _MOST_WEIGHTS:
            break
        count = int(0.8 * count)
    # Focused at infinity, a long array smears a room's paths.
    name = "departure_distance_m" if end is states.aperture.far else "distance_m"
    known = paths.strongest_first().columns() if paths else {}
    distance_m = float(known.get(name, [np.inf])[0])
    if 2 * np.linalg.norm(element_m, axis=1).max() < distance_m < np.inf:
        words.append(f"Focused at {distance_m:.1f}\xa0m, the strongest path's distance.")
    else:
        distance_m = np.inf
    if count < len(rows):
        words.append(f"From the middle {count:,} of {len(rows):,} sweeps.")
    return rows[:count] if count < len(rows) else slice(None), distance_m, " ".join(words).strip()


def _direction_picture(aperture: Aperture, spectrum: DirectionSpectrum) -> Picture:
    """The side that the array reports. The spectrum comes in whole degrees."""
    first, last = shapes.angle_span(aperture, "azimuth")
    power = spectrum.power[np.arange(round(first), round(last) + 1) % 360].T
    bottom, top = np.flatnonzero(np.isfinite(power).any(axis=1))[[0, -1]]
    low, high = np.degrees(spectrum.elevation_rad[[bottom, top]])
    x, y = shapes.angle_scale(aperture, "azimuth"), shapes.angle_scale(aperture, "elevation")
    image = shapes.shaded(power[bottom : top + 1], shapes.colour_levels(power, _DIRECTION_RANGE_DB))
    extent = (first - 0.5, last + 0.5), (low - 0.5, high + 0.5)
    y = replace(y, view=(low - 4, high + 4))
    return Picture("Strongest in each direction", *image, x, y, *extent)
