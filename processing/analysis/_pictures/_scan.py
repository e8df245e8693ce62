"""All that is drawn of one scan."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, PathTable
from chansounder._internal import ComplexArray, FloatArray, IntArray, Layout, power_to_db
from chansounder.processing.analysis._drawing import POWER, Drawing, Lines, Scale, Span, thinned
from chansounder.processing.analysis._pictures import _shapes as shapes
from chansounder.processing.analysis._pictures._rows import ElementMap, Rows, turns
from chansounder.processing.analysis._pictures._sweep import draw_polar, draw_profile, draw_sweep
from chansounder.processing.calibration._calibrate import calibrate, is_thinned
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
from chansounder.processing.statistics._dense import channel_of, channel_sweeps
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

    scan: Scan
    """With the sweeps that are shown."""
    spectrum: Drawing | None
    profile: Drawing | None
    inset: Drawing | None
    """Power by direction, or at each element."""
    methods: tuple[str, ...]
    """Those that suit the scan, its default first."""
    method: str


@dataclass(eq=False)
class FitPictures:
    """A scan beside its estimate, small enough to keep for every scan. Leakage is taken out."""

    received: list[Drawing] = field(default_factory=list)
    """Power at each element and an array's directions; or round the compass and a horn's maps;
    or, where there is nothing else, against frequency."""
    sweeps: Drawing | None = None
    profiles: dict[str, Lines] = field(default_factory=dict)
    spectra: dict[str, Drawing] = field(default_factory=dict)
    """As `profiles`: "Measured", "Reconstructed" and "Residual", on the same scales."""
    departures: Drawing | None = None
    """The measured spectrum at a far end that moves."""
    caption: str = ""


def picture_scan(
    scan: Scan,
    method: str | None = None,
    range_db: float | None = None,
    *,
    estimate: Estimate | None = None,
    residual: bool = False,
) -> ScanPictures:
    """A scan's angle-delay spectrum and delay profile, as the report and the window draw them.

    Args:
        scan: It is calibrated first.
        method: One of the result's `methods`. Any other gives the first.
        range_db: Of the colours. By default they reach from the peak down to the background.
        estimate: The scan's own. Its rig is applied, and its paths focus an array and stay in view.
        residual: Show what those leave, in place of the sweeps and on their scales.

    Returns:
        The drawings.
    """
    scan, paths = calibrate(scan), estimate.paths if estimate else None
    scan = estimate.rig.apply(scan) if estimate and estimate.rig else scan
    methods = tuple(methods_for(scan))
    method = method if method in methods else methods[0]
    if scan.magnitude_only:
        return ScanPictures(scan, None, None, _received(scan, scan.s21), methods, method)
    signals, remark = [scan.s21, estimate.residual] if estimate else [scan.s21], ""
    shown = replace(scan, s21=signals[1]) if residual else scan
    if estimate and estimate.weights is not None:
        signals, remark = [*channel_sweeps(scan, estimate)], UNEVEN_NOISE
    whole, signals = _profile(scan, signals[0], paths), signals[: 1 + residual]
    *_, (spectrum, beams) = _images(scan, signals, method, whole.span_ns, paths, range_db)
    spectrum = replace(spectrum, caption=f"{spectrum.caption} {remark}".strip())
    profiles = [_profile(scan, signals[1]), whole] if residual else [whole]
    inset = beams or _received(scan, signals[-1])
    return ScanPictures(shown, spectrum, draw_profile(*profiles), inset, methods, method)


def picture_fit(scan: Scan, estimate: Estimate | None) -> FitPictures:
    """`scan` is calibrated, and as it was stated."""
    scan, left = channel_of(scan, estimate)
    found, measured = FitPictures(), scan.s21
    if (estimate is None or not scan.aperture.circle_radius_m) and (
        own := _received(scan, measured)
    ):
        found.received = [own, *_maps(scan, measured)]
    if estimate is None:
        mean = draw_sweep(scan.frequency_hz, np.sqrt(mean_power(measured.T)), None, "")[0]
        return found if found.received or len(scan.frequency_hz) < 2 else FitPictures([mean])
    fitted = np.subtract(measured, left, dtype=np.complex64)
    parts = {"Measured": measured, "Reconstructed": fitted, "Residual": left}
    profiles = {name: _profile(scan, sweeps, estimate.paths) for name, sweeps in parts.items()}
    if estimate.static is not None:
        # At noisy frequencies it is only the mean of the noise.
        leakage = estimate.static * (1 if estimate.weights is None else estimate.weights)
        profiles["Leakage"] = _profile(scan, np.broadcast_to(leakage, measured.shape))
    found.profiles = {name: thinned(own.curve.x, own.curve.y) for name, own in profiles.items()}
    images = partial(
        _images, scan, view_ns=profiles["Measured"].span_ns, paths=estimate.paths, cut=True
    )
    has_maps, methods = len(found.received) > 1, methods_for(scan)
    sweeps, _ = next(images([measured], None if has_maps else EACH_SWEEP))
    found.sweeps = shapes.small(sweeps, widen=False)
    if _has_elements(scan) or _turns(scan):
        spectra, insets = zip(*images(parts.values(), next(iter(methods))), strict=True)
        found.spectra = dict(zip(parts, map(shapes.small, spectra), strict=True))
        found.received += filter(None, insets[:1])
        found.caption = spectra[0].caption
    if DEPARTURE in methods and not has_maps:
        found.departures = shapes.small(next(images([measured], DEPARTURE))[0])
    return found


def doppler_picture(scan: Scan) -> tuple[Drawing, float]:
    """A calibrated scan's delay-Doppler spectrum, and its Doppler spread."""
    view_ns = _profile(scan, coherent(scan).s21, averaged=True).span_ns
    spectrum = delay_doppler_spectrum(scan, max_delay_s=view_ns[1] / 1e9)
    rows = Rows("", Scale("Doppler shift", "Hz", column="doppler_hz"), spectrum.doppler_hz)
    held_ns = 1e9 * (spectrum.delay_s[[0, -1]] + np.array([-0.5, 0.5]) * spectrum.delay_s[1])
    cells, levels_db = rows.cells(spectrum.power), shapes.colour_levels(spectrum.power)
    return shapes.small(rows.drawing(cells, tuple(held_ns), view_ns, levels_db)), spectrum.spread_hz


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


