"""How a channel fades in each delay bin (Tan 2019, section 3.6.2)."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import digamma, gammainc, polygamma

from chansounder import Band, InputError, PathTable, synthesize
from chansounder._internal import FloatArray
from chansounder.processing.spectra._delay import coherent, sweep_responses
from chansounder.storage import Scan

# With fewer channels, m is uncertain by over half of itself.
_FEWEST = 8
_RANGE = 1e-3
"""Bins more than 30 dB below the strongest are left out."""


@dataclass(frozen=True, eq=False)
class NakagamiFit:
    """One fit per delay bin. Rayleigh fading has m = 1; deeper fading has less.

    The law ends at m = 0.5. A bin that fades deeper still gets that, and a small `p_value`.
    """

    delay_s: FloatArray
    m: FloatArray
    power: FloatArray
    p_value: FloatArray
    """Kolmogorov-Smirnov, against the fitted law; optimistic, since the law was fitted."""


def fit_nakagami(source: Scan | PathTable, *, band: Band | None = None) -> NakagamiFit:
    """Fit a Nakagami law to each delay bin, by maximum likelihood (Tan 2019, section 3.6.2).

    Args:
        source: A scan, whose sweeps are the channels, or a path table, whose positions are.
        band: The band over which paths are sounded. Their delays count from each first arrival.

    Returns:
        The shape m and the mean power of each bin within 30 dB of the strongest.
    """
    if isinstance(source, Scan):
        frequency_hz, sweeps = source.frequency_hz, coherent(source).s21
    elif band is None:
        raise InputError("A path table does not say how it is sounded. Give a band.")
    else:
        channels = (source[rows] for *_, rows in source.scan_rows())
        excess = (part.with_columns(delay_s=part.delay_s - part.delay_s.min()) for part in channels)
        frequency_hz = band.frequency_hz
        sweeps = np.array([synthesize(paths, frequency_hz)[0] for paths in excess])
    if len(sweeps) < _FEWEST:
        raise InputError(f"A fading law needs {_FEWEST} or more channels; got {len(sweeps)}.")
    responses = sweep_responses(frequency_hz, sweeps, oversample=1)
    mean = responses.power.mean(axis=0)
    # The end of the axis holds the early skirts of the first paths, wrapped round.
    bins = (mean > _RANGE * mean.max()) & (np.arange(len(mean)) < 0.9 * len(mean))
    power = np.maximum(responses.power[:, bins] / mean[bins], 1e-300)
    # A Nakagami amplitude's square is gamma, so Newton's steps solve log(m) - digamma(m) = gap.
    gap = np.maximum(-np.log(power).mean(axis=0), 1e-9)
    m = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(3):
        step = (np.log(m) - digamma(m) - gap) / np.minimum(1 / m - polygamma(1, m), -1e-300)
        m = np.where(m < 1e4, np.maximum(m - step, m / 2), m)
    m = np.maximum(m, 0.5)
    p_value = stats.ks_1samp(gammainc(m, m * power), stats.uniform.cdf, axis=0).pvalue
    return NakagamiFit(responses.delay_s[bins], m, mean[bins], p_value)
