"""Each frequency's weight, from its own noise.

A calibration, a cable or an extender's roll-off tilts the noise by tens of dB, and interference
adds spikes. A channel that leaves part of the delay range empty can be predicted from neighbouring
frequencies, and noise cannot, so the error of that prediction is an upper bound on the noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from chansounder._internal import ComplexArray, FloatArray, is_evenly_spaced
from chansounder.processing.spectra._delay import DelayTransform

# Neighbours on each side. They predict a channel that fills a third of the range to -35 dB.
_REACH = 4
# Samples behind each frequency's noise, which then scatters by a tenth.
_LOOKS = 100
# Frequencies within 3 dB of the quiet ones count in full, which costs under 0.5 dB and keeps the
# side lobes low. Weights that gain less than 1 dB are not worth their side lobes.
_ALIKE, _LEAST_GAIN = 2.0, 1.26
_FALSE_SPIKES = 0.01
# The share by which one frequency step must differ from the last.
_JUMP = 0.1


def frequency_weights(frequency_hz: FloatArray, s21: ComplexArray) -> FloatArray:
    """Up to 1, and all 1 unless weighing lowers the floor of the delay profile."""
    even = np.ones(len(frequency_hz))
    # Few sweeps share one regression among several frequencies, which must be evenly spaced.
    shared = len(s21) < _LOOKS // 4 and not is_evenly_spaced(frequency_hz)
    if shared or len(even) < 6 * _REACH or not s21.any():
        return even
    some = s21[:: -(-len(s21) // (_LOOKS // 2))]
    some = some / np.abs(s21).max()
    noise = _unpredicted(some)
    # Across a gap, or a change of step, nothing is predicted, however low the noise.
    jumps = np.pad(np.abs(np.diff(np.log(np.diff(frequency_hz) + 1e-9))) > _JUMP, 1)
    across = ndimage.maximum_filter1d(jumps, 2 * _REACH + _LOOKS // len(some) | 1)
    if not across.all():
        noise = np.interp(frequency_hz, frequency_hz[~across], noise[~across])
    width = min(-(-_LOOKS // len(some)), len(even) // 4) | 1
    # A median keeps a step sharp, and the mean of its neighbours is steadier.
    usual = ndimage.median_filter(noise, width + 2 * _REACH, mode="nearest")
    usual = ndimage.uniform_filter1d(usual, width, mode="nearest")
    usual *= len(some) / special.gammainccinv(len(some), 0.5)
    chance = special.gammainccinv(len(some), _FALSE_SPIKES / len(even)) / len(some)
    noise = np.where(noise > _ALIKE * chance * usual, noise, usual)
    weights = np.minimum(_ALIKE * np.quantile(noise, 0.1) / noise, 1)
    if weights.min() > 1 / _ALIKE:
        return even
    plain, weighed = (
        DelayTransform(frequency_hz, oversample=1, weights=w) for w in (even, weights)
    )
    before, after = (10 ** (each.profile(some).noise_db / 10) for each in (plain, weighed))
    # A floor above what that noise would make is the side lobes of an uneven sweep.
    is_noise = after < 2 * _ALIKE * weighed.weights**2 @ noise
    return weights if is_noise and before > _LEAST_GAIN * after else even


def _unpredicted(sweeps: ComplexArray) -> FloatArray:
    """The power at each frequency that a regression on its neighbours leaves."""
    windows = sliding_window_view(sweeps, 2 * _REACH + 1, axis=1).transpose(1, 0, 2)
    covariance = windows.conj().swapaxes(1, 2) @ windows
    pooled = ndimage.convolve1d(covariance, np.ones(_LOOKS // len(sweeps) | 1), axis=0)
    scale = np.einsum("fii->fi", pooled).real + 1e-30
    pooled += 1e-9 * scale[..., None] * np.eye(2 * _REACH + 1)
    filters = np.linalg.solve(pooled, np.eye(2 * _REACH + 1)[_REACH])
    filters /= filters[:, [_REACH]]
    left = np.mean(np.abs(windows @ filters[..., None]) ** 2, axis=(1, 2))
    return np.pad(left, _REACH, mode="edge") + 1e-30
