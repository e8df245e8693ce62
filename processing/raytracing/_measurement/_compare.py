"""Laying a room's predicted paths over the measured ones."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from chansounder import Aperture, Band, Geometry, InputError, PathTable, Position, synthesize
from chansounder._internal import FloatArray, IntArray, power_to_db, unit_vectors, wrap_angle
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
# Wide, since the materials are a guess until they have been fitted.
_POWER_GATE_DB = 25.0
_RIVAL_DB = 10.0
"""A second path no further than this below the first spoils the name and the power of a match."""
# Paths within both of these come out of the estimator as one.
_RIVAL_CELLS = 0.5
_RIVAL_RAD = np.radians(3)
# Elevations that differ by less were not scanned.
_LEVEL_RAD = np.radians(0.5)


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
        expected_s = np.append(self.predicted.delay_s, np.nan)[self.match]
        return wrap_angle(self.measured.delay_s - expected_s, self.band.max_delay_s)

    @property
    def power_error_db(self) -> FloatArray:
        """Measured minus predicted for each measured path; NaN where it has no match."""
        expected_db = _visible_power_db(self.measured, self.predicted, self.geometry)
        return self.measured.power_db - np.append(expected_db, np.nan)[self.match]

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
    located = [(scan, locate(room, scan.position), _band_of(scan)) for scan in scans]
    routes: dict[tuple[Band, str], dict[str, Position]] = {}
    for scan, position, band in located:
        routes.setdefault((band, scan.geometry.scanned_end), {})[position.name] = position
    traced = {
        (band, end): trace_paths(room, [*at.values()], frequency_hz=band.centre_hz, seen_from=end)
        for (band, end), at in routes.items()
    }
    comparisons = []
    for scan, position, band in located:
        route = traced[band, scan.geometry.scanned_end]
        here = np.isin(paths.position, [position.name, ""]) & np.isin(paths.band, [band.name, ""])
        comparison = Comparison(
            position=position,
            band=band,
            geometry=scan.geometry,
            measured=paths[here],
            predicted=route[route.position == position.name].with_columns(band=band.name),
            match=np.full(here.sum(), -1),
            rival=np.full(here.sum(), -1),
        )
        _match(comparison, scan.aperture, delay_tolerance_s, angle_tolerance_rad)
        comparisons.append(comparison)
    return comparisons


def _match(found: Comparison, aperture: Aperture, delay_s: float, angle_rad: float) -> None:
    """Fill in `match` and `rival`. Diffuse tiles lie so densely that one would be near any path."""
    measured, band = found.measured, found.band
    rows = np.flatnonzero(found.predicted.extra["mechanism"] != "scattering")
    if not (len(rows) and len(measured)):
        return
    candidates = found.predicted[rows]
    expected_db = _visible_power_db(measured, candidates, found.geometry)
    # A stepped sweep cannot tell delays apart that differ by its range.
    late_s = wrap_angle(measured.delay_s[:, None] - candidates.delay_s, band.max_delay_s)
    late = late_s / max(delay_s, band.delay_resolution_s)
    aside = _separation(measured, candidates, aperture, measured) / angle_rad
    misses = np.array([late, aside, (measured.power_db[:, None] - expected_db) / _POWER_GATE_DB])
    # Weighted by amplitude, so that a weak neighbour cannot take a strong path's place.
    merit = (3 - np.sum(misses**2, axis=0)) * np.all(np.abs(misses) < 1, axis=0)
    merit *= 10 ** ((np.minimum(measured.power_db[:, None], expected_db) - expected_db.max()) / 40)
    ours, theirs = linear_sum_assignment(merit, maximize=True)
    ours, theirs = np.array([ours, theirs])[:, merit[ours, theirs] > 0]
    found.match[ours] = rows[theirs]

    apart_s = wrap_angle(candidates.delay_s[theirs, None] - candidates.delay_s, band.max_delay_s)
    merged = np.abs(apart_s) < _RIVAL_CELLS * band.delay_resolution_s
    merged &= _separation(candidates[theirs], candidates, aperture, measured) < _RIVAL_RAD
    merged &= expected_db > expected_db[theirs, None] - _RIVAL_DB
    merged[:, theirs] = False
    strongest = np.argmax(np.where(merged, expected_db, -np.inf), axis=1)
    found.rival[ours] = np.where(merged.any(axis=1), rows[strongest], -1)


def _band_of(scan: Scan | ScanSummary) -> Band:
    first, last = scan.frequency_hz[[0, -1]].tolist()
    return Band(scan.band, first, last, len(scan.frequency_hz))


def _visible_power_db(measured: PathTable, predicted: PathTable, geometry: Geometry) -> FloatArray:
    """Predicted powers, less what a horn that never tilts loses of a path from above or below."""
    power_db = predicted.power_db
    for end, antenna in (("", geometry.antenna), ("departure_", geometry.far_antenna)):
        azimuth_rad, tilt_rad = _angles(measured, end)
        scanned = np.isfinite(azimuth_rad).any() if end else len(measured)
        if Aperture.of(geometry).resolves_by_beam and scanned and np.ptp(tilt_rad) <= _LEVEL_RAD:
            field = antenna.response(0.0, _angles(predicted, end)[1], 0.0, tilt_rad[0])
            power_db += power_to_db(np.abs(field) ** 2)
    return power_db


def _separation(
    first: PathTable, second: PathTable, aperture: Aperture, measured: PathTable
) -> FloatArray:
    """Rows by rows: about the angle between two paths, along the axes that `measured` resolves."""
    apart = np.zeros((len(first), len(second)))
    # A line or a plane senses only a direction's cosines along itself, and confuses mirror images.
    flat = np.eye(2, 3) if aperture.confuses_up_and_down else None
    own = flat if aperture.layout is None else aperture.layout.axes
    for end, axes in (("", own), ("departure_", None)):
        azimuth_rad, tilt_rad = _angles(measured, end)
        if np.isfinite(azimuth_rad).any() or (axes is not None and tilt_rad.any()):
            tilts = axes is not None or np.ptp(tilt_rad) > _LEVEL_RAD
            # An upright line gives no azimuth, and its cosine needs none.
            one, other = (
                unit_vectors(azimuth if np.isfinite(azimuth).any() else 0.0, elevation * tilts)
                for azimuth, elevation in (_angles(first, end), _angles(second, end))
            )
            chords = (one[:, None] - other) @ (np.eye(3) if axes is None else axes.T)
            apart = np.fmax(apart, np.linalg.norm(chords, axis=2))
    return apart


def _angles(paths: PathTable, end: str) -> tuple[FloatArray, FloatArray]:
    """One end's azimuths, NaN where unknown, and its elevations, level where unknown."""
    columns, unknown = paths.columns(), np.full(len(paths), np.nan)
    elevation_rad = np.nan_to_num(columns.get(f"{end}elevation_rad", unknown))
    return columns.get(f"{end}azimuth_rad", unknown), elevation_rad
