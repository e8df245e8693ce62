"""Power against Doppler shift and delay, in a scan over time."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, power_to_db
from chansounder.processing.spectra._delay import (
    DelayTransform,
    Powers,
    coherent,
    noise_floor_db,
    noise_margin,
    window_weights,
)
from chansounder.processing.spectra._states import States, rows_of
from chansounder.storage import Scan

# With fewer sweeps, a window's main lobe fills half of the range of Doppler shifts.
_FEWEST_MOMENTS = 8
# A loose connector or an overload costs a lone sweep some 10 dB. Beyond 16 dB, it is a fade.
DEEPEST_SPOILT = 1 / 40
# Odd sweeps that stand for more than this share of the power are a property of the channel.
_MOST_SPOILT = 0.1


@dataclass(frozen=True, eq=False)
class DelayDopplerSpectrum(Powers):
    """The mean over time. A lone path that keeps its shift and delay peaks at its power."""

    doppler_hz: FloatArray
    """Ascending, and positive while a path shortens. Faster paths wrap round."""
    delay_s: FloatArray
    power: FloatArray
    """Doppler shifts by delays."""
    noise_db: float
    spread_hz: float
    """The RMS Doppler spread of what stands clear of the noise."""


def delay_doppler_spectrum(
    scan: Scan, *, window: int = 128, max_delay_s: float | None = None
) -> DelayDopplerSpectrum:
    """Welch's mean over half-overlapping Hann windows, taken at the sweeps' own times.

    Args:
        scan: A scan over time. It is calibrated first, and needs phase.
        window: How many successive sweeps are transformed together, if there are so many.
        max_delay_s: The last delay; by default, the sweep's unambiguous range.

    Returns:
        The spectrum. Elements, pointings and polarisations add up in power.
    """
    states = States(scan := coherent(scan))
    time_s, links = links_over_time(scan, states)
    window = min(window, max(map(len, links)))
    step_s = np.median(np.diff(time_s[max(links, key=len)])) if window >= _FEWEST_MOMENTS else 0
    if not step_s > 0:
        raise InputError(f"A Doppler spectrum needs {_FEWEST_MOMENTS} or more successive sweeps.")
    transform = DelayTransform(scan.frequency_hz, "hann", 2, max_delay_s)
    doppler_hz = np.fft.fftshift(np.fft.fftfreq(window, step_s))
    taper = window_weights(np.arange(float(window)), "hann").astype(np.float32)
    power = np.zeros((window, len(transform.delay_s)))
    weights = states.weights(states.aperture.ends)
    noise, looks = 0.0, 0
    for rows in (rows for rows in links if len(rows) >= window):
        starts = np.linspace(0, len(rows) - window, 2 * len(rows) // window - 1).astype(int)
        share, looks = weights[rows].sum() / len(starts), looks + len(starts)
        for own in rows[starts[:, None] + np.arange(window)]:
            responses, profile = transform.with_profile(scan.s21[own].astype(np.complex64))
            # What stands still is kept apart, so that neither window nor uneven times spread it.
            still = taper @ responses
            phase = np.float32(-2 * np.pi) * np.outer(doppler_hz, time_s[own] - time_s[own[0]])
            moving = np.exp(1j * phase.astype(np.float32)) * taper @ (responses - still)
            power += share * np.abs(moving) ** 2
            power[window // 2] += share * np.abs(still) ** 2
            noise += share * 10 ** (noise_floor_db(profile, window, 2) / 10) * (taper @ taper)
    # Overlapping windows are half as many independent ones; and a floor is known to 3 dB.
    clear = power > noise * max(noise_margin(max(looks / 2, 1), power.size), 2)
    # A moving path's lobe adds up to more than its peak, and the still part has no lobe.
    density = np.sum((power - noise) * clear, axis=1)
    density[window // 2] *= window * (taper @ taper)
    variance = np.cov(doppler_hz, aweights=density, ddof=0) if density.any() else np.nan
    spectrum = doppler_hz, transform.delay_s, power
    return DelayDopplerSpectrum(*spectrum, float(power_to_db(noise)), float(np.sqrt(variance)))


def links_over_time(scan: Scan, states: States) -> tuple[FloatArray, list[IntArray]]:
    """Each sweep's time, and each link's sweeps in that order, without the spoilt ones."""
    if (time_s := scan.pointing.time_s) is None:
        raise InputError(f"{scan.title} is no scan over time. Import it with `time_s`.")
    links = [rows[np.argsort(time_s[rows])] for rows in rows_of(states.link)]
    return time_s, without_spoilt(scan, links)


def without_spoilt(scan: Scan, links: list[IntArray]) -> list[IntArray]:
    """Each link's sweeps, with the one before in place of any that alone is somewhat weak."""
    energy, mended = np.vecdot(scan.s21, scan.s21).real, []
    for rows in links:
        around = np.pad(rows, 1, "reflect")
        own, beside = energy[rows], np.minimum(energy[around[:-2]], energy[around[2:]])
        # Fast fading has lone dips too, but there the power goes on rising to both sides.
        steady = ndimage.maximum_filter1d(own, 5) < 2 * beside
        spoilt = steady & (own < beside / 2) & (own > DEEPEST_SPOILT * beside)
        mended.append(np.where(spoilt, around[:-2], rows))
    before, after = np.concatenate(links), np.concatenate(mended)
    stood_in = energy[after[after != before]].sum()
    return mended if stood_in <= _MOST_SPOILT * energy[after].sum() else links
