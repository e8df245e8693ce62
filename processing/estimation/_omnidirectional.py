"""What an omnidirectional antenna would have measured, synthesised from a horn scan."""

import numpy as np

from chansounder import Antenna, Pointing
from chansounder._arrays import FloatArray, IntArray
from chansounder._pointings import group_angles, group_pointings
from chansounder.processing.calibration import calibrate
from chansounder.storage import Scan

_CELL_SAMPLES = np.array([-3, -1, 1, 3]) / 8


def omnidirectional_profile(scan: Scan, *, oversampling: int = 4) -> tuple[FloatArray, FloatArray]:
    """Delays in seconds, and the linear power at each, with every path counted once.

    The sweeps' delay profiles (Hann window) are summed with `omnidirectional_weights`, so a path
    peaks at its own power. No phase coherence between pointings is needed.
    """
    scan = calibrate(scan)
    count = len(scan.frequency_hz)
    delay_s = np.arange(oversampling * count) / (oversampling * scan.frequency_band.step_hz * count)
    window = np.hanning(count + 2)[1:-1]
    responses = np.fft.ifft(scan.s21 * window / window.sum(), len(delay_s), norm="forward")
    return delay_s, omnidirectional_weights(scan) @ np.abs(responses) ** 2


def omnidirectional_weights(scan: Scan) -> FloatArray:
    """One weight per sweep, such that the weighted sum of powers counts each path once.

    A plain sum counts a path once for every overlapping beam and repeat that sees it. Each sweep
    is therefore divided by the summed power pattern of all sweeps around its own direction.
    Without a horn, the weights give the mean.
    """
    pointing, geometry = scan.pointing, scan.geometry
    if geometry.kind != "horn":
        return np.full(len(pointing), 1 / len(pointing))
    ends = [(geometry.antenna, pointing.azimuth_rad, pointing.elevation_rad)]
    if pointing.departure_azimuth_rad is not None:
        far = pointing.departure_azimuth_rad, pointing.departure_elevation_rad
        ends.append((geometry.far_antenna, *far))
    overlaps, members = zip(*(_overlap(*end) for end in ends), strict=True)
    counts = np.zeros([len(overlap) for overlap in overlaps])
    np.add.at(counts, members, 1)
    coverage = overlaps[0] @ counts
    if len(ends) == 2:
        coverage = coverage @ overlaps[1].T
    return 1 / coverage[members]


def _overlap(
    antenna: Antenna, azimuth: FloatArray, elevation: FloatArray | None
) -> tuple[FloatArray, IntArray]:
    """Each distinct pointing's mean power gain over every other's cell, and each row's pointing."""
    angles = np.nan_to_num([azimuth, np.zeros_like(azimuth) if elevation is None else elevation])
    distinct, member = group_pointings(Pointing(*angles))
    turn, tilt = distinct.axes().values()
    overlap = np.zeros((len(turn), len(turn)))
    for across, up in zip(_CELL_SAMPLES, _CELL_SAMPLES[[1, 3, 0, 2]], strict=True):
        towards = turn + across * _step(turn), tilt + up * _step(tilt)
        overlap += (
            np.abs(antenna.response(towards[0][:, None], towards[1][:, None], turn, tilt)) ** 2
        )
    return overlap / len(_CELL_SAMPLES), member


def _step(angles: FloatArray) -> float:
    gaps = np.diff(group_angles(angles, circular=False)[0])
    return float(np.median(gaps)) if len(gaps) else 0.0
