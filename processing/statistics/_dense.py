"""Dense multipath, reduced to the moments that loss, K-factor and spreads need."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from chansounder import OmniPattern, PathTable
from chansounder._internal import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    nearest_window,
    window_times,
    wrap_azimuth,
)
from chansounder.processing.clustering._moments import (
    circular_spread,
    mean_azimuth,
    rms_spread,
    shares,
    spread_of,
)
from chansounder.processing.spectra._delay import DelayProfile, noise_margin
from chansounder.processing.spectra._states import mean_power
from chansounder.processing.statistics._extent import Extent, channel_extent
from chansounder.processing.statistics._profiles import Profiler, profile_xpr_db

if TYPE_CHECKING:
    from chansounder.processing.estimation import Estimate
    from chansounder.storage import Scan

# A tail is followed into the noise as a mean over this many cells, and down to 1 dB above it.
_SMOOTHED_CELLS, _LEAST_MARGIN = 32, 1.26


@dataclass(frozen=True, kw_only=True)
class DenseSummary:
    """One scan's dense multipath. Spreads are RMS, and circular in angle; NaN is unknown."""

    power: float
    """On the scale of the paths' `power`."""
    delay_s: float
    """The mean, as are `azimuth_rad` and `departure_azimuth_rad`."""
    delay_spread_s: float
    azimuth_rad: float = np.nan
    azimuth_spread_rad: float = np.nan
    departure_azimuth_rad: float = np.nan
    departure_spread_rad: float = np.nan
    xpr_db: float = np.nan
    paths_power: float | None = None
    """What the paths add up to in the sweeps. Where they overlap, this is not their powers' sum."""
    channel_spread_s: float | None = None
    """The delay spread of paths and dense multipath together. It comes from the sweeps, so that
    a false path does not count, which the dense part cancels."""
    extent: Extent | None = None
    """The delays that the channel takes up. `delay_s` lies in them, and so must the paths."""
    by_window: tuple[float, ...] = ()
    """In a scan over time: the power in each of the paths' windows, relative to their mean."""

    def channel_paths(self, paths: PathTable) -> PathTable:
        """Bring a scan's paths into the delays that its channel takes up.

        Args:
            paths: The paths of the same scan.

        Returns:
            Those paths without crosstalk, and with none wrapped round the range of delays.
        """
        return paths if self.extent is None else self.extent.select(paths)


def summarise_dense(scan: "Scan", estimate: "Estimate") -> DenseSummary:
    """All that an estimate's paths leave of its scan, but for leakage, noise and early arrivals.

    Args:
        scan: A calibrated scan, as it was stated.
        estimate: What `estimate_paths` found in it.

    Returns:
        The power and the moments of the residual's Hann-windowed delay profile.
    """
    scan, left = channel_of(scan, estimate)
    profiler, sweeps = Profiler(scan, oversample=1), scan.s21
    whole = profiler.profile(sweeps)
    extent = channel_extent(whole, estimate.paths, profiler.lobe_s, scan.position.distance_m)
    paths = extent.select(estimate.paths)
    split = shape = _Split(profiler, sweeps, left, paths, extent)
    if estimate.echoes and (response := estimate.response) is not None:
        undone = _Split(profiler, sweeps / response, left / response, paths, extent)
        # Undoing an echo that the channel does not have would widen it.
        shape = min(split, undone, key=lambda found: found.channel_spread_s)
    rest, in_paths = split.rest, split.in_paths
    noise, noise_power = profiler.noise_levels(rest)
    in_rest = split.in_rest + max(rest.noise - noise, 0) * len(rest.power)
    # The window favours the middle of the band, and a loss is the mean over all of it.
    signal = max(profiler.mean_power(sweeps) - noise_power, 0.0)
    scale = signal / max(np.sum(whole.power - noise), in_paths + in_rest, 1e-300)
    paths_power = mean_powers(paths).sum()
    if in_paths > 0 and paths_power:
        # What a beam or oblique slants gather depends on the wave, which the paths allow for.
        ends, square = profiler.states.aperture.ends, profiler.states.polarisation_weights[1]
        beams = (e.resolves_by == "beam" or e.antenna.pattern != OmniPattern() for e in ends)
        if not square or any(beams):
            scale = paths_power / in_paths
        paths_power = in_paths * scale
    arrival = departure = complex(np.nan)
    if split.in_rest and (phasors := profiler.phasors(left, rest.noise_db, dense=True)) is not None:
        arrival, departure = phasors[:, split.clear].sum(axis=1) / split.in_rest
    if np.isnan(arrival) and estimate.dense is not None:
        arrival = shares(estimate.dense.power.sum(axis=1)) @ np.exp(1j * estimate.dense.azimuth_rad)
    return DenseSummary(
        power=float(in_rest * scale),
        delay_s=shape.delay_s,
        delay_spread_s=shape.delay_spread_s,
        channel_spread_s=shape.channel_spread_s,
        azimuth_rad=float(wrap_azimuth(np.angle(arrival))),
        azimuth_spread_rad=float(spread_of(arrival)),
        departure_azimuth_rad=float(wrap_azimuth(np.angle(departure))),
        departure_spread_rad=float(spread_of(departure)),
        xpr_db=profile_xpr_db(profiler.polarised(left), split.clear),
        paths_power=float(paths_power),
        extent=extent,
        by_window=_by_window(scan, paths, left, noise_power),
    )


