"""Telling leakage from a wave at broadside, which is the same all over a line or a plane too."""

import numpy as np
from scipy import ndimage

from chansounder import SPEED_OF_LIGHT, Position
from chansounder.processing.estimation._rig._static import signed_delays
from chansounder.processing.estimation._rig._sweeps import Sweeps

SURVEY_ERROR_M = 0.5
"""Surveyed positions and a calibration's reference planes agree to about this."""
# Leakage has no way through the air, and what it has through cables is calibrated out but for this.
_USUAL_LEAKAGE_M = 3.0
# A wave keeps this share of its power within a cell and a half, even through dispersive antennas.
_COMPACT = 0.9
# An arrival further below the strongest may be a late one that has wrapped round, and so is no
# evidence of when the channel begins. Before zero that is likelier still.
_FIRST = 0.1
# Weaker peaks of the mean are the skirts and echoes of its strongest.
_WEAK = 0.01
# Leakage that wanders with its cables leaves a few percent outside the mean, far below this.
_DIRECTIONAL = 0.3


def latest_leakage(sweeps: Sweeps, position: Position) -> float:
    """The delay in cells at which the channel begins, if the array has a broadside.

    That is the straight line between known antennas. Failing that, it is the first arrival that
    differs from element to element, or that could be one wave.
    """
    steering, band = sweeps.steering, sweeps.steering.band
    if steering.frame is None or not steering.frame.has_cosines:
        return np.inf
    cell_m, order = SPEED_OF_LIGHT * band.cell_s, np.argsort(signed_delays(band))
    outputs = band.fourier.to_delay(sweeps.data, band.weights * band.hann)
    mean = outputs.mean(axis=0)
    delays, static = signed_delays(band)[order], np.abs(mean[order]) ** 2
    spread = np.mean(np.abs(outputs - mean) ** 2, axis=0)[order]
    noise = float(np.quantile(spread, 0.2))
    spread -= noise
    directional = (spread > _DIRECTIONAL * static) & (spread > 2 * noise)
    directional &= spread > np.where(delays < 0, 0.5, _FIRST) * spread[directional].max(initial=0)
    first = delays[directional].min(initial=np.inf)
    if position.distance_m is not None:
        return min(first, (position.distance_m - SURVEY_ERROR_M) / cell_m)
    near, wide = (int(2 * cells * band.per_cell) | 1 for cells in (1.5, 6))
    peaks = (static == ndimage.maximum_filter1d(static, wide)) & (static > _WEAK * static.max())
    sums = [ndimage.uniform_filter1d(static, width) * width for width in (near, wide)]
    # A real wavefront is curved, since its source is no further away than it has travelled.
    squares = np.sum(steering.ends[0].positions ** 2, axis=0)
    bulge = steering.modes * steering.radius * squares.std() / (2 * np.maximum(delays, 1))
    curved = (spread > 0.5 * bulge**2 * static) & (delays > 2 * steering.radius)
    wave = (sums[0] > _COMPACT * sums[1]) & (curved | (delays * cell_m > _USUAL_LEAKAGE_M))
    return float(min(first, delays[peaks & wave].min(initial=np.inf) - 3))
