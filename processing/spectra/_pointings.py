"""Arranging a horn's sweeps by direction. They may repeat, be missing, and come in any order."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Literal, get_args

import numpy as np

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray, group_angles
from chansounder.processing.spectra._states import States, end_of, joined, rows_of
from chansounder.storage import Scan

Axis = Literal["azimuth", "elevation", "departure_azimuth", "departure_elevation"]


def scanned_axes(
    scan: Scan, wanted: Sequence[str] = ("azimuth",)
) -> dict[str, tuple[FloatArray, IntArray]]:
    """For each known axis: its distinct angles, ascending, and each sweep's place among them.

    An array's angles are no pointings, and count only at an end whose axis is `wanted`.
    """
    aperture, columns = scan.aperture, (scan.commanded or scan.pointing).axes()
    ends = [end_of(aperture, axis) for axis in wanted]
    return {
        axis: group_angles(angles, circular="azimuth" in axis)
        for axis in get_args(Axis)
        if np.isfinite(angles := columns.get(f"{axis}_rad", np.array(np.nan))).all()
        and ((end := end_of(aperture, axis)).resolves_by != "phase" or end in ends)
    }


def strongest_by_angle(
    scan: Scan, power: FloatArray, axes: Sequence[str]
) -> tuple[list[FloatArray], FloatArray]:
    """Per-sweep power on a grid of these axes: the mean of repeats, then the most of the others.

    Returns each axis's angles, and the power with one dimension per axis; NaN was not measured.
    """
    known = scanned_axes(scan, axes)
    for axis in axes:
        if axis not in known:
            raise InputError(f"This scan has no {axis!r} axis. Choose from: {', '.join(known)}.")
    weights = States(scan).polarisation_factors
    grid = np.full([len(known[axis][0]) for axis in axes] + list(power.shape[1:]), np.nan)
    for rows in rows_of(joined(*(place for _, place in known.values()))):
        row, mean = rows[0], weights[rows] @ power[rows] / len(rows)
        cell = tuple(known[axis][1][row] for axis in axes)
        grid[cell] = np.fmax(grid[cell], mean)
    return [known[axis][0] for axis in axes], grid


class HornBeamformer:
    """Bartlett's beamformer with the horn's pattern as the array response.

    As in Yin, Ling and Kim, IEEE Access, 2016, section III. It is steered to each degree of
    azimuth at each measured elevation, separately for each pointing of the far end.
    """

    def __init__(self, scan: Scan) -> None:
        self._near, self._centre_hz = scan.aperture.near, scan.frequency_hz.mean()
        self.azimuth_rad: FloatArray = np.radians(np.arange(360.0))
        axes = scanned_axes(scan)
        self._elevations = axes["elevation"][0] if "elevation" in axes else np.zeros(1)
        far = [place for name, (_, place) in axes.items() if name.startswith("departure")]
        self._groups = rows_of(joined(np.zeros(len(scan.s21), int), *far))

    def beam_power(self, sweeps: ComplexArray, transform: Callable) -> FloatArray:
        """The power towards each of `azimuth_rad`, at each of the transform's delays."""
        responses = transform(sweeps)
        power = np.zeros((len(self.azimuth_rad), responses.shape[1]))
        for rows, elevation_rad in product(self._groups, self._elevations):
            gain, extra_m = self._near[rows].steer(self.azimuth_rad, np.full(360, elevation_rad))
            steering = gain * np.exp(-2j * np.pi * self._centre_hz / SPEED_OF_LIGHT * extra_m)
            # Directions that no beam came near are not scaled up into noise.
            weights = steering.conj() / np.maximum(np.sum(np.abs(gain) ** 2, axis=0), 0.25)
            beams = weights.T @ responses[rows]
            np.maximum(power, beams.real**2 + beams.imag**2, out=power)
        return power
