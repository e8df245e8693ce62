"""The aperture: the state of both ends in each sweep, and what they make of a path."""

from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, Literal

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder._end import End
from chansounder._errors import InputError
from chansounder._geometry import Geometry, Kind, Pointing, Position
from chansounder._layout import Layout, Side
from chansounder._paths import PathTable, directions, window_times
from chansounder._patterns import OmniPattern
from chansounder._units import SPEED_OF_LIGHT, unit_vectors


@dataclass(frozen=True, eq=False)
class Aperture:
    """Each sweep's two ends and its time. Ask it what it resolves, not what it is."""

    near: End
    """The scanned end."""
    far: End
    scanned_end: Literal["rx", "tx"] = "rx"
    time_s: FloatArray | None = None
    """In a scan over time: the middle of each sweep. None if the channel is taken to be static."""
    sweep_s: float = 0.0

    @staticmethod
    def of(
        geometry: Geometry, pointing: Pointing | None = None, position: Position | None = None
    ) -> "Aperture":
        """The aperture that a scan with this geometry sweeps out.

        Args:
            geometry: What moves, and its antennas.
            pointing: Each sweep's state. Without it the aperture has no sweeps, and can still be
                asked what it resolves.
            position: Where the antennas stood. A line or a plane reports the other one's side.

        Returns:
            The aperture, as `Scan.aperture` gives it.
        """
        pointing = Pointing(np.empty(0)) if pointing is None else pointing
        towards = position.line_of_sight(geometry.scanned_end) if position else None
        angles = pointing.azimuth_rad, pointing.elevation_rad
        near = End.turning(geometry.antenna, geometry.radius_m, *angles)
        near = _as_kind(near, geometry.kind, geometry.radius_m)
        if geometry.kind == "array":
            near = _carried(near, pointing.element_m, geometry.side, towards)
        far = End.still(len(pointing))
        if (azimuth := pointing.departure_azimuth_rad) is not None:
            angles = azimuth, pointing.departure_elevation_rad
            far = End.turning(geometry.far_antenna, geometry.far_radius_m, *angles)
        far_kind = _far_kind(geometry, pointing)
        far = _as_kind(far, far_kind, geometry.far_radius_m)
        if far_kind == "array":
            back = None if towards is None else -towards
            far = _carried(far, pointing.far_element_m, geometry.far_side, back)
        return Aperture(
            replace(near, slant_rad=pointing.slant_rad, roll_rad=pointing.roll_rad),
            replace(far, slant_rad=pointing.far_slant_rad, roll_rad=pointing.far_roll_rad),
            geometry.scanned_end,
            pointing.time_s,
            geometry.sweep_s,
        )

    @property
    def sweeps(self) -> int:
        return len(self.near.position_m)

    @property
    def ends(self) -> tuple[End, ...]:
        """The ends that tell directions: the scanned one, then the far one if that moves too."""
        return tuple(takewhile(lambda end: end.resolves_by, (self.near, self.far)))

    @property
    def label(self) -> str:
        """What it is, in words for a person."""
        places = ("Rx", "Tx") if self.scanned_end == "rx" else ("Tx", "Rx")
        parts = [end.label(place) for end, place in zip(self.ends, places, strict=False)]
        if [end.resolves_by for end in self.ends] == ["beam", "beam"]:
            parts = ["Turning horns at both ends"]
        if (pairs := len(np.unique(self.slants_rad.round(2), axis=0))) > 1:
            parts.append(f"{pairs} polarisations")
        if self.time_s is not None:
            parts.append("Sweeps over time")
        first, *more = parts or ["No geometry"]
        return "; ".join([first, *(part[0].lower() + part[1:] for part in more)])

    @property
    def is_polarised(self) -> bool:
        """Whether the slant of either end is recorded."""
        return self.near.slant_rad is not None or self.far.slant_rad is not None

    @property
    def slants_rad(self) -> FloatArray:
        """Sweeps by the receiver's slant and the transmitter's."""
        slants = [end.slant_rad for end in self.rx_and_tx]
        return np.column_stack([np.zeros(self.sweeps) if s is None else s for s in slants])

    @property
    def projections(self) -> FloatArray:
        """Sweeps by what their two slants receive of a matrix's vv, vh, hv and hh."""
        rx, tx = np.stack([np.cos(self.slants_rad.T), np.sin(self.slants_rad.T)], axis=-1)
        return (rx[:, :, None] * tx[:, None, :]).reshape(-1, 4)

    @property
    def rx_and_tx(self) -> tuple[End, End]:
        return (self.near, self.far) if self.scanned_end == "rx" else (self.far, self.near)

    @property
    def resolves_direction(self) -> bool:
        """Whether the scanned end tells directions. The properties below are about that end too."""
        return self.near.resolves_by is not None

    @property
    def resolves_by_phase(self) -> bool:
        """Whether directions follow from the phase across the elements, as in an array."""
        return self.near.resolves_by == "phase"

    @property
    def resolves_by_beam(self) -> bool:
        """Whether directions follow from where a beam points, as with a turning horn."""
        return self.near.resolves_by == "beam"

    @property
    def circle_radius_m(self) -> float | None:
        return self.near.circle_radius_m

    @property
    def layout(self) -> Layout | None:
        return self.near.layout

    @property
    def confuses_up_and_down(self) -> bool:
        return self.near.confuses_up_and_down

    def steer(
        self, paths: PathTable, band_hz: tuple[float, float] | None = None
    ) -> tuple[ComplexArray, FloatArray]:
        """Each path's complex weight and its delay in seconds: sweeps by paths.

        Antenna patterns are applied and peak gains are not.

        Args:
            paths: The waves. Unknown angles count as 0, and an unknown polarisation is as in
                `PathTable.assumed_matrix`. Where they have times, a sweep sees the nearest window.
            band_hz: The lowest and the highest frequency, which moving paths need.

        Returns:
            The weights, which include the paths' amplitudes, and the delays.
        """
        shape = (self.sweeps, len(paths))
        polarised = self.is_polarised or paths.matrix is not None
        polarised = polarised or any(end.antenna.is_polarised for end in self.ends)
        weights = np.broadcast_to(1.0 + 0j if polarised else paths.amplitude, shape)
        delays_s, fields = np.broadcast_to(paths.delay_s, shape), []
        columns = paths.columns()
        for end, prefix in ((self.near, ""), (self.far, "departure_")):
            if not (polarised or end.resolves_by):
                continue
            if f"{prefix}azimuth_rad" not in columns:
                end = replace(End.still(self.sweeps), slant_rad=end.slant_rad)
            turn, tilt = np.nan_to_num(directions(paths, prefix))
            if polarised:
                fields.append(end.fields(turn, tilt))
            if end.resolves_by:
                curvature = np.nan_to_num(1 / columns.get(f"{prefix}distance_m", np.inf))
                ratio, extra_m = end.wavefront(turn, tilt, curvature)
                weights, delays_s = weights / ratio, delays_s + extra_m / SPEED_OF_LIGHT
                if not polarised:
                    weights = weights * end.pattern(turn, tilt)
        if polarised:
            rx, tx = fields if self.scanned_end == "rx" else fields[::-1]
            weights = weights * np.einsum("rpi,pij,rpj->rp", rx, paths.assumed_matrix, tx)
        if self.time_s is not None and len(paths):
            return self._in_time(paths, weights, delays_s, band_hz)
        return weights, delays_s

    def _in_time(
        self,
        paths: PathTable,
        weights: ComplexArray,
        delays_s: FloatArray,
        band_hz: tuple[float, float] | None,
    ) -> tuple[ComplexArray, FloatArray]:
        assert self.time_s is not None
        own_s = window_times(paths)
        since_s = self.time_s[:, None] - own_s
        weights = weights * (own_s == own_s[np.argmin(np.abs(since_s), axis=1), None])
        if paths.doppler_hz is None:
            return weights, delays_s
        if band_hz is None:
            raise InputError("A Doppler shift belongs to a frequency. Give `band_hz`.")
        doppler_hz, centre_hz = np.nan_to_num(paths.doppler_hz), sum(band_hz) / 2
        # Higher frequencies are swept later, so the Doppler phase climbs across the band, as that
        # of a shorter path does.
        early_s = doppler_hz * self.sweep_s / ((band_hz[1] - band_hz[0]) or np.inf)
        weights = weights * np.exp(-2j * np.pi * centre_hz * early_s)
        return weights, delays_s - early_s - doppler_hz / centre_hz * since_s

    def __getitem__(self, rows: Any) -> "Aperture":
        parts = {name: getattr(self, name) for name in ("near", "far", "time_s")}
        return replace(self, **{name: v[rows] for name, v in parts.items() if v is not None})


