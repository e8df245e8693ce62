"""Dense multipath, reduced to the moments that loss, K-factor and spreads need."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from chansounder import SPEED_OF_LIGHT, OmniPattern, PathTable
from chansounder._arrays import FloatArray
from chansounder.processing.clustering._moments import (
    circular_spread,
    mean_azimuth,
    rms_spread,
    shares,
)
from chansounder.processing.estimation._omnidirectional import omnidirectional_weights
from chansounder.processing.spectra._delay import DelayProfile, DelayTransform, noise_margin
from chansounder.processing.spectra._extent import HANN_LOBE_CELLS, channel_extent

if TYPE_CHECKING:
    from chansounder.processing.estimation import Estimate
    from chansounder.storage import Scan

# A tail is followed into the noise as a mean over this many cells, and down to 1 dB above it.
_SMOOTHED_CELLS, _LEAST_MARGIN = 32, 1.26
# An array's elements all see the same dense power. One with this many times more is spoilt.
_SPOILT = 10


@dataclass(frozen=True, kw_only=True)
class DenseSummary:
    """One scan's dense multipath. Spreads are RMS, and circular in angle; NaN is unknown."""

    power: float
    """On the scale of the paths' `power`."""
    delay_s: float
    delay_spread_s: float
    azimuth_rad: float = np.nan
    azimuth_spread_rad: float = np.nan
    departure_azimuth_rad: float = np.nan
    departure_spread_rad: float = np.nan
    paths_power: float | None = None
    """What the paths add up to in the sweeps. Where they overlap, this is not their powers' sum."""


def summarise_dense(scan: "Scan", estimate: "Estimate") -> DenseSummary:
    """All that the paths leave of a calibrated scan, but for leakage, noise and early arrivals."""
    static = 0 if estimate.static is None else estimate.static
    sweeps, left = scan.s21 - static, estimate.residual - static
    weights, left_power = omnidirectional_weights(scan), np.mean(np.abs(left) ** 2, axis=1)
    if scan.aperture.resolves_by_phase:
        sound = left_power <= _SPOILT * np.median(left_power)
        weights = weights * sound * weights.sum() / weights[sound].sum()
    transform = DelayTransform(scan.frequency_hz, oversample=1)
    whole, rest = transform.profile(sweeps, weights), transform.profile(left, weights)
    extent = channel_extent(whole, estimate.paths)
    delay_s = extent.unwrap(whole.delay_s)
    lobe_s = HANN_LOBE_CELLS * whole.delay_s[1] + 2 * scan.geometry.radius_m / SPEED_OF_LIGHT
    on_time = delay_s >= extent.onset_s - lobe_s
    power = _above_noise(rest, len(left)) * on_time
    in_paths, in_rest = np.sum((whole.power - rest.power)[on_time]), max(power.sum(), 0.0)
    if estimate.echoes and estimate.response is not None:
        without_echoes = transform.profile(left / estimate.response, weights)
        power = _above_noise(without_echoes, len(left)) * on_time
    paths_power = estimate.paths.power.sum()
    scale = weights @ np.mean(np.abs(sweeps) ** 2, axis=1) / (whole.power.sum() or 1)
    if in_paths > 0 and paths_power:
        # What a beam gathers depends on its pattern, which the paths' powers allow for.
        if scan.geometry.antenna.pattern != OmniPattern() or scan.aperture.resolves_by_beam:
            scale = paths_power / in_paths
        paths_power = in_paths * scale
    azimuth = departure = None
    by_sweep = weights * np.maximum(left_power - 10 ** (estimate.noise_db / 10), 0)
    if estimate.dense is not None:
        azimuth = estimate.dense.azimuth_rad, estimate.dense.power.sum(axis=1)
    elif scan.aperture.resolves_by_beam:
        azimuth = scan.pointing.azimuth_rad, by_sweep
    if scan.pointing.departure_azimuth_rad is not None:
        departure = scan.pointing.departure_azimuth_rad, by_sweep
    summary = _summary((delay_s, np.maximum(power, 0)), azimuth, departure)
    return replace(summary, power=float(in_rest * scale), paths_power=float(paths_power))


def _above_noise(profile: DelayProfile, sweeps: int) -> FloatArray:
    """The profile less the noise, and zero where it cannot be told from noise."""
    noise, count = 10 ** (profile.noise_db / 10), len(profile.power)
    width = min(_SMOOTHED_CELLS, count // 8 + 1)
    smooth = ndimage.uniform_filter1d(profile.power, width, mode="wrap")
    # The window makes neighbouring cells alike, which halves the independent ones.
    margin = max(noise_margin(sweeps * width / 2, count), _LEAST_MARGIN)
    return (profile.power - noise) * (smooth > margin * noise)


def summarise_rays(rays: PathTable) -> DenseSummary:
    power, leaving_rad = rays.power, rays.departure_azimuth_rad
    departure = None if leaving_rad is None else (leaving_rad, power)
    return _summary((rays.delay_s, power), (rays.azimuth_rad, power), departure)


Weighted = tuple[FloatArray, FloatArray]


def _summary(delay: Weighted, azimuth: Weighted | None, departure: Weighted | None) -> DenseSummary:
    return DenseSummary(
        power=float(delay[1].sum()),
        delay_s=float(shares(delay[1]) @ delay[0]),
        delay_spread_s=rms_spread(*delay),
        azimuth_rad=mean_azimuth(*azimuth) if azimuth else np.nan,
        azimuth_spread_rad=circular_spread(*azimuth) if azimuth else np.nan,
        departure_azimuth_rad=mean_azimuth(*departure) if departure else np.nan,
        departure_spread_rad=circular_spread(*departure) if departure else np.nan,
    )


def mean_phasor(azimuth_rad: float, spread_rad: float) -> complex:
    return complex(np.exp(1j * azimuth_rad - spread_rad**2 / 2))


def dense_ratio(paths: PathTable, dense: DenseSummary) -> float:
    """The dense power over that of the paths."""
    return dense.power / (dense.paths_power or paths.power.sum())


def cluster_share(paths: PathTable, dense: DenseSummary) -> float:
    """The share of the dense power that comes from the paths' directions, the rest being even."""
    theirs = shares(paths.power) @ np.exp(1j * paths.azimuth_rad)
    along = mean_phasor(dense.azimuth_rad, dense.azimuth_spread_rad) * np.conj(theirs)
    return float(np.clip(along.real / max(abs(theirs) ** 2, 1e-12), 0, 1))


def decay_s(paths: PathTable, dense: DenseSummary, behind_paths: float) -> float:
    """The decay of exponential tails with the dense power's second moment about the first path.

    The share `behind_paths` starts at each path, and the rest at the first.
    """
    first_s = paths.delay_s.min()
    weights, excess_s = behind_paths * shares(paths.power), paths.delay_s - first_s
    moment = (dense.delay_s - first_s) ** 2 + dense.delay_spread_s**2
    mean, square = weights @ excess_s, weights @ excess_s**2
    return float(np.sqrt(mean**2 + 2 * max(moment - square, 0)) - mean) / 2
