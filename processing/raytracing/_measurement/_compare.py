"""Laying a room's predicted paths over the measured ones."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from chansounder import (
    Band,
    Geometry,
    InputError,
    PathTable,
    Position,
    synthesize,
)
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    IntArray,
    power_to_db,
    wrap_angle,
)
from chansounder.processing.calibration import calibrate
from chansounder.processing.raytracing._array import trace_array
from chansounder.processing.raytracing._measurement._view import View, pair
from chansounder.processing.raytracing._propagation._courses import Interaction
from chansounder.processing.raytracing._scene._room import Room
from chansounder.processing.raytracing._trace import trace_rays
from chansounder.processing.raytracing._traced import TracedRays, observed
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.statistics._profiles import Profiler, reach_m
from chansounder.storage import Scan, ScanSummary, read_scan

_ARRAY_ELEMENTS = 48
"""An array's elements all see much the same profile, so this many stand for them."""
# Antennas that move no further see one channel, and their positions can be traced together.
_COMPACT_M = 0.051
_RIVAL = 0.1
"""A second path with this share of the first's power spoils the name and the power of a match."""
# Paths whose responses overlap so much lie within a half-power width, and are estimated as one.
_MERGED = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """One scan's measured paths beside the traced ones, both seen from the scanned end."""

    position: Position
    band: Band
    geometry: Geometry
    measured: PathTable
    predicted: PathTable
    """In the polarisations that were measured. Along a large array, with `visibility`."""
    match: IntArray
    """For each measured path, its row in `predicted`, or -1."""
    rival: IntArray
    """The row of another predicted path that the scan cannot tell from the match, or -1."""
    rays: TracedRays = field(repr=False)
    """The geometry of `predicted`, row for row."""
    view: View = field(repr=False)
    residual: DelayProfile | None = field(default=None, repr=False)
    """What the measured paths leave of the scan: dense multipath, weak paths and noise."""

    @property
    def matched_share(self) -> float:
        """The share of the measured paths' power that the room explains."""
        power = self.measured.seen_power
        return float(power[self.match >= 0].sum() / power.sum()) if power.any() else 0.0

    @property
    def delay_error_s(self) -> FloatArray:
        """Measured minus predicted for each measured path; NaN where it has no match."""
        expected_s = np.append(self.predicted.delay_s, np.nan)[self.match]
        return wrap_angle(self.measured.delay_s - expected_s, self.band.max_delay_s)

    @property
    def power_error_db(self) -> FloatArray:
        """Measured minus predicted for each measured path; NaN where it has no match."""
        expected_db = power_to_db(self.predicted.power * self.view.reported(self.predicted))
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
        scan, paths = calibrate(scan), self.predicted
        if scan.aperture.is_polarised:
            paths = paths.with_matrix(self.rays.fields()[0])
        if all(end.resolves_by == "phase" for end in scan.aperture.ends):
            order = np.lexsort((scan.aperture.near.azimuth_rad, *scan.aperture.slants_rad.T))
            scan = scan.select(order[:: max(1, len(order) // _ARRAY_ELEMENTS)])
        paths = paths.scaled(np.sqrt(1 if paths.visibility is None else paths.visibility))
        sweeps = synthesize(paths, scan.frequency_hz, scan.geometry, scan.pointing)
        return Profiler(replace(scan, s21=sweeps), oversample=4).profile(sweeps)


def compare_paths(
    room: Room,
    scans: Iterable[Scan | ScanSummary],
    paths: PathTable,
    *,
    residuals: Iterable[ComplexArray | None] | None = None,
    delay_tolerance_s: float = 1e-9,
    angle_tolerance_rad: float = np.radians(10),
) -> list[Comparison]:
    """Trace each scan's position at the centre of its band, and pair the paths one to one.

    A large array is traced along its length. In a scan over time, each window is paired alone.

    Args:
        room: The room that was measured.
        scans: Scans or their summaries. One that lacks the antennas' places takes them from the
            room's position of the same name.
        paths: The measured paths of all the scans.
        residuals: Each scan's `Estimate.residual`, in which `fit_materials` finds the dense
            multipath.
        delay_tolerance_s: How far a pair may differ in delay; never less than the scan's
            resolution.
        angle_tolerance_rad: How far it may differ in the angles that the scan resolves.

    Returns:
        One comparison for each scan, in order.
    """
    if not (delay_tolerance_s > 0 and angle_tolerance_rad > 0):
        raise InputError("The tolerances in delay and angle must be positive.")
    tolerances, comparisons = (delay_tolerance_s, angle_tolerance_rad), []
    located = [(scan, room.locate([scan.position])[0], _band_of(scan)) for scan in scans]
    both = room.with_settings(tx_polarisation="both", rx_polarisation="both")
    routes: dict[tuple[Band, str], dict[Position, None]] = {}
    for scan, position, band in located:
        if reach_m(scan.aperture) <= _COMPACT_M:
            routes.setdefault((band, scan.geometry.scanned_end), {})[position] = None
    traced = {
        (band, end): trace_rays(both, [*at], frequency_hz=band.centre_hz, seen_from=end)
        for (band, end), at in routes.items()
    }
    residuals = [None] * len(located) if residuals is None else residuals
    for (scan, position, band), residual in zip(located, residuals, strict=True):
        aperture, end = scan.aperture, scan.geometry.scanned_end
        if reach_m(aperture) <= _COMPACT_M:
            route = traced[band, end]
            rays = route[route.link == [*routes[band, end]].index(position)]
            table = rays.paths()
        else:
            offsets_m = (np.nan_to_num(e.position_m) for e in (aperture.near, aperture.far))
            along = trace_array(
                both, position, *offsets_m, frequency_hz=band.centre_hz, seen_from=end
            )
            rays, table = along.rays, along.paths
        here = np.isin(paths.position, [position.name, ""]) & np.isin(paths.band, [band.name, ""])
        view = View(aperture, band, paths[here], room.settings, tolerances)
        comparison = Comparison(
            position=position,
            band=band,
            geometry=scan.geometry,
            measured=paths[here],
            predicted=observed(table, table.assumed_matrix, view.ports).with_columns(
                band=band.name
            ),
            match=np.empty(0, int),
            rival=np.empty(0, int),
            rays=rays,
            view=view,
            residual=None if residual is None else _profile(scan, residual),
        )
        comparisons.append(matched(comparison))
    return comparisons


def matched(found: Comparison) -> Comparison:
    """With `match` and `rival`. Diffuse tiles lie so densely that one would be near any path."""
    rows = np.flatnonzero(found.rays.kind.max(axis=1, initial=0) < Interaction.SCATTERING)
    candidates, view, measured = found.predicted[rows], found.view, found.measured
    power, misses = candidates.power * view.reported(candidates), view.misses(candidates)
    match, rival = np.full((2, len(measured)), -1)
    for window in windows(measured) if len(rows) else ():
        match[window] = pair(misses[window], measured.power_db[window], power_to_db(power))
        ours = window[match[window] >= 0]
        merged = view.overlap(candidates, theirs := match[ours]) > _MERGED
        merged &= power > _RIVAL * power[theirs, None]
        merged[:, theirs] = False
        rival[ours] = np.where(merged.any(axis=1), np.argmax(merged * power, axis=1), -1)
    return replace(found, match=np.append(rows, -1)[match], rival=np.append(rows, -1)[rival])


def windows(measured: PathTable) -> list[IntArray]:
    """The rows of each window in time."""
    return [rows for *_, rows in measured.with_columns(position="", band="").scan_rows()]


def _band_of(scan: Scan | ScanSummary) -> Band:
    first, last = scan.frequency_hz[[0, -1]].tolist()
    return Band(scan.band, first, last, len(scan.frequency_hz))


def _profile(scan: Scan | ScanSummary, residual: ComplexArray) -> DelayProfile:
    scan = calibrate(read_scan(scan.path) if isinstance(scan, ScanSummary) else scan)
    return Profiler(scan, oversample=1).profile(residual)
