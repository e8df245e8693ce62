"""The drawings of one sweep, and the curves that a scan's sweeps add up to."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from chansounder import Geometry, InputError, Pointing
from chansounder._internal import ComplexArray, FloatArray, is_evenly_spaced
from chansounder.processing.analysis._drawing import DELAY, POWER, Drawing, Lines, Scale, Span
from chansounder.processing.analysis._pictures import _shapes as shapes
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.spectra._delay import sweep_responses
from chansounder.processing.statistics._profiles import ROUNDING_STEPS
from chansounder.storage import Scan

# Computed or windowed data has floors far below these, which would flatten the rest.
_SWEEP_DEPTH_DB, _PROFILE_DEPTH_DB = 80, 100
_POLAR_RANGE_DB = 40
# An analyser's "normal" window, with side lobes 44 dB down. Towards the band's ends it falls so
# low that undoing it would magnify whatever leaks through the gate.
_GATE_BETA, _LEAST_GATE_WINDOW = 6, 0.1
# So that a gate's edges fall within an eighth of a resolution cell of where they are set.
_GATE_OVERSAMPLING = 4


def draw_sweep(
    frequency_hz: FloatArray, s21: ComplexArray, peak_ns: float | None, title: str = "Magnitude"
) -> tuple[Drawing, Drawing | None]:
    """The magnitude; and the phase, unless `peak_ns` is None. That is relative to a path of this
    delay, or it would wrap too often to be read."""
    ghz = frequency_hz / 1e9
    x = Scale("Frequency", "GHz", (ghz[0], ghz[-1]))
    level = Lines(ghz, shapes.decibels(np.abs(s21) ** 2))
    low, high = shapes.rounded_span(level.y, 10)
    y = Scale("Magnitude", "dB", (max(low, high - _SWEEP_DEPTH_DB), high))
    magnitude = Drawing(title, x, y, [level])
    if peak_ns is None:
        return magnitude, None
    levelled = s21 * np.exp(2j * np.pi * ghz * peak_ns)
    phase = Lines(ghz, np.angle(levelled * np.conj(np.nansum(levelled)), deg=True))
    title = f"Phase, less {peak_ns:.2f} ns"
    return magnitude, Drawing(title, x, Scale("Phase", "°", (-195, 195)), [phase])


def picture_sweep(
    scan: Scan, row: int, gate_ns: Span | None = None, title: str = "Magnitude"
) -> list[Drawing | None]:
    """One sweep's delay profile, magnitude and phase. Without phase there is only the magnitude.

    Args:
        scan: It is shown as it is.
        row: Of the sweep.
        gate_ns: Delays to keep. The gated response is then drawn over the whole one.
        title: The magnitude's. The sweep's polarisations and far element are added.

    Returns:
        The three drawings.
    """
    frequency_hz, s21 = scan.frequency_hz, scan.s21[row]
    title = with_ports(title, scan.geometry, scan.pointing[[row]])
    if scan.magnitude_only:
        return [None, *draw_sweep(frequency_hz, s21, None, title)]
    shape = sweep_profile(frequency_hz, s21)
    magnitude, phase = draw_sweep(frequency_hz, s21, shape.peak_ns, title)
    if gate_ns is not None:
        kept = _gated(frequency_hz, s21, gate_ns)
        peak_ns = sweep_profile(frequency_hz, np.nan_to_num(kept)).peak_ns
        gated, phase = draw_sweep(frequency_hz, kept, peak_ns)
        (whole,), (own,) = magnitude.layers, gated.layers
        label = "Gated, {:.1f} to {:.1f} ns".format(*gate_ns)
        layers = [Lines(whole.x, whole.y, "muted", "Whole"), Lines(own.x, own.y, label=label)]
        ends_db = [*magnitude.y.view, *gated.y.view]
        magnitude = Drawing(title, gated.x, gated.y.over(min(ends_db), max(ends_db)), layers)
    return [draw_profile(shape), magnitude, phase]


def _gated(frequency_hz: FloatArray, s21: ComplexArray, gate_ns: Span) -> ComplexArray:
    """The response of these delays alone. NaN at the band's ends."""
    if not is_evenly_spaced(frequency_hz, ROUNDING_STEPS):
        raise InputError("A gate needs evenly spaced frequencies.")
    count, window = len(s21), np.kaiser(len(s21), _GATE_BETA)
    impulse = np.fft.ifft(window * s21, _GATE_OVERSAMPLING * count)
    period_ns = 1e9 * (count - 1) / np.ptp(frequency_hz)
    delay_ns = np.linspace(0, period_ns, len(impulse), endpoint=False)
    inside = (delay_ns - gate_ns[0]) % period_ns <= gate_ns[1] - gate_ns[0]
    kept = np.fft.fft(impulse * inside)[:count] / window
    return np.where(window > _LEAST_GATE_WINDOW, kept, np.nan)