def _by_window(
    scan: "Scan", paths: PathTable, left: ComplexArray, noise: float
) -> tuple[float, ...]:
    if paths.time_s is None or scan.pointing.time_s is None or not len(paths):
        return ()
    middles_s = np.unique(paths.time_s)
    window = nearest_window(middles_s, scan.pointing.time_s)
    power = np.bincount(window, mean_power(left) - noise, len(middles_s))
    power = power / np.bincount(window, minlength=len(middles_s)).clip(1)
    power = power.clip(max(power.max() / 1000, 1e-300))  # A deeper fade is lost in the noise.
    return tuple((power / power.mean()).tolist())


def windows(paths: PathTable) -> IntArray:
    """Each path's window in time, from 0."""
    return np.unique(window_times(paths), return_inverse=True)[1]


def mean_powers(paths: PathTable) -> FloatArray:
    """What each path adds to its scan's mean power, over the elements and over time."""
    return paths.seen_power / (windows(paths).max(initial=0) + 1)


def channel_of(scan: "Scan", estimate: "Estimate | None") -> tuple["Scan", ComplexArray]:
    """A calibrated scan as its rig settled it, with the `channel_sweeps`."""
    if estimate is None:
        return scan, scan.s21
    scan = estimate.rig.apply(scan) if estimate.rig else scan
    sweeps, left = channel_sweeps(scan, estimate)
    return replace(scan, s21=sweeps), left


def channel_sweeps(scan: "Scan", estimate: "Estimate") -> tuple[ComplexArray, ComplexArray]:
    """The sweeps without their leakage, and what the paths leave of those.

    Where the noise differs across the band, the paths stand in for the noisy frequencies, and the
    quiet ones speak for the rest. A plain weighting would smear every path over all delays.
    """
    sweeps, left = scan.s21, estimate.residual
    if estimate.static is not None:
        sweeps, left = sweeps - estimate.static, left - estimate.static
    if estimate.weights is None:
        return sweeps, left
    left = left * (estimate.weights / np.sqrt(np.mean(estimate.weights**2)))
    return scan.s21 - estimate.residual + left, left


