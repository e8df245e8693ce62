"""From a scan to the estimator's own units, with the checks that a circular array needs."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._arrays import BoolArray, ComplexArray, IntArray
from chansounder._band import is_evenly_spaced
from chansounder._units import wrap_azimuth
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.estimation._uca._array import Array
from chansounder.processing.estimation._uca._beams import Layer, split_layers
from chansounder.storage import Scan

RADIUS_RANGE = 0.1
_RADIUS_SLACK = 0.03
_ALWAYS_ALLOWED_M = 0.75
_MOST_NEARNESS = 0.7
_FEWEST = 8
_MOST_WAVELENGTHS = 400


@dataclass(frozen=True, eq=False)
class Problem:
    """A scan's sweeps in order of angle, scaled to unit mean power."""

    scan: Scan
    array: Array
    data: ComplexArray
    rows: IntArray
    """Each element's row in the scan."""
    unit: float
    """The amplitude that `data` calls 1."""
    cell_s: float
    layers: list[Layer]

    def in_scan_order(self, samples: ComplexArray) -> ComplexArray:
        """Undo the sorting and the scaling."""
        restored = np.empty(samples.shape, complex)
        restored[self.rows] = samples
        restored *= self.unit
        return restored


def sound_sweeps(scan: Scan) -> BoolArray:
    """False for a sweep that is blank, or far stronger than those at the angles around it."""
    order = np.argsort(wrap_azimuth(scan.pointing.azimuth_rad))
    parts = np.ascontiguousarray(scan.s21).view(float)
    power = np.einsum("ij,ij->i", parts, parts)[order]
    usual = ndimage.median_filter(power, 9, mode="wrap")
    sound = np.empty(len(order), bool)
    sound[order] = (power <= 8 * usual) & (power >= 1e-4 * usual)
    return sound | (sound.mean() < 0.9)


def pose_problem(scan: Scan, settings: EstimatorSettings) -> Problem:
    _check(scan)
    band = scan.frequency_band
    cell_s = band.max_delay_s / band.points
    angles = wrap_azimuth(scan.pointing.azimuth_rad)
    rows = np.argsort(angles, kind="stable")
    radius = scan.geometry.radius_m / SPEED_OF_LIGHT / cell_s
    # The level may pass 1, so that a radius that is slightly off leaves no ghosts.
    most_level = 1 + (RADIUS_RANGE if settings.refine_radius else _RADIUS_SLACK)
    nearness = min(scan.geometry.radius_m / settings.min_distance_m, _MOST_NEARNESS)
    nearest = max(2 * nearness, scan.geometry.radius_m / _ALWAYS_ALLOWED_M)
    array = Array(
        angles[rows],
        radius,
        band.centre_hz * cell_s,
        band.points,
        scan.geometry.antenna,
        lowest=np.array([-np.inf, -np.inf, 0.0, -0.005]),
        highest=np.array([np.inf, np.inf, most_level, min(nearest, _MOST_NEARNESS)]),
    )
    levels = (np.cos(settings.max_elevation_rad), most_level if settings.refine_radius else 1.0)
    unit = float(np.sqrt(np.vdot(scan.s21, scan.s21).real / scan.s21.size)) or 1.0
    data = np.empty(scan.s21.shape, np.complex64)
    data[np.argsort(rows)] = scan.s21 * (1 / unit)
    return Problem(scan, array, data, rows, unit, cell_s, split_layers(array, levels, nearness))


def _check(scan: Scan) -> None:
    name = f"Position {scan.position.name!r}, band {scan.band!r}"
    instead = "or estimate delays only, with the method 'delay'."
    angles, tilt = scan.pointing.azimuth_rad, scan.pointing.elevation_rad
    radius_m = scan.geometry.radius_m
    if scan.magnitude_only:
        raise InputError(f"{name} has no phase, which a circular array needs. Import complex data.")
    if len(scan.frequency_hz) < _FEWEST or not is_evenly_spaced(scan.frequency_hz):
        raise InputError(
            f"{name} needs at least {_FEWEST} evenly spaced, ascending frequencies. "
            "Measure a linear sweep, or resample the data onto one."
        )
    if not np.isfinite(angles).all():
        raise InputError(f"{name} has sweeps of unknown azimuth. Give every angle, {instead}")
    distinct = len(np.unique(np.round(np.degrees(angles), 1) % 360))
    if distinct < _FEWEST:
        raise InputError(
            f"{name} has {distinct} distinct angles, and a circular array needs {_FEWEST}. "
            f"Measure more, {instead}"
        )
    if tilt is not None and np.any(np.abs(tilt) > np.radians(1)):
        raise InputError(f"{name} was not turned level, as a circular array is. Scan it as a horn.")
    if not 0 < radius_m * scan.frequency_hz[-1] / SPEED_OF_LIGHT <= _MOST_WAVELENGTHS:
        raise InputError(
            f"{name} has a radius of {radius_m:g} m, which must be positive and at most "
            f"{_MOST_WAVELENGTHS} wavelengths. Check the units of the radius and the frequencies."
        )