def polar_power(scan: Scan) -> Drawing:
    profile = angle_profile(scan)
    return draw_polar(profile.angle_rad, profile.power)


def merged_rows(aperture: Aperture) -> str:
    """A caption for a picture of sweeps by the scanned end's place or by time."""
    merged = {"polarisations": aperture.is_polarised, "the far end's places": aperture.ends[1:]}
    names = " and ".join(name for name, found in merged.items() if found)
    return f"Where {names} share a row, it shows the strongest." if names else ""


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


def _received(scan: Scan, sweeps: ComplexArray) -> Drawing | None:
    if _has_elements(scan):
        states = States(scan)
        weights = len(sweeps) * states.weights(states.aperture.ends[1:])
        weights = states.polarisation_factors if is_thinned(scan) else weights
        return ElementMap(scan.aperture).drawing(weights * mean_power(sweeps))
    return polar_power(replace(scan, s21=sweeps)) if _turns(scan) else None


def _maps(scan: Scan, sweeps: ComplexArray) -> Iterator[Drawing]:
    """A horn's power against azimuth and each other axis."""
    power = mean_power(sweeps)
    for axis, (angles, _) in scanned_axes(scan).items() if _turns(scan) else ():
        if axis != "azimuth" and len(angles) > 1:
            (azimuth_rad, _), grid = strongest_by_angle(scan, power, ["azimuth", axis])
            x = Rows.of_angles(shapes.angle_scale(scan.aperture, "azimuth"), azimuth_rad)
            y = Rows.of_angles(shapes.angle_scale(scan.aperture, axis), angles)
            yield y.against(x, power_to_db(grid), shapes.colour_levels(power), POWER)