def sweep_profile(frequency_hz: FloatArray, s21: ComplexArray) -> shapes.ProfileShape:
    return shapes.profile_shape(sweep_responses(frequency_hz, s21).profile())


def with_ports(title: str, geometry: Geometry, row: Pointing) -> str:
    """One sweep's polarisations and far element, without which it would pass for a repeat."""
    near, far = ("Rx", "Tx") if geometry.scanned_end == "rx" else ("Tx", "Rx")
    parts = []
    for end, slant_rad in ((near, row.slant_rad), (far, row.far_slant_rad)):
        if slant_rad is not None:
            slant = f"{math.degrees(slant_rad[0]):z.0f}°"
            parts.append(f"{end} {({'0°': 'V', '90°': 'H'}).get(slant, slant)}")
    if row.far_element_m is not None:
        parts.append(f"{far} at {millimetres(row.far_element_m[0])}")
    elif row.departure_azimuth_rad is not None:
        parts.append(f"{far} at {math.degrees(row.departure_azimuth_rad[0]):z.1f}°")
    return f"{title}: {', '.join(parts)}" if parts else title


def millimetres(place_m: FloatArray) -> str:
    return f"({', '.join(f'{round(1e3 * value, 1):zg}' for value in place_m)}) mm"


def draw_profile(shape: shapes.ProfileShape, behind: shapes.ProfileShape | None = None) -> Drawing:
    """`behind` is drawn faintly for comparison, and sets the axes."""
    whole, noise_db = behind or shape, shape.noise_db
    levels = max(noise_db - 8, whole.peak_db - _PROFILE_DEPTH_DB), whole.peak_db + 2
    floor = Lines(shape.curve.x[[0, -1]], [noise_db] * 2, "fit", style="--")
    faint = [Lines(behind.curve.x, behind.curve.y, "faint", "With the paths")] if behind else []
    axes = DELAY.over(*whole.span_ns), POWER.over(*shapes.rounded_span(levels, 10))
    title = f"Delay profile, noise floor {noise_db:.0f} dB"
    return Drawing(title, *axes, [*faint, floor, shape.curve])


def overlaid_profiles(profiles: Mapping[str, DelayProfile]) -> Drawing:
    """By their labels. The strongest sets the axes."""
    held, layers = [shapes.profile_shape(profile) for profile in profiles.values()], []
    for index, (label, shape) in enumerate(zip(profiles, held, strict=True)):
        style: Any = "--" if index > 1 else "-"  # Polarisations often coincide in pairs.
        layers.append(replace(shape.curve, colour=index, label=label, style=style))
    top = max(held, key=lambda shape: shape.peak_db)
    y = POWER.over(max(held[0].noise_db - 6, top.peak_db - _SWEEP_DEPTH_DB), top.peak_db + 3)
    return Drawing("", DELAY.over(*top.span_ns), y, layers)


def draw_polar(azimuth_rad: FloatArray, power: FloatArray) -> Drawing:
    """Azimuths ascend, and run anticlockwise from +x as in the room seen from above."""
    level_db = shapes.decibels(np.append(power, power[0]))
    degrees = np.degrees(np.append(azimuth_rad, azimuth_rad[0] + 2 * np.pi))
    low, high = shapes.rounded_span(level_db, 5)
    y = POWER.over(np.clip(low - 5, high - _POLAR_RANGE_DB, high - 15), high)
    unmeasured = np.flatnonzero(np.diff(degrees) > 2.5 * np.median(np.diff(degrees))) + 1
    curve = Lines(*np.insert([degrees, level_db], unmeasured, np.nan, axis=1))
    return Drawing("Polar power", Scale("Azimuth", "°", (0, 360)), y, [curve], polar=True)
