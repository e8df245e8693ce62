"""The signal model: what a scan of given paths measures."""

from collections.abc import Iterator
from dataclasses import replace
from math import isqrt
from typing import Any

import numpy as np

from chansounder._aperture import Aperture
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._band import is_evenly_spaced
from chansounder._chebyshev import interpolation
from chansounder._errors import InputError
from chansounder._geometry import Geometry, Pointing
from chansounder._paths import PathTable, nearest_window, window_times
from chansounder._threads import one_blas_thread

# A pattern changes with frequency no faster than the phase over 30 cm of antenna does.
_LONGEST_IN_ANTENNAS_S = 1e-9
# Complex numbers that are worked on at once: they fill a core's own cache.
_BLOCK = 2**16


def synthesize(
    paths: PathTable,
    frequency_hz: FloatArray,
    geometry: Geometry | Aperture | None = None,
    pointing: Pointing | None = None,
) -> ComplexArray:
    """The calibrated response, pointings by frequencies; one row without a geometry.

    Spherical wavefronts follow Cai et al., IEEE Trans. Commun. 68(9), 2020, section IV-A. Antenna
    patterns are applied and peak gains are not, which matches what `calibrate` returns.

    Args:
        paths: The paths of one position and band. Of time windows, each sweep sees the nearest.
        frequency_hz: Absolute frequencies, evenly spaced or not.
        geometry: The array or the horn, or a whole `Aperture`. None is one isotropic antenna.
        pointing: Where the antennas stand and point in each sweep. None is one sweep at azimuth 0.

    Returns:
        The complex S21 without noise, sweeps by frequencies.
    """
    frequency_hz = np.asarray(frequency_hz, dtype=float)
    if not isinstance(aperture := geometry or Geometry(), Aperture):
        aperture = Aperture.of(aperture, Pointing(np.zeros(1)) if pointing is None else pointing)
    elif pointing is not None:
        raise InputError("An aperture has its own sweeps. Leave out the pointing.")
    band_hz = frequency_hz.min(), frequency_hz.max()
    response = np.zeros((aperture.sweeps, len(frequency_hz)), complex)
    for share, fixed in _with_fixed_patterns(aperture, frequency_hz):
        for rows, part, seen in _blocks(fixed, paths, len(frequency_hz)):
            own = superpose(seen, *part.steer(seen, band_hz), frequency_hz)
            response[rows] += own if share is None else share * own
    return response


def _with_fixed_patterns(
    aperture: Aperture, frequency_hz: FloatArray
) -> Iterator[tuple[FloatArray | None, Aperture]]:
    """The aperture at a few frequencies, each with its share in the response at every one."""
    ends = {"near": aperture.near, "far": aperture.far}
    if not any(end.antenna.is_polarised for end in ends.values()):
        yield None, aperture
        return
    nodes_hz, shares = interpolation(frequency_hz, 2 * np.pi * _LONGEST_IN_ANTENNAS_S)
    if len(nodes_hz) >= len(frequency_hz):
        nodes_hz, shares = frequency_hz, np.eye(len(frequency_hz))
    for node_hz, share in zip(nodes_hz, shares, strict=True):
        tuned: Any = {name: replace(e, antenna=e.antenna.at(node_hz)) for name, e in ends.items()}
        yield share, replace(aperture, **tuned)


def _blocks(
    aperture: Aperture, paths: PathTable, points: int
) -> Iterator[tuple[Any, Aperture, PathTable]]:
    """Some rows at a time, which bounds the memory, with the paths of their time window."""
    if paths.time_s is None and aperture.sweeps == 1:
        yield slice(None), aperture, paths
        return
    windows_s, window_of_path = np.unique(window_times(paths), return_inverse=True)
    if aperture.time_s is None and len(windows_s) > 1:
        raise InputError("These paths come in time windows. Take one, or give each sweep's time.")
    time_s = np.zeros(aperture.sweeps) if aperture.time_s is None else aperture.time_s
    window_of_row = nearest_window(windows_s, time_s)
    for window in np.unique(window_of_row):
        seen, rows = paths[window_of_path == window], np.flatnonzero(window_of_row == window)
        for part in _slices(len(rows), max(len(seen), points)):
            yield rows[part], aperture[rows[part]], seen


def _slices(count: int, size: int) -> Iterator[slice]:
    """Of `count` items of this size, as many at a time as fill a block."""
    step = max(_BLOCK // max(size, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


@one_blas_thread()
def superpose(
    paths: PathTable, weights: ComplexArray, delays_s: FloatArray, frequency_hz: FloatArray
) -> ComplexArray:
    """The paths summed once for each row of weights: rows by frequencies.

    The delays are each row's own, or one row for all.
    """
    response = np.zeros((len(weights), len(frequency_hz)), complex)
    for members, columns in _sub_bands(paths, frequency_hz):
        part_hz, own = frequency_hz[columns], weights[:, members]
        turns = -2j * np.pi * np.atleast_2d(delays_s)[:, members]
        even, shared = is_evenly_spaced(part_hz, tolerance=1e-9), len(turns) == 1
        kernel, size = (_sum_even, isqrt(len(part_hz))) if even else (_sum_any, len(part_hz))
        for rows in _slices(len(own), 1 if shared and not even else size * own.shape[1]):
            for some in _slices(own.shape[1], size):
                at = slice(None) if shared else rows
                response[rows, columns] += kernel(own[rows, some], turns[at, some], part_hz)
    return response


def _sub_bands(paths: PathTable, frequency_hz: FloatArray) -> list[tuple[slice, slice]]:
    """Groups of paths, each with the frequencies at which they exist."""
    if paths.from_hz is None or paths.to_hz is None:
        return [(slice(None), slice(None))]
    low, high = np.nan_to_num(paths.from_hz), np.nan_to_num(paths.to_hz, nan=np.inf)
    return [
        ((low == a) & (high == b), (frequency_hz >= a) & (frequency_hz < b))
        for a, b in set(zip(low, high, strict=True))
    ]


def _sum_any(weights: ComplexArray, turns: ComplexArray, frequency_hz: FloatArray) -> ComplexArray:
    by_delays = weights.reshape(len(turns), -1, turns.shape[1])
    return (by_delays @ np.exp(turns[..., None] * frequency_hz)).reshape(len(weights), -1)


def _sum_even(weights: ComplexArray, turns: ComplexArray, frequency_hz: FloatArray) -> ComplexArray:
    """On an even grid the exponential is a coarse step's power times a fine step's.

    So a path costs three exponentials and 2 sqrt(F) products, and a matrix product does the rest.
    """
    count, side = len(frequency_hz), isqrt(len(frequency_hz) - 1) + 1
    step_hz = (frequency_hz[-1] - frequency_hz[0]) / (count - 1)
    phasors = np.exp(np.multiply.outer([frequency_hz[0], side * step_hz, step_hz], turns))
    powers, steps, done = np.empty((side, 2, *weights.shape), complex), phasors[1:], 1
    powers[0, 0], powers[0, 1] = weights * phasors[0], 1
    while done < side:
        np.multiply(powers[: min(done, side - done)], steps, out=powers[done : 2 * done])
        steps, done = steps * steps, 2 * done
    grid = powers[:, 0].transpose(1, 0, 2) @ powers[:, 1].transpose(1, 2, 0)
    return grid.reshape(len(weights), -1)[:, :count]
