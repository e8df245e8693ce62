"""Peak detection, as in N. Zhang et al., IEEE Access, 2015, section III.

Every peak of every pointing's delay profile is a path from where the horn pointed. The pattern
stays in, so one wave is listed once for each beam that it falls into.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from chansounder import Diagnostic, PathTable
from chansounder._internal import FloatArray
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._published._outcome import plain_estimate
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.spectra._delay import DelayTransform, noise_floor_db
from chansounder.storage import Scan

# The paper's own.
_PUBLISHED_RANGE_DB = 30.0
# Bounds the table of side lobes, which grows as the square.
_MOST_PER_POINTING = 200
# Enough for a parabola to place a Hann peak within a hundredth of a cell.
_OVERSAMPLE = 4
_AXES = ("azimuth", "elevation", "departure_azimuth", "departure_elevation")


def estimate_by_peaks(scan: Scan, settings: EstimatorSettings) -> Estimate:
    problem = Problem.of(scan, settings)
    sweeps, steering = problem.sweeps, problem.steering
    transform = DelayTransform(scan.frequency_hz, "hann", _OVERSAMPLE)
    responses, profile = transform.with_profile(sweeps.data)
    noise = 10 ** (noise_floor_db(profile, steering.rows, _OVERSAMPLE) / 10)
    power = (np.abs(responses) / steering.gain[:, None]).astype(float) ** 2
    least = power.max() * 10 ** (-(settings.dynamic_range_db or _PUBLISHED_RANGE_DB) / 10)
    least = np.maximum(least, noise * (np.log(sweeps.data.size) + 6) / steering.gain**2)
    found = np.reshape(list(_peaks(transform, power, least)), (-1, 3))
    found = found[np.argsort(-found[:, 2], kind="stable")[: settings.max_paths]]
    rows, delay_s = found[:, 0].astype(int), found[:, 1]
    waves = np.exp(-2j * np.pi * np.outer(delay_s, scan.frequency_hz))
    amplitudes = (waves.conj() * sweeps.data[rows]) @ transform.weights
    model = np.zeros(sweeps.data.shape, complex)
    np.add.at(model, rows, amplitudes[:, None] * waves)
    # The horn meets each wave early by its phase centre's lead on the axis.
    lead_s = steering.radius * steering.band.cell_s
    angles = np.hstack([end.boresights for end in steering.ends])[rows].T
    paths = PathTable(
        delay_s=delay_s + lead_s, amplitude=amplitudes * sweeps.unit / steering.gain[rows]
    ).with_columns(**{f"{name}_rad": angle for name, angle in zip(_AXES, angles, strict=False)})
    note = Diagnostic(
        "frosted-glass", "Peak detection lists a wave once for every pointing that sees it."
    )
    return plain_estimate(
        problem, "peaks", paths, model, noise / float(np.sum(transform.weights**2)), [note]
    )


def _peaks(
    transform: DelayTransform, power: FloatArray, least: FloatArray
) -> Iterator[tuple[int, float, float]]:
    """The row, delay and power of each peak that is no side lobe of a stronger one."""
    pulse = np.abs(transform(np.ones((1, len(transform.weights)), complex))[0]) ** 2
    side_lobes = ndimage.maximum_filter1d(pulse, 2 * _OVERSAMPLE + 1, mode="wrap")
    before, after = np.roll(power, 1, axis=1), np.roll(power, -1, axis=1)
    is_peak = (power > least[:, None]) & (power >= before) & (power > after)
    for row in np.flatnonzero(is_peak.any(axis=1)):
        at = np.flatnonzero(is_peak[row])
        at = at[np.argsort(-power[row, at])][:_MOST_PER_POINTING]
        leaked = np.tril(side_lobes[at[:, None] - at] * power[row, at], -1).max(axis=1)
        at = at[power[row, at] > 2 * leaked]
        left, top, right = (np.log(values[row, at] + 1e-300) for values in (before, power, after))
        delay_s = transform.delay_s[1] * (at + (right - left) / (2 * (2 * top - left - right)))
        yield from zip([row] * len(at), delay_s, power[row, at], strict=True)