class _Split:
    """A profile, parted into the paths and the rest. Powers are on the profile's scale."""

    def __init__(
        self,
        profiler: Profiler,
        sweeps: ComplexArray,
        left: ComplexArray,
        paths: PathTable,
        extent: Extent,
    ) -> None:
        whole, rest, fitted = map(profiler.profile, (sweeps, left, sweeps - left))
        delay_s, on_time = extent.unwrap(whole.delay_s), extent.holds(whole.delay_s)
        self.rest, self.clear = rest, _clear_of_noise(rest, len(left)) & on_time
        dense, removed = (
            (rest.power - rest.noise) * self.clear,
            (whole.power - rest.power) * on_time,
        )
        self.in_paths, self.in_rest = max(removed.sum(), 0.0), max(dense.sum(), 0.0)
        self.delay_s, self.delay_spread_s = _moments(delay_s, dense)
        # A weak path counts even where the profile's running mean is lost in the noise.
        above = (whole.power - whole.noise) * on_time
        counted = np.where(_clear_of_noise(whole, len(left)), above, removed)
        variance = _moments(delay_s, counted)[1] ** 2
        if self.in_paths and len(paths):
            # The window, the rig's response and the antennas' turning widen each path's peak.
            widening = _moments(delay_s, fitted.power * on_time)[1] ** 2
            widening -= rms_spread(paths.delay_s, paths.seen_power) ** 2
            variance -= np.clip(widening, 0, profiler.lobe_s**2) / (
                1 + self.in_rest / self.in_paths
            )
        self.channel_spread_s = float(np.sqrt(max(variance, 0)))


def _clear_of_noise(profile: DelayProfile, sweeps: int) -> BoolArray:
    noise, count = profile.noise, len(profile.power)
    width = min(_SMOOTHED_CELLS, count // 8 + 1)
    smooth = ndimage.uniform_filter1d(profile.power, width, mode="wrap")
    # The window makes neighbouring cells alike, which halves the independent ones.
    return smooth > max(noise_margin(sweeps * width / 2, count), _LEAST_MARGIN) * noise


def _moments(delay_s: FloatArray, power: FloatArray) -> tuple[float, float]:
    """Mean and RMS spread. Powers below zero count too, so that noise cancels."""
    if not power.sum() > 0:
        return 0.0, 0.0
    mean_s = float(np.average(delay_s, weights=power))
    return mean_s, float(np.sqrt(max(np.average((delay_s - mean_s) ** 2, weights=power), 0)))


def summarise_rays(rays: PathTable) -> DenseSummary:
    power, leaving_rad = mean_powers(rays), rays.departure_azimuth_rad
    mean_s, spread_s = _moments(rays.delay_s, power)
    leaving_rad = np.full(len(rays), np.nan) if leaving_rad is None else leaving_rad
    return DenseSummary(
        power=float(power.sum()),
        delay_s=mean_s,
        delay_spread_s=spread_s,
        azimuth_rad=mean_azimuth(rays.azimuth_rad, power),
        azimuth_spread_rad=circular_spread(rays.azimuth_rad, power),
        departure_azimuth_rad=mean_azimuth(leaving_rad, power),
        departure_spread_rad=circular_spread(leaving_rad, power),
    )


def mean_phasor(azimuth_rad: float, spread_rad: float) -> complex:
    return complex(np.exp(1j * azimuth_rad - spread_rad**2 / 2))


def dense_ratio(paths: PathTable, dense: DenseSummary) -> float:
    """The dense power over that of the paths."""
    return dense.power / (dense.paths_power or mean_powers(paths).sum())


def cluster_share(paths: PathTable, dense: DenseSummary) -> float:
    """The share of the dense power that comes from the paths' directions, the rest being even."""
    theirs = shares(paths.seen_power) @ np.exp(1j * paths.azimuth_rad)
    along = mean_phasor(dense.azimuth_rad, dense.azimuth_spread_rad) * np.conj(theirs)
    return float(np.clip(along.real / max(abs(theirs) ** 2, 1e-12), 0, 1))


def decay_s(paths: PathTable, dense: DenseSummary, behind_paths: float) -> float:
    """The decay of exponential tails with the dense power's second moment about the first path.

    The share `behind_paths` starts at each path, and the rest at the first.
    """
    first_s = paths.delay_s.min()
    weights, excess_s = behind_paths * shares(paths.seen_power), paths.delay_s - first_s
    moment = (dense.delay_s - first_s) ** 2 + dense.delay_spread_s**2
    mean, square = weights @ excess_s, weights @ excess_s**2
    return float(np.sqrt(mean**2 + 2 * max(moment - square, 0)) - mean) / 2
