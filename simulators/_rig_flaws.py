"""What a real rig and a real room do to the paths: responses, echoes, leakage, drift and shadow."""

from zlib import crc32

import numpy as np

from chansounder import Band
from chansounder._internal import ComplexArray, FloatArray, wrap_angle
from chansounder.acquisition._internal import Flaws

_NEPERS_PER_DB = np.log(10) / 20
_RIPPLES_IN_BAND = 2.5
_CUT_OFF = 0.1  # Of the centre frequency. No antenna follows 1/f all the way down to 0 Hz.
_LEAKAGE_CELLS = np.arange(5.0)
_SHADOW_EDGE_RAD = np.radians(4)


def _across_band(band: Band, frequency_hz: FloatArray) -> FloatArray:
    """-1 at the band's start and 1 at its stop, where it stays for a client that sweeps beyond."""
    return np.clip(2 * (frequency_hz - band.centre_hz) / band.bandwidth_hz, -1, 1)


def shared_response(flaws: Flaws, band: Band, frequency_hz: FloatArray) -> ComplexArray:
    """The antennas' smooth response, of unit mean power over the band, times the echoes."""
    period_hz = (flaws.ripple_period_mhz or 0) * 1e6 or band.bandwidth_hz / _RIPPLES_IN_BAND

    def smooth(at_hz: FloatArray) -> ComplexArray:
        x = _across_band(band, at_hz)
        # A mismatch is causal, so its ripple in level comes with one in phase.
        ripple = flaws.ripple_db * np.exp(-2j * np.pi * (at_hz - band.centre_hz) / period_hz)
        level = _NEPERS_PER_DB * (ripple + flaws.tilt_db * x) / 2
        fall = np.maximum(at_hz / band.centre_hz, _CUT_OFF) ** -flaws.frequency_exponent
        return np.asarray(fall * np.exp(level + 1j * np.radians(flaws.phase_curvature_deg) * x**2))

    delays_s, levels_db = np.array(flaws.echo_ns) * 1e-9, np.array(flaws.echo_db)
    echoes = np.exp(-2j * np.pi * np.outer(frequency_hz, delays_s)) @ 10 ** (levels_db / 20)
    return np.asarray(smooth(frequency_hz) / _rms(smooth(band.frequency_hz)) * (1 + echoes))


def own_responses(flaws: Flaws, band: Band, at_hz: FloatArray, draws: FloatArray) -> ComplexArray:
    """Frequencies by paths: a tilt and a curvature each, at unit mean power over the band."""
    x = _across_band(band, at_hz)[:, None]
    tilt = _NEPERS_PER_DB * flaws.path_tilt_db * draws[0]
    curvature = np.radians(flaws.path_curvature_deg) * draws[1]
    mean_power = np.sinc(1j * tilt / np.pi).real  # sinh(tilt) / tilt
    return np.asarray(np.exp(tilt * x / 2 + 1j * curvature * x**2) / np.sqrt(mean_power))


def blockage(flaws: Flaws, azimuth_rad: float) -> float:
    """What is left of the strongest path."""
    start, stop = np.radians(flaws.blockage_deg)
    half = (stop - start if stop > start else (stop - start) % (2 * np.pi)) / 2
    inside = half - abs(wrap_angle(azimuth_rad - start - half))
    depth = np.clip(0.5 + inside / _SHADOW_EDGE_RAD, 0, 1) if half < np.pi else 1
    return float(10 ** (-depth * flaws.blockage_db / 20))


def leakage(flaws: Flaws, band: Band, frequency_hz: FloatArray, seed: int) -> ComplexArray:
    """What bypasses the antennas, against a path of unit amplitude: it rings for a few cells."""
    phases = np.random.default_rng([seed, 3]).random(len(_LEAKAGE_CELLS))
    amplitudes = np.exp(2j * np.pi * phases - _LEAKAGE_CELLS / 3)
    delays_s = flaws.leakage_delay_ns * 1e-9 + _LEAKAGE_CELLS / band.bandwidth_hz

    def ringing(at_hz: FloatArray) -> ComplexArray:
        return np.exp(-2j * np.pi * np.outer(at_hz, delays_s)) @ amplitudes

    scale = 10 ** (flaws.leakage_db / 20) / _rms(ringing(band.frequency_hz))
    return np.asarray(scale * ringing(frequency_hz))


def sweep_gain(flaws: Flaws, time_s: FloatArray, rng: np.random.Generator) -> ComplexArray:
    """The drift at each point's moment, and the loss if chance spoils this sweep."""
    swing = _NEPERS_PER_DB * flaws.drift_db + 1j * np.radians(flaws.drift_deg)
    gain = np.exp(swing * np.sin(2 * np.pi * time_s / flaws.drift_period_s))
    if 100 * rng.random() < flaws.spoilt_percent:
        gain *= 10 ** (flaws.spoilt_db / 20) * np.exp(2j * np.pi * rng.random())
    return np.asarray(gain)


def port_leak(level_db: float, *key: object) -> complex:
    """At this level, with a phase that is random, and always the same for the same key."""
    return complex(10 ** (level_db / 20) * np.exp(2j * np.pi * _draws(key)[0]))


def cable(frequency_hz: FloatArray, seed: int, end: str, port: int) -> ComplexArray:
    """How a port's cable differs from its antenna's first: by up to 1 dB and 1 ns."""
    loss_db, delay_ns = _draws((seed, end, port)) * bool(port)
    return np.asarray(np.exp(-_NEPERS_PER_DB * loss_db - 2e-9j * np.pi * frequency_hz * delay_ns))


def _draws(key: object) -> FloatArray:
    return np.random.default_rng(crc32(repr(key).encode())).random(2)


def _rms(response: ComplexArray) -> float:
    return float(np.sqrt(np.mean(np.abs(response) ** 2)))
