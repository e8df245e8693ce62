"""Laying a room's predicted paths over the measured ones."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from chansounder import (
    Antenna,
    Aperture,
    Band,
    Geometry,
    InputError,
    PathTable,
    Position,
    synthesize,
)
from chansounder._internal import FloatArray, IntArray, power_to_db, unit_vectors
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation._omnidirectional import omnidirectional_weights
from chansounder.processing.raytracing._scene._positions import locate
from chansounder.processing.raytracing._scene._room import Room
from chansounder.processing.raytracing._trace import trace_paths
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.storage import Scan, ScanSummary

_ARRAY_ELEMENTS = 48
"""An array's elements all see much the same profile, so this many stand for them."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """One scan's measured paths beside the traced ones, both seen from the scanned end."""

    position: Position
    band: Band
    geometry: Geometry
    measured: PathTable
    predicted: PathTable
    match: IntArray
    """For each measured path, its row in `predicted`, or -1."""
    rival: IntArray
    """The row of another predicted path that the scan cannot tell from the match, or -1."""

    @property
    def matched_share(self) -> float:
        """The share of the measured paths' power that the room explains."""
        power = self.measured.power
        return float(power[self.match >= 0].sum() / power.sum()) if power.any() else 0.0

    @property
    def delay_error_s(self) -> FloatArray:
        """Measured minus predicted for each measured path; NaN where it has no match."""
        return wrap_delay(self.measured.delay_s - self._at_match(self.predicted.delay_s), self.band)

    @property
    def power_error_db(self) -> FloatArray:
        """Measured minus predicted for each measured path; NaN where it has no match."""
        expected_db = visible_power_db(self.measured, self.predicted, self.geometry)
        return self.measured.power_db - self._at_match(expected_db)

    @property
    def labelled(self) -> PathTable:
        """The measured paths with their matches' columns of text, and `rival_surfaces`."""
        texts = {name: np.append(text, "") for name, text in self.predicted.extra.items()}
        labels = {name: text[self.match] for name, text in texts.items()}
        labels["rival_surfaces"] = texts["surfaces"][self.rival]
        return self.measured.with_columns(extra={**self.measured.extra, **labels})

    def predicted_profile(self, scan: Scan) -> DelayProfile:
        """What the scan would have measured, had the predicted paths been its channel.

        Args:
            scan: The scan that was compared.

        Returns:
            Its omnidirectional delay profile.
        """
        scan = calibrate(scan)
        if not scan.aperture.resolves_direction:
            scan = scan.select([0])
        elif scan.aperture.circle_radius_m:
            step = max(1, len(scan.pointing) // _ARRAY_ELEMENTS)
            scan = scan.select(np.argsort(scan.pointing.azimuth_rad)[::step])
        sweeps = synthesize(self.predicted, scan.frequency_hz, scan.geometry, scan.pointing)
        sweeps *= np.sqrt(omnidirectional_weights(scan) * len(sweeps))[:, None]
        return DelayTransform(scan.frequency_hz).profile(sweeps)

    def _at_match(self, values: FloatArray) -> FloatArray:
        return np.append(values, np.nan)[self.match]


def compare_paths(
    room: Room,
    scans: Iterable[Scan | ScanSummary],
    paths: PathTable,
    *,
    delay_tolerance_s: float = 1e-9,
    angle_tolerance_rad: float = np.radians(10),
) -> list[Comparison]:
    """Trace each scan's position at the centre of its band, and pair the paths one to one.

    Args:
        room: The room that was measured.
        scans: Scans or their summaries. One that lacks the antennas' places takes them from the
            room's position of the same name.
        paths: The measured paths of all the scans.
        delay_tolerance_s: How far a pair may differ in delay; never less than the scan's
            resolution.
        angle_tolerance_rad: How far it may differ in the angles that the scan resolves.

    Returns:
        One comparison for each scan, in order.
    """
    if not (delay_tolerance_s > 0 and angle_tolerance_rad > 0):
        raise InputError("The tolerances in delay and angle must be positive.")
    setups = [(locate(room, scan.position), band_of(scan), scan) for scan in scans]
    routes: dict[tuple[Band, str], dict[str, Position]] = {}
    for position, band, scan in setups:
        routes.setdefault((band, scan.geometry.scanned_end), {})[position.name] = position
    traced = {
        (band, end): trace_paths(
            room, list(route.values()), frequency_hz=band.centre_hz, seen_from=end
        )
        for (band, end), route in routes.items()
    }
    comparisons = []
    for position, band, scan in setups:
        route = traced[band, scan.geometry.scanned_end]
        predicted = route[route.position == position.name].with_columns(band=band.name)
        here = np.isin(paths.position, [position.name, ""]) & np.isin(paths.band, [band.name, ""])
        tolerance = Tolerance(max(delay_tolerance_s, band.delay_resolution_s), angle_tolerance_rad)
        match, rival = match_paths(paths[here], predicted, scan, tolerance)
        comparisons.append(
            Comparison(
                position=position,
                band=band,
                geometry=scan.geometry,
                measured=paths[here],
                predicted=predicted,
                match=match,
                rival=rival,
            )
        )
    return comparisons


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
