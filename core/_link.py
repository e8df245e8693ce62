"""The channel between a user's own antenna arrays."""

import warnings
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from chansounder._antenna import Antenna, antenna_axes
from chansounder._aperture import Aperture
from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder._diagnostic import Diagnostic
from chansounder._end import End
from chansounder._errors import ChansounderWarning, InputError
from chansounder._paths import PathTable, directions
from chansounder._patterns import OmniPattern, PolarisedPattern, ScalarPattern
from chansounder._signal import synthesize
from chansounder._units import SPEED_OF_LIGHT, unit_vectors

# The multiples of each, less their whole parts, fill [0, 1) evenly, and unlike the other's.
GOLDEN_STEP, SILVER_STEP = (5**0.5 - 1) / 2, 2**0.5 - 1


@dataclass(frozen=True, eq=False, kw_only=True)
class AntennaArray:
    """The ports at one end of a link. By default one isotropic, vertical antenna."""

    element_m: ArrayLike = ((0.0, 0.0, 0.0),)
    """Ports by x (the boresight), y and z in the array's own frame, from the paths' end point."""
    slant_rad: ArrayLike = 0.0
    """Of each port, or of all: 0 is V and pi / 2 is H."""
    antenna: Antenna = Antenna()  # noqa: RUF009 (frozen)
    orientation_rad: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The boresight's azimuth and elevation in the room, and the roll about it."""
    velocity_m_s: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Along the room's axes. It adds to the paths' Doppler shifts."""

    def __post_init__(self) -> None:
        shape, slants = np.shape(self.element_m), np.shape(self.slant_rad)
        if shape[1:] != (3,) or not shape[0] or slants not in ((), (1,), shape[:1]):
            raise InputError(
                "An array needs x, y and z for each port, and a slant for each or for all; got the "
                f"shapes {shape} and {slants}."
            )

    def __len__(self) -> int:
        return np.shape(self.element_m)[0]


@dataclass(frozen=True)
class _Vertical:
    """A scalar pattern as a polarised one, whose field then tilts and rolls with it."""

    pattern: ScalarPattern

    def far_field(self, azimuth_rad: ArrayLike, elevation_rad: ArrayLike, _: float) -> ComplexArray:
        return self.pattern.response(azimuth_rad, elevation_rad)[..., None] * np.array([1, 0j])


def channel_coefficients(
    paths: PathTable,
    frequency_hz: ArrayLike,
    rx: AntennaArray | None = None,
    tx: AntennaArray | None = None,
    *,
    time_s: ArrayLike | None = None,
    scanned_end: Literal["rx", "tx"] = "rx",
) -> ComplexArray:
    """The response between every pair of ports, with the antennas' patterns and gains.

    Unknown azimuths are spread evenly all round, unknown elevations are level, and an unknown
    polarisation is that of a line of sight. A warning says so where the arrays would notice.

    Args:
        paths: Measured, traced or drawn, of one position and band.
        frequency_hz: Absolute. Doppler shifts hold at their middle.
        rx: The receiving array.
        tx: The transmitting one.
        time_s: Each moment sees the nearest of the paths' windows. By default their middles, or 0.
        scanned_end: The end that the paths' plain `azimuth_rad` belongs to.

    Returns:
        Times by receiving ports by transmitting ports by frequencies.
    """
    if len(set(zip(paths.position, paths.band, strict=True))) > 1:
        raise InputError("These paths are of several positions or bands. Take one by `scan_rows`.")
    rx, tx = rx or AntennaArray(), tx or AntennaArray()
    frequency_hz = np.ravel(frequency_hz)
    carrier_hz = float(frequency_hz.min() + frequency_hz.max()) / 2
    paths = from_far_end(paths) if scanned_end == "tx" else paths
    for note in assumptions(paths, rx, tx):
        warnings.warn(note, ChansounderWarning, stacklevel=2)
    if time_s is None:
        time_s = 0.0 if paths.time_s is None else np.unique(np.nan_to_num(paths.time_s))
    paths, aperture = link(paths, rx, tx, carrier_hz, np.ravel(time_s).astype(float))
    response = synthesize(paths, frequency_hz, aperture)
    return response.reshape(-1, len(rx), len(tx), len(frequency_hz))


def link(
    paths: PathTable, rx: AntennaArray, tx: AntennaArray, carrier_hz: float, time_s: FloatArray
) -> tuple[PathTable, Aperture]:
    """The paths as the arrays see them, and a row for each time, receiving port and sending one."""
    paths = with_directions(paths).scaled(10 ** ((rx.antenna.gain_dbi + tx.antenna.gain_dbi) / 20))
    speed = sum(
        unit_vectors(*directions(paths, end)) @ np.array(array.velocity_m_s)
        for end, array in (("", rx), ("departure_", tx))
    )
    own_hz = np.nan_to_num(paths.columns().get("doppler_hz", 0.0))
    doppler_hz = own_hz + speed * carrier_hz / SPEED_OF_LIGHT
    moment, receives, sends = np.indices((len(time_s), len(rx), len(tx))).reshape(3, -1)
    ends = _end(rx, receives, carrier_hz), _end(tx, sends, carrier_hz)
    paths = paths.with_columns(doppler_hz=doppler_hz if carrier_hz and doppler_hz.any() else None)
    return paths, Aperture(*ends, time_s=time_s[moment])


def _end(array: AntennaArray, ports: IntArray, carrier_hz: float) -> End:
    turn, tilt, roll = np.outer(array.orientation_rad, np.ones(len(ports)))
    place_m = np.asarray(array.element_m, float)[ports] @ antenna_axes(*array.orientation_rad)
    slant_rad = np.broadcast_to(array.slant_rad, len(array))[ports] + roll
    antenna = array.antenna
    if any(array.orientation_rad[1:]) and not isinstance(antenna.pattern, PolarisedPattern):
        antenna = replace(antenna, pattern=_Vertical(antenna.pattern))
    return End(antenna.at(carrier_hz), place_m, turn, tilt, slant_rad, roll, "phase")


def assumptions(paths: PathTable, rx: AntennaArray, tx: AntennaArray) -> list[Diagnostic]:
    """What the paths do not say, and these arrays depend on."""
    lacks = []
    for end, word, array in (("", "arrival", rx), ("departure_", "departure", tx)):
        azimuth, elevation = directions(paths, end)
        size_m = np.ptp(_end(array, np.arange(len(array)), 0).position_m, axis=0)
        aimed = array.antenna.pattern != OmniPattern() or any(array.velocity_m_s)
        if np.isnan(azimuth).any() and (size_m.any() or aimed):
            lacks.append(f"{word} azimuths, which are spread evenly all round")
        if not elevation.any() and size_m[2] > 1e-9:
            lacks.append(f"{word} elevations, which are taken as level")
    slanted = any(np.any(a.slant_rad) or a.orientation_rad[2] for a in (rx, tx))
    if slanted and (paths.matrix is None or np.isnan(paths.matrix).any()):
        lacks.append("a whole polarisation matrix; what is missing is as on a line of sight")
    return [Diagnostic("export-assumed", f"The paths lack {lack}.", "warning") for lack in lacks]


def with_directions(paths: PathTable) -> PathTable:
    """Unknown azimuths spread all round. If they were all alike, the link would have rank one."""
    columns = {}
    for end, step in (("", GOLDEN_STEP), ("departure_", SILVER_STEP)):
        azimuth, columns[f"{end}elevation_rad"] = directions(paths, end)
        even = 2 * np.pi * step * np.arange(len(paths))
        columns[f"{end}azimuth_rad"] = np.where(np.isnan(azimuth), even, azimuth)
    return paths.with_columns(**columns)


def from_far_end(paths: PathTable) -> PathTable:
    """The same paths with the two ends' directions and distances exchanged."""
    azimuth, elevation = directions(paths, "departure_")
    return paths.with_columns(
        azimuth_rad=azimuth,
        elevation_rad=elevation,
        distance_m=paths.columns().get("departure_distance_m", np.inf),
        departure_azimuth_rad=paths.azimuth_rad,
        departure_elevation_rad=paths.elevation_rad,
        departure_distance_m=paths.distance_m,
    )
