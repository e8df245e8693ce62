"""Laying a room's predicted paths over the measured ones."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from chansounder import (
    SPEED_OF_LIGHT,
    Aperture,
    Band,
    Geometry,
    InputError,
    OmniPattern,
    PathTable,
    Position,
    synthesize,
)
from chansounder._internal import (
    ComplexArray,
    End,
    FloatArray,
    IntArray,
    directions,
    power_to_db,
    unit_vectors,
    wrap_angle,
)
from chansounder.processing.calibration import calibrate
from chansounder.processing.raytracing._array import trace_array
from chansounder.processing.raytracing._propagation._courses import Interaction
from chansounder.processing.raytracing._scene._room import Room, TraceSettings
from chansounder.processing.raytracing._trace import trace_rays
from chansounder.processing.raytracing._traced import TracedRays, observed, ports_of
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.statistics._profiles import Profiler, reach_m
from chansounder.storage import Scan, ScanSummary, read_scan

# Wide, since the materials are a guess until they have been fitted.
_POWER_GATE_DB = 25.0
# Elevations that differ by less were not scanned.
_LEVEL_RAD = np.radians(0.5)
_ARRAY_ELEMENTS = 48
"""An array's elements all see much the same profile, so this many stand for them."""
# Antennas that move no further see one channel, and their positions can be traced together.
_COMPACT_M = 0.051
_RIVAL = 0.1
"""A second path with this share of the first's power spoils the name and the power of a match."""
# Paths whose responses overlap so much lie within a half-power width, and are estimated as one.
_MERGED = 0.5


class View:
    """What a scan makes of traced paths: which it sees, how strongly, and which it tells apart."""

    def __init__(
        self,
        aperture: Aperture,
        band: Band,
        measured: PathTable,
        settings: TraceSettings,
        tolerances: tuple[float, float],
    ) -> None:
        self._band, self._measured, self._tolerances = band, measured, tolerances
        self._ends = {"": _distinct(aperture.near), "departure_": _distinct(aperture.far)}
        self.ports = ports_of(settings)[:1]
        """What each observed polarisation takes of a matrix's vv, vh, hv and hh."""
        if (matrix := measured.matrix) is not None and np.isfinite(matrix).any():
            self.ports = np.eye(4)[np.isfinite(matrix).any(axis=0).ravel()]
        elif aperture.is_polarised:
            near, far = ([[np.cos(slant), np.sin(slant)]] for slant in aperture.slants_rad[0])
            self.ports = np.kron(near, far)

    def reported(self, paths: PathTable) -> FloatArray:
        """The share of each path's power that is estimated: a horn that never tilts loses some."""
        share = np.ones(len(paths))
        for prefix, end in self._ends.items():
            if end.resolves_by == "beam" and np.ptp(end.elevation_rad) <= _LEVEL_RAD:
                tilt_rad = directions(paths, prefix)[1]
                share *= np.abs(end.antenna.response(0.0, tilt_rad, 0.0, end.elevation_rad[0])) ** 2
        return share

    def received(self, paths: PathTable) -> FloatArray:
        """The share of each path's power that is in the omnidirectional delay profile."""
        share = np.ones(len(paths)) if paths.visibility is None else paths.visibility
        for prefix, end in self._ends.items():
            if end.antenna.co_polar != OmniPattern():
                share = share * np.abs(end.pattern(*directions(paths, prefix))).max(axis=0) ** 2
        return share

    def overlap(self, paths: PathTable, rows: IntArray) -> FloatArray:
        """These rows by all: the squared correlation of two paths' responses."""
        apart_s = wrap_angle(paths.delay_s[rows, None] - paths.delay_s, self._band.max_delay_s)
        overlap = np.sinc(np.minimum(np.abs(apart_s) / self._band.delay_resolution_s, 1)) ** 2
        for prefix, end in self._ends.items():
            if end.resolves_by:
                gain, extra_m = end.steer(*directions(paths, prefix))
                gain = gain * np.exp(-2j * np.pi * self._band.centre_hz / SPEED_OF_LIGHT * extra_m)
                gain /= np.linalg.norm(gain, axis=0) + 1e-30
                overlap *= np.abs(gain[:, rows].conj().T @ gain) ** 2
        overlap[np.arange(len(rows)), rows] = 0
        return overlap

    def misses(self, paths: PathTable) -> FloatArray:
        """Measured paths by these: their squared distance in tolerances; infinite beyond either."""
        band, (delay_s, angle_rad) = self._band, self._tolerances
        # A stepped sweep cannot tell delays apart that differ by its range.
        late_s = wrap_angle(self._measured.delay_s[:, None] - paths.delay_s, band.max_delay_s)
        late = late_s / max(delay_s, band.delay_resolution_s)
        aside = np.fmax(*(self._separation(paths, prefix) for prefix in self._ends)) / angle_rad
        return np.where((np.abs(late) < 1) & (aside < 1), late**2 + aside**2, np.inf)

    def _separation(self, paths: PathTable, prefix: str) -> FloatArray:
        """About the angle from each measured path, along the axes that one end resolves."""
        end, (azimuth_rad, tilt_rad) = self._ends[prefix], directions(self._measured, prefix)
        # A line or a plane senses only a direction's cosines along itself, and confuses images.
        flat = np.eye(2, 3) if end.confuses_up_and_down else None
        axes = flat if end.layout is None else end.layout.axes
        if not (np.isfinite(azimuth_rad).any() or (axes is not None and tilt_rad.any())):
            return np.zeros((len(azimuth_rad), len(paths)))
        tilts = axes is not None or np.ptp(tilt_rad) > _LEVEL_RAD
        # An upright line gives no azimuth, and its cosine needs none.
        one, other = (
            unit_vectors(azimuth if np.isfinite(azimuth).any() else 0.0, elevation * tilts)
            for azimuth, elevation in ((azimuth_rad, tilt_rad), directions(paths, prefix))
        )
        chords = (one[:, None] - other) @ (np.eye(3) if axes is None else axes.T)
        return np.nan_to_num(np.linalg.norm(chords, axis=2))


def pair(misses: FloatArray, measured_db: FloatArray, expected_db: FloatArray) -> IntArray:
    """For each measured path, the expected one that is its partner, or -1."""
    louder = (measured_db[:, None] - expected_db) / _POWER_GATE_DB
    merit = np.where((np.abs(louder) < 1) & np.isfinite(misses), 3 - misses - louder**2, 0)
    # Weighted by amplitude, so that a weak neighbour cannot take a strong path's place.
    merit *= 10 ** (np.minimum(measured_db[:, None], expected_db) / 40)
    ours, theirs = linear_sum_assignment(merit, maximize=True)
    match = np.full(len(measured_db), -1)
    match[ours] = np.where(merit[ours, theirs] > 0, theirs, -1)
    return match


def _distinct(end: End) -> End:
    """Each place and pointing once, to a tenth of a millimetre and of a milliradian."""
    states = np.nan_to_num(np.column_stack([end.position_m, end.azimuth_rad, end.elevation_rad]))
    return end[np.unique(states.round(4), axis=0, return_index=True)[1]]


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
