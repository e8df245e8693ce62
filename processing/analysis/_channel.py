"""What a scan's figures need of its sweeps. This runs in the workers."""

from typing import Any

from chansounder._internal import power_to_db
from chansounder.processing.estimation import Estimate
from chansounder.processing.statistics._dense import summarise_dense
from chansounder.processing.statistics._profiles import Profiler
from chansounder.storage import Scan


def measure_channel(scan: Scan, estimate: Estimate) -> dict[str, Any]:
    """The fields of `ScanResult` that come from a calibrated scan's sweeps, less their leakage."""
    profiler = Profiler(scan, oversample=4)
    sweeps = scan.s21 if estimate.static is None else scan.s21 - estimate.static
    profile = profiler.profile(sweeps)
    return {
        "gain_db": float(power_to_db(profiler.mean_power(sweeps))),
        "profile": profile,
        "phasors": profiler.phasors(sweeps, profile.noise_db),
        "dense": summarise_dense(scan, estimate),
    }
