"""Scans with known stationarity, for the tests of regions and of the non-stationary models."""

import numpy as np

from chansounder import Antenna, Band, GaussianPattern, Geometry, Pointing, Position, synthesize
from chansounder.storage import Scan

BAND = Band("60ghz", 59e9, 61e9, 401)


def horn(hpbw_deg=10.0, gain_dbi=0.0):
    antenna = Antenna(gain_dbi, GaussianPattern(np.radians(hpbw_deg)))
    return Geometry("horn", antenna=antenna, far_antenna=Antenna(gain_dbi))


def turn(count=72, elevations_deg=None):
    azimuth = np.arange(count) * 2 * np.pi / count
    if elevations_deg is None:
        return Pointing(azimuth)
    return Pointing(*(grid.ravel() for grid in np.meshgrid(azimuth, np.radians(elevations_deg))))


def noise(shape, level_db, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return (real + 1j * imaginary) * 10 ** (level_db / 20) / np.sqrt(2)


def taps(delay_ns, gain_db=0.0, band=BAND):
    """One sweep per delay, each holding that one path."""
    turns = np.outer(np.asarray(delay_ns) * 1e-9, band.frequency_hz)
    return np.exp(-2j * np.pi * turns) * 10 ** (np.reshape(gain_db, (-1, 1)) / 20)


def scan_of(s21, pointing=None, geometry=None, *, band=BAND, noise_db=-50.0, **fields):
    return Scan(
        frequency_hz=band.frequency_hz,
        s21=s21 + noise(s21.shape, noise_db),
        pointing=Pointing(np.full(len(s21), np.nan)) if pointing is None else pointing,
        geometry=geometry or Geometry(),
        band=band.name,
        **fields,
    )


def sounded(paths, geometry, pointing, *, band=BAND, noise_db=-160.0):
    """A scan of each position of a path table."""
    return [
        scan_of(
            _response(paths[rows], band, geometry, pointing),
            pointing,
            geometry,
            band=band,
            noise_db=noise_db,
            position=Position(name),
        )
        for name, _, rows in paths.scan_rows()
    ]


def _response(paths, band, geometry, pointing):
    """Eight pointings at a time, without the paths that they see over 120 dB down, for speed."""
    parts = []
    for start in range(0, len(pointing), 8):
        some = pointing[start : start + 8]
        gain = geometry.antenna.response(paths.azimuth_rad, 0.0, some.azimuth_rad[:, None])
        seen = paths[np.abs(gain).max(axis=0) > 1e-6]
        parts.append(synthesize(seen, band.frequency_hz, geometry, some))
    return np.vstack(parts)
