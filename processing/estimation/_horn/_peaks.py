"""Peak detection, as in Zhang et al., IEEE Access 4, 2016, section III.

Every peak of every pointing's delay profile is a path from where the horn pointed. The pattern
stays in, so one wave is listed once for each beam that it falls into.
"""

import numpy as np

from chansounder._arrays import IntArray
from chansounder.processing.estimation._delay_axis import DelayAxis
from chansounder.processing.estimation._horn._fit import Paths
from chansounder.processing.estimation._horn._sweeps import Sweeps

PUBLISHED_RANGE_DB = 30.0
_MOST_PER_POINTING = 200


def detect_peaks(
    sweeps: Sweeps, axis: DelayAxis, noise: float, dynamic_range: float
) -> tuple[Paths, IntArray]:
    """The peaks, and the pointing of each."""
    power = np.abs(axis.correlate(sweeps.data, tapered=True)) ** 2
    repeats = sweeps.beams.weights**2
    least = np.maximum(
        noise * (np.log(sweeps.data.size) + 6),
        repeats * (power.max(axis=1) / repeats).max() * dynamic_range,
    )
    before, after = np.roll(power, 1, axis=1), np.roll(power, -1, axis=1)
    is_peak = (power > least[:, None]) & (power >= before) & (power > after)
    found, rows = Paths(np.empty(0), sweeps.beams.pointing[:0], np.empty(0, complex)), []
    for row in np.flatnonzero(is_peak.any(axis=1)):
        cells = np.flatnonzero(is_peak[row])
        cells = cells[np.argsort(-power[row, cells])][:_MOST_PER_POINTING]
        lags = axis.grid[cells, None] - axis.grid[cells]
        side_lobes = np.tril(axis.leakage(lags, tapered=True) * power[row, cells], -1).max(axis=1)
        cells = cells[power[row, cells] > 2 * side_lobes]
        left, top, right = (np.log(p[row, cells] + 1e-300) for p in (before, power, after))
        delays = axis.grid[cells] + axis.step * (right - left) / (2 * (2 * top - left - right))
        amplitudes = axis.steering(delays).conj() @ (sweeps.data[row] * axis.taper)
        amplitudes /= axis.taper.sum() * sweeps.beams.weights[row]
        found += Paths(delays, sweeps.beams.pointing[[row] * len(cells)], amplitudes)
        rows += [row] * len(cells)
    return found, np.array(rows, int)
