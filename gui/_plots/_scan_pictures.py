"""All that is drawn of one scan. This runs on worker threads, without Qt."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chansounder import PathTable
from chansounder._internal import FloatArray
from chansounder.gui._plots._arrays import ElementMap, Trace, angle_trace, direction_picture
from chansounder.gui._plots._pictures import Picture, Rows, colour_levels, turns
from chansounder.gui._plots._shapes import (
    Curve,
    ProfileShape,
    SweepShape,
    decibels,
    pooled,
    profile_shape,
    sweep_shape,
)
from chansounder.processing._internal import (
    DelayTransform,
    SpectrumAnalyser,
    central_rows,
    focus_m,
    omnidirectional_weights,
    spectrum_axes,
    spectrum_methods,
    sweep_responses,
)
from chansounder.processing.spectra import angle_profile
from chansounder.storage import Scan

EACH_SWEEP = "Each sweep"
_METHODS = {"bartlett": "Bartlett", "phase-mode": "Phase modes", "pointing": EACH_SWEEP}
# Enough to zoom in by a few times.
_COLUMNS = 4096


@dataclass(frozen=True, eq=False)
class ScanPictures:
    """A scan without phase has only its inset."""

    picture: Picture | None = None
    profile: ProfileShape | None = None
    measured: ProfileShape | None = None
    """Behind a residual."""
    inset: Curve | Trace | Picture | None = None
    caption: str = ""


@dataclass(frozen=True, eq=False)
class _Spectrum:
    rows: Rows
    delay_s: FloatArray
    power: FloatArray
    inset: Trace | Picture | None = None
    caption: str = ""


def methods_for(scan: Scan) -> dict[str, tuple[Any, Any]]:
    """By its name in the window, each spectrum's method and angle. The default comes first."""
    aperture = scan.aperture
    if _has_elements(scan):
        beams = {f"Bartlett, {axis}": ("bartlett", axis) for axis in spectrum_axes(aperture)}
        return {**beams, EACH_SWEEP: ("pointing", None)}
    methods = spectrum_methods(aperture) if _turns(scan) else ("pointing",)
    return {_METHODS[method]: (method, "azimuth") for method in methods}


def picture_scan(
    scan: Scan,
    method: str,
    range_db: float,
    whole: Scan | None = None,
    paths: PathTable | None = None,
) -> ScanPictures:
    """A residual is shown on the scales of the `whole` scan. `paths` focus an array, and are
    kept in view."""
    if scan.magnitude_only:
        return ScanPictures(inset=_received(scan))
    profile, measured = _profile(scan), None if whole is None else _profile(whole)
    view_ns = (measured or profile).span_ns
    if paths is not None and len(paths):
        # Beamforming finds paths that no delay profile shows.
        found_ns, last_ns = 1e9 * paths.delay_s, float(profile.curve.x[-1])
        first_ns = min(view_ns[0], max(0.9 * found_ns.min(), 0))
        view_ns = (first_ns, max(view_ns[1], min(1.1 * found_ns.max(), last_ns)))
        profile = replace(profile, span_ns=view_ns)
        measured = measured and replace(measured, span_ns=view_ns)
    found = _spectrum(scan, method, view_ns[1], paths)
    scale = found if whole is None else _spectrum(whole, method, view_ns[1], paths)
    power, group = pooled(found.power, _COLUMNS)
    cells, step_ns = found.rows.blank(power.shape[1]), found.delay_s[1] * 1e9
    found.rows.enter(cells, range(len(power)), power)
    delay_ns = (-step_ns / 2, (power.shape[1] * group - 0.5) * step_ns)
    picture = found.rows.picture(cells, delay_ns, view_ns, colour_levels(scale.power, range_db))
    return ScanPictures(picture, profile, measured, found.inset or _received(scan), found.caption)


def one_sweep(scan: Scan, row: int) -> SweepShape:
    sweep = scan.s21[row]
    if scan.magnitude_only:
        return sweep_shape(scan.frequency_hz, sweep, None)
    profile = profile_shape(sweep_responses(scan.frequency_hz, sweep).profile())
    return sweep_shape(scan.frequency_hz, sweep, profile.peak_ns)


def polar_curve(scan: Scan) -> Curve:
    profile = angle_profile(scan)
    return Curve(np.degrees(profile.angle_rad), decibels(profile.power))


def _has_elements(scan: Scan) -> bool:
    return scan.aperture.layout is not None and scan.aperture.layout.dimensions > 0


def _turns(scan: Scan) -> bool:
    return scan.aperture.layout is None and turns(scan.pointing.azimuth_rad)


def _profile(scan: Scan) -> ProfileShape:
    transform = DelayTransform(scan.frequency_hz)
    profile = transform.profile(scan.s21, omnidirectional_weights(scan))
    # An array's spectrum ends where this does, and must not leave out what its gain would show.
    return profile_shape(profile, len(scan.s21) if _has_elements(scan) else 1)


def _received(scan: Scan) -> Curve | Trace | Picture | None:
    if _has_elements(scan):
        return ElementMap(scan.aperture).shape(np.mean(np.abs(scan.s21) ** 2, axis=1))
    return polar_curve(scan) if _turns(scan) else None


def _spectrum(scan: Scan, name: str, last_ns: float, paths: PathTable | None) -> _Spectrum:
    method, axis = methods_for(scan)[name]
    oversample = 4 if len(scan.frequency_hz) <= _COLUMNS // 4 else 2
    if _has_elements(scan) and name != EACH_SWEEP:
        # Every direction costs as much as a sweep, so delays beyond the view are left out.
        transform = DelayTransform(scan.frequency_hz, "hann", oversample, last_ns / 1e9)
        return _array_spectrum(scan, transform, axis, paths)
    if _turns(scan):
        transform = DelayTransform(scan.frequency_hz, oversample=oversample)
        spectrum = SpectrumAnalyser(scan, transform, method)(scan.s21)
        return _Spectrum(
            Rows.round_the_circle(spectrum.azimuth_rad), spectrum.delay_s, spectrum.power
        )
    responses = sweep_responses(scan.frequency_hz, scan.s21, oversample=oversample)
    rows = Rows.of_sweeps(scan.aperture, scan.pointing)
    return _Spectrum(rows, responses.delay_s, responses.power)


def _array_spectrum(
    scan: Scan, transform: DelayTransform, axis: Any, paths: PathTable | None
) -> _Spectrum:
    """Focused, and cut down to the middle of a very large array, as the report's is."""
    aperture, element_m = scan.aperture, scan.pointing.element_m
    assert aperture.layout is not None and element_m is not None
    part = scan.select(central_rows(scan))
    distance_m = np.inf if paths is None else focus_m(element_m, paths)
    analyser = SpectrumAnalyser(part, transform, focus=(0.0, distance_m), axis=axis)
    inset: Trace | Picture
    if aperture.layout.dimensions == 1:
        spectrum = analyser(part.s21)
        inset = angle_trace(aperture, axis, spectrum)
    else:
        spectrum, directions = analyser.with_directions(part.s21)
        inset = direction_picture(aperture, directions)
    words = [aperture.layout.ambiguity]
    if np.isfinite(distance_m):
        words.append(
            f"Focused at {distance_m:.1f}\N{NO-BREAK SPACE}m, the strongest path's distance."
        )
    if len(part.s21) < len(scan.s21):
        words.append(f"From the middle {len(part.s21):,} of {len(scan.s21):,} sweeps.")
    rows = Rows.of_beams(aperture, axis, spectrum.angle_rad)
    return _Spectrum(rows, spectrum.delay_s, spectrum.power, inset, " ".join(words).strip())
