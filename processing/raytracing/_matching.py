"""Pairing measured paths with predicted ones, in the terms that a scan can resolve."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from chansounder import Antenna, Aperture, Band, Geometry, PathTable
from chansounder._internal import FloatArray, IntArray, power_to_db, unit_vectors
from chansounder.storage import Scan, ScanSummary

# Wide, since the materials are a guess until they have been fitted.
_POWER_GATE_DB = 25.0
_RIVAL_DB = 10.0
"""A second path no further than this below the first spoils the name and the power of a match."""
# Paths within both of these come out of the estimator as one.
_RIVAL_CELLS = 0.5
_RIVAL_RAD = np.radians(3)


@dataclass(frozen=True)
class Tolerance:
    """How far a measured path may lie from its prediction."""

    delay_s: float
    angle_rad: float


def match_paths(
    measured: PathTable, predicted: PathTable, scan: Scan | ScanSummary, tolerance: Tolerance
) -> tuple[IntArray, IntArray]:
    """For each measured path, the row of its predicted path and of a rival to that; -1 for none.

    Diffuse tiles are left out: they lie so densely that one would be near any path.
    """
    match, rival = np.full((2, len(measured)), -1)
    rows = np.flatnonzero(predicted.extra["mechanism"] != "scattering")
    if not (len(rows) and len(measured)):
        return match, rival
    candidates, aperture, band = predicted[rows], scan.aperture, band_of(scan)
    expected_db = visible_power_db(measured, candidates, scan.geometry)
    late_s = wrap_delay(measured.delay_s[:, None] - candidates.delay_s, band)
    misses = np.array(
        [
            late_s / tolerance.delay_s,
            _separation(measured, candidates, aperture, measured) / tolerance.angle_rad,
            (measured.power_db[:, None] - expected_db) / _POWER_GATE_DB,
        ]
    )
    # Weighted by amplitude, so that a weak neighbour cannot take a strong path's place.
    merit = (3 - np.sum(misses**2, axis=0)) * np.all(np.abs(misses) < 1, axis=0)
    merit *= 10 ** ((np.minimum(measured.power_db[:, None], expected_db) - expected_db.max()) / 40)
    ours, theirs = linear_sum_assignment(merit, maximize=True)
    ours, theirs = np.array([ours, theirs])[:, merit[ours, theirs] > 0]
    match[ours] = rows[theirs]

    apart_s = wrap_delay(candidates.delay_s[theirs, None] - candidates.delay_s, band)
    merged = np.abs(apart_s) < _RIVAL_CELLS * band.delay_resolution_s
    merged &= _separation(candidates[theirs], candidates, aperture, measured) < _RIVAL_RAD
    merged &= expected_db > expected_db[theirs, None] - _RIVAL_DB
    merged[:, theirs] = False
    strongest = np.argmax(np.where(merged, expected_db, -np.inf), axis=1)
    rival[ours] = np.where(merged.any(axis=1), rows[strongest], -1)
    return match, rival


def band_of(scan: Scan | ScanSummary) -> Band:
    first, last = scan.frequency_hz[[0, -1]].tolist()
    return Band(scan.band, first, last, len(scan.frequency_hz))


def wrap_delay(difference_s: FloatArray, band: Band) -> FloatArray:
    """A stepped sweep cannot tell delays apart that differ by its range."""
    return (difference_s + band.max_delay_s / 2) % band.max_delay_s - band.max_delay_s / 2


def visible_power_db(measured: PathTable, predicted: PathTable, geometry: Geometry) -> FloatArray:
    """Predicted powers, less what a horn that never tilts loses of a path from above or below."""
    power_db = predicted.power_db
    if Aperture.of(geometry).resolves_by_beam and len(measured):
        power_db += _tilt_gain_db(geometry.antenna, measured.elevation_rad, predicted.elevation_rad)
        if _known(measured.departure_azimuth_rad):
            tilts = _or_level(measured.departure_elevation_rad, measured)
            leaving = _or_level(predicted.departure_elevation_rad, predicted)
            power_db += _tilt_gain_db(geometry.far_antenna, tilts, leaving)
    return power_db


def _tilt_gain_db(antenna: Antenna, measured_rad: FloatArray, true_rad: FloatArray) -> FloatArray:
    if _varies(measured_rad):
        return np.zeros(len(true_rad))
    field = antenna.response(0.0, true_rad, 0.0, np.nan_to_num(measured_rad[0]))
    return power_to_db(np.abs(field) ** 2)


def _separation(
    first: PathTable, second: PathTable, aperture: Aperture, measured: PathTable
) -> FloatArray:
    """Rows by rows: about the angle between two paths, along the axes that `measured` resolves."""
    apart = np.zeros((len(first), len(second)))
    for end in ("", "departure_"):
        axes = None if end else _array_axes(aperture, measured)
        if axes is not None:
            one, other = (np.inner(_directions(p, end, True), axes) for p in (first, second))
        elif _known(getattr(measured, f"{end}azimuth_rad")):
            tilts = _varies(_or_level(getattr(measured, f"{end}elevation_rad"), measured))
            one, other = (_directions(paths, end, tilts) for paths in (first, second))
        else:
            continue
        apart = np.fmax(apart, np.linalg.norm(one[:, None] - other, axis=2))
    return apart


def _array_axes(aperture: Aperture, measured: PathTable) -> FloatArray | None:
    """A line or a plane senses only a direction's cosines along itself, and so confuses mirror
    images. None for any other aperture, and for paths that were estimated in delay alone."""
    if not (_known(measured.azimuth_rad) or np.nan_to_num(measured.elevation_rad).any()):
        return None
    if aperture.layout is not None:
        return aperture.layout.axes
    return np.eye(2, 3) if aperture.confuses_up_and_down else None


def _directions(paths: PathTable, end: str, with_elevation: bool) -> FloatArray:
    elevation = _or_level(getattr(paths, f"{end}elevation_rad"), paths)
    azimuth = getattr(paths, f"{end}azimuth_rad")
    # An upright line gives no azimuth, and its cosine needs none.
    return unit_vectors(azimuth if _known(azimuth) else 0.0, elevation * with_elevation)


def _or_level(elevation_rad: FloatArray | None, paths: PathTable) -> FloatArray:
    return np.zeros(len(paths)) if elevation_rad is None else np.nan_to_num(elevation_rad)


def _known(angles_rad: FloatArray | None) -> bool:
    return angles_rad is not None and bool(np.isfinite(angles_rad).any())


def _varies(angles_rad: FloatArray) -> bool:
    return bool(np.ptp(np.nan_to_num(angles_rad)) > np.radians(0.5))
