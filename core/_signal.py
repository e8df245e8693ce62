"""The signal model: what a scan of given paths measures."""

import numpy as np

from chansounder._antenna import Antenna
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._band import is_evenly_spaced
from chansounder._geometry import Geometry, Pointing
from chansounder._paths import PathTable
from chansounder._units import SPEED_OF_LIGHT, unit_vectors


def synthesize(
    paths: PathTable,
    frequency_hz: FloatArray,
    geometry: Geometry | None = None,
    pointing: Pointing | None = None,
) -> ComplexArray:
    """The calibrated response, pointings by frequencies; one row without a geometry.

    Spherical wavefronts follow Cai et al., IEEE Trans. Commun. 68(9), 2020, section IV-A. Antenna
    patterns are applied and peak gains are not, which matches what `calibrate` returns.
    """
    frequency_hz = np.asarray(frequency_hz, dtype=float)
    if pointing is None:
        pointing = Pointing(np.zeros(1))
    weights, delays = _seen_by_each_pointing(paths, geometry or Geometry(), pointing)
    response = np.zeros((len(pointing), len(frequency_hz)), complex)
    for members, columns in _sub_bands(paths, frequency_hz):
        part = frequency_hz[columns]
        even = is_evenly_spaced(part, tolerance=1e-9)
        for row in range(len(pointing)):
            response[row, columns] += _sum_delays(
                weights[row, members], delays[row, members], part, even
            )
    return response


def _seen_by_each_pointing(
    paths: PathTable, geometry: Geometry, pointing: Pointing
) -> tuple[ComplexArray, FloatArray]:
    """Each path's complex weight and delay, pointings by paths."""
    shape = (len(pointing), len(paths))
    weights, delays = np.broadcast_to(paths.amplitude, shape), np.broadcast_to(paths.delay_s, shape)
    if geometry.kind == "none":
        return weights, delays
    gain, extra_m = _one_end(
        geometry.antenna,
        geometry.radius_m,
        (paths.azimuth_rad, paths.elevation_rad, paths.distance_m),
        (pointing.azimuth_rad, pointing.elevation_rad),
    )
    if pointing.departure_azimuth_rad is not None and paths.departure_azimuth_rad is not None:
        far_gain, far_extra_m = _one_end(
            geometry.far_antenna,
            geometry.far_radius_m,
            (paths.departure_azimuth_rad, paths.departure_elevation_rad, np.array(np.inf)),
            (pointing.departure_azimuth_rad, pointing.departure_elevation_rad),
        )
        gain, extra_m = gain * far_gain, extra_m + far_extra_m
    return weights * gain, delays + extra_m / SPEED_OF_LIGHT


def _one_end(
    antenna: Antenna,
    radius_m: float,
    source: tuple[FloatArray, FloatArray | None, FloatArray],
    boresight: tuple[FloatArray, FloatArray | None],
) -> tuple[ComplexArray, FloatArray]:
    """The gain and the extra path length that one turning antenna adds to each path."""
    azimuth, elevation = (np.nan_to_num(0.0 if a is None else a) for a in source[:2])
    turn = boresight[0][:, None]
    tilt = np.zeros_like(turn) if boresight[1] is None else boresight[1][:, None]
    curvature = np.nan_to_num(1 / source[2])
    ahead_m = radius_m * np.sum(unit_vectors(turn, tilt) * unit_vectors(azimuth, elevation), -1)
    # Written in 1 / distance, so that a plane wave needs no special case and loses no digits.
    excess = radius_m**2 * curvature - 2 * ahead_m
    ratio = np.sqrt(1 + excess * curvature)
    pattern = antenna.response(azimuth, elevation, turn, tilt).astype(complex)
    return pattern / ratio, excess / (1 + ratio)


def _sub_bands(paths: PathTable, frequency_hz: FloatArray) -> list[tuple[slice, slice]]:
    """Groups of paths, each with the frequencies at which they exist."""
    if paths.from_hz is None or paths.to_hz is None:
        return [(slice(None), slice(None))]
    low, high = np.nan_to_num(paths.from_hz), np.nan_to_num(paths.to_hz, nan=np.inf)
    return [
        ((low == a) & (high == b), (frequency_hz >= a) & (frequency_hz < b))
        for a, b in set(zip(low, high, strict=True))
    ]


def _sum_delays(
    weights: ComplexArray, delays_s: FloatArray, frequency_hz: FloatArray, even: bool
) -> ComplexArray:
    turns = -2j * np.pi * delays_s
    if not even:
        return np.exp(np.outer(frequency_hz, turns)) @ weights
    # On an even grid the exponential factors into a coarse and a fine step: 2 sqrt(F) per path.
    count = len(frequency_hz)
    side = int(np.ceil(np.sqrt(count)))
    fine_hz = np.arange(side) * (frequency_hz[-1] - frequency_hz[0]) / (count - 1)
    coarse = np.exp(np.outer(frequency_hz[::side], turns)) * weights
    return (coarse @ np.exp(np.outer(turns, fine_hz))).ravel()[:count]