def _images(
    scan: Scan,
    signals: Iterable[ComplexArray],
    method: str | None,
    view_ns: Span,
    paths: PathTable | None,
    range_db: float | None = None,
    cut: bool = False,
) -> Iterator[tuple[Drawing, Drawing | None]]:
    """Of sweeps taken as the scan's were, on the first's colours. Without a method, in order.

    Each comes with an array's directions at their strongest delay.
    """
    kind, axis = methods_for(scan)[method] if method else _EACH
    beams, levels_db = kind and _has_elements(scan, axis), None
    used, distance_m, caption = _focus(scan, axis, paths) if beams else (slice(None), np.inf, "")
    # Every direction costs as much as a sweep, so an array's delays end with the view.
    last_s = view_ns[1] / 1e9 if beams or cut else None
    oversample = 4 if len(scan.frequency_hz) <= _COLUMNS // 4 else 2
    if oversample * len(scan.frequency_hz) > _COLUMNS:
        last_s = last_s or 2 * view_ns[1] / 1e9  # Or most columns would go to what is out of view.
    transform = DelayTransform(scan.frequency_hz, "hann", oversample, last_s)
    analyser = kind and SpectrumAnalyser(scan.select(used), transform, kind, (0, distance_m), axis)
    caption = (
        " ".join([caption, *analyser.notes]).strip() if analyser else merged_rows(scan.aperture)
    )
    if analyser and scan.aperture.is_polarised:
        caption = f"{caption} It holds the power of all polarisations.".strip()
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
        drawing = rows.drawing(cells, (-step_ns / 2, end_ns), view_ns, levels_db)
        yield replace(drawing, caption=caption), inset


def _beams(
    aperture: Aperture, analyser: SpectrumAnalyser, sweeps: ComplexArray
) -> tuple[Rows, FloatArray, Drawing | None]:
    scale, inset = shapes.angle_scale(aperture, analyser.axis), None
    # Only the scanned end has an inset.
    layout = None if analyser.axis.startswith("departure") else aperture.layout
    spectrum, directions = analyser.with_directions(sweeps) if layout else (analyser(sweeps), None)
    if layout and directions and layout.dimensions > 1:
        inset = _direction_picture(aperture, directions)
    elif layout:
        order = np.argsort(degrees := scale.place(spectrum))
        curve = Lines(degrees[order], shapes.decibels(spectrum.power.max(axis=1))[order])
        low, high = shapes.rounded_span(curve.y + 1, 5)
        y = POWER.over(max(low - 1, high - shapes.RANGE_DB), high)
        inset = Drawing("Strongest at each angle", scale, y, [curve])
    return Rows.of_angles(scale, spectrum.angle_rad), spectrum.power, inset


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


def _direction_picture(aperture: Aperture, spectrum: DirectionSpectrum) -> Drawing:
    """The side that the array reports. The spectrum comes in whole degrees."""
    first, last = shapes.angle_span(aperture, "azimuth")
    power = spectrum.power[np.arange(round(first), round(last) + 1) % 360].T
    bottom, top = np.flatnonzero(np.isfinite(power).any(axis=1))[[0, -1]]
    low, high = np.degrees(spectrum.elevation_rad[[bottom, top]])
    x, y = shapes.angle_scale(aperture, "azimuth"), shapes.angle_scale(aperture, "elevation")
    levels_db = shapes.colour_levels(power, _DIRECTION_RANGE_DB)
    extent = (first - 0.5, last + 0.5), (low - 0.5, high + 0.5)
    picture = shapes.shaded(power_to_db(power[bottom : top + 1]), levels_db, *extent)
    return Drawing("Strongest in each direction", x, y.over(low - 4, high + 4), picture=picture)
