"""From frequency to delay: impulse responses, delay profiles and their noise floor."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import fft, special

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray, is_evenly_spaced, power_to_db
from chansounder.processing.calibration import calibrate
from chansounder.processing.spectra._fourier import DelayFourier
from chansounder.processing.spectra._states import States
from chansounder.storage import Scan

Window = Literal["hann", "hamming", "blackman-harris", "none"]

_COSINE_TERMS = {
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman-harris": (0.35875, 0.48829, 0.14128, 0.01168),
    "none": (1.0,),
}
# Short enough that one lies beyond the channel, and long enough to average.
_NOISE_BLOCKS = 16
# Bounds the scratch memory to 16 MB.
_SAMPLES_AT_ONCE = 1 << 20


class Powers:
    """Gives whatever has a `power` its decibels."""

    power: Any

    @property
    def power_db(self) -> FloatArray:
        """`power` in decibels."""
        return power_to_db(self.power)


@dataclass(frozen=True, eq=False)
class DelayProfile(Powers):
    """Power against delay. A lone path's peak is its power."""

    delay_s: FloatArray
    power: FloatArray
    noise_db: float
    """The mean level of the noise, on the scale of `power_db`."""

    @property
    def noise(self) -> float:
        """The same on the scale of `power`."""
        return 10 ** (self.noise_db / 10)


@dataclass(frozen=True, eq=False)
class ImpulseResponses(Powers):
    """One complex impulse response per sweep. A lone path's peak has its magnitude."""

    delay_s: FloatArray
    response: ComplexArray
    """Sweeps by delays. At a path's own delay, this is its complex amplitude."""
    noise_db: float
    """The mean level of the noise, on the scale of `power_db`."""

    @property
    def power(self) -> FloatArray:
        """The squared magnitude of `response`."""
        return self.response.real**2 + self.response.imag**2

    def profile(self) -> DelayProfile:
        """The mean power over the sweeps."""
        return DelayProfile(self.delay_s, self.power.mean(axis=0), self.noise_db)


def impulse_responses(
    scan: Scan, *, window: Window = "hann", oversample: int = 4, max_delay_s: float | None = None
) -> ImpulseResponses:
    """The impulse response of each sweep.

    Args:
        scan: It is calibrated first, and needs phase.
        window: The taper across the band.
        oversample: Delays per resolution cell. At 4, a peak between two of them reads 0.09 dB low.
        max_delay_s: The last delay; by default, the sweep's unambiguous range.

    Returns:
        The responses from zero delay on, and their noise floor.
    """
    scan = coherent(scan)
    return sweep_responses(scan.frequency_hz, scan.s21, window, oversample, max_delay_s)


def delay_profile(
    scan: Scan, *, window: Window = "hann", oversample: int = 4, max_delay_s: float | None = None
) -> DelayProfile:
    """The mean power of `impulse_responses`. For a horn, that is the mean over its pointings.

    Polarisations add up as in a path's power: to half the sum, if there are four.

    Args:
        scan: It is calibrated first, and needs phase.
        window: The taper across the band.
        oversample: Delays per resolution cell. At 4, a peak between two of them reads 0.09 dB low.
        max_delay_s: The last delay; by default, the sweep's unambiguous range.

    Returns:
        The profile from zero delay on, and its noise floor.
    """
    scan = coherent(scan)
    transform = DelayTransform(scan.frequency_hz, window, oversample, max_delay_s)
    return transform.profile(scan.s21, States(scan).weights())


def sweep_responses(
    frequency_hz: FloatArray,
    s21: ComplexArray,
    window: Window = "hann",
    oversample: int = 4,
    max_delay_s: float | None = None,
) -> ImpulseResponses:
    """`impulse_responses` for bare sweeps, or a single one, taken as they are."""
    transform = DelayTransform(frequency_hz, window, oversample, max_delay_s)
    response, whole_profile = transform.with_profile(np.atleast_2d(s21))
    response *= np.exp(2j * np.pi * frequency_hz[0] * transform.delay_s)
    noise_db = noise_floor_db(whole_profile, len(response), oversample)
    return ImpulseResponses(transform.delay_s, response, noise_db)


def coherent(scan: Scan) -> Scan:
    """The calibrated scan, which must have phase."""
    if scan.magnitude_only:
        raise InputError(
            f"{scan.title} has magnitudes only, and delays "
            "need phase. Use `angle_profile`, or import complex data."
        )
    return calibrate(scan)


