"""One sweep as its plots draw it. This runs on worker threads, without Qt."""

from dataclasses import dataclass

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing._internal import decibels, profile_shape, sweep_responses, thinned
from chansounder.processing.analysis import Curve
from chansounder.storage import Scan


@dataclass(frozen=True, eq=False)
class SweepShape:
    magnitude: Curve
    phase: Curve | None
    removed_ns: float
    """The phase is relative to a path of this delay, or it would wrap too often to be read."""


def sweep_shape(frequency_hz: FloatArray, sweep: ComplexArray, peak_ns: float | None) -> SweepShape:
    """`peak_ns` is None for a sweep without phase."""
    ghz = frequency_hz / 1e9
    magnitude = thinned(ghz, decibels(np.abs(sweep) ** 2))
    if peak_ns is None:
        return SweepShape(magnitude, None, 0.0)
    levelled = sweep * np.exp(2j * np.pi * ghz * peak_ns)
    phase_deg = np.angle(levelled * np.conj(levelled.mean()), deg=True)
    return SweepShape(magnitude, thinned(ghz, phase_deg), peak_ns)


def one_sweep(scan: Scan, row: int) -> SweepShape:
    if scan.magnitude_only:
        return sweep_shape(scan.frequency_hz, scan.s21[row], None)
    profile = profile_shape(sweep_responses(scan.frequency_hz, scan.s21[row]).profile())
    return sweep_shape(scan.frequency_hz, scan.s21[row], profile.peak_ns)
