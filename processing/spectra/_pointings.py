"""Arranging a horn's sweeps by direction. They may repeat, be missing, and come in any order."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, Literal, get_args

import numpy as np

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray, group_angles
from chansounder.processing.calibration._calibrate import is_thinned
from chansounder.processing.spectra._any_array import DEGREES, LEAST_COVERAGE
from chansounder.processing.spectra._states import States, end_of, joined, rows_of
from chansounder.storage import Scan

Axis = Literal["azimuth", "elevation", "departure_azimuth", "departure_elevation"]
Cell = tuple[int, ...]


def scanned_axes(
    scan: Scan, wanted: Sequence[str] = ("azimuth",)
) -> dict[str, tuple[FloatArray, IntArray]]:
    """For each known axis: its distinct angles, ascending, and each sweep's place among them.

    An array's angles are no pointings, and count only at an end whose axis is `wanted`.
    """
    aperture, columns = scan.aperture, scan.planned.axes()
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
    labels, means = np.array([place for _, place in known.values()]), {}
    for rows in rows_of(joined(*labels)):
        means[tuple(labels[:, rows[0]])] = weights[rows] @ power[rows] / len(rows)
    wanted = [[*known].index(axis) for axis in axes]
    if is_thinned(scan) and len(axes) == 1:
        means = dict(_skipped(means, wanted[0], len(grid))) | means
    for pointing, mean in means.items():
        cell = tuple(pointing[index] for index in wanted)
        grid[cell] = np.fmax(grid[cell], mean)
    return [known[axis][0] for axis in axes], grid


def _skipped(means: dict[Cell, Any], axis: int, count: int) -> Iterator[tuple[Cell, Any]]:
    """Each pointing between two that were taken, with the lesser of their powers.

    A chequerboard misses the strongest elevation at every other azimuth, which would show as a dip.
    A mean of the two would fill the true dip between two paths.
    """
    for cell, mean in means.items():
        between, beyond = (
            (*cell[:axis], (cell[axis] + steps) % count, *cell[axis + 1 :]) for steps in (1, 2)
        )
        if beyond in means:
            yield between, np.minimum(mean, means[beyond])


class HornBeamformer:
    """Bartlett's beamformer with the horn's pattern as the array response.

    As in Yin, Ling and Kim, IEEE Access, 2016, section III. It is steered to each degree of
    azimuth at each measured elevation, separately for each pointing of the far end.
    """

    azimuth_rad = DEGREES

    def __init__(self, scan: Scan) -> None:
        self._scan = scan

    def beam_power(self, sweeps: ComplexArray, transform: Callable) -> FloatArray:
        """The power towards each of `azimuth_rad`, at each of the transform's delays."""
        scan, responses = self._scan, transform(sweeps)
        near, wavenumber = scan.aperture.near, 2 * np.pi * scan.frequency_hz.mean() / SPEED_OF_LIGHT
        elevations_rad = scanned_axes(scan).get("elevation", [np.zeros(1)])[0]
        power = np.zeros((len(DEGREES), responses.shape[1]))
        for rows, elevation_rad in product(rows_of(States(scan).places[1]), elevations_rad):
            gain, extra_m = near[rows].steer(DEGREES, np.array([elevation_rad]))
            coverage = np.sum(np.abs(gain) ** 2, axis=0).clip(LEAST_COVERAGE)
            beams = (gain.conj() * np.exp(1j * wavenumber * extra_m) / coverage).T @ responses[rows]
            np.maximum(power, beams.real**2 + beams.imag**2, out=power)
        return power