class DelayTransform:
    """A windowed inverse Fourier transform, with phase referred to the first frequency."""

    def __init__(
        self,
        frequency_hz: FloatArray,
        window: Window = "hann",
        oversample: int = 4,
        max_delay_s: float | None = None,
        weights: FloatArray | float = 1.0,
    ) -> None:
        """`weights` multiply the window, where some frequencies are noisier than others."""
        count = len(frequency_hz)
        if count < 2 or np.any(np.diff(frequency_hz) < 0) or not np.ptp(frequency_hz):
            raise InputError("An impulse response needs two or more ascending frequencies.")
        if oversample < 1 or not (max_delay_s is None or max_delay_s > 0):
            raise InputError("Give an oversample of 1 or more, and a max_delay_s above 0.")
        self.first_hz = frequency_hz[0]
        self.offset_hz = np.asarray(frequency_hz, dtype=float) - frequency_hz[0]
        self.weights = window_weights(self.offset_hz, window) * weights
        self.weights /= self.weights.sum()
        self.oversample = oversample
        self.length = length = fft.next_fast_len(int(count * oversample))
        """The number of delays in the whole range."""
        every_s = np.arange(length) * (count - 1) / (length * self.offset_hz[-1])
        self.step_s = float(every_s[1])
        self.delay_s = every_s[every_s <= (max_delay_s or np.inf)]
        self._fourier = DelayFourier(
            self.offset_hz * self.step_s, length, even=is_evenly_spaced(self.offset_hz)
        )

    def __call__(self, sweeps: ComplexArray) -> ComplexArray:
        return self.with_profile(sweeps)[0]

    def with_profile(
        self, sweeps: ComplexArray, keep: int | None = None, shares: FloatArray | None = None
    ) -> tuple[ComplexArray, FloatArray]:
        """The responses at the first `keep` delays, and their mean power over the whole range.

        `shares` weight the sweeps in that mean.
        """
        shares = np.full(len(sweeps), 1 / len(sweeps)) if shares is None else shares
        keep = len(self.delay_s) if keep is None else keep
        response = np.empty((len(sweeps), keep), np.result_type(sweeps, np.complex64))
        power = np.zeros(self.length)
        step = max(1, _SAMPLES_AT_ONCE // self.length)
        for start in range(0, len(sweeps), step):
            block = sweeps[start : start + step].astype(response.dtype, copy=False)
            block = self._fourier.to_delay(block, self.weights)
            response[start : start + step] = block[:, :keep]
            power += shares[start : start + step] @ (block.real**2 + block.imag**2)
        return response, power

    def profile(self, sweeps: ComplexArray, shares: FloatArray | None = None) -> DelayProfile:
        power = self.with_profile(sweeps, 0, shares)[1]
        noise_db = noise_floor_db(power, len(sweeps), self.oversample)
        return DelayProfile(self.delay_s, power[: len(self.delay_s)], noise_db)


def window_weights(offset_hz: FloatArray, window: Window) -> FloatArray:
    """Weights that sum to 1. On an uneven grid, each also stands for its share of the band."""
    if window not in _COSINE_TERMS:
        raise InputError(f"Unknown window {window!r}. Choose from: {', '.join(_COSINE_TERMS)}.")
    spacing = np.gradient(offset_hz)
    turn = 2 * np.pi * (offset_hz - offset_hz[-1] / 2) / (offset_hz[-1] + spacing.mean())
    weights = spacing * sum(a * np.cos(k * turn) for k, a in enumerate(_COSINE_TERMS[window]))
    return weights / weights.sum()


def noise_margin(looks: float, samples: int) -> float:
    """The factor over its mean that noise, averaged over `looks`, passes in one profile of 1000."""
    return float(special.gammainccinv(looks, 1e-3 / samples) / looks)


def noise_floor_db(power: FloatArray, sweeps: int = 1, oversample: int = 1) -> float:
    """The noise level of a profile that is the mean of `sweeps`, from its quiet stretches.

    The quietest stretch alone would read low, so every stretch that noise could have lifted
    that far above it is averaged too.
    """
    count = int(np.clip(len(power) // (8 * oversample), 1, _NOISE_BLOCKS))
    levels = np.array([block.mean() for block in np.array_split(power, count)])
    # A window makes neighbouring cells alike, which about halves the independent samples.
    scatter = np.sqrt(2 * oversample * count / (len(power) * sweeps))
    quiet = levels <= levels.min() * np.exp(min(5 * scatter, 2.0))
    return float(power_to_db(levels[quiet].mean()))