def _far_kind(geometry: Geometry, pointing: Pointing) -> Kind:
    if geometry.far_kind != "none":
        return geometry.far_kind
    if pointing.far_element_m is not None:
        return "array"
    if pointing.departure_azimuth_rad is None or geometry.kind == "none":
        return "none"
    on_an_arm = geometry.far_radius_m > 0 and isinstance(geometry.far_antenna.pattern, OmniPattern)
    return "uca" if on_an_arm else "horn"


def _as_kind(turning: End, kind: Kind, radius_m: float) -> End:
    if kind == "uca":
        return replace(turning, resolves_by="phase", circle_radius_m=radius_m)
    if kind == "none":
        return End.still(len(turning.position_m))
    return replace(turning, resolves_by="beam")


def _carried(end: End, at_m: FloatArray | None, side: Side | None, other: FloatArray | None) -> End:
    """The same antenna at these places, with the `other` end in that direction if known."""
    if at_m is None and len(end.position_m):
        raise InputError("An array needs its elements' positions. Use `Pointing.at`.")
    at_m = end.position_m if at_m is None else at_m
    azimuth, tilt = np.nan_to_num(end.azimuth_rad), np.nan_to_num(end.elevation_rad)
    boresight = None
    if len(at_m) and not isinstance(end.antenna.pattern, OmniPattern):
        boresight = unit_vectors(azimuth, tilt).mean(axis=0)
    layout = Layout.of(at_m, side, boresight, other)
    return End(end.antenna, at_m, azimuth, tilt, resolves_by="phase", layout=layout)
