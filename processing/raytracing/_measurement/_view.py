"""What a scan makes of traced paths, and how they pair with the measured ones."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from chansounder import SPEED_OF_LIGHT, Aperture, Band, OmniPattern, PathTable
from chansounder._internal import End, FloatArray, IntArray, directions, unit_vectors, wrap_angle
from chansounder.processing.raytracing._scene._room import TraceSettings
from chansounder.processing.raytracing._traced import ports_of

# Wide, since the materials are a guess until they have been fitted.
_POWER_GATE_DB = 25.0
# Elevations that differ by less were not scanned.
_LEVEL_RAD = np.radians(0.5)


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
            self.ports = aperture[:1].projections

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
