"""How the channel changes across its band: sub-band paths and frequency correlation."""

from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from chansounder import Band, InputError, PathTable
from chansounder._internal import ComplexArray, FloatArray, is_evenly_spaced
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.spectra._delay import coherent, sweep_responses
from chansounder.processing.spectra._states import States
from chansounder.processing.stationarity._grid import require_every_sweep
from chansounder.processing.stationarity._regions import profile_similarity
from chansounder.storage import Scan

# Nearly two main lobes of the Hann window.
_SMOOTHED_CELLS = 7
# Fewer leave no delay profile to speak of.
FEWEST_POINTS = 8
_SWEEPS_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class FrequencyCorrelation:
    """E[H*(f) H(f + lag)] over sweeps and frequencies, normalised to 1 at no lag."""

    centre_hz: FloatArray
    lag_hz: FloatArray
    correlation: ComplexArray
    """Sub-bands by lags."""

    def coherence_bandwidth_hz(self, level: float = 0.5) -> FloatArray:
        """The first lag at which the correlation's magnitude is below a level.

        Args:
            level: Between 0 and 1.

        Returns:
            A lag for each sub-band; infinite where there is none.
        """
        return np.where(np.abs(self.correlation) < level, self.lag_hz, np.inf).min(axis=1)

    @property
    def largest_difference(self) -> float:
        """Between the magnitudes of any two sub-bands, at any lag."""
        return float(np.ptp(np.abs(self.correlation), axis=0).max())


def frequency_correlation(scan: Scan, *, sub_bands: int = 1) -> FrequencyCorrelation:
    """The frequency correlation function of each sub-band (Tan 2019, eq. 3.8).

    Args:
        scan: It is calibrated first, and needs phase. Its frequencies must be evenly spaced.
        sub_bands: How many, of equal width.

    Returns:
        The correlation up to half a sub-band's width.
    """
    scan = coherent(scan)
    require_even_steps(scan)
    parts, weights = sub_band_columns(scan, sub_bands), States(scan).weights()
    lags = min(part.stop - part.start for part in parts) // 2 + 1
    return FrequencyCorrelation(
        centre_hz=np.array([scan.frequency_hz[part].mean() for part in parts]),
        lag_hz=np.arange(lags) * scan.frequency_band.step_hz,
        correlation=np.array([_autocorrelation(scan.s21[:, p], weights, lags) for p in parts]),
    )


def estimate_sub_band_paths(
    scan: Scan, sub_bands: int, *, settings: EstimatorSettings | None = None
) -> PathTable:
    """The paths of each sub-band, estimated on its own.

    Args:
        scan: It is calibrated first, and needs phase.
        sub_bands: How many, of equal width.
        settings: The estimator's.

    Returns:
        The paths of all sub-bands, with `from_hz` and `to_hz` set.
    """
    return estimate_sub_bands(scan, sub_bands, settings)[0]


def estimate_sub_bands(
    scan: Scan, sub_bands: int, settings: EstimatorSettings | None
) -> tuple[PathTable, float]:
    """The sub-bands' paths, and the mean share of the power that they explain."""
    scan = calibrate(scan, compensate_fibre=(settings or EstimatorSettings()).compensate_fibre)
    require_every_sweep(scan)
    parts = sub_band_columns(scan, sub_bands)
    edges_hz = sub_band_edges(scan.frequency_band, sub_bands)
    tables, explained = [], []
    for part, (low, high) in zip(parts, pairwise(edges_hz), strict=True):
        narrow = replace(scan, frequency_hz=scan.frequency_hz[part], s21=scan.s21[:, part])
        estimate = estimate_paths(narrow, settings)
        tables.append(estimate.paths.with_columns(from_hz=low, to_hz=high))
        explained.append(estimate.budget.paths)
    return PathTable.concatenate(tables), float(np.mean(explained))


def sub_band_similarity(scan: Scan, sub_bands: int) -> FloatArray:
    """The similarity of each two sub-bands' delay profiles, whatever their total powers."""
    parts = sub_band_columns(scan, sub_bands)
    points = min(part.stop - part.start for part in parts)
    sweeps = ((scan.frequency_hz[part][:points], scan.s21[:, part][:, :points]) for part in parts)
    profiles = np.array([sweep_responses(*s, oversample=1).power.mean(axis=0) for s in sweeps])
    # Unresolved paths fade differently in each sub-band, which is no change of statistics.
    profiles = uniform_filter1d(profiles, _SMOOTHED_CELLS, mode="wrap").clip(0)
    profiles /= np.maximum(profiles.sum(axis=1, keepdims=True), 1e-300)
    return profile_similarity(profiles, np.arange(sub_bands))


def require_even_steps(scan: Scan) -> None:
    if not is_evenly_spaced(scan.frequency_hz, tolerance=0.05):
        raise InputError(
            f"Band {scan.band!r} has uneven frequency steps, so its sweeps cannot be compared with "
            "shifted copies. Measure a linear sweep."
        )


def _autocorrelation(sweeps: ComplexArray, weights: FloatArray, lags: int) -> ComplexArray:
    size = fft.next_fast_len(sweeps.shape[1] + lags)
    blocks = np.array_split(np.arange(len(sweeps)), len(sweeps) // _SWEEPS_AT_ONCE + 1)
    spectrum = sum(weights[rows] @ np.abs(fft.fft(sweeps[rows], size)) ** 2 for rows in blocks)
    inner = fft.ifft(spectrum)[:lags]
    # Each lag pairs the first points with the last: their own energies keep the result within 1.
    power = weights @ np.abs(sweeps) ** 2
    first, last = np.cumsum(power)[::-1][:lags], np.cumsum(power[::-1])[::-1][:lags]
    return inner / np.maximum(np.sqrt(first * last), 1e-300)


def sub_band_edges(band: Band, count: int) -> FloatArray:
    """`count` + 1 edges. The last lies 1 Hz above the band, since upper edges are excluded."""
    edges_hz = np.linspace(band.start_hz, band.stop_hz, count + 1)
    edges_hz[-1] += 1.0
    return edges_hz


def sub_band_columns(scan: Scan, count: int) -> list[slice]:
    """The frequencies of each sub-band."""
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"The number of sub-bands must be a whole number from 1 up; got {count}.")
    points = len(scan.frequency_hz)
    if count * FEWEST_POINTS <= points:
        starts = np.searchsorted(scan.frequency_hz, sub_band_edges(scan.frequency_band, count))
        if np.diff(starts).min() >= FEWEST_POINTS:
            return [slice(low, high) for low, high in pairwise(starts)]
    raise InputError(
        f"Band {scan.band!r} has {points} points, and each of {count} sub-bands needs at least "
        f"{FEWEST_POINTS}. Ask for fewer sub-bands."
    )
