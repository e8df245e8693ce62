"""Laying a room's predicted paths over the measured ones."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from chansounder import Band, Geometry, InputError, PathTable, Position, synthesize
from chansounder._internal import FloatArray, IntArray
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation._omnidirectional import omnidirectional_weights
from chansounder.processing.raytracing._matching import (
    Tolerance,
    band_of,
    match_paths,
    visible_power_db,
    wrap_delay,
)
from chansounder.processing.raytracing._room import Room
from chansounder.processing.raytracing._route import locate
from chansounder.processing.raytracing._trace import trace_seen_from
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
        (band, end): trace_seen_from(room, list(route.values()), band.centre_hz, end)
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
