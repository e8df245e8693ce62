"""The arrays behind one scan's figures. This runs in the workers, which hold the residual."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chansounder import PathTable
from chansounder._internal import ComplexArray, FloatArray, power_to_db, wrap_azimuth
from chansounder.processing.analysis._array_pictures import central_rows, element_powers, focus_m
from chansounder.processing.analysis._raster import onto_cells, pack
from chansounder.processing.estimation import Estimate
from chansounder.processing.estimation._omnidirectional import omnidirectional_weights
from chansounder.processing.spectra import AngleDelaySpectrum, DelayProfile
from chansounder.processing.spectra._angles import SpectrumAnalyser
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.processing.spectra._pointings import scanned_axes, strongest_by_angle
from chansounder.processing.statistics._extent import channel_extent
from chansounder.storage import Scan

PARTS = ("measured", "reconstructed", "residual")
AZIMUTH_EDGES_DEG = np.arange(361.0) - 0.5
_MOST_CELLS = 330  # No more than a panel has pixels, or the page would drop peaks.
# The delay axis spans what a colour scale can show, and ends before a faint tail does.
_SHOWN_DB = 45
_SHOWN_SHARE = 0.997


def scan_pictures(
    scan: Scan, estimate: Estimate | None, profile: DelayProfile | None
) -> dict[str, Any]:
    """`scan` is calibrated. Images have delay along their columns, and are packed as bytes."""
    leakage = 0 if estimate is None or estimate.static is None else estimate.static
    pictures: dict[str, Any] = {}
    if (layout := scan.aperture.layout) is not None:
        has_spectrum = layout.dimensions > 0
        pictures |= element_powers(scan, scan.s21 - leakage) if has_spectrum else {}
    else:
        has_spectrum = len(scanned_axes(scan).get("azimuth", [()])[0]) > 1
    if has_spectrum and not layout and (not scan.aperture.resolves_by_phase or estimate is None):
        pictures |= _power_by_direction(scan, np.mean(np.abs(scan.s21 - leakage) ** 2, axis=1))
    if estimate is None or profile is None:
        power_db = power_to_db(np.mean(np.abs(scan.s21) ** 2, axis=0))
        return pictures | {"frequency_db": power_db.astype(np.float32)}
    span_s = delay_span_s(profile, estimate.paths)
    return pictures | _delay_pictures(scan, estimate, span_s, has_spectrum)


def delay_span_s(profile: DelayProfile, paths: PathTable) -> tuple[float, float]:
    """The delays worth showing: nearly all the power, and every path that is not far down."""
    level_db, end_s = profile.power_db, float(profile.delay_s[-1])
    margin_s = 24 * float(profile.delay_s[1])
    extent = channel_extent(profile, paths, margin_s)
    clear = level_db > max(profile.noise_db + 12, level_db.max() - _SHOWN_DB)
    delays = extent.unwrap(profile.delay_s)
    rows = np.flatnonzero(clear & extent.holds(delays))
    rows = rows[np.argsort(delays[rows])]
    earlier = np.cumsum(profile.power[rows]) - profile.power[rows]
    rows = rows[earlier < _SHOWN_SHARE * profile.power[rows].sum()]
    shown = paths.power_db > paths.power_db.max(initial=-np.inf) - _SHOWN_DB
    delays = np.concatenate([delays[rows], paths.delay_s[shown]])
    delays = np.clip(delays, 0, end_s)
    if not len(delays):
        return 0.0, end_s
    margin_s += 0.08 * float(np.ptp(delays))
    start_s, stop_s = float(delays.min()) - margin_s, min(end_s, float(delays.max()) + margin_s)
    return (start_s if start_s > 0.3 * stop_s else 0.0), stop_s


def _delay_pictures(
    scan: Scan, estimate: Estimate, span_s: tuple[float, float], has_spectrum: bool
) -> dict[str, Any]:
    cells = (span_s[1] - span_s[0]) * scan.frequency_band.bandwidth_hz
    oversample = 2 if cells > _MOST_CELLS / 2 else 4
    transform = DelayTransform(scan.frequency_hz, oversample=oversample, max_delay_s=span_s[1])
    edges_s = np.linspace(*span_s, int(np.clip(cells * oversample, 2, _MOST_CELLS)) + 1)
    shown = transform.delay_s >= span_s[0]
    weights, images = omnidirectional_weights(scan), {}
    pictures = {"span_ns": np.multiply(span_s, 1e9), "delay_ns": transform.delay_s[shown] * 1e9}

    def by_delay(power: FloatArray) -> FloatArray:
        return onto_cells(transform.delay_s, power.T, edges_s).T

    def add_profile(name: str, sweeps: ComplexArray) -> FloatArray:
        power = np.abs(transform(sweeps.astype(np.complex64))) ** 2
        pictures[f"{name}_db"] = power_to_db(weights @ power)[shown].astype(np.float32)
        return power

    by_azimuth = has_spectrum and not scan.aperture.layout and _one_turn(scan)
    leakage = 0 if estimate.static is None else estimate.static
    if estimate.static is not None:
        add_profile("leakage", np.broadcast_to(leakage, scan.s21.shape))
    signals = (scan.s21 - leakage, scan.s21 - estimate.residual, estimate.residual - leakage)
    for part, sweeps in zip(PARTS, signals, strict=True):
        power = add_profile(part, sweeps)
        if part == "measured":
            images["sweeps"] = _by_sweep(scan, by_delay(power), by_azimuth)
    if has_spectrum:
        spectra, more = _spectra(scan, transform, estimate.paths, signals)
        for part, spectrum in zip(PARTS, spectra, strict=True):
            images[part] = _by_azimuth(spectrum.angle_rad, by_delay(spectrum.power))
        pictures |= {**more, "angle_rad": spectra[0].angle_rad}
    top_db = float(power_to_db(max(np.nanmax(image) for image in images.values())))
    pictures["by_azimuth"] = np.array(by_azimuth)
    packed = {name: pack(image, top_db) for name, image in images.items()}
    return {**pictures, **packed, "top_db": top_db, "sweep_count": len(scan.s21)}


def _spectra(
    scan: Scan, transform: DelayTransform, paths: PathTable, signals: Sequence[ComplexArray]
) -> tuple[list[AngleDelaySpectrum], dict[str, Any]]:
    """Of each signal; and what else the figures need."""
    if (element_m := scan.pointing.element_m) is None:
        return [*map(SpectrumAnalyser(scan, transform), signals)], {"axis": "azimuth"}
    rows, distance_m = central_rows(scan), focus_m(element_m, paths)
    part = scan.select(rows)
    analyser = SpectrumAnalyser(part, transform, focus=(0.0, distance_m))
    first, directions = analyser.with_directions(signals[0][rows])
    is_line = scan.aperture.layout is not None and scan.aperture.layout.dimensions == 1
    power = first.power.max(axis=1) if is_line else directions.power
    return [first, *(analyser(sweeps[rows]) for sweeps in signals[1:])], {
        "axis": analyser.axis,
        "focus_m": distance_m,
        "spectrum_sweeps": len(part.s21),
        "direction_db": power_to_db(power).astype(np.float32),
    }


def _by_sweep(scan: Scan, power: FloatArray, by_azimuth: bool) -> FloatArray:
    """Against the antenna's azimuth, its place along a line, or else the sweep's number."""
    if by_azimuth:
        return _by_azimuth(scan.pointing.azimuth_rad, power)
    place = np.arange(len(power), dtype=float)
    if (layout := scan.aperture.layout) is not None and layout.dimensions == 1:
        place = scan.aperture.ends[0].position_m @ layout.axes[0]
    count = min(len(power), _MOST_CELLS)
    margin = (np.ptp(place) or 1.0) / max(len(power) - 1, 1) / 2
    return onto_cells(
        place, power, np.linspace(place.min() - margin, place.max() + margin, count + 1)
    )


def _one_turn(scan: Scan) -> bool:
    others = (angles for axis, (angles, _) in scanned_axes(scan).items() if axis != "azimuth")
    return bool(scan.aperture.circle_radius_m) or all(len(angles) == 1 for angles in others)


def _by_azimuth(azimuth_rad: FloatArray, power: FloatArray) -> FloatArray:
    degrees = wrap_azimuth(np.degrees(azimuth_rad), 360)
    return onto_cells(degrees, power, AZIMUTH_EDGES_DEG, period=360)


def _power_by_direction(scan: Scan, power: FloatArray) -> dict[str, Any]:
    (azimuth_rad,), strongest = strongest_by_angle(scan, power, ["azimuth"])
    pictures = {"azimuth_rad": azimuth_rad, "azimuth_db": power_to_db(strongest)}
    for axis, (angles, _) in scanned_axes(scan).items():
        if axis in ("elevation", "departure_azimuth") and len(angles) > 1:
            grid = strongest_by_angle(scan, power, ["azimuth", axis])[1]
            pictures[f"{axis}_rad"] = angles
            pictures[f"{axis}_map_db"] = power_to_db(_by_azimuth(azimuth_rad, grid))
    return pictures
